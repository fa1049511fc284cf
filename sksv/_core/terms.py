"""The compiled recursions of the offset's terms: the slow level, and the measures' means.

    level[t] = log V[t]                   V[t + 1] = V[t] + (min(s[t]**2, CAP V[t]) - V[t]) / W
    M[t + 1] = M[t] + rate (x[t] - M[t])  for each of three rates

where s = (y - centre) / typical, x = (log(measure) - its centre) / its spread, and W is the weight
of the rows so far. ``memory`` is [V, W, level, then the three M of each measure]. ``scalings`` has
a row for each measure: its centre, 1 / spread, and the slope of x on the level. ``coef`` has the
level's coefficient, those of the M, and those of the regressors. A row of data is [y, measures,
regressors]. Saved models rest on the constants here.
"""

import math
from typing import Any

import numpy as np

from sksv._core.jit import inlined, kernel
from sksv._typing import Floats, Ints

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


@inlined
def _offset(coef: Floats, memory: Floats) -> float:
    """Return the part of the offset that the past sets."""
    total = 0.0
    for i in range(_LEVEL, memory.size):
        total += coef[i - _LEVEL] * memory[i]
    return total


@inlined
def _see_return(memory: Floats, s: float) -> None:
    if math.isnan(s):
        memory[_WEIGHT] = max(memory[_WEIGHT] * _KEPT, START_WEIGHT)
        return
    memory[_WEIGHT] = memory[_WEIGHT] * _KEPT + 1
    variance = memory[_VARIANCE]
    square = min(s * s, _CAP * variance)
    variance += (square - variance) / memory[_WEIGHT]
    memory[_VARIANCE] = max(variance, _LOWEST)
    memory[_LEVEL] = math.log(memory[_VARIANCE])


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
    laws: Floats,
    size: float,
    sign: float,
    known: float,
    residuals: Floats,
    moved: Floats,
) -> None:
    n = laws.shape[0]
    for k in range(n):
        total = laws[k, n] + laws[k, n + 1] * size + laws[k, n + 2] * sign + laws[k, n + 3] * known
        for i in range(n):
            total += laws[k, i] * memory[MEANS + i]
        moved[k] = total + residuals[k]
    for k in range(n):
        memory[MEANS + k] = moved[k]


@kernel
def run_terms(
    rows: Floats,
    centre: float,
    typical: float,
    scalings: Floats,
    coef: Floats,
    mean: float,
    simulate: bool,
    memory: Floats,
    offsets: Floats,
    kept: Floats,
) -> None:
    """Advance ``memory`` over the rows. Keep its value before each, if ``kept`` has rows.

    With ``simulate``, a row's first entry comes as ``eps * exp(g / 2)`` and leaves as the return.
    """
    first_regressor = 1 + scalings.shape[0]
    for t in range(rows.shape[0]):
        offset = _offset(coef, memory)
        for j in range(first_regressor, rows.shape[1]):
            offset += coef[coef.size - rows.shape[1] + j] * rows[t, j]
        offsets[t] = offset
        if kept.shape[0]:
            for i in range(memory.size):
                kept[t, i] = memory[i]
        if simulate:
            rows[t, 0] = mean + rows[t, 0] * math.exp(offset / 2)
        level = memory[_LEVEL]
        _see_return(memory, (rows[t, 0] - centre) / typical)
        _see_measures(memory, scalings, rows[t], level)


@kernel
def walk_terms(
    u: Floats,
    known: Floats,
    centre: float,
    typical: float,
    coef: Floats,
    mean: float,
    unit: float,
    laws: Floats,
    residuals: Floats,
    picks: Ints,
    memory: Floats,
    scales: Floats,
    scratch: Floats,
) -> None:
    """Turn ``u = eps * exp(g / 2)``, days by paths, into returns, and simulate the measures.

    ``known`` is the regressors' part of each day's offset. A row of ``laws`` gives a measure's
    x from its three M, 1, the size and sign of ``u / unit``, and ``known``. Each path has a row
    of ``memory``, and ``picks`` chooses its ``residuals``. ``scales`` gets exp(offset / 2).

    If ``laws`` has a row for each M instead, it gives that M from all of them and the same four.
    ``scratch`` is as long as ``laws``.
    """
    of_means = laws.shape[0] == memory.shape[1] - MEANS
    for t in range(u.shape[0]):
        for path in range(u.shape[1]):
            own = memory[path]
            value = u[t, path]
            scales[t, path] = math.exp((_offset(coef, own) + known[t]) / 2)
            u[t, path] = mean + value * scales[t, path]
            _see_return(own, (u[t, path] - centre) / typical)
            if laws.shape[0]:
                size, sign = response(value / unit)
                if of_means:
                    _move_means(own, laws, size, sign, known[t], residuals[picks[t, path]], scratch)
                    continue
                for j in range(laws.shape[0]):
                    at = MEANS + 3 * j
                    law = laws[j]
                    x = law[0] * own[at] + law[1] * own[at + 1] + law[2] * own[at + 2] + law[3]
                    x += law[4] * size + law[5] * sign + law[6] * known[t]
                    _see_measure(own, at, x + residuals[picks[t, path], j])


@inlined
def response(u: Any) -> tuple[Any, Any]:
    """Return the size and the sign of a standardised return, as a measure responds to them."""
    size = np.log(u * u + 0.5)
    sign = u / np.sqrt(1 + u * u / 25)  # close to u, but never beyond 5
    return size, sign
