"""What a model of one series knows after some rows, and the forecasts that follow from it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from sksv._model.filtering.forecasting import (
    SimulatedDay,
    Tail,
    forecast_from_paths,
    path_count,
    variance_terms,
)
from sksv._model.filtering.shared_draws import SharedDraws
from sksv._model.filtering.simulation import SCORES, Draws, StartedDraws
from sksv._utils.typing import Floats

# Given a return, its hidden state is drawn among these normal scores of the state's own
# distribution.
_STATE_SCORES = np.linspace(-7.0, 7.0, 57)
# Returns are rounded to this many of their quantiles for that.
_RANKS = np.linspace(0.0, 1.0, 201)


class Days(NamedTuple):
    """Some consecutive days of many paths: ``returns = centres + scales * eps``."""

    returns: Floats
    scales: Floats
    centres: Any  # one number, if it is the same on all paths

    @classmethod
    def joined(cls, parts: Iterable["Days"], axis: int = 0) -> "Days":
        """Put days after days, or else paths beside paths."""
        first, *others = parts
        if not others:
            return first
        fields = zip(first, *others, strict=True)
        return cls(*(np.concatenate(own, axis) if np.ndim(own[0]) else own[0] for own in fields))


class Origin(ABC):
    """A forecast origin: the state of a model of one series after its last observation.

    ``future`` has the regressors of each period to come. The methods that raise
    ``NotImplementedError`` serve models of many assets, which a portfolio is never part of.
    """

    eps_mean: float
    eps_variance: float

    @abstractmethod
    def exact_days(self, future: Floats, tail: Tail) -> Floats:
        """Forecast as many single days as have an exact form: at least one."""

    @abstractmethod
    def walk(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        """Simulate, and yield the days in order."""

    def paths(self, future: Floats, n_paths: int, draws: Draws, volatility: bool) -> list[Floats]:
        """Return simulated returns, paths by days, and then their volatilities if asked."""
        out: list[Floats] = [np.empty((n_paths, len(future))) for _ in range(1 + volatility)]
        done = 0
        for days in self.walk(future, n_paths, draws):
            steps = slice(done, done + len(days.returns))
            out[0][:, steps] = days.returns.T
            if volatility:
                out[1][:, steps] = np.sqrt(self.eps_variance) * days.scales.T
            done = steps.stop
        return out

    def forecast(
        self, future: Floats, tail: Tail, cumulative: bool, rng: np.random.Generator
    ) -> Floats:
        """Return ``FORECAST_COLUMNS`` by steps. Only what has no exact form is simulated."""
        if len(future) == 1:
            return self.exact_days(future, tail)
        n_paths = path_count(len(future), tail.alpha)
        days = self._simulated_days(future, n_paths, cumulative, rng)
        return forecast_from_paths(self.exact_days(future, tail), days, tail, cumulative)

    def _simulated_days(
        self, future: Floats, n_paths: int, cumulative: bool, rng: np.random.Generator
    ) -> Iterator[SimulatedDay]:
        """Walk day by day. Variances average the scales, which are far less noisy than returns."""
        summed = np.zeros(n_paths)
        for days in self.walk(future, n_paths, Draws(rng)):
            for i, (returns, scales) in enumerate(zip(days.returns, days.scales, strict=True)):
                centres = days.centres[i] if np.ndim(days.centres) else days.centres
                variance = self.eps_variance * float(np.mean(scales**2))
                cross = 0.0
                if self.eps_mean or np.ndim(centres):  # else returns are uncorrelated
                    expected = centres + self.eps_mean * scales
                    variance, cross = variance_terms(variance, expected, summed)
                summed = summed + returns
                yield SimulatedDay(summed if cumulative else returns, variance, cross)

    @property
    def quantiles(self) -> Floats:
        """The quantiles of eps at ``SCORES``."""
        raise NotImplementedError

    def next_volatility(self, future: Floats) -> float:
        """Return the standard deviation of the next return."""
        raise NotImplementedError

    def next_quantiles(self, future: Floats, scores: Floats) -> Floats:
        """Return the next return's quantiles at many normal scores, quickly and to a few digits."""
        raise NotImplementedError

    def walk_on_scores(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        """Do as ``walk``, with the drawn scores as the returns' pseudo-residuals.

        The scales are the forecast volatilities, given each path's earlier days.
        """
        raise NotImplementedError

    @classmethod
    def walk_each(cls, origins: Sequence[Self], futures: Floats, draws: SharedDraws) -> Days:
        """Walk several origins of one model on the same draws. Their paths stand side by side."""
        each = (
            Days.joined(origin.walk(future, draws.weights.size, draws.again()))
            for origin, future in zip(origins, futures, strict=True)
        )
        return Days.joined(each, axis=1)

    def known_scales(self, future: Floats) -> Floats:
        """Do as ``Run.known_scales`` for the steps to come."""
        return np.ones(len(future))

    def draws_given(self, future: Floats, returns: Floats, rng: np.random.Generator) -> Draws:
        """Return the draws of paths for ``walk`` that start with these returns, one for each."""
        uniforms = special.ndtr(_STATE_SCORES)
        cases = StartedDraws(rng, uniforms, np.zeros(uniforms.size))
        day = next(self.walk(future[:1], uniforms.size, cases))
        scales = day.scales[0]
        centre = np.ravel(day.centres)[0]
        nodes = np.quantile(returns, _RANKS)
        z, slope = self._scores_of((nodes[:, None] - centre) / scales)
        chances = special.softmax(-(z**2 + _STATE_SCORES**2) / 2 - np.log(slope * scales), axis=1)
        rows = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, returns)
        # Each row's chances sum to 1, so a row's part of the running sum starts at its number.
        drawn = np.searchsorted(chances.cumsum(), rows + rng.random(returns.size))
        states = np.clip(drawn - rows * scales.size, 0, scales.size - 1)
        scores, _ = self._scores_of((returns - centre) / scales[states])
        return StartedDraws(rng, uniforms[states], scores.clip(SCORES[0], SCORES[-1]))

    def _scores_of(self, eps: Floats) -> tuple[Floats, Floats]:
        """Return the normal scores of values of eps, and the slope of eps by its score there."""
        table = self.quantiles
        node = np.searchsorted(table, eps).clip(1, table.size - 1)
        slope = np.maximum(table[node] - table[node - 1], 1e-300) / (SCORES[1] - SCORES[0])
        return np.clip(SCORES[node] + (eps - table[node]) / slope, -30.0, 30.0), slope
