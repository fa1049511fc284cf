"""Autocorrelations, and tests that residuals are normal and uncorrelated."""

import numpy as np
from scipy import special, stats

from sksv._utils.typing import Floats

_LAGS = 10


def autocorrelations(x: Floats, lags: int) -> Floats:
    """Return the autocorrelations of x at lags 1 to ``lags``. A NaN keeps its place in time."""
    observed = ~np.isnan(x)
    centred = np.where(observed, x - x[observed].mean(), 0.0)
    products = [np.einsum("t,t", centred[lag:], centred[:-lag]) for lag in range(1, lags + 1)]
    return np.array(products) / np.einsum("t,t", centred, centred)


def residual_tests(z: Floats) -> dict[str, float]:
    """Return the p-values of Jarque and Bera's test, and Ljung and Box's on z and its squares."""
    return {
        "jarque_bera": jarque_bera(z),
        "ljung_box": _ljung_box(z),
        "ljung_box_squares": _ljung_box(z**2),
    }


def jarque_bera(z: Floats) -> float:
    """Return the p-value of the Jarque-Bera test that z is normal. NaN values are left out."""
    return float(stats.jarque_bera(z[~np.isnan(z)]).pvalue)


def _ljung_box(x: Floats) -> float:
    """Return the p-value of the Ljung-Box test that x has no autocorrelation, on up to 10 lags."""
    n = int(np.count_nonzero(~np.isnan(x)))
    lags = np.arange(1, min(_LAGS, n // 4) + 1)
    statistic = n * (n + 2) * np.sum(autocorrelations(x, lags.size) ** 2 / (n - lags))
    return float(special.chdtrc(lags.size, statistic))
