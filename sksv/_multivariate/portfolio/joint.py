"""A model of many assets, applied to one book on some rows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sksv._data.table import InputTable
from sksv._model.filtering.run import Request, SeriesRun
from sksv._multivariate.base import portfolio
from sksv._multivariate.base.book import Book
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.run import PanelRun
from sksv._multivariate.portfolio.distribution import Distribution
from sksv._multivariate.portfolio.joint_origin import JointOrigin
from sksv._utils.typing import Floats

_SCORES = ("log_score", "pseudo_residual")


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
        if "mean" in request.names:
            raise ValueError(
                f"{self._fitted.kind} gives no mean of a portfolio. Give the Portfolio a model of "
                "one series."
            )
        n_steps = len(self.timeline)
        tails = request.tails
        scores = np.array([np.zeros(n_steps), np.full(n_steps, np.nan)])
        losses = np.empty((2, n_steps, len(tails)))
        is_scored = any(name in request.names for name in _SCORES)
        sides = {tail.side for tail in tails} | ({1} if is_scored else set())
        if tails:
            portfolio.check(self._book, min(tail.alpha for tail in tails))
        for side in sides:
            columns = [i for i, tail in enumerate(tails) if tail.side == side]
            cash_loss = self._book.cash_losses(side)[0].sum()
            for step, law in enumerate(portfolio.laws(self._run, self._book, side)):
                if columns:
                    var, parts = law.risk([tails[i].alpha for i in columns])
                    losses[:, step, columns] = np.array([var, parts.sum(axis=1)]) + cash_loss
                gain = self.timeline[step, 0] + cash_loss
                if is_scored and side == 1 and not np.isnan(gain):
                    values, z = law.table()
                    if values.size:
                        scores[:, step] = Distribution(values, z).score(gain)
        out = dict(zip(_SCORES, scores, strict=True))
        out["value_at_risk"], out["expected_shortfall"] = losses
        if "volatility" in request.names:
            out["volatility"] = self.volatility("predicted", None)
        return {name: out[name] for name in request.names}

    def volatility(self, kind: str, quantile: float | None) -> Floats:
        if quantile is not None:
            raise ValueError(
                f"{self._fitted.kind} gives no quantiles of a portfolio's volatility. Leave out "
                "quantile, or give the Portfolio a model of one series."
            )
        return portfolio.volatility(self._run, self._book, kind)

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
