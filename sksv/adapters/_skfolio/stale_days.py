"""``StaleDays``, which adds the days with a stale price to a forecast that leaves them out.

A model that treats zero returns as missing describes only the days with a price change. On other
days the return is zero. Which prices change in the next period is resampled from recent periods, so
assets whose prices have been stale on the same days continue to be stale together.
"""

from typing import NamedTuple, Self

import numpy as np

from sksv._checks.stale import ZeroPolicy
from sksv._utils.typing import Flags, Floats

_RECENT_PERIODS = 500
# A run of stale prices is a trading halt if it is longer than this many periods, and also longer
# than this many times the median wait for a price change.
_HALT_PERIODS = 20
_HALT_WAITS = 8


class StaleDays(NamedTuple):
    """The record of the recent days on which each asset's price changed or was stale."""

    # The probability of a price change, periods by assets: 0 or 1, or the average where unknown.
    probabilities: Floats
    stale_returns: Floats  # one for each asset; not 0 if the data are excess returns

    @classmethod
    def estimate(cls, returns: Floats, zeros: list[ZeroPolicy]) -> Self:
        """Build the record from the last 500 periods of ``returns``, which is periods by assets.

        ``zeros`` has each asset's policy for zero returns. Only those treated as missing are stale.
        """
        recent = returns[-_RECENT_PERIODS:]
        probabilities = np.ones(recent.shape)
        stale_returns = np.zeros(len(zeros))
        for asset, policy in enumerate(zeros):
            y = recent[:, asset]
            if policy.policy == "missing" and (stale := policy.flag(y)).any():
                probabilities[:, asset] = _change_probabilities(stale, ~np.isnan(y))
                stale_returns[asset] = np.median(y[stale])
        return cls(probabilities, stale_returns)

    def covariance(self, without_stale: Floats, means: Floats, n_days: int) -> Floats:
        """Return the covariance of the ``n_days``-day returns, stale days included.

        ``without_stale`` is that covariance if no price is ever stale. ``means`` are the mean
        daily returns, stale days included.
        """
        if (self.probabilities == 1).all():
            return without_stale
        shares = self.probabilities.mean(axis=0)
        together = self.probabilities.T @ self.probabilities / len(self.probabilities)
        np.fill_diagonal(together, shares)
        mean_gaps = (means - self.stale_returns) / shares
        mean_term = (together - np.outer(shares, shares)) * np.outer(mean_gaps, mean_gaps)
        return together * without_stale + n_days * mean_term

    def scenarios(self, without_stale: Floats, means: Floats, rng: np.random.Generator) -> Floats:
        """Return one-day scenarios (draws by assets) in which some prices are stale, at random.

        ``without_stale`` has draws in which every price changes. The returns that are not made
        stale are shifted, so that each asset's mean is exactly its entry in ``means``.
        """
        rows = rng.integers(len(self.probabilities), size=len(without_stale))
        moves = rng.random(without_stale.shape) < self.probabilities[rows]
        scenarios = np.where(moves, without_stale, self.stale_returns)
        deficit = len(scenarios) * means - scenarios.sum(axis=0)
        return scenarios + moves * (deficit / np.maximum(moves.sum(axis=0), 1))


def _change_probabilities(stale: Flags, observed: Flags) -> Floats:
    """Return the probability that one asset's price changed in each period, mostly 0 or 1.

    A period that is not ``observed``, or is part of a trading halt, gets the average of the others.
    Counting halts as stale days would make an asset look safe because it did not trade. With fewer
    than two price changes, every probability is 1.
    """
    rows = np.flatnonzero(observed)
    moves = np.flatnonzero(~stale[rows])
    if moves.size < 2:
        return np.ones(stale.size)
    longest = max(_HALT_PERIODS, _HALT_WAITS * np.median(np.diff(moves)))
    edges = np.concatenate([[-1], moves, [rows.size]])
    known = observed.copy()
    for run in np.flatnonzero(np.diff(edges) - 1 > longest):
        known[rows[edges[run] + 1 : edges[run + 1]]] = False
    return np.where(known, ~stale, np.mean(~stale[known]))
