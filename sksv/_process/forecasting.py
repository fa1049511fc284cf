"""Volatility and risk at several horizons."""

import math

import numpy as np

from sksv._core.grid import Grid
from sksv._process.filtering import deviation
from sksv._process.process import Process
from sksv._process.risk import Tail
from sksv._process.simulation import draw_shocks, draw_states
from sksv._typing import Floats

MAX_HORIZON = 100_000
_PATHS, _PATHS_IN_TAIL = 100_000, 100
_MAX_PATHS, _MAX_DRAWS = 10_000_000, 250_000_000


def single_days(process: Process, grid: Grid, state: Floats, horizon: int, alpha: float) -> Floats:
    """Return rows of volatility, value at risk and expected shortfall, a column for each day."""
    chain, tail = process.chain(process.mesh(grid, 0.0, 0.0)), Tail(process, grid, alpha)
    out = np.empty((3, horizon))
    for rows, _, trace in chain.filter(np.full(horizon, np.nan), state.copy(), 0, keep=True):
        out[0, rows] = deviation(process.law, grid, trace.predicted)
        out[1:, rows] = tail.both(trace.predicted)
    return out


def sums(
    process: Process,
    grid: Grid,
    state: Floats,
    horizon: int,
    alpha: float,
    rng: np.random.Generator,
) -> Floats:
    """Do as ``single_days`` for the summed return. Only what has no exact form is simulated."""
    paths = max(_PATHS, math.ceil(_PATHS_IN_TAIL / alpha))
    if horizon > 1 and (paths > _MAX_PATHS or paths * horizon > _MAX_DRAWS):
        raise ValueError(
            f"cumulative=True with horizon={horizon:,} and alpha={alpha:g} would simulate "
            f"{paths:,} paths of {horizon:,} steps. The limits are {_MAX_PATHS:,} paths and "
            f"{_MAX_DRAWS:,} draws: shorten the horizon or raise alpha."
        )
    out = single_days(process, grid, state, horizon, alpha)
    if horizon == 1:
        return out
    g, summed = draw_states(grid, state, paths, rng), np.zeros(paths)
    variances, count = out[0] ** 2, round(alpha * paths)
    for day in range(horizon):
        eps, shocks = draw_shocks(process, paths, rng)
        scale = np.exp(g / 2)
        # Returns are uncorrelated unless eps has a mean.
        variances[day] += 2 * process.law.mean * np.mean((summed - summed.mean()) * scale)
        summed += process.mean + eps * scale
        g = process.dynamics.phi * g + shocks
        if day:
            ordered = np.partition(summed, count)
            out[1:, day] = -(ordered[:count].max() + ordered[count]) / 2, -ordered[:count].mean()
    out[0] = np.sqrt(variances.cumsum())
    return out
