"""The transition of g: a band of Gaussian weights, each row normalised to sum to one.

Each vector of eight neighbouring states has a slot, which holds its weights by diagonals.
One more slot is refilled on the fly for days when leverage shifts the rows.
All lengths here are in cells.
"""

import math
from typing import NamedTuple

import numpy as np

from sksv._core.grid import Dynamics, Grid
from sksv._core.jit import inlined, kernel
from sksv._core.simd import (
    EXP_CUTOFF,
    LANES,
    Vector,
    aligned,
    exp,
    lane_numbers,
    largest,
    load,
    maximum,
    minimum,
    nearest,
    rounded_product,
    smallest,
    splat,
    store,
    where_greater,
)
from sksv._utils.typing import Floats, Ints

# A diagonal can overhang either end of the grid by up to a vector.
PAD = LANES
# Smaller probabilities are set to zero, before their products turn denormal.
FLUSH = 1e-100
_WHOLE_REACH = 8.0  # in deviations. Beyond it lies 1e-15 of a Gaussian
_MAX_WEIGHTS = 40_000_000
# A slot has four vectors in ``Band.rows``. The moments are about the centre.
_CENTRE = 0
_SCALE = LANES  # 1 / the sum of the weights
_MEAN = 2 * LANES
_MEAN_SQUARE = 3 * LANES
_ROW_FIELDS = 4 * LANES


class Band(NamedTuple):
    """The transition, as the kernels take it."""

    n_states: int
    phi: float
    width: float  # deviation of the shock when the day's return is missing or rho is 0
    leverage: float  # shift of the row for each unit of the return's normal score
    leverage_width: float  # deviation of the shock given the return
    reach: float
    stride: int
    first: Ints  # for each slot: the state that lane 0 reaches on the first diagonal
    diagonals: Ints  # for each slot: their number
    weights: Floats
    rows: Floats
    inside: Floats  # padded: 1 for a state, 0 beyond the grid
    skewed: Floats


def make_band(grid: Grid, dynamics: Dynamics, reach: float) -> Band:
    """Build the transition, ``reach`` deviations wide on either side."""
    slots = grid.size // LANES
    width = dynamics.sigma / grid.spacing
    longest = grid.size + LANES
    stride = LANES * min(2 * math.ceil(reach * width) + 2 * LANES + 4, longest)
    if slots * stride > _MAX_WEIGHTS:
        raise ValueError(
            f"The transition matrix on {grid.n_states:,} states is too large. "
            "Lower n_states, or move rho further from 1 and -1."
        )
    inside = aligned(grid.size + 2 * PAD)
    inside[PAD : PAD + grid.n_states] = 1.0
    band = Band(
        n_states=grid.n_states,
        phi=dynamics.phi,
        width=width,
        leverage=dynamics.sigma * dynamics.rho / grid.spacing,
        leverage_width=dynamics.shock / grid.spacing,
        reach=reach,
        stride=stride,
        first=np.empty(slots + 1, np.int64),
        diagonals=np.empty(slots + 1, np.int64),
        weights=aligned(slots * stride + LANES * longest, zero=False),
        rows=aligned((slots + 1) * _ROW_FIELDS, zero=False),
        inside=inside,
        skewed=aligned(LANES * (grid.size + 3 * PAD)),
    )
    _fill_all(band)
    return band


@inlined
def from_middle(band: Band, i: int) -> Vector:
    """Return g for the states from i on."""
    return lane_numbers() + (i - (band.n_states - 1) / 2)


@inlined
def _centres(band: Band, i: int, shift: Vector) -> Vector:
    return from_middle(band, i) * band.phi + shift + (band.n_states - 1) / 2


