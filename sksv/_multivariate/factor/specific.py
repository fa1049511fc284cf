"""The covariance of the specific returns, from their volatilities and a slowly moving correlation.

    covariance = D (shrunk(Q) + T'T) D + L shrunk(Q0) L

The diagonal matrix D holds the specific returns' present scales, and L a small part of their
training scales. Residuals are specific returns divided by their volatilities. Q is an exponentially
weighted mean of the residuals' outer products, which starts at its training mean Q0.

T holds the loadings on the trends. A trend is a moving average of the residuals: the direction to
which a momentum portfolio is exposed. A trend's *vector* has that direction, and its length is the
recent standard deviation of the residuals along it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.linalg import blas

from sksv._multivariate.base import moments
from sksv._multivariate.base.moments import moving_means
from sksv._multivariate.factor.recipe import FactorRecipe, ewma_weight
from sksv._multivariate.factor.twins import Twins
from sksv._utils.typing import Flags, Floats, Ints

# The factor is a portfolio of the assets, so the specific returns can be almost collinear.
_RIDGE = 1e-6
_MIN_NU = 3.5
_MAX_NU = 100.0
_MOST_RESIDUALS = 100_000


class SpecificState(NamedTuple):
    """The moving averages that adjust the specific volatilities. Field names are saved keys."""

    log_volatilities: Floats  # each asset's slowly moving average
    common_scale: Floats  # one number, which multiplies all specific variances
    turmoil: Floats = np.ones(1)  # one number: the recent mean square of the standardised returns
    trends: Floats = np.zeros((2, 1))  # the residuals' moving averages, trends by assets
    trend_variances: Floats = np.ones(2)  # the residuals' recent variance along each trend


class SpecificScales(NamedTuple):
    """The daily inputs of the specific covariance. The first three fields are days by assets.

    A specific return's variance, without the trends, is ``present**2 + long_run**2``.
    """

    present: Floats
    long_run: Floats
    residuals: Floats  # standardised, clipped and 0 where missing; they update the correlation
    contagion: Floats  # the multiplier of the factor's volatility on each day
    trends: Floats  # the trends' vectors, days by trends by assets
    states: SpecificState  # the state before each day, stacked, without the trends


@dataclass(frozen=True)
class SpecificModel:
    """The fitted constants of the specific returns' covariance, and the recursions that move it."""

    recipe: FactorRecipe
    start: SpecificState  # the state before the first day
    typical: Floats  # each specific return's average volatility in the training data
    target: Floats  # Q0: the mean outer product of the training residuals
    shrinkage: float

    def scales(
        self,
        state: SpecificState,
        demeaned: Floats,
        volatilities: Floats,
        known_scales: Floats,
        listed: Flags,
    ) -> tuple[SpecificScales, SpecificState]:
        """Run the recursions over some days. Return each day's scales, and the final state.

        The arrays are days by assets: the specific returns less their means, their one-day
        volatility forecasts, the multipliers in those that are due to regressors and market
        closures, and whether each asset has had a return in the recent past.
        """
        recipe = self.recipe
        pooled, slow, log_volatilities = _pool(recipe, state, volatilities / known_scales, listed)
        residuals = _clip_residuals(recipe, demeaned / (pooled * known_scales))
        mean_squares = moments.nanmean(residuals**2, axis=1)[:, None]
        common_scale_weight = recipe.common_scale_weight(pooled.shape[1])
        common, common_scale = moving_means(mean_squares, common_scale_weight, state.common_scale)
        present, long_run = self._present_and_long_run(pooled, known_scales, common)
        errors = _clip_residuals(recipe, demeaned / np.hypot(present, long_run))
        turmoil, last_turmoil = moving_means(
            moments.nanmean(errors**2, axis=1)[:, None],
            ewma_weight(recipe.turmoil_half_life),
            state.turmoil,
        )
        contagion = recipe.contagion_multiplier(turmoil[:, 0], pooled.shape[1])
        vectors, *last_trends = update_trends(
            recipe, state.trends, state.trend_variances, residuals, listed
        )
        before = SpecificState(slow, common, turmoil)
        scales = SpecificScales(
            present, long_run, np.nan_to_num(residuals), contagion, vectors, before
        )
        return scales, SpecificState(log_volatilities, common_scale, last_turmoil, *last_trends)

    def scales_ahead(
        self, state: SpecificState, volatilities: Floats, known_scales: Floats, listed: Flags
    ) -> tuple[Floats, Floats]:
        """Return the present and long-run parts of the specific volatilities on future days.

        ``volatilities`` are the univariate models' forecasts, and ``known_scales`` the multipliers
        in them that are due to regressors and market closures. These and the results are days by
        assets. ``listed`` flags the assets that have had a return in the recent past.
        """
        pooled, _, _ = _pool(self.recipe, state, volatilities / known_scales, listed)
        decay = self.recipe.scale_persistence ** np.arange(len(known_scales))
        common = 1 + (state.common_scale - 1) * decay
        return self._present_and_long_run(pooled, known_scales, common[:, None])

    def contagion_ahead(self, turmoil: Floats, n_days: int) -> Floats:
        """Return the multipliers of the factor's volatility as ``turmoil`` decays toward 1.

        Turmoil is the recent mean square of the standardised specific returns. The result's last
        axis runs over the next ``n_days`` days.
        """
        decay = 0.5 ** (np.arange(n_days) / self.recipe.turmoil_half_life)
        return self.recipe.contagion_multiplier(1 + (turmoil - 1) * decay, self.typical.size)

    def path_variances(self, mixing: Floats, surprise: float = 0.0) -> Floats:
        """Return the GARCH(1, 1) multiplier of all specific variances, days by paths.

        ``mixing`` is the Student-t mixing variable, which serves as the squared shock of each day
        and path. ``surprise`` is added to the first day's squared shock.
        """
        recipe = self.recipe
        slopes = recipe.path_reaction * mixing + recipe.path_persistence
        slopes[0] += recipe.path_reaction * surprise
        constant = 1 - recipe.path_reaction - recipe.path_persistence
        variances = np.ones(mixing.shape)
        for day in range(1, len(variances)):
            variances[day] = constant + slopes[day - 1] * variances[day - 1]
        return variances

    def products_after(self, products: Floats, residuals: Floats) -> Floats:
        """Return the moving average ``products`` of outer products, updated by ``residuals``.

        ``residuals`` are days by assets. The result is a new matrix, of assets by assets.
        """
        newest = ewma_weight(self.recipe.correlation_half_life)
        weights = newest * (1 - newest) ** np.arange(len(residuals))[::-1]
        weighted = residuals * np.sqrt(weights)[:, None]
        return (1 - newest) ** len(residuals) * products + weighted.T @ weighted

    def daily_products(self, products: Floats, residuals: Floats) -> Iterator[Floats]:
        """Yield the moving average of the residuals' outer products before each day.

        ``residuals`` are days by assets. The average starts as a copy of ``products``. That one
        copy is yielded each time, and is updated in place.
        """
        newest = ewma_weight(self.recipe.correlation_half_life)
        products = np.array(products, order="F")
        for row in residuals[:, :, None]:
            yield products.T
            blas.dgemm(newest, row, row, 1 - newest, products, trans_b=True, overwrite_c=True)

    def _present_and_long_run(
        self, pooled: Floats, known_scales: Floats, common: Floats
    ) -> tuple[Floats, Floats]:
        share = self.recipe.long_run_share
        present = pooled * known_scales * np.sqrt((1 - share) * common)
        return present, self.typical * known_scales * np.sqrt(share)

    @cached_property
    def long_run_correlation(self) -> Floats:
        return self.correlation(self.target)

    def correlation(self, products: Floats) -> Floats:
        """Return the shrunk correlation matrix of the mean outer products ``products``.

        Correlations move toward their cubes, so weak ones vanish and strong ones stay.
        """
        correlation = moments.to_correlation(products)
        correlation *= (1 - _RIDGE) * (1 - self.shrinkage + self.shrinkage * correlation**2)
        np.fill_diagonal(correlation, 1.0)
        return correlation


