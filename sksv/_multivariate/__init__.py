"""The models of many assets, and a book as one series."""
