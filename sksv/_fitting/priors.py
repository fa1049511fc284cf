"""AutoSV's priors: what daily returns of many kinds of asset have in common.

Each is a Student-t on a coordinate or on a sum of them, so that data which clearly disagree win.
They are the same for a series and for minus that series.
"""

from typing import NamedTuple

import numpy as np

from sksv._fitting.design import TermMatrix
from sksv._innovations.base import Penalty
from sksv._offset.terms import SURPRISE
from sksv._typing import Floats

_DEGREES_OF_FREEDOM = 3.0
# Centres and widths, as coordinates: atanh(phi), log(sigma), the mean in typical returns,
# 1 / nu, and the skew. rho has the prior of ``Space.rho_prior``.
_SHARED = {
    "phi": (1.9, 0.25),
    "mean": (0.0, 0.04),
    "nu": (0.125, 0.06),
    "skew": (0.0, 0.1),
}
_ALONE = {"sigma": (-1.7, 0.6), "level": (0.68, 0.1)}
# Measures take over most of the level's work, and some of that of g.
_MEASURED = {"sigma": (-1.9, 0.5), "level": (0.15, 0.15)}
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

    def penalty(self, point: Floats) -> Penalty:
        """Return minus the log density, with a Hessian that is positive even in the tails."""
        dof = _DEGREES_OF_FREEDOM
        slopes = self.sums / self.widths[:, None]
        distances = slopes @ point[: slopes.shape[1]] - self.centres / self.widths
        weights = (dof + 1) / (dof + distances**2)
        value = (dof + 1) / 2 * np.log1p(distances**2 / dof).sum()
        return Penalty(float(value), (weights * distances) @ slopes, (slopes.T * weights) @ slopes)


def recommended(names: tuple[str, ...], design: TermMatrix, has_fixed_mean: bool) -> Prior:
    """Return the prior on the coordinates with these names. The design has the slow level."""
    recipe = design.terms.recipe
    measured = bool(recipe.measures)
    unit = dict(zip(names, np.eye(len(names)), strict=True))
    priors = _SHARED | (_MEASURED if measured else _ALONE)
    if not has_fixed_mean:  # the constant beside other terms may be anything
        del priors["mean"]
    rows = [(unit[name], *pair) for name, pair in priors.items()]
    if measured:
        learned = np.array([unit[name] for name in design.names[: recipe.n_levels]])
        learned *= design.level_equivalents()[:, None]
        rows.append((learned.sum(axis=0), *_TOTAL))
        rows += [(row, _ALL_MEANS / (len(learned) - 1), _EACH_MEAN) for row in learned[1:]]
    if recipe.surprise:
        rows.append((unit[SURPRISE], *SURPRISE_PRIOR))
    rows += [(unit[name], *pair) for name, pair in zip(recipe.market_names, _MARKET, strict=False)]
    rows += [(unit[name], *_REGRESSOR) for name in design.names[design.n_learned :]]
    return Prior(*map(np.array, zip(*rows, strict=True)))
