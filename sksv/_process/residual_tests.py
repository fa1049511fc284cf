"""Tests that pseudo-residuals are independent and normal."""

import numpy as np
from scipy import special

from sksv._typing import Floats

_LAGS = 10


def autocorrelations(x: Floats, lags: int) -> Floats:
    """Return those of lags 1 to ``lags``. A missing value keeps its place in time."""
    seen = x == x
    centred = np.where(seen, x - x[seen].mean(), 0.0)
    products = [np.einsum("t,t", centred[lag:], centred[:-lag]) for lag in range(1, lags + 1)]
    return np.array(products) / np.einsum("t,t", centred, centred)


def residual_tests(z: Floats) -> dict[str, float]:
    """Return the p-values of Jarque and Bera's test, and Ljung and Box's on z and its squares."""
    seen = z[~np.isnan(z)]
    n, scores = seen.size, (seen - seen.mean()) / seen.std()
    normality = n / 6 * (np.mean(scores**3) ** 2 + (np.mean(scores**4) - 3) ** 2 / 4)
    lags = np.arange(1, min(_LAGS, n // 4) + 1)
    tests = {"jarque_bera": (2, normality)}
    for name, x in (("ljung_box", z), ("ljung_box_squares", z**2)):
        tests[name] = (
            lags.size,
            n * (n + 2) * np.sum(autocorrelations(x, lags.size) ** 2 / (n - lags)),
        )
    return {name: float(special.chdtrc(*test)) for name, test in tests.items()}
