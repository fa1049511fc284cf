"""Forecasts and paths of a stochastic volatility model, from its filtered state."""

from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from sksv._core.grid import Grid
from sksv._model.filtering import simulation
from sksv._model.filtering.filtering import deviation
from sksv._model.filtering.forecasting import MAX_DRAWS, Tail
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.origin import Days, Origin
from sksv._model.filtering.return_model import ReturnModel
from sksv._model.filtering.risk import MixtureRisk, rough_quantiles
from sksv._model.filtering.shared_draws import SharedDraws
from sksv._model.filtering.simulation import Draws, ScoredWalk
from sksv._utils.typing import Floats

_BLOCK = 20_000  # draws at a time, which stay in the processor's cache
SCALE_PATHS = 20_000
# Simulated log variances, less their mean, are shared out between these cells.
_CELLS = Grid(401, 20.05)


class FilteredOrigin(Origin):
    """The distribution of the next g on a grid, and the model's memory."""

    def __init__(self, model: ReturnModel, grid: Grid, state: Floats, memory: Floats) -> None:
        self.model = model
        self.grid = grid
        self.state = state
        self.memory = memory
        self._tables: tuple[Floats, ScoredWalk] | None = None
        self.eps_mean = model.process.distribution.mean
        self.eps_variance = model.process.distribution.variance

    @property
    def quantiles(self) -> Floats:
        return self.model.quantiles

    def next_volatility(self, future: Floats) -> float:
        of_u = deviation(self.model.process.distribution, self.grid, self.state[None])
        return self.model.ahead(future[:1], self.memory).volatility(of_u).item()

    def next_quantiles(self, future: Floats, scores: Floats) -> Floats:
        of_u = rough_quantiles(self.model.process, self.grid, self.state[None], scores)[0]
        return self.model.ahead(future[:1], self.memory).returns(of_u).astype(np.float32)

    def known_scales(self, future: Floats) -> Floats:
        return self.model.known_scales_ahead(future, self.memory)

    def exact_days(self, future: Floats, tail: Tail) -> Floats:
        process = self.model.process
        known = self.model.ahead(future, self.memory)
        chain = process.chain(process.mesh(self.grid, 0.0, 0.0))
        risk = MixtureRisk(process, self.grid, tail)
        unseen = np.full(known.offset.size, np.nan)
        parts = [
            risk.forecast(trace.predicted, known.take(rows))
            for rows, _, trace in chain.filter(unseen, self.state.copy(), 0, keep=True)
        ]
        return np.hstack(parts)

    def forecast(
        self, future: Floats, tail: Tail, cumulative: bool, rng: np.random.Generator
    ) -> Floats:
        """For single days, simulate at most the distribution of the log variance."""
        if cumulative:
            return super().forecast(future, tail, cumulative, rng)
        exact = self.exact_days(future, tail)
        horizon = len(future)
        if exact.shape[1] == horizon:
            return exact
        risk = MixtureRisk(self.model.process, _CELLS, tail)
        parts = []
        for days in self.walk(future, min(SCALE_PATHS, MAX_DRAWS // horizon), Draws(rng)):
            logs = 2 * np.log(days.scales)
            levels = logs.mean(axis=1)
            mass = np.array([_shared_out(row) for row in logs - levels[:, None]])
            parts.append(risk.forecast(mass, LocationScale(days.centres, levels)))
        return np.hstack([exact, np.hstack(parts)[:, 1:]])

    def walk(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        model = self.model
        g = simulation.states_at(self.grid, self.state, draws.uniforms(1, n_paths)[0])
        memories = np.atleast_2d(self.memory)
        memories = memories.repeat(n_paths // len(memories), axis=0)
        for _, block in _blocks(future, n_paths):
            returns, scales = simulation.many_paths(
                model.process, model.quantiles, len(block), g, draws
            )
            scales *= model.walk(returns, block, memories, draws)
            yield Days(returns, scales, model.mean)

    @classmethod
    def walk_each(cls, origins: Sequence[Self], futures: Floats, draws: SharedDraws) -> Days:
        """Without regressors, all walk at once, as one origin with a row for each."""
        if futures.size:
            return super().walk_each(origins, futures, draws)
        states = np.array([origin.state for origin in origins])
        memories = np.array([origin.memory for origin in origins])
        together = cls(origins[0].model, origins[0].grid, states, memories)
        n_paths = len(origins) * draws.weights.size
        return Days.joined(together.walk(futures[0], n_paths, draws.again(len(origins))))

    def walk_on_scores(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        means = np.zeros(n_paths)
        memories = np.tile(self.memory, (n_paths, 1))
        for first, block in _blocks(future, n_paths):
            z = draws.scores(len(block), n_paths)
            returns, volatilities = self._scored_walk.days(first, z, means)
            volatilities *= self.model.walk(returns, block, memories, draws)
            yield Days(returns, volatilities, self.model.mean)

    @property
    def _scored_walk(self) -> ScoredWalk:
        """The tables serve every batch of paths, until a stream moves the state."""
        if self._tables is None or not np.array_equal(self._tables[0], self.state):
            self._tables = self.state.copy(), ScoredWalk(self.model.process, self.grid, self.state)
        return self._tables[1]

    def draw_g(self, rng: np.random.Generator) -> float:
        """Draw the next g."""
        return simulation.states_at(self.grid, self.state, rng.random(1))[0]


def _blocks(future: Floats, n_paths: int) -> Iterator[tuple[int, Floats]]:
    """Yield some steps at a time, each with the number of its first."""
    length = max(_BLOCK // n_paths, 1)
    for first in range(0, len(future), length):
        yield first, future[first : first + length]


def _shared_out(values: Floats) -> Floats:
    """Give each value's mass to the two cells around it."""
    position = np.clip((values - _CELLS.points[0]) / _CELLS.spacing, 0, _CELLS.n_states - 1.001)
    cell = position.astype(np.int64)
    upper = np.bincount(cell, position - cell, _CELLS.size)
    return (np.bincount(cell, minlength=_CELLS.size) - upper + np.roll(upper, 1)) / values.size
