"""AutoSV's priors: what daily returns of many kinds of asset have in common.

Each prior is on a coordinate or on a sum of coordinates. They are the same for a series and for
minus that series. Each half of a prior is normal or Student-t. Under a Student-t, data that clearly
disagree win, but so can one extreme return. So a half is normal wherever forecasts could explode.
"""

import math
from typing import NamedTuple

import numpy as np

from sksv._core.terms import LARGEST_SURPRISE_COEF
from sksv._model.distributions.base import Penalty
from sksv._model.fitting.designs import MeanDesign, OffsetDesign
from sksv._model.offset.terms import CLOSED, SURPRISE
from sksv._utils.typing import Flags, Floats


class _Marginal(NamedTuple):
    """The prior of one quantity. Below and above its location it is either normal or Student-t."""

    location: float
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
# Each pair is for a model without measures, and for one with them. Measures take over most of the
# slow level's work, and some of g's.
_LOG_SIGMA = (-1.7, -1.9)
_LEVEL = (_Marginal(0.68, 0.1, student_below=True), _Marginal(0.15, 0.15))
_MEAN = _Marginal(0.0, 0.04, True, True)  # in typical standard deviations of a return
# In units of the slow level: the prior of the sum of its coefficient and the measures', then the
# expected sum of the measures' coefficients, and the prior width of each.
_TOTAL = _Marginal(0.85, 0.05, student_below=True)
_ALL_MEANS = 0.5
_EACH_MEAN = 0.3
SURPRISE_PRIOR = _Marginal(0.5, 0.12)
# At 1, a closed day brings as much news as an open one. A value that was merely lost brings none.
CLOSED_PRIOR = _Marginal(0.5, 0.5)
# The coefficients of the market's return, which may have either sign, and of its absolute value.
_MARKET = (_Marginal(0.0, 0.6), _Marginal(0.35, 0.25))
# A regressor's effect on the log variance, over the regressor's whole range.
_REGRESSOR = _Marginal(0.0, 2.0, True, True)
# The slow level follows the squared returns that g makes, and so magnifies a g with a large
# stationary standard deviation until forecasts explode. Beyond this one, a steep penalty starts.
_MAX_G_STD = 1.5
_WIDTH_BEYOND = 0.01  # that penalty's width, on the log of the standard deviation


class Prior(NamedTuple):
    """The joint prior of a fit: independent priors on combinations of optimiser's coordinates.

    Each row of ``combinations`` is one linear combination, and has an entry in the four arrays that
    follow. A stationary standard deviation of g above ``max_g_std`` is penalized too.
    """

    combinations: Floats
    locations: Floats
    widths: Floats
    student_below: Flags
    student_above: Flags
    max_g_std: float

    def penalty(self, point: Floats) -> Penalty:
        """Return minus the log prior density and its derivatives, as a penalty.

        ``point`` has the optimiser's coordinates. The Hessian is an approximation that stays
        positive semidefinite even in the tails.
        """
        dof = _DEGREES_OF_FREEDOM
        slopes = self.combinations / self.widths[:, None]
        distances = slopes @ point[: slopes.shape[1]] - self.locations / self.widths
        squares = distances**2
        is_student = np.where(distances < 0, self.student_below, self.student_above)
        weights = np.where(is_student, (dof + 1) / (dof + squares), 1.0)
        value = np.where(is_student, (dof + 1) * np.log1p(squares / dof), squares).sum() / 2
        gradient = (weights * distances) @ slopes
        hessian = (slopes.T * weights) @ slopes
        # The first coordinates are atanh(phi) and log(sigma), and g's stationary standard deviation
        # is sigma * cosh(atanh(phi)).
        log_g_std = point[1] + math.log(math.cosh(point[0]))
        excess = (log_g_std - math.log(self.max_g_std)) / _WIDTH_BEYOND
        if excess > 0:
            slope = np.array([math.tanh(point[0]), 1.0]) / _WIDTH_BEYOND
            value += excess**2 / 2
            gradient[:2] += excess * slope
            hessian[:2, :2] += np.outer(slope, slope)
        return Penalty(float(value), gradient, hessian)


def _is_return(mean_design: MeanDesign) -> bool:
    """Return whether the series is like returns, so that its mean should be near zero.

    That is so if the mean has no regressors, and its lags' coefficients sum to less than 0.5.
    Otherwise, as for a yield, any constant is plausible.
    """
    equation = mean_design.first
    return not equation.terms.regressors and equation.persistence < 0.5


class Priors(NamedTuple):
    """The settings of AutoSV's priors that differ between releases.

    A saved model keeps the settings that it was fitted with, for its standard errors.
    """

    mean_is_near_zero: bool = True  # or else near the sample's
    all_are_student: bool = False
    log_sigma_widths: tuple[float, float] = (0.35, 0.3)
    largest_surprise: float = LARGEST_SURPRISE_COEF
    widest_spread: float = _MAX_G_STD

    def joint_prior(
        self,
        design: OffsetDesign,
        mean_design: MeanDesign | None,
        zero_mean: float,
        names: tuple[str, ...],
    ) -> Prior:
        """Return the joint prior of the optimiser's coordinates with these names.

        ``design`` is for the log-variance offset, and must include the slow level (the moving
        average of squared returns). ``zero_mean`` is the coordinate of a mean of 0, or of a
        constant of 0 in a mean equation.
        """
        spec = design.terms.spec
        has_measures = bool(spec.measures)
        named = _SHARED | {"level": _LEVEL[has_measures]}
        named["sigma"] = _Marginal(_LOG_SIGMA[has_measures], self.log_sigma_widths[has_measures])
        equation = mean_design.first if mean_design else None
        if "mean" in names and equation is None:
            named["mean"] = _MEAN._replace(location=zero_mean) if self.mean_is_near_zero else _MEAN
        if spec.surprise:
            named[SURPRISE] = SURPRISE_PRIOR
        if spec.closed:
            # In a persistent series, a missing lag has widened the forecast already.
            carried = min(max(equation.persistence, 0.0), 1.0) if equation else 0.0
            named[CLOSED] = CLOSED_PRIOR._replace(location=CLOSED_PRIOR.location * (1 - carried))
        named |= zip(spec.market_names, _MARKET, strict=False)
        named |= dict.fromkeys(spec.regressors, _REGRESSOR)
        unit = dict(zip(names, np.eye(len(names)), strict=True))
        rows = [(unit[name], *marginal) for name, marginal in named.items()]
        if mean_design and "mean" in names and self.mean_is_near_zero and _is_return(mean_design):
            # With the lags at their averages, so that a true mean cannot escape into their sum.
            of_mean = np.array([unit[name] for name in ("mean", *mean_design.names)])
            rows.append((mean_design.averages @ of_mean, *_MEAN._replace(location=zero_mean)))
        if has_measures:
            levels = np.array([unit[name] for name in design.names[: spec.n_levels]])
            levels *= design.level_equivalents()[:, None]
            each = _Marginal(_ALL_MEANS / (len(levels) - 1), _EACH_MEAN)
            rows += [(levels.sum(axis=0), *_TOTAL), *((row, *each) for row in levels[1:])]
        combinations, locations, widths, below, above = map(np.array, zip(*rows, strict=True))
        below |= self.all_are_student
        above |= self.all_are_student
        return Prior(combinations, locations, widths, below, above, self.widest_spread)
