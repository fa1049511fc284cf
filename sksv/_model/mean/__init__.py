"""A time-varying mean, with autoregressive lags and regressors.

    y[t] = mean + sum of a[k] y[t - k] + sum of b[j] x[t, j] + e[t]

The residual ``e`` follows a stochastic volatility model with a mean of 0, which does not depend on
this package.
"""
