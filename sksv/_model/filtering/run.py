"""A model of one series applied to a timeline: its forecasts, and where they leave it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from sksv._model.filtering.forecasting import ONE_ROW, Horizon, Tail
from sksv._model.filtering.online import Online
from sksv._model.filtering.origin import Origin, SeriesOrigin
from sksv._model.filtering.sums import Anchor, Sums
from sksv._model.filtering.tabulated import SCORES, TabulatedDistribution, tail_of_tables
from sksv._utils.typing import Floats

RESULTS = ("log_score", "volatility", "value_at_risk", "expected_shortfall", "pseudo_residual")
VOLATILITY_KINDS = ("smoothed", "filtered", "predicted")


class Request(NamedTuple):
    """What to work out for each row, from the rows before it."""

    # Some of RESULTS, "mean" and "quantiles".
    names: Collection[str]
    # The value at risk and the expected shortfall have a column for each of these.
    tails: Sequence[Tail] = ()
    # The quantiles have a column for each of these normal scores, and are right to a few digits.
    scores: Floats = np.empty(0)
    horizon: Horizon = ONE_ROW
    # What a longer horizon's log score and pseudo-residual are of, for each step.
    sums: Floats = np.empty(0)


class SeriesRun(ABC):
    """Results are for the rows of ``timeline`` from ``first`` on. Those before are history."""

    timeline: Floats
    first: int

    @abstractmethod
    def results(self, request: Request) -> dict[str, Floats]:
        """Return the results by name."""

    @abstractmethod
    def volatility(self, kind: str, quantile: float | None) -> Floats:
        """Return each row's standard deviation, or a quantile of it."""

    @abstractmethod
    def end(self) -> SeriesOrigin:
        """Return what is known after the last row."""

    def result(self, name: str, tails: Sequence[Tail] = (), horizon: Horizon = ONE_ROW) -> Floats:
        """Return one of ``RESULTS``."""
        return self.results(Request([name], tails, horizon=horizon))[name]

    def count_returns(self) -> int:
        """Count the rows that have a return."""
        return int(np.count_nonzero(~np.isnan(self.timeline[self.first :, 0])))


class Run(SeriesRun):
    """That of a model which can also be a part of a model of many assets.

    It keeps what it has learned on the way: after ``history`` and ``one_step``, ``end`` is free.
    """

    @property
    @abstractmethod
    def regressors(self) -> Floats:
        """Those of all rows, history included."""

    @abstractmethod
    def one_step(self, request: Request) -> dict[str, Floats]:
        """Do as ``results`` for single rows, all from one pass."""

    @abstractmethod
    def origins(self) -> Iterator[Origin | None]:
        """Yield what is known before each row, or None where the model has no forecast."""

    @abstractmethod
    def anchor_after(self, shocks: Floats) -> Anchor:
        """Return the model's origin after some rows, given as shocks in units of their scale."""

    @abstractmethod
    def history(self, request: Request) -> dict[str, Floats]:
        """Do as ``one_step`` for the rows before ``first``."""

    @abstractmethod
    def end(self) -> Origin:
        """Return what is known after the last row."""

    @abstractmethod
    def online(self) -> Online:
        """Return a filter that goes on from the last row."""

    def results(self, request: Request) -> dict[str, Floats]:
        if request.horizon.length == 1:
            return self.one_step(request)
        return _of_sums(self.sums(request.horizon), request)

    def sums(self, horizon: Horizon) -> Sums:
        """Prepare the forecasts of each row's sum."""
        return Sums(self.origins, self.anchor_after, self.regressors[self.first :], horizon)

    def volatility_after(self, horizon: Horizon) -> Floats:
        """Return that of the sum of the rows after each row, as it is known at that row's close."""
        regressors = self.regressors[self.first + 1 :]
        regressors = np.vstack([regressors, np.full((1, regressors.shape[1]), np.nan)])
        if horizon.length == 1:
            last = np.nan if regressors.size else self.end().next_volatility(regressors[-1:])
            return np.append(self.result("volatility")[1:], last)

        def origins() -> Iterator[Origin | None]:
            yield from islice(self.origins(), 1, None)
            yield self.end()

        return Sums(origins, self.anchor_after, regressors, horizon).moments()[1]

    def known_scales(self) -> Floats:
        """Return what regressors and closed rows do to each row's volatility, history included."""
        return np.ones(len(self.timeline))

    def rough(self, request: Request) -> dict[str, Floats]:
        """Do as ``one_step`` to a few digits, where that is quicker."""
        return self.one_step(request)


def _of_sums(sums: Sums, request: Request) -> dict[str, Floats]:
    out = {}
    if {"mean", "volatility"} & set(request.names):
        out["mean"], out["volatility"] = sums.moments()
    if not set(request.names) <= set(out):
        tables = sums.tables()
        if request.tails:
            pairs = [tail_of_tables(tables, tail) for tail in request.tails]
            out["value_at_risk"], out["expected_shortfall"] = np.stack(pairs, axis=2)
        scores = np.full((2, len(tables)), np.nan)
        for step in np.flatnonzero(~np.isnan(request.sums + tables[: request.sums.size, 0])):
            scores[:, step] = TabulatedDistribution(tables[step], SCORES).score(request.sums[step])
        out["log_score"], out["pseudo_residual"] = scores
    return {name: out[name] for name in request.names}
