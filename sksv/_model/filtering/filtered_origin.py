"""Forecasts and paths of a stochastic volatility model, from its filtered state."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from sksv._core.grid import Grid
from sksv._model.filtering import simulation
from sksv._model.filtering.forecasting import MAX_DRAWS, Tail
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.origin import Origin, PathBlock
from sksv._model.filtering.process import mixture_std
from sksv._model.filtering.return_model import ReturnModel
from sksv._model.filtering.risk import MixtureRisk, rough_quantiles
from sksv._model.filtering.shared_draws import SharedDraws
from sksv._model.filtering.simulation import Draws, ScoreSimulator
from sksv._utils.typing import Floats

_BLOCK = 20_000  # draws at a time, which stay in the processor's cache
SCALE_PATHS = 20_000  # enough where only the returns' scales are needed
# Simulated log variances, less their mean, are binned on this grid.
_CELLS = Grid(401, 20.05)


class FilteredOrigin(Origin):
    """The forecast origin of a stochastic volatility model.

    ``state`` has the probabilities of the next day's g on the grid, and ``memory`` the state of the
    offset's recursions.
    """

    def __init__(self, model: ReturnModel, grid: Grid, state: Floats, memory: Floats) -> None:
        self.model = model
        self.grid = grid
        self.state = state
        self.memory = memory
        self._tables: tuple[Floats, ScoreSimulator] | None = None
        self.eps_mean = model.process.distribution.mean
        self.eps_variance = model.process.distribution.variance

    @property
    def eps_quantiles(self) -> Floats:
        return self.model.quantiles

    def next_volatility(self, future: Floats) -> float:
        u_std = mixture_std(self.model.process.distribution, self.grid, self.state[None])
        return self.model.future_location_scale(future[:1], self.memory).volatility(u_std).item()

    def next_quantiles(self, future: Floats, scores: Floats) -> Floats:
        u_quantiles = rough_quantiles(self.model.process, self.grid, self.state[None], scores)[0]
        location_scale = self.model.future_location_scale(future[:1], self.memory)
        return location_scale.returns(u_quantiles).astype(np.float32)

    def known_scales(self, future: Floats) -> Floats:
        offset = self.model.offset
        if offset is None:
            return super().known_scales(future)
        # The market is taken to be open on all future days, so only the first can follow a closure.
        closed = np.zeros(len(future))
        closed[0] = offset.terms.closed_term(self.memory)
        return offset.known_scales(self.model.clip_regressors(future), closed)

    def exact_forecasts(self, future: Floats, tail: Tail) -> Floats:
        process = self.model.process
        known = self.model.future_location_scale(future, self.memory)
        chain = process.chain(process.mesh(self.grid, 0.0, 0.0))
        risk = MixtureRisk(process, self.grid, tail)
        missing = np.full(known.offset.size, np.nan)
        parts = [
            risk.forecast(trace.predicted, known.take(rows))
            for rows, _, trace in chain.filter(missing, self.state.copy(), 0, keep=True)
        ]
        return np.hstack(parts)

    def forecast(
        self, future: Floats, tail: Tail, cumulative: bool, rng: np.random.Generator
    ) -> Floats:
        """Return the volatility, value at risk and expected shortfall, in shape (3, days).

        ``future`` has each day's regressors. With ``cumulative`` the results are for the return up
        to each day. Otherwise no returns are sampled: at most the log variance is simulated.
        """
        if cumulative:
            return super().forecast(future, tail, cumulative, rng)
        exact = self.exact_forecasts(future, tail)
        horizon = len(future)
        if exact.shape[1] == horizon:
            return exact
        risk = MixtureRisk(self.model.process, _CELLS, tail)
        parts = []
        for days in self.simulate(future, min(SCALE_PATHS, MAX_DRAWS // horizon), Draws(rng)):
            logs = 2 * np.log(days.scales)
            levels = logs.mean(axis=1)
            probs = np.array([_linear_binning(row) for row in logs - levels[:, None]])
            parts.append(risk.forecast(probs, LocationScale(days.locations, levels)))
        return np.hstack([exact, np.hstack(parts)[:, 1:]])

    def simulate(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[PathBlock]:
        model = self.model
        g = simulation.draw_states(self.grid, self.state, draws.uniforms(1, n_paths)[0])
        memories = np.atleast_2d(self.memory)
        memories = memories.repeat(n_paths // len(memories), axis=0)
        for _, block in _blocks(future, n_paths):
            returns, scales = simulation.many_paths(
                model.process, model.quantiles, len(block), g, draws
            )
            scales *= model.to_returns(returns, block, memories, draws)
            yield PathBlock(returns, scales, model.mean)

    @classmethod
    def simulate_origins(
        cls, origins: Sequence[Self], futures: Floats, draws: SharedDraws
    ) -> PathBlock:
        """Simulate paths from several forecast origins on the same random numbers.

        ``futures`` is origins by days by regressors. The result has each origin's paths in turn.
        Without regressors, the origins are stacked and simulated in one pass.
        """
        if futures.size:
            return super().simulate_origins(origins, futures, draws)
        states = np.array([origin.state for origin in origins])
        memories = np.array([origin.memory for origin in origins])
        together = cls(origins[0].model, origins[0].grid, states, memories)
        n_paths = len(origins) * draws.weights.size
        return PathBlock.joined(
            together.simulate(futures[0], n_paths, draws.restarted(len(origins)))
        )

    def simulate_from_scores(
        self, future: Floats, n_paths: int, draws: Draws
    ) -> Iterator[PathBlock]:
        means = np.zeros(n_paths)
        memories = np.tile(self.memory, (n_paths, 1))
        for first, block in _blocks(future, n_paths):
            z = draws.scores(len(block), n_paths)
            returns, volatilities = self._score_simulator.simulate(first, z, means)
            volatilities *= self.model.to_returns(returns, block, memories, draws)
            yield PathBlock(returns, volatilities, self.model.mean)

    @property
    def _score_simulator(self) -> ScoreSimulator:
        """The simulator for ``simulate_from_scores``, cached until a stream changes the state."""
        if self._tables is None or not np.array_equal(self._tables[0], self.state):
            simulator = ScoreSimulator(self.model.process, self.grid, self.state)
            self._tables = self.state.copy(), simulator
        return self._tables[1]

    def sample(self, future: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Simulate one path, with a day for each row of the regressors ``future``.

        Return its returns as a column, and its log variances.
        """
        g = simulation.draw_states(self.grid, self.state, rng.random(1))[0]
        return self.model.sample(future, g, self.memory, rng)


def _blocks(future: Floats, n_paths: int) -> Iterator[tuple[int, Floats]]:
    """Split the future regressors into blocks of days. Yield each block's first index and rows.

    The more paths (``n_paths``) are simulated, the shorter the blocks.
    """
    length = max(_BLOCK // n_paths, 1)
    for first in range(0, len(future), length):
        yield first, future[first : first + length]


def _linear_binning(values: Floats) -> Floats:
    """Return a sample's histogram, as probabilities on the grid ``_CELLS``.

    Each value is split linearly between the two nearest cells.
    """
    position = np.clip((values - _CELLS.points[0]) / _CELLS.spacing, 0, _CELLS.n_states - 1.001)
    cell = position.astype(np.int64)
    upper = np.bincount(cell, position - cell, _CELLS.size)
    return (np.bincount(cell, minlength=_CELLS.size) - upper + np.roll(upper, 1)) / values.size
