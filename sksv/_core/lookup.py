"""Tables of functions of ``y * exp(-g / 2)``, which are interpolated for each return y.

Such a function depends only on the sign of y and on ``log|y| - g / 2``. The nodes are equidistant
in the latter, at a whole fraction of half a cell of the grid. For one return, every state then sits
equally far between two nodes, and one stencil (six nodes and their Lagrange weights) serves all
states.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sksv._core.grid import Grid
from sksv._core.jit import inlined, kernel
from sksv._core.simd import (
    LANES,
    Vector,
    exp,
    largest,
    load,
    maximum,
    splat,
    store,
    total,
    where_greater,
)
from sksv._utils.typing import Floats, Ints

_TINY_VALUE = 1e-150
# The square of a node must not overflow.
_MAX_LOG_NODE = 340.0


class Lookup(NamedTuple):
    """A tabulated function of ``y * exp(-g / 2)``, times a factor for each state of the grid."""

    values: Floats
    factor: Floats
    is_log: bool  # values and factor are logarithms
    starts: Ints  # for each sign and node of log|y|: where its row of states starts
    first_node: int  # the lowest node of log|y|, times nodes_per_unit
    nodes_per_unit: float  # of log|y|
    floor: float  # a smaller |y| counts as this


class Mesh:
    """The nodes ``x`` at which to tabulate a function of ``y * exp(-g / 2)``, for all g on a grid.

    They serve returns with ``low <= |y| <= high``. A smaller ``|y|`` than ``floor`` counts as
    ``floor``. In ``log|x|`` the nodes are at most ``step`` apart, with ``phases`` to half a cell.
    """

    def __init__(self, grid: Grid, step: float, floor: float, low: float, high: float) -> None:
        self.grid = grid
        self.floor = floor
        self.low = max(low, floor)
        self.high = max(high, floor)
        self.phases = math.ceil(grid.spacing / 2 / step)
        self.step = grid.spacing / 2 / self.phases

        # A row is a node of log|y|. Interpolation needs a few beyond each end.
        self._first = math.floor(math.log(self.low) / self.step) - 3
        last = math.floor(math.log(self.high) / self.step) + 4
        rows = np.arange(self._first, last + 1)

        # The nodes of log|x| that those rows reach from any state: ``_length`` for each phase.
        top = int(rows[-1]) // self.phases
        self._length = top - self._first // self.phases + grid.size
        nodes = np.arange((top + 1 - self._length) * self.phases, (top + 1) * self.phases)
        log_magnitude = nodes * self.step - grid.points[0] / 2
        magnitude = np.exp(np.minimum(log_magnitude, _MAX_LOG_NODE))
        self.x = np.concatenate([-magnitude, magnitude])

        starts = rows % self.phases * self._length + top - rows // self.phases
        self._starts = np.concatenate([starts, starts + nodes.size])
        # For each row: the position in x of its lowest state.
        self.positions = np.concatenate([rows - nodes[0], rows - nodes[0] + nodes.size])

    def covers(self, low: float, high: float) -> bool:
        """Return whether the nodes serve all returns with ``low <= |y| <= high``."""
        return max(low, self.floor) >= self.low and high <= self.high

    def arrange(self, values: Floats) -> Floats:
        """Return ``values`` at the nodes x, reordered to put neighbouring states side by side."""
        by_node = values.reshape(2, self._length, self.phases)
        return by_node[:, ::-1].transpose(0, 2, 1).ravel()

    def restore(self, arranged: Floats) -> Floats:
        """Return values in the order of ``x``, given them in the order that ``arrange`` makes."""
        by_phase = arranged.reshape(2, self.phases, self._length)
        return by_phase.transpose(0, 2, 1)[:, ::-1].ravel()

    def table(self, values: Floats, is_log: bool, power: float = 0.0) -> Lookup:
        """Return the table of a function with ``values`` at ``x``, times ``exp(g / 2) ** power``.

        With ``is_log``, ``values`` are the function's logarithms.
        """
        factor = power * self.grid.points / 2
        factor[self.grid.n_states :] = 0.0
        return Lookup(
            self.arrange(values),
            factor if is_log else np.exp(factor),
            is_log,
            self._starts,
            self._first,
            1 / self.step,
            self.floor,
        )


def extent(y: Floats) -> tuple[float, float]:
    """Return the smallest and the largest ``|y|``, ignoring NaN, or zeros if all are NaN."""
    magnitude = np.abs(y)
    high = float(np.fmax.reduce(magnitude, initial=0.0))
    low = float(np.fmin.reduce(magnitude, initial=high))
    return low, high


@inlined
def locate(table: Lookup, y: float) -> tuple[int, float]:
    """Return the first of the table's six rows around the return y, and a fraction.

    A row has the values in all states at one node of ``log|y|``. The fraction, from 0 to 1, says
    how far ``log|y|`` lies from the third row towards the fourth.
    """
    position = math.log(max(abs(y), table.floor)) * table.nodes_per_unit
    node = math.floor(position)
    rows = table.starts.size // 2
    row = min(max(node - table.first_node - 2, 0), rows - 6)
    return row + (rows if y > 0 else 0), position - node


@inlined
def stencil(table: Lookup, y: float) -> tuple[Any, Any]:
    """Return where the table's six rows around the return y start, and their Lagrange weights.

    A missing return gets the stencil of a zero return.
    """
    row, fraction = locate(table, 0.0 if math.isnan(y) else y)
    s = table.starts
    starts = (s[row], s[row + 1], s[row + 2], s[row + 3], s[row + 4], s[row + 5])
    return starts, _lagrange(fraction)


@inlined
def _lagrange(x: float) -> Any:
    """Return the six weights that interpolate a function at x from its values at -2 to 3."""
    # The distances from x to the six nodes.
    a = x + 2
    b = x + 1
    c = x
    d = x - 1
    e = x - 2
    f = x - 3
    ab = a * b
    cd = c * d
    ef = e * f
    return (
        b * cd * ef * (-1 / 120),
        a * cd * ef * (1 / 24),
        ab * d * ef * (-1 / 12),
        ab * c * ef * (1 / 12),
        ab * cd * f * (-1 / 24),
        ab * cd * e * (1 / 120),
    )


@inlined
def lagrange_slope(x: float) -> Any:
    """Return the six weights that give a function's derivative at x from its values at -2 to 3."""
    return (
        ((((-5 * x + 20) * x - 15) * x - 10) * x + 6) * (1 / 120),
        ((((5 * x - 16) * x - 3) * x + 32) * x - 12) * (1 / 24),
        ((((-5 * x + 12) * x + 15) * x - 30) * x - 4) * (1 / 12),
        ((((5 * x - 8) * x - 21) * x + 16) * x + 12) * (1 / 12),
        ((((-5 * x + 4) * x + 21) * x - 2) * x - 6) * (1 / 24),
        ((5 * x * x - 15) * x * x + 4) * (1 / 120),
    )


