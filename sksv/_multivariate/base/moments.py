"""Means, scales and correlations of matrices of days by assets, with NaN for missing values."""

import numpy as np

from sksv._core.correlation import move_means
from sksv._utils.typing import Floats


def moving_means(
    values: Floats, ewma_weight: float, start: Floats, cap: float = 0.0
) -> tuple[Floats, Floats]:
    """Return each column's exponentially weighted mean before each row, and after the last row.

    The means begin at ``start``. ``ewma_weight`` is the newest row's weight, and NaN leaves a mean
    unchanged. With a positive ``cap``, a value counts as at most ``cap`` times the current mean.
    """
    means = np.array(start, dtype=float)
    before = np.empty(values.shape)
    move_means(np.ascontiguousarray(values), ewma_weight, cap, means, before)
    return before, means


def nanmean(values: Floats, axis: int = 0) -> Floats:
    """Return the mean of the values that are not NaN, or NaN (with no warning) if all are."""
    counts = np.count_nonzero(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts > 0, counts, np.nan)


def lower_median(values: Floats) -> Floats:
    """Return each row's lower median, ignoring NaN, or 0 if the row has fewer than two values."""
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    middle = np.sort(values, axis=1)[np.arange(len(values)), np.maximum(counts - 1, 0) // 2]
    return np.where(counts > 1, middle, 0.0)


def mean_products(values: Floats) -> Floats:
    """Return the uncentred covariance matrix of the columns.

    Missing values count as 0, which keeps the matrix positive semidefinite.
    """
    filled = np.nan_to_num(values)
    return filled.T @ filled / len(filled)


def pairwise_correlation(values: Floats) -> tuple[Floats, Floats]:
    """Return two matrices over pairs of columns: uncentred correlations, and days in common.

    Each correlation uses only the days on which neither column is NaN.
    """
    seen = (~np.isnan(values)).astype(float)
    filled = np.nan_to_num(values)
    squares = (filled**2).T @ seen
    return filled.T @ filled / np.sqrt(np.maximum(squares * squares.T, 1e-300)), seen.T @ seen


def to_correlation(covariance: Floats) -> Floats:
    """Return the correlation matrix. An asset without variance is uncorrelated with the others."""
    scales = 1 / np.sqrt(np.maximum(covariance.diagonal(), 1e-200))
    correlation = covariance * scales
    correlation *= scales[:, None]
    np.fill_diagonal(correlation, 1.0)
    return correlation


def standardise(returns: Floats, ewma_weight: float) -> tuple[Floats, Floats]:
    """Return the returns over their EWMA volatilities, clipped to [-4, 4], and the volatilities.

    All are days by assets. ``ewma_weight`` is the newest day's weight in the moving average.
    """
    scales = robust_rms(returns)
    squares = (returns / scales) ** 2
    variances, _ = moving_means(squares, ewma_weight, np.ones(scales.size), cap=64.0)
    volatilities = scales * np.sqrt(np.maximum(variances, 1e-4))
    return (returns / volatilities).clip(-4, 4), volatilities


def robust_rms(returns: Floats) -> Floats:
    """Return each column's root mean square with outliers clipped, or 1 where that is 0."""
    magnitudes = np.abs(returns)
    caps = 10 * nanmean(magnitudes)
    caps = 10 * nanmean(np.minimum(magnitudes, caps))
    rms = np.sqrt(nanmean(np.minimum(magnitudes, caps) ** 2))
    return np.where(rms > 0, rms, 1.0)
