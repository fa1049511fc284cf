"""The likelihood core: a hidden Markov chain on a grid. It sees only arrays."""
