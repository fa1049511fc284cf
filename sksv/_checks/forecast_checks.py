"""Holds a fit's own one-step forecasts against its training rows, and warns if grossly off.

The limits are wide. They are to catch a wrong answer, and not to test the model.
"""

import math
from collections.abc import Callable

import numpy as np

from sksv._core.grid import FAST
from sksv._model.filtering.residual_tests import autocorrelations
from sksv._model.fitting.fitter import Fit, Fitter
from sksv._utils.findings import warn
from sksv._utils.typing import Floats
from sksv.exceptions import DataWarning, FitWarning

AUTOCORRELATED = "The returns are autocorrelated"  # how that warning starts
_ENOUGH_ROWS = 60
_SIZE = 1.7
_AUTOCORRELATION = 0.3
_TIME_OF_DAY = 1.6
# A row this many usual residuals out may carry the variance, if leaving it out changes this much.
_FAR = 12.0
_CARRIED = 1.15
_ABSURD = 25.0


def warn_if_grossly_off(
    fitter: Fitter, fit: Fit, clock: Floats | None, describe: Callable[[int], str]
) -> None:
    """``clock`` has the minute of the day of each step, and ``describe`` names a step's row."""
    if fitter.n_seen < _ENOUGH_ROWS:
        return
    location_scale = fit.space.location_scale(fit.space.unpack(fit.point))
    residuals = (fitter.y - location_scale.location) / fit.deviations
    seen = residuals[~np.isnan(residuals)]
    usual = _middle(np.abs(seen[seen != 0])) / 0.6
    tame = residuals.clip(-4 * usual, 4 * usual)
    if not _check_far_rows(fitter, fit, residuals / usual, describe):
        _check_size(seen)
    # A mean that wanders passes in part for volatility, so the returns themselves are asked too.
    plain = fitter.y.clip(-3.0, 3.0)
    lagged = max((autocorrelations(x, 1)[0] for x in (tame, plain)), key=abs)
    if abs(lagged) > max(_AUTOCORRELATION, 6 / math.sqrt(seen.size)):
        has_lags = bool(fitter.settings.mean_terms.lags)
        cure = "Add more lags" if has_lags else "Let the mean move, as with lags=3"
        warn(
            f"{AUTOCORRELATED}: {lagged:.2f} from one row to the next, beyond what the model's "
            f"mean explains, so its risk figures are off. {cure}, or check for overlapping, "
            "smoothed or bouncing prices.",
            FitWarning,
        )
    if clock is not None:
        _check_time_of_day(tame / math.sqrt(np.nanmean(tame**2)), clock[fitter.rows])


def _middle(x: Floats) -> float:
    return float(np.partition(x, x.size // 2)[x.size // 2])  # np.median takes five times as long


def _check_size(seen: Floats) -> None:
    # No single row can make forecasts seem too low, and any may excuse high ones.
    highest = math.sqrt(np.mean(seen**2))
    lowest = math.sqrt(np.mean(seen.clip(-6, 6) ** 2))
    if highest < 1 / _SIZE or lowest > _SIZE:
        warn(
            f"The forecasts of volatility are off: on the training rows they are {1 / highest:.2g} "
            "times the size of the returns. Check for stale prices, a peg or a few huge values.",
            FitWarning,
        )


def _check_far_rows(
    fitter: Fitter, fit: Fit, residuals: Floats, describe: Callable[[int], str]
) -> bool:
    """Refit without the one or two rows that lie far out, and warn if all forecasts then move."""
    sizes = np.fmax(np.abs(residuals), 0.0)
    if sizes.max() < _FAR:
        return False
    rows = np.argsort(sizes)[:-3:-1]
    rows = np.sort(rows[sizes[rows] > max(_FAR, sizes.max() / 3)])
    if np.sum(sizes[rows] ** 2) < 0.2 * np.sum(sizes**2):
        return False
    other = fitter.without(rows)
    point = other.climb(fit.space, fit.point, tol=1e-3, max_iter=40).point
    # The same rows go through both filters, so that only the parameters differ.
    old, new = (other.forecasts(fit.space, x, accuracy=FAST)[1] for x in (fit.point, point))
    factor = math.exp(np.median(np.abs(np.log(old / new))))
    named = " and ".join(describe(fitter.rows.start + row) for row in rows)
    latest_are_swayed = rows[-1] == sizes.size - 1 or fit.deviations[-1] > 1.3 * new[-1]
    if factor > _CARRIED:
        warn(
            f"The variance rests on a row or two: without {named}, a typical forecast of "
            f"volatility changes by a factor of {factor:.2g}. Correct a bad print or an unadjusted "
            "split, or set it to NaN. If the move is real, AutoSV and SVt are swayed least.",
            DataWarning,
        )
    elif sizes.max() > _ABSURD and latest_are_swayed:
        warn(
            f"The latest forecasts rest on a row or two: {named}, {sizes.max():.0f} times the "
            "usual size of a residual. Correct a bad print or an unadjusted split, or set it to "
            "NaN.",
            DataWarning,
        )
    return factor > _CARRIED


def _check_time_of_day(residuals: Floats, clock: Floats) -> None:
    seen = ~np.isnan(residuals)
    squares = residuals[seen] ** 2
    minutes = clock[seen].astype(np.int64)
    logs = np.log(squares + 0.1)
    for width in (1, 60):
        slots = minutes // width
        counts = np.maximum(np.bincount(slots), 1)
        sizes = np.sqrt(np.bincount(slots, squares) / counts)
        evidence = np.bincount(slots, logs - logs.mean()) / (logs.std() * np.sqrt(counts))
        worst = int(np.argmax(np.where(evidence > 5, sizes, 0.0)))
        if evidence[worst] > 5 and sizes[worst] > _TIME_OF_DAY:
            hour, minute = divmod(worst * width, 60)
            warn(
                f"Volatility depends on the time of day: at {hour:02}:{minute:02} returns are at "
                f"least {sizes[worst]:.2g} times their forecast size. Add dummies for the time of "
                "day, such as pandas.get_dummies(X.index.time), and name them in regressors=.",
                FitWarning,
            )
            return
