"""Holds a portfolio's forecasts against its own training returns, and warns if grossly off.

The limits are wide. They are to catch a wrong answer, and not to test the model.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from sksv._checks.thresholds import SIGNIFICANT_Z
from sksv._utils.findings import warn
from sksv._utils.messages import Misfit
from sksv._utils.typing import Floats, Ints

_KEPT_ROWS = 500
_ENOUGH_ROWS = 100
_LARGEST_FACTOR = 1.4
_LARGEST_FACTOR_OF_SUMS = 1.3
_EXACT_HEDGE = 1e-6  # it has no risk, and its forecast is rounding error
_LONGEST_SUM = 10
_PERSISTENT = 0.35  # an autocorrelation


class TrackRecord(NamedTuple):
    """The forecasts of some training rows. Matrices are those rows by members."""

    steps: Ints
    loadings: Floats  # on a common factor of unit variance; without one, there are no columns
    scales: Floats  # of what that leaves
    means: Floats | None = None  # if they move

    @classmethod
    def of(cls, loadings: Floats, scales: Floats, means: Floats | None = None) -> "TrackRecord":
        """Keep evenly spaced rows of all the training rows' forecasts."""
        steps = np.unique(np.linspace(0, len(scales) - 1, _KEPT_ROWS).astype(np.int64))
        return cls(steps, loadings[steps], scales[steps], None if means is None else means[steps])

    def variances(self, weights: Floats, correlation: Floats) -> Floats:
        """Return the forecast variance of each row's weights, given the specific correlation."""
        held = np.flatnonzero(weights.any(axis=0))
        exposures = np.where(weights == 0, 0.0, weights * self.scales)[:, held]
        variances = np.sum(exposures @ correlation[np.ix_(held, held)] * exposures, axis=1)
        if self.loadings.size:
            variances += np.sum(weights * self.loadings, axis=1) ** 2
        return variances


def warn_if_size_is_off(returns: Floats, variances: Floats, remedy: str) -> None:
    """Warn if a portfolio's past returns were far larger or smaller than forecast."""
    known = variances > 0
    if np.count_nonzero(known) < _ENOUGH_ROWS:
        return
    residuals = returns[known] / np.sqrt(variances[known])
    # No single row can make forecasts seem too low, and any may excuse high ones.
    highest = math.sqrt(np.mean(residuals**2))
    lowest = math.sqrt(np.mean(residuals.clip(-5, 5) ** 2))
    if highest < _EXACT_HEDGE:
        return
    if highest < 1 / _LARGEST_FACTOR or lowest > _LARGEST_FACTOR:
        factor = 1 / (highest if highest < 1 else lowest)
        warn(Misfit.BOOK_SIZE_IS_OFF, factor=factor, remedy=remedy)


def warn_if_sums_are_off(returns: Floats, volatilities: Floats | None, horizon: int) -> None:
    """Warn if a portfolio's past returns add up otherwise than the forecast takes them to.

    ``volatilities`` are the forecast sums' by step, or None if it takes rows as uncorrelated.
    """
    length = min(horizon, _LONGEST_SUM)
    returns = returns[returns != 0]
    if length < 2 or returns.size < _ENOUGH_ROWS:
        return
    # Over the size of their neighbours, the returns of a crisis count no more than others.
    x = returns / ndimage.uniform_filter1d(np.abs(returns), 41)
    x = x.clip(-5, 5) - x.clip(-5, 5).mean()
    if volatilities is not None and np.mean(x[1:] * x[:-1]) > _PERSISTENT * np.mean(x**2):
        return  # sums given the past then vary quite otherwise than the training rows' do
    found = np.mean(np.convolve(x, np.ones(length), "valid") ** 2) / np.mean(x**2)
    expected = length if volatilities is None else (volatilities[length - 1] / volatilities[0]) ** 2
    gap = abs(math.log(found / expected))
    error = math.sqrt(2 * (2 * length - 1) * (length - 1) / (3 * length * x.size))
    if gap > max(2 * math.log(_LARGEST_FACTOR_OF_SUMS), SIGNIFICANT_Z * error):
        warn(Misfit.BOOK_SUMS_ARE_OFF, length=length, factor=math.sqrt(expected / found))
