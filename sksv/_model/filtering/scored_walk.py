"""Paths on which each return is its own forecast's quantile at a given normal score.

Several assets can then share their scores through a copula, and be joined on every day as they are
on the first. That needs the filter along each path, so the law of g is simplified after the first
day: it is normal, with a mean for each path and one variance for all.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sksv._core.grid import Grid
from sksv._core.paths import SCORE_BOUND, autoregress
from sksv._model.filtering.filtering import deviation
from sksv._model.filtering.process import Process
from sksv._model.filtering.risk import rough_quantiles
from sksv._model.filtering.simulation import at_scores
from sksv._utils.typing import Floats

_SCORES = np.linspace(-SCORE_BOUND, SCORE_BOUND, 225)
_EVERY = 4  # the filter is tabulated at one in so many of them
_CHANCES = special.softmax(-(_SCORES[::_EVERY] ** 2) / 2)
# Variances of g are rounded to this distance in logs, so that a few tables serve all days.
_ROUNDING = 0.08


class _Day(NamedTuple):
    """One day's forecast of u, and what the filter makes of each outcome."""

    quantiles: Floats
    deviation: float
    shifts: Floats  # of the next g's mean
    next_variance: int  # its log, in units of _ROUNDING


class ScoredWalk:
    """The tables for paths that start from one law of g."""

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
        law = self._process.law
        dynamics = self._process.dynamics
        quantiles = rough_quantiles(self._process, self._grid, state[None], _SCORES)[0]
        likely = state > 1e-10 * state.max()
        g = self._grid.points[likely]
        eps = np.outer(quantiles[::_EVERY], np.exp(-g / 2))
        density = law.density(eps.ravel()).reshape(eps.shape)
        log_density = density if law.in_logs else np.log(np.maximum(density, 1e-300))
        log_posterior = special.log_softmax(np.log(state[likely]) - g / 2 + log_density, axis=1)
        posterior = np.exp(log_posterior)
        centres = np.broadcast_to(dynamics.phi * g, eps.shape)
        if dynamics.rho:
            scores = law.normal_score(eps.ravel()).reshape(eps.shape).clip(-10, 10)
            centres = centres + dynamics.sigma * dynamics.rho * scores
        gaps = centres - (posterior * centres).sum(axis=1, keepdims=True)
        variance = _CHANCES @ (posterior * gaps**2).sum(axis=1) + dynamics.shock**2
        key = round(math.log(variance) / _ROUNDING)
        # The mean is set so that the forecast of exp(g), and so of the variance, is exact.
        log_mean = special.logsumexp(centres + log_posterior, axis=1) + dynamics.shock**2 / 2
        shifts = log_mean - math.exp(key * _ROUNDING) / 2
        return _Day(quantiles, deviation(law, self._grid, state[None]).item(), shifts, key)
