"""Paths of ``u = eps * exp(g / 2)``: drawn with a continuous g, or set by normal scores.

One long path draws eps and solves for g at once. Many short paths go day by day, and take eps at
normal scores, which several assets can share.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from sksv._core.grid import Dynamics, Grid
from sksv._core.paths import SCORE_BOUND, autoregress, quantiles_at
from sksv._model.distributions.base import Distribution
from sksv._model.filtering.filtering import deviation
from sksv._model.filtering.process import Process
from sksv._model.filtering.risk import rough_quantiles
from sksv._utils.typing import Floats

MAX_SAMPLES = 20_000_000
SCORES = np.linspace(-SCORE_BOUND, SCORE_BOUND, 2801)
_SCORES = np.linspace(-SCORE_BOUND, SCORE_BOUND, 225)
_EVERY = 4  # the filter is tabulated at one in so many of them
_CHANCES = special.softmax(-(_SCORES[::_EVERY] ** 2) / 2)
# Variances of g are rounded to this distance in logs, so that a few tables serve all days.
_ROUNDING = 0.08


class Draws:
    """The random numbers of many paths. Several assets override these to move together."""

    weights: Floats | None = None  # of the paths, unless they are equally likely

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
        return self._with_first_day(super().scores(days, paths), "scores")

    def uniforms(self, days: int, paths: int) -> Floats:
        return self._with_first_day(super().uniforms(days, paths), "uniforms")

    def _with_first_day(self, drawn: Floats, name: str) -> Floats:
        drawn[0] = self._unused.pop(name, drawn[0])
        return drawn


def quantile_table(distribution: Distribution) -> Floats:
    """Return the quantiles of eps at ``SCORES``. Inverting a table is cheaper than solving."""
    ramp = np.linspace(-1, 1, 1600)
    x = distribution.scale * np.sinh(4 * ramp + 12 * ramp**5)
    return np.interp(SCORES, np.maximum.accumulate(distribution.normal_score(x)), x)


def at_scores(table: Floats, z: Floats) -> Floats:
    """Look up the quantiles at some normal scores."""
    out = np.empty(z.shape)
    quantiles_at(table, np.ascontiguousarray(z).ravel(), out.ravel())
    return out


def states_at(grid: Grid, state: Floats, uniforms: Floats) -> Floats:
    """Draw g from a distribution on the grid, or from several with as many uniforms each."""
    below = np.atleast_2d(state).cumsum(axis=1)
    rows = np.arange(len(below))[:, None]
    # Each row runs from its number to the next, so one search serves all.
    below = below / below[:, -1:] + rows
    cells = np.searchsorted(below.ravel(), uniforms.reshape(rows.size, -1) + rows, "right")
    return grid.points[np.minimum(cells - rows * grid.size, grid.n_states - 1)].ravel()


def log_volatility(phi: float, first: float, shocks: Floats) -> Floats:
    """Run the autoregression from ``first``. The last shock falls on the day after the path."""
    # A bidiagonal system. scipy.signal would do too, but takes long to import.
    bands = np.broadcast_to([[1.0], [-phi]], (2, shocks.size))
    return lapack.dtbtrs(bands, np.concatenate([[first], shocks[:-1]]), uplo="L")[0]


def one_path(
    process: Process, size: int, first: float | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return u and g. The first g is given, or else drawn from the stationary distribution."""
    dynamics = process.dynamics
    if first is None:
        first = rng.normal(0.0, dynamics.spread)
    eps = process.distribution.draw(size, rng)
    normals = rng.standard_normal(size)
    z = process.distribution.normal_score(eps) if dynamics.rho else None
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


class _Day(NamedTuple):
    """One day's forecast of u, and what the filter makes of each outcome."""

    quantiles: Floats
    deviation: float
    shifts: Floats  # of the next g's mean
    next_variance: int  # its log, in units of _ROUNDING


class ScoredWalk:
    """The tables for paths that start from one distribution of g.

    Each return is its own forecast's quantile at a given normal score, which several assets can
    share through a copula. That needs the filter along each path, so after the first day g is
    taken as normal, with a mean for each path and one variance for all.
    """

    def __init__(self, process: Process, grid: Grid, state: Floats) -> None:
        self._process = process
        self._grid = grid
        self._first = self._tabulate(state)
        self._later: dict[int, _Day] = {}

    def days(self, first: int, z: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Return u and its forecast deviation at scores z, days by paths, from day ``first`` on.

        Each path's mean of g moves on in place. It starts at 0.
        """
        u, deviations, shifts = np.empty((3, *z.shape))
        day = self._day(first)
        row = 0
        while row < len(z):
            following = self._after(day)
            rows = slice(row, len(z) if following is day else row + 1)
            u[rows] = at_scores(day.quantiles, z[rows])
            shifts[rows] = at_scores(day.shifts, z[rows])
            deviations[rows] = day.deviation
            row = rows.stop
            day = following
        autoregress(self._process.dynamics.phi, shifts, means)
        scales = np.exp(shifts / 2)
        return u * scales, deviations * scales

    def _day(self, number: int) -> _Day:
        day = self._first
        for _ in range(number):
            following = self._after(day)
            if following is day:
                break
            day = following
        return day

    def _after(self, day: _Day) -> _Day:
        key = day.next_variance
        if key not in self._later:
            points = self._grid.points[: self._grid.n_states]
            state = np.zeros(self._grid.size)
            state[: points.size] = special.softmax(-(points**2) / (2 * math.exp(key * _ROUNDING)))
            self._later[key] = self._tabulate(state)
        return self._later[key]

    def _tabulate(self, state: Floats) -> _Day:
        distribution = self._process.distribution
        dynamics = self._process.dynamics
        quantiles = rough_quantiles(self._process, self._grid, state[None], _SCORES)[0]
        likely = state > 1e-10 * state.max()
        g = self._grid.points[likely]
        eps = np.outer(quantiles[::_EVERY], np.exp(-g / 2))
        density = distribution.density(eps.ravel()).reshape(eps.shape)
        log_density = density if distribution.in_logs else np.log(np.maximum(density, 1e-300))
        log_posterior = special.log_softmax(np.log(state[likely]) - g / 2 + log_density, axis=1)
        posterior = np.exp(log_posterior)
        centres = np.broadcast_to(dynamics.phi * g, eps.shape)
        if dynamics.rho:
            scores = distribution.normal_score(eps.ravel()).reshape(eps.shape).clip(-10, 10)
            centres = centres + dynamics.sigma * dynamics.rho * scores
        gaps = centres - (posterior * centres).sum(axis=1, keepdims=True)
        variance = _CHANCES @ (posterior * gaps**2).sum(axis=1) + dynamics.shock**2
        key = round(math.log(variance) / _ROUNDING)
        # The mean is set so that the forecast of exp(g), and so of the variance, is exact.
        log_mean = special.logsumexp(centres + log_posterior, axis=1) + dynamics.shock**2 / 2
        shifts = log_mean - math.exp(key * _ROUNDING) / 2
        return _Day(quantiles, deviation(distribution, self._grid, state[None]).item(), shifts, key)