@inlined
def interpolate(values: Floats, starts: Any, w: Any, i: int) -> Vector:
    """Return a table's ``values``, interpolated at a return, in the eight states from i on.

    ``starts, w`` is the return's stencil: where its six rows of the table start, and their
    interpolation weights.
    """
    low = w[0] * load(values, starts[0] + i) + w[1] * load(values, starts[1] + i)
    high = w[5] * load(values, starts[5] + i) + w[4] * load(values, starts[4] + i)
    return low + w[2] * load(values, starts[2] + i) + (high + w[3] * load(values, starts[3] + i))


@inlined
def interpolate_transposed(
    adjoint: Floats, starts: Any, w: Any, source: Floats, lo: int, hi: int
) -> None:
    """Turn derivatives by interpolated values into derivatives by the table's entries.

    ``source[lo:hi]`` has the former, and the latter are added to ``adjoint``. ``starts`` has where
    the six interpolated rows of the table start, and w their weights. ``hi - lo`` must be a
    multiple of ``LANES``, the SIMD vector's length.
    """
    for tap in range(6):
        start = starts[tap]
        weight = w[tap]
        for i in range(lo, hi, LANES):
            store(adjoint, start + i, load(adjoint, start + i) + weight * load(source, i))


@inlined
def clip_positive(value: Vector) -> Vector:
    """Return an interpolated density, raised to a tiny positive number where it dips below that."""
    return maximum(value, _TINY_VALUE)


