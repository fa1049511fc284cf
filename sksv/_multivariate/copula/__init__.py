"""Many assets: a model for each, joined by a moving correlation and a Student-t copula."""
