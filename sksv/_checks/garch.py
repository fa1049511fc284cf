"""Warnings about a GARCH fit or forecast that is grossly wrong. The limits are wide.

All residuals and volatilities are in units of the training returns' standard deviation.
"""

import math

import numpy as np
import scipy  # which loads scipy.signal, a slow import, on first use

from sksv._utils.findings import warn
from sksv._utils.messages import Misfit
from sksv._utils.typing import Floats

_MAX_FACTOR = 10.0  # by which a volatility forecast may differ from the returns' magnitude
_DECAY = 0.94  # of the exponentially weighted variance that measures recent volatility
# A model that nests a constant variance can still have a log-likelihood this much lower, because
# of its initial variance.
_MAX_SHORTFALL = 5.0


def warn_if_bad_fit(residuals: Floats, log_likelihood: float, amplifies: bool) -> None:
    """Warn if a GARCH fit has a lower likelihood than a constant variance, or is not invertible.

    ``amplifies`` says that an error in the variance recursion grows over time.
    """
    benchmark = -residuals.size / 2 * (math.log(2 * math.pi * np.mean(residuals**2)) + 1)
    if not log_likelihood > benchmark - _MAX_SHORTFALL:
        warn(Misfit.GARCH_FAILED, shortfall=benchmark - log_likelihood)
    elif amplifies:
        warn(Misfit.GARCH_NOT_INVERTIBLE)


def warn_if_absurd(volatilities: Floats, residuals: Floats, first: int) -> None:
    """Warn if a volatility forecast is ten times above or below what the residuals suggest.

    The range that they suggest lies between the long-run and the recent volatility. Both arrays are
    in units of the training standard deviation, and ``volatilities`` has one more entry, for the
    next day. Only the forecasts from position ``first`` on are checked.
    """
    # A mean with lags can leave residuals far smaller than the returns.
    start = min(volatilities[0], 1.0) ** 2
    squares = np.append(start, residuals**2)
    means, _ = scipy.signal.lfilter([1 - _DECAY], [1, -_DECAY], squares, zi=[_DECAY * start])
    recent = np.sqrt(means)
    expected = np.clip(volatilities, np.minimum(recent, 1.0), np.maximum(recent, 1.0))
    ratios = (volatilities / expected)[first:]
    distances = np.abs(np.log(ratios))
    if not (distances < math.log(_MAX_FACTOR)).all():
        warn(Misfit.GARCH_IS_ABSURD, ratio=ratios[distances.argmax()])


def warn_if_paths_explode(
    volatilities: Floats, weights: Floats | None, lacks_variance: bool
) -> None:
    """Warn if simulated GARCH volatilities (days by paths) explode, or have no finite variance.

    ``weights`` are the paths' weights, and ``lacks_variance`` says that the model's variance is
    infinite beyond one day.
    """
    if len(volatilities) > 1 and lacks_variance:
        warn(Misfit.GARCH_LACKS_VARIANCE)
        return
    largest = np.sqrt(np.average(volatilities**2, axis=1, weights=weights)).max()
    growth = largest / max(volatilities[0, 0], 1.0)
    if not growth < _MAX_FACTOR:
        warn(Misfit.GARCH_EXPLODES, growth=growth)
