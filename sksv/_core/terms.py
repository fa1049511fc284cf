"""The compiled recursions of the offset: the observed part of the log variance.

    level[t] = log V[t]                   V[t + 1] = V[t] + (min(s[t]**2, CAP V[t]) - V[t]) / W
    M[t + 1] = M[t] + rate (x[t] - M[t])  for each of three rates
    S[t + 1] = decay S[t] + log(max(|s[t]| / (2.5 sqrt(R[t])), 1))
    C[t] = log(1 + the number of days just before t on which the market was closed)

s = (y - centre) / typical is the scaled return, and x is the standardised log of a measure (an
observed volatility measure, such as the day's range). V is a slow moving variance, W the total
weight of the days so far, and M a moving mean. S is the surprise, and R is a quicker V. The
market's return is divided by the root of a separate V. It gives two terms: the moving mean of that
ratio, and the log of the moving mean of its magnitude.

``memory``, the recursions' state, has V and W, then the terms in the order of ``coef``: the level,
the three M of each measure, any S, any C, and any two of the market. After the terms come R, the
number of closed days, and the market's V, W and mean magnitude. ``coef`` ends with the regressors'
coefficients.

``scalings`` has a row for each measure: the mean of its log at a level of 0, 1 / the standard
deviation of its log, and the slope of x on the level. A row of data is [y, measures, market,
regressors]. ``market_size`` is the market's ``typical``, if there is a market. Saved models rest on
the constants here.
"""

import math
from typing import Any

import numpy as np

from sksv._core.jit import inlined, kernel
from sksv._utils.typing import Flags, Floats, Ints

HALF_LIVES = (1, 5, 50)
RATES = tuple(1 - 0.5 ** (1 / half_life) for half_life in HALF_LIVES)
# Positions in ``memory``.
_VARIANCE = 0
_WEIGHT = 1
_LEVEL = 2
MEANS = 3  # where the measures' moving means start
# The starting variance has the weight of this many days. A long gap lowers the weight to no less.
START_WEIGHT = 10.0
_WEIGHT_DECAY = 1 - RATES[2]
_CAP = 36.0  # a squared return counts as at most this many variances
# A long halt must not take the level to zero.
_LOWEST_VARIANCE = 1e-6
# Against bad prints, a log measure is clipped to this many standard deviations from its quick mean.
_LARGEST_JUMP = 5.0
# While a measure is missing, its means drift back to what the level implies.
_MISSING_DECAY = 0.5 ** (1 / 20)
# A squared return over the recent variance: the least that is a surprise, and the most that counts.
_LEAST_SURPRISE = 2.5**2
_MOST_SURPRISE = 30.0**2
_SURPRISE_DECAY = 0.5 ** (1 / 1.5)
# With a coefficient c, S raises log|s| by c S / 2, which the next S takes up. That loop has the
# gain decay + c / 2, and at 1 a surprise would feed itself.
LARGEST_SURPRISE_COEF = 0.95 * 2 * (1 - _SURPRISE_DECAY)
_RECENT_RATE = 1 - 0.5 ** (1 / 15)
# A longer gap is more likely a hole in the data, and tells no more.
_MOST_CLOSED = 20.0
NOT_LISTED = -1.0  # the number of closed days, until the first return
_MARKET_RATE = 1 - 0.5 ** (1 / 5)
_MARKET_SIZE_RATE = 1 - 0.5 ** (1 / 20)
LARGEST_MARKET = 6.0
TYPICAL_MAGNITUDE = 0.75  # a return's typical absolute value, in standard deviations


@inlined
def _positions(
    n_measures: int, has_surprise: bool, has_closed: bool, has_market: bool
) -> tuple[int, int, int, int]:
    """Return the indices of the surprise, closure and market terms, and the end of all terms.

    They index ``memory``, the state of the recursions of the offset (the observed part of the log
    variance). ``n_measures`` counts the volatility measures.
    """
    surprise = MEANS + 3 * n_measures
    closed = surprise + has_surprise
    market = closed + has_closed
    return surprise, closed, market, market + 2 * has_market


