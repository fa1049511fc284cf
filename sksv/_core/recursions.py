"""The compiled forward, backward and Viterbi recursions over consecutive days.

On any day only a window ``lo:hi`` of the grid's states has more than negligible probability, and
the recursions skip the others. docs/core.md has the same algorithm in plain NumPy.
"""

import math
from typing import Any, NamedTuple

from sksv._core.jit import inlined, kernel
from sksv._core.lookup import (
    Lookup,
    clip_positive,
    interpolate,
    interpolate_transposed,
    lagrange_slope,
    locate,
    stencil,
    weigh,
    window,
)
from sksv._core.simd import LANES, item, load, maximum, splat, store, total, where_greater
from sksv._core.transition import (
    FLUSH,
    PAD,
    Band,
    collect,
    g_in_cells,
    has_known_row_sums,
    leverage_slot,
    row_averages,
    scatter,
    scatter_with_leverage,
    transition_probability,
)
from sksv._utils.typing import Floats, Ints


class Trace(NamedTuple):
    """Each day's distributions of g, stored by the forward pass unless the arrays have no rows.

    State i of day t is at the flat position ``windows[t, 2] + i``. Unless the trace is dense, the
    days' windows lie end to end, which keeps a fit's memory within the processor's cache.
    """

    predicted: Floats
    posterior: Floats  # filtered; the backward pass turns it into smoothed
    windows: Ints  # for each day: the window's first state, its end, and the flat offset
    dense: bool


class Adjoint(NamedTuple):
    """The log-likelihood's derivatives, which the backward pass adds up. It skips empty arrays."""

    band: Floats  # by phi, leverage, log width and log leverage_width
    density: Floats  # by the table's values
    normal_scores: Floats  # by the table of normal scores
    returns: Floats  # by each day's return


@kernel
def forward(
    band: Band,
    table: Lookup,
    normal_scores: Floats,
    y: Floats,
    state: Floats,
    n_stationary: int,
    negligible: float,
    viterbi: bool,
    filtered: Floats,
    log_density: Floats,
    variances: Floats,
    diagnostics: Floats,
    trace: Trace,
) -> None:
    """Run the forward algorithm over the returns y, and write each day's ``log_density``.

    ``table`` has the return's density given g, and ``normal_scores`` its normal score, or is empty
    without leverage. ``state`` is the predicted distribution of g, and is updated in place, except
    on the first ``n_stationary`` days. Each day's window of states drops the ends whose
    probabilities are at most ``negligible``. ``filtered`` is scratch memory, and any ``trace`` gets
    each day's distributions. With ``viterbi``, sums over paths become maxima.

    Unless ``variances``, exp(g), is empty, each day's ``diagnostics`` get its predicted mean, and
    the factors by which the return raised the probability at the window's two ends.
    """
    lo, hi = window(state, 0, state.size, 0.0)
    for t in range(y.size):
        observed = not math.isnan(y[t])
        starts, w = stencil(table, y[t])

        # Weigh each state by the return's density. The sum is the day's likelihood.
        if observed:
            likelihood, log_scale = weigh(table, starts, w, state, lo, hi, filtered)
            log_density[t] = math.log(likelihood) + log_scale
        else:
            likelihood = _copy_and_sum(state, lo, hi, filtered)
            log_density[t] = 0.0

        # Drop the negligible states, and normalise: this is the filtered distribution.
        begin, end = window(filtered, lo, hi, negligible * likelihood)
        if variances.size:
            diagnostics[t, 0] = _weighted_sum(state, lo, hi, variances)
            diagnostics[t, 1] = _growth(state, filtered, begin) / likelihood
            diagnostics[t, 2] = _growth(state, filtered, end - LANES) / likelihood
        _normalise(filtered, begin, end, likelihood)

        if trace.windows.size:
            _record(trace, t, state, lo, hi, filtered, begin, end)

        # Multiply by the transition matrix: this is the next day's predicted distribution.
        if t >= n_stationary:
            _clear(state, lo, hi)
            leverage = observed & (normal_scores.size > 0)
            first, last = _predict(
                band, filtered, begin, end, leverage, normal_scores, starts, w, viterbi
            )
            lo, hi = collect(band, first, last, state, viterbi)


@inlined
def _copy_and_sum(probabilities: Floats, lo: int, hi: int, out: Floats) -> float:
    """Copy ``probabilities[lo:hi]`` to ``out[lo:hi]``, and return their sum.

    ``hi - lo`` must be a multiple of ``LANES``, the SIMD vector's length.
    """
    summed = splat(0.0)
    for i in range(lo, hi, LANES):
        store(out, i, load(probabilities, i))
        summed = summed + load(probabilities, i)
    return total(summed)


@inlined
def _weighted_sum(probabilities: Floats, lo: int, hi: int, values: Floats) -> float:
    """Return the dot product of ``probabilities[lo:hi]`` and ``values[lo:hi]``.

    ``hi - lo`` must be a multiple of ``LANES``, the SIMD vector's length.
    """
    summed = splat(0.0)
    for i in range(lo, hi, LANES):
        summed = summed + load(probabilities, i) * load(values, i)
    return total(summed)


