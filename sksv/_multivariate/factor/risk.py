"""Value at risk and expected shortfall under the factor model, by numerical integration.

The return of an asset or a portfolio is a function of two independent variables: the factor f, and
its standardised specific return t. Both are tabulated at ``TABLE_SCORES``, a grid of normal scores.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special, stats

from sksv._core import two_variables
from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.tabulated import TABLE_SCORES
from sksv._multivariate.base.book import MAX_NORMAL_SCORE, Book, BookDistribution, Riskless
from sksv._multivariate.factor.distribution import JointDistribution
from sksv._utils.typing import Floats, Ints

_WITHIN_REACH = np.searchsorted(
    TABLE_SCORES, TABLE_SCORES.clip(-MAX_NORMAL_SCORE, MAX_NORMAL_SCORE)
)
_EACH_SCORE = np.eye(TABLE_SCORES.size)
_DENSITY = stats.norm.pdf(TABLE_SCORES)
_NODES = two_variables.Nodes(
    TABLE_SCORES, special.ndtr(TABLE_SCORES), _DENSITY, _DENSITY / _DENSITY.sum()
)
_MIDDLE = TABLE_SCORES.size // 2
_TWO_STDS = np.searchsorted(TABLE_SCORES, [-2.0, 2.0])
_TABLE_PLACES = np.sinh(np.linspace(-4.5, 4.5, 37))
# Below this tail probability, a table of quantiles would show the truncation of f and t.
_LEAST_TABULATED = 3e-6


def asset_losses(joint: JointDistribution, tail: Tail, shortfall: bool) -> Floats:
    """Return each asset's value at risk and, with ``shortfall``, its expected shortfall.

    The result has one row for each of these, and a column for each asset.
    """
    out = np.full((1 + shortfall, joint.betas.size), np.nan)
    if not np.isnan(joint.factor_std):
        betas = tail.side * joint.betas
        two_variables.tails_of_sums(*_kernel_arguments(joint, betas), tail.alpha, *_scratch(), out)
    return -out - tail.side * joint.means


def asset_residuals(joint: JointDistribution, returns: Floats) -> Floats:
    """Return each asset's pseudo-residual: the normal score of its return's forecast CDF."""
    if np.isnan(joint.factor_std):
        return np.full(returns.size, np.nan)
    values = returns - joint.means
    two_variables.probabilities_of_sums(*_kernel_arguments(joint, joint.betas), *_scratch(), values)
    return special.ndtri(values.clip(_NODES.cdf[0], _NODES.cdf[-1]))


def book_distribution(joint: JointDistribution, book: Book, weights: Floats) -> BookDistribution:
    """Return the distribution of the P&L of a portfolio with these ``weights``.

    ``book`` says only how returns become P&L: its weights and cash are not used.
    """
    if np.isnan(joint.factor_std):
        return Riskless(weights.size, np.nan)
    return _GridDistribution(joint, book, weights) if weights.any() else Riskless(weights.size)


class _GridDistribution(BookDistribution):
    """The distribution of a portfolio's P&L, on a grid of the factor and its specific return.

    Given those two variables, the assets' remaining noise nets to zero, to first order.
    """

    def __init__(
        self, joint: JointDistribution, book: Book, weights: Floats, worth: Floats | None = None
    ) -> None:
        """Tabulate the P&L. Any ``worth`` is each position's value relative to today's.

        It rescales the weights that define the portfolio's specific return, which makes the
        approximation accurate where the positions have those values.
        """
        self._arguments = joint, book, weights
        held = np.flatnonzero(weights)
        self._held = held
        is_buy_and_hold = joint.shape is not None and not book.is_rebalanced
        self._weights_drift = is_buy_and_hold and book.returns != "changes"
        self._n_members = weights.size
        self._weights = weights[held]
        covariance = joint.specifics.matrix(held)
        exposures = self._weights if worth is None else self._weights * worth
        with_portfolio = covariance @ exposures
        factor_variance = (exposures @ joint.betas[held] * joint.factor_std) ** 2
        self.std = math.sqrt(abs(exposures @ with_portfolio) + factor_variance)
        slopes = with_portfolio / np.sqrt(np.maximum(exposures @ with_portfolio, 1e-300))
        gains = _position_returns(joint, book, held, slopes, covariance.diagonal())
        self._by_factor, self._growth, self._coefficients, self._terms = gains
        by_term = (self._coefficients * self._weights) @ self._growth
        grid = (self._weights @ self._by_factor)[:, None] + by_term.T @ self._terms
        along_factor = np.ptp(grid[_TWO_STDS, _MIDDLE])
        self._factor_leads = along_factor > np.ptp(grid[_MIDDLE, _TWO_STDS])
        self._grid = np.ascontiguousarray(grid.T if self._factor_leads else grid)

    def risk(self, alphas: Sequence[float]) -> tuple[Floats, Floats]:
        values_at_risk, contributions = Riskless(self._n_members).risk(alphas)
        for i, alpha in enumerate(alphas):
            var, losses = self._tail(alpha)
            if self._weights_drift:  # repeat, with each position at its value in that tail
                worth = 1 - losses / self._weights
                var, losses = _GridDistribution(*self._arguments, worth)._tail(alpha)
            values_at_risk[i] = var
            contributions[i, self._held] = losses
        return values_at_risk, contributions

    def losses_at_quantile(self, alpha: float) -> Floats:
        """Return each position's expected loss, given that the portfolio loses its value at risk.

        With log returns, a second pass values the positions as they stand after that loss.
        """
        losses = super().losses_at_quantile(alpha)
        _, book, _ = self._arguments
        if book.returns != "log":
            return losses
        worth = 1 - losses[self._held] / self._weights
        revalued = _GridDistribution(*self._arguments, worth)
        return BookDistribution.losses_at_quantile(revalued, alpha)

    def quantile_table(self) -> tuple[Floats, Floats]:
        scale = np.ptp(self._grid[_MIDDLE, _TWO_STDS]) / 4
        gains = self._grid[_MIDDLE, _MIDDLE] + scale * _TABLE_PLACES
        cdf = np.zeros(gains.size)
        two_variables.probabilities_of_grid(_NODES, self._grid, gains, cdf)
        reliable = np.minimum(cdf, 1 - cdf) > _LEAST_TABULATED
        return gains[reliable], special.ndtri(cdf[reliable])

    def _tail(self, alpha: float) -> tuple[float, Floats]:
        """Return the value at risk, and each position's contribution to the expected shortfall.

        ``alpha`` is the tail probability. Only the held assets have a contribution.
        """
        probabilities = np.empty(self._grid.shape)
        node = np.searchsorted(_NODES.cdf, alpha)
        guess = min(self._grid[_MIDDLE, node], self._grid[_MIDDLE, -1 - node])
        quantile = two_variables.tail_of_grid(_NODES, self._grid, alpha, guess, probabilities)
        if self._factor_leads:
            probabilities = probabilities.T
        by_term = self._growth @ (probabilities @ self._terms.T)
        gains = self._by_factor @ probabilities.sum(axis=1)
        gains += (by_term.T * self._coefficients).sum(axis=0)
        return -quantile, -self._weights * gains / alpha


def _position_returns(
    joint: JointDistribution, book: Book, held: Ints, slopes: Floats, variances: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each held asset's expected P&L per unit of weight, given f and t.

    f is the factor, and t the portfolio's standardised specific return, each on a grid. ``slopes``
    are the regression slopes of the held assets' specific returns on t, and ``variances`` are those
    returns' variances. The result is ``(by_factor, growth, coefficients, terms)``, and asset i
    earns ``by_factor[i, f] + growth[i, f] * coefficients[:, i] @ terms[:, t]``.
    """
    shape = joint.shape
    is_log = book.returns == "log"
    compounds = shape is not None and book.returns == "simple" and not book.is_rebalanced
    nodes = _WITHIN_REACH if is_log or compounds else slice(None)
    t = joint.unit_specific[nodes]
    means = joint.means[held, None] + np.outer(joint.betas[held], joint.factor_quantiles[nodes])
    if not (is_log or compounds):
        return means, np.ones(means.shape), slopes[None], t[None]

    # Given t, a specific return still has the variance (nu - 2 + t**2) * noise. Half of that
    # variance adds to the expected simple return.
    noise = (variances - slopes**2) / (joint.nu - 1)
    if shape is None:  # over one day, a Taylor series of exp to the third power of t is enough
        by_factor = book.gains(means + (joint.nu - 2) / 2 * noise[:, None])
        series = [slopes, (slopes**2 + noise) / 2, slopes**3 / 6 + slopes * noise / 2]
        powers = t ** np.arange(1, 4)[:, None]
        return by_factor, 1 + by_factor, np.array(series), powers

    # A rebalanced portfolio sums simple returns. Buy and hold earns exp of a sum of log returns.
    specifics = np.outer(slopes, t)
    if book.is_rebalanced or compounds:
        loadings = joint.betas[held] * joint.factor_std
        means += shape.factor_compounding.quantile_shifts(loadings, book.returns)
        specifics += shape.specific_compounding.quantile_shifts(slopes, book.returns)
    convexity = np.outer(noise * is_log, joint.nu - 2 + t**2) / 2
    if book.is_rebalanced:
        return means, np.ones(means.shape), (specifics + convexity).T, _EACH_SCORE
    growth = np.exp(np.minimum(means, 50.0))
    by_specific = np.exp(np.minimum(specifics, 50.0)) * (1 + convexity) - 1
    return growth - 1, growth, by_specific.T, _EACH_SCORE


def _kernel_arguments(joint: JointDistribution, betas: Floats) -> tuple[Any, ...]:
    """Return the kernels' description of ``beta * f + std * t`` for each asset.

    That is the grid's nodes, the quantiles of the factor f, those of the unit-variance specific
    return t, the betas, and the specific standard deviations.
    """
    stds = np.sqrt(joint.specifics.variances())
    return _NODES, joint.factor_quantiles, joint.unit_specific, betas, stds


def _scratch() -> tuple[Floats, Floats]:
    return np.empty((2, TABLE_SCORES.size)), np.empty((TABLE_SCORES.size, TABLE_SCORES.size))
