"""Quantiles and tails of a one-day forecast: a mixture of ``eps * exp(g / 2)`` over the grid.

``probs`` has a row for each day, with the probabilities of the grid's values of g.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from sksv._core.grid import CAREFUL, Grid
from sksv._core.lookup import Lookup, log_mixture
from sksv._model.distributions.base import normal_score
from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.process import Process, mixture_std, scale_moment
from sksv._utils.typing import Floats

# Rough quantiles come from the distribution function at these multiples of a day's scale.
_ASINH_MULTIPLES = 7 * np.sinh(np.linspace(-1.5, 1.5, 96)) / np.sinh(1.5)
_MULTIPLES = np.sinh(_ASINH_MULTIPLES)


class MixtureRisk:
    """A calculator of one tail's value at risk and expected shortfall, given g's distribution."""

    def __init__(self, process: Process, grid: Grid, tail: Tail) -> None:
        if tail.side < 0:
            process = replace(process, distribution=process.distribution.mirrored())
        self._process = process
        self._grid = grid
        self._tail = tail
        # Volatility does not change a sign, so every mixture's quantile has the sign of eps's.
        self._eps_quantile = float(process.distribution.ppf(tail.alpha))
        self._sign = 1.0 if self._eps_quantile > 0 else -1.0
        magnitude = max(abs(self._eps_quantile), 1e-9 * process.distribution.scale)
        widest = math.exp(grid.bound / 2)
        self._bracket = math.log(magnitude / widest), math.log(magnitude * widest)
        self._mesh = process.mesh(grid, magnitude / widest, magnitude * widest)

    def quantile(self, probs: Floats) -> Floats:
        """Return each day's alpha quantile of ``side * u``, which is minus the value at risk.

        u is the standardized return, and ``probs`` has the probabilities of the grid's states, days
        by states. The secant method runs in logs, inside a bracket. Each day stops on its own, so
        that no day's result depends on the others.
        """
        if abs(self._eps_quantile) < 1e-6 * self._process.distribution.scale:
            # So close to zero the distribution function is linear.
            return self._eps_quantile / scale_moment(self._grid, probs, -1.0)
        alpha = self._tail.alpha
        target = math.log(alpha if self._sign < 0 else 1 - alpha)
        low, high = (np.full(len(probs), end) for end in self._bracket)
        x = np.log(abs(self._eps_quantile) * scale_moment(self._grid, probs, 1.0))
        unconverged = np.ones(len(probs), dtype=bool)
        last_x = x
        last_excess = None
        for _ in range(100):
            points = np.where(unconverged, self._sign * np.exp(x), np.nan)
            excess = log_mixture(self._tail_probabilities, probs, points) - target
            low = np.where(excess > 0, x, low)
            high = np.where(excess < 0, x, high)
            with np.errstate(all="ignore"):  # a failed secant falls back to bisection
                if last_excess is None:
                    guess = x + np.copysign(0.05, excess)
                else:
                    guess = x - excess * (x - last_x) / (excess - last_excess)
            guess = np.where((guess >= low) & (guess <= high), guess, (low + high) / 2)
            unconverged &= np.abs(excess) > 1e-13
            last_x = x
            last_excess = excess
            x = np.where(unconverged, guess, x)
            unconverged &= np.abs(x - last_x) > 1e-10
            if not unconverged.any():
                break
        return self._sign * np.exp(x)

    def var_and_es(self, probs: Floats) -> Floats:
        """Return the value at risk and the expected shortfall of u, in shape (2, days).

        u is the standardized return. ``probs`` has the probabilities of the grid's states, days by
        states.
        """
        quantile = self.quantile(probs)
        below = -np.exp(log_mixture(self._tail_moments, probs, quantile))
        if self._sign > 0:
            below += self._process.distribution.mean * scale_moment(self._grid, probs, 1.0)
        return np.array([-quantile, -below / self._tail.alpha])

    def forecast(self, probs: Floats, location_scale: LocationScale) -> Floats:
        """Return the volatility, value at risk and expected shortfall, in shape (3, days).

        ``probs`` has the probabilities of the grid's states, days by states. ``location_scale``
        converts the results into the units of returns.
        """
        std = mixture_std(self._process.distribution, self._grid, probs)
        losses = location_scale.loss(self.var_and_es(probs), self._tail.side)
        return np.vstack([location_scale.volatility(std), losses])

    @cached_property
    def _tail_probabilities(self) -> Lookup:
        return self._process.tail_table(self._mesh)

    @cached_property
    def _tail_moments(self) -> Lookup:
        moments = self._process.distribution.log_tail_moment(self._mesh.x)
        return self._process.tabulate(self._mesh, moments, power=1.0)


def rough_quantiles(process: Process, grid: Grid, probs: Floats, scores: Floats) -> Floats:
    """Return the quantiles of ``eps * exp(g / 2)``, days by normal ``scores``, to a few digits.

    ``probs`` has the probabilities of the grid's values of g, days by states. The distribution
    function is tabulated and inverted by interpolation, so no solver is needed.
    """
    largest = process.distribution.scale * math.exp(grid.bound / 2)
    tails = process.tail_table(process.mesh(grid, 0.0, largest * _MULTIPLES[-1], CAREFUL))
    probs = np.where(probs > 1e-14, probs, 0.0)
    scales = process.distribution.scale * scale_moment(grid, probs, 1.0)
    points = np.outer(_MULTIPLES, scales)
    z = normal_score(points, log_mixture(tails, probs, points))
    asinhs = [np.interp(scores, row, _ASINH_MULTIPLES) for row in np.maximum.accumulate(z).T]
    return np.sinh(asinhs) * scales[:, None]
