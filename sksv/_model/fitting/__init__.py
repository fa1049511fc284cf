"""Maximum likelihood estimation of a model of one series, on standardised arrays."""
