"""Checks of many assets: their trading days, silent stretches, and a book's held assets."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.bad_prints import Sizes, warn_of_latest_prints
from sksv._checks.returns import observed
from sksv._checks.thresholds import ENOUGH_MOVES, MIN_RETURNS
from sksv._data.table import InputTable
from sksv._utils.findings import collected, warn, warn_by_asset
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Floats

SILENT_ROWS = 20
_ENOUGH_ROWS = 28
# Holidays close a market on up to 8% of other markets' days, and a weekend on 17% or more.
_OFTEN_CLOSED = 0.125
# A longer pause is a halt, and not part of a calendar.
_LONGEST_CLOSURE = 72
# Rows before the latest count only if they are this share of all.
_LATEST = 250
_LARGE_SHARE = 0.25


def has_enough(returns: Floats, least: int = ENOUGH_MOVES) -> Flags:
    """Flag the columns that have moved often enough for a fit."""
    return np.sum(np.abs(returns) > 0, axis=0) >= least


def warn_of_calendars(returns: Floats, names: Sequence[Any]) -> None:
    """Warn of training rows from which correlations cannot be learned."""
    seen = _on_trading_rows(returns)
    apart = _pair_that_never_meets(seen)
    if apart is not None:
        first, second = (names[i] for i in apart)
        warn(Data.NEVER_ON_ONE_ROW, first=first, second=second)
        return
    moved = _on_trading_rows(np.where(returns == 0, np.nan, returns))
    rare = [name for name, own in zip(names, moved.T, strict=True) if _is_priced_rarely(own)]
    if rare:
        warn(Data.PRICED_RARELY, assets=rare)


def warn_if_silent(
    returns: Floats, names: Sequence[Any], used: Flags, first: int, fix: str
) -> None:
    """Warn of an asset that is not listed yet, or no longer, where it is ``used``.

    That is rows by assets, from row ``first`` on.
    """
    quiet = silent_rows(returns)[first : first + len(used)]
    _warn_of_assets(Data.SILENT, names, (used & quiet).any(axis=0), count=SILENT_ROWS, fix=fix)


def warn_if_held_while_silent(
    returns: Floats, names: Sequence[Any], is_cash: Any, anywhere: bool
) -> None:
    """Warn of held assets with a long stretch without a move. Cash has none.

    A short stretch long ago counts only with ``anywhere``, and only if it is NaN: a price that
    stood still did gain nothing.
    """
    returns = returns[~np.isnan(returns).all(axis=1)]
    silent = silent_rows(returns)
    matters = silent[-_LATEST:].any(axis=0) | (silent.mean(axis=0) > _LARGE_SHARE)
    if anywhere:
        matters |= silent_rows(np.where(returns == 0, 1.0, returns)).any(axis=0)
    _warn_of_assets(Data.HELD_WHILE_SILENT, names, matters & ~is_cash)


def warn_if_often_closed(
    in_training: Flags, returns: Floats, names: Sequence[Any], used: Flags
) -> None:
    """Warn of markets that are regularly closed, if they are ``used`` on any row."""
    if used.any():
        closed = in_training | often_closed(returns)
        _warn_of_assets(Data.OFTEN_CLOSED, names, closed & used.any(axis=0))


def _warn_of_assets(kind: Data, names: Sequence[Any], flags: Any, **figures: Any) -> None:
    """Report one finding for the flagged assets, if there are any."""
    if flags.any():
        warn(
            kind,
            assets=sorted((names[i] for i in np.flatnonzero(flags).tolist()), key=str),
            **figures,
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


class AssetChecks(NamedTuple):
    """Each field has an entry for each held asset. Tables have those assets' returns."""

    names: Sequence[Any]
    sizes: Sequence[Sizes | None]  # None for cash

    @classmethod
    def learned(cls, names: Sequence[Any], training: InputTable) -> Self:
        sizes = []
        for name, column in zip(names, training.matrix.T, strict=True):
            seen = observed(column)
            if seen.size < MIN_RETURNS:
                raise ValueError(
                    f"Asset {name!r} is held, and has only {seen.size} return(s), so the book's "
                    "returns lack its risk. Pass its returns, or give it no weight."
                )
            sizes.append(Sizes.of(seen) if np.ptp(seen) > 1e-8 * abs(seen[0]) else None)
        return cls(names, sizes)

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        return cls(saved["names"], [own and Sizes(*own) for own in saved["sizes"]])

    def saved(self) -> dict[str, Any]:
        return {"names": self.names, "sizes": [own and tuple(own) for own in self.sizes]}

    @property
    def is_cash(self) -> Flags:
        return np.array([sizes is None for sizes in self.sizes], dtype=bool)

    def warn(self, table: InputTable) -> None:
        """Warn of long stretches without a move, and of bad prints among the latest rows."""
        if len(table) == 0:
            return
        returns = table.timeline()
        warn_if_held_while_silent(returns, self.names, self.is_cash, anywhere=False)
        caught = {}
        for name, sizes, y in zip(self.names, self.sizes, returns.T, strict=True):
            with collected() as caught[name]:
                if sizes is not None:
                    warn_of_latest_prints(y, _LATEST, sizes, table)
        warn_by_asset(caught)
