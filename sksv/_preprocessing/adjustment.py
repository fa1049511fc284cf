"""Inference of the split or dividend adjustment between an older and a newer download of prices.

If the two share only the older one's last day, that day may have been unfinished, so a different
price on it need not be an adjustment.
"""

import math

import numpy as np

from sksv._checks.prices import ADJUSTED, CLOSE, OPEN, ROUNDING
from sksv._data.dates import common_positions
from sksv._data.table import InputTable
from sksv._utils.findings import warn
from sksv._utils.messages import Data
from sksv._utils.typing import Floats

_SPLITS = np.array([1.5, 2.5, *range(2, 101)])
_SMALL_SPLITS = np.array([5 / 4, 4 / 3])  # a crash can resemble these, so only exact ones count
# In logs: how exactly a split shows in rounded prices, the largest ordinary dividend, and the price
# change beyond which a split is likelier than a day's trading.
_SPLIT_TOLERANCE = 1e-3
_LARGEST_DIVIDEND = 0.05
_LARGEST_PRICE_CHANGE = 0.3


def adjustment_factors(known: InputTable, prices: InputTable, width: int, by_steps: bool) -> Floats:
    """Return each asset's adjustment factor for splits and dividends since the ``known`` prices.

    It is the ratio of the new ``prices`` to the ``known`` ones on a day that both have, or 1 if
    there is none. Each asset has ``width`` columns: a close alone, or open, high, low, close and
    adjusted close. Without dates, days are matched by period number if ``by_steps``.
    """
    old = known.matrix.reshape(len(known), -1, width)
    factors = np.ones(old.shape[1])
    if known.dates is not None and prices.dates is not None:
        rows, new_rows = known.dates.common_rows(prices.dates)
    elif by_steps:
        rows, new_rows = common_positions(known.all_steps, prices.all_steps)
    else:
        return factors
    new = prices.matrix.reshape(len(prices), -1, width)[new_rows]
    infer_factor = _factor_of_close if width == 1 else _factor_of_bar
    doubtful = False
    for asset in range(factors.size):
        ratios = new[:, asset, -1] / old[rows, asset, -1]
        shared = np.flatnonzero(~np.isnan(ratios))
        if shared.size == 0:
            continue
        first = shared[0]
        quoted = np.flatnonzero(~np.isnan(old[:, asset, -1]))
        factors[asset] = ratios[first]
        if rows[first] == quoted[-1]:
            factors[asset], sure = infer_factor(old[quoted, asset], new[first, asset])
            doubtful = doubtful or not sure
    if doubtful:
        warn(Data.LAST_PRICE_DIFFERS)
    return factors


def _factor_of_close(known: Floats, new: Floats) -> tuple[float, bool]:
    """Return the factor by which prices were adjusted, and whether that factor is certain.

    ``known`` has the older download's closes (days by one column), and ``new`` has the newer
    download's close for the last of those days.
    """
    ratio = new[0] / known[-1, 0]
    distance = abs(math.log(ratio))
    splits = np.concatenate([_SPLITS, _SMALL_SPLITS])
    if distance < ROUNDING or np.abs(np.log(splits) - distance).min() < _SPLIT_TOLERANCE:
        return ratio, True
    split = 1.0
    if distance > _LARGEST_PRICE_CHANGE:
        split = _SPLITS[np.abs(np.log(_SPLITS) - distance).argmin()] ** np.sign(ratio - 1)
    remainder = math.log(ratio / split)
    traded = _could_have_traded(new[0] / split, known[-6:-1, 0])
    could_be_dividend = -_LARGEST_DIVIDEND < remainder < 0  # it lowers the earlier prices
    if traded is None:
        return (ratio if could_be_dividend else split), split == 1 and remainder > 0
    if traded:
        return split, split == 1 and not could_be_dividend
    return ratio, split == 1 and remainder < 0


def _factor_of_bar(known: Floats, new: Floats) -> tuple[float, bool]:
    """Return the factor by which bars were adjusted, and whether that factor is certain.

    ``known`` has the older download (days by open, high, low, close and adjusted close), and
    ``new`` is the newer download's bar for the last of those days. The opens decide, since even an
    unfinished bar has its final open.
    """
    old = known[-1]
    changes = np.log(new / old)
    if abs(changes[CLOSE]) < ROUNDING:
        return new[ADJUSTED] / old[ADJUSTED], True
    # Before any trade, some vendors fill the bar with the previous close. Others copy each close
    # into the open. Such an open is not final.
    unopened = len(known) > 1 and (old[:ADJUSTED] == known[-2, CLOSE]).all()
    copied = old[OPEN] == old[CLOSE] and new[OPEN] == new[CLOSE]
    open_moved = abs(changes[OPEN]) > ROUNDING
    if np.isnan(changes[OPEN]) or (open_moved and (unopened or copied)):
        raw, sure = _factor_of_close(known[:, [CLOSE]], new[[CLOSE]])
    else:
        raw = new[OPEN] / old[OPEN]
        sure = True
    return raw * math.exp(changes[ADJUSTED] - changes[CLOSE]), sure


def _could_have_traded(price: float, earlier: Floats) -> bool | None:
    """Return whether a price lies on the tick grid of the ``earlier`` prices, or None if unclear.

    A traded price does, and an adjusted price generally does not.
    """
    # Only ticks well above the rounding error of float32 can be recognised.
    visible = [n for n in range(7) if 10.0**-n > 4 * _rounding_error(np.array(price))]
    decimals = next((n for n in visible if _lie_on_ticks(earlier, n)), None)
    if decimals is None or earlier.size < 3:
        return None
    if _lie_on_ticks(np.array(price), decimals):
        return True
    half_tick = decimals + 1 in visible and _lie_on_ticks(np.array(price), decimals + 1)
    return None if half_tick else False


def _lie_on_ticks(prices: Floats, decimals: int) -> bool:
    """Return whether all prices have at most so many decimals, up to rounding error."""
    return bool((np.abs(prices - np.round(prices, decimals)) <= _rounding_error(prices)).all())


def _rounding_error(prices: Floats) -> Floats:
    """Return the largest error from storing a price as float32 and writing it with six decimals."""
    return 6e-8 * prices + 5e-7
