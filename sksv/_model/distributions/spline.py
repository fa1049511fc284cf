"""SVsp's distribution of eps, a mixture of cubic B-spline densities, and its knot placement."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from sksv._model.distributions.base import FittableDistribution
from sksv._model.distributions.scipy_interface import FromParamsCall, ScipyDistribution
from sksv._utils.typing import Floats

KNOT_RULES = ("sinh", "equidistant", "quantile")
# The outermost knots leave room for a later return far beyond any in the training data.
_MIN_LAST_KNOT = 40.0
# Splines end at the last knot. So that any return has a finite log density, this much probability
# goes to a two-sided Pareto distribution: P(|eps| > x) = (1 + x / width) ** -power.
_PARETO_WEIGHT = 1e-12
_PARETO_POWER = 5


class Basis:
    """A basis of ``len(knots) - 4`` cubic B-spline densities, the k-th on ``knots[k : k + 5]``."""

    def __init__(self, knots: Floats) -> None:
        self.knots = knots
        self.size = knots.size - 4
        self.supports = np.lib.stride_tricks.sliding_window_view(knots, 5)
        self.heights = 4 / (knots[4:] - knots[:-4])
        self.means = self.supports.mean(axis=1)
        relative_gaps = np.diff(knots) / np.maximum(np.abs(knots[1:]), np.abs(knots[:-1]))
        self.table_step = float(np.clip(relative_gaps.min() / 40, 5e-4, 0.004))
        self._cache: dict[str, tuple[Floats, Floats]] = {}

    @cached_property
    def mirror(self) -> "Basis":
        """The basis reflected about zero."""
        return Basis(-self.knots[::-1])

    def moments(self, power: int) -> Floats:
        """Return the raw moment E[x ** power] of each B-spline density."""
        # The moment is the mean of all products of ``power`` knots of the support.
        sums = [np.ones(self.size)] + [np.zeros(self.size)] * power
        for knot in self.supports.T:
            for degree in range(1, power + 1):
                sums[degree] = sums[degree] + knot * sums[degree - 1]
        return sums[power] * 24 / np.prod(np.arange(power + 1, power + 5))

    def density(self, weights: Floats, x: Floats) -> Floats:
        """Return the density at x of the mixture of B-splines with these weights.

        A matrix of weights gives a mixture for each column.
        """
        cached = self._cache.get("density")
        if cached is not None and cached[0] is x:
            return np.einsum("ij,j...->i...", cached[1], weights)
        return self._integral(weights, x, 0)

    def tail(self, weights: Floats, x: Floats, times: int = 1) -> Floats:
        """Return the probability beyond x, away from zero, of the mixture with these weights.

        With ``times=2`` the density is integrated twice, which gives the expected excess beyond x.
        """
        out = np.empty(x.shape + weights.shape[1:])
        right = x > 0
        out[~right] = self._integral(weights, x[~right], times)
        out[right] = self.mirror._integral(weights[::-1], -x[right], times)
        return out

    def matrix(self, function: Callable[[Floats, Floats], Floats], x: Floats) -> Floats:
        """Return each B-spline's density or tail probability: a row per x, a column per B-spline.

        ``function`` is this basis's ``density`` or ``tail`` method. The result is cached for the
        latest x.
        """
        # A fit asks at the same nodes again and again.
        cached = self._cache.get(function.__name__)
        if cached is None or cached[0] is not x:
            cached = (x, function(np.eye(self.size), x))
            self._cache[function.__name__] = cached
        return cached[1]

    def _integral(self, weights: Floats, x: Floats, times: int) -> Floats:
        """Return the mixture's density, integrated ``times`` times from the first knot to x."""
        ends = self.knots[[0, -1]]
        padded = np.concatenate([np.full(3, ends[0]), self.knots, np.full(3, ends[1])])
        zeros = np.zeros((3, *weights.shape[1:]))
        coefficients = np.concatenate([zeros, (weights.T * self.heights).T, zeros])
        spline = BSpline.construct_fast(padded, coefficients, 3)
        if times:
            spline = spline.antiderivative(times)
        return np.maximum(spline(np.clip(x, *ends)), 0.0)


def place_knots(rule: str, n_basis: int, residuals: Floats) -> Floats:
    """Return ``n_basis + 4`` knots, placed by ``rule``, whose range covers all the residuals.

    ``residuals`` are the non-zero estimates of eps, in units of its scale.
    """
    largest = float(np.abs(residuals).max())
    ramp = np.linspace(-1, 1, n_basis + 4)
    end = max(_MIN_LAST_KNOT, 2 * largest)
    if rule == "sinh":
        return np.sinh(ramp * np.arcsinh(end))
    if rule == "equidistant":
        return ramp * max(8.0, 1.25 * largest) * (n_basis + 3) / (n_basis - 1)
    return _quantile_knots(n_basis + 4, residuals, end)