class SpecificCovariance(NamedTuple):
    """The covariance of the specific returns over one day or several, stored as its parts.

    The matrix is only built for the assets that a caller asks for.
    """

    model: SpecificModel
    twins: Twins
    products: Floats  # Q: the moving average of the residuals' outer products
    present: Floats
    long_run: Floats
    loadings: Floats  # T: the loadings, trends by assets
    growth: Floats | None = None  # days by assets: each day's volatility over the first day's

    def separated_matrix(self, among: Ints) -> Floats:
        """Return the covariance of the specific returns of the sorted assets ``among``.

        An asset that follows a twin (an almost perfectly correlated asset) is replaced by its
        spread over that twin.
        """
        whole = among.size == self.present.size
        block = np.s_[:, :] if whole else np.ix_(among, among)
        matrix = self.model.correlation(self.products[block])
        matrix += self.loadings[:, among].T @ self.loadings[:, among]
        matrix *= np.outer(self.present[among], self.present[among])
        long_run = self.long_run[among]
        matrix += self.model.long_run_correlation[block] * np.outer(long_run, long_run)
        if self.growth is not None:
            matrix *= self.growth[:, among].T @ self.growth[:, among]
        return matrix

    def matrix(self, among: Ints) -> Floats:
        """Return the covariance matrix of the specific returns of the sorted assets ``among``."""
        needed, twins, places = self.twins.with_leaders(among)
        matrix = twins.join_covariance(self.separated_matrix(needed))
        return matrix if needed.size == among.size else matrix[np.ix_(places, places)]

    def separated_variances(self) -> Floats:
        """Return each asset's specific variance on the first day.

        For an asset that follows a twin (an almost perfectly correlated asset), it is the variance
        of the spread over that twin.
        """
        return self.present**2 * (1 + np.sum(self.loadings**2, axis=0)) + self.long_run**2

    def variances(self) -> Floats:
        """Return each asset's specific variance over the whole horizon."""
        variances = self.separated_variances()
        if self.growth is not None:
            variances *= np.sum(self.growth**2, axis=0)
        followers = self.twins.followers
        if followers.size:
            variances[followers] = self.matrix(followers).diagonal()
        return variances


