"""The law of SVsp: a mixture of B-spline densities."""

import math
from typing import Any

import numpy as np

from sksv._model.distributions.base import FittableLaw
from sksv._model.distributions.basis import Basis
from sksv._model.distributions.scipy_interface import Distribution
from sksv._utils.typing import Floats

# Splines end at the last knot. This much mass goes to a two-sided Pareto law,
# P(|eps| > x) = (1 + x / width) ** -_POWER, so that any return has a finite score.
_SPARE = 1e-12
_POWER = 5


class Spline(FittableLaw):
    """The parameters are the weights. The knots must lie on both sides of zero."""

    in_logs = False

    def __init__(self, basis: Basis, weights: Floats) -> None:
        self.basis = basis
        self.weights = weights
        knots = basis.knots
        self._width = float(knots[-1] - knots[0]) / 2
        self.scale = float(weights @ (1 / basis.heights))
        self.mean = float(weights @ basis.means) * (1 - _SPARE)
        relative_gaps = np.diff(knots) / np.maximum(np.abs(knots[1:]), np.abs(knots[:-1]))
        self.table_step = float(np.clip(relative_gaps.min() / 40, 5e-4, 0.004))

    @property
    def variance(self) -> float:  # type: ignore[override]
        return self.moment(2) - self.mean**2

    def moment(self, power: int) -> float:
        """Return a raw moment."""
        if power >= _POWER:
            return math.nan if power % 2 else math.inf
        spare = 0.0 if power % 2 else self._width**power / math.comb(_POWER - 1, power)
        return float(self.weights @ self.basis.moments(power)) * (1 - _SPARE) + _SPARE * spare

    def density(self, x: Floats) -> Floats:
        spare = _POWER / self._width * self._spare_tail(x, _POWER + 1)
        return self.basis.density(self.weights * (1 - _SPARE), x) + spare

    def log_tail(self, x: Floats) -> Floats:
        return np.log(self._tail(x))

    def log_tail_moment(self, x: Floats) -> Floats:
        beyond = self.basis.tail(self.weights * (1 - _SPARE), x, 2)
        beyond += self._width / (_POWER - 1) * self._spare_tail(x, _POWER - 1)
        return np.log(np.minimum(np.abs(x), 1e40 * self._width) * self._tail(x) + beyond)

    def density_gradient(self, x: Floats) -> Floats:
        return self.basis.density_matrix(x)

    def log_tail_gradient(self, x: Floats) -> Floats:
        return self.basis.tail_matrix(x) / self._tail(x)[:, None]

    def ppf(self, q: Any) -> Any:
        q = np.asarray(q, dtype=float)
        right = q > self._tail(np.zeros(1))[0]
        return self._tail_quantile(np.where(right, 1 - q, q), right)

    def _tail_quantile(self, tail: Floats, right: Any) -> Floats:
        """Return the x on the given side of zero that has mass ``tail`` beyond it."""
        signed_width = np.where(right, self._width, -self._width).ravel()
        target = np.ravel(tail)
        # Bisect in log(1 + |x| / width): one bracket then holds the splines and the far tail.
        low = np.zeros(signed_width.size)
        high = np.full(signed_width.size, 90.0)
        for _ in range(70):
            middle = (low + high) / 2
            further = self._tail(signed_width * np.expm1(middle)) > target
            low = np.where(further, middle, low)
            high = np.where(further, high, middle)
        return (signed_width * np.expm1(low)).reshape(np.shape(tail))

    def draw(self, size: Any, rng: Any) -> Floats:
        # A B-spline is the law of a uniformly random convex combination of its knots.
        count = int(np.prod(size))
        supports = self.basis.supports[rng.choice(self.weights.size, count, p=self.weights)]
        shares = rng.standard_exponential((count, 5))
        return ((supports * shares).sum(axis=1) / shares.sum(axis=1)).reshape(size)

    def frozen(self) -> Any:
        return _Distribution(self, name="spline")()

    def mirrored(self) -> "Spline":
        return Spline(self.basis.mirror, self.weights[::-1])

    def _tail(self, x: Floats) -> Floats:
        return self.basis.tail(self.weights * (1 - _SPARE), x) + self._spare_tail(x, _POWER)

    def _spare_tail(self, x: Floats, power: int) -> Floats:
        distance = np.minimum(np.abs(x), 1e40 * self._width) / self._width
        return _SPARE / 2 * np.exp(-power * np.log1p(distance))


class _Distribution(Distribution):
    def _recipe(self) -> tuple[str, tuple[Any, ...], dict[str, Any]]:
        return "SVsp", (self.law.weights, self.law.basis.knots), {}