@inlined
def _offset_from_memory(coef: Floats, memory: Floats, end: int) -> float:
    """Return the offset (the observed part of the log variance) without its regressors.

    That is ``coef`` times the terms ``memory[_LEVEL:end]`` of the recursions' state.
    """
    total = 0.0
    for i in range(end - _LEVEL):
        total += coef[i] * memory[_LEVEL + i]
    return total


@inlined
def _update_variance(memory: Floats, at: int, s: float) -> None:
    """Update a moving variance and its weight, ``memory[at : at + 2]``, with a scaled return s.

    s is the centred return over its typical magnitude. If s is NaN, only the weight decays.
    """
    if math.isnan(s):
        memory[at + _WEIGHT] = max(memory[at + _WEIGHT] * _WEIGHT_DECAY, START_WEIGHT)
        return
    memory[at + _WEIGHT] = memory[at + _WEIGHT] * _WEIGHT_DECAY + 1
    variance = memory[at + _VARIANCE]
    square = min(s * s, _CAP * variance)
    variance += (square - variance) / memory[at + _WEIGHT]
    memory[at + _VARIANCE] = max(variance, _LOWEST_VARIANCE)


@inlined
def _update_level(memory: Floats, s: float) -> None:
    """Update in ``memory`` the slow moving variance, its weight, and its log, the level.

    s is the centred return over its typical magnitude. If s is NaN, only the weight decays.
    """
    _update_variance(memory, 0, s)
    if not math.isnan(s):
        memory[_LEVEL] = math.log(memory[_VARIANCE])


@inlined
def _update_surprise(memory: Floats, at: int, recent: int, s: float) -> None:
    """Update the surprise term ``memory[at]``, and the quick variance ``memory[recent]``.

    The term decays, and rises if the scaled return s is large relative to that variance.
    """
    memory[at] *= _SURPRISE_DECAY
    if math.isnan(s):
        return
    variance = memory[recent]
    ratio = s * s / variance
    if ratio > _LEAST_SURPRISE:
        memory[at] += math.log(min(ratio, _MOST_SURPRISE) / _LEAST_SURPRISE) / 2
    memory[recent] = max(variance * (1 + _RECENT_RATE * (min(ratio, _CAP) - 1)), _LOWEST_VARIANCE)


@inlined
def _update_closed(memory: Floats, at: int, count: int, s: float, is_absent: bool) -> None:
    """Update the number of closed days, ``memory[count]``, and its term, ``memory[at]``.

    A NaN return s is a closed market, unless the day ``is_absent`` from the data. An absent day may
    have had a return, so it ends a closure. Days before the first return do not count.
    """
    if not math.isnan(s) or (is_absent and memory[count] > 0):
        memory[count] = 0.0
        memory[at] = 0.0
    elif not is_absent and memory[count] != NOT_LISTED:
        memory[count] = min(memory[count] + 1, _MOST_CLOSED)
        memory[at] = math.log(1 + memory[count])


@inlined
def _update_market_terms(memory: Floats, at: int, m: float) -> None:
    """Update the market's two terms, from ``memory[at]`` on, with its standardised return m.

    They are the moving mean of m, and the log of its relative moving mean magnitude. That
    magnitude, ``memory[-1]``, is updated too. While m is missing, the terms drift back to their
    values on ordinary days.
    """
    magnitude = TYPICAL_MAGNITUDE
    if math.isnan(m):
        m = 0.0
    else:
        m = min(max(m, -LARGEST_MARKET), LARGEST_MARKET)
        magnitude = abs(m)
    memory[at] += _MARKET_RATE * (m - memory[at])
    last = memory.size - 1
    memory[last] += _MARKET_SIZE_RATE * (magnitude - memory[last])
    # A stale market must not take the volatility to 0.
    memory[at + 1] = math.log(max(memory[last] / TYPICAL_MAGNITUDE, 0.25))


@inlined
def _update_market(memory: Floats, at: int, s: float) -> None:
    """Update in ``memory`` the market's two terms, from ``at`` on, and its moving variance.

    s is the market's return over its root mean square, or NaN.
    """
    level = memory.size - 3
    _update_market_terms(memory, at, s / math.sqrt(memory[level]))
    _update_variance(memory, level, s)


