"""The tails of one row's distribution. An asset or a book depends on two variables: f and its e.

What a unit of each position gains on average, given two variables.

They are the factor f, and the portfolio's specific return t in deviations. Both run over SCORES.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from sksv._core import two_variables
from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.tabulated import SCORES
from sksv._multivariate.base.book import FARTHEST_SCORE, Book, BookDistribution, Risk, Riskless
from sksv._multivariate.factor.distribution import RowDistribution
from sksv._utils.typing import Floats, Ints

_WITHIN_REACH = np.searchsorted(SCORES, SCORES.clip(-FARTHEST_SCORE, FARTHEST_SCORE))
_EACH_SCORE = np.eye(SCORES.size)
_DENSITY = stats.norm.pdf(SCORES)
_NODES = two_variables.Nodes(SCORES, special.ndtr(SCORES), _DENSITY, _DENSITY / _DENSITY.sum())
_MIDDLE = SCORES.size // 2
_TWO_DEVIATIONS = np.searchsorted(SCORES, [-2.0, 2.0])
_TABLE_PLACES = np.sinh(np.linspace(-4.5, 4.5, 37))
# Nearer to where the distributions end, a table would show that end and not the tail.
_LEAST_TABULATED = 3e-6


def asset_losses(joint: RowDistribution, tail: Tail, shortfall: bool) -> Floats:
    """Return a row of each member's value at risk and, if asked, one of its shortfall."""
    out = np.full((1 + shortfall, joint.betas.size), np.nan)
    if not np.isnan(joint.factor_std):
        betas = tail.side * joint.betas
        two_variables.tails_of_sums(_NODES, *_sums(joint, betas), tail.alpha, *_scratch(), out)
    return -out - tail.side * joint.means


def asset_residuals(joint: RowDistribution, returns: Floats) -> Floats:
    """Return each member's pseudo-residual."""
    if np.isnan(joint.factor_std):
        return np.full(returns.size, np.nan)
    values = returns - joint.means
    two_variables.probabilities_of_sums(_NODES, *_sums(joint, joint.betas), *_scratch(), values)
    return special.ndtri(values.clip(_NODES.below[0], _NODES.below[-1]))


def book_distribution(joint: RowDistribution, book: Book, weights: Floats) -> BookDistribution:
    """Return the distribution of these weights on the members."""
    if np.isnan(joint.factor_std):
        return Riskless(weights.size, np.nan)
    return _BookGains(joint, book, weights) if weights.any() else Riskless(weights.size)


class _BookGains(BookDistribution):
    """What f and the portfolio's specific return leave open sums to 0, to first order."""

    def __init__(
        self, joint: RowDistribution, book: Book, weights: Floats, worth: Floats | None = None
    ) -> None:
        """t is the specific return of the weights, or of these multiples of them."""
        self._given = joint, book, weights
        held = np.flatnonzero(weights)
        self._held = held
        is_held_sum = joint.shape is not None and not book.is_restored
        self._drifts_apart = is_held_sum and book.returns != "changes"
        self._n_members = weights.size
        self._weights = weights[held]
        covariance = joint.specifics.matrix(held)
        exposures = self._weights if worth is None else self._weights * worth
        with_book = covariance @ exposures
        of_factor = (exposures @ joint.betas[held] * joint.factor_std) ** 2
        self.deviation = math.sqrt(abs(exposures @ with_book) + of_factor)
        slopes = with_book / np.sqrt(np.maximum(exposures @ with_book, 1e-300))
        gains = _position_gains(joint, book, held, slopes, covariance.diagonal())
        self._by_factor, self._growth, self._coefficients, self._terms = gains
        by_term = (self._coefficients * self._weights) @ self._growth
        grid = (self._weights @ self._by_factor)[:, None] + by_term.T @ self._terms
        along_factor = np.ptp(grid[_TWO_DEVIATIONS, _MIDDLE])
        self._factor_leads = along_factor > np.ptp(grid[_MIDDLE, _TWO_DEVIATIONS])
        self._grid = np.ascontiguousarray(grid.T if self._factor_leads else grid)

    def risk(self, alphas: Sequence[float]) -> Risk:
        risk = Riskless(self._n_members).risk(alphas)
        for i, alpha in enumerate(alphas):
            var, losses = self._tail(alpha)
            if self._drifts_apart:  # look again, with each position at its worth in that tail
                var, losses = _BookGains(*self._given, 1 - losses / self._weights)._tail(alpha)
            risk.value_at_risk[i] = var
            risk.contributions[i, self._held] = losses
        return risk

    def losses_at_quantile(self, alpha: float) -> Floats:
        """Look again, with each position at what it is worth after such a loss."""
        losses = super().losses_at_quantile(alpha)
        _, book, _ = self._given
        if book.returns != "log":
            return losses
        worth = 1 - losses[self._held] / self._weights
        return BookDistribution.losses_at_quantile(_BookGains(*self._given, worth), alpha)

    def table(self) -> tuple[Floats, Floats]:
        spread = np.ptp(self._grid[_MIDDLE, _TWO_DEVIATIONS]) / 4
        gains = self._grid[_MIDDLE, _MIDDLE] + spread * _TABLE_PLACES
        below = np.zeros(gains.size)
        two_variables.probabilities_of_grid(_NODES, self._grid, gains, below)
        kept = np.minimum(below, 1 - below) > _LEAST_TABULATED
        return gains[kept], special.ndtri(below[kept])

    def _tail(self, alpha: float) -> tuple[float, Floats]:
        """Return the value at risk, and each position's mean loss beyond it."""
        chances = np.empty(self._grid.shape)
        node = np.searchsorted(_NODES.below, alpha)
        guess = min(self._grid[_MIDDLE, node], self._grid[_MIDDLE, -1 - node])
        quantile = two_variables.tail_of_grid(_NODES, self._grid, alpha, guess, chances)
        if self._factor_leads:
            chances = chances.T
        by_term = self._growth @ (chances @ self._terms.T)
        gains = self._by_factor @ chances.sum(axis=1) + (by_term.T * self._coefficients).sum(axis=0)
        return -quantile, -self._weights * gains / alpha


