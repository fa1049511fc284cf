"""The tail of a portfolio's return on one row, from each asset's quantiles and the copula.

A Student-t vector is its projection on the portfolio's own direction, which is a Student-t, plus a
rest that has a known law given that. The projection runs over a fixed grid that is dense in the
tail, and only the rest is random. A few thousand points then do the work of a million draws.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sksv._core.correlation import look_up_rows
from sksv._multi.copula import SOFTNESS, normal_scores_of, student_values
from sksv._typing import Floats, Ints

_POINTS, _NODES = 8192, 121
# exp() of a Student-t has no mean, so each asset's law ends at this normal score: 1 in 3 million.
_FARTHEST = 5.0
SMALLEST_ALPHA = 1e-4


class Risk(NamedTuple):
    """For each alpha."""

    value_at_risk: Floats
    contributions: Floats  # by asset: they sum to the expected shortfall


def gains(returns: Floats, are_logs: bool) -> Floats:
    """Return what a unit of capital gains: the simple return."""
    return np.expm1(np.minimum(returns, 50.0)) if are_logs else returns


def exposures_of(tables: Floats) -> Floats:
    """Return how much each table rises, over a range that reaches into both tails."""
    return tables[:, 3 * _NODES // 4] - tables[:, _NODES // 4]


class PortfolioTail:
    """It holds the random numbers, which are the same on every row."""

    def __init__(self, nu: float, assets: Ints) -> None:
        """``assets`` are those that any row holds. Each has random numbers of its own."""
        farthest = float(student_values(nu, np.array([_FARTHEST]))[0])
        self._bound = farthest / (1 + farthest / SOFTNESS)
        soft = np.linspace(-self._bound, self._bound, _NODES)
        # Where each asset's quantiles are needed.
        self.scores = normal_scores_of(nu, soft / (1 - np.abs(soft) / SOFTNESS))
        proposal = special.ndtri((np.arange(_POINTS) + 0.5) / _POINTS)
        z = 1.4 * proposal - 1.0
        self._chances = special.softmax((proposal**2 - z**2) / 2)
        self._along, self._assets = student_values(nu, z), assets
        # Neighbours on the grid get opposite rests, whose first-order effects cancel.
        rest = np.array(
            [np.random.default_rng(1 + i).standard_normal(_POINTS // 2) for i in assets]
        )
        rest /= np.sqrt(np.random.default_rng(0).chisquare(nu + 1, _POINTS // 2))
        rest = np.stack([rest, -rest], axis=2).reshape(assets.size, _POINTS)
        self._rest = rest * np.sqrt(nu + self._along**2)

    def risk(
        self, correlation: Floats, tables: Floats, held: Ints, alphas: Sequence[float]
    ) -> Risk:
        """``tables`` has each held asset's gain, times its weight, at ``scores``."""
        factor = np.linalg.cholesky(correlation)
        direction = factor.T @ exposures_of(tables)
        direction /= max(math.sqrt(direction @ direction), 1e-300)
        rest = self._rest[np.searchsorted(self._assets, held)]
        parts = (rest + np.outer(direction, self._along - direction @ rest)).T @ factor.T
        look_up_rows(tables, self._bound, SOFTNESS, parts)
        totals = parts.sum(axis=1)
        order = np.argsort(totals)
        chances = self._chances[order]
        below = chances.cumsum()
        shares = np.clip(np.array(alphas)[:, None] - (below - chances), 0.0, chances)
        count = int(np.searchsorted(below, max(alphas))) + 1
        contributions = -(shares[:, :count] @ parts[order[:count]]) / np.array(alphas)[:, None]
        return Risk(-np.interp(alphas, below - chances / 2, totals[order]), contributions)
