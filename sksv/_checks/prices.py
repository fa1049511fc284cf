"""Checks of prices and of open-high-low-close bars.

An argument ``logs`` holds log prices: rows by assets by the open, high, low and close.
"""

import math
from typing import Any

import numpy as np

from sksv._data.table import InputTable
from sksv._utils.findings import warn
from sksv._utils.messages import Data, Usage
from sksv._utils.typing import Flags, Floats

FIELDS = ("open", "high", "low", "close", "adjusted")
OPEN, HIGH, LOW, CLOSE, ADJUSTED = range(len(FIELDS))
# Log prices that differ by less are equal up to rounding, as after conversion to float32.
ROUNDING = 1e-6
# A close this far outside its range, in logs, is not from the same bar or the same adjustment.
_RANGE_TOLERANCE = 0.02
# A close within this share of the range from the open. That is true of one real bar in ten, and
# never of most bars in a window.
_NEAR_OPEN = 0.1
_WINDOW = 20


def by_field(matrix: Floats) -> Floats:
    """Reshape a matrix with five price columns per asset to rows by assets by ``FIELDS``."""
    return matrix.reshape(len(matrix), -1, len(FIELDS))


def check_closes_in_range(logs: Floats, assets: list[Any]) -> None:
    """Raise ValueError if many closes lie outside the day's range, as if adjusted differently.

    ``logs`` are log prices: days by assets by open, high, low and close. ``assets`` are their
    names.
    """
    counts = is_outside_range(logs[..., HIGH], logs[..., LOW], logs[..., CLOSE]).sum(axis=0)
    if counts.max() > max(0.2 * len(logs), 5):
        which = f" of {assets[counts.argmax()]!r}" if assets else ""
        raise ValueError(
            f"The close{which} lies outside the day's range on {counts.max():,} rows. Pass the "
            "open, high, low and close in that order, all adjusted alike for splits and dividends. "
            "If only the close is adjusted, pass it as 'Adj Close' beside the unadjusted close."
        )


def check_direction(logs: Floats, named: bool) -> None:
    """Raise ValueError if the bars seem to be newest first, or the open and close are swapped.

    ``logs`` are log prices: days by assets by open, high, low and close. In time order, a day opens
    near the previous close. If the columns were ``named``, stronger evidence is needed.
    """
    opens = logs[..., OPEN]
    closes = logs[..., CLOSE]
    overnight = np.abs(opens[1:] - closes[:-1])
    overnight_if_reversed = np.abs(closes[1:] - opens[:-1])
    right = int(np.sum(overnight < overnight_if_reversed))
    wrong = int(np.sum(overnight > overnight_if_reversed))
    votes = right + wrong
    z = 4 if named else 2.2
    if wrong - right > max(0.3 * votes, z * math.sqrt(votes)):
        raise ValueError(
            "Each close of X lies near the open of the row before, so the rows are newest first "
            "or the open and the close are swapped. Pass a frame with named columns and dates as "
            "its index, or sort the rows oldest first with the columns open, high, low, close."
        )


def is_outside_range(high: Floats, low: Floats, close: Floats) -> Flags:
    """Flag the log closes that lie more than 2% above the log high or below the log low."""
    return (close > np.maximum(high, low) + _RANGE_TOLERANCE) | (
        close < np.minimum(high, low) - _RANGE_TOLERANCE
    )


def warn_if_close_is_open(logs: Floats, assets: list[Any]) -> None:
    """Warn of assets whose close is really the open, so that each range covers the next return.

    ``logs`` are log prices: days (oldest first) by assets by open, high, low and close.
    """
    leaking = [i for i in range(logs.shape[1]) if _close_is_open(logs[:, i])]
    if leaking:
        which = f" of {[assets[i] for i in leaking]!r:.100}" if assets else ""
        warn(Data.CLOSE_IS_OPEN, of=which)


def _close_is_open(bars: Floats) -> bool:
    """Return whether one asset's closes are really its opens, given log prices by day and field."""
    bars = bars[~np.isnan(bars).any(axis=1)]
    if len(bars) < _WINDOW:
        return False
    high = np.maximum(bars[:, HIGH], bars[:, LOW])
    low = np.minimum(bars[:, HIGH], bars[:, LOW])
    close = bars[:, CLOSE]
    near_open = np.abs(close - bars[:, OPEN]) < _NEAR_OPEN * (high - low)
    suspect = np.convolve(near_open, np.ones(_WINDOW), "same") >= 0.7 * _WINDOW
    # If instead the open is a copy of the close, or trading is thin, a bar's range is nearer to the
    # previous close than to the next.
    to_previous = _distance_from_range(close[:-2], low[1:-1], high[1:-1])
    to_next = _distance_from_range(close[2:], low[1:-1], high[1:-1])
    votes = np.sign(to_previous - to_next)[suspect[1:-1]]
    return bool(votes.sum() > 3 * math.sqrt(np.count_nonzero(votes)))


def _distance_from_range(price: Floats, low: Floats, high: Floats) -> Floats:
    """Return how far each price lies outside its low-high range, and at least ``ROUNDING``."""
    return np.maximum(np.maximum(price - high, low - price), ROUNDING)


def warn_if_jump_at_join(returns: Floats) -> None:
    """Warn if the return from the last training price to the first new price is implausible.

    That return is the last row of ``returns`` (days by assets), and is judged by the earlier rows.
    """
    magnitudes = np.nan_to_num(np.abs(returns))
    if len(magnitudes) <= 50:
        return
    before = magnitudes[:-1]
    joining = magnitudes[-1]
    limit = np.maximum(20 * before.mean(axis=0), 2 * before.max(axis=0))
    if ((joining > limit) & before.any(axis=0)).any():
        warn(Data.PRICES_FAR_APART, size=joining.max())


def warn_if_held_out(table: InputTable) -> None:
    """Warn if most prices are several periods apart, as when cross-validation has removed rows.

    Only a table with a column of period numbers is checked.
    """
    steps = np.sort(table.all_steps[~np.isnan(table.matrix).all(axis=1)])
    if table.has_steps and steps.size > 10 and np.mean(np.diff(steps) > 1) > 0.5:
        warn(Usage.PRICES_HELD_OUT)
