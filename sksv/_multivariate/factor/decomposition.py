"""The decomposition of returns into the common factor, the betas and the specific returns.

The factor is the return of a portfolio. Its weights are the leading eigenvector of the training
correlations, each divided by that asset's slowly moving volatility. A day's weights and betas
depend only on earlier days.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sksv._multivariate.base import moments
from sksv._multivariate.base.moments import moving_means
from sksv._multivariate.factor.recipe import FactorRecipe, ewma_weight
from sksv._multivariate.factor.twins import Twins, find_twins
from sksv._utils.typing import Flags, Floats, Ints

# Floors on variances, as shares of the training variance. A long halt must not take one to 0.
_LEAST_VARIANCE = 1e-4
# A pegged asset's low volatility must not give it all of the factor's weight.
_LEAST_SLOW_VARIANCE = 1 / 16
# The factor is missing unless the assets that trade have over this share of the listed weight.
_QUORUM = 0.4
# When few assets trade, each is a large part of the factor, which then absorbs its specific return.
# The specific return counts as missing if less than this share of the typical remainder is left.
_LEAST_REMAINDER = 0.7
# A specific return below this multiple of its asset's typical return is rounding error.
_EXACT = 1e-9


class DecompositionState(NamedTuple):
    """The moving averages and counters from which the next day's factor and betas are computed."""

    recent_variances: Floats
    slow_variances: Floats
    idle: Ints  # the number of days since each asset's last return
    factor_variance: Floats
    cross_products: Floats  # factor times return, half-lives by assets: the betas' numerators
    squares: Floats  # the squared factor on the same days: the betas' denominators


class Components(NamedTuple):
    """The terms of ``return = beta * factor + specific``, as matrices of days by assets.

    ``factor`` has one column. An asset that follows a twin (an almost perfectly correlated asset)
    is replaced by its spread over that twin.
    """

    factor: Floats
    betas: Floats
    specifics: Floats
    listed: Flags  # whether the asset has had a return in the recent past
    hidden: Flags  # whether the specific return is missing although the asset has a return


class _FactorSeries(NamedTuple):
    """The factor's daily values, and the inputs of the regressions that give the betas."""

    values: Floats  # NaN where too few assets trade
    partial: Floats  # the values, filled in as if the closed markets had zero returns
    cross: Floats  # days by assets: weighted factor times return, the betas' numerators' terms
    squares: Floats  # the weighted squared factor where ``cross`` is not NaN, for the denominators
    listed: Flags  # days by assets: whether the asset has had a return in the recent past
    hides_specific: Flags  # days by assets: whether the factor absorbs the specific return


