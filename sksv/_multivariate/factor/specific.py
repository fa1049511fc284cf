"""The covariance of the specific returns, from their volatilities and a slow correlation.

    covariance = D (shrunk(Q) + T'T) D + L shrunk(Q0) L

D holds the specific returns' present scales, and L a small part of their training scales. Q is a
moving mean of the products of their residuals, and starts at its training mean Q0. T has the
loadings on the trends.

Factors along the specific returns' own trends, such as a momentum book is exposed to.

Residuals are in units of their scales, with NaN where there is none. A trend's *vector* points
along it, and its length is the recent deviation of the residuals in that direction.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.linalg import blas

from sksv._multivariate.factor import moments
from sksv._multivariate.factor.moments import moving_means
from sksv._multivariate.factor.recipe import Recipe, rate
from sksv._multivariate.factor.twins import Twins
from sksv._utils.typing import Flags, Floats, Ints

# The factor is made of the assets, so a few specific returns are all but linearly dependent.
_RIDGE = 1e-6
_MIN_NU = 3.5
_MAX_NU = 100.0
_MOST_RESIDUALS = 100_000


class SpecificRows(NamedTuple):
    """What the specific returns' models say of some rows. Each field is rows by members."""

    deviations: Floats  # from the mean
    volatilities: Floats  # forecast from the earlier rows
    known: Floats  # the factor on the volatility from the row's regressors and closed rows
    listed: Flags


class Levels(NamedTuple):
    """What the scales know of earlier rows."""

    log_volatilities: Floats
    common_scale: Floats  # one number, on the variances
    turmoil: Floats = np.ones(1)  # one number: see the recipe
    trends: Floats = np.zeros((2, 1))  # trends by members
    trend_variances: Floats = np.ones(2)


class Scales(NamedTuple):
    """The first three fields are rows by members."""

    present: Floats
    long_run: Floats
    residuals: Floats  # what moves the correlation: clipped, and 0 where missing
    contagion: Floats  # what multiplies the factor's volatility on each row
    trends: Floats  # rows by trends by members: their vectors
    levels: Levels  # before each row, along a first axis, but for the trends


