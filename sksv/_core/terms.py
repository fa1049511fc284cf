"""The compiled recursions of the offset's terms.

    level[t] = log V[t]                   V[t + 1] = V[t] + (min(s[t]**2, CAP V[t]) - V[t]) / W
    M[t + 1] = M[t] + rate (x[t] - M[t])  for each of three rates
    S[t + 1] = decay S[t] + log(max(|s[t]| / (2.5 sqrt(R[t])), 1))
    C[t] = log(1 + the number of closed rows just before t)

where s = (y - centre) / typical, x = (log(measure) - its centre) / its spread, and W is the weight
of the rows so far. S is the surprise, and R is a quicker V. The market's return is divided by the
root of a V of its own. Its terms are a moving mean of that, and the log of one of its size.

``memory`` has V and W, then the terms in the order of ``coef``: the level, the three M of each
measure, any S, any C, and any two of the market. After those come R, the number of closed rows, and
the market's V, W and mean size.
``scalings`` has a row for each measure: its centre, 1 / spread, and the slope of x on the level.
``coef`` ends with those of the regressors. A row of data is [y, measures, market, regressors].
``market_size`` is the market's ``typical``, if there is one. Saved models rest on the
constants here.
"""

import math
from typing import Any

import numpy as np

from sksv._core.jit import inlined, kernel
from sksv._utils.typing import Flags, Floats, Ints

HALF_LIVES = (1, 5, 50)
RATES = tuple(1 - 0.5 ** (1 / half_life) for half_life in HALF_LIVES)
# Places in memory.
_VARIANCE = 0
_WEIGHT = 1
_LEVEL = 2
MEANS = 3  # where the M start
# The start counts as this many rows, and so does all that is known after a long gap.
START_WEIGHT = 10.0
_KEPT = 1 - RATES[2]
_CAP = 36.0
# A long halt must not take the level to zero.
_LOWEST = 1e-6
# One bad print of a measure counts as this many of its deviations from the last few.
_LARGEST_JUMP = 5.0
# While a measure is missing, its means drift back to what the level implies.
_FADE = 0.5 ** (1 / 20)
# A square is a surprise from this many recent variances on, and counts as at most that many.
_LEAST_SURPRISE = 2.5**2
_MOST_SURPRISE = 30.0**2
_SURPRISE_DECAY = 0.5 ** (1 / 1.5)
# With a coefficient c, S raises log|s| by c S / 2, which the next S takes up. That loop has the
# gain decay + c / 2, and at 1 a surprise would feed itself.
LARGEST_SURPRISE_COEF = 0.95 * 2 * (1 - _SURPRISE_DECAY)
_RECENT_RATE = 1 - 0.5 ** (1 / 15)
# A longer gap is more likely a hole in the data, and tells no more.
_MOST_CLOSED = 20.0
NOT_LISTED = -1.0  # the number of closed rows, until the first return
_MARKET_RATE = 1 - 0.5 ** (1 / 5)
_MARKET_SIZE_RATE = 1 - 0.5 ** (1 / 20)
LARGEST_MARKET = 6.0
USUAL_SIZE = 0.75  # of a return, in deviations


@inlined
def _places(
    n_measures: int, has_surprise: bool, has_closed: bool, has_market: bool
) -> tuple[int, int, int, int]:
    """Return where in memory S, C and the market's terms are, and where the terms end."""
    surprise = MEANS + 3 * n_measures
    closed = surprise + has_surprise
    market = closed + has_closed
    return surprise, closed, market, market + 2 * has_market


@inlined
def _offset(coef: Floats, memory: Floats, end: int) -> float:
    """Return the part of the offset that the past sets."""
    total = 0.0
    for i in range(end - _LEVEL):
        total += coef[i] * memory[_LEVEL + i]
    return total


@inlined
def _move_level(memory: Floats, at: int, s: float) -> None:
    """Move the V and the W that are at this place."""
    if math.isnan(s):
        memory[at + _WEIGHT] = max(memory[at + _WEIGHT] * _KEPT, START_WEIGHT)
        return
    memory[at + _WEIGHT] = memory[at + _WEIGHT] * _KEPT + 1
    variance = memory[at + _VARIANCE]
    square = min(s * s, _CAP * variance)
    variance += (square - variance) / memory[at + _WEIGHT]
    memory[at + _VARIANCE] = max(variance, _LOWEST)


