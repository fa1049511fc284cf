"""Simulation of ``u = eps * exp(g / 2)``, and the random numbers that drive it.

For one long path, eps is drawn and g is solved for at once. Many short paths advance day by day,
and take eps as its quantile at normal scores, which several assets can share.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from sksv._core.grid import Dynamics, Grid
from sksv._core.paths import SCORE_BOUND, autoregress, quantiles_at
from sksv._model.distributions.base import Distribution
from sksv._model.filtering.process import Process, mixture_std
from sksv._model.filtering.risk import rough_quantiles
from sksv._utils.typing import Floats

MAX_SAMPLES = 20_000_000
EPS_SCORES = np.linspace(-SCORE_BOUND, SCORE_BOUND, 2801)
_FORECAST_SCORES = np.linspace(-SCORE_BOUND, SCORE_BOUND, 225)
_STRIDE = 4  # the filter's update is tabulated at every fourth of those scores
_SCORE_PROBABILITIES = special.softmax(-(_FORECAST_SCORES[::_STRIDE] ** 2) / 2)
# Log variances of g are rounded to multiples of this, so that a few tables serve all days.
_ROUNDING = 0.08


class Draws:
    """A source of random numbers for simulated paths. Every method returns days by paths.

    Models of many assets override the methods to make the assets' paths dependent.
    """

    weights: Floats | None = None  # of the paths, unless they are equally likely

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng

    def scores(self, days: int, paths: int) -> Floats:
        """Draw the normal scores (standard normal quantiles) of the innovation eps."""
        return self.rng.standard_normal((days, paths))

    def shocks(self, days: int, paths: int) -> Floats:
        """Draw the standard normal shocks to g that eps does not explain."""
        return self.rng.standard_normal((days, paths))

    def uniforms(self, days: int, paths: int) -> Floats:
        """Draw uniforms, which select the first day's g and the volatility measures' residuals."""
        return self.rng.random((days, paths))


class FixedStartDraws(Draws):
    """Random numbers whose first day is given: per path, a uniform for g and a score for eps."""

    def __init__(self, rng: np.random.Generator, uniforms: Floats, scores: Floats) -> None:
        super().__init__(rng)
        self._unused = {"uniforms": uniforms, "scores": scores}

    def scores(self, days: int, paths: int) -> Floats:
        return self._with_first_day(super().scores(days, paths), "scores")

    def uniforms(self, days: int, paths: int) -> Floats:
        return self._with_first_day(super().uniforms(days, paths), "uniforms")

    def _with_first_day(self, drawn: Floats, name: str) -> Floats:
        """Return ``drawn``, with its first row overwritten in place by the fixed first day.

        ``name`` is "uniforms" or "scores". Later calls with the same name change nothing.
        """
        drawn[0] = self._unused.pop(name, drawn[0])
        return drawn


def quantile_table(distribution: Distribution) -> Floats:
    """Return the quantiles of eps at the normal scores ``EPS_SCORES``.

    Inverting a table of the distribution function is cheaper than solving for each quantile.
    """
    ramp = np.linspace(-1, 1, 1600)
    x = distribution.scale * np.sinh(4 * ramp + 12 * ramp**5)
    return np.interp(EPS_SCORES, np.maximum.accumulate(distribution.normal_score(x)), x)


def at_scores(table: Floats, z: Floats) -> Floats:
    """Interpolate a table of quantiles at the normal scores z.

    The table's own scores are evenly spaced from ``-SCORE_BOUND`` to ``SCORE_BOUND``.
    """
    out = np.empty(z.shape)
    quantiles_at(table, np.ascontiguousarray(z).ravel(), out.ravel())
    return out


def draw_states(grid: Grid, state: Floats, uniforms: Floats) -> Floats:
    """Return a draw of g for each uniform, by inverting the grid probabilities in ``state``.

    If ``state`` has several rows, the uniforms are divided equally between them, in order.
    """
    below = np.atleast_2d(state).cumsum(axis=1)
    rows = np.arange(len(below))[:, None]
    # Row i is shifted to run from i to i + 1, so that one search serves all rows.
    below = below / below[:, -1:] + rows
    cells = np.searchsorted(below.ravel(), uniforms.reshape(rows.size, -1) + rows, "right")
    return grid.points[np.minimum(cells - rows * grid.size, grid.n_states - 1)].ravel()


def log_volatility(phi: float, first: float, shocks: Floats) -> Floats:
    """Return the AR(1) path ``g[t + 1] = phi * g[t] + shocks[t]``, with ``g[0] = first``.

    The path is as long as ``shocks``, so the last shock is not used.
    """
    # A bidiagonal system. scipy.signal would do too, but takes long to import.
    bands = np.broadcast_to([[1.0], [-phi]], (2, shocks.size))
    return lapack.dtbtrs(bands, np.concatenate([[first], shocks[:-1]]), uplo="L")[0]


def one_path(
    process: Process, size: int, first: float | None, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Simulate one path of ``size`` days, and return ``u = eps * exp(g / 2)`` and g.

    g starts at ``first``, or with None at a draw from its stationary distribution.
    """
    dynamics = process.dynamics
    if first is None:
        first = rng.normal(0.0, dynamics.stationary_std)
    eps = process.distribution.draw(size, rng)
    normals = rng.standard_normal(size)
    z = process.distribution.normal_score(eps) if dynamics.rho else None
    g = log_volatility(dynamics.phi, first, _shocks(dynamics, normals, z))
    return eps * np.exp(g / 2), g


