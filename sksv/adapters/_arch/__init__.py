"""The GARCH models of the arch package, as an sksv estimator."""
