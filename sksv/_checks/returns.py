"""Whether a series can be returns, and those of this model."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sksv._checks.stale import Zeros, settle_zeros
from sksv._checks.thresholds import ENOUGH_MOVES, MIN_RETURNS
from sksv._data.columns import Rows
from sksv._data.containers import MAX_SIZE
from sksv._data.table import InputTable
from sksv._utils.findings import warn
from sksv._utils.messages import Data, Usage
from sksv._utils.statistics import nan_median
from sksv._utils.typing import Floats

_FAR_FROM_NOISE = 0.3  # an autocorrelation, or a mean in deviations
# The median of |eps|, in units of its scale.
_MEDIAN_SIZE = 0.7
_GENERIC_NAMES = {None, "return", "log_return"}


def observed(y: Floats) -> Floats:
    """Drop the missing values."""
    return y[~np.isnan(y)]


def prepare_fit(series: Rows, choice: str, mean_moves: bool = False) -> tuple[Floats, Zeros, bool]:
    """Refuse what cannot be fitted, and warn of what is suspect.

    Return the timeline to fit, its way with zeros, and whether it looks like returns.
    """
    timeline = series.timeline()
    seen = observed(timeline[:, 0])
    if seen.size == 0:
        raise ValueError("Every value of X is missing (NaN). Check how the returns were computed.")
    check_enough(seen, "")
    if mean_moves and choice == "auto" and _is_no_traded_return(seen):
        choice = "observed"  # rounded values repeat, and 0 is then a value like any other
    zeros = settle_zeros(seen, choice)
    if zeros.way == "missing":
        seen = observed(zeros.applied(timeline)[:, 0])
        check_enough(seen, " other than zeros")
    plausible = mean_moves or not _warn_if_not_returns(seen)
    warn_if_differenced_backwards(series)
    if seen.size < ENOUGH_MOVES:
        warn(Data.FEW_RETURNS, count=seen.size)
    return timeline, zeros, plausible


def _is_no_traded_return(seen: Floats) -> bool:
    """Tell a series whose mean is far from 0, or follows its last value."""
    return abs(seen.mean()) > _FAR_FROM_NOISE * seen.std() or persistence(seen) > _FAR_FROM_NOISE


def persistence(seen: Floats) -> float:
    """Return the correlation of each value with the next."""
    x = seen - seen.mean()
    return float(np.einsum("t,t", x[1:], x[:-1]) / max(np.einsum("t,t", x, x), 1e-300))


def warn_if_periods_are_absent(series: Rows) -> None:
    """Warn of weeks, months or years that are left out. Lags would reach across them."""
    date = None if series.has_steps else series.calendar.before_a_skip
    if date is not None:
        warn(Data.ABSENT_PERIODS, date=date)


def warn_if_differenced_backwards(series: InputTable) -> None:
    """Warn of ``diff()`` on prices that were newest first, which leaves NaN on the newest row."""
    if series.dates is None or series.steps is None or len(series) < 3:
        return
    returns = series.matrix[:, :1] if isinstance(series, Rows) else series.matrix
    missing = np.isnan(returns)
    if not missing[0].all() or missing[1].all() or missing[-1].all():
        return
    newest_first = (np.diff(series.steps) < 0).all()
    if newest_first:
        warn(Data.DIFFERENCED_BACKWARDS)


def warn_if_dates_were_lost(X: Any, table: InputTable, n_returns: int | None = None) -> None:
    """Warn of returns from newest-first prices, whose one row of NaN is last, without dates.

    The first ``n_returns`` columns hold returns. A table that sksv made itself is not judged.
    """
    if isinstance(X, InputTable) or table.dates is not None or table.has_steps or len(table) < 3:
        return
    missing = np.flatnonzero(np.isnan(table.matrix[:, :n_returns]).all(axis=1))
    if missing.tolist() == [len(table) - 1]:
        warn(Data.NEWEST_FIRST)


def warn_if_supervised(series: Rows, y: Any) -> None:
    """Warn of ``fit(covariate, returns)``."""
    if y is not None and not _same_returns(series, y):
        warn(Usage.Y_IS_IGNORED)


def _same_returns(series: Rows, y: Any) -> bool:
    try:
        return np.array_equal(np.asarray(y, dtype=float).ravel(), series.values, equal_nan=True)
    except (TypeError, ValueError):
        return False


def warn_if_measures_moved(
    x: Floats, spreads: Floats, names: Sequence[str], returns_ratio: float
) -> None:
    """Warn of new measures that are far from the training's, when the returns are not.

    ``x`` are log measures less their training centres, in units of ``spreads``.
    """
    for column, spread, name in zip(x.T, spreads, names, strict=True):
        seen = observed(column)
        gap = nan_median(seen)
        factor = _largest_natural_factor(seen.size, spread)
        far = abs(gap) > 3 and abs(gap) * spread > math.log(factor)
        returns_moved_too = returns_ratio > 3 if gap > 0 else returns_ratio < 1 / 3
        if far and not returns_moved_too:
            warn(Data.MEASURE_IN_OTHER_UNIT, name=name, ratio=math.exp(min(gap * spread, 700)))


def warn_if_market_moved(values: Floats, typical: float, name: str) -> None:
    """Warn of a market column whose new values are in another unit, or are prices."""
    sizes = np.abs(values[np.abs(values) > 0])
    if sizes.size == 0:
        return
    ratio = nan_median(sizes) / (_MEDIAN_SIZE * typical)
    # A few days of the market can be very calm, but not very much wilder than a crash.
    low, high = (1 / 20, 20) if sizes.size >= MIN_RETURNS else (0, 60)
    if not low < ratio < high:
        warn(Data.MARKET_IN_OTHER_UNIT, name=name, ratio=ratio)


def _largest_natural_factor(n_values: int, spread: float) -> float:
    """Return how many times its usual size the median of so many values of a measure can be."""
    if n_values >= MIN_RETURNS:
        return 20
    # One day of a noisy measure, such as the range, can be a thousand times the usual.
    return 3000 if spread > 0.6 else 40


def warn_if_renamed(series: Rows, fitted: str | None) -> None:
    """Warn of returns that are named as another asset than the model was fitted on."""
    given = str(series.name) if isinstance(series.name, str | tuple) else None
    if given in _GENERIC_NAMES or fitted in _GENERIC_NAMES or str(fitted).isdigit():
        return
    if given != fitted:
        warn(Data.RENAMED, name=series.name, fitted=fitted)


def _warn_if_not_returns(seen: Floats) -> bool:
    """Warn of a series that is nearly always positive, and say whether it is."""
    if seen.size < 30 or np.count_nonzero(seen > 0) < 0.98 * seen.size:
        return False
    low, high = np.quantile(seen, [0.25, 0.75])
    if 0.9 < low <= 1.0 <= high < 1.1:
        warn(Data.GROSS_RETURNS)
    else:
        warn(Data.PRICES)
    return True


def warn_if_foreign(
    values: Floats, scale: float, spread: float, few: bool, may_be_level: bool, may_vanish: bool
) -> bool:
    """Warn of new data that cannot be returns like those of a model with this scale and spread.

    With ``few``, even one value is judged. Say whether there was a warning.
    """
    seen = observed(values)
    sizes = np.abs(seen[seen != 0])
    if not may_be_level and _warn_if_not_returns(seen):
        return True
    if sizes.size == 0 or (sizes.size < MIN_RETURNS and not few):
        return False
    ratio = max(nan_median(sizes) / (_MEDIAN_SIZE * scale), 1e-300)
    if sizes.size < MIN_RETURNS:
        foreign = sizes.min() > largest_plausible(scale, spread)
    else:
        distance = math.log(ratio) if may_vanish else abs(math.log(ratio))
        foreign = distance > max(math.log(40), 2 * spread)
    if foreign:
        warn(Data.OTHER_UNIT, ratio=ratio)
    return bool(foreign)


def largest_plausible(scale: float, spread: float) -> float:
    """Return the size beyond which one value is more likely a price than a return."""
    return 50 * scale * math.exp(min(spread / 2, 200.0))


def check_enough(seen: Floats, which: str, least: int = MIN_RETURNS) -> None:
    """Refuse too few returns, or constant ones. ``which`` qualifies them in the message."""
    if seen.size < least:
        raise ValueError(
            f"X is too short: it has {seen.size} sample(s){which}, and a fit needs at least "
            f"{least} returns. A few hundred give useful estimates."
        )
    if np.ptp(seen) <= max(1e-10 * np.abs(seen).max(), 1 / MAX_SIZE):
        raise ValueError(
            f"X is constant: all its values{which} are {seen[0]:g}, so it has no volatility. "
            "Check that it is the right column."
        )
