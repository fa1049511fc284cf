"""Cubic B-splines, each standardised to integrate to one."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from sksv._utils.typing import Floats


class Basis:
    """The ``len(knots) - 4`` densities. Density k lives on ``knots[k : k + 5]``."""

    def __init__(self, knots: Floats) -> None:
        self.knots = knots
        self.size = knots.size - 4
        self.supports = np.lib.stride_tricks.sliding_window_view(knots, 5)
        self.heights = 4 / (knots[4:] - knots[:-4])
        self.means = self.supports.mean(axis=1)
        self._remembered: dict[str, tuple[Floats, Floats]] = {}

    @cached_property
    def mirror(self) -> "Basis":
        return Basis(-self.knots[::-1])

    def moments(self, power: int) -> Floats:
        """Return a raw moment of each density."""
        # It is the mean of all products of ``power`` knots of the support.
        sums = [np.ones(self.size)] + [np.zeros(self.size)] * power
        for knot in self.supports.T:
            for degree in range(1, power + 1):
                sums[degree] = sums[degree] + knot * sums[degree - 1]
        return sums[power] * 24 / np.prod(np.arange(power + 1, power + 5))

    def density(self, weights: Floats, x: Floats) -> Floats:
        """Return the mixture's density. A matrix of weights gives a mixture per column."""
        return self._integral(weights, x, 0)

    def tail(self, weights: Floats, x: Floats, times: int = 1) -> Floats:
        """Integrate the mixture ``times`` times, from the end on x's side of zero inward."""
        out = np.empty(x.shape + weights.shape[1:])
        right = x > 0
        out[~right] = self._integral(weights, x[~right], times)
        out[right] = self.mirror._integral(weights[::-1], -x[right], times)
        return out

    def density_matrix(self, x: Floats) -> Floats:
        """Return each density at x, one column each."""
        return self._matrix(self.density, x)

    def tail_matrix(self, x: Floats) -> Floats:
        """Return each density's tail beyond x, one column each."""
        return self._matrix(self.tail, x)

    def _matrix(self, function: Callable[[Floats, Floats], Floats], x: Floats) -> Floats:
        # A fit asks at the same nodes again and again.
        known = self._remembered.get(function.__name__)
        if known is None or known[0] is not x:
            known = (x, function(np.eye(self.size), x))
            self._remembered[function.__name__] = known
        return known[1]

    def _integral(self, weights: Floats, x: Floats, times: int) -> Floats:
        ends = self.knots[[0, -1]]
        padded = np.concatenate([np.full(3, ends[0]), self.knots, np.full(3, ends[1])])
        zeros = np.zeros((3, *weights.shape[1:]))
        coefficients = np.concatenate([zeros, (weights.T * self.heights).T, zeros])
        spline = BSpline.construct_fast(padded, coefficients, 3)
        if times:
            spline = spline.antiderivative(times)
        return np.maximum(spline(np.clip(x, *ends)), 0.0)
