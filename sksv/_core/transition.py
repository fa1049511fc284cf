"""The transition matrix of g: a band of Gaussian weights, each row normalised to sum to one.

Each vector of eight neighbouring states has a slot, which stores its eight rows by diagonals. With
leverage the rows depend on the day's return, and are built as needed in one spare slot. All lengths
here are in cells of the grid. docs/core.md has a picture.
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
_FULL_REACH = 8.0  # in standard deviations. Beyond it lies 1e-15 of a Gaussian
_MAX_WEIGHTS = 40_000_000
# A slot has four vectors in ``Band.rows``. The moments are about the centre.
_CENTRE = 0
_SCALE = LANES  # 1 / the sum of the weights
_MEAN = 2 * LANES
_MEAN_SQUARE = 3 * LANES
_ROW_FIELDS = 4 * LANES


class Band(NamedTuple):
    """The banded transition matrix of g and its scratch memory, as the kernels take them."""

    n_states: int
    phi: float
    width: float  # standard deviation of the shock, if the day's return is missing or rho is 0
    leverage: float  # shift of a row's mean for each unit of the return's normal score
    leverage_width: float  # standard deviation of the shock given the return
    reach: float  # half-width of the band, in standard deviations
    stride: int  # the distance between slots in ``weights``
    first: Ints  # for each slot: the state that lane 0 reaches on the first diagonal
    diagonals: Ints  # for each slot: the number of diagonals
    weights: Floats  # not yet normalised
    rows: Floats  # for each slot: its rows' centres, normalising factors and moments
    inside: Floats  # padded: 1 for a state, 0 beyond the grid
    skewed: Floats  # scratch memory between ``scatter`` and ``collect``


def make_band(grid: Grid, dynamics: Dynamics, reach: float) -> Band:
    """Return the transition matrix, with ``reach`` standard deviations on either side of a mean."""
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
        leverage_width=dynamics.conditional_std / grid.spacing,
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
def g_in_cells(band: Band, i: int) -> Vector:
    """Return g divided by the grid's spacing, for the eight states from i on."""
    return lane_numbers() + (i - (band.n_states - 1) / 2)


@inlined
def _row_centres(band: Band, i: int, shift: Vector) -> Vector:
    """Return the next g's mean, ``phi * g + shift``, for each of the eight states from i on.

    The means are fractional indices of the grid, and ``shift`` is in cells of the grid.
    """
    return g_in_cells(band, i) * band.phi + shift + (band.n_states - 1) / 2


