"""The tail of a portfolio's return on one row, from each asset's quantiles and the copula.

A Student-t vector is its projection on the portfolio's own direction, which is a Student-t, plus a
residual that has a known distribution given that. The projection runs over a fixed grid that is
dense in the tail, and only the residual is random. A few thousand points then do the work of a
million draws.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from sksv._core.correlation import look_up_rows
from sksv._multivariate.base.book import FARTHEST_SCORE, Book, BookDistribution, Risk, Riskless
from sksv._multivariate.copula.copula import SOFTNESS, Copula, normal_scores_of, student_values
from sksv._utils.typing import Floats, Ints

_POINTS = 8192
_NODES = 121
# The sample is dense in the lower tail, and reaches less far into the upper one.
_TABLE_SCORES = np.arange(-4.0, 3.1, 0.5)


class PortfolioTail:
    """It holds the random numbers, which are the same on every row."""

    def __init__(self, copula: Copula, book: Book) -> None:
        self._copula = copula
        self._book = book
        nu = copula.nu
        farthest = float(student_values(nu, np.array([FARTHEST_SCORE]))[0])
        self._bound = farthest / (1 + farthest / SOFTNESS)
        soft = np.linspace(-self._bound, self._bound, _NODES)
        # Where each asset's quantiles are needed.
        self.scores = normal_scores_of(nu, soft / (1 - np.abs(soft) / SOFTNESS))
        proposal = special.ndtri((np.arange(_POINTS) + 0.5) / _POINTS)
        z = 1.4 * proposal - 1.0
        self._chances = special.softmax((proposal**2 - z**2) / 2)
        self._along = student_values(nu, z)
        # Each asset has random numbers of its own.
        generators = [np.random.default_rng(1 + i) for i in book.held]
        residual = np.array([rng.standard_normal(_POINTS // 2) for rng in generators])
        residual /= np.sqrt(np.random.default_rng(0).chisquare(nu + 1, _POINTS // 2))
        # Neighbours on the grid get opposite residuals, whose first-order effects cancel.
        residual = np.stack([residual, -residual], axis=2).reshape(book.held.size, _POINTS)
        self._residual = residual * np.sqrt(nu + self._along**2)

    def distribution(
        self, correlation: Floats, quantiles: Floats, weights: Floats
    ) -> BookDistribution:
        """Return one row's distribution. ``quantiles`` are the held assets' at ``scores``."""
        now = np.flatnonzero(weights[self._book.held])
        if now.size == 0:
            return Riskless(weights.size)
        held = self._book.held[now]
        tables = weights[held, None] * self._book.gains(quantiles[now].astype(float))
        if np.isnan(tables).any():
            return Riskless(weights.size, np.nan)
        # How much each gain rises, over a range that reaches into both tails.
        exposures = tables[:, 3 * _NODES // 4] - tables[:, _NODES // 4]
        correlation = self._copula.in_a_fall(correlation)[np.ix_(held, held)]
        factor = np.linalg.cholesky(correlation)
        direction = factor.T @ exposures
        direction /= max(math.sqrt(direction @ direction), 1e-300)
        residual = self._residual[now]
        parts = (residual + np.outer(direction, self._along - direction @ residual)).T @ factor.T
        look_up_rows(tables, self._bound, SOFTNESS, parts)  # from Student-t values to P&L
        return Sample(parts, self._chances, held, weights.size)


class Sample(BookDistribution):
    """Each held position's gain at some points, which have these chances."""

    def __init__(self, parts: Floats, chances: Floats, held: Ints, n_members: int) -> None:
        totals = parts.sum(axis=1)
        self._parts = parts
        self._order = np.argsort(totals)
        self._totals = totals[self._order]
        self._chances = chances[self._order]
        self._held = held
        self._n_members = n_members

    def risk(self, alphas: Sequence[float]) -> Risk:
        chances = self._chances
        below = chances.cumsum()
        levels = np.array(alphas)[:, None]
        count = int(np.searchsorted(below, max(alphas))) + 1
        shares = np.clip(levels - (below - chances), 0.0, chances)[:, :count]
        contributions = np.zeros((len(alphas), self._n_members))
        contributions[:, self._held] = -(shares @ self._parts[self._order[:count]]) / levels
        return Risk(-np.interp(alphas, below - chances / 2, self._totals), contributions)

    def table(self, scores: Floats = _TABLE_SCORES) -> tuple[Floats, Floats]:
        below = self._chances.cumsum() - self._chances / 2
        return np.interp(special.ndtr(scores), below, self._totals), scores