@inlined
def _see_return(memory: Floats, s: float) -> None:
    _move_level(memory, 0, s)
    if not math.isnan(s):
        memory[_LEVEL] = math.log(memory[_VARIANCE])


@inlined
def _see_surprise(memory: Floats, at: int, recent: int, s: float) -> None:
    memory[at] *= _SURPRISE_DECAY
    if math.isnan(s):
        return
    variance = memory[recent]
    ratio = s * s / variance
    if ratio > _LEAST_SURPRISE:
        memory[at] += math.log(min(ratio, _MOST_SURPRISE) / _LEAST_SURPRISE) / 2
    memory[recent] = max(variance * (1 + _RECENT_RATE * (min(ratio, _CAP) - 1)), _LOWEST)


@inlined
def _see_closed(memory: Floats, at: int, count: int, s: float, is_absent: bool) -> None:
    """An absent step may have had a return, so it ends a closure."""
    if not math.isnan(s) or (is_absent and memory[count] > 0):
        memory[count] = 0.0
        memory[at] = 0.0
    elif not is_absent and memory[count] != NOT_LISTED:
        memory[count] = min(memory[count] + 1, _MOST_CLOSED)
        memory[at] = math.log(1 + memory[count])


@inlined
def _see_scaled_market(memory: Floats, at: int, m: float) -> None:
    """While the market is missing, its terms drift back to those of ordinary days."""
    size = USUAL_SIZE
    if math.isnan(m):
        m = 0.0
    else:
        m = min(max(m, -LARGEST_MARKET), LARGEST_MARKET)
        size = abs(m)
    memory[at] += _MARKET_RATE * (m - memory[at])
    last = memory.size - 1
    memory[last] += _MARKET_SIZE_RATE * (size - memory[last])
    # A stale market must not take the volatility to 0.
    memory[at + 1] = math.log(max(memory[last] / USUAL_SIZE, 0.25))


@inlined
def _see_market(memory: Floats, at: int, s: float) -> None:
    level = memory.size - 3
    _see_scaled_market(memory, at, s / math.sqrt(memory[level]))
    _move_level(memory, level, s)


@inlined
def _see_measure(memory: Floats, at: int, x: float) -> None:
    x = min(max(x, memory[at] - _LARGEST_JUMP), memory[at] + _LARGEST_JUMP)
    for k in range(3):
        rate = max(RATES[k], 1 / memory[_WEIGHT])
        memory[at + k] += rate * (x - memory[at + k])


@inlined
def _see_measures(memory: Floats, scalings: Floats, row: Floats, level_before: float) -> None:
    for j in range(scalings.shape[0]):
        at = MEANS + 3 * j
        measure = row[1 + j]
        if measure > 0:
            x = (math.log(measure) - scalings[j, 0]) * scalings[j, 1]
            _see_measure(memory, at, x)
        else:
            slope = scalings[j, 2]
            for k in range(at, at + 3):
                memory[k] = slope * memory[_LEVEL] + _FADE * (memory[k] - slope * level_before)


@inlined
def _move_means(
    memory: Floats,
    regressions: Floats,
    size: float,
    sign: float,
    known: float,
    residuals: Floats,
    moved: Floats,
) -> None:
    n = regressions.shape[0]
    for k in range(n):
        total = (
            regressions[k, n]
            + regressions[k, n + 1] * size
            + regressions[k, n + 2] * sign
            + regressions[k, n + 3] * known
        )
        for i in range(n):
            total += regressions[k, i] * memory[MEANS + i]
        moved[k] = total + residuals[k]
    for k in range(n):
        memory[MEANS + k] = moved[k]


@inlined
def _move_measures(
    memory: Floats, regressions: Floats, size: float, sign: float, known: float, residuals: Floats
) -> None:
    for j in range(regressions.shape[0]):
        at = MEANS + 3 * j
        own = regressions[j]
        x = own[0] * memory[at] + own[1] * memory[at + 1] + own[2] * memory[at + 2] + own[3]
        x += own[4] * size + own[5] * sign + own[6] * known
        _see_measure(memory, at, x + residuals[j])


