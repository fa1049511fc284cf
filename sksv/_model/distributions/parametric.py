"""The parametric distributions of eps: normal (SV0), Student-t (SVt), skewed Student-t (AutoSV).

The skewed Student-t is

    eps = beta * (w - E w)        w = (1 + skew) |t| or -(1 - skew) |t|

Each half of a plain Student-t is stretched, and takes the probability that keeps the density
continuous: Hansen's (1994) distribution, but not rescaled to unit variance.
"""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from sksv._core.student_tail import log_tails_by_series
from sksv._model.distributions.base import FittableDistribution, log_tail_from_shifted, outward_sign
from sksv._model.distributions.scipy_interface import FromParamsCall, ScipyDistribution
from sksv._utils.typing import Floats

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_STEP = 1e-6  # the relative step in nu of a finite difference


class Normal(FittableDistribution):
    """The distribution of ``beta`` times a standard normal. Its parameter is log(beta)."""

    def __init__(self, beta: float) -> None:
        self.scale = beta
        self.mean = 0.0
        self.variance = beta**2

    def density(self, x: Floats) -> Floats:
        return -0.5 * self._magnitude(x) ** 2 - (_LOG_ROOT_2PI + math.log(self.scale))

    def log_tail(self, x: Floats) -> Floats:
        return special.log_ndtr(-self._magnitude(x))

    def log_tail_moment(self, x: Floats) -> Floats:
        return self.density(x) + 2 * math.log(self.scale)

    def density_gradient(self, x: Floats) -> Floats:
        return (self._magnitude(x) ** 2 - 1)[:, None]

    def log_tail_gradient(self, x: Floats) -> Floats:
        magnitude = self._magnitude(x)
        return (magnitude * math.sqrt(2 / math.pi) / special.erfcx(magnitude / math.sqrt(2)))[
            :, None
        ]

    def ppf(self, q: Any) -> Any:
        return self.scale * special.ndtri(q)

    def draw(self, size: Any, rng: Any) -> Floats:
        return self.scale * rng.standard_normal(size)

    def frozen(self) -> Any:
        return stats.norm(0.0, self.scale)

    def _magnitude(self, x: Floats) -> Floats:
        """Return |x| / beta, capped so that its square cannot overflow."""
        return np.minimum(np.abs(x), 1e100 * self.scale) / self.scale


class Student(FittableDistribution):
    """The distribution of ``beta`` times a Student-t. Its parameters are log(beta) and 1 / nu."""

    def __init__(self, beta: float, nu: float) -> None:
        self.scale = beta
        self.nu = nu
        self.mean = 0.0
        self.variance = beta**2 * nu / (nu - 2)
        self._log_beta = float(special.betaln(nu / 2, 0.5))
        self._log_peak = -self._log_beta - 0.5 * math.log(nu) - math.log(beta)

    def density(self, x: Floats) -> Floats:
        return self._log_peak - (self.nu + 1) / 2 * np.log1p(self._square(x))

    def log_tail(self, x: Floats) -> Floats:
        half = x.size // 2
        if half and x.shape == (2 * half,) and np.array_equal(x[:half], -x[half:]):
            return np.tile(self.log_tail(x[half:]), 2)  # tables are symmetric, and this is slow
        square = np.ravel(self._square(x))
        out = np.empty(square.size)
        log_tails_by_series(float(self.nu), self._log_beta, square, out)
        between = np.isnan(out)
        out[between] = self._general_log_tail(np.ravel(x)[between], square[between])
        return out.reshape(x.shape)

    def log_tail_moment(self, x: Floats) -> Floats:
        constant = math.log(self.scale**2 * self.nu / (self.nu - 1))
        return self.density(x) + np.log1p(self._square(x)) + constant

    def density_gradient(self, x: Floats) -> Floats:
        nu = self.nu
        square = self._square(x)
        by_scale = (nu + 1) * square / (1 + square) - 1
        digammas = special.digamma((nu + 1) / 2) - special.digamma(nu / 2)
        by_nu = (digammas - np.log1p(square) + by_scale / nu) / 2
        return np.column_stack([by_scale, -(nu**2) * by_nu])

    def log_tail_gradient(self, x: Floats) -> Floats:
        return self.log_tail_and_gradient(x)[1]

    def log_tail_and_gradient(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the log probability beyond x, away from zero, and its gradient.

        The gradient has a row for each x, and columns for log(beta) and 1 / nu.
        """
        log_tail = self.log_tail(x)
        by_scale = np.abs(x) * np.exp(self.density(x) - log_tail)
        # The distribution function has no closed-form derivative by nu.
        perturbed = Student(self.scale, self.nu * (1 + _STEP)).log_tail(x)
        by_inverse = -self.nu * (perturbed - log_tail) / _STEP
        return log_tail, np.column_stack([by_scale, by_inverse])

    def ppf(self, q: Any) -> Any:
        return self.scale * special.stdtrit(self.nu, q)

    def draw(self, size: Any, rng: Any) -> Floats:
        return self.scale * rng.standard_t(self.nu, size)

    def frozen(self) -> Any:
        return stats.t(self.nu, 0.0, self.scale)

    def _general_log_tail(self, x: Floats, square: Floats) -> Floats:
        """Return the log tail probability beyond x by scipy, or by an expansion if it underflows.

        ``square`` is (x / beta)**2 / nu.
        """
        tail = special.stdtr(self.nu, -np.sqrt(self.nu * square))
        out = np.log(np.maximum(tail, 1e-300))
        far = tail < 1e-290
        if far.any():
            # The leading terms of the incomplete beta function's continued fraction.
            s = square[far]
            nu = self.nu
            mills = np.log(self.scale * (1 + s) / np.sqrt(nu * s)) - np.log1p(1 / ((nu + 2) * s))
            out[far] = self.density(x[far]) + mills
        return out

    def _square(self, x: Floats) -> Floats:
        """Return (x / beta)**2 / nu, capped so that it cannot overflow."""
        return (np.minimum(np.abs(x), 1e150 * self.scale) / self.scale) ** 2 / self.nu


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
