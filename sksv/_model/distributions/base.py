"""The base classes of the distributions of the innovation eps, and of their families."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sksv._utils.typing import Floats

_MAX_NORMAL_SCORE = 1e4


class Distribution(ABC):
    """The base class of the distributions of the innovation eps.

    The tail beyond x is the upper tail for positive x and the lower tail otherwise, which keeps
    small probabilities accurate on both sides.
    """

    # Whether ``density`` returns logs. A density that can vanish interpolates better without.
    in_logs = True
    # The spacing of lookup tables, in log|x|, at which interpolation is as good as exact.
    table_step = 0.008

    scale: float  # a typical absolute value of eps
    mean: float
    variance: float

    @abstractmethod
    def density(self, x: Floats) -> Floats:
        """Return the density of eps at x, or the log density if ``in_logs`` is true."""

    @abstractmethod
    def log_tail(self, x: Floats) -> Floats:
        """Return the log of P(eps > x) for positive x, and of P(eps <= x) otherwise."""

    @abstractmethod
    def log_tail_moment(self, x: Floats) -> Floats:
        """Return the log of E[|eps|; eps > x] for positive x, or else of E[|eps|; eps <= x]."""

    @abstractmethod
    def ppf(self, q: Any) -> Any:
        """Return the quantiles of eps at the probabilities ``q``."""

    @abstractmethod
    def draw(self, size: Any, rng: Any) -> Floats:
        """Return random draws of eps, in an array of shape ``size``."""

    @abstractmethod
    def frozen(self) -> Any:
        """Return this distribution as a frozen ``scipy.stats`` distribution."""

    def mirrored(self) -> "Distribution":
        """Return the distribution of -eps. An asymmetric distribution overrides this."""
        return self

    def normal_score(self, x: Floats) -> Floats:
        """Return the normal score of x: the standard normal quantile at P(eps <= x)."""
        return normal_score(x, self.log_tail(x)).clip(-_MAX_NORMAL_SCORE, _MAX_NORMAL_SCORE)


class FittableDistribution(Distribution):
    """A distribution of eps that also has derivatives with respect to its parameters."""

    @abstractmethod
    def density_gradient(self, x: Floats) -> Floats:
        """Return the derivatives of ``density``: a row for each x, a column for each parameter."""

    @abstractmethod
    def log_tail_gradient(self, x: Floats) -> Floats:
        """Return the derivatives of ``log_tail``: a row for each x, a column for each parameter."""

    def normal_score_gradient(self, x: Floats, z: Floats) -> Floats:
        """Return the derivatives of the normal scores ``z`` of x: a column for each parameter."""
        outward = outward_sign(x)
        mills = np.sqrt(np.pi / 2) * special.erfcx(outward * z / np.sqrt(2))
        return self.log_tail_gradient(x) * (-outward * mills)[:, None]


def outward_sign(x: Floats) -> Floats:
    """Return 1 where x is positive and -1 elsewhere: the direction of the tail beyond x."""
    return np.where(x > 0, 1.0, -1.0)


def log_tail_from_shifted(x: Floats, shifted: Floats, log_tail: Floats) -> Floats:
    """Return the log probability of the tail beyond x, given that of a shifted variable.

    The tail beyond x is the upper one for positive x, and else the lower. ``shifted`` is x after
    the shift, and ``log_tail`` is the log probability beyond it. Tails point away from zero, so
    where the shift changes the sign, the result is the complement.
    """
    between = (x > 0) != (shifted > 0)
    return np.where(between, np.log1p(-np.exp(log_tail)), log_tail)


def normal_score(x: Floats, log_tail: Floats) -> Floats:
    """Return the standard normal quantile at P(eps <= x).

    ``log_tail`` is the log of P(eps > x) for positive x, and of P(eps <= x) otherwise.
    """
    z = special.ndtri_exp(np.minimum(log_tail, -1e-300))
    return np.where(x > 0, -z, z)


class Penalty(NamedTuple):
    """A penalty that is subtracted from the log-likelihood, with its gradient and Hessian."""

    value: float
    gradient: Floats
    hessian: Floats


class FamilyPoint(NamedTuple):
    """The distribution of eps at given optimiser's coordinates, with a Jacobian and any penalty."""

    distribution: FittableDistribution
    jacobian: Floats  # of the distribution's parameters by the family's coordinates
    penalty: Penalty | None = None


class Family(ABC):
    """A parametric family of distributions of eps, in the coordinates that the optimiser moves.

    ``start`` has the coordinates' starting values, and ``lower`` and ``upper`` their bounds.
    Returns are standardised before a fit, so a scale of 1 is typical.
    """

    start: Floats
    lower: Floats
    upper: Floats
    # The distribution's parameters that get a standard error, in the order of the coordinates.
    names: tuple[str, ...] = ()

    @abstractmethod
    def evaluate(self, point: Floats) -> FamilyPoint:
        """Return the distribution at the optimiser's coordinates, its Jacobian and any penalty."""

    @abstractmethod
    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the lower and upper limits on each coordinate's change in one optimiser step."""

    @abstractmethod
    def random_start(self, rng: Any) -> Floats:
        """Return random starting coordinates, for a restart of the optimiser."""
