"""Tests that pseudo-residuals are independent and normal."""

import numpy as np
from scipy import special, stats

from sksv._utils.typing import Floats

_LAGS = 10


def autocorrelations(x: Floats, lags: int) -> Floats:
    """Return those of lags 1 to ``lags``. A missing value keeps its place in time."""
    seen = ~np.isnan(x)
    centred = np.where(seen, x - x[seen].mean(), 0.0)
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
    """Return the p-value of the test that the values other than NaN are normal."""
    return float(stats.jarque_bera(z[~np.isnan(z)]).pvalue)


def _ljung_box(x: Floats) -> float:
    n = int(np.count_nonzero(~np.isnan(x)))
    lags = np.arange(1, min(_LAGS, n // 4) + 1)
    statistic = n * (n + 2) * np.sum(autocorrelations(x, lags.size) ** 2 / (n - lags))
    return float(special.chdtrc(lags.size, statistic))
