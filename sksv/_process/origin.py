"""Forecasts and paths of a stochastic volatility model, from its filtered state."""

from collections.abc import Iterator

import numpy as np

from sksv._core.grid import Grid
from sksv._core.paths import autoregress
from sksv._process.filtering import deviation
from sksv._process.forecasting import MAX_DRAWS, Days, Origin, Tail
from sksv._process.model import ReturnModel, check_offsets
from sksv._process.risk import MixtureRisk
from sksv._process.simulation import Draws, at_scores, states_at
from sksv._typing import Floats

_BLOCK = 20_000  # draws at a time, which stay in the processor's cache
_SCALE_PATHS = 20_000
# Simulated log variances, less their mean, are shared out between these cells.
_CELLS = Grid(401, 20.05)


class FilteredOrigin(Origin):
    """The law of the next g on a grid, and the offset's memory."""

    def __init__(self, model: ReturnModel, grid: Grid, state: Floats, memory: Floats) -> None:
        self.model, self.grid, self.state, self.memory = model, grid, state, memory
        self.eps_mean, self.eps_variance = model.process.law.mean, model.process.law.variance

    @property
    def quantiles(self) -> Floats:
        return self.model.quantiles

    def exact_days(self, future: Floats, tails: Tail) -> Floats:
        process, offset = self.model.process, self.model.offset
        offsets: Floats = np.zeros(len(future))
        if offset is not None:
            offsets = check_offsets(offset.known(future) + offset.learned(self.memory))
            offsets = offsets if offset.is_known else offsets[:1]
        chain, tail = (
            process.chain(process.mesh(self.grid, 0.0, 0.0)),
            MixtureRisk(process, self.grid, *tails),
        )
        out, unseen = np.empty((3, offsets.size)), np.full(offsets.size, np.nan)
        for rows, _, trace in chain.filter(unseen, self.state.copy(), 0, keep=True):
            out[0, rows] = deviation(process.law, self.grid, trace.predicted)
            out[1:, rows] = tail.both(trace.predicted)
        return self._in_returns(out, offsets, tails)

    def single_days(self, future: Floats, tails: Tail, rng: np.random.Generator) -> Floats:
        """Where the offset depends on the path, simulate only the law of the log variance."""
        exact, horizon, process = self.exact_days(future, tails), len(future), self.model.process
        if exact.shape[1] == horizon:
            return exact
        tail, parts = MixtureRisk(process, _CELLS, *tails), []
        for days in self.walk(future, min(_SCALE_PATHS, MAX_DRAWS // horizon), Draws(rng)):
            logs = 2 * np.log(days.scales)
            centres = logs.mean(axis=1)
            mass = np.array([_shared_out(row) for row in logs - centres[:, None]])
            risk = np.array([deviation(process.law, _CELLS, mass), *tail.both(mass)])
            parts.append(self._in_returns(risk, centres, tails))
        return np.hstack([exact, np.hstack(parts)[:, 1:]])

    def walk(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        model, dynamics = self.model, self.model.process.dynamics
        if model.offset is not None:
            check_offsets(model.offset.known(future))
        g = states_at(self.grid, self.state, draws.uniforms(1, n_paths)[0])
        memory, block = np.tile(self.memory, (n_paths, 1)), max(_BLOCK // n_paths, 1)
        for first in range(0, len(future), block):
            regressors = future[first : first + block]
            z = draws.scores(len(regressors), n_paths)
            scales = dynamics.shock * draws.shocks(*z.shape)
            if dynamics.rho:
                scales += dynamics.sigma * dynamics.rho * z
            autoregress(dynamics.phi, scales, g)
            np.exp(0.5 * scales, out=scales)
            returns = at_scores(model.quantiles, z) * scales
            if model.offset is None:
                returns += model.mean
            else:
                scales *= model.offset.walk(returns, regressors, model.mean, memory, draws.uniforms)
            yield Days(returns, scales, model.mean)

    def _in_returns(self, risk: Floats, offsets: Floats, tails: Tail) -> Floats:
        risk *= np.exp(offsets / 2)
        risk[1:] -= tails.side * self.model.mean
        return risk


def _shared_out(values: Floats) -> Floats:
    """Give each value's mass to the two cells around it."""
    position = np.clip((values - _CELLS.points[0]) / _CELLS.spacing, 0, _CELLS.n_states - 1.001)
    cell = position.astype(np.int64)
    upper = np.bincount(cell, position - cell, _CELLS.size)
    return (np.bincount(cell, minlength=_CELLS.size) - upper + np.roll(upper, 1)) / values.size
