"""FactorSV: a one-factor model with time-varying betas and stochastic volatility.

    y[t, i] = beta[t, i] * f[t] + e[t, i]

The common factor f follows a univariate volatility model. The specific (idiosyncratic) returns e
are independent of f, and jointly Student-t. Their covariance combines a univariate volatility model
for each asset with a slowly moving correlation matrix.
"""
