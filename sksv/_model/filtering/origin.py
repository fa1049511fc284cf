"""The forecast origin of a model of one series, and the forecasts and paths that start there."""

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
from sksv._model.filtering.simulation import EPS_SCORES, Draws, FixedStartDraws
from sksv._utils.typing import Floats

# Given a return, the latent state is drawn among its prior's quantiles at these normal scores.
_STATE_SCORES = np.linspace(-7.0, 7.0, 57)
# For the state's posterior, each return is rounded to the nearest of these sample quantiles.
_RETURN_LEVELS = np.linspace(0.0, 1.0, 201)


class PathBlock(NamedTuple):
    """Consecutive simulated days: ``returns = locations + scales * eps``, each days by paths."""

    returns: Floats
    scales: Floats
    locations: Any  # one number, if it is the same on all paths

    @classmethod
    def joined(cls, parts: Iterable["PathBlock"], axis: int = 0) -> "PathBlock":
        """Concatenate simulated blocks along the days (axis 0) or along the paths (axis 1)."""
        first, *others = parts
        if not others:
            return first
        fields = zip(first, *others, strict=True)
        return cls(*(np.concatenate(f, axis) if np.ndim(f[0]) else f[0] for f in fields))


class Origin(ABC):
    """A forecast origin: the state of a model of one series after its last observation.

    ``future`` has the regressors of each period to come. The methods that raise
    ``NotImplementedError`` serve models of many assets, which a portfolio is never part of.
    """

    eps_mean: float
    eps_variance: float

    @abstractmethod
    def exact_forecasts(self, future: Floats, tail: Tail) -> Floats:
        """Return the one-day forecasts that need no simulation: at least the first day's.

        The result is ``FORECAST_COLUMNS`` (volatility, value at risk, expected shortfall) by days.
        """

    @abstractmethod
    def simulate(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[PathBlock]:
        """Simulate ``n_paths`` paths of returns, and yield them in blocks of consecutive days.

        ``future`` has the regressors of each day to simulate.
        """

    def paths(self, future: Floats, n_paths: int, draws: Draws, volatility: bool) -> list[Floats]:
        """Return a list: simulated returns, paths by days, and their volatilities if asked.

        ``future`` has the regressors of each day to simulate.
        """
        out: list[Floats] = [np.empty((n_paths, len(future))) for _ in range(1 + volatility)]
        done = 0
        for days in self.simulate(future, n_paths, draws):
            steps = slice(done, done + len(days.returns))
            out[0][:, steps] = days.returns.T
            if volatility:
                out[1][:, steps] = np.sqrt(self.eps_variance) * days.scales.T
            done = steps.stop
        return out

    def forecast(
        self, future: Floats, tail: Tail, cumulative: bool, rng: np.random.Generator
    ) -> Floats:
        """Return the volatility, value at risk and expected shortfall, in shape (3, days).

        ``future`` has each day's regressors. With ``cumulative`` the results are for the return up
        to each day, and otherwise for that day's return alone. Only what has no exact form is
        simulated.
        """
        if len(future) == 1:
            return self.exact_forecasts(future, tail)
        n_paths = path_count(len(future), tail.alpha)
        days = self._simulated_days(future, n_paths, cumulative, rng)
        return forecast_from_paths(self.exact_forecasts(future, tail), days, tail, cumulative)

    def _simulated_days(
        self, future: Floats, n_paths: int, cumulative: bool, rng: np.random.Generator
    ) -> Iterator[SimulatedDay]:
        """Simulate paths, and yield each day's outcomes, variance and covariance term.

        ``future`` has each day's regressors. An outcome is a path's return on the day, or up to the
        day if ``cumulative``. The covariance term is twice the covariance of the day's return with
        the sum of the earlier ones. Variances come from the paths' scales, which are far less noisy
        than squared returns.
        """
        summed = np.zeros(n_paths)
        for days in self.simulate(future, n_paths, Draws(rng)):
            for i, (returns, scales) in enumerate(zip(days.returns, days.scales, strict=True)):
                centres = days.locations[i] if np.ndim(days.locations) else days.locations
                variance = self.eps_variance * float(np.mean(scales**2))
                cross = 0.0
                if self.eps_mean or np.ndim(centres):  # else returns are uncorrelated
                    expected = centres + self.eps_mean * scales
                    variance, cross = variance_terms(variance, expected, summed)
                summed = summed + returns
                yield SimulatedDay(summed if cumulative else returns, variance, cross)

    @property
    def eps_quantiles(self) -> Floats:
        """The quantiles of the innovation eps at the normal scores ``EPS_SCORES``."""
        raise NotImplementedError

    def next_volatility(self, future: Floats) -> float:
        """Return the standard deviation of the next return."""
        raise NotImplementedError

    def next_quantiles(self, future: Floats, scores: Floats) -> Floats:
        """Return the next return's quantiles at many normal scores, quickly and to a few digits."""
        raise NotImplementedError

    def simulate_from_scores(
        self, future: Floats, n_paths: int, draws: Draws
    ) -> Iterator[PathBlock]:
        """Simulate paths in which each return is its forecast's quantile at a drawn normal score.

        Yield blocks of consecutive days. The drawn scores are thus the returns' pseudo-residuals.
        The scales are the forecast volatilities, given each path's earlier days.
        """
        raise NotImplementedError

    @classmethod
    def simulate_origins(
        cls, origins: Sequence[Self], futures: Floats, draws: SharedDraws
    ) -> PathBlock:
        """Simulate paths from several forecast origins of one model, on the same random numbers.

        ``futures`` is origins by days by regressors. The result has the first origin's paths, then
        the second's, and so on.
        """
        by_origin = (
            PathBlock.joined(origin.simulate(future, draws.weights.size, draws.restarted()))
            for origin, future in zip(origins, futures, strict=True)
        )
        return PathBlock.joined(by_origin, axis=1)

    def known_scales(self, future: Floats) -> Floats:
        """Return the factor by which regressors and market closures scale future volatilities.

        ``future`` has the regressors, and the result an entry, for each day to come.
        """
        return np.ones(len(future))

    def draws_given(self, future: Floats, returns: Floats, rng: np.random.Generator) -> Draws:
        """Return random numbers for paths whose first day has these returns, one for each path.

        Each path's latent log-volatility is drawn from its posterior, given that first return.
        """
        uniforms = special.ndtr(_STATE_SCORES)
        cases = FixedStartDraws(rng, uniforms, np.zeros(uniforms.size))
        day = next(self.simulate(future[:1], uniforms.size, cases))
        scales = day.scales[0]
        centre = np.ravel(day.locations)[0]
        nodes = np.quantile(returns, _RETURN_LEVELS)
        z, slope = self._eps_scores((nodes[:, None] - centre) / scales)
        probs = special.softmax(-(z**2 + _STATE_SCORES**2) / 2 - np.log(slope * scales), axis=1)
        rows = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, returns)
        # Each row's probabilities sum to 1, so row i covers i to i + 1 of the running sum.
        drawn = np.searchsorted(probs.cumsum(), rows + rng.random(returns.size))
        states = np.clip(drawn - rows * scales.size, 0, scales.size - 1)
        scores, _ = self._eps_scores((returns - centre) / scales[states])
        return FixedStartDraws(rng, uniforms[states], scores.clip(EPS_SCORES[0], EPS_SCORES[-1]))

    def _eps_scores(self, eps: Floats) -> tuple[Floats, Floats]:
        """Return the normal scores of values of eps, and the derivative of eps by the score."""
        table = self.eps_quantiles
        node = np.searchsorted(table, eps).clip(1, table.size - 1)
        slope = np.maximum(table[node] - table[node - 1], 1e-300) / (EPS_SCORES[1] - EPS_SCORES[0])
        return np.clip(EPS_SCORES[node] + (eps - table[node]) / slope, -30.0, 30.0), slope
