"""Warnings about a GARCH fit or forecast that is absurd. The limits are wide.

All sizes are for returns divided by the standard deviation of the training rows.
"""

import math

import numpy as np
import scipy  # which loads scipy.signal, a slow import, on first use

from sksv._utils.findings import warn
from sksv._utils.messages import Misfit
from sksv._utils.typing import Floats

_ABSURD = 10.0
_DECAY = 0.94
# A model that nests a constant variance may fall this far short of it, through its start.
_SHORTFALL = 5.0


def warn_if_bad_fit(residuals: Floats, log_likelihood: float, amplifies: bool) -> None:
    """Warn of a fit that loses to a constant variance, or whose recursion is unstable."""
    constant = -residuals.size / 2 * (math.log(2 * math.pi * np.mean(residuals**2)) + 1)
    if not log_likelihood > constant - _SHORTFALL:
        warn(Misfit.GARCH_FAILED, shortfall=constant - log_likelihood)
    elif amplifies:
        warn(Misfit.GARCH_NOT_INVERTIBLE)


def warn_if_absurd(deviations: Floats, residuals: Floats, first: int) -> None:
    """Warn of forecasts, from ``first`` on, far from both the usual size and the recent one."""
    # A mean with lags can leave residuals far smaller than the returns.
    start = min(deviations[0], 1.0) ** 2
    squares = np.append(start, residuals**2)
    means, _ = scipy.signal.lfilter([1 - _DECAY], [1, -_DECAY], squares, zi=[_DECAY * start])
    recent = np.sqrt(means)
    expected = np.clip(deviations, np.minimum(recent, 1.0), np.maximum(recent, 1.0))
    ratios = (deviations / expected)[first:]
    distances = np.abs(np.log(ratios))
    if not (distances < math.log(_ABSURD)).all():
        warn(Misfit.GARCH_IS_ABSURD, ratio=ratios[distances.argmax()])


def warn_if_paths_explode(deviations: Floats, weights: Floats | None, lacks_variance: bool) -> None:
    """Warn of simulated deviations, days by paths, whose mean square is no forecast."""
    if len(deviations) > 1 and lacks_variance:
        warn(Misfit.GARCH_LACKS_VARIANCE)
        return
    largest = np.sqrt(np.average(deviations**2, axis=1, weights=weights)).max()
    growth = largest / max(deviations[0, 0], 1.0)
    if not growth < _ABSURD:
        warn(Misfit.GARCH_EXPLODES, growth=growth)