@inlined
def _skewed_place(band: Band, diagonal: int) -> int:
    skew = (PAD + diagonal) & (LANES - 1)
    return skew * (band.skewed.size // LANES) + PAD + diagonal - skew


@inlined
def _fill(band: Band, slot: int, i: int, shift: Vector, width: float) -> None:
    """Write into a slot the rows of the states from i on, with their centres shifted."""
    lanes = lane_numbers()
    centre = _centres(band, i, shift)
    peak = nearest(minimum(maximum(centre, 0.0), band.n_states - 1)) - lanes
    centre = centre - lanes
    half = max(band.reach * width, 1.0) + 0.5
    first = max(math.ceil(smallest(peak) - half), 1 - LANES)
    count = min(math.floor(largest(peak) + half), band.n_states - 1) + 1 - first
    rate = -0.5 / (width * width)
    x = first - centre
    # Weights are relative to the row's largest, so that no row underflows on a coarse grid.
    top = (peak - centre) * (peak - centre)
    extreme = largest(maximum(x * x, (x + count) * (x + count)))
    # Unless a weight underflows, each follows from the one before by two multiplications.
    by_ratios = rate * extreme > EXP_CUTOFF
    weight = exp((x * x - top) * rate)
    ratio = exp((x + x + 1.0) * rate)
    decay = math.exp(2 * rate)
    # The sums of the weights times 1, x and x squared.
    s0 = splat(0.0)
    s1 = splat(0.0)
    s2 = splat(0.0)
    for k in range(count):
        if not by_ratios:
            weight = exp((x * x - top) * rate)
        kept = weight * load(band.inside, PAD + first + k)
        store(band.weights, slot * band.stride + k * LANES, kept)
        moment = kept * x
        s0 = s0 + kept
        s1 = s1 + moment
        s2 = s2 + moment * x
        weight = weight * ratio
        ratio = ratio * decay
        x = x + 1.0
    band.first[slot] = first
    band.diagonals[slot] = count
    scale = 1.0 / s0
    at = slot * _ROW_FIELDS
    store(band.rows, at + _CENTRE, centre)
    store(band.rows, at + _SCALE, scale)
    store(band.rows, at + _MEAN, s1 * scale)
    store(band.rows, at + _MEAN_SQUARE, s2 * scale)


@kernel
def _fill_all(band: Band) -> None:
    for slot in range(band.first.size - 1):
        _fill(band, slot, slot * LANES, splat(0.0), band.width)


@inlined
def leverage_slot(band: Band, i: int, z: Vector) -> int:
    """Fill the spare slot for the states from i on, given the return's normal scores."""
    slot = band.first.size - 1
    _fill(band, slot, i, z * band.leverage, band.leverage_width)
    return slot


@inlined
def send(band: Band, slot: int, mass: Vector, best_only: bool) -> None:
    """Move a vector of mass one day ahead, for ``collect`` to pick up.

    A diagonal lands one state further than the last. Storing there would stall each load
    on the store before it, so each of the eight misalignments has its own aligned row.
    """
    mass = mass * load(band.rows, slot * _ROW_FIELDS + _SCALE)
    first = band.first[slot]
    for k in range(band.diagonals[slot]):
        at = _skewed_place(band, first + k)
        # Rounded first, so that the sum does not depend on how the compiler arranges the loop.
        moved = rounded_product(mass, load(band.weights, slot * band.stride + k * LANES))
        there = load(band.skewed, at)
        store(band.skewed, at, maximum(there, moved) if best_only else there + moved)


@inlined
def is_fine(band: Band) -> bool:
    """Tell a band whose rows, away from the grid's ends, have a sum that is known in advance."""
    # With ``and``, numba would count references to the band's arrays in the kernel's loops.
    return (band.leverage_width >= 1.0) & (band.reach >= _WHOLE_REACH)


@inlined
def _row_sum(width: float, off_peak: Vector) -> Vector:
    """Return a Gaussian's sum over whole cells: its area, and a wave of at most 5e-9 of that."""
    y = off_peak * math.pi
    square = y * y
    sine = y * (1.0 + square * (-1 / 6 + square * (1 / 120 - square * (1 / 5040))))
    wave = 2 * math.exp(-2 * math.pi * math.pi * width * width)
    return math.sqrt(2 * math.pi) * width * (1.0 + wave * (1.0 - 2.0 * sine * sine))


@inlined
def send_shifted(band: Band, i: int, z: Vector, mass: Vector) -> tuple[int, int]:
    """Do as ``leverage_slot`` and ``send`` in one loop, for a band that ``is_fine``.

    Return the first diagonal and their number. That is 0 where nothing was sent: near the grid's
    ends, and where a weight would underflow.
    """
    width = band.leverage_width
    centre = _centres(band, i, z * band.leverage)
    peak = nearest(centre) - lane_numbers()
    centre = centre - lane_numbers()
    half = band.reach * width + 0.5
    first = math.ceil(smallest(peak) - half)
    count = math.floor(largest(peak) + half) + 1 - first
    rate = -0.5 / (width * width)
    if first < 0 or first + count + LANES > band.n_states or rate * count * count < EXP_CUTOFF:
        return first, 0
    x = first - centre
    moved = mass * exp(x * x * rate) / _row_sum(width, centre - peak)
    ratio = exp((x + x + 1.0) * rate)
    decay = math.exp(2 * rate)
    for k in range(count):
        at = _skewed_place(band, first + k)
        store(band.skewed, at, load(band.skewed, at) + moved)
        moved = moved * ratio
        ratio = ratio * decay
    return first, count


@inlined
def collect(band: Band, first: int, last: int, out: Floats, best_only: bool) -> tuple[int, int]:
    """Gather into ``out`` the diagonals sent to ``first:last``, and return its window."""
    length = band.skewed.size // LANES
    # "& -LANES" rounds down to a whole vector. The last diagonal reaches LANES - 1 states further.
    lo = max(first, 0) & -LANES
    hi = min((last + 2 * LANES - 2) & -LANES, out.size)
    for i in range(lo, hi, LANES):
        mass = load(band.skewed, PAD + i)
        for skew in range(1, LANES):
            part = load(band.skewed, skew * length + PAD + i - skew)
            mass = maximum(mass, part) if best_only else mass + part
        store(out, i, where_greater(mass, FLUSH, mass, 0.0))
    for i in range((PAD + first) & -LANES, PAD + last, LANES):
        for skew in range(LANES):
            store(band.skewed, skew * length + i, 0.0)
    return lo, hi


@inlined
def look_ahead(band: Band, slot: int, future: Floats) -> tuple[Vector, Vector, Vector]:
    """Average the padded ``future`` over each row.

    Also return the average's derivatives by the row's centre and by its log width,
    both times the squared width.
    """
    first = band.first[slot]
    count = band.diagonals[slot]
    # Running sums give the first two moments without a multiplication.
    s0 = splat(0.0)
    s1 = splat(0.0)
    s2 = splat(0.0)
    for k in range(count):
        weight = load(band.weights, slot * band.stride + k * LANES)
        s0 = s0 + weight * load(future, PAD + first + k)
        s1 = s1 + s0
        s2 = s2 + s1
    at = slot * _ROW_FIELDS
    end = (first + count) - load(band.rows, at + _CENTRE)
    scale = load(band.rows, at + _SCALE)
    mean = load(band.rows, at + _MEAN)
    mean_square = load(band.rows, at + _MEAN_SQUARE)
    by_centre = (end - mean) * s0 - s1
    by_width = (end * end - mean_square) * s0 - (end + end + 1.0) * s1 + s2 + s2
    return s0 * scale, by_centre * scale, by_width * scale


@inlined
def probability(band: Band, slot: int, lane: int, state: int) -> float:
    """Return one entry of the transition matrix."""
    k = state - lane - band.first[slot]
    if k < 0 or k >= band.diagonals[slot]:
        return 0.0
    scale = band.rows[slot * _ROW_FIELDS + _SCALE + lane]
    return band.weights[slot * band.stride + k * LANES + lane] * scale
