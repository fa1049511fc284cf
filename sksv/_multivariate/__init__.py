"""The models of many assets, and a portfolio treated as one series."""
