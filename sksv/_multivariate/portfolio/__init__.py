"""The ``Portfolio`` estimator, which treats a portfolio of assets as one series of returns."""
