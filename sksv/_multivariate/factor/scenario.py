"""One row's law, given the returns of some members."""

import numpy as np
from scipy import integrate, linalg

from sksv._multivariate.base.stress import Stress
from sksv._multivariate.factor.distribution import RowLaw
from sksv._utils.typing import Floats


class Scenario:
    """``given`` has NaN for the members that are free."""

    def __init__(self, law: RowLaw, given: Floats) -> None:
        everyone = np.arange(given.size)
        stress = Stress.split(given, law.means, law.covariance(everyone))
        self.known = stress.known
        self._values = given[self.known]
        self._evidence = law.evidence(stress.mild)
        z, self._nodes, logs = self._evidence.on_grid(law.factor.quantiles)
        below = integrate.cumulative_trapezoid(np.exp(logs - logs.max()), z, initial=0)
        self._below = below / below[-1]
        self._factor_shift = law.factor.deviation**2 * law.betas[self.known] @ stress.per_covariance
        with_all = law.rests.matrix(everyone)[self.known]
        self._slopes = linalg.cho_solve(linalg.cho_factor(with_all[:, self.known]), with_all)
        # The rests under the mild part of the shock, and what the other part adds. Twins are apart.
        usual_factor = np.interp(0.5, self._below, self._nodes)
        mild_rests = (stress.mild - law.means - law.betas * usual_factor)[self.known] @ self._slopes
        rests = np.array([mild_rests, stress.shift - law.betas * self._factor_shift])
        self.mild_rests, self.rest_shifts = law.rests.twins.separated(rests)

    def draw(self, n_paths: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the factor, and what multiplies the rests' covariance."""
        mild = np.interp(rng.random(n_paths), self._below, self._nodes)
        mixing = self._evidence.distance(mild) / rng.chisquare(2 * self._evidence.power, n_paths)
        return mild + self._factor_shift, mixing

    def impose(self, returns: Floats) -> None:
        """Move free draws, paths by members, onto the given values. Other rests follow theirs."""
        returns += (self._values - returns[:, self.known]) @ self._slopes