@inlined
def _weigh_by_logs(
    table: Lookup, starts: Any, w: Any, probabilities: Floats, lo: int, hi: int, out: Floats
) -> tuple[float, float]:
    """Set ``out[lo:hi]`` to ``probabilities`` times a function tabulated in logs, rescaled.

    Return the sum of ``out[lo:hi]``, and the log of the number that it was divided by. The function
    is interpolated at one return. ``starts, w`` is the return's stencil: where its six rows of the
    table start, and their interpolation weights. ``hi - lo`` must be a multiple of ``LANES``, the
    SIMD vector's length.
    """
    # Scale by the largest density in a possible state: in a crash, a normal one underflows in all.
    best = splat(-np.inf)
    for i in range(lo, hi, LANES):
        value = interpolate(table.values, starts, w, i) + load(table.factor, i)
        value = where_greater(load(probabilities, i), 0.0, value, -np.inf)
        store(out, i, value)
        best = maximum(best, value)
    shift = largest(best)
    summed = splat(0.0)
    for i in range(lo, hi, LANES):
        value = exp(load(out, i) - shift) * load(probabilities, i)
        store(out, i, value)
        summed = summed + value
    return total(summed), shift


@inlined
def _weigh_by_values(
    table: Lookup, starts: Any, w: Any, probabilities: Floats, lo: int, hi: int, out: Floats
) -> float:
    """Set ``out[lo:hi]`` to ``probabilities`` times the tabulated function, and return the sum.

    The function is interpolated at one return. ``starts, w`` is the return's stencil: where its six
    rows of the table start, and their interpolation weights. ``hi - lo`` must be a multiple of
    ``LANES``, the SIMD vector's length.
    """
    summed = splat(0.0)
    for i in range(lo, hi, LANES):
        value = clip_positive(interpolate(table.values, starts, w, i)) * load(table.factor, i)
        value = value * load(probabilities, i)
        store(out, i, value)
        summed = summed + value
    return total(summed)


@inlined
def weigh(
    table: Lookup, starts: Any, w: Any, probabilities: Floats, lo: int, hi: int, out: Floats
) -> tuple[float, float]:
    """Set ``out[lo:hi]`` to the states' probabilities times the tabulated function of a return.

    Against underflow, ``out`` may be divided by a common scale. Return the sum of ``out[lo:hi]``,
    and the log of that scale. ``starts, w`` is the return's stencil: where its six rows of the
    table start, and their interpolation weights. ``hi - lo`` must be a multiple of ``LANES``, the
    SIMD vector's length.
    """
    if table.is_log:
        return _weigh_by_logs(table, starts, w, probabilities, lo, hi, out)
    return _weigh_by_values(table, starts, w, probabilities, lo, hi, out), 0.0


@inlined
def window(probabilities: Floats, lo: int, hi: int, negligible: float) -> tuple[int, int]:
    """Return the range ``lo:hi``, narrowed to leave out the negligible probabilities at its ends.

    Blocks of ``LANES`` values go if none is above ``negligible``, but one block always stays.
    ``hi - lo`` must be a multiple of ``LANES``.
    """
    while lo + LANES < hi and largest(load(probabilities, lo)) <= negligible:
        lo += LANES
    while lo + LANES < hi and largest(load(probabilities, hi - LANES)) <= negligible:
        hi -= LANES
    return lo, hi


@kernel
def _log_mixture(
    table: Lookup, probabilities: Floats, y: Floats, scratch: Floats, out: Floats
) -> None:
    """Write the result of ``log_mixture`` into ``out``. Both ``y`` and ``out`` are matrices."""
    for t in range(y.shape[1]):
        on_day = probabilities[t]
        lo, hi = window(on_day, 0, scratch.size, 0.0)
        for k in range(y.shape[0]):
            out[k, t] = np.nan
            if not math.isnan(y[k, t]):
                starts, w = stencil(table, y[k, t])
                summed, shift = weigh(table, starts, w, on_day, lo, hi, scratch)
                out[k, t] = math.log(summed) + shift


def log_mixture(table: Lookup, probabilities: Floats, y: Floats) -> Floats:
    """Return the log of a tabulated function's mean over the log-volatility g, at each return in y.

    ``probabilities[t]`` is the distribution of g on the grid on day t. The last axis of ``y`` runs
    over the days, and a matrix has several returns for each. A missing return gives NaN.
    """
    matrix = np.atleast_2d(y)
    out = np.empty(matrix.shape)
    scratch = np.empty(probabilities.shape[1])
    _log_mixture(table, np.ascontiguousarray(probabilities), matrix, scratch, out)
    return out.reshape(y.shape)
