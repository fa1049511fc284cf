"""The immutable fitted models of one series, through which other modules use an estimator."""
