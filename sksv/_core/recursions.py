"""The compiled forward, backward and Viterbi recursions over one stretch of rows.

Only a window of states holds mass on any day, and the recursions follow it.
"""

import math
from typing import NamedTuple

from sksv._core.jit import inlined, kernel
from sksv._core.lookup import (
    Lookup,
    interpolate,
    lagrange,
    lagrange_slope,
    locate,
    positive,
    row_starts,
    spread_back,
    weigh,
    window,
)
from sksv._core.simd import LANES, item, load, maximum, splat, store, total, where_greater
from sksv._core.transition import (
    FLUSH,
    PAD,
    Band,
    collect,
    from_middle,
    is_fine,
    leverage_slot,
    look_ahead,
    probability,
    send,
    send_shifted,
)
from sksv._utils.typing import Floats, Ints


class Trace(NamedTuple):
    """What the forward pass keeps of each row. With no rows it keeps nothing.

    State i of row t is at the flat position ``windows[t, 2] + i``. Unless the trace is dense,
    the rows' windows lie end to end, which keeps a fit's memory within the processor's cache.
    """

    predicted: Floats
    posterior: Floats  # filtered; the backward pass turns it into smoothed
    windows: Ints  # first state, end state, offset
    dense: bool


class Adjoint(NamedTuple):
    """Where the backward pass adds up derivatives. It skips the empty arrays."""

    band: Floats  # by phi, leverage, log width and log leverage_width
    density: Floats  # by the table's values
    normal_scores: Floats
    returns: Floats  # by each row's return


@inlined
def _copy_mass(mass: Floats, lo: int, hi: int, out: Floats) -> float:
    """Copy ``mass[lo:hi]``, and return its sum."""
    summed = splat(0.0)
    for i in range(lo, hi, LANES):
        store(out, i, load(mass, i))
        summed = summed + load(mass, i)
    return total(summed)


@inlined
def _mean_under(mass: Floats, lo: int, hi: int, values: Floats) -> float:
    mean = splat(0.0)
    for i in range(lo, hi, LANES):
        mean = mean + load(mass, i) * load(values, i)
    return total(mean)


@inlined
def _growth(before: Floats, after: Floats, i: int) -> float:
    return total(load(after, i)) / total(load(before, i))


