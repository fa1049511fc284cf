"""A stochastic volatility model applied to data by the grid filter, exact or trimmed for speed."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sksv._core.chain import Chain, Stretch, leading_gap
from sksv._core.grid import EXACT, FAST, TRIMMED, Accuracy, Grid, GridRule
from sksv._core.lookup import Lookup, Mesh, extent, log_mixture
from sksv._model.distributions.base import normal_score
from sksv._model.filtering.filtered_origin import FilteredOrigin
from sksv._model.filtering.online import FilterState, OnlineFilter
from sksv._model.filtering.process import mixture_std, scale_moment
from sksv._model.filtering.return_model import ReturnModel
from sksv._model.filtering.risk import MixtureRisk, rough_quantiles
from sksv._model.filtering.run import RowForecasts, Run, Wanted
from sksv._model.offset.terms import NONE_ABSENT
from sksv._utils.typing import Flags, Floats

# The largest safe growth in the log probability of the states at the ends of the filter's window.
# Daily stock returns reach about 10, and errors of 1e-7 need about 30.
_SAFE_GROWTH = 20.0


class FilterRun(Run):
    """A stochastic volatility model applied to a timeline by the grid filter.

    The distribution of g is cached wherever a pass of the filter ends, and later passes start
    there. ``start`` is the saved state of an online filter of the same model, to continue from.
    """

    def __init__(
        self,
        model: ReturnModel,
        timeline: Floats,
        absent: Flags,
        first: int,
        accuracy: Accuracy = EXACT,
        start: FilterState | None = None,
    ) -> None:
        self.model = model
        self.timeline = timeline
        self.first = first
        self._absent = absent
        self._accuracy = accuracy
        self._rows = slice(first, len(timeline))
        self._start = start
        self._first_memory = model.initial_memory()
        self._first_state = None  # g is stationary until the first return
        if start is not None:
            before = OnlineFilter.from_saved(model, start)
            self._first_memory = before.origin.memory
            self._first_state = before.origin.state if before.started else None
        self._memory = self._first_memory.copy()
        self._location_scale = model.location_scale(timeline, absent, self._memory)
        self._u = self._location_scale.standardise(timeline[:, 0])
        self._states: dict[int, Floats] = {}  # by the row that they come before
        # For each row filtered so far: the predicted mean of exp(g), and the growth in probability
        # at each end of the filter's window.
        self._probes = np.ones((len(timeline), 3))

    @property
    def regressors(self) -> Floats:
        offset = self.model.offset
        return offset.terms.regressors(self.timeline) if offset else self.timeline[:, :0]

    def one_step(self, wanted: Wanted, of_history: bool = False) -> RowForecasts:
        rows = slice(0, self.first) if of_history else self._rows
        risks = [MixtureRisk(self.model.process, self._grid, tail) for tail in wanted.tails]
        needs_states = bool(
            wanted.pseudo_residual
            or wanted.tails
            or wanted.scores.size
            or ((wanted.mean or wanted.volatility) and self.model.process.distribution.mean)
        )
        parts = [
            self._forecast_stretch(stretch, rows.start, wanted, risks)
            for stretch in self._filter(rows, keep=needs_states)
        ]
        return RowForecasts.joined(parts) if parts else _empty_forecasts(wanted)

    def volatility(self, kind: str, quantile: float | None) -> Floats:
        if kind == "predicted" and quantile is None:
            return self.one_step(Wanted(volatility=True)).volatility
        u_std = self.model.process.volatility(self._u, kind, quantile, start=self._first_state)
        return self._location_scale.volatility(u_std)[self._rows]

    def approximate(self) -> "FilterRun":
        return self._with_accuracy(FAST)

    def known_scales(self) -> Floats:
        offset = self.model.offset
        if offset is None:
            return super().known_scales()
        return offset.known_scales(self.regressors, offset.terms.closed_term(self._memories()))

    def best_path(self) -> Floats:
        """Return the most probable (Viterbi) path of the log variance, ``offset + g``."""
        g = self.model.process.best_path(self._u)
        return (g + self._location_scale.offset)[self._rows]

    def origins(self) -> Iterator[FilteredOrigin]:
        memories = self._memories()[self._rows]
        for rows, _, trace in self._filter(self._rows, keep=True):
            for state, memory in zip(trace.predicted, memories[rows], strict=True):
                yield FilteredOrigin(self.model, self._grid, state, memory)

    def anchor_after(self, shocks: Floats) -> tuple[FilteredOrigin, Floats]:
        model = self.model
        regressors = model.offset.regressor_means if model.offset else np.empty(0)
        timeline = np.full((shocks.size, self.timeline.shape[1]), np.nan)
        timeline[:, 0] = model.mean + model.typical_scale * shocks
        timeline[:, timeline.shape[1] - regressors.size :] = regressors
        return FilterRun(model, timeline, NONE_ABSENT, 0).end(), regressors

    def end(self) -> FilteredOrigin:
        state = self._state_before(len(self.timeline))
        return FilteredOrigin(self.model, self._grid, state, self._memory.copy())

    def online(self) -> OnlineFilter:
        started = self._first_state is not None or not np.isnan(self._u).all()
        return OnlineFilter(self.end(), started)

    def _memories(self) -> Floats:
        """Return the state of the offset's recursions before each row, history included."""
        if self.model.offset is None:
            return np.empty((len(self.timeline), 0))
        return self.model.offset.terms.states(self.timeline, self._absent, self._first_memory)

    def _with_accuracy(self, accuracy: Accuracy) -> "FilterRun":
        return FilterRun(self.model, self.timeline, self._absent, self.first, accuracy, self._start)

    @cached_property
    def _grid(self) -> Grid:
        return self.model.process.grid(self._accuracy)

    @cached_property
    def _mesh(self) -> Mesh:
        return self.model.process.mesh(self._grid, *extent(self._u), self._accuracy)

    @cached_property
    def _chain(self) -> Chain:
        return self.model.process.chain(self._mesh, self._accuracy)

    @cached_property
    def _tail_table(self) -> Lookup:
        return self.model.process.tail_table(self._mesh)

    def _filter(self, rows: slice, keep: bool) -> Iterator[Stretch]:
        """Filter these rows, and yield the results in stretches of consecutive rows.

        With ``keep``, each stretch has the probabilities of the grid's states on every row. Those
        after the last row are cached.
        """
        state = self._state_before(rows.start)
        if rows.stop > rows.start:  # else the chain's tables are not worth making
            hold = leading_gap(self._u) - rows.start if self._first_state is None else 0
            yield from self._chain.filter(self._u[rows], state, hold, keep, self._probes[rows])
        self._states[rows.stop] = state

    def _state_before(self, row: int) -> Floats:
        """Return a copy of the grid probabilities of g on a row, given the rows before it."""
        if row == 0:
            if self._first_state is None:
                return self._grid.stationary(self.model.process.dynamics)
            return self._first_state.copy()
        if row not in self._states:
            start = max((known for known in self._states if known < row), default=0)
            for _ in self._filter(slice(start, row), keep=False):
                pass
        return self._states[row].copy()

    def _forecast_stretch(
        self, stretch: Stretch, first_row: int, wanted: Wanted, risks: list[MixtureRisk]
    ) -> RowForecasts:
        """Return the one-day-ahead forecasts for one stretch of consecutive filtered rows.

        The stretch numbers its rows from row ``first_row`` of the timeline. ``risks`` has a
        calculator of value at risk for each of ``wanted.tails``.
        """
        process = self.model.process
        eps = process.distribution
        grid = self._grid
        probs = stretch.trace.predicted
        rows = slice(first_row + stretch.rows.start, first_row + stretch.rows.stop)
        u = self._u[rows]
        out = RowForecasts()
        if wanted.log_score:
            out.log_score = stretch.log_density
        if wanted.volatility and eps.mean:
            out.volatility = mixture_std(eps, grid, probs)
        elif wanted.volatility:
            out.volatility = np.sqrt(eps.variance * self._probes[rows, 0])
        if wanted.mean:
            out.mean = eps.mean * scale_moment(grid, probs, 1.0) if eps.mean else np.zeros(u.size)
        if wanted.pseudo_residual:
            out.pseudo_residual = normal_score(u, log_mixture(self._tail_table, probs, u))
        if wanted.expected_shortfall:
            pairs = [risk.var_and_es(probs) for risk in risks]
            out.value_at_risk, out.expected_shortfall = np.stack(pairs, axis=2)
        elif wanted.tails:
            out.value_at_risk = -np.column_stack([risk.quantile(probs) for risk in risks])
        if wanted.scores.size:
            out.quantiles = rough_quantiles(process, grid, probs, wanted.scores)
        out.rescale(self._location_scale.take(rows), u, wanted)
        if wanted.scores.size:
            out.quantiles = out.quantiles.astype(np.float32)  # a portfolio keeps one for each asset
        return out


