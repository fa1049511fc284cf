"""AutoSV's distribution of eps: a skewed Student-t, mixed with a small probability of a crash.

A crash is logistic, and lies some standard deviations below or above zero. The Student-t is shifted
a little the other way, so that the mean stays zero.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from sksv._model.distributions.base import Distribution, log_tail_from_shifted, outward_sign
from sksv._model.distributions.parametric import Skewed
from sksv._model.distributions.scipy_interface import FromParamsCall, ScipyDistribution
from sksv._utils.typing import Floats

# The distance from zero and the scale of a crash, in standard deviations of the Student-t. Saved
# models rest on them.
_DISTANCE = 3.75
_SCALE = 1.25
_LOG_FLOOR = -200.0  # the floor of exp's arguments, because exp is slow where it underflows


class WithCrash(Distribution):
    """A mixture of a skewed Student-t and two logistic crash components, with mean zero.

    ``crash_down`` and ``crash_up`` are the probabilities of a crash below and above zero.
    """

    # Its tables cost more than other distributions'. This keeps a log density right to about 1e-8.
    table_step = 0.02

    def __init__(self, student: Skewed, crash_down: float, crash_up: float) -> None:
        self.student = student
        self.crashes = (crash_down, crash_up)
        self.scale = student.scale
        self.mean = 0.0
        std = math.sqrt(student.variance)
        self._width = _SCALE * std
        distance = _DISTANCE * std
        self._probabilities = np.array([1 - crash_down - crash_up, crash_down, crash_up])
        shift = (crash_down - crash_up) * distance / self._probabilities[0]
        self._means = np.array([shift, -distance, distance])
        crash_variance = (math.pi * self._width) ** 2 / 3
        variances = np.array([student.variance, crash_variance, crash_variance])
        self.variance = float(self._probabilities @ (variances + self._means**2))

    def moment(self, power: int) -> float:
        """Return the raw moment E[eps ** power]."""
        if power >= self.student.nu:
            return self.student.moment(power)
        k = np.arange(power + 1)
        student = [self.student.moment(i) for i in range(power + 1)]
        logistic = np.abs((2.0**k - 2) * special.bernoulli(power)) * (math.pi * self._width) ** k
        shifts = special.comb(power, k) * self._means[:, None] ** (power - k)
        return float(self._probabilities @ np.sum(shifts * [student, logistic, logistic], axis=1))

    def density(self, x: Floats) -> Floats:
        standard = self._standardise(x)
        crashes = 2 * _log_expit(standard) - standard - math.log(self._width)
        return self._log_mixture(self.student.density(x - self._means[0]), crashes)

    def log_tail(self, x: Floats) -> Floats:
        crashes = _log_expit(-outward_sign(x) * self._standardise(x))
        return self._log_mixture(self._student_log_tail(x), crashes)

    def log_tail_moment(self, x: Floats) -> Floats:
        outward = outward_sign(x)
        shifted = x - self._means[0]
        student = self.student.log_tail_moment(shifted)
        student += np.log1p(outward * self._means[0] * np.exp(self._student_log_tail(x) - student))
        # A crash's tail moment is its tail probability times the sum of |x| and its mean excess.
        inward = -outward * self._standardise(x)
        far = np.maximum(inward, -30.0)
        mean_excess = self._width * np.logaddexp(0.0, far) / special.expit(far)
        return self._log_mixture(student, _log_expit(inward) + np.log(np.abs(x) + mean_excess))

    def ppf(self, q: Any) -> Any:
        """Return the mixture's quantiles at ``q``, by bisection between its components' ones."""
        q = np.asarray(q, dtype=float)
        student = self.student.ppf(q) + self._means[0]
        crashes = np.add.outer(self._means[1:], self._width * special.logit(q))
        low = np.arcsinh(np.minimum(student, crashes[0]) / self.scale)
        high = np.arcsinh(np.maximum(student, crashes[1]) / self.scale)
        for _ in range(60):
            middle = (low + high) / 2
            x = self.scale * np.sinh(middle)
            tail = np.exp(self.log_tail(x))
            is_low = np.where(x > 0, tail > 1 - q, tail < q)
            low = np.where(is_low, middle, low)
            high = np.where(is_low, high, middle)
        return self.scale * np.sinh((low + high) / 2)

    def draw(self, size: Any, rng: Any) -> Floats:
        student = self.student.draw(size, rng)
        component = np.searchsorted(self._probabilities.cumsum()[:2], rng.random(size))
        return self._means[component] + np.where(
            component, rng.logistic(0.0, self._width, size), student
        )

    def frozen(self) -> Any:
        return ScipyDistribution(self, name="skewed t with crashes")()

    def from_params_call(self) -> FromParamsCall:
        """Return the model and the ``from_params`` arguments that rebuild this distribution."""
        crashes = dict(zip(("crash_down", "crash_up"), self.crashes, strict=True))
        return "AutoSV", (self.scale, self.student.nu, self.student.skew), crashes

    def mirrored(self) -> "WithCrash":
        return WithCrash(self.student.mirrored(), *self.crashes[::-1])

    def _student_log_tail(self, x: Floats) -> Floats:
        """Return the log probability beyond x, away from zero, under the Student-t component."""
        shifted = x - self._means[0]
        return log_tail_from_shifted(x, shifted, self.student.log_tail(shifted))

    def _standardise(self, x: Floats) -> Floats:
        """Return (x - mean) / scale for the downward and upward crash, along a new first axis."""
        return np.add.outer(-self._means[1:], x) / self._width

    def _log_mixture(self, student: Floats, crashes: Floats) -> Floats:
        """Return the log of the probability-weighted sum of the three components' values.

        The values are given as logs. The first axis of ``crashes`` has the downward and the upward
        crash.
        """
        largest = np.maximum(student, crashes.max(axis=0))
        down, up = np.exp(np.maximum(crashes - largest, _LOG_FLOOR))
        total = self._probabilities[0] * np.exp(np.maximum(student - largest, _LOG_FLOOR))
        total += self._probabilities[1] * down + self._probabilities[2] * up
        return largest + np.log(total)


def _log_expit(x: Floats) -> Floats:
    """Return log(1 / (1 + exp(-x))), without overflow."""
    # scipy's rounds differently, which MultiSV's fit magnifies to a change in the fourth digit.
    return np.minimum(x, 0.0) - np.log(1 + np.exp(np.maximum(-np.abs(x), _LOG_FLOOR)))
