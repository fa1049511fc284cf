"""The joint distribution of one row: ``y = means + betas * f + e``, with f and e independent.

How a sum's quantiles move when its days are turned from log to simple returns, or back.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, special

from sksv._model.filtering.tabulated import SCORES, sample_quantiles
from sksv._multivariate.base.scenario import Stress
from sksv._multivariate.factor.specific import SpecificCovariance
from sksv._utils.typing import Floats, Ints

# The sum's standard deviations, with a sign, between which the moves are interpolated.
_SIZES = 0.1 * np.sinh(np.linspace(-4.5, 4.5, 24))
_LEVELS = special.ndtr(SCORES.clip(-3.5, 3.5))
_RUIN = 1e-9  # what is left after a simple return of -1 or less
_AROUND_PEAK = np.sinh(np.linspace(-8.0, 8.0, 161))


class Compounding:
    """``days`` are days by paths, of mean zero and any size."""

    def __init__(self, days: Floats, weights: Floats) -> None:
        self._days = days / np.sqrt(np.average(np.sum(days**2, axis=0), weights=weights))
        self._weights = weights
        self._tables: dict[str, Floats] = {}

    def moves(self, sizes: Floats, returns: str) -> Floats:
        """Return sizes by SCORES, for days that are ``returns`` and turn into the other kind."""
        if returns not in self._tables:
            self._tables[returns] = self._table(returns)
        table = self._tables[returns]
        places = np.interp(sizes, _SIZES, np.arange(_SIZES.size))
        below = np.minimum(places.astype(np.int64), _SIZES.size - 2)
        shares = (places - below)[:, None]
        return sizes[:, None] * ((1 - shares) * table[below] + shares * table[below + 1])

    def _table(self, returns: str) -> Floats:
        """Return the moves in standard deviations."""
        rows = []
        for size in _SIZES:
            days = size * self._days
            if returns == "log":
                turned = np.expm1(np.minimum(days, 50.0))
            else:
                turned = np.log(np.maximum(1 + days, _RUIN))
            rows.append(self._quantiles(turned / size))
        return np.array(rows) - self._quantiles(self._days)

    def _quantiles(self, days: Floats) -> Floats:
        return sample_quantiles(days.sum(axis=0), self._weights, _LEVELS)


class SumShape(NamedTuple):
    """How a sum of several rows differs from one."""

    specific: Floats  # the quantiles at SCORES of a specific sum of unit variance
    of_factor: Compounding
    of_specific: Compounding


class Evidence(NamedTuple):
    """Some returns' density, as a function of f. It is a constant times ``distance(f)**-power``."""

    peak: float
    width: float
    least: float
    power: float
    log_root: float  # half the log determinant of their specific returns' covariance

    def distance(self, f: Floats) -> Floats:
        """Return nu - 2 plus their specific returns' squared distance from 0: a parabola in f."""
        return self.least * (1 + ((f - self.peak) / self.width) ** 2)

    def on_grid(self, quantiles: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the factor's normal scores, f there, and the log of their unscaled posterior."""
        near = self.peak + self.width / math.sqrt(2 * self.power) * _AROUND_PEAK
        z = np.union1d(SCORES, np.interp(near, quantiles, SCORES))
        f = np.interp(z, SCORES, quantiles)
        return z, f, -self.power * np.log(self.distance(f) / self.least) - z**2 / 2


class RowDistribution(NamedTuple):
    """e is a multivariate Student-t with ``nu`` degrees of freedom and the specific covariance."""

    means: Floats
    betas: Floats
    factor_std: float
    factor_quantiles: Floats
    specifics: SpecificCovariance
    nu: float
    shape: SumShape | None = None  # for a sum, whose e is only roughly a Student-t

    @property
    def unit_specific(self) -> Floats:
        """The quantiles at SCORES of a specific return of unit variance."""
        return _unit_student(self.nu) if self.shape is None else self.shape.specific

    def covariance(self, among: Ints) -> Floats:
        loadings = self.betas[among] * self.factor_std
        return self.specifics.matrix(among) + np.outer(loadings, loadings)

    def volatilities(self) -> Floats:
        return np.sqrt((self.betas * self.factor_std) ** 2 + self.specifics.variances())

    def log_density(self, returns: Floats) -> float:
        """Return that of the returns that are not missing, with the factor integrated out."""
        seen = np.flatnonzero(~np.isnan(returns))
        if seen.size == 0 or math.isnan(self.factor_std):
            return 0.0
        evidence = self.evidence(returns)
        power = evidence.power
        constant = special.gammaln(power) - special.gammaln(self.nu / 2)
        constant -= seen.size / 2 * math.log((self.nu - 2) * math.pi)
        at_peak = constant - evidence.log_root - power * math.log(evidence.least / (self.nu - 2))
        z, _, logs = evidence.on_grid(self.factor_quantiles)
        area = integrate.trapezoid(np.exp(logs - logs.max()), z)
        return float(at_peak + logs.max() + math.log(area / math.sqrt(2 * math.pi)))

    def evidence(self, returns: Floats) -> Evidence:
        """Return what the returns that are not missing say of the factor."""
        seen = np.flatnonzero(~np.isnan(returns))
        root = linalg.cholesky(self.specifics.matrix(seen), lower=True, check_finite=False)
        columns = np.column_stack([(returns - self.means)[seen], self.betas[seen]])
        gaps, betas = linalg.solve_triangular(root, columns, lower=True, check_finite=False).T
        curvature = max(betas @ betas, 1e-200)
        peak = betas @ gaps / curvature
        least = self.nu - 2 + np.sum((gaps - peak * betas) ** 2)
        width = math.sqrt(least / curvature)
        power = (self.nu + seen.size) / 2
        return Evidence(peak, width, least, power, np.log(root.diagonal()).sum())


class Scenario:
    """``given`` has NaN for the members that are free."""

    def __init__(self, joint: RowDistribution, given: Floats) -> None:
        everyone = np.arange(given.size)
        stress = Stress.split(given, joint.means, joint.covariance(everyone))
        self.known = stress.known
        self._values = given[self.known]
        self._evidence = joint.evidence(stress.mild)
        z, self._nodes, logs = self._evidence.on_grid(joint.factor_quantiles)
        below = integrate.cumulative_trapezoid(np.exp(logs - logs.max()), z, initial=0)
        self._below = below / below[-1]
        self._factor_shift = joint.factor_std**2 * joint.betas[self.known] @ stress.per_covariance
        with_all = joint.specifics.matrix(everyone)[self.known]
        self._slopes = linalg.cho_solve(linalg.cho_factor(with_all[:, self.known]), with_all)
        # The specific returns under the mild part of the shock, and what the other part adds. Twins
        # are apart.
        usual_factor = np.interp(0.5, self._below, self._nodes)
        mild_specifics = (stress.mild - joint.means - joint.betas * usual_factor)[
            self.known
        ] @ self._slopes
        specifics = np.array([mild_specifics, stress.shift - joint.betas * self._factor_shift])
        self.mild_specifics, self.specific_shifts = joint.specifics.twins.separated(specifics)

    def draw(self, n_paths: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the factor, and what multiplies the specific returns' covariance."""
        mild = np.interp(rng.random(n_paths), self._below, self._nodes)
        mixing = self._evidence.distance(mild) / rng.chisquare(2 * self._evidence.power, n_paths)
        return mild + self._factor_shift, mixing

    def impose(self, returns: Floats) -> None:
        """Move free draws, paths by members, onto the given values. The others follow those."""
        returns += (self._values - returns[:, self.known]) @ self._slopes


@lru_cache(maxsize=16)
def _unit_student(nu: float) -> Floats:
    plain = -np.sign(SCORES) * special.stdtrit(nu, special.ndtr(-np.abs(SCORES)))
    return plain * np.sqrt((nu - 2) / nu)
