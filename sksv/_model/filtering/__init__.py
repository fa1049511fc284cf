"""Filtering, risk forecasts and simulation for the models of one series, on plain arrays."""
