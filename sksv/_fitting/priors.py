"""AutoSV's priors: what daily returns of many kinds of asset have in common.

Each is on a coordinate or on a sum of them. They are the same for a series and for minus that
series.
"""

from typing import NamedTuple

import numpy as np

from sksv._fitting.design import TermMatrix
from sksv._innovations.base import Penalty
from sksv._offset.terms import SURPRISE
from sksv._typing import Flags, Floats

_DEGREES_OF_FREEDOM = 3.0
# Centres and widths, as coordinates: atanh(phi), 1 / nu, and the skew. rho has the prior of
# ``Space.rho_prior``.
_SHARED = {"phi": (1.9, 0.25), "nu": (0.125, 0.06), "skew": (0.0, 0.1)}
# Each pair is without measures, and with them. They take over most of the level's work, and some
# of that of g.
_LOG_SIGMA = (-1.7, -1.9)
_LEVEL = ((0.68, 0.1), (0.15, 0.15))
_MEAN_WIDTH = 0.04  # in typical returns
# In units of the level: the sum of its coefficient and the measures', and each of theirs.
_TOTAL = (0.85, 0.05)
_ALL_MEANS = 0.5
_EACH_MEAN = 0.3
SURPRISE_PRIOR = (0.5, 0.12)
# The market's return, which may have either sign, and its size.
_MARKET = ((0.0, 0.6), (0.35, 0.25))
# On the log variance, over a regressor's whole range.
_REGRESSOR = (0.0, 2.0)


class Prior(NamedTuple):
    """Each row of ``sums``, times the coordinates, lies near its centre."""

    sums: Floats
    centres: Floats
    widths: Floats
    is_student: Flags  # so that data which clearly disagree win. The others are normal

    def penalty(self, point: Floats) -> Penalty:
        """Return minus the log density, with a Hessian that is positive even in the tails."""
        dof = _DEGREES_OF_FREEDOM
        slopes = self.sums / self.widths[:, None]
        distances = slopes @ point[: slopes.shape[1]] - self.centres / self.widths
        squares = distances**2
        weights = np.where(self.is_student, (dof + 1) / (dof + squares), 1.0)
        value = np.where(self.is_student, (dof + 1) * np.log1p(squares / dof), squares).sum() / 2
        return Penalty(float(value), (weights * distances) @ slopes, (slopes.T * weights) @ slopes)


class Priors(NamedTuple):
    """What differs between releases. A saved model keeps its own, for its standard errors."""

    mean_is_near_zero: bool = True  # or else near the sample's

    def on(self, names: tuple[str, ...], design: TermMatrix, zero_mean: float | None) -> Prior:
        """Return the prior on the coordinates with these names. The design has the slow level.

        ``zero_mean`` is the coordinate of a mean of 0, or None if the mean has no prior.
        """
        recipe = design.terms.recipe
        measured = bool(recipe.measures)
        unit = dict(zip(names, np.eye(len(names)), strict=True))
        named = _SHARED | {"level": _LEVEL[measured]}
        named["sigma"] = (_LOG_SIGMA[measured], (0.6, 0.5)[measured])
        named |= zip(recipe.market_names, _MARKET, strict=False)
        if recipe.surprise:
            named[SURPRISE] = SURPRISE_PRIOR
        general = [(unit[name], *pair) for name, pair in named.items()]
        if measured:
            learned = np.array([unit[name] for name in design.names[: recipe.n_levels]])
            learned *= design.level_equivalents()[:, None]
            general.append((learned.sum(axis=0), *_TOTAL))
            general += [(row, _ALL_MEANS / (len(learned) - 1), _EACH_MEAN) for row in learned[1:]]
        # These may be anything, for a series of another kind.
        own = [(unit[name], *_REGRESSOR) for name in design.names[design.n_learned :]]
        if zero_mean is not None:
            own.append((unit["mean"], zero_mean * self.mean_is_near_zero, _MEAN_WIDTH))
        rows = [(*row, True) for row in general] + [(*row, True) for row in own]
        return Prior(*map(np.array, zip(*rows, strict=True)))
