"""Functions of ``y * exp(-g / 2)``, tabulated once and interpolated for each return.

Such a function depends only on the sign of y and on ``u = log|y| - g / 2``. The nodes are
equidistant in u, at a whole fraction of half a cell. For one return, every state then sits
equally far between two nodes, and one set of six Lagrange weights serves all states.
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
    """A tabulated function, times a factor for each state, as the kernels take it."""

    values: Floats
    factor: Floats
    is_log: bool  # values and factor are logarithms
    starts: Ints  # for each sign and node of log|y|: where its row of states starts
    first_node: int
    nodes_per_unit: float
    floor: float


class Mesh:
    """The nodes that serve returns with ``low <= |y| <= high``, and any below ``floor``."""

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

        # The nodes of u that those rows reach from any state: ``_length`` for each phase.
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
        return max(low, self.floor) >= self.low and high <= self.high

    def arrange(self, values: Floats) -> Floats:
        """Reorder values at ``x`` so that neighbouring states are neighbours in memory."""
        by_node = values.reshape(2, self._length, self.phases)
        return by_node[:, ::-1].transpose(0, 2, 1).ravel()

    def restore(self, arranged: Floats) -> Floats:
        """Undo ``arrange``."""
        by_phase = arranged.reshape(2, self.phases, self._length)
        return by_phase.transpose(0, 2, 1)[:, ::-1].ravel()

    def table(self, values: Floats, is_log: bool, power: float = 0.0) -> Lookup:
        """Tabulate ``values`` at ``x``, times the volatility ``exp(g / 2)`` to a power."""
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
    """Return the smallest and the largest magnitude, or zeros where nothing is observed."""
    magnitude = np.abs(y)
    high = float(np.fmax.reduce(magnitude, initial=0.0))
    low = float(np.fmin.reduce(magnitude, initial=high))
    return low, high


@inlined
def locate(table: Lookup, y: float) -> tuple[int, float]:
    """Return the first of the six rows around y, and how far y lies past the third."""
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
    """Return the weights of the nodes -2 to 3 for the value at x."""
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
    """Return the weights of the nodes -2 to 3 for the derivative at x."""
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
    """Interpolate the states from i on."""
    low = w[0] * load(values, starts[0] + i) + w[1] * load(values, starts[1] + i)
    high = w[5] * load(values, starts[5] + i) + w[4] * load(values, starts[4] + i)
    return low + w[2] * load(values, starts[2] + i) + (high + w[3] * load(values, starts[3] + i))


@inlined
def spread_back(adjoint: Floats, starts: Any, w: Any, source: Floats, lo: int, hi: int) -> None:
    """Add the transpose of ``interpolate``, applied to ``source[lo:hi]``."""
    for tap in range(6):
        start = starts[tap]
        weight = w[tap]
        for i in range(lo, hi, LANES):
            store(adjoint, start + i, load(adjoint, start + i) + weight * load(source, i))


@inlined
def positive(value: Vector) -> Vector:
    """Lift an interpolated density, which can dip below zero where the true one vanishes."""
    return maximum(value, _TINY_VALUE)


@inlined
def _weigh_by_logs(
    table: Lookup, starts: Any, w: Any, mass: Floats, lo: int, hi: int, out: Floats
) -> tuple[float, float]:
    # Scale by the best reachable state: on a crash day a normal density underflows in all.
    best = splat(-np.inf)
    for i in range(lo, hi, LANES):
        value = interpolate(table.values, starts, w, i) + load(table.factor, i)
        value = where_greater(load(mass, i), 0.0, value, -np.inf)
        store(out, i, value)
        best = maximum(best, value)
    shift = largest(best)
    summed = splat(0.0)
    for i in range(lo, hi, LANES):
        value = exp(load(out, i) - shift) * load(mass, i)
        store(out, i, value)
        summed = summed + value
    return total(summed), shift


@inlined
def _weigh_by_values(
    table: Lookup, starts: Any, w: Any, mass: Floats, lo: int, hi: int, out: Floats
) -> float:
    summed = splat(0.0)
    for i in range(lo, hi, LANES):
        value = positive(interpolate(table.values, starts, w, i)) * load(table.factor, i)
        value = value * load(mass, i)
        store(out, i, value)
        summed = summed + value
    return total(summed)


@inlined
def weigh(
    table: Lookup, starts: Any, w: Any, mass: Floats, lo: int, hi: int, out: Floats
) -> tuple[float, float]:
    """Multiply ``mass[lo:hi]`` by the function. Return the sum, and the log of its scaling."""
    if table.is_log:
        return _weigh_by_logs(table, starts, w, mass, lo, hi, out)
    return _weigh_by_values(table, starts, w, mass, lo, hi, out), 0.0


@inlined
def window(mass: Floats, lo: int, hi: int, negligible: float) -> tuple[int, int]:
    """Narrow ``lo:hi`` by the vectors at each end that hold only negligible mass."""
    while lo + LANES < hi and largest(load(mass, lo)) <= negligible:
        lo += LANES
    while lo + LANES < hi and largest(load(mass, hi - LANES)) <= negligible:
        hi -= LANES
    return lo, hi


@kernel
def _log_mixture(table: Lookup, mass: Floats, y: Floats, scratch: Floats, out: Floats) -> None:
    for t in range(y.size):
        if math.isnan(y[t]):
            out[t] = np.nan
            continue
        lo, hi = window(mass[t], 0, scratch.size, 0.0)
        starts, w = stencil(table, y[t])
        summed, shift = weigh(table, starts, w, mass[t], lo, hi, scratch)
        out[t] = math.log(summed) + shift


def log_mixture(table: Lookup, mass: Floats, y: Floats) -> Floats:
    """Return the log of the function at ``y[t]``, averaged over the states with ``mass[t]``."""
    out = np.empty(y.size)
    _log_mixture(table, np.ascontiguousarray(mass), y, np.empty(mass.shape[1]), out)
    return out
