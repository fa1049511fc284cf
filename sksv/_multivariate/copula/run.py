"""The assets' models and their copula, on some rows or one at a time.

MultiSV's forecasts of the sum of several rows, from before each row.

An asset's come from its own model. A book's have no shortcut: they are simulated from each row, on
the same random numbers.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import methodcaller
from typing import Any, Self

import numpy as np

from sksv._core.correlation import Recursion
from sksv._model.filtering.online import Online, Saved
from sksv._model.filtering.run import RowForecasts, Run, Wanted
from sksv._model.filtering.tabulated import smoothed
from sksv._multivariate.base.book import Book, BookDistribution, Risk, Riskless
from sksv._multivariate.base.book_risk import count_paths
from sksv._multivariate.base.each_asset import run_each
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelOnline, PanelRun
from sksv._multivariate.copula.copula import Copula, advance_state
from sksv._multivariate.copula.origin import CopulaOrigin
from sksv._multivariate.copula.portfolio_tail import PortfolioTail, Sample
from sksv._univariate.fitted.base import FittedModel
from sksv._utils.findings import collected, warn_by_asset
from sksv._utils.typing import Flags, Floats, Ints

_MAX_CELLS = 4_000_000  # rows times assets, each with a table of quantiles
_COVARIANCE_PATHS = 2_000
_TABLE_SCORES = np.linspace(-3.25, 3.25, 53)


class CopulaOnline(PanelOnline):
    """Each member's own filter, and the state of the correlation, which moves in place."""

    def __init__(
        self,
        models: Sequence[FittedModel[Run]],
        filters: Sequence[Online],
        copula: Copula,
        state: Recursion,
    ) -> None:
        self._models = models
        self._filters = filters
        self._copula = copula
        self._state = state

    @classmethod
    def from_saved(cls, models: Sequence[FittedModel[Run]], copula: Copula, saved: Saved) -> Self:
        pairs = zip(models, saved["members"], strict=True)
        filters = [model.reopen_online(plain) for model, plain in pairs]
        return cls(models, filters, copula, copula.start(saved))

    def origin(self) -> CopulaOrigin:
        return CopulaOrigin([own.origin for own in self._filters], self._copula, self._state)

    def check(self, timelines: Sequence[Floats], names: Sequence[Any]) -> None:
        caught = {}
        for member, name in enumerate(names):
            with collected() as caught[name]:
                row = timelines[member][0].tolist()
                self._models[member].check_next(self._filters[member], row)
        warn_by_asset(caught)

    def update(self, timelines: Sequence[Floats], absent: bool = False) -> float:
        z = np.empty((1, len(timelines)))
        log_density = 0.0
        for member, timeline in enumerate(timelines):
            row = self._models[member].held(timeline)[0].tolist()
            z[0, member] = self._filters[member].residual(row)
            log_density += self._filters[member].update(row, absent)
        return log_density + self._copula.log_densities(self._state, z).item()

    def saved(self) -> Saved:
        members = [own.saved() for own in self._filters]
        return {"members": members, "q": self._state.q.copy(), "k": self._state.k.copy()}


@dataclass(frozen=True)
class CopulaRun(PanelRun):
    """``models`` are the members'.

    The copula needs every member's pseudo-residuals on all rows, history included. Whatever else a
    call needs of a member comes from that same pass.
    """

    models: Sequence[FittedModel[Run]]
    copula: Copula
    rows: PanelRows
    n_jobs: int | None
    start: Saved | None  # of a filter, after the rows that are taken

    def forecast_rows(self, wanted: Wanted) -> RowForecasts:
        forecast = methodcaller("forecast_rows", wanted, self.rows.horizon)
        by_member = self._each_own([forecast] * len(self.models))
        return RowForecasts.joined(by_member, partial(np.stack, axis=-1))

    def asset_volatility(self, kind: str) -> Floats:
        volatility = methodcaller("volatility", kind, None)
        return np.column_stack(self._each_own([volatility] * len(self.models)))

    def log_densities(self) -> Floats:
        residuals, forecasts = self._with_residuals(partial(with_residuals, Wanted(log_score=True)))
        scores = [member.log_score for member in forecasts]
        joint = self.copula.log_densities(*self._before_x(residuals))
        return np.column_stack(scores).sum(axis=1) + joint

    def covariances(self, kind: str, among: Ints) -> Iterator[Floats]:
        residuals, volatilities = self._with_residuals(partial(_with_volatility, kind), among)
        correlations = self.copula.each_row(*self._before_x(residuals))
        for deviations, correlation in zip(
            np.column_stack(volatilities), correlations, strict=True
        ):
            yield correlation[np.ix_(among, among)] * np.outer(deviations, deviations)

    def book_distributions(self, book: Book, side: int) -> Iterator[BookDistribution]:
        if len(book.weights) * book.held.size > _MAX_CELLS:
            raise ValueError(
                f"Rows times held assets must be at most {_MAX_CELLS:,}. Pass X in parts, with "
                "history=."
            )
        tail = PortfolioTail(self.copula, book)
        function = partial(with_residuals, Wanted(scores=tail.scores))
        residuals, forecasts = self._with_residuals(function, book.held)
        for step, correlation in enumerate(self.copula.each_row(*self._before_x(residuals))):
            now = np.array([member.quantiles[step] for member in forecasts])
            yield tail.distribution(correlation, now, side * book.weights[step])

    def end(self) -> CopulaOrigin:
        residuals, origins = self._with_residuals(partial(_with_result, methodcaller("end")))
        return CopulaOrigin(origins, self.copula, self._after(residuals))

    def online(self) -> CopulaOnline:
        residuals, filters = self._with_residuals(partial(_with_result, methodcaller("online")))
        return CopulaOnline(self.models, filters, self.copula, self._after(residuals))

    def _after(self, residuals: Floats) -> Recursion:
        return advance_state(self.copula.start(self.start), residuals)

    def _before_x(self, residuals: Floats) -> tuple[Recursion, Floats]:
        """Return the state before X, and the residuals of X."""
        first = self.rows.first - self.rows.n_taken
        return self._after(residuals[:first]), residuals[first:]

    def _each_own(self, functions: Sequence[Callable[[Run], Any]]) -> list[Any]:
        starts = None if self.start is None else self.start["members"]
        return run_each(self.models, self.rows, functions, self.n_jobs, starts)

    def _with_residuals(
        self, function: Callable[[Run], tuple[Floats, Any]], among: Ints | None = None
    ) -> tuple[Floats, list[Any]]:
        """Return all residuals, and what else the function gives for all members or for some."""
        members = range(len(self.models))
        chosen = members if among is None else among.tolist()
        functions: list[Callable[[Run], Any]] = [partial(with_residuals, Wanted())] * len(members)
        for member in chosen:
            functions[member] = function
        results = self._each_own(functions)
        residuals = np.column_stack([own for own, _ in results])
        return residuals, [results[member][1] for member in chosen]


