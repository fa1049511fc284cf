"""Twins: assets that move almost as one, such as two funds on the same index.

The spread between twins is far smaller than the noise in either one's beta and volatility, so the
spread is modelled directly. To *separate* twins is to replace the return of one, the *follower*, by
its spread: that return less a multiple of the *leader's*. To *join* them is the inverse.
"""

from typing import NamedTuple

import numpy as np

from sksv._multivariate.base.moments import pairwise_correlation, standardise
from sksv._multivariate.factor.recipe import FactorRecipe, ewma_weight
from sksv._utils.typing import Floats, Ints

_ENOUGH_ROWS = 30


class Twins(NamedTuple):
    """The pairs of almost perfectly correlated assets, as two arrays over the modelled assets.

    Asset i follows asset ``leaders[i]`` with the regression slope ``slopes[i]``. An asset that
    follows no other has itself as its leader, and a slope of 0.
    """

    leaders: Ints
    slopes: Floats

    @property
    def followers(self) -> Ints:
        return np.flatnonzero(self.slopes)

    def separate(self, returns: Floats) -> Floats:
        """Return days by assets, with each follower's return replaced by its spread.

        A follower is an asset that tracks another, its leader. The spread is ``follower - slope *
        leader``. A leader's missing return is filled in with ``follower / slope``.
        """
        out = returns.copy()
        for follower in self.followers:
            leader = self.leaders[follower]
            out[:, follower] -= self.slopes[follower] * returns[:, leader]
            missing = np.isnan(out[:, leader])
            out[missing, leader] = returns[missing, follower] / self.slopes[follower]
        return out

    def join(self, values: Floats) -> Floats:
        """Turn each follower's spread back into its return, by adding ``slope * leader``.

        A follower is an asset that tracks another, its leader. The last axis of ``values`` runs
        over the assets. The result is a copy or, if no asset follows another, ``values`` itself.
        """
        if not self.slopes.any():
            return values
        followers = self.followers
        out = values.copy()
        out[..., followers] += self.slopes[followers] * values[..., self.leaders[followers]]
        return out

    def join_covariance(self, matrix: Floats) -> Floats:
        return self.join(self.join(matrix).T)

    def exposures(self, weights: Floats) -> Floats:
        """Return the equivalent portfolio weights when followers are replaced by their spreads.

        A follower is an asset that tracks another, its leader. A position in a follower is a
        position in its spread plus ``slope`` times one in its leader.
        """
        out = weights.copy()
        for follower in self.followers:
            out[..., self.leaders[follower]] += self.slopes[follower] * weights[..., follower]
        return out

    def with_leaders(self, among: Ints) -> tuple[Ints, "Twins", Ints]:
        """Extend the subset of assets ``among`` by the leaders that they follow.

        Return the extended subset's indices, the twins renumbered within that subset, and the
        positions of ``among`` in it.
        """
        needed = np.union1d(among, self.leaders[among])
        twins = Twins(np.searchsorted(needed, self.leaders[needed]), self.slopes[needed])
        return needed, twins, np.searchsorted(needed, among)


def find_twins(returns: Floats, recipe: FactorRecipe) -> Twins:
    """Find the assets that are almost perfectly correlated with another asset, their leader.

    The asset with more returns leads. On a tie, the one more correlated with all assets does.
    """
    x, volatilities = standardise(returns, ewma_weight(recipe.recent_half_life))
    correlation, n_common = pairwise_correlation(x)
    closeness = np.where(n_common >= _ENOUGH_ROWS, np.abs(correlation), 0.0)
    counts = np.count_nonzero(~np.isnan(returns), axis=0)
    twins = Twins(np.arange(counts.size), np.zeros(counts.size))
    leading = np.zeros(counts.size, dtype=bool)
    # Round, so that floating-point error, which depends on an asset's unit, cannot break a tie.
    for asset in np.lexsort((-closeness.sum(axis=1).round(6), -counts)):
        leader = np.argmax(closeness[asset] * leading)
        if leading[leader] and closeness[asset, leader] > recipe.twin_correlation:
            twins.leaders[asset] = leader
            twins.slopes[asset] = _slope(*(returns[:, [leader, asset]].T / volatilities[:, leader]))
        else:
            leading[asset] = True
    return twins


def _slope(x: Floats, y: Floats) -> float:
    """Return the least-squares slope of y on x, with no intercept.

    Days with a missing value are left out, and so are the 1% that fit worst, which may be data
    errors.
    """
    seen = ~np.isnan(x + y)
    x = x[seen]
    y = y[seen]
    errors = np.abs(y - np.median(y[x != 0] / x[x != 0]) * x)
    inliers = errors <= np.quantile(errors, 0.99)
    return float(x[inliers] @ y[inliers] / (x[inliers] @ x[inliers]))
