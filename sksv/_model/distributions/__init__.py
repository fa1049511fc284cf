"""Distributions of the innovation eps, and the families of them that a fit searches."""
