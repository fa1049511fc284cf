"""Checks of data, fits and forecasts, shared by batch calls, streams and backtests."""
