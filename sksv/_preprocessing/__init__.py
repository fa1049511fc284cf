"""Prices to returns."""
