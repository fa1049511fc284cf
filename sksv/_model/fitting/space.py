"""The parameters of a process as one vector of coordinates."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sksv._core.grid import Dynamics
from sksv._model.distributions.base import Family, Member, Penalty
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.fitting.mean_design import MeanDesign
from sksv._model.fitting.offset_design import TermMatrix
from sksv._model.fitting.priors import Prior
from sksv._utils.typing import Flags, Floats

MAX_PHI = 0.9999
MAX_RHO = 0.99
MIN_SIGMA = 0.005
MAX_SIGMA = 5.0
# The places of the first coordinates. That of rho is there only with leverage.
PHI, SIGMA, RHO = range(3)

# For each parameter outside the distribution: its bounds, and its longest step, as a coordinate.
_RANGES = {
    "phi": (-math.atanh(MAX_PHI), math.atanh(MAX_PHI), 0.7),
    "sigma": (math.log(MIN_SIGMA), math.log(MAX_SIGMA), 0.6),
    "rho": (-math.atanh(MAX_RHO), math.atanh(MAX_RHO), 0.5),
    "mean": (-math.inf, math.inf, 0.5),
}


def to_coordinate(name: str, value: float) -> float:
    """Map a parameter to the scale on which it is optimised and its interval is symmetric."""
    if name in ("phi", "rho"):
        return math.atanh(value)
    if name in ("sigma", "beta"):
        return math.log(value)
    return 1 / value if name == "nu" else value


def from_coordinate(name: str, value: float) -> float:
    """Undo ``to_coordinate``."""
    if name in ("phi", "rho"):
        return math.tanh(value)
    if name in ("sigma", "beta"):
        return math.exp(min(value, 700.0))
    if name == "nu":
        return math.inf if value <= 0 else max(1 / value, 2.0)
    return value


def derivative(name: str, value: float) -> float:
    """Return how fast a parameter of this value changes with its coordinate, in size."""
    if name in ("phi", "rho"):
        return 1 - value**2
    if name in ("sigma", "beta"):
        return value
    return value**2 if name == "nu" else 1.0


class Values(NamedTuple):
    """A point, taken apart."""

    dynamics: Dynamics
    mean: float
    terms: Floats  # the coordinates of the offset's coefficients
    distribution: Floats
    slopes: Floats = np.empty(0)  # the coordinates of a moving mean's coefficients


class Space:
    """phi, sigma, any of rho, the mean, its slopes and the offset's terms, then the family's."""

    def __init__(
        self,
        family: Family,
        leverage: bool,
        fit_mean: bool,
        design: TermMatrix | None,
        rho_prior: bool,
        prior_on: Callable[[tuple[str, ...]], Prior] | None,
        mean_design: MeanDesign | None = None,
    ) -> None:
        """``rho_prior`` keeps rho from its ends. So does any prior on the named coordinates."""
        self.family = family
        self.leverage = leverage
        self.fit_mean = fit_mean
        self.design = design
        self.mean_design = mean_design
        self.rho_prior = (rho_prior or prior_on is not None) and leverage
        self._prior_on = prior_on
        own: tuple[str, ...] = ("phi", "sigma")
        if leverage:
            own += ("rho",)
        if fit_mean:
            own += ("mean",)
        ranges = np.array([_RANGES[name] for name in own]).T
        self.slopes = slice(len(own), len(own) + len(mean_design.names if mean_design else ()))
        if mean_design is not None:
            own += mean_design.names
            # Lags of a persistent series nearly cancel, so their coordinates take long steps.
            free = np.array([[-math.inf], [math.inf], [1e3]])
            ranges = np.hstack([ranges, np.tile(free, len(mean_design.names))])
            if fit_mean:
                ranges[:, own.index("mean")] = free[:, 0]
        self.terms = slice(len(own), len(own) + len(design.names if design else ()))
        if design is not None:
            own += design.names
            longest = np.where(np.arange(len(design.names)) < design.n_learned, 0.5, 1.5)
            ranges = np.hstack([ranges, [design.lower, design.upper, longest]])
        lower, upper, self._longest = ranges
        self.names = own + family.names
        self.n_own = len(own)
        self.lower = np.concatenate([lower, family.lower])
        self.upper = np.concatenate([upper, family.upper])
        self.prior = prior_on(self.names) if prior_on else None

    @property
    def moves_u(self) -> bool:
        """Whether the rows, as the core sees them, depend on more than one mean."""
        return self.design is not None or self.mean_design is not None

    def with_family(self, family: Family) -> "Space":
        return Space(
            family,
            self.leverage,
            self.fit_mean,
            self.design,
            self.rho_prior,
            self._prior_on,
            self.mean_design,
        )

    def pack(self, values: Values) -> Floats:
        named = {**values.dynamics._asdict(), "mean": values.mean}
        own = [to_coordinate(name, named[name]) for name in self.names[: self.slopes.start]]
        slopes = np.zeros(self.slopes.stop - self.slopes.start)
        slopes[: values.slopes.size] = values.slopes
        return np.concatenate([own, slopes, values.terms, values.distribution])

    def unpack(self, point: Floats) -> Values:
        rho = math.tanh(point[RHO]) if self.leverage else 0.0
        mean = float(point[self.slopes.start - 1]) if self.fit_mean else 0.0
        dynamics = Dynamics(math.tanh(point[PHI]), math.exp(point[SIGMA]), rho)
        return Values(dynamics, mean, point[self.terms], point[self.n_own :], point[self.slopes])

    def location_scale(self, values: Values) -> LocationScale:
        """Return those of the training rows, in standardised units."""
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
        """Chain the log-likelihood's derivative by each u to the mean and the terms."""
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

    def penalty(self, point: Floats, member: Member) -> Penalty:
        """Return the family's penalty in these coordinates, plus any priors."""
        value = 0.0
        gradient = np.zeros(point.size)
        hessian = np.zeros((point.size, point.size))
        if member.penalty is not None:
            distribution = slice(self.n_own, None)
            value, gradient[distribution], hessian[distribution, distribution] = member.penalty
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
        return self.penalty(point, self.family.member(point[self.n_own :]))

    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        down, up = self.family.step_limits(point[self.n_own :])
        return np.concatenate([-self._longest, down]), np.concatenate([self._longest, up])

    def scatter(self, point: Floats, rng: Any) -> Floats:
        """Draw the start of a restart."""
        phi = math.tanh(rng.uniform(0.3, 3.2))
        spread = rng.uniform(0.3, 1.3)
        dynamics = Dynamics(phi, spread * math.sqrt(1 - phi**2), rng.uniform(-0.7, 0.3))
        distribution = self.family.random_start(rng)
        return self.pack(self.unpack(point)._replace(dynamics=dynamics, distribution=distribution))

    def on_bounds(self, point: Floats) -> tuple[Flags, Flags]:
        """Flag the coordinates that rest on their lower bound, and those on their upper."""
        return point <= self.lower + 1e-7, point >= self.upper - 1e-7
