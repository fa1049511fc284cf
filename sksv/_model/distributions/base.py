"""What the rest of the package needs from a distribution of eps."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sksv._utils.typing import Floats

_MAX_NORMAL_SCORE = 1e4


class Distribution(ABC):
    """A distribution of eps. Tails run outward from zero, which keeps both accurate far out."""

    # Whether tables hold logarithms. A density that can vanish interpolates better without.
    in_logs = True
    # The spacing in log|x| at which interpolation is as good as exact.
    table_step = 0.008

    scale: float  # a typical size of eps
    mean: float
    variance: float

    @abstractmethod
    def density(self, x: Floats) -> Floats:
        """Return the density, or its log if ``in_logs``."""

    @abstractmethod
    def log_tail(self, x: Floats) -> Floats:
        """Return the log of P(eps > x) for positive x, and of P(eps <= x) otherwise."""

    @abstractmethod
    def log_tail_moment(self, x: Floats) -> Floats:
        """Return the log of the integral of |eps| over the same tail."""

    @abstractmethod
    def ppf(self, q: Any) -> Any:
        """Return quantiles."""

    @abstractmethod
    def draw(self, size: Any, rng: Any) -> Floats:
        """Draw from the distribution."""

    @abstractmethod
    def frozen(self) -> Any:
        """Return the distribution as a scipy distribution."""

    def mirrored(self) -> "Distribution":
        """Return the distribution of minus eps. One that is not symmetric overrides this."""
        return self

    def normal_score(self, x: Floats) -> Floats:
        """Return the standard normal quantile at the same probability as x."""
        return normal_score(x, self.log_tail(x)).clip(-_MAX_NORMAL_SCORE, _MAX_NORMAL_SCORE)


class FittableDistribution(Distribution):
    """A distribution that has derivatives by its parameters."""

    @abstractmethod
    def density_gradient(self, x: Floats) -> Floats:
        """Differentiate ``density`` by the distribution's parameters: one column each."""

    @abstractmethod
    def log_tail_gradient(self, x: Floats) -> Floats:
        """Differentiate ``log_tail`` by the distribution's parameters: one column each."""

    def normal_score_gradient(self, x: Floats, z: Floats) -> Floats:
        """Differentiate the normal scores ``z`` of x by the distribution's parameters."""
        outward = outward_sign(x)
        mills = np.sqrt(np.pi / 2) * special.erfcx(outward * z / np.sqrt(2))
        return self.log_tail_gradient(x) * (-outward * mills)[:, None]


def outward_sign(x: Floats) -> Floats:
    """Return 1 where x is positive and -1 elsewhere: the direction of the tail beyond x."""
    return np.where(x > 0, 1.0, -1.0)


def outward_from_zero(x: Floats, moved: Floats, log_tail: Floats) -> Floats:
    """Turn tails that run outward from where ``moved`` is zero into tails beyond x."""
    between = (x > 0) != (moved > 0)
    return np.where(between, np.log1p(-np.exp(log_tail)), log_tail)


def normal_score(x: Floats, log_tail: Floats) -> Floats:
    """Turn the log of the tail beyond x into a standard normal quantile."""
    z = special.ndtri_exp(np.minimum(log_tail, -1e-300))
    return np.where(x > 0, -z, z)


class Penalty(NamedTuple):
    """What a family subtracts from the log-likelihood."""

    value: float
    gradient: Floats
    hessian: Floats


class Member(NamedTuple):
    """A family's distribution at one point."""

    distribution: FittableDistribution
    jacobian: Floats  # of the distribution's parameters by the family's coordinates
    penalty: Penalty | None = None


class Family(ABC):
    """A set of distributions, in the coordinates that the optimiser moves.

    Returns are standardised before they get here, so that a scale of 1 is typical.
    """

    start: Floats
    lower: Floats
    upper: Floats
    # The distribution's parameters that get a standard error, in the order of the coordinates.
    names: tuple[str, ...] = ()

    @abstractmethod
    def member(self, point: Floats) -> Member:
        """Return the distribution at a point."""

    @abstractmethod
    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        """Return how far down and up one step of the optimiser may go."""

    @abstractmethod
    def random_start(self, rng: Any) -> Floats:
        """Draw the start of a restart."""
