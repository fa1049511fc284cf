"""The normal distribution of SV0."""

import math
from typing import Any

import numpy as np
from scipy import special, stats

from sksv._model.distributions.base import FittableDistribution
from sksv._utils.typing import Floats

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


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
