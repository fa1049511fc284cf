"""Warns of assets that do not trade on the same rows. Returns are rows by assets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sksv._checks.asset_names import name_assets
from sksv._utils.findings import warn
from sksv._utils.typing import Flags, Floats
from sksv.exceptions import DataWarning

SILENT_ROWS = 20
_ENOUGH_ROWS = 28
# Holidays close a market on up to 8% of other markets' days, and a weekend on 17% or more.
_OFTEN_CLOSED = 0.125
# A longer pause is a halt, and not part of a calendar.
_LONGEST_CLOSURE = 72


def warn_of_calendars(returns: Floats, names: Sequence[Any]) -> None:
    """Warn of training rows from which correlations cannot be learned."""
    seen = _on_trading_rows(returns)
    apart = _pair_that_never_meets(seen)
    if apart is not None:
        first, second = (names[i] for i in apart)
        warn(
            f"Some assets hardly ever have a return on the same row, such as {first!r} and "
            f"{second!r}, so their correlation is unknown and portfolio risk is wrong. If they "
            "were joined on timestamps of different hours or time zones, join them on dates, as "
            "with series.tz_localize(None) and index.normalize().",
            DataWarning,
        )
        return
    moved = _on_trading_rows(np.where(returns == 0, np.nan, returns))
    rare = [name for name, own in zip(names, moved.T, strict=True) if _is_priced_rarely(own)]
    if rare:
        warn(
            f"{name_assets(rare)}: most returns follow rows without a move, as when a price is "
            "quoted only once a week. Each such return spans several rows but is taken as one "
            "row's, so its volatility is too high and its correlations too low. Compute all "
            "returns on the dates that these assets share, as from prices.dropna().",
            DataWarning,
        )


def silent_rows(returns: Floats) -> Flags:
    """Flag the rows, and one more, that follow too many without a move for a holiday."""
    steps = np.arange(len(returns) + 1)[:, None]
    moved = np.vstack([np.ones(returns.shape[1], bool), np.abs(returns) > 0])
    quiet = steps - np.maximum.accumulate(np.where(moved, steps, 0))
    if quiet.max(initial=0) <= SILENT_ROWS:
        return quiet > SILENT_ROWS
    return quiet > np.where(often_closed(returns), _LONGEST_CLOSURE, SILENT_ROWS)


def often_closed(returns: Floats) -> Flags:
    """Flag the assets whose market is regularly closed while others trade."""
    seen = _on_trading_rows(returns)
    closed = np.zeros(seen.shape[1], dtype=bool)
    for asset in np.flatnonzero(~seen.all(axis=0)):
        pauses = _pauses(seen[:, asset])
        pauses = pauses[pauses <= _LONGEST_CLOSURE]
        n_rows = pauses.size + pauses.sum()
        is_regular = n_rows >= _ENOUGH_ROWS and np.count_nonzero(pauses) >= 4
        closed[asset] = is_regular and pauses.sum() > _OFTEN_CLOSED * n_rows
    return closed


def _on_trading_rows(returns: Floats) -> Flags:
    """Flag the returns, on the rows that have any. The others are held out, or closed for all."""
    seen = ~np.isnan(returns)
    return seen[seen.any(axis=1)]


def _pauses(seen: Flags) -> np.ndarray:
    """Count the rows between each return of one asset and the next."""
    return np.diff(np.flatnonzero(seen)) - 1


def _is_priced_rarely(seen: Flags) -> bool:
    pauses = _pauses(seen)
    return bool(pauses.size >= 9 and np.mean(pauses > 0) > 0.7)


def _pair_that_never_meets(seen: Flags) -> tuple[int, int] | None:
    """Find two assets that are listed at the same time, but have returns on different rows."""
    if seen.all():
        return None
    listed = np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
    has_return = seen.astype(np.float32)
    while_listed = has_return.T @ listed.astype(np.float32)
    chances = np.minimum(while_listed, while_listed.T)
    apart = (chances >= 10) & (has_return.T @ has_return < 0.5 * chances)
    if not apart.any():
        return None
    first, second = np.argwhere(apart)[0]
    return int(first), int(second)
