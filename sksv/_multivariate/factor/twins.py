"""Assets that move almost as one, such as two funds on the same index.

The gap between twins is far smaller than the noise in either one's beta and volatility, so it gets
a model of its own: a *follower* is replaced by its return less a multiple of its *leader's*.
"""

from typing import NamedTuple

import numpy as np

from sksv._multivariate.factor.moments import standardised
from sksv._multivariate.factor.recipe import Recipe, rate
from sksv._utils.typing import Floats, Ints

_ENOUGH_ROWS = 30


class Twins(NamedTuple):
    """Each field has an entry for each member. One that follows no other leads itself, by 0."""

    leaders: Ints
    slopes: Floats

    @property
    def followers(self) -> Ints:
        return np.flatnonzero(self.slopes)

    def separated(self, returns: Floats) -> Floats:
        """Replace each follower by its gap. Where its leader has no return, it stands in for it."""
        out = returns.copy()
        for follower in self.followers:
            leader = self.leaders[follower]
            out[:, follower] -= self.slopes[follower] * returns[:, leader]
            missing = np.isnan(out[:, leader])
            out[missing, leader] = returns[missing, follower] / self.slopes[follower]
        return out

    def joined(self, values: Floats) -> Floats:
        """Undo ``separated`` along a last axis of members."""
        if not self.slopes.any():
            return values
        followers = self.followers
        out = values.copy()
        out[..., followers] += self.slopes[followers] * values[..., self.leaders[followers]]
        return out

    def joined_covariance(self, matrix: Floats) -> Floats:
        return self.joined(self.joined(matrix).T)

    def exposures(self, weights: Floats) -> Floats:
        """Turn weights on the members into weights on what ``separated`` makes of them."""
        out = weights.copy()
        for follower in self.followers:
            out[..., self.leaders[follower]] += self.slopes[follower] * weights[..., follower]
        return out

    def covering(self, among: Ints) -> tuple[Ints, "Twins", Ints]:
        """Return these members and their leaders, the twins among those, and where these are."""
        needed = np.union1d(among, self.leaders[among])
        twins = Twins(np.searchsorted(needed, self.leaders[needed]), self.slopes[needed])
        return needed, twins, np.searchsorted(needed, among)


def find_twins(returns: Floats, recipe: Recipe) -> Twins:
    """Let the assets with the most returns lead, and of those the ones most like all others."""
    x, deviations = standardised(returns, rate(recipe.recent_half_life))
    closeness = np.abs(_pairwise_correlation(x))
    counts = np.count_nonzero(~np.isnan(returns), axis=0)
    twins = Twins(np.arange(counts.size), np.zeros(counts.size))
    leading = np.zeros(counts.size, dtype=bool)
    # Rounding must not break a tie, or the unit of an asset could.
    for asset in np.lexsort((-closeness.sum(axis=1).round(6), -counts)):
        leader = np.argmax(closeness[asset] * leading)
        if leading[leader] and closeness[asset, leader] > recipe.twin_correlation:
            twins.leaders[asset] = leader
            twins.slopes[asset] = _slope(*(returns[:, [leader, asset]].T / deviations[:, leader]))
        else:
            leading[asset] = True
    return twins


def _pairwise_correlation(x: Floats) -> Floats:
    """Return each pair's correlation on its common rows, or 0 if those are few."""
    seen = (~np.isnan(x)).astype(float)
    x = np.nan_to_num(x)
    squares = (x**2).T @ seen
    found = x.T @ x / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    return np.where(seen.T @ seen >= _ENOUGH_ROWS, found, 0.0)


def _slope(x: Floats, y: Floats) -> float:
    """Regress on the common rows, less the 1% that fit worst, where a bad print would be."""
    seen = ~np.isnan(x + y)
    x = x[seen]
    y = y[seen]
    errors = np.abs(y - np.median(y[x != 0] / x[x != 0]) * x)
    kept = errors <= np.quantile(errors, 0.99)
    return float(x[kept] @ y[kept] / (x[kept] @ x[kept]))