@dataclass(frozen=True)
class SpecificModel:
    """The constants from the training rows."""

    recipe: Recipe
    start: Levels
    typical: Floats  # each specific return's scale
    target: Floats  # Q0
    shrinkage: float

    def scales(self, levels: Levels, rows: SpecificRows) -> tuple[Scales, Levels]:
        """Return the scales of some rows, and the levels after them."""
        recipe = self.recipe
        slow, log_volatilities = _slow(recipe, levels.log_volatilities, rows)
        pooled = _pooled(recipe, slow, rows)
        residuals = _clipped(recipe, rows.deviations / (pooled * rows.known))
        mean_squares = moments.mean(residuals**2, axis=1)[:, None]
        common_rate = recipe.common_rate(pooled.shape[1])
        common, common_scale = moving_means(mean_squares, common_rate, levels.common_scale)
        present, long_run = self._both_scales(pooled, rows.known, common)
        errors = _clipped(recipe, rows.deviations / np.hypot(present, long_run))
        turmoil, last_turmoil = moving_means(
            moments.mean(errors**2, axis=1)[:, None], rate(recipe.turmoil_half_life), levels.turmoil
        )
        contagion = recipe.contagion_of(turmoil[:, 0], pooled.shape[1])
        vectors, *last_trends = follow_trends(
            recipe, levels.trends, levels.trend_variances, residuals, rows.listed
        )
        before = Levels(slow, common, turmoil)
        scales = Scales(present, long_run, np.nan_to_num(residuals), contagion, vectors, before)
        return scales, Levels(log_volatilities, common_scale, last_turmoil, *last_trends)

    def scales_ahead(
        self, levels: Levels, volatilities: Floats, known: Floats, listed: Flags
    ) -> tuple[Floats, Floats]:
        """Return the present and long-run scales of the days to come, days by members."""
        recipe = self.recipe
        rows = SpecificRows(np.empty(0), volatilities, known, listed)
        slow, _ = _slow(recipe, levels.log_volatilities, rows)
        common = 1 + (levels.common_scale - 1) * recipe.scale_persistence ** np.arange(len(known))
        return self._both_scales(_pooled(recipe, slow, rows), known, common[:, None])

    def contagion_ahead(self, turmoil: Floats, n_days: int) -> Floats:
        """Return what multiplies the factor's volatility, along a last axis of days."""
        kept = 0.5 ** (np.arange(n_days) / self.recipe.turmoil_half_life)
        return self.recipe.contagion_of(1 + (turmoil - 1) * kept, self.typical.size)

    def path_variances(self, mixing: Floats, surprise: float = 0.0) -> Floats:
        """Return the GARCH scale that all share, along days by paths of their mean squares."""
        recipe = self.recipe
        gains = recipe.path_reaction * mixing + recipe.path_persistence
        gains[0] += recipe.path_reaction * surprise
        constant = 1 - recipe.path_reaction - recipe.path_persistence
        variances = np.ones(mixing.shape)
        for day in range(1, len(variances)):
            variances[day] = constant + gains[day - 1] * variances[day - 1]
        return variances

    def products_after(self, products: Floats, residuals: Floats) -> Floats:
        """Return a new Q, moved over these rows at once."""
        newest = rate(self.recipe.correlation_half_life)
        weights = newest * (1 - newest) ** np.arange(len(residuals))[::-1]
        weighted = residuals * np.sqrt(weights)[:, None]
        return (1 - newest) ** len(residuals) * products + weighted.T @ weighted

    def products_on_each(self, products: Floats, residuals: Floats) -> Iterator[Floats]:
        """Yield Q before each row. It is one matrix, which moves on in place."""
        newest = rate(self.recipe.correlation_half_life)
        products = np.array(products, order="F")
        for row in residuals[:, :, None]:
            yield products.T
            blas.dgemm(newest, row, row, 1 - newest, products, trans_b=True, overwrite_c=True)

    def _both_scales(self, pooled: Floats, known: Floats, common: Floats) -> tuple[Floats, Floats]:
        share = self.recipe.long_run_share
        return pooled * known * np.sqrt((1 - share) * common), self.typical * known * np.sqrt(share)

    @cached_property
    def long_run_correlation(self) -> Floats:
        return self.correlation(self.target)

    def correlation(self, products: Floats) -> Floats:
        correlation = moments.correlation_of(products)
        correlation *= (1 - _RIDGE) * (1 - self.shrinkage + self.shrinkage * correlation**2)
        np.fill_diagonal(correlation, 1.0)
        return correlation


class SpecificCovariance(NamedTuple):
    """That of one row, or of a sum. It is never built for more members than are asked for."""

    model: SpecificModel
    twins: Twins
    products: Floats
    present: Floats
    long_run: Floats
    of_trends: Floats  # T
    growth: Floats | None = None  # of the scales over a sum's days, by members. It starts at 1

    def separated(self, among: Ints) -> Floats:
        """Return the matrix of some members, in rising order, with twins separated."""
        whole = among.size == self.present.size
        block = np.s_[:, :] if whole else np.ix_(among, among)
        matrix = self.model.correlation(self.products[block])
        matrix += self.of_trends[:, among].T @ self.of_trends[:, among]
        matrix *= np.outer(self.present[among], self.present[among])
        long_run = self.long_run[among]
        matrix += self.model.long_run_correlation[block] * np.outer(long_run, long_run)
        if self.growth is not None:
            matrix *= self.growth[:, among].T @ self.growth[:, among]
        return matrix

    def matrix(self, among: Ints) -> Floats:
        """Return the matrix of some members, in rising order."""
        needed, twins, places = self.twins.covering(among)
        matrix = twins.joined_covariance(self.separated(needed))
        return matrix if needed.size == among.size else matrix[np.ix_(places, places)]

    def separated_variances(self) -> Floats:
        """Return all members' on the first day, with twins separated."""
        return self.present**2 * (1 + np.sum(self.of_trends**2, axis=0)) + self.long_run**2

    def variances(self) -> Floats:
        """Return the diagonal of all members' matrix."""
        variances = self.separated_variances()
        if self.growth is not None:
            variances *= np.sum(self.growth**2, axis=0)
        followers = self.twins.followers
        if followers.size:
            variances[followers] = self.matrix(followers).diagonal()
        return variances


