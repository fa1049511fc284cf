"""sksv's models of many assets inside skfolio."""
