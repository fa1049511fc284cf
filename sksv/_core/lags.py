"""The compiled recursion of an autoregression, whose lags may be missing.

A missing lag is replaced by its expected value given the days so far: a Kalman filter that takes
all shocks to have the same variance. ``lags`` has these values, newest first, and ``covariance``
the covariance of their errors, in units of a shock's variance. It is 0 once all lags are observed.
"""

import math

from sksv._core.jit import inlined, kernel
from sksv._utils.typing import Floats

# An explosive autoregression must not overflow in a long gap.
_MAX_VARIANCE = 1e12


@inlined
def _forecast_variance(coef: Floats, covariance: Floats, gains: Floats) -> float:
    """Return the variance of an autoregression's next value, in units of a shock's variance.

    ``covariance`` is that of the errors in the imputed lags, in the same units. ``gains`` is set to
    the covariance of each lag's error with the next value.
    """
    variance = 1.0
    for i in range(coef.size):
        gains[i] = 0.0
        if covariance[i, i] > 0:
            for j in range(coef.size):
                gains[i] += covariance[i, j] * coef[j]
            variance += coef[i] * gains[i]
    return max(variance, 1.0)


@inlined
def _update_covariance(covariance: Floats, gains: Floats, variance: float, observed: bool) -> None:
    """Advance in place, by a day, the ``covariance`` of the errors in the imputed lags.

    ``observed`` says whether the day's value is observed, ``variance`` is its forecast variance,
    and ``gains`` its covariance with each lag's error.
    """
    for i in range(gains.size - 1, 0, -1):
        for j in range(gains.size - 1, 0, -1):
            explained = observed * gains[i - 1] * gains[j - 1] / variance
            covariance[i, j] = covariance[i - 1, j - 1] - explained
        covariance[0, i] = covariance[i, 0] = 0.0 if observed else gains[i - 1]
    covariance[0, 0] = 0.0 if observed else variance


@kernel
def run_lags(
    y: Floats,
    known: Floats,
    coef: Floats,
    simulate: bool,
    lags: Floats,
    covariance: Floats,
    gains: Floats,
    locations: Floats,
    variances: Floats,
    lag_history: Floats,
) -> None:
    """Run the autoregression over y, days by paths, and write its means into ``locations``.

    ``lags``, paths by lags, and their error ``covariance`` are updated in place. ``known`` is each
    day's mean without the lags' part. All paths miss the same days. With ``simulate``, y has
    shocks, which are overwritten with the simulated values. ``variances`` gets the factor by which
    missing lags raise each day's variance, and any rows of ``lag_history`` get the first path's
    lags before each day. ``gains`` is scratch memory.
    """
    size = coef.size
    for t in range(y.shape[0]):
        observed = not math.isnan(y[t, 0])
        variance = _forecast_variance(coef, covariance, gains)
        variances[t] = variance
        lags_are_known = True
        for i in range(size):
            lags_are_known = lags_are_known and covariance[i, i] == 0
            if lag_history.shape[0]:
                lag_history[t, i] = lags[0, i]
        advances = size > 0 and (observed or variance < _MAX_VARIANCE)
        for path in range(y.shape[1]):
            location = known[t]
            for i in range(size):
                location += coef[i] * lags[path, i]
            locations[t, path] = location
            if simulate:
                y[t, path] = location + math.sqrt(variance) * y[t, path]
            if advances:
                error = y[t, path] - location if observed else 0.0
                step = error / variance
                for i in range(size - 1, 0, -1):
                    lags[path, i] = lags[path, i - 1] + gains[i - 1] * step
                lags[path, 0] = y[t, path] if observed else location
        if advances and not (observed and lags_are_known):
            _update_covariance(covariance, gains, variance, observed)
