"""The joint distribution of the assets' returns, ``y = means + betas * f + e``.

The factor f and the specific returns e are independent. ``TABLE_SCORES`` is the fixed grid of
normal scores (standard normal quantiles) at which quantile functions are tabulated.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, special

from sksv._model.filtering.tabulated import TABLE_SCORES, sample_quantiles
from sksv._multivariate.base.scenario import split_shock
from sksv._multivariate.factor.specific import SpecificCovariance
from sksv._utils.typing import Floats, Ints

# The signed standard deviations of a multi-period return at which quantile shifts are tabulated.
_STDS = 0.1 * np.sinh(np.linspace(-4.5, 4.5, 24))
_LEVELS = special.ndtr(TABLE_SCORES.clip(-3.5, 3.5))
_RUIN = 1e-9  # the share of wealth that is left after a simple return of -1 or less
_AROUND_PEAK = np.sinh(np.linspace(-8.0, 8.0, 161))


class Compounding:
    """The effect of switching between log and simple returns on a multi-day sum's quantiles.

    ``days`` holds simulated daily returns, days by paths, with mean zero and any scale. ``weights``
    are the paths' weights.
    """

    def __init__(self, days: Floats, weights: Floats) -> None:
        self._days = days / np.sqrt(np.average(np.sum(days**2, axis=0), weights=weights))
        self._weights = weights
        self._tables: dict[str, Floats] = {}

    def quantile_shifts(self, stds: Floats, returns: str) -> Floats:
        """Return how the sum's quantiles shift when each day is converted to the other return type.

        ``returns`` is the type before the conversion, "log" or "simple". The result has a row for
        each of ``stds``, the sum's signed standard deviations, and a column for each of the normal
        scores ``TABLE_SCORES``.
        """
        if returns not in self._tables:
            self._tables[returns] = self._table(returns)
        table = self._tables[returns]
        places = np.interp(stds, _STDS, np.arange(_STDS.size))
        below = np.minimum(places.astype(np.int64), _STDS.size - 2)
        shares = (places - below)[:, None]
        return stds[:, None] * ((1 - shares) * table[below] + shares * table[below + 1])

    def _table(self, returns: str) -> Floats:
        """Return how a multi-day sum's quantiles shift when its days change their type of return.

        ``returns`` is the type before the change, "log" or "simple". The shifts are in standard
        deviations, with a row for each of ``_STDS`` and a column for each of ``TABLE_SCORES``.
        """
        rows = []
        for std in _STDS:
            days = std * self._days
            if returns == "log":
                converted = np.expm1(np.minimum(days, 50.0))
            else:
                converted = np.log(np.maximum(1 + days, _RUIN))
            rows.append(self._quantiles(converted / std))
        return np.array(rows) - self._quantiles(self._days)

    def _quantiles(self, days: Floats) -> Floats:
        return sample_quantiles(days.sum(axis=0), self._weights, _LEVELS)


class MultiPeriodShape(NamedTuple):
    """The tables for a multi-period return's distribution that a one-day return does not need."""

    specific: Floats  # a unit-variance multi-period specific return's quantiles at TABLE_SCORES
    factor_compounding: Compounding
    specific_compounding: Compounding


class FactorLikelihood(NamedTuple):
    """The likelihood of one day's observed returns, as a function of the factor's value f.

    It is proportional to ``distance(f) ** -power``.
    """

    peak: float  # the f of highest likelihood
    width: float  # how far f must be from the peak for the distance to double
    min_distance: float  # the distance at the peak
    power: float
    log_root: float  # half the log determinant of the observed assets' specific covariance

    def distance(self, f: Floats) -> Floats:
        """Return nu - 2 plus the squared Mahalanobis norm of the specific returns implied by f."""
        return self.min_distance * (1 + ((f - self.peak) / self.width) ** 2)

    def on_grid(self, quantiles: Floats) -> tuple[Floats, Floats, Floats]:
        """Tabulate the factor's posterior on a grid that is refined around the likelihood's peak.

        ``quantiles`` are the prior's, at ``TABLE_SCORES``. Return the grid's normal scores, the
        factor's values there, and the unnormalised log posterior density of the normal scores.
        """
        near = self.peak + self.width / math.sqrt(2 * self.power) * _AROUND_PEAK
        z = np.union1d(TABLE_SCORES, np.interp(near, quantiles, TABLE_SCORES))
        f = np.interp(z, TABLE_SCORES, quantiles)
        return z, f, -self.power * np.log(self.distance(f) / self.min_distance) - z**2 / 2


