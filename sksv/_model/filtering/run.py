"""A run: a fitted model of one series applied to a timeline, and its forecasts for each row."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from sksv._model.filtering.forecasting import ONE_ROW, Horizon, Tail
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.multi_period import MultiPeriod
from sksv._model.filtering.online import BaseOnlineFilter
from sksv._model.filtering.origin import Origin
from sksv._model.filtering.tabulated import TABLE_SCORES, TabulatedDistribution, tail_of_tables
from sksv._utils.typing import Floats

VOLATILITY_KINDS = ("smoothed", "filtered", "predicted")
NO_RETURNS = np.empty(0)


class Wanted(NamedTuple):
    """A choice of the attributes of ``RowForecasts`` to compute in one pass of the filter."""

    log_score: bool = False
    mean: bool = False
    volatility: bool = False
    pseudo_residual: bool = False
    tails: Sequence[Tail] = ()  # the value at risk is computed for each of these
    expected_shortfall: bool = False  # for the same tails
    scores: Floats = np.empty(0)  # quantiles are computed at these normal scores, to a few digits


class RowForecasts:
    """The forecasts of each day's return from the days before, and the realized return's scores.

    The first axis of each attribute runs over the days. An attribute that was not wanted may be
    unset.
    """

    log_score: Floats
    mean: Floats
    volatility: Floats
    pseudo_residual: Floats
    value_at_risk: Floats  # rows by tails
    expected_shortfall: Floats  # rows by tails
    quantiles: Floats  # rows by normal scores

    @classmethod
    def joined(
        cls, parts: Sequence[Self], join: Callable[[list[Floats]], Floats] = np.concatenate
    ) -> Self:
        """Combine forecasts by applying ``join`` to each attribute. The default appends days."""
        out = cls()
        for name in vars(parts[0]):
            setattr(out, name, join([getattr(part, name) for part in parts]))
        return out

    def rescale(self, location_scale: LocationScale, y: Floats, wanted: Wanted) -> None:
        """Turn forecasts of standardized returns into forecasts of the returns ``y``, in place.

        ``y`` only shows which days are missing: their log score is set to 0.
        """
        sides = np.array([tail.side for tail in wanted.tails])[:, None]
        if wanted.log_score:
            self.log_score = np.where(np.isnan(y), 0.0, location_scale.log_density(self.log_score))
        if wanted.mean:
            self.mean = location_scale.returns(self.mean)
        if wanted.volatility:
            self.volatility = location_scale.volatility(self.volatility)
        if wanted.tails:
            self.value_at_risk = location_scale.loss(self.value_at_risk.T, sides).T
        if wanted.expected_shortfall:
            self.expected_shortfall = location_scale.loss(self.expected_shortfall.T, sides).T
        if wanted.scores.size:
            self.quantiles = location_scale.returns(self.quantiles.T).T


class Run(ABC):
    """A fitted model of one series, applied to a timeline.

    Results are for the rows of ``timeline`` from ``first`` on. The rows before are history.
    A run keeps the filter's state, so ``end`` costs nothing after ``one_step``.

    The run of a portfolio on a model of many assets makes its own multi-period forecasts, and is
    never part of another model. It leaves out the methods that raise ``NotImplementedError``.
    """

    timeline: Floats
    first: int

    @abstractmethod
    def one_step(self, wanted: Wanted, of_history: bool = False) -> RowForecasts:
        """Return one-day-ahead forecasts for the rows from ``first`` on.

        With ``of_history``, return them for the rows before ``first`` instead.
        """

    @abstractmethod
    def volatility(self, kind: str, quantile: float | None) -> Floats:
        """Return each day's "smoothed", "filtered" or "predicted" volatility, or its quantile.

        With ``quantile``, a probability, the quantile is over the distribution of the latent
        log-volatility.
        """

    @abstractmethod
    def end(self) -> Origin:
        """Return the forecast origin after the last row."""

    @property
    def regressors(self) -> Floats:
        """The regressors of all rows, history included."""
        return self.timeline[:, :0]

    def origins(self) -> Iterator[Origin | None]:
        """Yield the forecast origin before each row, or None where the model has no forecast."""
        raise NotImplementedError

    def anchor_after(self, shocks: Floats) -> tuple[Origin, Floats]:
        """Return the forecast origin after an artificial history, and the average regressors.

        The history's returns are the model's mean plus ``shocks`` times its typical scale.
        """
        raise NotImplementedError

    def online(self) -> BaseOnlineFilter:
        """Return an online filter that continues from the last row."""
        raise NotImplementedError

    def forecast_rows(
        self, wanted: Wanted, horizon: Horizon = ONE_ROW, realized: Floats = NO_RETURNS
    ) -> RowForecasts:
        """Forecast the return over the horizon that starts at each row, from the rows before it.

        With a horizon of several periods, ``realized`` has the multi-period returns to be scored.
        """
        if horizon.length == 1:
            return self.one_step(wanted)
        return _multi_period_forecasts(self.multi_period(horizon), wanted, realized)

    def log_likelihood(self) -> float:
        """Return the sum of the one-step-ahead log densities of the rows from ``first`` on."""
        return float(self.one_step(Wanted(log_score=True)).log_score.sum())

    def count_returns(self) -> int:
        """Count the rows from ``first`` on whose return is not missing."""
        return int(np.count_nonzero(~np.isnan(self.timeline[self.first :, 0])))

    def multi_period(self, horizon: Horizon) -> MultiPeriod:
        """Return the forecaster of the multi-period return that starts at each row."""
        return MultiPeriod(self.origins, self.anchor_after, self.regressors[self.first :], horizon)

    def volatility_after(self, horizon: Horizon) -> Floats:
        """Return the volatility forecast, at each day's close, of the next horizon's return."""
        regressors = self.regressors[self.first + 1 :]
        regressors = np.vstack([regressors, np.full((1, regressors.shape[1]), np.nan)])
        if horizon.length == 1:
            last = np.nan if regressors.size else self.end().next_volatility(regressors[-1:])
            return np.append(self.one_step(Wanted(volatility=True)).volatility[1:], last)

        def origins() -> Iterator[Origin | None]:
            yield from islice(self.origins(), 1, None)
            yield self.end()

        return MultiPeriod(origins, self.anchor_after, regressors, horizon).moments()[1]

    def known_scales(self) -> Floats:
        """Return the factor by which regressors and market closures scale each day's volatility.

        The rows of history are included.
        """
        return np.ones(len(self.timeline))

    def approximate(self) -> "Run":
        """Return a quicker run whose forecasts are right to a few digits, or else this run."""
        return self


def _multi_period_forecasts(
    simulator: MultiPeriod, wanted: Wanted, realized: Floats
) -> RowForecasts:
    """Return the wanted forecasts of each day's multi-period return, and score ``realized``.

    ``realized`` has the multi-period return that started on each day.
    """
    out = RowForecasts()
    if wanted.mean or wanted.volatility:
        out.mean, out.volatility = simulator.moments()
    if wanted.tails or wanted.log_score or wanted.pseudo_residual:
        tables = simulator.tables()
        if wanted.tails:
            pairs = [tail_of_tables(tables, tail) for tail in wanted.tails]
            out.value_at_risk, out.expected_shortfall = np.stack(pairs, axis=2)
        scores = np.full((2, len(tables)), np.nan)
        for step in np.flatnonzero(~np.isnan(realized + tables[: realized.size, 0])):
            scores[:, step] = TabulatedDistribution(tables[step], TABLE_SCORES).score(
                realized[step]
            )
        out.log_score, out.pseudo_residual = scores
    return out
