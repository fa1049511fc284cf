"""The skewed Student-t distribution of AutoSV.

    eps = beta * (w - E w)        w = (1 + skew) |t| or -(1 - skew) |t|

Each half of a plain Student-t is stretched, and takes the probability that keeps the density
continuous: Hansen's (1994) distribution, but not rescaled to unit variance.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from sksv._model.distributions.base import FittableDistribution, log_tail_from_shifted, outward_sign
from sksv._model.distributions.scipy_interface import FromParamsCall, ScipyDistribution
from sksv._model.distributions.student import Student
from sksv._utils.typing import Floats


class Skewed(FittableDistribution):
    """Hansen's skewed Student-t distribution, shifted to have mean zero.

    Its parameters are log(beta), 1 / nu and the skew.
    """

    def __init__(self, beta: float, nu: float, skew: float) -> None:
        self.scale = beta
        self.nu = nu
        self.skew = skew
        self.mean = 0.0
        self._symmetric = Student(beta, nu)
        self._mean_magnitude = 2 * math.exp(
            self._symmetric.log_tail_moment(np.zeros(1))[0]
        )  # E|beta t|
        self._shift = 2 * skew * self._mean_magnitude
        self.variance = (1 + 3 * skew**2) * self._symmetric.variance - self._shift**2

    def moment(self, power: int) -> float:
        """Return the raw moment E[eps ** power]."""
        nu = self.nu
        skew = self.skew
        if power >= nu:
            return math.nan if power % 2 else math.inf
        k = np.arange(power + 1)
        logs = special.betaln((k + 1) / 2, (nu - k) / 2) - special.betaln(0.5, nu / 2)
        absolute_moments = (self.scale * math.sqrt(nu)) ** k * np.exp(logs)
        raw = absolute_moments * ((1 + skew) ** (k + 1) + (-1.0) ** k * (1 - skew) ** (k + 1)) / 2
        return float(np.sum(special.comb(power, k) * raw * (-self._shift) ** (power - k)))

    def density(self, x: Floats) -> Floats:
        return self._symmetric.density(self._unstretched(x)[0])

    def log_tail(self, x: Floats) -> Floats:
        t, stretch = self._unstretched(x)
        return log_tail_from_shifted(x, t, self._symmetric.log_tail(t) + np.log(stretch))

    def log_tail_moment(self, x: Floats) -> Floats:
        # The mean is zero, so the integral of eps has the same magnitude on both sides of x.
        t, stretch = self._unstretched(x)
        moment = self._symmetric.log_tail_moment(t) + 2 * np.log(stretch)
        shifted = np.exp(self._symmetric.log_tail(t) + np.log(stretch) - moment) * self._shift
        return moment + np.log1p(np.where(t > 0, -shifted, shifted))

    def density_gradient(self, x: Floats) -> Floats:
        t, stretch = self._unstretched(x)
        slope = -(self.nu + 1) * t / (self.nu * self.scale**2 + t**2)
        gradient = slope[:, None] * self._unstretched_gradient(t, stretch)
        gradient[:, :2] += self._symmetric.density_gradient(t)
        return gradient

    def log_tail_gradient(self, x: Floats) -> Floats:
        t, stretch = self._unstretched(x)
        side = outward_sign(t)
        log_tail, symmetric_gradient = self._symmetric.log_tail_and_gradient(t)
        slope = -side * np.exp(self._symmetric.density(t) - log_tail)
        gradient = slope[:, None] * self._unstretched_gradient(t, stretch)
        gradient[:, :2] += symmetric_gradient
        gradient[:, 2] += side / stretch
        # Between the mode and zero, the tail beyond x is the complement of the tail beyond t.
        tail = np.exp(log_tail) * stretch
        factor = np.where((x > 0) == (t > 0), 1.0, -tail / (1 - tail))
        return gradient * factor[:, None]

    def ppf(self, q: Any) -> Any:
        q = np.asarray(q, dtype=float)
        right = q > (1 - self.skew) / 2
        stretch = np.where(right, 1 + self.skew, 1 - self.skew)
        t = self._symmetric.ppf(np.where(right, 1 - q, q) / stretch)
        return np.where(right, -t, t) * stretch - self._shift

    def draw(self, size: Any, rng: Any) -> Floats:
        magnitudes = np.abs(self._symmetric.draw(size, rng))
        right = rng.random(size) < (1 + self.skew) / 2
        return magnitudes * np.where(right, 1 + self.skew, self.skew - 1) - self._shift

    def frozen(self) -> Any:
        return ScipyDistribution(self, name="skewed t")()

    def from_params_call(self) -> FromParamsCall:
        """Return the model and the ``from_params`` arguments that rebuild this distribution."""
        return "AutoSV", (self.scale, self.nu, self.skew), {}

    def mirrored(self) -> "Skewed":
        return Skewed(self.scale, self.nu, -self.skew)

    def _unstretched(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the value of the symmetric Student-t that maps to x, and the stretch factor.

        The symmetric variable has scale beta. The factor is 1 + skew right of the mode, and 1 -
        skew left of it.
        """
        w = np.clip(x, -1e140 * self.scale, 1e140 * self.scale) + self._shift
        stretch = np.where(w > 0, 1 + self.skew, 1 - self.skew)
        return w / stretch, stretch

    def _unstretched_gradient(self, t: Floats, stretch: Floats) -> Floats:
        """Return the derivatives of ``t`` by log(beta), 1 / nu and skew, a column each.

        ``t`` has values of eps mapped to the symmetric Student-t, by adding a shift and dividing by
        ``stretch``, which is 1 + skew or 1 - skew.
        """
        nu = self.nu
        by_nu = (1 / nu + special.digamma((nu - 1) / 2) - special.digamma(nu / 2)) / 2
        shift = np.array([self._shift, -(nu**2) * by_nu * self._shift, 2 * self._mean_magnitude])
        gradient = shift / stretch[:, None]
        gradient[:, 2] -= np.abs(t) / stretch
        return gradient