@inlined
def _update_measure(memory: Floats, at: int, x: float) -> None:
    """Update a volatility measure's three moving means, ``memory[at : at + 3]``.

    x is the measure's standardised log. A large jump from the quickest mean is clipped.
    """
    x = min(max(x, memory[at] - _LARGEST_JUMP), memory[at] + _LARGEST_JUMP)
    for k in range(3):
        rate = max(RATES[k], 1 / memory[_WEIGHT])
        memory[at + k] += rate * (x - memory[at + k])


@inlined
def _update_measures(memory: Floats, scalings: Floats, row: Floats, level_before: float) -> None:
    """Update every volatility measure's moving means in ``memory`` with a day's ``row`` of data.

    ``row`` has the return and then the measures. Row j of ``scalings`` has the mean and 1 / the
    standard deviation of measure j's log, and that standardised log's slope on the level (the log
    of the slow moving variance). The means of a measure that is missing or not positive drift to
    what the level implies. ``level_before`` is the level before the day's return.
    """
    for j in range(scalings.shape[0]):
        at = MEANS + 3 * j
        measure = row[1 + j]
        if measure > 0:
            x = (math.log(measure) - scalings[j, 0]) * scalings[j, 1]
            _update_measure(memory, at, x)
        else:
            slope = scalings[j, 2]
            for k in range(at, at + 3):
                memory[k] = slope * memory[_LEVEL] + _MISSING_DECAY * (
                    memory[k] - slope * level_before
                )


@inlined
def _simulate_means(
    memory: Floats,
    regressions: Floats,
    magnitude: float,
    sign: float,
    known: float,
    residuals: Floats,
    moved: Floats,
) -> None:
    """Advance the volatility measures' moving means in ``memory`` by one simulated day.

    Mean k becomes its regression's prediction plus ``residuals[k]``. Row k of ``regressions`` has
    the coefficients of all means, 1, ``magnitude``, ``sign`` and ``known``. The last three are the
    standardised return's log magnitude and softly clipped value, and the regressors' part of the
    log variance. ``moved`` is scratch memory.
    """
    n = regressions.shape[0]
    for k in range(n):
        total = (
            regressions[k, n]
            + regressions[k, n + 1] * magnitude
            + regressions[k, n + 2] * sign
            + regressions[k, n + 3] * known
        )
        for i in range(n):
            total += regressions[k, i] * memory[MEANS + i]
        moved[k] = total + residuals[k]
    for k in range(n):
        memory[MEANS + k] = moved[k]


@inlined
def _simulate_measures(
    memory: Floats,
    regressions: Floats,
    magnitude: float,
    sign: float,
    known: float,
    residuals: Floats,
) -> None:
    """Simulate each volatility measure for a day, and update its moving means in ``memory``.

    Measure j's standardised log is its regression's prediction plus ``residuals[j]``. Row j of
    ``regressions`` has the coefficients of its three means, 1, ``magnitude``, ``sign`` and
    ``known``. The last three are the standardised return's log magnitude and softly clipped value,
    and the regressors' part of the log variance.
    """
    for j in range(regressions.shape[0]):
        at = MEANS + 3 * j
        b = regressions[j]
        x = b[0] * memory[at] + b[1] * memory[at + 1] + b[2] * memory[at + 2] + b[3]
        x += b[4] * magnitude + b[5] * sign + b[6] * known
        _update_measure(memory, at, x + residuals[j])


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
    memories: Floats,
) -> None:
    """Write each day's offset (the observed part of the log variance) into ``offsets``.

    ``rows`` has each day's return, volatility measures, market return and regressors. ``memory``,
    the recursions' state, is updated in place, and any rows of ``memories`` get it before each day.
    Returns are scaled as ``(y - centre) / typical``, the market's by ``market_size``, and the
    measures' logs by ``scalings``. ``absent`` flags the missing returns that are not a closed
    market, and may be empty.

    With ``simulate``, a row's first entry is ``eps * exp(g / 2)``, and is overwritten with the
    return, whose mean is ``mean``. The code for an argument that is None is not compiled.
    """
    n_measures = 0 if scalings is None else scalings.shape[0]
    has_market = market_size is not None
    surprise, closed, market, end = _positions(n_measures, has_surprise, has_closed, has_market)
    first_regressor = 1 + n_measures + has_market
    for t in range(rows.shape[0]):
        offset = _offset_from_memory(coef, memory, end)
        for j in range(first_regressor, rows.shape[1]):
            offset += coef[coef.size - rows.shape[1] + j] * rows[t, j]
        offsets[t] = offset
        if memories.shape[0]:
            for i in range(memory.size):
                memories[t, i] = memory[i]
        if simulate:
            rows[t, 0] = mean + rows[t, 0] * math.exp(offset / 2)
        level = memory[_LEVEL]
        s = (rows[t, 0] - centre) / typical
        _update_level(memory, s)
        if scalings is not None:
            _update_measures(memory, scalings, rows[t], level)
        if has_surprise:
            _update_surprise(memory, surprise, end, s)
        if has_closed:
            _update_closed(memory, closed, end + has_surprise, s, absent.size > 0 and absent[t])
        if market_size is not None:
            _update_market(memory, market, rows[t, first_regressor - 1] / market_size)