def fit_specifics(
    recipe: FactorRecipe,
    demeaned: Floats,
    volatilities: Floats,
    known_scales: Floats,
    listed: Flags,
) -> tuple[SpecificModel, float, SpecificScales]:
    """Fit the specific returns' joint distribution.

    The arrays are days by assets: the specific returns less their means, their one-day volatility
    forecasts, the multipliers in those that are due to regressors and market closures, and whether
    each asset has had a return in the recent past.

    Return the covariance model, the Student-t degrees of freedom, and the training days' scales.
    """
    seen = ~np.isnan(demeaned)
    counted = seen | ~seen.any(axis=0)  # a specific return that is always 0 still has a scale
    adjusted = volatilities / known_scales
    start = SpecificState(moments.nanmean(np.log(np.where(counted, adjusted, np.nan))), np.ones(1))
    pooled, _, _ = _pool(recipe, start, adjusted, listed)
    typical = np.sqrt(moments.nanmean(np.where(counted, pooled**2, np.nan)))
    residuals = _clip_residuals(recipe, demeaned / (pooled * known_scales))
    trading = seen.any(axis=1)
    target = moments.mean_products(residuals[trading] if trading.any() else residuals)
    shrinkage = recipe.shrinkage(seen.shape[1], max(int(trading.sum()), 1))
    model = SpecificModel(recipe, start, typical, target, shrinkage)
    scales, _ = model.scales(start, demeaned, volatilities, known_scales, listed)
    return model, _degrees_of_freedom(demeaned / np.hypot(scales.present, scales.long_run)), scales


