"""What a unit of each position gains on average, given two variables.

They are the factor f, and the portfolio's specific return t in deviations. Both run over SCORES.
"""

from typing import NamedTuple

import numpy as np

from sksv._model.filtering.tabulated import SCORES
from sksv._multivariate.base.book import FARTHEST_SCORE, Book
from sksv._multivariate.factor.distribution import RowDistribution, SumShape
from sksv._utils.typing import Floats, Ints

_WITHIN_REACH = np.searchsorted(SCORES, SCORES.clip(-FARTHEST_SCORE, FARTHEST_SCORE))
_EACH_SCORE = np.eye(SCORES.size)


class Gains(NamedTuple):
    """Position i gains ``by_factor[i, f] + growth[i, f] * coefficients[:, i] @ terms[:, t]``."""

    by_factor: Floats
    growth: Floats
    coefficients: Floats
    terms: Floats


class Positions(NamedTuple):
    """The last two fields are about the held members' specific returns."""

    joint: RowDistribution
    held: Ints
    slopes: Floats  # on t
    variances: Floats

    def gains(self, book: Book) -> Gains:
        shape = self.joint.shape
        compounds = book.returns == "simple" and not book.is_restored
        if shape is not None and (compounds or book.returns == "log"):
            return self._of_sum(book, shape)
        if book.returns == "log":
            return self._of_log_return(book)
        centres = self._centres(self.joint.factor.quantiles)
        t = self.joint.unit_specific
        return Gains(centres, np.ones(centres.shape), self.slopes[None], t[None])

    def _of_log_return(self, book: Book) -> Gains:
        """Three powers of t are enough for one row."""
        joint, _, slopes, _ = self
        spread = self._spread
        centres = self._centres(joint.factor.quantiles[_WITHIN_REACH])
        by_factor = book.gains(centres + (joint.nu - 2) / 2 * spread[:, None])
        series = [slopes, (slopes**2 + spread) / 2, slopes**3 / 6 + slopes * spread / 2]
        powers = joint.unit_specific[_WITHIN_REACH] ** np.arange(1, 4)[:, None]
        return Gains(by_factor, 1 + by_factor, np.array(series), powers)

    def _of_sum(self, book: Book, shape: SumShape) -> Gains:
        """A restored book sums simple returns. A held one gains ``exp`` of a sum of log returns."""
        joint = self.joint
        t = shape.specific[_WITHIN_REACH]
        centres = self._centres(joint.factor.quantiles[_WITHIN_REACH])
        specifics = np.outer(self.slopes, t)
        if book.is_restored or book.returns == "simple":
            loadings = joint.betas[self.held] * joint.factor.deviation
            centres += shape.of_factor.moves(loadings, book.returns)
            specifics += shape.of_specific.moves(self.slopes, book.returns)
        of_open = np.outer(self._spread * (book.returns == "log"), joint.nu - 2 + t**2) / 2
        if book.is_restored:
            return Gains(centres, np.ones(centres.shape), (specifics + of_open).T, _EACH_SCORE)
        growth = np.exp(np.minimum(centres, 50.0))
        by_specific = np.exp(np.minimum(specifics, 50.0)) * (1 + of_open) - 1
        return Gains(growth - 1, growth, by_specific.T, _EACH_SCORE)

    @property
    def _spread(self) -> Floats:
        """Given t, a specific return's variance is (nu - 2 + t**2) times this. Half is gain."""
        return (self.variances - self.slopes**2) / (self.joint.nu - 1)

    def _centres(self, factor: Floats) -> Floats:
        return self.joint.means[self.held, None] + np.outer(self.joint.betas[self.held], factor)
