"""Portfolio: a book of assets as one series."""