def update_trends(
    recipe: FactorRecipe, trends: Floats, variances: Floats, residuals: Floats, listed: Flags
) -> tuple[Floats, Floats, Floats]:
    """Advance the trends (moving averages of the residuals) and the variances along them.

    ``residuals`` are days by assets, and ``listed`` flags where an asset has had a recent return.
    No argument is modified.

    Return the trends' vectors before each day, as days by trends by assets, and then the trends and
    the variances after the last day. A vector has its trend's direction, and its length is the
    residuals' recent standard deviation in that direction.
    """
    n_days, n_members = residuals.shape
    vectors = np.empty((n_days, len(trends), n_members))
    trends = np.broadcast_to(trends, vectors.shape[1:]).copy()
    variances = variances.copy()
    is_blank = np.isnan(residuals).all(axis=1)
    for i, half_life in enumerate(recipe.trend_half_lives):
        before, trends[i] = moving_means(residuals, ewma_weight(half_life), trends[i])
        before *= listed
        directions = before / np.maximum(np.linalg.norm(before, axis=1, keepdims=True), 1e-300)
        squares = np.where(is_blank, np.nan, np.nansum(directions * residuals, axis=1) ** 2)
        recent, variances[i : i + 1] = moving_means(
            squares[:, None],
            ewma_weight(recipe.trend_variance_half_life),
            variances[i : i + 1],
            recipe.largest_residual**2,
        )
        vectors[:, i] = directions * np.sqrt(recent)
    return vectors, trends, variances


def trend_loadings(
    recipe: FactorRecipe, vectors: Floats, products: Floats, shrinkage: float
) -> Floats:
    """Return the loadings on the trend (momentum) factors, as trends by assets.

    They add the variance along each of the trends' ``vectors`` that the shrunk correlation matrix
    of ``products`` does not explain. A vector's squared length is the recent variance in its
    direction, and ``products`` is the moving average of the residuals' outer products.
    """
    variances = np.sum(vectors**2, axis=1, keepdims=True)
    directions = vectors / np.sqrt(np.maximum(variances, 1e-300))
    scales = 1 / np.sqrt(np.maximum(products.diagonal(), 1e-200))
    covariances = (directions * scales) @ products * scales
    unshrunk = np.maximum(np.sum(covariances * directions, axis=1, keepdims=True), 1e-12)
    excess = np.maximum(variances - (1 - shrinkage) * unshrunk - shrinkage, 0.0)
    return np.sqrt(recipe.trend_multiplier(scales.size) * excess) * covariances / unshrunk


def _pool(
    recipe: FactorRecipe, state: SpecificState, volatilities: Floats, listed: Flags
) -> tuple[Floats, Floats, Floats]:
    """Shrink specific volatilities, without the effects of regressors and closures, across assets.

    Each log volatility's departure from its moving average is shrunk toward the mean departure of
    the ``listed`` assets, which are those with a recent return. Return the shrunk volatilities and
    the moving averages before each day, as days by assets, and then the moving averages after the
    last day.
    """
    logs = np.log(volatilities)
    slow, last = moving_means(logs, ewma_weight(recipe.level_half_life), state.log_volatilities)
    departures = logs - slow
    common = np.nan_to_num(moments.nanmean(np.where(listed, departures, np.nan), axis=1))[:, None]
    return np.exp(slow + common + recipe.own_share * (departures - common)), slow, last


def _clip_residuals(recipe: FactorRecipe, residuals: Floats) -> Floats:
    return residuals.clip(-recipe.largest_residual, recipe.largest_residual)


def _degrees_of_freedom(residuals: Floats) -> float:
    """Return the maximum-likelihood nu of a unit-variance Student-t for the pooled residuals."""
    squares = np.sort(residuals[~np.isnan(residuals)] ** 2)
    if squares.size == 0:
        return _MAX_NU
    stride = 1 + squares.size // _MOST_RESIDUALS
    squares = squares[stride // 2 :: stride]

    def loss(inverse: float) -> float:
        nu = 1 / inverse
        constant = special.betaln(nu / 2, 0.5) + np.log(nu - 2) / 2
        return float(constant + (nu + 1) / 2 * np.log1p(squares / (nu - 2)).mean())

    bounds = (1 / _MAX_NU, 1 / _MIN_NU)
    return 1 / float(optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-7}).x)