class CopulaSums(CopulaRun):
    """Its forecasts are for the horizon of its rows."""

    def asset_volatility(self, kind: str) -> Floats:
        return self.forecast_rows(Wanted(volatility=True)).volatility

    def covariances(self, kind: str, among: Ints) -> Iterator[Floats]:
        for origin, futures, has_forecast in self._starts():
            # Those of other rows must not decide which members share the random numbers.
            known = np.flatnonzero(has_forecast)
            matrix = np.full((has_forecast.size,) * 2, np.nan)
            if known.size:
                own = origin.summed_covariance(futures, known, _COVARIANCE_PATHS)
                matrix[np.ix_(known, known)] = own
            yield matrix[np.ix_(among, among)]

    def book_distributions(self, book: Book, side: int) -> Iterator[BookDistribution]:
        pairs = zip(self._starts(), book.weights, strict=True)
        for (origin, futures, has_forecast), weights in pairs:
            if not has_forecast[weights != 0].all():
                yield Riskless(weights.size, np.nan)
            elif weights.any():
                own = replace(book, weights=side * weights[None])
                yield _Simulated(origin, futures, own, self.rows.horizon.seed)
            else:
                yield Riskless(weights.size)

    def _starts(self) -> Iterator[tuple[CopulaOrigin, list[Floats], Flags]]:
        residuals, members = self._with_residuals(partial(_with_result, _daily_origins))
        origins = [own for own, _ in members]
        futures, wanted = zip(*(self.rows.horizon.futures(x) for _, x in members), strict=True)
        state, residuals = self._before_x(residuals)
        for step, row in enumerate(residuals):
            now = [own.popleft() for own in origins]  # each grows by its tables as it walks
            has_forecast = [own is not None and x[step] for own, x in zip(now, wanted, strict=True)]
            origin = CopulaOrigin(now, self.copula, state)
            yield origin, [own[step] for own in futures], np.array(has_forecast)
            state = self.copula.moved(state, row)


@dataclass(frozen=True)
class _Simulated(BookDistribution):
    """It takes as many paths as each tail needs."""

    origin: CopulaOrigin
    futures: Sequence[Floats]
    book: Book
    seed: int
    _samples: dict[int, Sample] = field(default_factory=dict)

    def risk(self, alphas: Sequence[float]) -> Risk:
        each = [self._sample(alpha).risk([alpha]) for alpha in alphas]
        return Risk(*map(np.concatenate, zip(*each, strict=True)))

    def table(self) -> tuple[Floats, Floats]:
        return smoothed(*self._sample(0.5).table(_TABLE_SCORES))

    def _sample(self, alpha: float) -> Sample:
        book = self.book
        n_paths = count_paths(book, book.horizon, alpha)
        if n_paths not in self._samples:
            rng = np.random.default_rng(self.seed)
            chunks = self.origin.book_paths(self.futures, book, n_paths, rng)
            gains = np.vstack([book.gains_since(own.returns)[:, -1] for own in chunks])
            parts = gains * book.weights[0, book.held]
            chances = np.full(n_paths, 1 / n_paths)
            self._samples[n_paths] = Sample(parts, chances, book.held, book.weights.size)
        return self._samples[n_paths]


def with_residuals(wanted: Wanted, run: Run) -> tuple[Floats, RowForecasts]:
    """Return the pseudo-residuals of all rows, history included, and the forecasts of X's rows."""
    before = run.one_step(Wanted(pseudo_residual=True), of_history=True)
    forecasts = run.one_step(wanted._replace(pseudo_residual=True))
    return np.append(before.pseudo_residual, forecasts.pseudo_residual), forecasts


def _with_result(function: Callable[[Run], Any], run: Run) -> tuple[Floats, Any]:
    residuals, _ = with_residuals(Wanted(), run)
    return residuals, function(run)


def _with_volatility(kind: str, run: Run) -> tuple[Floats, Floats]:
    if kind != "predicted":
        return _with_result(methodcaller("volatility", kind, None), run)
    residuals, forecasts = with_residuals(Wanted(volatility=True), run)
    return residuals, forecasts.volatility


def _daily_origins(run: Run) -> tuple[deque, Floats]:
    return deque(run.origins()), run.regressors[run.first :]
