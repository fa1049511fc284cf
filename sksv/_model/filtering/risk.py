"""Quantiles and tails of a one-day forecast: a mixture of ``eps * exp(g / 2)`` over the grid.

``mass`` has a row for each day, with the distribution of its g.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from sksv._core.grid import CAREFUL, Grid
from sksv._core.lookup import Lookup, log_mixture
from sksv._model.distributions.base import normal_score
from sksv._model.filtering.filtering import average, deviation
from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.process import Process
from sksv._utils.typing import Floats

# Rough quantiles come from the distribution function at these multiples of a day's size.
_PLACES = 7 * np.sinh(np.linspace(-1.5, 1.5, 96)) / np.sinh(1.5)
_MULTIPLES = np.sinh(_PLACES)


class MixtureRisk:
    """The value at risk and the expected shortfall of one tail."""

    def __init__(self, process: Process, grid: Grid, tail: Tail) -> None:
        if tail.side < 0:
            process = replace(process, distribution=process.distribution.mirrored())
        self._process = process
        self._grid = grid
        self._tail = tail
        # Volatility does not change a sign, so every mixture's quantile has the sign of this one.
        self._quantile = float(process.distribution.ppf(tail.alpha))
        self._sign = 1.0 if self._quantile > 0 else -1.0
        size = max(abs(self._quantile), 1e-9 * process.distribution.scale)
        widest = math.exp(grid.bound / 2)
        self._bracket = math.log(size / widest), math.log(size * widest)
        self._mesh = process.mesh(grid, size / widest, size * widest)

    def quantile(self, mass: Floats) -> Floats:
        """Find each row's quantile by the secant method in logs, kept inside a bracket.

        Each row stops on its own, so that no row depends on the others.
        """
        if abs(self._quantile) < 1e-6 * self._process.distribution.scale:
            # So close to zero the distribution function is linear.
            return self._quantile / average(self._grid, mass, -1.0)
        alpha = self._tail.alpha
        target = math.log(alpha if self._sign < 0 else 1 - alpha)
        low, high = (np.full(len(mass), end) for end in self._bracket)
        x = np.log(abs(self._quantile) * average(self._grid, mass, 1.0))
        moving = np.ones(len(mass), dtype=bool)
        last_x = x
        last_excess = None
        for _ in range(100):
            points = np.where(moving, self._sign * np.exp(x), np.nan)
            excess = log_mixture(self._probabilities, mass, points) - target
            low = np.where(excess > 0, x, low)
            high = np.where(excess < 0, x, high)
            with np.errstate(all="ignore"):  # a failed secant falls back to bisection
                if last_excess is None:
                    guess = x + np.copysign(0.05, excess)
                else:
                    guess = x - excess * (x - last_x) / (excess - last_excess)
            guess = np.where((guess >= low) & (guess <= high), guess, (low + high) / 2)
            moving &= np.abs(excess) > 1e-13
            last_x = x
            last_excess = excess
            x = np.where(moving, guess, x)
            moving &= np.abs(x - last_x) > 1e-10
            if not moving.any():
                break
        return self._sign * np.exp(x)

    def var_and_es(self, mass: Floats) -> Floats:
        """Return a row of values at risk and a row of expected shortfalls, in the units of u."""
        quantile = self.quantile(mass)
        below = -np.exp(log_mixture(self._moments, mass, quantile))
        if self._sign > 0:
            below += self._process.distribution.mean * average(self._grid, mass, 1.0)
        return np.array([-quantile, -below / self._tail.alpha])

    def forecast(self, mass: Floats, location_scale: LocationScale) -> Floats:
        """Return three rows in the units of X: volatility, value at risk and expected shortfall."""
        volatility = location_scale.volatility(
            deviation(self._process.distribution, self._grid, mass)
        )
        return np.vstack([volatility, location_scale.loss(self.var_and_es(mass), self._tail.side)])

    @cached_property
    def _probabilities(self) -> Lookup:
        return self._process.tail_table(self._mesh)

    @cached_property
    def _moments(self) -> Lookup:
        moments = self._process.distribution.log_tail_moment(self._mesh.x)
        return self._process.tabulate(self._mesh, moments, power=1.0)


def rough_quantiles(process: Process, grid: Grid, mass: Floats, scores: Floats) -> Floats:
    """Return rows by normal scores, to a few digits.

    The distribution function needs no solver, so it is tabulated and turned around.
    """
    largest = process.distribution.scale * math.exp(grid.bound / 2)
    tails = process.tail_table(process.mesh(grid, 0.0, largest * _MULTIPLES[-1], CAREFUL))
    mass = np.where(mass > 1e-14, mass, 0.0)
    sizes = process.distribution.scale * average(grid, mass, 1.0)
    z = [normal_score(x * sizes, log_mixture(tails, mass, x * sizes)) for x in _MULTIPLES]
    places = [np.interp(scores, row, _PLACES) for row in np.maximum.accumulate(z).T]
    return np.sinh(places) * sizes[:, None]
