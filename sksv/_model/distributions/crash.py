"""The distribution of AutoSV: a skewed Student-t, and with a small probability a crash.

A crash is logistic, and lies some deviations below or above zero. The Student-t is moved a little
the other way, so that the mean stays zero.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from sksv._model.distributions.base import Distribution, outward_from_zero, outward_sign
from sksv._model.distributions.scipy_interface import FromParamsCall, ScipyDistribution
from sksv._model.distributions.skewed import Skewed
from sksv._utils.typing import Floats

# The centre and the scale of a crash, in deviations of the Student-t. Saved models rest on them.
_DISTANCE = 3.75
_SCALE = 1.25
_NOTHING = -200.0  # in logs. exp is slow where it underflows


class WithCrash(Distribution):
    """``crash_down`` and ``crash_up`` are the probabilities of a crash on each side."""

    # Its tables cost more than other distributions'. This keeps a row's score right to about 1e-8.
    table_step = 0.02

    def __init__(self, usual: Skewed, crash_down: float, crash_up: float) -> None:
        self.usual = usual
        self.crashes = (crash_down, crash_up)
        self.scale = usual.scale
        self.mean = 0.0
        deviation = math.sqrt(usual.variance)
        self._width = _SCALE * deviation
        distance = _DISTANCE * deviation
        self._chances = np.array([1 - crash_down - crash_up, crash_down, crash_up])
        shift = (crash_down - crash_up) * distance / self._chances[0]
        self._centres = np.array([shift, -distance, distance])
        of_crash = (math.pi * self._width) ** 2 / 3
        variances = np.array([usual.variance, of_crash, of_crash])
        self.variance = float(self._chances @ (variances + self._centres**2))

    def moment(self, power: int) -> float:
        """Return a raw moment."""
        if power >= self.usual.nu:
            return self.usual.moment(power)
        k = np.arange(power + 1)
        usual = [self.usual.moment(i) for i in range(power + 1)]
        logistic = np.abs((2.0**k - 2) * special.bernoulli(power)) * (math.pi * self._width) ** k
        shifts = special.comb(power, k) * self._centres[:, None] ** (power - k)
        return float(self._chances @ np.sum(shifts * [usual, logistic, logistic], axis=1))

    def density(self, x: Floats) -> Floats:
        standard = self._from_crashes(x)
        crashes = 2 * _log_expit(standard) - standard - math.log(self._width)
        return self._mixed(self.usual.density(x - self._centres[0]), crashes)

    def log_tail(self, x: Floats) -> Floats:
        crashes = _log_expit(-outward_sign(x) * self._from_crashes(x))
        return self._mixed(self._usual_log_tail(x), crashes)

    def log_tail_moment(self, x: Floats) -> Floats:
        outward = outward_sign(x)
        moved = x - self._centres[0]
        usual = self.usual.log_tail_moment(moved)
        usual += np.log1p(outward * self._centres[0] * np.exp(self._usual_log_tail(x) - usual))
        # Beyond x, a crash has its chance times |x|, plus the integral of that chance.
        inward = -outward * self._from_crashes(x)
        far = np.maximum(inward, -30.0)
        mean_excess = self._width * np.logaddexp(0.0, far) / special.expit(far)
        return self._mixed(usual, _log_expit(inward) + np.log(np.abs(x) + mean_excess))

    def ppf(self, q: Any) -> Any:
        """Bisect between the parts' own quantiles."""
        q = np.asarray(q, dtype=float)
        usual = self.usual.ppf(q) + self._centres[0]
        crashes = np.add.outer(self._centres[1:], self._width * special.logit(q))
        low = np.arcsinh(np.minimum(usual, crashes[0]) / self.scale)
        high = np.arcsinh(np.maximum(usual, crashes[1]) / self.scale)
        for _ in range(60):
            middle = (low + high) / 2
            x = self.scale * np.sinh(middle)
            tail = np.exp(self.log_tail(x))
            is_low = np.where(x > 0, tail > 1 - q, tail < q)
            low = np.where(is_low, middle, low)
            high = np.where(is_low, high, middle)
        return self.scale * np.sinh((low + high) / 2)

    def draw(self, size: Any, rng: Any) -> Floats:
        usual = self.usual.draw(size, rng)
        part = np.searchsorted(self._chances.cumsum()[:2], rng.random(size))
        return self._centres[part] + np.where(part, rng.logistic(0.0, self._width, size), usual)

    def frozen(self) -> Any:
        return ScipyDistribution(self, name="skewed t with crashes")()

    def from_params_call(self) -> FromParamsCall:
        """Return the model and the ``from_params`` arguments that rebuild this distribution."""
        crashes = dict(zip(("crash_down", "crash_up"), self.crashes, strict=True))
        return "AutoSV", (self.scale, self.usual.nu, self.usual.skew), crashes

    def mirrored(self) -> "WithCrash":
        return WithCrash(self.usual.mirrored(), *self.crashes[::-1])

    def _usual_log_tail(self, x: Floats) -> Floats:
        moved = x - self._centres[0]
        return outward_from_zero(x, moved, self.usual.log_tail(moved))

    def _from_crashes(self, x: Floats) -> Floats:
        """Standardise x for each crash, along a new first axis."""
        return np.add.outer(-self._centres[1:], x) / self._width

    def _mixed(self, usual: Floats, crashes: Floats) -> Floats:
        """Mix the parts' values of a function, all in logs."""
        largest = np.maximum(usual, crashes.max(axis=0))
        down, up = np.exp(np.maximum(crashes - largest, _NOTHING))
        total = self._chances[0] * np.exp(np.maximum(usual - largest, _NOTHING))
        total += self._chances[1] * down + self._chances[2] * up
        return largest + np.log(total)


def _log_expit(x: Floats) -> Floats:
    """Do as scipy's, which takes several times as long."""
    return np.minimum(x, 0.0) - np.log(1 + np.exp(np.maximum(-np.abs(x), _NOTHING)))
