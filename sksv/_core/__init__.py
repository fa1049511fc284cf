"""The compiled numerical core: a hidden Markov model on a grid, and other loops over arrays."""
