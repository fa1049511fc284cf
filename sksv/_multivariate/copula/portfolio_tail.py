"""The distribution of a portfolio's one-day P&L, from the assets' quantiles and the copula.

A Student-t vector is the sum of its projection on the portfolio's direction, which is a univariate
Student-t, and a residual whose conditional distribution is known. The projection runs over a fixed
grid that is dense in the lower tail, and only the residual is random. A few thousand points are
then as accurate as a million plain draws.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from sksv._core.correlation import look_up_rows
from sksv._multivariate.base.book import MAX_NORMAL_SCORE, Book, BookDistribution, Riskless
from sksv._multivariate.copula.copula import SOFTNESS, Copula, exact_normal_scores, student_values
from sksv._utils.typing import Floats, Ints

_POINTS = 8192
_NODES = 121
# The sample is dense in the lower tail, and reaches less far into the upper one.
_TABLE_SCORES = np.arange(-4.0, 3.1, 0.5)


class PortfolioTail:
    """A stratified sampler of a portfolio's one-day P&L, with the same draws for every day."""

    def __init__(self, copula: Copula, book: Book) -> None:
        self._copula = copula
        self._book = book
        nu = copula.nu
        farthest = float(student_values(nu, np.array([MAX_NORMAL_SCORE]))[0])
        self._bound = farthest / (1 + farthest / SOFTNESS)
        soft = np.linspace(-self._bound, self._bound, _NODES)
        # The normal scores at which each asset's quantiles are needed.
        self.scores = exact_normal_scores(nu, soft / (1 - np.abs(soft) / SOFTNESS))
        proposal = special.ndtri((np.arange(_POINTS) + 0.5) / _POINTS)
        z = 1.4 * proposal - 1.0
        self._probabilities = special.softmax((proposal**2 - z**2) / 2)
        self._projection = student_values(nu, z)
        # One generator for each asset, so that its draws do not depend on which others are held.
        generators = [np.random.default_rng(1 + i) for i in book.held]
        residual = np.array([rng.standard_normal(_POINTS // 2) for rng in generators])
        residual /= np.sqrt(np.random.default_rng(0).chisquare(nu + 1, _POINTS // 2))
        # Neighbours on the grid get opposite residuals, whose first-order effects cancel.
        residual = np.stack([residual, -residual], axis=2).reshape(book.held.size, _POINTS)
        self._residual = residual * np.sqrt(nu + self._projection**2)

    def distribution(
        self, correlation: Floats, quantiles: Floats, weights: Floats
    ) -> BookDistribution:
        """Return the distribution of the portfolio's P&L on one day.

        ``quantiles`` has each held asset's return quantiles at the normal scores ``self.scores``.
        The copula's ``correlation`` and the portfolio's ``weights`` cover all modelled assets.
        """
        active = np.flatnonzero(weights[self._book.held])
        if active.size == 0:
            return Riskless(weights.size)
        held = self._book.held[active]
        tables = weights[held, None] * self._book.gains(quantiles[active].astype(float))
        if np.isnan(tables).any():
            return Riskless(weights.size, np.nan)
        # Each position's exposure: the rise in its P&L from a low quantile to a high one.
        exposures = tables[:, 3 * _NODES // 4] - tables[:, _NODES // 4]
        correlation = self._copula.downside_correlation(correlation)[np.ix_(held, held)]
        root = np.linalg.cholesky(correlation)
        direction = root.T @ exposures
        direction /= max(math.sqrt(direction @ direction), 1e-300)
        residual = self._residual[active]
        parts = (residual + np.outer(direction, self._projection - direction @ residual)).T @ root.T
        look_up_rows(tables, self._bound, SOFTNESS, parts)  # from Student-t values to P&L
        return WeightedSample(parts, self._probabilities, held, weights.size)


class WeightedSample(BookDistribution):
    """A portfolio's P&L distribution, represented by a weighted sample.

    ``parts`` has the P&L of each held position, as sample points by positions, and
    ``probabilities`` has the points' weights. ``held`` has the positions' indices among the
    ``n_members`` modelled assets.
    """

    def __init__(self, parts: Floats, probabilities: Floats, held: Ints, n_members: int) -> None:
        totals = parts.sum(axis=1)
        self._parts = parts
        self._order = np.argsort(totals)
        self._totals = totals[self._order]
        self._probabilities = probabilities[self._order]
        self._held = held
        self._n_members = n_members

    def risk(self, alphas: Sequence[float]) -> tuple[Floats, Floats]:
        probabilities = self._probabilities
        cdf = probabilities.cumsum()
        levels = np.array(alphas)[:, None]
        count = int(np.searchsorted(cdf, max(alphas))) + 1
        shares = np.clip(levels - (cdf - probabilities), 0.0, probabilities)[:, :count]
        contributions = np.zeros((len(alphas), self._n_members))
        contributions[:, self._held] = -(shares @ self._parts[self._order[:count]]) / levels
        return -np.interp(alphas, cdf - probabilities / 2, self._totals), contributions

    def quantile_table(self, scores: Floats = _TABLE_SCORES) -> tuple[Floats, Floats]:
        cdf = self._probabilities.cumsum() - self._probabilities / 2
        return np.interp(special.ndtr(scores), cdf, self._totals), scores
