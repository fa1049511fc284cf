"""Paths of ``u = eps * exp(g / 2)``, with a continuous g.

One long path draws eps from its law and solves for g at once. Many short paths go day by day, and
take eps at normal scores, which several assets can share.
"""

import numpy as np
from scipy.linalg import lapack

from sksv._core.grid import Dynamics, Grid
from sksv._core.paths import SCORE_BOUND, autoregress, quantiles_at
from sksv._model.distributions.base import Law
from sksv._model.filtering.process import Process
from sksv._utils.typing import Floats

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


class StartedDraws(Draws):
    """Draws whose first g and first eps are set, by a uniform and a normal score for each path."""

    def __init__(self, rng: np.random.Generator, uniforms: Floats, scores: Floats) -> None:
        super().__init__(rng)
        self._unused = {"uniforms": uniforms, "scores": scores}

    def scores(self, days: int, paths: int) -> Floats:
        return self._started(super().scores(days, paths), "scores")

    def uniforms(self, days: int, paths: int) -> Floats:
        return self._started(super().uniforms(days, paths), "uniforms")

    def _started(self, drawn: Floats, name: str) -> Floats:
        drawn[0] = self._unused.pop(name, drawn[0])
        return drawn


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
    cells = np.searchsorted(below / below[-1], uniforms, "right")
    return grid.points[np.minimum(cells, grid.n_states - 1)]


def log_volatility(phi: float, first: float, shocks: Floats) -> Floats:
    """Run the autoregression from ``first``. The last shock falls on the day after the path."""
    # A bidiagonal system. scipy.signal would do too, but takes long to import.
    bands = np.broadcast_to([[1.0], [-phi]], (2, shocks.size))
    return lapack.dtbtrs(bands, np.concatenate([[first], shocks[:-1]]), uplo="L")[0]


def one_path(
    process: Process, size: int, first: float | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return u and g. The first g is given, or else drawn from the stationary law."""
    dynamics = process.dynamics
    if first is None:
        first = rng.normal(0.0, dynamics.spread)
    eps = process.law.draw(size, rng)
    normals = rng.standard_normal(size)
    z = process.law.normal_score(eps) if dynamics.rho else None
    g = log_volatility(dynamics.phi, first, _shocks(dynamics, normals, z))
    return eps * np.exp(g / 2), g


def many_paths(
    process: Process, quantiles: Floats, days: int, g: Floats, draws: Draws
) -> tuple[Floats, Floats]:
    """Return u and ``exp(g / 2)``, days by paths. Each path's ``g`` moves on in place."""
    z = draws.scores(days, g.size)
    scales = _shocks(process.dynamics, draws.shocks(days, g.size), z)
    autoregress(process.dynamics.phi, scales, g)
    np.exp(0.5 * scales, out=scales)
    return at_scores(quantiles, z) * scales, scales


def _shocks(dynamics: Dynamics, normals: Floats, z: Floats | None) -> Floats:
    """Return the shocks to the next g. With leverage they need z, the normal scores of eps."""
    shocks = dynamics.shock * normals
    if dynamics.rho and z is not None:
        shocks += dynamics.sigma * dynamics.rho * z
    return shocks
