"""The Student-t distribution of SVt."""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from sksv._core.student_tail import log_tails_by_series
from sksv._model.distributions.base import FittableDistribution
from sksv._utils.typing import Floats

_STEP = 1e-6  # the relative step in nu of a finite difference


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