@inlined
def _skewed_place(band: Band, diagonal: int) -> int:
    """Return where in the scratch array ``band.skewed`` a diagonal's eight products are added up.

    They go to the eight states from the state ``diagonal`` on.
    """
    skew = (PAD + diagonal) & (LANES - 1)
    return skew * (band.skewed.size // LANES) + PAD + diagonal - skew


@inlined
def _fill(band: Band, slot: int, i: int, shift: Vector, width: float) -> None:
    """Write into a ``slot`` of ``band`` the transition rows of the eight states from i on.

    The rows are Gaussian, with mean ``phi * g + shift`` and standard deviation ``width``, both in
    cells of the grid.
    """
    lanes = lane_numbers()
    centre = _row_centres(band, i, shift)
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
        on_grid = weight * load(band.inside, PAD + first + k)
        store(band.weights, slot * band.stride + k * LANES, on_grid)
        moment = on_grid * x
        s0 = s0 + on_grid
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
    """Write the transition matrix without leverage into ``band``.

    Each slot stores the rows of eight states. The last slot, a spare for leverage, is left alone.
    """
    for slot in range(band.first.size - 1):
        _fill(band, slot, slot * LANES, splat(0.0), band.width)


@inlined
def leverage_slot(band: Band, i: int, z: Vector) -> int:
    """Write the transition rows, with leverage, of the eight states from i on into ``band``.

    z is the normal score of the day's return in each of these states. The rows overwrite the band's
    spare slot, whose index is returned.
    """
    slot = band.first.size - 1
    _fill(band, slot, i, z * band.leverage, band.leverage_width)
    return slot


@inlined
def scatter(band: Band, slot: int, probabilities: Vector, viterbi: bool) -> None:
    """Multiply eight states' probabilities by their transition rows, into ``band.skewed``.

    The rows are those stored in ``slot``. The products are added to ``skewed``, or maximized with
    ``viterbi``, until ``collect`` reads them. Each diagonal lands one state further than the last.
    Storing there would stall each load on the store before it, so each of the eight misalignments
    has an aligned row of ``skewed``.
    """
    probabilities = probabilities * load(band.rows, slot * _ROW_FIELDS + _SCALE)
    first = band.first[slot]
    for k in range(band.diagonals[slot]):
        at = _skewed_place(band, first + k)
        # Rounded first, so that the sum does not depend on how the compiler arranges the loop.
        product = rounded_product(probabilities, load(band.weights, slot * band.stride + k * LANES))
        so_far = load(band.skewed, at)
        store(band.skewed, at, maximum(so_far, product) if viterbi else so_far + product)


@inlined
def has_known_row_sums(band: Band) -> bool:
    """Return whether the transition rows with leverage sum to the closed form ``_row_sum``.

    Away from the grid's ends they do, if their standard deviation is at least one cell and the band
    reaches at least ``_FULL_REACH`` standard deviations.
    """
    # With ``and``, numba would count references to the band's arrays in the kernel's loops.
    return (band.leverage_width >= 1.0) & (band.reach >= _FULL_REACH)


@inlined
def _row_sum(width: float, off_peak: Vector) -> Vector:
    """Return the sum of ``exp(-(x / width)**2 / 2)`` over all x in ``off_peak`` plus an integer.

    That is the Gaussian's area, and a periodic term of at most 5e-9 of the area if ``width >= 1``.
    """
    y = off_peak * math.pi
    square = y * y
    sine = y * (1.0 + square * (-1 / 6 + square * (1 / 120 - square * (1 / 5040))))
    wave = 2 * math.exp(-2 * math.pi * math.pi * width * width)
    return math.sqrt(2 * math.pi) * width * (1.0 + wave * (1.0 - 2.0 * sine * sine))


@inlined
def scatter_with_leverage(band: Band, i: int, z: Vector, probabilities: Vector) -> tuple[int, int]:
    """Add eight states' ``probabilities`` times their transition rows to ``band.skewed``.

    The states are those from i on, and z has the return's normal score in each. This equals
    ``leverage_slot`` and then ``scatter`` in one loop, and needs ``has_known_row_sums``. Return the
    first diagonal and the number of diagonals. The number is 0, and nothing is written, near the
    grid's ends and where a weight would underflow.
    """
    width = band.leverage_width
    centre = _row_centres(band, i, z * band.leverage)
    peak = nearest(centre) - lane_numbers()
    centre = centre - lane_numbers()
    half = band.reach * width + 0.5
    first = math.ceil(smallest(peak) - half)
    count = math.floor(largest(peak) + half) + 1 - first
    rate = -0.5 / (width * width)
    if first < 0 or first + count + LANES > band.n_states or rate * count * count < EXP_CUTOFF:
        return first, 0
    x = first - centre
    product = probabilities * exp(x * x * rate) / _row_sum(width, centre - peak)
    ratio = exp((x + x + 1.0) * rate)
    decay = math.exp(2 * rate)
    for k in range(count):
        at = _skewed_place(band, first + k)
        store(band.skewed, at, load(band.skewed, at) + product)
        product = product * ratio
        ratio = ratio * decay
    return first, count


@inlined
def collect(band: Band, first: int, last: int, out: Floats, viterbi: bool) -> tuple[int, int]:
    """Write into ``out`` the predicted distribution of g, from the products in ``band.skewed``.

    The diagonals ``first:last`` are summed, or maximized with ``viterbi``, and then cleared. Return
    the range ``lo, hi`` of the states written. The rest of ``out`` is unchanged.
    """
    length = band.skewed.size // LANES
    # "& -LANES" rounds down to a whole vector. The last diagonal reaches LANES - 1 states further.
    lo = max(first, 0) & -LANES
    hi = min((last + 2 * LANES - 2) & -LANES, out.size)
    for i in range(lo, hi, LANES):
        probabilities = load(band.skewed, PAD + i)
        for skew in range(1, LANES):
            part = load(band.skewed, skew * length + PAD + i - skew)
            probabilities = maximum(probabilities, part) if viterbi else probabilities + part
        store(out, i, where_greater(probabilities, FLUSH, probabilities, 0.0))
    for i in range((PAD + first) & -LANES, PAD + last, LANES):
        for skew in range(LANES):
            store(band.skewed, skew * length + i, 0.0)
    return lo, hi


@inlined
def row_averages(band: Band, slot: int, future: Floats) -> tuple[Vector, Vector, Vector]:
    """Return the eight transition rows stored in ``slot``, each times the vector ``future``.

    ``future`` has a value for each state, and ``PAD`` more at each end. Also return each product's
    derivatives by the row's mean and by its log standard deviation, both multiplied by the row's
    variance.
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
    by_mean = (end - mean) * s0 - s1
    by_width = (end * end - mean_square) * s0 - (end + end + 1.0) * s1 + s2 + s2
    return s0 * scale, by_mean * scale, by_width * scale


@inlined
def transition_probability(band: Band, slot: int, lane: int, state: int) -> float:
    """Return the probability that g moves to the grid's ``state`` from another state.

    That other state is number ``lane`` of the eight whose transition rows are stored in ``slot``.
    """
    k = state - lane - band.first[slot]
    if k < 0 or k >= band.diagonals[slot]:
        return 0.0
    scale = band.rows[slot * _ROW_FIELDS + _SCALE + lane]
    return band.weights[slot * band.stride + k * LANES + lane] * scale
