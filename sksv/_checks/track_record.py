"""Checks of a portfolio's volatility forecasts against its returns in the training period.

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

_N_STORED_DAYS = 500
_MIN_DAYS = 100
# The factors by which one-day and multi-day volatility forecasts may be too high or too low.
_MAX_ONE_DAY_ERROR = 1.4
_MAX_MULTI_DAY_ERROR = 1.3
_EXACT_HEDGE = 1e-6  # residuals this small mean a riskless portfolio, and rounding error
_MAX_HORIZON = 10  # longer horizons are checked at this one
_PERSISTENT = 0.35  # a lag-1 autocorrelation


class TrackRecord(NamedTuple):
    """A multi-asset model's one-day forecasts on a sample of its training days.

    The matrices are those days by modelled assets.
    """

    steps: Ints  # the days' positions in the training data
    loadings: Floats  # on a common factor of unit variance; without one, there are no columns
    scales: Floats  # the volatilities of the specific returns
    means: Floats | None = None  # None unless the means vary over time

    @classmethod
    def from_forecasts(
        cls, loadings: Floats, scales: Floats, means: Floats | None = None
    ) -> "TrackRecord":
        """Return the record of up to 500 evenly spaced days, from the forecasts of all days.

        Each argument is days by assets: the loadings on the common factor, the volatilities of the
        specific returns, and any time-varying means.
        """
        steps = np.unique(np.linspace(0, len(scales) - 1, _N_STORED_DAYS).astype(np.int64))
        return cls(steps, loadings[steps], scales[steps], None if means is None else means[steps])

    def variances(self, weights: Floats, correlation: Floats) -> Floats:
        """Return a portfolio's forecast variance on each stored day.

        ``weights`` are stored days by assets, and ``correlation`` is that of the specific returns.
        """
        held = np.flatnonzero(weights.any(axis=0))
        exposures = np.where(weights == 0, 0.0, weights * self.scales)[:, held]
        variances = np.sum(exposures @ correlation[np.ix_(held, held)] * exposures, axis=1)
        if self.loadings.size:
            variances += np.sum(weights * self.loadings, axis=1) ** 2
        return variances


def warn_if_volatility_is_off(returns: Floats, variances: Floats, remedy: str) -> None:
    """Warn if a portfolio's past returns were far larger or smaller than its forecast volatility.

    ``variances`` are the forecasts for ``returns``, and ``remedy`` is the warning's advice.
    """
    known = variances > 0
    if np.count_nonzero(known) < _MIN_DAYS:
        return
    residuals = returns[known] / np.sqrt(variances[known])
    # Clip only when testing for low forecasts, so that one outlier cannot cause the warning.
    rms = math.sqrt(np.mean(residuals**2))
    clipped_rms = math.sqrt(np.mean(residuals.clip(-5, 5) ** 2))
    if rms < _EXACT_HEDGE:
        return
    if rms < 1 / _MAX_ONE_DAY_ERROR or clipped_rms > _MAX_ONE_DAY_ERROR:
        factor = 1 / (rms if rms < 1 else clipped_rms)
        warn(Misfit.BOOK_SIZE_IS_OFF, factor=factor, remedy=remedy)


def warn_if_multi_day_risk_is_off(
    returns: Floats, volatilities: Floats | None, horizon: int
) -> None:
    """Warn if autocorrelation in a portfolio's past returns makes its multi-day forecast wrong.

    This is a variance-ratio test. ``volatilities`` are the forecast volatilities of the 1-day,
    2-day, ... returns, or None if the model takes returns as serially uncorrelated.
    """
    length = min(horizon, _MAX_HORIZON)
    returns = returns[returns != 0]
    if length < 2 or returns.size < _MIN_DAYS:
        return
    # Dividing by the local mean absolute return keeps a crisis from dominating the test.
    x = returns / ndimage.uniform_filter1d(np.abs(returns), 41)
    x = x.clip(-5, 5) - x.clip(-5, 5).mean()
    if volatilities is not None and np.mean(x[1:] * x[:-1]) > _PERSISTENT * np.mean(x**2):
        return  # with a persistent mean, conditional and unconditional variances differ widely
    variance_ratio = np.mean(np.convolve(x, np.ones(length), "valid") ** 2) / np.mean(x**2)
    expected = length if volatilities is None else (volatilities[length - 1] / volatilities[0]) ** 2
    gap = abs(math.log(variance_ratio / expected))
    error = math.sqrt(2 * (2 * length - 1) * (length - 1) / (3 * length * x.size))
    if gap > max(2 * math.log(_MAX_MULTI_DAY_ERROR), SIGNIFICANT_Z * error):
        warn(Misfit.BOOK_SUMS_ARE_OFF, length=length, factor=math.sqrt(expected / variance_ratio))
