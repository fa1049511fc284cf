"""Takes rows of returns apart into the factor, the betas and the specific returns.

The factor is the return of a portfolio. Its weights are the leading eigenvector of the training
correlations, each over that asset's slow volatility. Weights and betas use earlier rows alone.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from sksv._multivariate.factor import moments
from sksv._multivariate.factor.moments import moving_means
from sksv._multivariate.factor.recipe import Recipe, rate
from sksv._multivariate.factor.twins import Twins, find_twins
from sksv._utils.typing import Flags, Floats, Ints

# Variances are in units of the training variance. A long halt must not take them to 0.
_LEAST_VARIANCE = 1e-4
# Nor may a peg make one asset the whole factor.
_LEAST_SLOW_VARIANCE = 1 / 16
# With less of its listed weight open, the factor is missing.
_QUORUM = 0.4
# Among few assets, one that is left to be most of the factor shows less than this of its specific
# return.
_LEAST_SHOWN = 0.7
# A smaller specific return, in units of its asset's returns, is rounding error.
_EXACT = 1e-9


class Memory(NamedTuple):
    """What the decomposition knows of earlier rows."""

    recent_variances: Floats
    slow_variances: Floats
    idle: Ints  # the rows since each member's last return
    factor_variance: Floats
    cross_products: Floats  # of the factor and the members, a row for each regression
    squares: Floats  # of the factor, on each member's rows


class Parts(NamedTuple):
    """Rows by members, with twins separated. The factor is one column."""

    factor: Floats
    betas: Floats
    specifics: Floats
    listed: Flags  # from the earlier rows
    hidden: Flags  # the specific return is missing, though the member has a return


class _Factor(NamedTuple):
    """The factor on some rows, and what the betas need."""

    values: Floats
    partial: Floats  # as if the closed markets had not moved, and so never missing
    clipped: Floats  # the returns, in units of their training size
    of_clipped: Floats  # the factor that those make, to which the betas are fitted
    weights: Floats  # of each row in the regressions
    listed: Flags
    hides_specific: Flags


class Decomposition(NamedTuple):
    """The constants from the training rows."""

    recipe: Recipe
    twins: Twins
    asset_sizes: Floats
    sizes: Floats  # with twins separated
    direction: Floats
    start: Memory

    @property
    def unit(self) -> float:
        """What makes the factor the return of a portfolio whose weights sum to 1 in size."""
        return float(1 / np.abs(self.direction / self.sizes).sum())

    @property
    def factor_weights(self) -> Floats:
        """The portfolio, when every asset is as volatile as in the training rows."""
        return self.unit * self.direction / self.sizes

    def advance(self, memory: Memory, returns: Floats) -> tuple[Parts, Memory]:
        """Take some rows apart, and return the memory after them."""
        seen = ~np.isnan(returns)
        returns = self.twins.separated(returns)
        factor, memory = self._factor(memory, returns)
        cross, squares = _regression_terms(factor)
        betas = np.zeros(returns.shape)
        later_cross = []
        later_squares = []
        for i, half_life in enumerate(self.recipe.beta_half_lives):
            above, last_cross = moving_means(cross, rate(half_life), memory.cross_products[i])
            below, last_squares = moving_means(squares, rate(half_life), memory.squares[i])
            betas += self.recipe.beta_shares[i] * above / np.maximum(below, 1e-300)
            later_cross.append(last_cross)
            later_squares.append(last_squares)
        betas *= self.sizes / self.unit
        specifics = returns - betas * (self.unit * factor.partial)
        specifics[factor.hides_specific | (np.abs(specifics) < _EXACT * self.asset_sizes)] = np.nan
        hidden = seen & np.isnan(specifics)
        memory = memory._replace(
            cross_products=np.array(later_cross), squares=np.array(later_squares)
        )
        return Parts(self.unit * factor.values, betas, specifics, factor.listed, hidden), memory

    def started_on(self, returns: Floats) -> "Decomposition":
        """Let the regressions start from their averages over these rows."""
        factor, _ = self._factor(self.start, self.twins.separated(returns))
        # An asset that never met the factor starts with a beta of 0.
        cross, squares = (moments.mean(x) for x in _regression_terms(factor))
        count = len(self.recipe.beta_half_lives)
        start = self.start._replace(
            cross_products=np.tile(np.nan_to_num(cross), (count, 1)),
            squares=np.tile(np.nan_to_num(squares, nan=1.0), (count, 1)),
        )
        return self._replace(start=start)

    def _factor(self, memory: Memory, returns: Floats) -> tuple[_Factor, Memory]:
        recipe = self.recipe
        x = returns / self.sizes
        floored = np.maximum(x**2, _LEAST_VARIANCE)
        recent, last_recent = moving_means(
            floored,
            rate(recipe.recent_half_life),
            memory.recent_variances,
            recipe.largest_return**2,
        )
        crash = np.ones((len(x), 1))
        if np.count_nonzero(self.direction) > 1:  # else the factor is that asset, crashes and all
            # A crash of most assets is no bad print. The factor gets all of it, and the betas see
            # the whole row made smaller, which keeps the assets in proportion.
            usual = moments.lower_median((np.abs(x) / np.sqrt(recent))[:, self.direction != 0])
            crash = np.maximum(usual / recipe.common_move, 1.0)[:, None]
            largest = recipe.largest_return * np.sqrt(recent)
            x = (x / crash).clip(-largest, largest)
        slow, last_slow = moving_means(x**2, rate(recipe.slow_half_life), memory.slow_variances)
        seen = ~np.isnan(x)
        idle = _idle_rows(seen, memory.idle)
        listed = idle[:-1] <= recipe.longest_pause
        weights = self.direction / np.sqrt(np.maximum(slow, _LEAST_SLOW_VARIANCE))
        total = crash * np.nansum(weights * x, axis=1, keepdims=True)
        shares = weights * self.direction
        of_open = (shares * seen).sum(axis=1, keepdims=True)
        of_listed = (shares * (seen | listed)).sum(axis=1, keepdims=True)
        values = total / np.where(of_open > _QUORUM * of_listed, of_open, np.nan)
        of_clipped = values / crash
        used = np.maximum(np.where(np.isnan(values), of_listed, of_open), 1e-300)
        of_all = shares.sum(axis=1, keepdims=True)
        hides_specific = 1 - shares / used < _LEAST_SHOWN * (1 - shares / of_all)
        variances, last_variance = moving_means(
            of_clipped**2, rate(recipe.factor_half_life), memory.factor_variance
        )
        row_weights = 1 / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
        memory = memory._replace(
            recent_variances=last_recent,
            slow_variances=last_slow,
            idle=idle[-1],
            factor_variance=last_variance,
        )
        return _Factor(
            values, total / used, x, of_clipped, row_weights, listed, hides_specific
        ), memory


def fit_decomposition(returns: Floats, recipe: Recipe) -> Decomposition:
    """Take the constants from the training rows."""
    twins = find_twins(returns, recipe)
    separated = twins.separated(returns)
    leaders = np.flatnonzero(twins.slopes == 0)
    x, _ = moments.standardised(separated[:, leaders], rate(recipe.recent_half_life))
    correlation = moments.correlation_of(moments.products(x))
    variance, vector = linalg.eigh(correlation, subset_by_index=[leaders.size - 1] * 2)
    n_assets = returns.shape[1]
    direction = np.zeros(n_assets)
    direction[leaders] = vector[:, 0] if vector.sum() >= 0 else -vector[:, 0]
    asset_sizes = moments.typical_sizes(returns)
    sizes = np.maximum(moments.typical_sizes(separated), _EXACT * asset_sizes)
    ones = np.ones(n_assets)
    none = np.empty((0, n_assets))
    start = Memory(ones, ones, np.zeros(n_assets, np.int64), variance, none, none)
    return Decomposition(recipe, twins, asset_sizes, sizes, direction, start).started_on(returns)


def _regression_terms(factor: _Factor) -> tuple[Floats, Floats]:
    """Return each row's weighted f x and f f, with NaN where either is missing."""
    weighted = factor.weights * factor.of_clipped
    cross = weighted * factor.clipped
    return cross, np.where(np.isnan(cross), np.nan, weighted * factor.of_clipped)


def _idle_rows(seen: Flags, before: Ints) -> Ints:
    """Count the rows since each member's last return: before each row, and after the last."""
    rows = np.arange(len(seen) + 1)[:, None]
    latest = np.vstack([-before, np.where(seen, rows[1:], -before)])
    return rows - np.maximum.accumulate(latest)
