"""The parameter space of a fit: a model's parameters as one vector of bounded coordinates."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np

from sksv._core.grid import Dynamics
from sksv._model.distributions.base import Family, FamilyPoint, Penalty
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.fitting.designs import MeanDesign, OffsetDesign
from sksv._model.fitting.priors import Prior
from sksv._utils.typing import Flags, Floats

MAX_PHI = 0.9999
MAX_RHO = 0.99
MIN_SIGMA = 0.005
MAX_SIGMA = 5.0
# The indices of the first coordinates. rho has one only with leverage.
PHI, SIGMA, RHO = range(3)

# For each parameter outside the distribution: its bounds, and its longest step, as a coordinate.
_RANGES = {
    "phi": (-math.atanh(MAX_PHI), math.atanh(MAX_PHI), 0.7),
    "sigma": (math.log(MIN_SIGMA), math.log(MAX_SIGMA), 0.6),
    "rho": (-math.atanh(MAX_RHO), math.atanh(MAX_RHO), 0.5),
    "mean": (-math.inf, math.inf, 0.5),
}
# Lags of a persistent series nearly cancel, so a mean equation's coordinates take long steps.
_MEAN_EQUATION_RANGE = (-math.inf, math.inf, 1e3)


def to_coordinate(name: str, value: float) -> float:
    """Return the optimiser's coordinate for a value of the named parameter.

    It is atanh for phi and rho, log for sigma and beta, and the reciprocal for nu. Confidence
    intervals are symmetric on this scale.
    """
    if name in ("phi", "rho"):
        return math.atanh(value)
    if name in ("sigma", "beta"):
        return math.log(value)
    return 1 / value if name == "nu" else value


def from_coordinate(name: str, value: float) -> float:
    """Return the named parameter's value at an optimiser's coordinate: for phi, its tanh."""
    if name in ("phi", "rho"):
        return math.tanh(value)
    if name in ("sigma", "beta"):
        return math.exp(min(value, 700.0))
    if name == "nu":
        return math.inf if value <= 0 else max(1 / value, 2.0)
    return value


def derivative(name: str, value: float) -> float:
    """Return the absolute derivative of a parameter by the optimiser's coordinate for it.

    ``value`` is the value of the parameter itself, such as phi and not atanh(phi).
    """
    if name in ("phi", "rho"):
        return 1 - value**2
    if name in ("sigma", "beta"):
        return value
    return value**2 if name == "nu" else 1.0


class Values(NamedTuple):
    """A point of the parameter space, split into groups of parameters, in standardised units."""

    dynamics: Dynamics
    mean: float
    terms: Floats  # the coordinates of the offset's coefficients
    distribution: Floats
    slopes: Floats = np.empty(0)  # the coordinates of a mean equation's coefficients


class Space:
    """The parameter space of a fit: the coordinates that the optimiser moves, with their bounds.

    Their order is phi, sigma, then any of rho, the mean, the mean equation's slopes and the
    offset's coefficients, and last the coordinates of the family of distributions of eps.
    """

    prior: Prior | None = None
    rho_prior = False  # whether a prior keeps rho away from -1 and 1

    def __init__(
        self,
        family: Family,
        leverage: bool,
        fit_mean: bool,
        design: OffsetDesign | None,
        mean_design: MeanDesign | None,
    ) -> None:
        self.family = family
        self.leverage = leverage
        self.fit_mean = fit_mean
        self.design = design
        self.mean_design = mean_design
        is_fitted = {"phi": True, "sigma": True, "rho": leverage, "mean": fit_mean}
        scalars = tuple(name for name in is_fitted if is_fitted[name])
        slopes = mean_design.names if mean_design else ()
        terms = design.names if design else ()
        self.names = scalars + slopes + terms + family.names
        self.n_common = len(scalars + slopes + terms)
        self.slopes = slice(len(scalars), len(scalars + slopes))
        self.terms = slice(self.slopes.stop, self.n_common)
        ranges = [_RANGES[name] for name in scalars] + [_MEAN_EQUATION_RANGE] * len(slopes)
        if mean_design is not None and fit_mean:
            ranges[scalars.index("mean")] = _MEAN_EQUATION_RANGE
        if design is not None:
            max_steps = np.where(np.arange(len(terms)) < design.n_recursive, 0.5, 1.5)
            ranges += zip(design.lower, design.upper, max_steps, strict=True)
        lower, upper, self._max_steps = np.transpose(ranges)
        self.lower = np.concatenate([lower, family.lower])
        self.upper = np.concatenate([upper, family.upper])

    @property
    def has_design(self) -> bool:
        """Whether the model has a log-variance offset, or lags or regressors in its mean."""
        return self.design is not None or self.mean_design is not None

    def with_family(self, family: Family) -> "Space":
        """Return a copy of the space with another family of distributions of eps.

        The new family must have the same coordinates and bounds as the old one.
        """
        other = copy.copy(self)
        other.family = family
        return other

    def pack(self, values: Values) -> Floats:
        """Return the vector of the optimiser's coordinates for these parameter values."""
        named = {**values.dynamics._asdict(), "mean": values.mean}
        common = [to_coordinate(name, named[name]) for name in self.names[: self.slopes.start]]
        slopes = np.zeros(self.slopes.stop - self.slopes.start)
        slopes[: values.slopes.size] = values.slopes
        return np.concatenate([common, slopes, values.terms, values.distribution])

    def unpack(self, point: Floats) -> Values:
        """Convert a vector of the optimiser's coordinates into groups of parameter values."""
        rho = math.tanh(point[RHO]) if self.leverage else 0.0
        mean = float(point[self.slopes.start - 1]) if self.fit_mean else 0.0
        dynamics = Dynamics(math.tanh(point[PHI]), math.exp(point[SIGMA]), rho)
        return Values(dynamics, mean, point[self.terms], point[self.n_common :], point[self.slopes])

    def location_scale(self, values: Values) -> LocationScale:
        """Return each training day's conditional mean and offset, in standardised units."""
        location: Any = values.mean
        if self.mean_design is not None:
            coordinates = np.append(values.mean, values.slopes)
            location = np.einsum("j,jt->t", coordinates, self.mean_design.columns)
        if self.design is None:
            return LocationScale(location)
        return LocationScale(location, self.design.offsets(values.terms))

    def location_scale_gradient(
        self, location_scale: LocationScale, u: Floats, by_u: Floats
    ) -> list[float]:
        """Return the log-likelihood's derivatives by the coordinates of the mean and the offset.

        ``by_u`` has its derivative by each day's u, the return without its mean and offset.
        """
        gradient = []
        if self.mean_design is not None:
            columns = self.mean_design.columns[0 if self.fit_mean else 1 :]
            gradient += np.einsum("jt,t->j", columns, location_scale.by_location(by_u)).tolist()
        elif self.fit_mean:
            gradient.append(location_scale.by_location(by_u).sum())
        if self.design is not None:
            by_offset = location_scale.by_offset(by_u, u)
            gradient += np.einsum("jt,t->j", self.design.columns, by_offset).tolist()
        return gradient

    def penalty(self, point: Floats, family_point: FamilyPoint) -> Penalty:
        """Return the total penalty at a point, with its derivatives by all the coordinates.

        It adds up the family's penalty, the penalty on redundant terms of the offset, and any
        priors. ``point`` has the optimiser's coordinates, and ``family_point`` is the family of
        distributions of eps, evaluated there.
        """
        value = 0.0
        gradient = np.zeros(point.size)
        hessian = np.zeros((point.size, point.size))
        family_penalty = family_point.penalty
        if family_penalty is not None:
            distribution = slice(self.n_common, None)
            value, gradient[distribution], hessian[distribution, distribution] = family_penalty
        if self.design is not None:
            hessian[self.terms, self.terms] = self.design.redundancy_penalty
            gradient[self.terms] = self.design.redundancy_penalty @ point[self.terms]
            value += float(gradient[self.terms] @ point[self.terms]) / 2
        if self.prior is not None:
            prior = self.prior.penalty(point)
            named = slice(len(self.names))
            value += prior.value
            gradient[named] += prior.gradient
            hessian[named, named] += prior.hessian
        if self.rho_prior:
            # A Beta(4, 4) prior on (1 + rho) / 2. Where the data say little on rho, it would
            # run to an end of its range, and the mean of returns would act as a trend in g.
            rho = math.tanh(point[RHO])
            value -= 4 * math.log1p(-(rho**2))
            gradient[RHO] += 8 * rho
            hessian[RHO, RHO] += 8 * (1 - rho**2)
        return Penalty(value, gradient, hessian)

    def penalty_at(self, point: Floats) -> Penalty:
        """Return the total penalty at the optimiser's coordinates, with priors and derivatives."""
        return self.penalty(point, self.family.evaluate(point[self.n_common :]))

    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        """Return the lower and upper limits on each coordinate's change in one optimiser step."""
        down, up = self.family.step_limits(point[self.n_common :])
        return np.concatenate([-self._max_steps, down]), np.concatenate([self._max_steps, up])

    def random_start(self, point: Floats, rng: Any) -> Floats:
        """Return a start for a restart: ``point`` with random dynamics and distribution of eps."""
        phi = math.tanh(rng.uniform(0.3, 3.2))
        g_std = rng.uniform(0.3, 1.3)
        dynamics = Dynamics(phi, g_std * math.sqrt(1 - phi**2), rng.uniform(-0.7, 0.3))
        distribution = self.family.random_start(rng)
        return self.pack(self.unpack(point)._replace(dynamics=dynamics, distribution=distribution))

    def on_bounds(self, point: Floats) -> tuple[Flags, Flags]:
        """Return two masks: of the coordinates on their lower bound, and on their upper bound."""
        return point <= self.lower + 1e-7, point >= self.upper - 1e-7
