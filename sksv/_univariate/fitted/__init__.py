"""Fitted models of one series: typed, immutable, and all that tools may use of an estimator."""
