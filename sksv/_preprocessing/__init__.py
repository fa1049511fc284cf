"""Transformers from prices to returns, and from returns to volatility features."""