@kernel
def forward(
    band: Band,
    table: Lookup,
    normal_scores: Floats,
    y: Floats,
    state: Floats,
    hold: int,
    negligible: float,
    best_only: bool,
    scratch: Floats,
    log_density: Floats,
    probe: Floats,
    probed: Floats,
    trace: Trace,
) -> None:
    """Advance the predicted distribution ``state`` over y. It stays put on the first ``hold`` rows.

    With ``best_only``, sums over paths become maxima: Viterbi's forward pass. Unless ``probe`` is
    empty, each row of ``probed`` gets its mean under the predicted distribution, and then the
    factors by which the return raised the mass at the window's two ends.
    """
    keep = trace.windows.shape[0] > 0
    in_one_loop = is_fine(band) and not best_only
    used = 0  # the cells of a compact trace that earlier rows took
    lo, hi = window(state, 0, state.size, 0.0)
    for t in range(y.size):
        # Weigh the predicted distribution by the return's density, into scratch.
        seen = not math.isnan(y[t])
        row, fraction = locate(table, y[t] if seen else 0.0)
        starts = row_starts(table, row)
        w = lagrange(fraction)
        if seen:
            summed, shift = weigh(table, starts, w, state, lo, hi, scratch)
            log_density[t] = math.log(summed) + shift
        else:
            summed = _copy_mass(state, lo, hi, scratch)
            log_density[t] = 0.0

        # Narrow the window, and clear the predicted distribution once the trace has it.
        begin, end = window(scratch, lo, hi, negligible * summed)
        if probe.size:
            probed[t, 0] = _mean_under(state, lo, hi, probe)
            probed[t, 1] = _growth(state, scratch, begin) / summed
            probed[t, 2] = _growth(state, scratch, end - LANES) / summed
        base = t * state.size if trace.dense else used - begin
        used += end - begin
        for i in range(lo, hi, LANES):
            if keep and (trace.dense or begin <= i < end):
                store(trace.predicted, base + i, load(state, i))
            if t >= hold:
                store(state, i, 0.0)

        # Send the filtered distribution a day ahead. It lands on the diagonals first:last.
        scale = 1 / summed
        first = state.size
        last = -LANES
        for i in range(begin, end, LANES):
            mass = load(scratch, i) * scale
            mass = where_greater(mass, FLUSH, mass, 0.0)
            if keep:
                store(trace.posterior, base + i, mass)
            if t >= hold:
                slot = i // LANES
                start = count = 0
                if seen and normal_scores.size:
                    z = interpolate(normal_scores, starts, w, i)
                    if in_one_loop:
                        start, count = send_shifted(band, i, z, mass)
                    if count == 0:
                        slot = leverage_slot(band, i, z)
                if count == 0:
                    send(band, slot, mass, best_only)
                    start = band.first[slot]
                    count = band.diagonals[slot]
                first = min(first, start)
                last = max(last, start + count)
        if keep:
            trace.windows[t, 0] = begin
            trace.windows[t, 1] = end
            trace.windows[t, 2] = base
        if t >= hold:
            lo, hi = collect(band, first, last, state, best_only)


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
    """Smooth the trace, last row first, and add up the log-likelihood's derivatives.

    ``future`` is the padded ratio of smoothed to predicted mass on the day after.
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
        seen = not math.isnan(y[t])
        shifted = seen and normal_scores.size > 0
        row, fraction = locate(table, y[t] if seen else 0.0)
        starts = row_starts(table, row)
        w = lagrange(fraction)
        lo = trace.windows[t, 0]
        hi = trace.windows[t, 1]
        base = trace.windows[t, 2]

        # Smooth the row, and differentiate by the transition that follows it.
        width = band.leverage_width if shifted else band.width
        precision = 1 / (width * width)
        for i in range(lo, hi, LANES):
            slot = i // LANES
            z = splat(0.0)
            if shifted:
                z = interpolate(normal_scores, starts, w, i)
                slot = leverage_slot(band, i, z)
            ahead, by_centre, by_width = look_ahead(band, slot, future)
            filtered = load(trace.posterior, base + i)
            smoothed = filtered * ahead
            store(trace.posterior, base + i, where_greater(smoothed, FLUSH, smoothed, 0.0))
            filtered = filtered * precision
            by_centre = by_centre * filtered
            by_phi = by_phi + by_centre * from_middle(band, i)
            if shifted:
                by_leverage = by_leverage + by_centre * z
                by_leverage_width = by_leverage_width + by_width * filtered
                store(by_score, i, by_centre * band.leverage)
            else:
                by_plain_width = by_plain_width + by_width * filtered

        # Set ``future`` for the row before, and differentiate by the density in each state.
        for i in range(old_lo, old_hi, LANES):
            store(future, PAD + i, 0.0)
        for i in range(lo, hi, LANES):
            smoothed = load(trace.posterior, base + i)
            predicted = maximum(load(trace.predicted, base + i), FLUSH)
            store(future, PAD + i, smoothed / predicted)
            if not table.is_log:
                value = interpolate(table.values, starts, w, i)
                smoothed = where_greater(value, 0.0, smoothed / positive(value), 0.0)
            store(by_value, i, smoothed)
        old_lo = lo
        old_hi = hi

        # Pass those derivatives on to the tables and to the return.
        if seen and adjoint.density.size:
            spread_back(adjoint.density, starts, w, by_value, lo, hi)
            if shifted:
                spread_back(adjoint.normal_scores, starts, w, by_score, lo, hi)
        if adjoint.returns.size:
            adjoint.returns[t] = 0.0
            if seen:
                w = lagrange_slope(fraction)
                slope = splat(0.0)
                for i in range(lo, hi, LANES):
                    slope = slope + load(by_value, i) * interpolate(table.values, starts, w, i)
                    if shifted:
                        slope = slope + load(by_score, i) * interpolate(normal_scores, starts, w, i)
                located = max(y[t], table.floor) if y[t] > 0 else min(y[t], -table.floor)
                adjoint.returns[t] = total(slope) * table.nodes_per_unit / located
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
    after: int,
    path: Ints,
) -> None:
    """Find the best path that leads to state ``after``, or to any state if that is negative."""
    for t in range(y.size - 1, -1, -1):
        seen = not math.isnan(y[t])
        row, fraction = locate(table, y[t] if seen else 0.0)
        starts = row_starts(table, row)
        w = lagrange(fraction)
        best = -1.0
        for i in range(trace.windows[t, 0], trace.windows[t, 1], LANES):
            slot = i // LANES
            if seen and normal_scores.size:
                slot = leverage_slot(band, i, interpolate(normal_scores, starts, w, i))
            for lane in range(LANES):
                value = item(trace.posterior, trace.windows[t, 2] + i + lane)
                if after >= 0:
                    value *= probability(band, slot, lane, after)
                if value > best:
                    best = value
                    path[t] = i + lane
        after = path[t]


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
    """Average ``scores``, given at the mesh's nodes, over each row's smoothed states.

    The nearest node stands in for interpolation: the result only shapes Newton steps.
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