class Decomposition(NamedTuple):
    """The fitted constants that split returns into a factor, betas and specific returns."""

    recipe: FactorRecipe
    twins: Twins
    asset_scales: Floats  # each asset's root mean square return in the training data
    scales: Floats  # the same, with each twin follower replaced by its spread
    direction: Floats  # the leading eigenvector of the training correlations
    start: DecompositionState  # the state before the first day

    @property
    def unit(self) -> float:
        """The multiplier that makes the factor the return of a portfolio of gross weight 1."""
        return float(1 / np.abs(self.direction / self.scales).sum())

    @property
    def factor_weights(self) -> Floats:
        """The factor portfolio's weights when every asset has its training volatility."""
        return self.unit * self.direction / self.scales

    def advance(
        self, state: DecompositionState, returns: Floats
    ) -> tuple[Components, DecompositionState]:
        """Decompose ``returns``, days by assets. Return the components and the updated state."""
        seen = ~np.isnan(returns)
        returns = self.twins.separate(returns)
        factor, state = self._factor(state, returns)
        betas = np.zeros(returns.shape)
        later_cross = []
        later_squares = []
        for i, half_life in enumerate(self.recipe.beta_half_lives):
            weight = ewma_weight(half_life)
            numerator, last_cross = moving_means(factor.cross, weight, state.cross_products[i])
            denominator, last_squares = moving_means(factor.squares, weight, state.squares[i])
            betas += self.recipe.beta_shares[i] * numerator / np.maximum(denominator, 1e-300)
            later_cross.append(last_cross)
            later_squares.append(last_squares)
        betas *= self.scales / self.unit
        specifics = returns - betas * (self.unit * factor.partial)
        specifics[factor.hides_specific | (np.abs(specifics) < _EXACT * self.asset_scales)] = np.nan
        hidden = seen & np.isnan(specifics)
        state = state._replace(
            cross_products=np.array(later_cross), squares=np.array(later_squares)
        )
        return Components(self.unit * factor.values, betas, specifics, factor.listed, hidden), state

    def with_initial_betas(self, returns: Floats) -> "Decomposition":
        """Return a copy whose moving regressions start from their averages over ``returns``."""
        factor, _ = self._factor(self.start, self.twins.separate(returns))
        # An asset that has no day in common with the factor starts with a beta of 0.
        cross, squares = (moments.nanmean(x) for x in (factor.cross, factor.squares))
        count = len(self.recipe.beta_half_lives)
        start = self.start._replace(
            cross_products=np.tile(np.nan_to_num(cross), (count, 1)),
            squares=np.tile(np.nan_to_num(squares, nan=1.0), (count, 1)),
        )
        return self._replace(start=start)

    def _factor(
        self, state: DecompositionState, returns: Floats
    ) -> tuple[_FactorSeries, DecompositionState]:
        """Return the factor on each day of ``returns``, and the state with updated variances.

        The factor is not yet multiplied by ``unit``, and comes with the betas' regression inputs.
        """
        recipe = self.recipe
        x = returns / self.scales
        floored = np.maximum(x**2, _LEAST_VARIANCE)
        recent, last_recent = moving_means(
            floored,
            ewma_weight(recipe.recent_half_life),
            state.recent_variances,
            recipe.largest_return**2,
        )
        crash = np.ones((len(x), 1))
        if np.count_nonzero(self.direction) > 1:  # else the factor is one asset, and is not clipped
            # A crash of most assets is no data error, so the factor gets it in full. For the betas,
            # the whole day is scaled down, which keeps the assets' returns in proportion.
            moves = np.abs(x) / np.sqrt(recent)
            median_move = moments.lower_median(moves[:, self.direction != 0])
            crash = np.maximum(median_move / recipe.common_move, 1.0)[:, None]
            largest = recipe.largest_return * np.sqrt(recent)
            x = (x / crash).clip(-largest, largest)
        slow_weight = ewma_weight(recipe.slow_half_life)
        slow, last_slow = moving_means(x**2, slow_weight, state.slow_variances)
        seen = ~np.isnan(x)
        idle = _idle_days(seen, state.idle)
        listed = idle[:-1] <= recipe.longest_pause
        weights = self.direction / np.sqrt(np.maximum(slow, _LEAST_SLOW_VARIANCE))
        total = crash * np.nansum(weights * x, axis=1, keepdims=True)
        shares = weights * self.direction
        trading_weight = (shares * seen).sum(axis=1, keepdims=True)
        listed_weight = (shares * (seen | listed)).sum(axis=1, keepdims=True)
        values = total / np.where(trading_weight > _QUORUM * listed_weight, trading_weight, np.nan)
        clipped_factor = values / crash
        divisor = np.maximum(np.where(np.isnan(values), listed_weight, trading_weight), 1e-300)
        total_weight = shares.sum(axis=1, keepdims=True)
        hides_specific = 1 - shares / divisor < _LEAST_REMAINDER * (1 - shares / total_weight)
        variances, last_variance = moving_means(
            clipped_factor**2, ewma_weight(recipe.factor_half_life), state.factor_variance
        )
        # The betas regress the clipped returns on their factor, with more weight on calm days.
        weighted = 1 / np.sqrt(np.maximum(variances, _LEAST_VARIANCE)) * clipped_factor
        cross = weighted * x
        squares = np.where(np.isnan(cross), np.nan, weighted * clipped_factor)
        state = state._replace(
            recent_variances=last_recent,
            slow_variances=last_slow,
            idle=idle[-1],
            factor_variance=last_variance,
        )
        return _FactorSeries(values, total / divisor, cross, squares, listed, hides_specific), state


def fit_decomposition(returns: Floats, recipe: FactorRecipe) -> Decomposition:
    """Estimate the twins, scales, factor weights and initial betas from the training returns.

    ``returns`` are days by assets. Twins are pairs of almost perfectly correlated assets.
    """
    twins = find_twins(returns, recipe)
    separated = twins.separate(returns)
    leaders = np.flatnonzero(twins.slopes == 0)
    x, _ = moments.standardise(separated[:, leaders], ewma_weight(recipe.recent_half_life))
    correlation = moments.to_correlation(moments.mean_products(x))
    variance, vector = linalg.eigh(correlation, subset_by_index=[leaders.size - 1] * 2)
    n_assets = returns.shape[1]
    direction = np.zeros(n_assets)
    direction[leaders] = vector[:, 0] if vector.sum() >= 0 else -vector[:, 0]
    asset_scales = moments.robust_rms(returns)
    scales = np.maximum(moments.robust_rms(separated), _EXACT * asset_scales)
    ones = np.ones(n_assets)
    empty = np.empty((0, n_assets))
    start = DecompositionState(ones, ones, np.zeros(n_assets, np.int64), variance, empty, empty)
    decomposition = Decomposition(recipe, twins, asset_scales, scales, direction, start)
    return decomposition.with_initial_betas(returns)


def _idle_days(seen: Flags, before: Ints) -> Ints:
    """Count the days since each asset's last return, before each day and after the last day.

    ``seen`` flags the observed returns, days by assets, and ``before`` has the initial counts.
    """
    rows = np.arange(len(seen) + 1)[:, None]
    latest = np.vstack([-before, np.where(seen, rows[1:], -before)])
    return rows - np.maximum.accumulate(latest)
