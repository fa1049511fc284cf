"""The mathematics of one series. It sees only arrays."""
