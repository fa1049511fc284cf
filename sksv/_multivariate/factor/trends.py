"""Factors along the specific returns' own trends, such as a momentum book is exposed to.

Residuals are in units of their scales, with NaN where there is none. A trend's *vector* points
along it, and its length is the recent deviation of the residuals in that direction.
"""

import numpy as np

from sksv._multivariate.factor.moments import moving_means
from sksv._multivariate.factor.recipe import Recipe, rate
from sksv._utils.typing import Flags, Floats


def follow(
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


def loadings(recipe: Recipe, vectors: Floats, products: Floats, shrinkage: float) -> Floats:
    """Return trends by members: what each adds to the correlation of these mean products."""
    variances = np.sum(vectors**2, axis=1, keepdims=True)
    directions = vectors / np.sqrt(np.maximum(variances, 1e-300))
    scales = 1 / np.sqrt(np.maximum(products.diagonal(), 1e-200))
    with_members = (directions * scales) @ products * scales
    unshrunk = np.maximum(np.sum(with_members * directions, axis=1, keepdims=True), 1e-12)
    excess = np.maximum(variances - (1 - shrinkage) * unshrunk - shrinkage, 0.0)
    return np.sqrt(recipe.gain_of_trends(scales.size) * excess) * with_members / unshrunk