@inlined
def _growth(before: Floats, after: Floats, i: int) -> float:
    """Return the sum of ``after[i : i + 8]`` divided by the sum of ``before[i : i + 8]``."""
    return total(load(after, i)) / total(load(before, i))


@inlined
def _normalise(probabilities: Floats, lo: int, hi: int, summed: float) -> None:
    """Divide ``probabilities[lo:hi]`` by their sum, ``summed``, and set the tiniest to zero.

    ``hi - lo`` must be a multiple of ``LANES``, the SIMD vector's length.
    """
    scale = 1 / summed
    for i in range(lo, hi, LANES):
        value = load(probabilities, i) * scale
        store(probabilities, i, where_greater(value, FLUSH, value, 0.0))


@inlined
def _clear(probabilities: Floats, lo: int, hi: int) -> None:
    """Set ``probabilities[lo:hi]`` to zero.

    ``hi - lo`` must be a multiple of ``LANES``, the SIMD vector's length.
    """
    for i in range(lo, hi, LANES):
        store(probabilities, i, 0.0)


@inlined
def _record(
    trace: Trace,
    t: int,
    predicted: Floats,
    lo: int,
    hi: int,
    filtered: Floats,
    begin: int,
    end: int,
) -> None:
    """Store day t's distributions in the trace: ``predicted[lo:hi]`` and ``filtered[begin:end]``.

    A compact trace stores only ``begin:end`` of both, right after the previous day's window. The
    length of each range must be a multiple of ``LANES``.
    """
    base = t * predicted.size
    if not trace.dense:
        used = trace.windows[t - 1, 2] + trace.windows[t - 1, 1] if t else 0
        base = used - begin
        lo = begin
        hi = end
    for i in range(lo, hi, LANES):
        store(trace.predicted, base + i, load(predicted, i))
    for i in range(begin, end, LANES):
        store(trace.posterior, base + i, load(filtered, i))
    trace.windows[t, 0] = begin
    trace.windows[t, 1] = end
    trace.windows[t, 2] = base


@inlined
def _predict(
    band: Band,
    filtered: Floats,
    begin: int,
    end: int,
    leverage: bool,
    normal_scores: Floats,
    starts: Any,
    w: Any,
    viterbi: bool,
) -> tuple[int, int]:
    """Multiply ``filtered[begin:end]`` by the transition matrix, for ``collect`` to add up.

    The products go into ``band.skewed``, as maxima with ``viterbi``. With ``leverage``, the matrix
    depends on the return's ``normal_scores``, interpolated from the rows at ``starts`` with the
    weights w. ``begin`` and ``end`` must be multiples of ``LANES``. Return the range of the band's
    diagonals that were written.
    """
    in_one_loop = has_known_row_sums(band) & (not viterbi)
    first = filtered.size
    last = -LANES
    for i in range(begin, end, LANES):
        probabilities = load(filtered, i)
        slot = i // LANES
        start = count = 0
        if leverage:
            z = interpolate(normal_scores, starts, w, i)
            if in_one_loop:
                start, count = scatter_with_leverage(band, i, z, probabilities)
            if count == 0:
                slot = leverage_slot(band, i, z)
        if count == 0:
            scatter(band, slot, probabilities, viterbi)
            start = band.first[slot]
            count = band.diagonals[slot]
        first = min(first, start)
        last = max(last, start + count)
    return first, last


