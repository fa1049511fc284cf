"""The location and the scale of each row, which stand between a return and the core.

    y = location + scale * u        scale = exp(offset / 2)

The core sees only u. Fits, filters, streams and forecasts all go between the two through here.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sksv._utils.typing import Floats


class LocationScale(NamedTuple):
    """Each field is a vector with an entry for each row, or one number for all rows.

    Rows run along the last axis of whatever is converted.
    """

    location: Any
    offset: Any = 0.0

    @property
    def scale(self) -> Any:
        return np.exp(self.offset / 2)

    def take(self, rows: slice) -> "LocationScale":
        return LocationScale(*(field[rows] if np.ndim(field) else field for field in self))

    def standardise(self, y: Any) -> Any:
        """Turn returns into u."""
        exp = math.exp if type(self.offset) is float else np.exp  # a stream counts microseconds
        return (y - self.location) * exp(-self.offset / 2)

    def returns(self, u: Floats) -> Floats:
        """Turn values or quantiles of u into returns."""
        return self.location + u * self.scale

    def volatility(self, deviation: Floats) -> Floats:
        """Turn a standard deviation of u into that of the return."""
        return deviation * self.scale

    def loss(self, loss: Floats, side: Any) -> Floats:
        """Turn the loss of a position in u into that of the same position in the return."""
        return loss * self.scale - side * self.location

    def log_density(self, log_density: Any) -> Any:
        """Turn the log density of u into that of the return."""
        return log_density - self.offset / 2

    def log_likelihood(self, log_densities: Floats, y: Floats) -> float:
        """Return the log-likelihood of y from the log densities of u, which are 0 where missing."""
        offsets = np.broadcast_to(self.offset, y.shape)
        return float(log_densities.sum() - offsets.sum(where=~np.isnan(y)) / 2)

    def by_location(self, by_u: Floats) -> Floats:
        """Chain the log-likelihood's derivative by each u to that by each location."""
        return -by_u * np.exp(-self.offset / 2)

    @staticmethod
    def by_offset(by_u: Floats, u: Floats) -> Floats:
        """Chain the log-likelihood's derivative by each u to that by each offset."""
        return np.where(np.isnan(u), 0.0, by_u * u + 1) / -2
