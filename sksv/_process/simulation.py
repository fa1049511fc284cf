"""Paths of the continuous model."""

import numpy as np
from scipy.linalg import lapack

from sksv._core.grid import Grid
from sksv._core.paths import SCORE_BOUND, quantiles_at
from sksv._innovations.base import Law
from sksv._process.process import Process
from sksv._typing import Floats

MAX_SAMPLES = 20_000_000
SCORES = np.linspace(-SCORE_BOUND, SCORE_BOUND, 2801)


class Draws:
    """The random numbers of many paths. Several assets override these to move together."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def scores(self, days: int, paths: int) -> Floats:
        """Draw the normal scores of eps."""
        return self.rng.standard_normal((days, paths))

    def shocks(self, days: int, paths: int) -> Floats:
        """Draw the standard normal shocks to g that eps does not explain."""
        return self.rng.standard_normal((days, paths))

    def uniforms(self, days: int, paths: int) -> Floats:
        """Draw what chooses the first g, and the residuals of measures."""
        return self.rng.random((days, paths))


def quantile_table(law: Law) -> Floats:
    """Return the quantiles of eps at ``SCORES``. Inverting a table is cheaper than solving."""
    ramp = np.linspace(-1, 1, 1600)
    x = law.scale * np.sinh(4 * ramp + 12 * ramp**5)
    return np.interp(SCORES, np.maximum.accumulate(law.normal_score(x)), x)


def at_scores(table: Floats, z: Floats) -> Floats:
    """Look up the quantiles at some normal scores."""
    out = np.empty(z.shape)
    quantiles_at(table, np.ascontiguousarray(z).ravel(), out.ravel())
    return out


def states_at(grid: Grid, state: Floats, uniforms: Floats) -> Floats:
    """Draw g from a law on the grid."""
    below = (state / state.sum()).cumsum()
    return grid.points[
        np.minimum(np.searchsorted(below / below[-1], uniforms, "right"), grid.n_states - 1)
    ]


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
    """Return ``eps * exp(g / 2)`` and g along one path."""
    eps, shocks = draw_shocks(process, size, rng)
    g = log_volatility(process.dynamics.phi, first, shocks)
    return eps * np.exp(g / 2), g