class Gains(NamedTuple):
    """Position i gains ``by_factor[i, f] + growth[i, f] * coefficients[:, i] @ terms[:, t]``."""

    by_factor: Floats
    growth: Floats
    coefficients: Floats
    terms: Floats


def _position_gains(
    joint: RowDistribution, book: Book, held: Ints, slopes: Floats, variances: Floats
) -> Gains:
    """Return the expected return of each held asset, given f and t."""
    shape = joint.shape
    is_log = book.returns == "log"
    compounds = shape is not None and book.returns == "simple" and not book.is_restored
    nodes = _WITHIN_REACH if is_log or compounds else slice(None)
    t = joint.unit_specific[nodes]
    means = joint.means[held, None] + np.outer(joint.betas[held], joint.factor_quantiles[nodes])
    if not (is_log or compounds):
        return Gains(means, np.ones(means.shape), slopes[None], t[None])

    # Given t, a specific return still has the variance (nu - 2 + t**2) * noise. Half of that
    # variance adds to the expected simple return.
    noise = (variances - slopes**2) / (joint.nu - 1)
    if shape is None:  # over one day, a Taylor series of exp to the third power of t is enough
        by_factor = book.gains(means + (joint.nu - 2) / 2 * noise[:, None])
        series = [slopes, (slopes**2 + noise) / 2, slopes**3 / 6 + slopes * noise / 2]
        return Gains(by_factor, 1 + by_factor, np.array(series), t ** np.arange(1, 4)[:, None])

    # A rebalanced portfolio sums simple returns. Buy and hold earns exp of a sum of log returns.
    specifics = np.outer(slopes, t)
    if book.is_restored or compounds:
        means += shape.of_factor.moves(joint.betas[held] * joint.factor_std, book.returns)
        specifics += shape.of_specific.moves(slopes, book.returns)
    convexity = np.outer(noise * is_log, joint.nu - 2 + t**2) / 2
    if book.is_restored:
        return Gains(means, np.ones(means.shape), (specifics + convexity).T, _EACH_SCORE)
    growth = np.exp(np.minimum(means, 50.0))
    by_specific = np.exp(np.minimum(specifics, 50.0)) * (1 + convexity) - 1
    return Gains(growth - 1, growth, by_specific.T, _EACH_SCORE)


def _sums(joint: RowDistribution, betas: Floats) -> tuple[Floats, ...]:
    return (
        joint.factor_quantiles,
        joint.unit_specific,
        betas,
        np.sqrt(joint.specifics.variances()),
    )


def _scratch() -> tuple[Floats, Floats]:
    return np.empty((2, SCORES.size)), np.empty((SCORES.size, SCORES.size))
