"""Checks of data, of fits and of forecasts. Batch calls, streams and walks share them."""