class JointDistribution(NamedTuple):
    """The forecast distribution of all assets' returns, ``means + betas * f + e``.

    The factor f has the given standard deviation and quantiles. The specific returns e are
    multivariate Student-t, with ``nu`` degrees of freedom and the covariance ``specifics``.
    """

    means: Floats
    betas: Floats
    factor_std: float
    factor_quantiles: Floats  # at TABLE_SCORES; empty if only variances are needed
    specifics: SpecificCovariance
    nu: float
    shape: MultiPeriodShape | None = None  # for a multi-period return, whose e is only roughly t

    @property
    def unit_specific(self) -> Floats:
        """The quantiles of a unit-variance specific return at the normal scores TABLE_SCORES."""
        return _unit_student(self.nu) if self.shape is None else self.shape.specific

    def covariance(self, among: Ints) -> Floats:
        loadings = self.betas[among] * self.factor_std
        return self.specifics.matrix(among) + np.outer(loadings, loadings)

    def volatilities(self) -> Floats:
        return np.sqrt((self.betas * self.factor_std) ** 2 + self.specifics.variances())

    def log_density(self, returns: Floats) -> float:
        """Return the joint log density of the observed returns, with the factor integrated out."""
        seen = np.flatnonzero(~np.isnan(returns))
        if seen.size == 0 or math.isnan(self.factor_std):
            return 0.0
        likelihood = self.likelihood(returns)
        power = likelihood.power
        constant = special.gammaln(power) - special.gammaln(self.nu / 2)
        constant -= seen.size / 2 * math.log((self.nu - 2) * math.pi)
        log_distance = math.log(likelihood.min_distance / (self.nu - 2))
        at_peak = constant - likelihood.log_root - power * log_distance
        z, _, logs = likelihood.on_grid(self.factor_quantiles)
        area = integrate.trapezoid(np.exp(logs - logs.max()), z)
        return float(at_peak + logs.max() + math.log(area / math.sqrt(2 * math.pi)))

    def likelihood(self, returns: Floats) -> FactorLikelihood:
        """Return the likelihood of the observed returns as a function of the factor."""
        seen = np.flatnonzero(~np.isnan(returns))
        root = linalg.cholesky(self.specifics.matrix(seen), lower=True, check_finite=False)
        columns = np.column_stack([(returns - self.means)[seen], self.betas[seen]])
        errors, betas = linalg.solve_triangular(root, columns, lower=True, check_finite=False).T
        curvature = max(betas @ betas, 1e-200)
        peak = betas @ errors / curvature
        min_distance = self.nu - 2 + np.sum((errors - peak * betas) ** 2)
        width = math.sqrt(min_distance / curvature)
        power = (self.nu + seen.size) / 2
        return FactorLikelihood(peak, width, min_distance, power, np.log(root.diagonal()).sum())


class FactorScenario:
    """The factor model's next day, conditional on the returns of some assets.

    ``given`` has those returns, and NaN for the other assets. Only the mild part of the shock is
    conditioned on exactly. Any extreme remainder is passed on linearly: see ``split_shock``.
    """

    def __init__(self, joint: JointDistribution, given: Floats) -> None:
        everyone = np.arange(given.size)
        shift, shift_weights = split_shock(given, joint.means, joint.covariance(everyone))
        mild = given - shift
        self.known = np.flatnonzero(~np.isnan(given))
        self._values = given[self.known]
        self._likelihood = joint.likelihood(mild)
        z, self._nodes, logs = self._likelihood.on_grid(joint.factor_quantiles)
        below = integrate.cumulative_trapezoid(np.exp(logs - logs.max()), z, initial=0)
        self._cdf = below / below[-1]
        self._factor_shift = joint.factor_std**2 * joint.betas[self.known] @ shift_weights
        cross_covariance = joint.specifics.matrix(everyone)[self.known]
        root = linalg.cho_factor(cross_covariance[:, self.known])
        self._slopes = linalg.cho_solve(root, cross_covariance)
        # The specific returns implied by the mild part of the shock, and their shifts from the
        # extreme part. Twin followers are replaced by their spreads.
        median_factor = np.interp(0.5, self._cdf, self._nodes)
        residuals = mild - joint.means - joint.betas * median_factor
        mild_specifics = residuals[self.known] @ self._slopes
        specifics = np.array([mild_specifics, shift - joint.betas * self._factor_shift])
        self.mild_specifics, self.specific_shifts = joint.specifics.twins.separate(specifics)

    def draw(self, n_paths: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return conditional draws of the factor and of the specific covariance's multiplier."""
        mild = np.interp(rng.random(n_paths), self._cdf, self._nodes)
        chi_squares = rng.chisquare(2 * self._likelihood.power, n_paths)
        mixing = self._likelihood.distance(mild) / chi_squares
        return mild + self._factor_shift, mixing

    def impose(self, returns: Floats) -> None:
        """Make simulated returns, paths by assets, match the conditioned-on returns, in place.

        The other assets are adjusted by the regression of their specific returns on those assets'.
        """
        returns += (self._values - returns[:, self.known]) @ self._slopes


@lru_cache(maxsize=16)
def _unit_student(nu: float) -> Floats:
    """Return the quantiles at ``TABLE_SCORES`` of a Student-t with unit variance."""
    plain = -np.sign(TABLE_SCORES) * special.stdtrit(nu, special.ndtr(-np.abs(TABLE_SCORES)))
    return plain * np.sqrt((nu - 2) / nu)
