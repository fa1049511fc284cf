"""Tools that refit models and judge their forecasts."""
