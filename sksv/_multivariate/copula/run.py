"""MultiSV applied to data: to all days at once, or one day at a time as an online filter.

An asset's multi-period forecasts come from its univariate model. A portfolio's are simulated from
each day, with the same random numbers.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import methodcaller
from typing import Any

import numpy as np

from sksv._core.correlation import Recursion
from sksv._model.filtering.online import BaseOnlineFilter, FilterState
from sksv._model.filtering.run import RowForecasts, Run, Wanted
from sksv._model.filtering.tabulated import smooth_quantiles
from sksv._multivariate.base.book import Book, BookDistribution, Riskless
from sksv._multivariate.base.book_risk import count_paths
from sksv._multivariate.base.each_asset import run_each
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelOnline, PanelRun
from sksv._multivariate.copula.copula import Copula, advance_state
from sksv._multivariate.copula.origin import CopulaOrigin
from sksv._multivariate.copula.portfolio_tail import PortfolioTail, WeightedSample
from sksv._univariate.fitted.base import FittedModel
from sksv._utils.typing import Flags, Floats, Ints

_MAX_CELLS = 4_000_000  # the limit on days times assets, since each has a table of quantiles
_COVARIANCE_PATHS = 2_000
_TABLE_SCORES = np.linspace(-3.25, 3.25, 53)


@dataclass(frozen=True)
class CopulaOnline(PanelOnline):
    """MultiSV's online filter: each asset's filter, and the DCC state, which changes in place."""

    models: Sequence[FittedModel[Run]]
    filters: Sequence[BaseOnlineFilter]
    copula: Copula
    state: Recursion

    def origin(self) -> CopulaOrigin:
        return CopulaOrigin([online.origin for online in self.filters], self.copula, self.state)

    def check(self, timelines: Sequence[Floats], member: int) -> None:
        self.models[member].check_next_row(self.filters[member], timelines[member][0].tolist())

    def update(self, timelines: Sequence[Floats], absent: bool = False) -> float:
        z = np.empty((1, len(timelines)))
        log_density = 0.0
        for member, timeline in enumerate(timelines):
            row = self.models[member].clip_regressors(timeline)[0].tolist()
            z[0, member] = self.filters[member].pseudo_residual(row)
            log_density += self.filters[member].update(row, absent)
        return log_density + self.copula.log_densities(self.state, z).item()

    def saved(self) -> FilterState:
        members = [online.saved() for online in self.filters]
        return {"members": members, "q": self.state.q.copy(), "k": self.state.k.copy()}


@dataclass(frozen=True)
class CopulaRun(PanelRun):
    """MultiSV applied to the days of X and their history, for one-day forecasts.

    The copula needs every asset's pseudo-residuals on all days, history included. Any other result
    for an asset is computed in the same pass over its data.
    """

    models: Sequence[FittedModel[Run]]
    copula: Copula
    rows: PanelRows
    n_jobs: int | None
    start: FilterState | None  # any saved online filter after the first rows.n_filtered days

    def forecast_rows(self, wanted: Wanted) -> RowForecasts:
        forecast = methodcaller("forecast_rows", wanted, self.rows.horizon)
        by_member = self._run_each([forecast] * len(self.models))
        return RowForecasts.joined(by_member, partial(np.stack, axis=-1))

    def asset_volatility(self, kind: str) -> Floats:
        volatility = methodcaller("volatility", kind, None)
        return np.column_stack(self._run_each([volatility] * len(self.models)))

    def log_densities(self) -> Floats:
        state, residuals, forecasts = self._filter(Wanted(log_score=True))
        scores = np.column_stack([member.log_score for member in forecasts])
        return scores.sum(axis=1) + self.copula.log_densities(state, residuals)

    def covariances(self, kind: str, among: Ints) -> Iterator[Floats]:
        if kind == "predicted":
            state, residuals, forecasts = self._filter(Wanted(volatility=True), among)
            volatilities = [member.volatility for member in forecasts]
        else:
            volatility = methodcaller("volatility", kind, None)
            state, residuals, volatilities = self._filter(volatility, among)
        correlations = self.copula.daily_correlations(state, residuals)
        for stds, correlation in zip(np.column_stack(volatilities), correlations, strict=True):
            yield correlation[np.ix_(among, among)] * np.outer(stds, stds)

    def book_distributions(self, book: Book, side: int) -> Iterator[BookDistribution]:
        if len(book.weights) * book.held.size > _MAX_CELLS:
            raise ValueError(
                "The number of days in X times the number of held assets must be at most "
                f"{_MAX_CELLS:,}. Pass X in parts, with history=."
            )
        tail = PortfolioTail(self.copula, book)
        state, residuals, forecasts = self._filter(Wanted(scores=tail.scores), book.held)
        for day, correlation in enumerate(self.copula.daily_correlations(state, residuals)):
            quantiles = np.array([member.quantiles[day] for member in forecasts])
            yield tail.distribution(correlation, quantiles, side * book.weights[day])

    def end(self) -> CopulaOrigin:
        state, residuals, origins = self._filter(methodcaller("end"))
        return CopulaOrigin(origins, self.copula, advance_state(state, residuals))

    def online(self) -> CopulaOnline:
        state, residuals, filters = self._filter(methodcaller("online"))
        return CopulaOnline(self.models, filters, self.copula, advance_state(state, residuals))

    def _run_each(self, functions: Sequence[Callable[[Run], Any]]) -> list[Any]:
        starts = None if self.start is None else self.start["members"]
        return run_each(self.models, self.rows, functions, self.n_jobs, starts)

    def _filter(
        self, wanted: Wanted | Callable[[Run], Any], among: Ints | None = None
    ) -> tuple[Recursion, Floats, list[Any]]:
        """Return the DCC state before X, the pseudo-residuals of X's days, and further results.

        There is a result for each asset in ``among``, by default all: the ``wanted`` one-day
        forecasts or, if ``wanted`` is a function, its value on the asset's run (the asset's fitted
        model applied to its data).
        """
        chosen = range(len(self.models)) if among is None else among.tolist()
        functions = [partial(_filter_asset, Wanted())] * len(self.models)
        for member in chosen:
            functions[member] = partial(_filter_asset, wanted)
        results = self._run_each(functions)
        residuals = np.column_stack([z for z, _ in results])
        first = self.rows.first - self.rows.n_filtered
        state = advance_state(self.copula.start(self.start), residuals[:first])
        return state, residuals[first:], [results[member][1] for member in chosen]


class MultiPeriodCopulaRun(CopulaRun):
    """MultiSV applied to data, for forecasts of the multi-period return from each day."""

    def asset_volatility(self, kind: str) -> Floats:
        return self.forecast_rows(Wanted(volatility=True)).volatility

    def covariances(self, kind: str, among: Ints) -> Iterator[Floats]:
        for origin, futures, has_forecast in self._forecast_inputs():
            # Simulate all assets that have a forecast, so that the draws do not depend on among.
            available = np.flatnonzero(has_forecast)
            matrix = np.full((has_forecast.size,) * 2, np.nan)
            if available.size:
                covariance = origin.multi_period_covariance(futures, available, _COVARIANCE_PATHS)
                matrix[np.ix_(available, available)] = covariance
            yield matrix[np.ix_(among, among)]

    def book_distributions(self, book: Book, side: int) -> Iterator[BookDistribution]:
        pairs = zip(self._forecast_inputs(), book.weights, strict=True)
        for (origin, futures, has_forecast), weights in pairs:
            if not has_forecast[weights != 0].all():
                yield Riskless(weights.size, np.nan)
            elif weights.any():
                portfolio = replace(book, weights=side * weights[None])
                yield _SimulatedDistribution(origin, futures, portfolio, self.rows.horizon.seed)
            else:
                yield Riskless(weights.size)

    def _forecast_inputs(self) -> Iterator[tuple[CopulaOrigin, list[Floats], Flags]]:
        """Yield the inputs of a forecast from each day of X.

        These are the forecast origin, each asset's regressors over the horizon, and flags for the
        assets that can be forecast.
        """
        state, residuals, members = self._filter(_daily_origins)
        queues = [origins for origins, _ in members]
        futures, wanted = zip(*(self.rows.horizon.futures(x) for _, x in members), strict=True)
        for day, row in enumerate(residuals):
            # Drop each origin once it is used, since simulating from it caches large tables.
            origins = [queue.popleft() for queue in queues]
            pairs = zip(origins, wanted, strict=True)
            has_forecast = [origin is not None and flags[day] for origin, flags in pairs]
            origin = CopulaOrigin(origins, self.copula, state)
            yield origin, [future[day] for future in futures], np.array(has_forecast)
            state = self.copula.next_state(state, row)


@dataclass(frozen=True)
class _SimulatedDistribution(BookDistribution):
    """A portfolio's multi-period P&L distribution, simulated with enough paths for each alpha."""

    origin: CopulaOrigin
    futures: Sequence[Floats]
    book: Book
    seed: int
    _samples: dict[int, WeightedSample] = field(default_factory=dict)

    def risk(self, alphas: Sequence[float]) -> tuple[Floats, Floats]:
        risks = [self._sample(alpha).risk([alpha]) for alpha in alphas]
        values_at_risk, contributions = zip(*risks, strict=True)
        return np.concatenate(values_at_risk), np.concatenate(contributions)

    def quantile_table(self) -> tuple[Floats, Floats]:
        return smooth_quantiles(*self._sample(0.5).quantile_table(_TABLE_SCORES))

    def _sample(self, alpha: float) -> WeightedSample:
        book = self.book
        n_paths = count_paths(book, book.horizon, alpha)
        if n_paths not in self._samples:
            rng = np.random.default_rng(self.seed)
            chunks = self.origin.book_paths(self.futures, book, n_paths, rng)
            gains = np.vstack([book.cumulative_gains(paths.returns)[:, -1] for paths in chunks])
            parts = gains * book.weights[0, book.held]
            probabilities = np.full(n_paths, 1 / n_paths)
            self._samples[n_paths] = WeightedSample(
                parts, probabilities, book.held, book.weights.size
            )
        return self._samples[n_paths]


def _filter_asset(wanted: Wanted | Callable[[Run], Any], run: Run) -> tuple[Floats, Any]:
    """Return an asset's pseudo-residuals, history included, and one further result.

    That is the ``wanted`` forecasts for the days of X or, for a function, ``wanted(run)``. ``run``
    is the asset's fitted model applied to its data.
    """
    before = run.one_step(Wanted(pseudo_residual=True), of_history=True)
    also = wanted if isinstance(wanted, Wanted) else Wanted()
    forecasts = run.one_step(also._replace(pseudo_residual=True))
    residuals = np.append(before.pseudo_residual, forecasts.pseudo_residual)
    return residuals, forecasts if isinstance(wanted, Wanted) else wanted(run)


def _daily_origins(run: Run) -> tuple[deque, Floats]:
    """Return an asset's forecast origin before each day of X, and its regressors on those days."""
    return deque(run.origins()), run.regressors[run.first :]
