"""One row under the copula, given the returns of some members."""

from collections.abc import Sequence

import numpy as np

from sksv._model.filtering.origin import Origin
from sksv._model.filtering.simulation import SCORES, at_scores
from sksv._multivariate.base.stress import Stress
from sksv._multivariate.copula.copula import Copula
from sksv._utils.findings import warn
from sksv._utils.typing import Floats
from sksv.exceptions import FitWarning


class Scenario:
    """``given`` has NaN for the members that are free."""

    def __init__(
        self,
        origins: Sequence[Origin],
        futures: Sequence[Floats],
        given: Floats,
        covariance: Floats,
    ) -> None:
        pairs = zip(origins, futures, strict=True)
        self._tables = np.array([own.next_quantiles(x, SCORES) for own, x in pairs], dtype=float)
        medians = self._tables[:, SCORES.size // 2]
        self._stress = Stress.split(given, medians, covariance)
        self.is_mild = not self._stress.shift.any()
        # The pseudo-residuals of a row on which all members move by their betas.
        known = self._stress.known
        slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known])
        self.usual_scores = self._scores_of(medians + (given - medians)[known] @ slopes)
        if ((given < self._tables[:, 0]) | (given > self._tables[:, -1])).any():
            warn(
                "A given return is beyond any that its asset's model can make, so the steps after "
                "it are too calm. Use a model with heavier tails, such as AutoSV.",
                FitWarning,
            )

    def draw(
        self, copula: Copula, matrix: Floats, n_paths: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw returns under this correlation, paths by members, and their pseudo-residuals."""
        x = copula.draws_given(matrix, self._scores_of(self._stress.mild), n_paths, rng)
        pairs = zip(self._tables, copula.normal_scores(x).T, strict=True)
        returns = np.column_stack([at_scores(*pair) for pair in pairs]) + self._stress.shift
        return returns, self._scores_of(returns)

    def _scores_of(self, returns: Floats) -> Floats:
        pairs = zip(returns.T, self._tables, strict=True)
        return np.array([np.interp(own, table, SCORES) for own, table in pairs]).T