def fit_specifics(rows: SpecificRows, recipe: Recipe) -> tuple[SpecificModel, float, Scales]:
    """Return the constants, the specific returns' nu, and their scales on these rows."""
    seen = ~np.isnan(rows.deviations)
    counted = seen | ~seen.any(axis=0)  # a specific return that is always 0 still has a scale
    own = np.where(counted, rows.volatilities / rows.known, np.nan)
    start = Levels(moments.mean(np.log(own)), np.ones(1))
    slow, _ = _slow(recipe, start.log_volatilities, rows)
    pooled = _pooled(recipe, slow, rows)
    typical = np.sqrt(moments.mean(np.where(counted, pooled**2, np.nan)))
    residuals = _clipped(recipe, rows.deviations / (pooled * rows.known))
    trading = seen.any(axis=1)
    target = moments.products(residuals[trading] if trading.any() else residuals)
    shrinkage = recipe.shrinkage(seen.shape[1], max(int(trading.sum()), 1))
    model = SpecificModel(recipe, start, typical, target, shrinkage)
    scales, _ = model.scales(start, rows)
    volatilities = np.hypot(scales.present, scales.long_run)
    return model, _degrees_of_freedom(rows.deviations / volatilities), scales


def follow_trends(
    recipe: Recipe, trends: Floats, variances: Floats, residuals: Floats, listed: Flags
) -> tuple[Floats, Floats, Floats]:
    """Return rows by trends by members of vectors, and the trends and variances after the rows."""
    n_rows, n_members = residuals.shape
    vectors = np.empty((n_rows, len(trends), n_members))
    trends = np.broadcast_to(trends, vectors.shape[1:]).copy()
    variances = variances.copy()
    is_blank = np.isnan(residuals).all(axis=1)
    for i, half_life in enumerate(recipe.trend_half_lives):
        before, trends[i] = moving_means(residuals, rate(half_life), trends[i])
        before *= listed
        directions = before / np.maximum(np.linalg.norm(before, axis=1, keepdims=True), 1e-300)
        squares = np.where(is_blank, np.nan, np.nansum(directions * residuals, axis=1) ** 2)
        recent, variances[i : i + 1] = moving_means(
            squares[:, None],
            rate(recipe.trend_variance_half_life),
            variances[i : i + 1],
            recipe.largest_residual**2,
        )
        vectors[:, i] = directions * np.sqrt(recent)
    return vectors, trends, variances


def trend_loadings(recipe: Recipe, vectors: Floats, products: Floats, shrinkage: float) -> Floats:
    """Return trends by members: what each adds to the correlation of these mean products."""
    variances = np.sum(vectors**2, axis=1, keepdims=True)
    directions = vectors / np.sqrt(np.maximum(variances, 1e-300))
    scales = 1 / np.sqrt(np.maximum(products.diagonal(), 1e-200))
    with_members = (directions * scales) @ products * scales
    unshrunk = np.maximum(np.sum(with_members * directions, axis=1, keepdims=True), 1e-12)
    excess = np.maximum(variances - (1 - shrinkage) * unshrunk - shrinkage, 0.0)
    return np.sqrt(recipe.gain_of_trends(scales.size) * excess) * with_members / unshrunk


def _slow(recipe: Recipe, levels: Floats, rows: SpecificRows) -> tuple[Floats, Floats]:
    """Return the slow log volatilities before each row, and those after the last."""
    logs = np.log(rows.volatilities / rows.known)
    return moving_means(logs, rate(recipe.level_half_life), levels)


def _pooled(recipe: Recipe, slow: Floats, rows: SpecificRows) -> Floats:
    """Shrink each volatility toward what all have in common."""
    departures = np.log(rows.volatilities / rows.known) - slow
    common = np.nan_to_num(moments.mean(np.where(rows.listed, departures, np.nan), axis=1))[:, None]
    return np.exp(slow + common + recipe.own_share * (departures - common))


def _clipped(recipe: Recipe, residuals: Floats) -> Floats:
    return residuals.clip(-recipe.largest_residual, recipe.largest_residual)


def _degrees_of_freedom(residuals: Floats) -> float:
    """Fit a Student-t of unit variance to all residuals, each on its own."""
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
