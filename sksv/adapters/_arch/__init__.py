"""arch's GARCH models behind sksv's methods."""
