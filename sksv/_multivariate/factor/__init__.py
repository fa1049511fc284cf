"""FactorSV: a common factor, moving betas, and a volatility model for each part.

    y[t, i] = beta[t, i] * f[t] + e[t, i]

``f`` is the factor, and has the forecast distribution of its own model. The *specific returns*
``e`` are independent of it, and jointly Student-t. Their covariance comes from their own models and
a slow correlation.
"""