@kernel
def run_terms(
    rows: Floats,
    absent: Flags,
    centre: float,
    typical: float,
    scalings: Floats | None,
    has_surprise: bool,
    has_closed: bool,
    market_size: float | None,
    coef: Floats,
    mean: float,
    simulate: bool,
    memory: Floats,
    offsets: Floats,
    kept: Floats,
) -> None:
    """Advance ``memory`` over the rows. Keep its value before each, if ``kept`` has rows.

    With ``simulate``, a row's first entry comes as ``eps * exp(g / 2)`` and leaves as the return.
    ``absent`` flags the missing returns that are no closed market, and may be empty.
    What is None is not compiled.
    """
    n_measures = 0 if scalings is None else scalings.shape[0]
    has_market = market_size is not None
    surprise, closed, market, end = _places(n_measures, has_surprise, has_closed, has_market)
    first_regressor = 1 + n_measures + has_market
    for t in range(rows.shape[0]):
        offset = _offset(coef, memory, end)
        for j in range(first_regressor, rows.shape[1]):
            offset += coef[coef.size - rows.shape[1] + j] * rows[t, j]
        offsets[t] = offset
        if kept.shape[0]:
            for i in range(memory.size):
                kept[t, i] = memory[i]
        if simulate:
            rows[t, 0] = mean + rows[t, 0] * math.exp(offset / 2)
        level = memory[_LEVEL]
        s = (rows[t, 0] - centre) / typical
        _see_return(memory, s)
        if scalings is not None:
            _see_measures(memory, scalings, rows[t], level)
        if has_surprise:
            _see_surprise(memory, surprise, end, s)
        if has_closed:
            _see_closed(memory, closed, end + has_surprise, s, absent.size > 0 and absent[t])
        if market_size is not None:
            _see_market(memory, market, rows[t, first_regressor - 1] / market_size)


@kernel
def walk_terms(
    u: Floats,
    known: Floats,
    centre: float,
    typical: float,
    n_measures: int,
    has_surprise: bool,
    has_closed: bool,
    coef: Floats,
    mean: float,
    unit: float,
    regressions: Floats,
    residuals: Floats,
    market_slope: float,
    market_residuals: Floats,
    picks: Ints,
    memory: Floats,
    scales: Floats,
    scratch: Floats,
) -> None:
    """Turn ``u = eps * exp(g / 2)``, days by paths, into returns, and simulate the measures.

    ``known`` is the regressors' part of each day's offset. A row of ``regressions`` gives a
    measure's x from its three M, 1, the size and sign of ``u / unit``, and ``known``. Each path has
    a row of ``memory``, and ``picks`` chooses its ``residuals``. ``scales`` gets exp(offset / 2).

    If ``regressions`` has a row for each M instead, it gives that M from all of them and the same
    four. ``scratch`` is as long as ``regressions``. The market's scaled return is its slope times
    that sign, plus one of its residuals. There are none without a market.
    """
    has_market = market_residuals.size > 0
    surprise, closed, market, end = _places(n_measures, has_surprise, has_closed, has_market)
    of_means = regressions.shape[0] == 3 * n_measures
    paths = range(u.shape[1])
    # Each step has its own loop over the paths. One long loop takes twice the time.
    for t in range(u.shape[0]):
        for path in paths:
            scales[t, path] = (_offset(coef, memory[path], end) + known[t]) / 2
        for path in paths:
            scales[t, path] = math.exp(scales[t, path])
        for path in paths:
            s = (mean + u[t, path] * scales[t, path] - centre) / typical
            _move_level(memory[path], 0, s)
            if has_surprise:
                _see_surprise(memory[path], surprise, end, s)
        for path in paths:
            memory[path, _LEVEL] = math.log(memory[path, _VARIANCE])
        if has_closed and t == 0:
            for path in paths:
                _see_closed(memory[path], closed, end + has_surprise, 0.0, False)
        if has_market:
            for path in paths:
                scaled = market_slope * sign_of(u[t, path] / unit)
                _see_scaled_market(memory[path], market, scaled + market_residuals[picks[t, path]])
        if regressions.shape[0]:
            for path in paths:
                size, sign = response(u[t, path] / unit)
                drawn = residuals[picks[t, path]]
                if of_means:
                    _move_means(memory[path], regressions, size, sign, known[t], drawn, scratch)
                else:
                    _move_measures(memory[path], regressions, size, sign, known[t], drawn)
        for path in paths:
            u[t, path] = mean + u[t, path] * scales[t, path]


@inlined
def response(u: Any) -> tuple[Any, Any]:
    """Return the size and the sign of a standardised return, as a measure responds to them."""
    return np.log(u * u + 0.5), sign_of(u)


@inlined
def sign_of(u: Any) -> Any:
    """Return what is close to u, but never beyond 5."""
    return u / np.sqrt(1 + u * u / 25)
