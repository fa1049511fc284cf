"""Checks that a series looks like returns, has enough of them, and is in time order."""

from typing import Any

import numpy as np

from sksv._checks.stale import ZeroPolicy, settle_zeros
from sksv._checks.thresholds import ENOUGH_RETURNS, MIN_RETURNS
from sksv._data.columns import SeriesTable
from sksv._data.containers import MAX_MAGNITUDE
from sksv._data.table import InputTable
from sksv._utils.findings import warn
from sksv._utils.messages import Data, Usage
from sksv._utils.typing import Floats

_FAR_FROM_NOISE = 0.3  # an autocorrelation, or a mean in standard deviations
_GENERIC_NAMES = {None, "return", "log_return"}


def observed(y: Floats) -> Floats:
    """Return the values that are not NaN."""
    return y[~np.isnan(y)]


def prepare_fit(
    series: SeriesTable, zero_policy: str, mean_moves: bool = False
) -> tuple[Floats, ZeroPolicy, bool]:
    """Check a series before a fit: raise if it is too short or constant, and warn if suspect.

    ``zero_policy`` is the user's ``zeros`` argument, and ``mean_moves`` says that the model has a
    time-varying mean. Return the timeline (one row per period, oldest first), the policy for zero
    returns, and whether the values look like returns rather than prices.
    """
    timeline = series.timeline()
    returns = observed(timeline[:, 0])
    if returns.size == 0:
        raise ValueError("Every value of X is missing (NaN). Check how the returns were computed.")
    check_enough(returns, "")
    if mean_moves and zero_policy == "auto" and _has_large_mean_or_autocorrelation(returns):
        zero_policy = "observed"  # rounded values repeat, and 0 is then a value like any other
    zeros = settle_zeros(returns, zero_policy)
    if zeros.policy == "missing":
        returns = observed(zeros.blank_if_missing(timeline)[:, 0])
        check_enough(returns, " other than zeros")
    looks_like_returns = mean_moves or not warn_if_not_returns(returns)
    warn_if_differenced_backwards(series)
    if returns.size < ENOUGH_RETURNS:
        warn(Data.FEW_RETURNS, count=returns.size)
    return timeline, zeros, looks_like_returns


def _has_large_mean_or_autocorrelation(values: Floats) -> bool:
    """Return whether the mean or the autocorrelation is too large for a traded asset's returns."""
    return (
        abs(values.mean()) > _FAR_FROM_NOISE * values.std()
        or autocorrelation(values) > _FAR_FROM_NOISE
    )


def autocorrelation(values: Floats) -> float:
    """Return the lag-1 autocorrelation of a series without missing values."""
    x = values - values.mean()
    return float(np.einsum("t,t", x[1:], x[:-1]) / max(np.einsum("t,t", x, x), 1e-300))


def warn_if_periods_are_absent(series: SeriesTable) -> None:
    """Warn if the dates skip weeks, months or years, since lags would reach across the gaps.

    Only weekly or slower series without a column of period numbers are checked.
    """
    date = None if series.has_steps else series.calendar.last_time_before_gap
    if date is not None:
        warn(Data.ABSENT_PERIODS, date=date)


def warn_if_differenced_backwards(series: InputTable) -> None:
    """Warn if the returns seem to come from ``diff()`` of prices that were sorted newest first.

    The evidence is that the dates descend and the newest row is NaN.
    """
    if series.dates is None or series.steps is None or len(series) < 3:
        return
    returns = series.matrix[:, :1] if isinstance(series, SeriesTable) else series.matrix
    missing = np.isnan(returns)
    if not missing[0].all() or missing[1].all() or missing[-1].all():
        return
    if (np.diff(series.steps) < 0).all():
        warn(Data.DIFFERENCED_BACKWARDS)


def warn_if_dates_were_lost(X: Any, table: InputTable, n_returns: int | None = None) -> None:
    """Warn if X has no dates and only its last row is NaN, as in returns of newest-first prices.

    ``table`` is X after reading, and its first ``n_returns`` columns hold returns. A table that
    sksv made itself is not checked.
    """
    if isinstance(X, InputTable) or table.dates is not None or table.has_steps or len(table) < 3:
        return
    missing = np.flatnonzero(np.isnan(table.matrix[:, :n_returns]).all(axis=1))
    if missing.tolist() == [len(table) - 1]:
        warn(Data.NEWEST_FIRST)


def warn_if_y_is_ignored(series: SeriesTable, y: Any) -> None:
    """Warn that ``y`` is ignored, unless it is None or repeats the returns in ``series``."""
    if y is not None and not _equals_returns(series, y):
        warn(Usage.Y_IS_IGNORED)


def _equals_returns(series: SeriesTable, y: Any) -> bool:
    """Return whether ``y`` holds the same numbers as the returns of ``series``."""
    try:
        return np.array_equal(np.asarray(y, dtype=float).ravel(), series.values, equal_nan=True)
    except (TypeError, ValueError):
        return False


def warn_if_renamed(series: SeriesTable, fitted_name: str | None) -> None:
    """Warn if the returns are named after another asset than the one the model was fitted on."""
    name = str(series.name) if isinstance(series.name, str | tuple) else None
    if name in _GENERIC_NAMES or fitted_name in _GENERIC_NAMES or str(fitted_name).isdigit():
        return
    if name != fitted_name:
        warn(Data.RENAMED, name=series.name, fitted=fitted_name)


def warn_if_not_returns(values: Floats) -> bool:
    """Warn if nearly all values are positive, like prices. Return whether a warning was given.

    Fewer than 30 values are not checked.
    """
    if values.size < 30 or np.count_nonzero(values > 0) < 0.98 * values.size:
        return False
    low, high = np.quantile(values, [0.25, 0.75])
    if 0.9 < low <= 1.0 <= high < 1.1:
        warn(Data.GROSS_RETURNS)
    else:
        warn(Data.PRICES)
    return True


def check_enough(values: Floats, qualifier: str, least: int = MIN_RETURNS) -> None:
    """Raise ValueError if there are fewer than ``least`` returns, or if they are constant.

    ``qualifier`` tells the message which returns were counted, such as " other than zeros".
    """
    if values.size < least:
        raise ValueError(
            f"X is too short: it has {values.size} sample(s){qualifier}, and a fit needs at least "
            f"{least} returns. A few hundred give useful estimates."
        )
    if np.ptp(values) <= max(1e-10 * np.abs(values).max(), 1 / MAX_MAGNITUDE):
        raise ValueError(
            f"X is constant: all its values{qualifier} are {values[0]:g}, so it has no volatility. "
            "Check that it is the right column."
        )
