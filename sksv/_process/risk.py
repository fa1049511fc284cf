"""Value at risk and expected shortfall of a one-day predictive mixture."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from sksv._core.grid import Grid
from sksv._core.lookup import Lookup, log_mixture
from sksv._process.filtering import average
from sksv._process.process import Process
from sksv._typing import Floats


class MixtureRisk:
    """The worst ``alpha`` of a position in ``eps * exp(g / 2)``, for any law of g on the grid.

    ``side`` is 1 for a long position and -1 for a short one.
    """

    def __init__(self, process: Process, grid: Grid, alpha: float, side: int) -> None:
        if side < 0:
            process = replace(process, law=process.law.mirrored())
        self._process, self._grid, self._alpha = process, grid, alpha
        # Volatility does not change a sign, so every mixture's quantile has the sign of this one.
        self._quantile = float(process.law.ppf(alpha))
        self._sign = 1.0 if self._quantile > 0 else -1.0
        size, room = max(abs(self._quantile), 1e-9 * process.law.scale), math.exp(grid.bound / 2)
        self._bracket = math.log(size / room), math.log(size * room)
        self._mesh = process.mesh(grid, size / room, size * room)

    def value_at_risk(self, mass: Floats) -> Floats:
        return -self._solve(mass)

    def both(self, mass: Floats) -> tuple[Floats, Floats]:
        """Return the value at risk and the expected shortfall."""
        quantile = self._solve(mass)
        below = -np.exp(log_mixture(self._moments, mass, quantile))
        if self._sign > 0:
            below += self._process.law.mean * average(self._grid, mass, 1.0)
        return -quantile, -below / self._alpha

    @cached_property
    def _tails(self) -> Lookup:
        return self._process.tabulate(self._mesh, self._process.law.log_tail(self._mesh.x))

    @cached_property
    def _moments(self) -> Lookup:
        moments = self._process.law.log_tail_moment(self._mesh.x)
        return self._process.tabulate(self._mesh, moments, power=1.0)

    def _solve(self, mass: Floats) -> Floats:
        """Find each row's quantile by the secant method in logs, kept inside a bracket.

        Each row stops on its own, so that no row depends on the others.
        """
        if abs(self._quantile) < 1e-6 * self._process.law.scale:
            # So close to zero the distribution function is linear.
            return self._quantile / average(self._grid, mass, -1.0)
        target = math.log(self._alpha if self._sign < 0 else 1 - self._alpha)
        low, high = (np.full(len(mass), end) for end in self._bracket)
        x = np.log(abs(self._quantile) * average(self._grid, mass, 1.0))
        moving = np.ones(len(mass), dtype=bool)
        before = None
        for _ in range(100):
            points = np.where(moving, self._sign * np.exp(x), np.nan)
            excess = log_mixture(self._tails, mass, points) - target
            low, high = np.where(excess > 0, x, low), np.where(excess < 0, x, high)
            with np.errstate(all="ignore"):  # a failed secant falls back to bisection
                if before is None:
                    guess = x + np.copysign(0.05, excess)
                else:
                    guess = x - excess * (x - before[0]) / (excess - before[1])
            guess = np.where((guess >= low) & (guess <= high), guess, (low + high) / 2)
            moving &= np.abs(excess) > 1e-13
            before, x = (x, excess), np.where(moving, guess, x)
            moving &= np.abs(x - before[0]) > 1e-10
            if not moving.any():
                break
        return self._sign * np.exp(x)
