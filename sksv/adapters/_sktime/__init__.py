"""sksv's models of one series inside sktime."""