@kernel
def simulate_terms(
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
    """Simulate paths: overwrite ``u = eps * exp(g / 2)``, days by paths, with returns.

    A return is ``mean + u * exp(offset / 2)``, where the offset is the observed part of the log
    variance. ``scales`` gets exp(offset / 2). Each path has a row of ``memory``, the state of the
    offset's recursions, which is updated in place with ``(return - centre) / typical``. ``known``
    is the regressors' part of each day's offset.

    A row of ``regressions`` gives a volatility measure's standardised log from its three moving
    means, 1, the ``magnitude_and_sign`` of ``u / unit``, and ``known``. If there is a row for each
    moving mean instead, it gives that mean from all the means and the same four values. ``picks``,
    days by paths, chooses the row of ``residuals`` to add. ``scratch`` is as long as
    ``regressions``.

    The market's standardised return is ``market_slope * soft_clip(u / unit)``, plus the picked one
    of ``market_residuals``, which is empty without a market.
    """
    has_market = market_residuals.size > 0
    surprise, closed, market, end = _positions(n_measures, has_surprise, has_closed, has_market)
    one_per_mean = regressions.shape[0] == 3 * n_measures
    paths = range(u.shape[1])
    # Each step has a separate loop over the paths. One long loop takes twice the time.
    for t in range(u.shape[0]):
        for path in paths:
            scales[t, path] = (_offset_from_memory(coef, memory[path], end) + known[t]) / 2
        for path in paths:
            scales[t, path] = math.exp(scales[t, path])
        for path in paths:
            s = (mean + u[t, path] * scales[t, path] - centre) / typical
            _update_variance(memory[path], 0, s)
            if has_surprise:
                _update_surprise(memory[path], surprise, end, s)
        for path in paths:
            memory[path, _LEVEL] = math.log(memory[path, _VARIANCE])
        if has_closed and t == 0:
            for path in paths:
                _update_closed(memory[path], closed, end + has_surprise, 0.0, False)
        if has_market:
            for path in paths:
                scaled = market_slope * soft_clip(u[t, path] / unit)
                _update_market_terms(
                    memory[path], market, scaled + market_residuals[picks[t, path]]
                )
        if regressions.shape[0]:
            for path in paths:
                magnitude, sign = magnitude_and_sign(u[t, path] / unit)
                drawn = residuals[picks[t, path]]
                if one_per_mean:
                    _simulate_means(
                        memory[path], regressions, magnitude, sign, known[t], drawn, scratch
                    )
                else:
                    _simulate_measures(memory[path], regressions, magnitude, sign, known[t], drawn)
        for path in paths:
            u[t, path] = mean + u[t, path] * scales[t, path]


@inlined
def magnitude_and_sign(u: Any) -> tuple[Any, Any]:
    """Return the two functions of a standardised return u that predict a volatility measure.

    They are its magnitude, as log(u**2 + 1/2), and its signed value, softly clipped at 5.
    """
    return np.log(u * u + 0.5), soft_clip(u)


@inlined
def soft_clip(u: Any) -> Any:
    """Return u softly clipped to between -5 and 5. It is close to u where ``|u|`` is small."""
    return u / np.sqrt(1 + u * u / 25)
