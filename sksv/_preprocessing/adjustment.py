"""The factor by which a fresh download is adjusted, from a row that it shares with an older one.

The last row of the older one may have been unfinished, so a change there need not be one.
"""

import math

import numpy as np

from sksv._checks.prices import ADJUSTED, CLOSE, OPEN, ROUNDING
from sksv._utils.typing import Floats

_SPLITS = np.array([1.5, 2.5, *range(2, 101)])
_SMALL_SPLITS = np.array([5 / 4, 4 / 3])  # a crash can come near these, so they must be exact
# In logs: how exactly a split shows in rounded prices, the largest usual dividend, and the move
# beyond which a split is likelier than a day's trading.
_EXACT = 1e-3
_LARGEST_DIVIDEND = 0.05
_LARGEST_MOVE = 0.3


def factor_of_close(known: Floats, new: float) -> tuple[float, bool]:
    """Judge a new value of the last of these prices. Also say whether the verdict is sure."""
    ratio = new / known[-1]
    size = abs(math.log(ratio))
    splits = np.concatenate([_SPLITS, _SMALL_SPLITS])
    if size < ROUNDING or np.abs(np.log(splits) - size).min() < _EXACT:
        return ratio, True
    split = 1.0
    if size > _LARGEST_MOVE:
        split = _SPLITS[np.abs(np.log(_SPLITS) - size).argmin()] ** np.sign(ratio - 1)
    rest = math.log(ratio / split)
    traded = _could_have_traded(new / split, known[-6:-1])
    could_be_dividend = -_LARGEST_DIVIDEND < rest < 0  # it lowers the earlier prices
    if traded is None:
        return (ratio if could_be_dividend else split), split == 1 and rest > 0
    if traded:
        return split, split == 1 and not could_be_dividend
    return ratio, split == 1 and rest < 0


def factor_of_bar(known: Floats, new: Floats) -> tuple[float, bool]:
    """Do as ``factor_of_close`` for rows of ``FIELDS``. An unfinished bar has its final open."""
    old = known[-1]
    changes = np.log(new / old)
    if abs(changes[CLOSE]) < ROUNDING:
        return new[ADJUSTED] / old[ADJUSTED], True
    # Before any trade, a vendor fills the bar with the last close. Others copy each close.
    unopened = len(known) > 1 and (old[:ADJUSTED] == known[-2, CLOSE]).all()
    copied = old[OPEN] == old[CLOSE] and new[OPEN] == new[CLOSE]
    open_moved = abs(changes[OPEN]) > ROUNDING
    if np.isnan(changes[OPEN]) or (open_moved and (unopened or copied)):
        raw, sure = factor_of_close(known[:, CLOSE], new[CLOSE])
    else:
        raw = new[OPEN] / old[OPEN]
        sure = True
    return raw * math.exp(changes[ADJUSTED] - changes[CLOSE]), sure


def _could_have_traded(price: float, earlier: Floats) -> bool | None:
    """Tell a price on the ticks of the earlier ones from an adjusted one, if they have ticks."""
    # float32 must not blur the ticks.
    visible = [n for n in range(7) if 10.0**-n > 4 * _blur(np.array(price))]
    decimals = next((n for n in visible if _lie_on_ticks(earlier, n)), None)
    if decimals is None or earlier.size < 3:
        return None
    if _lie_on_ticks(np.array(price), decimals):
        return True
    half_tick = decimals + 1 in visible and _lie_on_ticks(np.array(price), decimals + 1)
    return None if half_tick else False


def _lie_on_ticks(prices: Floats, decimals: int) -> bool:
    return bool((np.abs(prices - np.round(prices, decimals)) <= _blur(prices)).all())


def _blur(prices: Floats) -> Floats:
    """Return how far a price moves when it is kept as float32, and written with six decimals."""
    return 6e-8 * prices + 5e-7
