"""The joint law of one row: ``y = means + betas * f + e``, with f and e independent."""

import math
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, special

from sksv._factor.rests import RestCovariance
from sksv._typing import Floats, Ints

# Quantiles of the factor and of a rest are kept at these normal scores.
SCORES = np.linspace(-7.0, 7.0, 113)
_AROUND_PEAK = np.sinh(np.linspace(-8.0, 8.0, 161))


class FactorLaw(NamedTuple):
    """The factor's forecast."""

    deviation: float
    quantiles: Floats  # at SCORES, or empty where nothing needs them


class RowLaw(NamedTuple):
    """e is a multivariate Student-t with ``nu`` degrees of freedom, and the rests' covariance."""

    means: Floats
    betas: Floats
    factor: FactorLaw
    rests: RestCovariance
    nu: float

    def covariance(self, among: Ints) -> Floats:
        loadings = self.betas[among] * self.factor.deviation
        return self.rests.matrix(among) + np.outer(loadings, loadings)

    def volatilities(self) -> Floats:
        return np.sqrt((self.betas * self.factor.deviation) ** 2 + self.rests.variances())

    def log_density(self, returns: Floats) -> float:
        """Return that of the returns that are not missing, with the factor integrated out."""
        seen = np.flatnonzero(~np.isnan(returns))
        if seen.size == 0 or math.isnan(self.factor.deviation):
            return 0.0
        root = linalg.cholesky(self.rests.matrix(seen), lower=True, check_finite=False)
        columns = np.column_stack([(returns - self.means)[seen], self.betas[seen]])
        gaps, betas = linalg.solve_triangular(root, columns, lower=True, check_finite=False).T
        # The squared distance of e is least at one value of f, and a parabola around that.
        curvature = max(betas @ betas, 1e-200)
        peak = betas @ gaps / curvature
        least = self.nu - 2 + np.sum((gaps - peak * betas) ** 2)
        power = (self.nu + seen.size) / 2
        constant = special.gammaln(power) - special.gammaln(self.nu / 2)
        constant -= seen.size / 2 * math.log((self.nu - 2) * math.pi)
        at_peak = constant - np.log(root.diagonal()).sum() - power * math.log(least / (self.nu - 2))
        return float(at_peak + self._log_mean_kernel(peak, math.sqrt(least / curvature), power))

    def _log_mean_kernel(self, peak: float, width: float, power: float) -> float:
        """Return the log of the mean over f of ``(1 + ((f - peak) / width)**2)**-power``."""
        quantiles = self.factor.quantiles
        near = peak + width / math.sqrt(2 * power) * _AROUND_PEAK
        z = np.union1d(SCORES, np.interp(near, quantiles, SCORES))
        f = np.interp(z, SCORES, quantiles)
        logs = -power * np.log1p(((f - peak) / width) ** 2) - z**2 / 2
        area = integrate.trapezoid(np.exp(logs - logs.max()), z)
        return logs.max() + math.log(area / math.sqrt(2 * math.pi))
