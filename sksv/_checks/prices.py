"""Checks of prices, and of the fields of a bar. ``logs`` are rows by assets by ``FIELDS``."""

import math
from typing import Any

import numpy as np

from sksv._data.table import InputTable
from sksv._utils.findings import warn
from sksv._utils.messages import Data, Usage
from sksv._utils.typing import Flags, Floats

FIELDS = ("open", "high", "low", "close", "adjusted")
OPEN, HIGH, LOW, CLOSE, ADJUSTED = range(len(FIELDS))
# Log prices this close are one price, as after a trip through float32.
ROUNDING = 1e-6
# A close this far outside its range, in logs, is not from the same bar or the same adjustment.
_STRAY = 0.02
# One bar in ten closes this near its open, as a share of its range, and never most bars for long.
_NEAR_OPEN = 0.1
_WINDOW = 20


def by_field(matrix: Floats) -> Floats:
    """Reshape bars that lie side by side to rows by assets by ``FIELDS``."""
    return matrix.reshape(len(matrix), -1, len(FIELDS))


def check_closes_in_range(logs: Floats, assets: list[Any]) -> None:
    """Refuse closes that are adjusted otherwise than the high and the low."""
    counts = strays(logs[..., HIGH], logs[..., LOW], logs[..., CLOSE]).sum(axis=0)
    if counts.max() > max(0.2 * len(logs), 5):
        of = f" of {assets[counts.argmax()]!r}" if assets else ""
        raise ValueError(
            f"The close{of} lies outside the day's range on {counts.max():,} rows. Pass the open, "
            "high, low and close in that order, all adjusted alike for splits and dividends. If "
            "only the close is adjusted, pass it as 'Adj Close' beside the unadjusted close."
        )


def check_direction(logs: Floats, named: bool) -> None:
    """Refuse bars that run backwards. In time order, a day opens near the last close."""
    opens = logs[..., OPEN]
    closes = logs[..., CLOSE]
    overnight = np.abs(opens[1:] - closes[:-1])
    overnight_if_reversed = np.abs(closes[1:] - opens[:-1])
    right = int(np.sum(overnight < overnight_if_reversed))
    wrong = int(np.sum(overnight > overnight_if_reversed))
    votes = right + wrong
    deviations = 4 if named else 2.2
    if wrong - right > max(0.3 * votes, deviations * math.sqrt(votes)):
        raise ValueError(
            "Each close of X lies near the open of the row before, so the rows are newest first "
            "or the open and the close are swapped. Pass a frame with named columns and dates as "
            "its index, or sort the rows oldest first with the columns open, high, low, close."
        )


def strays(high: Floats, low: Floats, close: Floats) -> Flags:
    """Flag the closes that lie far outside their range."""
    return (close > np.maximum(high, low) + _STRAY) | (close < np.minimum(high, low) - _STRAY)


def warn_if_close_is_open(logs: Floats, assets: list[Any]) -> None:
    """Warn of bars, oldest first, whose range lies between their own close and the next."""
    leaking = [i for i in range(logs.shape[1]) if _close_is_open(logs[:, i])]
    if leaking:
        of = f" of {[assets[i] for i in leaking]!r:.100}" if assets else ""
        warn(Data.CLOSE_IS_OPEN, of=of)


def _close_is_open(bars: Floats) -> bool:
    bars = bars[~np.isnan(bars).any(axis=1)]
    if len(bars) < _WINDOW:
        return False
    high = np.maximum(bars[:, HIGH], bars[:, LOW])
    low = np.minimum(bars[:, HIGH], bars[:, LOW])
    close = bars[:, CLOSE]
    near_open = np.abs(close - bars[:, OPEN]) < _NEAR_OPEN * (high - low)
    suspect = np.convolve(near_open, np.ones(_WINDOW), "same") >= 0.7 * _WINDOW
    # If it is the open that was copied, or trading is thin, the last close is the nearer one.
    to_last = _distance(close[:-2], low[1:-1], high[1:-1])
    to_next = _distance(close[2:], low[1:-1], high[1:-1])
    votes = np.sign(to_last - to_next)[suspect[1:-1]]
    return bool(votes.sum() > 3 * math.sqrt(np.count_nonzero(votes)))


def _distance(price: Floats, low: Floats, high: Floats) -> Floats:
    """Return how far a price lies outside a range."""
    return np.maximum(np.maximum(price - high, low - price), ROUNDING)


def warn_if_far_apart(returns: Floats) -> None:
    """Warn if the last of these returns, which joins the new prices to the old, is far out."""
    moves = np.nan_to_num(np.abs(returns))
    if len(moves) <= 50:
        return
    before = moves[:-1]
    joining = moves[-1]
    limit = np.maximum(20 * before.mean(axis=0), 2 * before.max(axis=0))
    if ((joining > limit) & before.any(axis=0)).any():
        warn(Data.PRICES_FAR_APART, size=joining.max())


def warn_if_held_out(table: InputTable) -> None:
    """Warn of prices from which a splitter took most rows."""
    steps = np.sort(table.all_steps[~np.isnan(table.matrix).all(axis=1)])
    if table.has_steps and steps.size > 10 and np.mean(np.diff(steps) > 1) > 0.5:
        warn(Usage.PRICES_HELD_OUT)