def _empty_forecasts(wanted: Wanted) -> RowForecasts:
    """Return forecasts for zero rows: empty arrays of the right shapes."""
    out = RowForecasts()
    out.log_score = out.mean = out.volatility = out.pseudo_residual = np.empty(0)
    out.value_at_risk = out.expected_shortfall = np.empty((0, len(wanted.tails)))
    out.quantiles = np.empty((0, wanted.scores.size))
    return out


def make_run(
    model: ReturnModel, timeline: Floats, absent: Flags, first: int, start: FilterState | None
) -> FilterRun:
    """Apply a model to a timeline, with the quickest filter that gives the exact results.

    The rows before ``first`` are history, and get no results. ``absent`` flags the periods that had
    no row in the data. ``start`` is an online filter's saved state to continue from.
    """
    # A spline density can be 0 and a user's grid coarse, so a dropped state may matter suddenly.
    is_smooth = model.process.distribution.in_logs and model.process.rule == GridRule()
    if is_smooth:
        return TrimmedRun(model, timeline, absent, first, TRIMMED, start)
    return FilterRun(model, timeline, absent, first, EXACT, start)


class TrimmedRun(FilterRun):
    """A model applied to data by a filter that drops improbable states, or exactly if need be.

    A dropped state matters only if later returns favour it for long enough. The states at the ends
    of the filter's window stand in for the dropped ones: while their probability has grown little,
    so has that of the dropped states. Rows before the first surprising return keep their results,
    so that no result depends on a later row.
    """

    def origins(self) -> Iterator[FilteredOrigin]:
        return self._exact.origins()

    def end(self) -> FilteredOrigin:
        end = super().end()
        return end if self._count_safe_rows() == len(self.timeline) else self._exact.end()

    def online(self) -> OnlineFilter:
        return self._exact.online()  # the next return may need the dropped states

    @cached_property
    def _exact(self) -> FilterRun:
        return self._with_accuracy(EXACT)

    def _count_safe_rows(self) -> int:
        """Count the rows before the first return that makes the filter's dropped states matter."""
        growth = np.log(np.maximum(self._probes[:, 1:].T, 1e-300)).cumsum(axis=1)
        since_lowest = growth - np.minimum.accumulate(np.minimum(growth, 0.0), axis=1)
        safe = (since_lowest <= _SAFE_GROWTH).all(axis=0)
        return len(safe) if safe.all() else int(safe.argmin())

    def one_step(self, wanted: Wanted, of_history: bool = False) -> RowForecasts:
        out = super().one_step(wanted, of_history)
        rows = slice(0, self.first) if of_history else self._rows
        surprise = self._count_safe_rows()
        if surprise >= rows.stop:
            return out
        exact = self._exact.one_step(wanted, of_history)
        for name, values in vars(out).items():
            # Only the scores depend on their own row's return.
            is_score = name in ("log_score", "pseudo_residual")
            first = max(surprise - rows.start + (0 if is_score else 1), 0)
            values[first:] = getattr(exact, name)[first:]
        return out