@kernel
def backward(
    band: Band,
    table: Lookup,
    normal_scores: Floats,
    y: Floats,
    future: Floats,
    scratch: Floats,
    trace: Trace,
    adjoint: Adjoint,
) -> None:
    """Turn the trace's filtered distributions into smoothed ones, and add up the ``adjoint``.

    ``adjoint`` has the log-likelihood's derivatives. ``table`` has the return's density given g,
    and ``normal_scores`` its normal score, or is empty without leverage. ``future`` is the ratio of
    smoothed to predicted probabilities on the day after the last return in y, padded at both ends.
    It is updated in place, for a call on the preceding days.
    """
    size = trace.posterior.shape[1]
    by_value = scratch[:size]
    by_score = scratch[size:]
    by_phi = splat(0.0)
    by_leverage = splat(0.0)
    by_plain_width = splat(0.0)
    by_leverage_width = splat(0.0)
    # The window of ``future``.
    old_lo = 0
    old_hi = size
    for t in range(y.size - 1, -1, -1):
        observed = not math.isnan(y[t])
        leverage = observed and normal_scores.size > 0
        starts, w = stencil(table, y[t])
        lo = trace.windows[t, 0]
        hi = trace.windows[t, 1]
        base = trace.windows[t, 2]

        # Smooth the day, and differentiate by the transition that follows it.
        width = band.leverage_width if leverage else band.width
        precision = 1 / (width * width)
        for i in range(lo, hi, LANES):
            slot = i // LANES
            z = splat(0.0)
            if leverage:
                z = interpolate(normal_scores, starts, w, i)
                slot = leverage_slot(band, i, z)
            average, by_mean, by_width = row_averages(band, slot, future)
            filtered = load(trace.posterior, base + i)
            smoothed = filtered * average
            store(trace.posterior, base + i, where_greater(smoothed, FLUSH, smoothed, 0.0))
            filtered = filtered * precision
            by_mean = by_mean * filtered
            by_phi = by_phi + by_mean * g_in_cells(band, i)
            if leverage:
                by_leverage = by_leverage + by_mean * z
                by_leverage_width = by_leverage_width + by_width * filtered
                store(by_score, i, by_mean * band.leverage)
            else:
                by_plain_width = by_plain_width + by_width * filtered

        # Set ``future`` for the day before, and differentiate by the density in each state.
        for i in range(old_lo, old_hi, LANES):
            store(future, PAD + i, 0.0)
        for i in range(lo, hi, LANES):
            smoothed = load(trace.posterior, base + i)
            predicted = maximum(load(trace.predicted, base + i), FLUSH)
            store(future, PAD + i, smoothed / predicted)
            if not table.is_log:
                value = interpolate(table.values, starts, w, i)
                smoothed = where_greater(value, 0.0, smoothed / clip_positive(value), 0.0)
            store(by_value, i, smoothed)
        old_lo = lo
        old_hi = hi

        # Pass those derivatives on to the tables and to the return.
        if observed and adjoint.density.size:
            interpolate_transposed(adjoint.density, starts, w, by_value, lo, hi)
            if leverage:
                interpolate_transposed(adjoint.normal_scores, starts, w, by_score, lo, hi)
        if adjoint.returns.size:
            adjoint.returns[t] = 0.0
            if observed:
                _, fraction = locate(table, y[t])
                w = lagrange_slope(fraction)
                slope = splat(0.0)
                for i in range(lo, hi, LANES):
                    slope = slope + load(by_value, i) * interpolate(table.values, starts, w, i)
                    if leverage:
                        slope = slope + load(by_score, i) * interpolate(normal_scores, starts, w, i)
                floored = max(y[t], table.floor) if y[t] > 0 else min(y[t], -table.floor)
                adjoint.returns[t] = total(slope) * table.nodes_per_unit / floored
    adjoint.band[0] += total(by_phi)
    adjoint.band[1] += total(by_leverage)
    adjoint.band[2] += total(by_plain_width)
    adjoint.band[3] += total(by_leverage_width)


@kernel
def backtrack(
    band: Band,
    table: Lookup,
    normal_scores: Floats,
    y: Floats,
    trace: Trace,
    next_state: int,
    path: Ints,
) -> None:
    """Write into ``path`` the most probable states, from the trace of Viterbi's forward pass.

    ``next_state`` is the state on the day after the last return in y, or negative if it is free.
    """
    for t in range(y.size - 1, -1, -1):
        observed = not math.isnan(y[t])
        starts, w = stencil(table, y[t])
        best = -1.0
        for i in range(trace.windows[t, 0], trace.windows[t, 1], LANES):
            slot = i // LANES
            if observed and normal_scores.size:
                slot = leverage_slot(band, i, interpolate(normal_scores, starts, w, i))
            for lane in range(LANES):
                value = item(trace.posterior, trace.windows[t, 2] + i + lane)
                if next_state >= 0:
                    value *= transition_probability(band, slot, lane, next_state)
                if value > best:
                    best = value
                    path[t] = i + lane
        next_state = path[t]


@kernel
def row_scores(
    table: Lookup,
    positions: Ints,
    phases: int,
    scores: Floats,
    y: Floats,
    trace: Trace,
    out: Floats,
) -> None:
    """Write into ``out[t]`` the mean of ``scores`` under day t's smoothed distribution of g.

    ``scores`` has derivatives of the log density, with a row for each node of the ``Mesh`` whose
    ``positions`` and ``phases`` are given. The nearest node stands in for interpolation: the result
    only shapes Newton steps. The number of columns must be a multiple of ``LANES``. Days whose
    return y is missing are skipped.
    """
    columns = scores.shape[1]
    for t in range(y.size):
        if math.isnan(y[t]):
            continue
        row, fraction = locate(table, y[t])
        top = positions[row + 2] + (fraction > 0.5)  # the nearest node, for the lowest state
        smoothed = trace.posterior
        base = trace.windows[t, 2]
        lo, hi = window(smoothed, base + trace.windows[t, 0], base + trace.windows[t, 1], 1e-7)
        for column in range(0, columns, LANES):
            even = splat(0.0)
            odd = splat(0.0)
            for i in range(lo, hi, 2):
                at = (top - (i - base) * phases) * columns + column
                even = even + item(smoothed, i) * load(scores, at)
                odd = odd + item(smoothed, i + 1) * load(scores, at - phases * columns)
            store(out, t * columns + column, even + odd)