def _quantile_knots(n_knots: int, residuals: Floats, end: float) -> Floats:
    """Return knots at smoothed quantiles of the residuals, with geometric tails out to ``end``."""
    # The outer knots carry the tails: on sample quantiles they would end at the data's range.
    n_outer = max(3, n_knots // 6)
    n_inner = n_knots - 2 * n_outer
    # Each inner knot averages the quantiles around it. Raw ones would make the density jagged.
    ranks = np.arange(n_inner)
    half_widths = np.minimum(ranks, ranks[::-1]).clip(0.5, 3)
    around = np.linspace(-1, 1, 21) * half_widths[:, None]
    levels = (ranks[:, None] + 1 + around) / (n_inner + 1)
    inner = np.quantile(np.unique(residuals), levels).mean(axis=1)
    left = np.geomspace(max(-inner[0], 0.5), end, n_outer + 1)[1:]
    right = np.geomspace(max(inner[-1], 0.5), end, n_outer + 1)[1:]
    return np.concatenate([-left[::-1], inner, right])


class Spline(FittableDistribution):
    """A distribution of eps that is a mixture of B-spline densities, with far Pareto tails.

    Its parameters are the mixture's weights. The knots must lie on both sides of zero.
    """

    in_logs = False

    def __init__(self, basis: Basis, weights: Floats) -> None:
        self.basis = basis
        self.weights = weights
        knots = basis.knots
        self._width = float(knots[-1] - knots[0]) / 2
        self.scale = float(weights @ (1 / basis.heights))
        self.mean = float(weights @ basis.means) * (1 - _PARETO_WEIGHT)
        self.table_step = basis.table_step

    @property
    def variance(self) -> float:  # type: ignore[override]
        return self.moment(2) - self.mean**2

    def moment(self, power: int) -> float:
        """Return the raw moment E[eps ** power]."""
        if power >= _PARETO_POWER:
            return math.nan if power % 2 else math.inf
        pareto = 0.0 if power % 2 else self._width**power / math.comb(_PARETO_POWER - 1, power)
        return (
            float(self.weights @ self.basis.moments(power)) * (1 - _PARETO_WEIGHT)
            + _PARETO_WEIGHT * pareto
        )

    def density(self, x: Floats) -> Floats:
        pareto = _PARETO_POWER / self._width * self._pareto_tail(x, _PARETO_POWER + 1)
        return self.basis.density(self.weights * (1 - _PARETO_WEIGHT), x) + pareto

    def log_tail(self, x: Floats) -> Floats:
        return np.log(self._tail(x))

    def log_tail_moment(self, x: Floats) -> Floats:
        beyond = self.basis.tail(self.weights * (1 - _PARETO_WEIGHT), x, 2)
        beyond += self._width / (_PARETO_POWER - 1) * self._pareto_tail(x, _PARETO_POWER - 1)
        return np.log(np.minimum(np.abs(x), 1e40 * self._width) * self._tail(x) + beyond)

    def density_gradient(self, x: Floats) -> Floats:
        return self.basis.matrix(self.basis.density, x)

    def log_tail_gradient(self, x: Floats) -> Floats:
        return self.basis.matrix(self.basis.tail, x) / self._tail(x)[:, None]

    def ppf(self, q: Any) -> Any:
        q = np.asarray(q, dtype=float)
        right = q > self._tail(np.zeros(1))[0]
        signed_width = np.where(right, self._width, -self._width).ravel()
        target = np.where(right, 1 - q, q).ravel()
        # Bisect in log(1 + |x| / width): one bracket then holds the splines and the far tail.
        low = np.zeros(signed_width.size)
        high = np.full(signed_width.size, 90.0)
        for _ in range(70):
            middle = (low + high) / 2
            further = self._tail(signed_width * np.expm1(middle)) > target
            low = np.where(further, middle, low)
            high = np.where(further, high, middle)
        return (signed_width * np.expm1(low)).reshape(q.shape)

    def draw(self, size: Any, rng: Any) -> Floats:
        # A B-spline is the distribution of a uniformly random convex combination of its knots.
        count = int(np.prod(size))
        supports = self.basis.supports[rng.choice(self.weights.size, count, p=self.weights)]
        shares = rng.standard_exponential((count, 5))
        return ((supports * shares).sum(axis=1) / shares.sum(axis=1)).reshape(size)

    def frozen(self) -> Any:
        return ScipyDistribution(self, name="spline")()

    def from_params_call(self) -> FromParamsCall:
        """Return the model and the ``from_params`` arguments that rebuild this distribution."""
        return "SVsp", (self.weights, self.basis.knots), {}

    def mirrored(self) -> "Spline":
        return Spline(self.basis.mirror, self.weights[::-1])

    def _tail(self, x: Floats) -> Floats:
        """Return P(eps > x) for positive x, and P(eps <= x) otherwise."""
        return self.basis.tail(self.weights * (1 - _PARETO_WEIGHT), x) + self._pareto_tail(
            x, _PARETO_POWER
        )

    def _pareto_tail(self, x: Floats, power: int) -> Floats:
        """Return the Pareto component's weight on one side, times (1 + |x| / width) ** -power."""
        distance = np.minimum(np.abs(x), 1e40 * self._width) / self._width
        return _PARETO_WEIGHT / 2 * np.exp(-power * np.log1p(distance))
