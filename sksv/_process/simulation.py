"""Paths of the continuous model."""

import numpy as np
from scipy.linalg import lapack

from sksv._core.grid import Grid
from sksv._process.process import Process
from sksv._typing import Floats

MAX_SAMPLES = 20_000_000


def draw_states(grid: Grid, state: Floats, size: int, rng: np.random.Generator) -> Floats:
    """Draw g from a law on the grid."""
    return rng.choice(grid.points, size, p=state / state.sum())


def draw_shocks(process: Process, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw eps, and with each the shock to the next day's g."""
    dynamics = process.dynamics
    eps, shocks = process.law.draw(size, rng), dynamics.shock * rng.standard_normal(size)
    if dynamics.rho:
        shocks += dynamics.sigma * dynamics.rho * process.law.normal_score(eps)
    return eps, shocks


def log_volatility(phi: float, first: float, shocks: Floats) -> Floats:
    """Run the autoregression from ``first``. The last shock falls on the day after the path."""
    # A bidiagonal system. scipy.signal would do too, but takes long to import.
    bands = np.broadcast_to([[1.0], [-phi]], (2, shocks.size))
    return lapack.dtbtrs(bands, np.concatenate([[first], shocks[:-1]]), uplo="L")[0]


def path(
    process: Process, size: int, first: float, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the returns and the g of one path."""
    eps, shocks = draw_shocks(process, size, rng)
    g = log_volatility(process.dynamics.phi, first, shocks)
    return process.mean + eps * np.exp(g / 2), g
