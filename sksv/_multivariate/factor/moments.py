"""Means and correlations of rows by assets, with NaN where an asset has no value."""

import numpy as np

from sksv._core.correlation import move_means
from sksv._utils.typing import Floats


def moving_means(
    values: Floats, rate: float, start: Floats, cap: float = 0.0
) -> tuple[Floats, Floats]:
    """Return each column's weighted mean before each row, and that after the last."""
    means = np.array(start, dtype=float)
    before = np.empty(values.shape)
    move_means(np.ascontiguousarray(values), rate, cap, means, before)
    return before, means


def mean(values: Floats, axis: int = 0) -> Floats:
    """Do as ``np.nanmean``, and give NaN without a warning where there is no value."""
    counts = np.count_nonzero(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(counts > 0, counts, np.nan)


def lower_median(values: Floats) -> Floats:
    """Return the value that over half of a row's values reach, or 0 if it has fewer than two."""
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    middle = np.sort(values, axis=1)[np.arange(len(values)), np.maximum(counts - 1, 0) // 2]
    return np.where(counts > 1, middle, 0.0)


def products(values: Floats) -> Floats:
    """Return the mean products, with 0 for what is missing, so that they are a covariance."""
    filled = np.nan_to_num(values)
    return filled.T @ filled / len(filled)


def correlation_of(covariance: Floats) -> Floats:
    """Scale to a unit diagonal. An asset without variance is uncorrelated with the others."""
    scales = 1 / np.sqrt(np.maximum(covariance.diagonal(), 1e-200))
    correlation = covariance * scales
    correlation *= scales[:, None]
    np.fill_diagonal(correlation, 1.0)
    return correlation


def standardised(returns: Floats, rate: float) -> tuple[Floats, Floats]:
    """Return each return over its recent deviation, clipped, and those deviations."""
    sizes = typical_sizes(returns)
    variances, _ = moving_means((returns / sizes) ** 2, rate, np.ones(sizes.size), cap=64.0)
    deviations = sizes * np.sqrt(np.maximum(variances, 1e-4))
    return (returns / deviations).clip(-4, 4), deviations


def typical_sizes(returns: Floats) -> Floats:
    """Return each column's root mean square, which no bad print sways. It is 1 if that is 0."""
    sizes = np.abs(returns)
    caps = 10 * mean(sizes)
    caps = 10 * mean(np.minimum(sizes, caps))
    found = np.sqrt(mean(np.minimum(sizes, caps) ** 2))
    return np.where(found > 0, found, 1.0)
