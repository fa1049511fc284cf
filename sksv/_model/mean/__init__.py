"""A mean that moves.

    y[t] = mean + sum of a[k] y[t - k] + sum of b[j] x[t, j] + e[t]

The residual ``e`` is a stochastic volatility model with a mean of 0, which knows nothing of this.
"""
