"""The adapter that makes sksv's models of one series forecasters of sktime."""
