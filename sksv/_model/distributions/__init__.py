"""Distributions of the innovation eps. They know nothing of time."""
