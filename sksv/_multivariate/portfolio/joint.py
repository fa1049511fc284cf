"""A model of many assets, applied to one book: the book's distribution, its origin and its run."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sksv._data.table import InputTable
from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.origin import Days, SeriesOrigin
from sksv._model.filtering.run import Request, SeriesRun
from sksv._model.filtering.simulation import SCORES, Draws
from sksv._model.filtering.tabulated import TabulatedDistribution
from sksv._multivariate.base import book_risk
from sksv._multivariate.base.book import Book
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.run import PanelOrigin, PanelRun
from sksv._univariate.ahead import Forecast
from sksv._utils.typing import Floats

_SCORES = ("log_score", "pseudo_residual")


class JointOrigin(SeriesOrigin):
    """``future`` has all members' regressors side by side. The book has one row of weights."""

    eps_mean = 0.0
    eps_variance = 1.0

    def __init__(self, fitted: FittedPanel, origin: PanelOrigin, book: Book) -> None:
        self._fitted = fitted
        self._origin = origin
        self._book = book
        self._walked: tuple[Floats, float, float] | None = None

    @property
    def quantiles(self) -> Floats:
        """Every day of the last walk is taken to have the shape of its first."""
        assert self._walked is not None
        future, centre, scale = self._walked
        distribution = self._origin.book_distribution(self._by_member(future), self._book, 1)
        return (
            TabulatedDistribution(*distribution.table()).quantiles(SCORES)
            + self._cash_gain
            - centre
        ) / scale

    def exact_days(self, future: Floats, tail: Tail) -> Floats:
        return self.forecast(future[:1], tail, False, np.random.default_rng(0))

    def forecast(
        self, future: Floats, tail: Tail, cumulative: bool, rng: np.random.Generator
    ) -> Floats:
        wanted = Forecast(len(future), tail, cumulative, rng)
        rows = book_risk.forecast(self._origin, self._book, self._by_member(future), wanted)
        if cumulative:
            self._fitted.warn_if_sums_are_off(self._book, rows[0])
        return rows

    def walk(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        book = self._book
        book.check_units()
        if book.held.size == 0:
            raise ValueError("This book is all cash, so it has no paths to draw. Use forecast.")
        gains = []
        variances = []
        means = []
        for paths in self._origin.book_paths(self._by_member(future), book, n_paths, draws.rng):
            gains.append(book.gains(paths.returns) @ book.weights[0, book.held])
            variances.append(paths.variances)
            if paths.means is not None:
                means.append(paths.means)
        scales = np.sqrt(np.vstack(variances).T)
        centres = np.vstack(means).T if means else 0.0
        if not means:
            self._fitted.warn_if_sums_are_off(book, np.sqrt(np.arange(1, len(future) + 1)))
        self._walked = future, float(np.ravel(centres)[0]), float(np.sqrt(np.mean(scales[0] ** 2)))
        yield Days(np.vstack(gains).T + self._cash_gain, scales, centres)

    @property
    def _cash_gain(self) -> float:
        return float(self._book.cash_losses(-1).sum())

    def _by_member(self, future: Floats) -> list[Floats]:
        return np.hsplit(future, self._book.weights.shape[1])


class JointRun(SeriesRun):
    """``timeline`` has the book's own returns on the steps of X."""

    first = 0

    def __init__(
        self, fitted: FittedPanel, run: PanelRun, weights: dict[Any, float], timeline: Floats
    ) -> None:
        self.timeline = timeline
        self._fitted = fitted
        self._run = run
        self._weights = weights

    def one_step(self, request: Request) -> dict[str, Floats]:
        n_steps = len(self.timeline)
        tails = request.tails
        scores = np.array([np.zeros(n_steps), np.full(n_steps, np.nan)])
        losses = np.empty((2, n_steps, len(tails)))
        is_scored = any(name in request.names for name in _SCORES)
        sides = {tail.side for tail in tails} | ({1} if is_scored else set())
        if tails:
            book_risk.check(self._book, min(tail.alpha for tail in tails))
        for side in sides:
            columns = [i for i, tail in enumerate(tails) if tail.side == side]
            cash_loss = self._book.cash_losses(side)[0].sum()
            for step, distribution in enumerate(
                book_risk.distributions(self._run, self._book, side)
            ):
                if columns:
                    var, parts = distribution.risk([tails[i].alpha for i in columns])
                    losses[:, step, columns] = np.array([var, parts.sum(axis=1)]) + cash_loss
                gain = self.timeline[step, 0] + cash_loss
                if is_scored and side == 1 and not np.isnan(gain):
                    values, z = distribution.table()
                    if values.size:
                        scores[:, step] = TabulatedDistribution(values, z).score(gain)
        out = dict(zip(_SCORES, scores, strict=True))
        out["value_at_risk"], out["expected_shortfall"] = losses
        if "mean" in request.names:
            out["mean"] = book_risk.mean(self._run, self._book)
        if "volatility" in request.names:
            out["volatility"] = self.volatility("predicted", None)
        return {name: out[name] for name in request.names}

    def volatility(self, kind: str, quantile: float | None) -> Floats:
        if quantile is not None:
            raise ValueError(
                f"{self._fitted.kind} gives no quantiles of a portfolio's volatility. Leave out "
                "quantile, or give the Portfolio a model of one series."
            )
        return book_risk.volatility(self._run, self._book, kind)

    def origins(self) -> Iterator[JointOrigin]:
        """Each holds until the next is asked for."""
        fitted = self._fitted
        rows = self._run.rows
        book = self._book
        book = replace(book, weights=book.weights[:1], cash_weights=book.cash_weights[:1])
        empty = InputTable(rows.timeline[:0])
        past = slice(rows.first)
        before = replace(
            rows, timeline=rows.timeline[past], absent=rows.absent[past], series=empty, given=[]
        )
        online = fitted.run_rows(before).online()
        for step in range(rows.first, len(rows.timeline)):
            yield JointOrigin(fitted, online.origin(), book)
            row = rows.timeline[step, None]
            timelines = [fitted.timeline_of(member, row) for member in range(len(rows.members))]
            online.update(timelines, bool(rows.absent[step].all()))

    def end(self) -> JointOrigin:
        return JointOrigin(self._fitted, self._run.end(), self._read_book(ahead=True))

    @cached_property
    def _book(self) -> Book:
        return self._read_book(ahead=False)

    def _read_book(self, ahead: bool) -> Book:
        book = self._fitted.book(self._run.rows, self._weights, ahead=ahead)
        self._fitted.warn_if_off(book)
        return replace(book, is_restored=True)
