"""AutoSV's priors: what daily returns of many kinds of asset have in common.

Each is on a coordinate or on a sum of them. They are the same for a series and for minus that
series. Each half of a prior is normal or Student-t. Under a Student-t, data that clearly disagree
win, but so can one extreme row. So no half is Student-t on which forecasts could run away.
"""

import math
from typing import NamedTuple

import numpy as np

from sksv._core.terms import LARGEST_SURPRISE_COEF
from sksv._model.distributions.base import Penalty
from sksv._model.fitting.mean_design import MeanDesign
from sksv._model.fitting.offset_design import TermMatrix
from sksv._model.offset.terms import CLOSED, SURPRISE
from sksv._utils.typing import Flags, Floats


class _Marginal(NamedTuple):
    """One prior."""

    centre: float
    width: float
    student_below: bool = False
    student_above: bool = False


_DEGREES_OF_FREEDOM = 3.0
# On the coordinates: atanh(phi), 1 / nu, and the skew. rho has the prior of ``Space.rho_prior``.
_SHARED = {
    "phi": _Marginal(1.9, 0.25, student_below=True),
    "nu": _Marginal(0.125, 0.06, student_below=True),
    "skew": _Marginal(0.0, 0.1),
}
# Each pair is without measures, and with them. They take over most of the level's work, and some
# of that of g.
_LOG_SIGMA = (-1.7, -1.9)
_LEVEL = (_Marginal(0.68, 0.1, student_below=True), _Marginal(0.15, 0.15))
_MEAN = _Marginal(0.0, 0.04, True, True)  # in typical returns
# In units of the level: the sum of its coefficient and the measures', and each of theirs.
_TOTAL = _Marginal(0.85, 0.05, student_below=True)
_ALL_MEANS = 0.5
_EACH_MEAN = 0.3
SURPRISE_PRIOR = _Marginal(0.5, 0.12)
# At 1, a closed day brings as much news as an open one. A value that was merely lost brings none.
CLOSED_PRIOR = _Marginal(0.5, 0.5)
# The market's return, which may have either sign, and its size.
_MARKET = (_Marginal(0.0, 0.6), _Marginal(0.35, 0.25))
# On the log variance, over a regressor's whole range.
_REGRESSOR = _Marginal(0.0, 2.0, True, True)
# The level follows the squares that g makes, and so magnifies a wide g until forecasts run away.
_WIDEST_SPREAD = 1.5
_WIDTH_BEYOND = 0.01  # of the log of g's spread


class Prior(NamedTuple):
    """Each row of ``sums``, times the coordinates, lies near its centre."""

    sums: Floats
    centres: Floats
    widths: Floats
    student_below: Flags
    student_above: Flags
    widest_spread: float

    def penalty(self, point: Floats) -> Penalty:
        """Return minus the log density, with a Hessian that is positive even in the tails."""
        dof = _DEGREES_OF_FREEDOM
        slopes = self.sums / self.widths[:, None]
        distances = slopes @ point[: slopes.shape[1]] - self.centres / self.widths
        squares = distances**2
        is_student = np.where(distances < 0, self.student_below, self.student_above)
        weights = np.where(is_student, (dof + 1) / (dof + squares), 1.0)
        value = np.where(is_student, (dof + 1) * np.log1p(squares / dof), squares).sum() / 2
        gradient = (weights * distances) @ slopes
        hessian = (slopes.T * weights) @ slopes
        # The first coordinates are atanh(phi) and log(sigma), and g's spread is sigma times a cosh.
        log_spread = point[1] + math.log(math.cosh(point[0]))
        excess = (log_spread - math.log(self.widest_spread)) / _WIDTH_BEYOND
        if excess > 0:
            slope = np.array([math.tanh(point[0]), 1.0]) / _WIDTH_BEYOND
            value += excess**2 / 2
            gradient[:2] += excess * slope
            hessian[:2, :2] += np.outer(slope, slope)
        return Penalty(float(value), gradient, hessian)


def _is_return(mean_design: MeanDesign) -> bool:
    """Beside regressors, or in a persistent series such as a yield, any constant is plausible."""
    equation = mean_design.first
    return not equation.terms.regressors and equation.persistence < 0.5


class Priors(NamedTuple):
    """What differs between releases. A saved model keeps its own, for its standard errors."""

    mean_is_near_zero: bool = True  # or else near the sample's
    all_are_student: bool = False
    log_sigma_widths: tuple[float, float] = (0.35, 0.3)
    largest_surprise: float = LARGEST_SURPRISE_COEF
    widest_spread: float = _WIDEST_SPREAD

    def on(
        self,
        design: TermMatrix,
        mean_design: MeanDesign | None,
        zero_mean: float,
        names: tuple[str, ...],
    ) -> Prior:
        """Return the prior on the coordinates with these names. The design has the slow level.

        ``zero_mean`` is the coordinate of a mean of 0, or of a constant of 0 if the mean moves.
        """
        recipe = design.terms.recipe
        measured = bool(recipe.measures)
        named = _SHARED | {"level": _LEVEL[measured]}
        named["sigma"] = _Marginal(_LOG_SIGMA[measured], self.log_sigma_widths[measured])
        equation = mean_design.first if mean_design else None
        if "mean" in names and equation is None:
            named["mean"] = _MEAN._replace(centre=zero_mean) if self.mean_is_near_zero else _MEAN
        if recipe.surprise:
            named[SURPRISE] = SURPRISE_PRIOR
        if recipe.closed:
            # As far as lags carry a value on, a missing one has widened the forecast already.
            carried = min(max(equation.persistence, 0.0), 1.0) if equation else 0.0
            named[CLOSED] = CLOSED_PRIOR._replace(centre=CLOSED_PRIOR.centre * (1 - carried))
        named |= zip(recipe.market_names, _MARKET, strict=False)
        named |= dict.fromkeys(recipe.regressors, _REGRESSOR)
        unit = dict(zip(names, np.eye(len(names)), strict=True))
        rows = [(unit[name], *marginal) for name, marginal in named.items()]
        if mean_design and "mean" in names and self.mean_is_near_zero and _is_return(mean_design):
            # With the lags at their averages, so that a true mean cannot escape into their sum.
            moved = np.array([unit[name] for name in ("mean", *mean_design.names)])
            rows.append((mean_design.averages @ moved, *_MEAN._replace(centre=zero_mean)))
        if measured:
            learned = np.array([unit[name] for name in design.names[: recipe.n_levels]])
            learned *= design.level_equivalents()[:, None]
            each = _Marginal(_ALL_MEANS / (len(learned) - 1), _EACH_MEAN)
            rows += [(learned.sum(axis=0), *_TOTAL), *((row, *each) for row in learned[1:])]
        sums, centres, widths, below, above = map(np.array, zip(*rows, strict=True))
        below |= self.all_are_student
        above |= self.all_are_student
        return Prior(sums, centres, widths, below, above, self.widest_spread)
