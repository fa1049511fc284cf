"""The compiled recursion of an autoregression, whose lags may be missing.

A missing lag is replaced by its expected value given the rows so far: a Kalman filter that takes
all shocks to be of one size. ``lags`` has those values, newest first, and ``doubt`` the covariance
of their errors, in units of a shock's variance. It is 0 once all lags have been seen.
"""

import math

from sksv._core.jit import inlined, kernel
from sksv._utils.typing import Floats

# An explosive autoregression must not overflow in a long gap.
_MOST_DOUBT = 1e12


@inlined
def _weigh(coef: Floats, doubt: Floats, gains: Floats) -> float:
    """Fill in each lag's covariance with the next value. Return that value's variance."""
    variance = 1.0
    for i in range(coef.size):
        gains[i] = 0.0
        if doubt[i, i] > 0:
            for j in range(coef.size):
                gains[i] += doubt[i, j] * coef[j]
            variance += coef[i] * gains[i]
    return max(variance, 1.0)


@inlined
def _move_doubt(doubt: Floats, gains: Floats, variance: float, seen: bool) -> None:
    for i in range(gains.size - 1, 0, -1):
        for j in range(gains.size - 1, 0, -1):
            doubt[i, j] = doubt[i - 1, j - 1] - seen * gains[i - 1] * gains[j - 1] / variance
        doubt[0, i] = doubt[i, 0] = 0.0 if seen else gains[i - 1]
    doubt[0, 0] = 0.0 if seen else variance


@kernel
def run_lags(
    y: Floats,
    known: Floats,
    coef: Floats,
    simulate: bool,
    lags: Floats,
    doubt: Floats,
    gains: Floats,
    locations: Floats,
    variances: Floats,
    kept: Floats,
) -> None:
    """Move ``lags``, paths by lags, and ``doubt`` over y, which is rows by paths.

    ``known`` is each row's mean but for its lags. All paths miss the same rows. With ``simulate``,
    y comes as shocks and leaves as values. ``variances`` gets the factor by which missing lags
    widen each row's distribution, and any rows of ``kept`` get the first path's lags. ``gains`` is
    scratch.
    """
    size = coef.size
    for t in range(y.shape[0]):
        seen = not math.isnan(y[t, 0])
        variance = _weigh(coef, doubt, gains)
        variances[t] = variance
        is_sure = True
        for i in range(size):
            is_sure = is_sure and doubt[i, i] == 0
            if kept.shape[0]:
                kept[t, i] = lags[0, i]
        moves = size > 0 and (seen or variance < _MOST_DOUBT)
        for path in range(y.shape[1]):
            location = known[t]
            for i in range(size):
                location += coef[i] * lags[path, i]
            locations[t, path] = location
            if simulate:
                y[t, path] = location + math.sqrt(variance) * y[t, path]
            if moves:
                surprise = y[t, path] - location if seen else 0.0
                step = surprise / variance
                for i in range(size - 1, 0, -1):
                    lags[path, i] = lags[path, i - 1] + gains[i - 1] * step
                lags[path, 0] = y[t, path] if seen else location
        if moves and not (seen and is_sure):
            _move_doubt(doubt, gains, variance, seen)
