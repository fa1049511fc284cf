"""MultiSV: a univariate model for each asset, joined by a dynamic Student-t copula."""
