"""The conversion between a return y and the standardized return u that the filter sees.

    y = location + scale * u        scale = exp(offset / 2)

Fits, filters, streams and forecasts all convert through this module.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sksv._utils.typing import Floats


class LocationScale(NamedTuple):
    """The location and the log-variance offset in ``y = location + exp(offset / 2) * u``.

    Each field is a vector with an entry for each day, or one number for all days. Days run along
    the last axis of whatever is converted.
    """

    location: Any
    offset: Any = 0.0

    @property
    def scale(self) -> Any:
        return np.exp(self.offset / 2)

    def take(self, rows: slice) -> "LocationScale":
        return LocationScale(*(field[rows] if np.ndim(field) else field for field in self))

    def standardise(self, y: Any) -> Any:
        """Return u: the returns y less their location, divided by their scale."""
        exp = math.exp if type(self.offset) is float else np.exp  # quicker, for streams
        return (y - self.location) * exp(-self.offset / 2)

    def returns(self, u: Floats) -> Floats:
        """Turn values or quantiles of the standardized return u into returns."""
        return self.location + u * self.scale

    def volatility(self, std: Floats) -> Floats:
        """Turn a standard deviation of the standardized return u into the return's volatility."""
        return std * self.scale

    def loss(self, loss: Floats, side: Any) -> Floats:
        """Turn a value at risk or an expected shortfall from the units of u into those of returns.

        ``side`` is 1 for a long position and -1 for a short one.
        """
        return loss * self.scale - side * self.location

    def log_density(self, log_density: Any) -> Any:
        """Turn a log density of the standardized return u into a log density of the return."""
        return log_density - self.offset / 2

    def log_likelihood(self, log_densities: Floats, y: Floats) -> float:
        """Return the log-likelihood of y from the log densities of u, which are 0 where missing."""
        offsets = np.broadcast_to(self.offset, y.shape)
        return float(log_densities.sum() - offsets.sum(where=~np.isnan(y)) / 2)

    def by_location(self, by_u: Floats) -> Floats:
        """Return the log-likelihood's derivative by each location, given its derivatives by u."""
        return -by_u * np.exp(-self.offset / 2)

    @staticmethod
    def by_offset(by_u: Floats, u: Floats) -> Floats:
        """Return the log-likelihood's derivative by each offset, given its derivatives by u."""
        return np.where(np.isnan(u), 0.0, by_u * u + 1) / -2