def many_paths(
    process: Process, quantiles: Floats, days: int, g: Floats, draws: Draws
) -> tuple[Floats, Floats]:
    """Simulate paths, and return ``u = eps * exp(g / 2)`` and ``exp(g / 2)``, days by paths.

    ``quantiles`` has the quantiles of eps at the normal scores ``EPS_SCORES``. ``g`` has each
    path's starting log-volatility, and is advanced in place.
    """
    z = draws.scores(days, g.size)
    scales = _shocks(process.dynamics, draws.shocks(days, g.size), z)
    autoregress(process.dynamics.phi, scales, g)
    np.exp(0.5 * scales, out=scales)
    return at_scores(quantiles, z) * scales, scales


def _shocks(dynamics: Dynamics, normals: Floats, z: Floats | None) -> Floats:
    """Return the shocks to the next day's log-volatility g, from independent standard ``normals``.

    With leverage they also depend on z, the normal scores of eps.
    """
    shocks = dynamics.conditional_std * normals
    if dynamics.rho and z is not None:
        shocks += dynamics.sigma * dynamics.rho * z
    return shocks


class _DayTable(NamedTuple):
    """One day's forecast of the standardized return u, and the filter's update, by normal score."""

    quantiles: Floats
    std: float
    shifts: Floats  # of the next g's mean
    next_variance: int  # the log of the next g's variance, in units of _ROUNDING


class ScoreSimulator:
    """A simulator of paths whose pseudo-residuals are given normal scores.

    Each return is its forecast's quantile at the given score, so that a copula can join several
    assets. That needs the filter along each path. On the first day g has the grid probabilities
    ``state``. After that it is taken as normal, with a mean for each path and one variance for all.
    """

    def __init__(self, process: Process, grid: Grid, state: Floats) -> None:
        self._process = process
        self._grid = grid
        self._first = self._tabulate(state)
        self._later: dict[int, _DayTable] = {}

    def simulate(self, first: int, z: Floats, means: Floats) -> tuple[Floats, Floats]:
        """Return standardized returns at the normal scores z, and their forecast volatilities.

        All three are days by paths. ``first`` is the number of days already simulated. ``means``
        has each path's mean of the log-volatility g, which starts at 0 and is advanced in place.
        """
        u, stds, shifts = np.empty((3, *z.shape))
        day = self._table_on_day(first)
        row = 0
        while row < len(z):
            following = self._next_table(day)
            rows = slice(row, len(z) if following is day else row + 1)
            u[rows] = at_scores(day.quantiles, z[rows])
            shifts[rows] = at_scores(day.shifts, z[rows])
            stds[rows] = day.std
            row = rows.stop
            day = following
        autoregress(self._process.dynamics.phi, shifts, means)
        scales = np.exp(shifts / 2)
        return u * scales, stds * scales

    def _table_on_day(self, number: int) -> _DayTable:
        """Return the tabulated forecast and filter update of a simulated day, counted from 0."""
        day = self._first
        for _ in range(number):
            following = self._next_table(day)
            if following is day:
                break
            day = following
        return day

    def _next_table(self, day: _DayTable) -> _DayTable:
        """Return the tabulated forecast and filter update of the day after ``day``.

        Tables are cached by the variance of the log-volatility g.
        """
        key = day.next_variance
        if key not in self._later:
            points = self._grid.points[: self._grid.n_states]
            state = np.zeros(self._grid.size)
            state[: points.size] = special.softmax(-(points**2) / (2 * math.exp(key * _ROUNDING)))
            self._later[key] = self._tabulate(state)
        return self._later[key]

    def _tabulate(self, state: Floats) -> _DayTable:
        """Tabulate a day's forecast and the filter's update, from the grid probabilities of g."""
        distribution = self._process.distribution
        dynamics = self._process.dynamics
        quantiles = rough_quantiles(self._process, self._grid, state[None], _FORECAST_SCORES)[0]
        likely = state > 1e-10 * state.max()
        g = self._grid.points[likely]
        eps = np.outer(quantiles[::_STRIDE], np.exp(-g / 2))
        density = distribution.density(eps.ravel()).reshape(eps.shape)
        log_density = density if distribution.in_logs else np.log(np.maximum(density, 1e-300))
        log_posterior = special.log_softmax(np.log(state[likely]) - g / 2 + log_density, axis=1)
        posterior = np.exp(log_posterior)
        next_means = np.broadcast_to(dynamics.phi * g, eps.shape)
        if dynamics.rho:
            scores = distribution.normal_score(eps.ravel()).reshape(eps.shape).clip(-10, 10)
            next_means = next_means + dynamics.sigma * dynamics.rho * scores
        gaps = next_means - (posterior * next_means).sum(axis=1, keepdims=True)
        variance = (
            _SCORE_PROBABILITIES @ (posterior * gaps**2).sum(axis=1) + dynamics.conditional_std**2
        )
        key = round(math.log(variance) / _ROUNDING)
        # The mean is set so that the forecast of exp(g), and so of the variance, is exact.
        log_mean = (
            special.logsumexp(next_means + log_posterior, axis=1) + dynamics.conditional_std**2 / 2
        )
        shifts = log_mean - math.exp(key * _ROUNDING) / 2
        std = mixture_std(distribution, self._grid, state[None]).item()
        return _DayTable(quantiles, std, shifts, key)
