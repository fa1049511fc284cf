"""Checks of many assets: their trading calendars, stretches without price changes, bad prints."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.bad_prints import ReturnScale, warn_of_latest_prints
from sksv._checks.returns import observed
from sksv._checks.thresholds import ENOUGH_RETURNS, MIN_RETURNS
from sksv._data.table import InputTable
from sksv._utils.findings import collect_warnings, warn, warn_by_asset
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Floats

MAX_DAYS_UNCHANGED = 20  # more days than this without a price change are not a holiday
_MIN_PERIODS = 28  # to recognise regular closures
# Holidays close a market on up to 8% of other markets' days, and a weekend on 17% or more.
_OFTEN_CLOSED_SHARE = 0.125
# A closure of more periods than this is a trading halt, and not part of a calendar.
_LONGEST_CLOSURE = 72
# A stretch without price changes matters if it is within this many latest days, or else if such
# stretches are this share of all days.
_N_LATEST = 250
_LARGE_SHARE = 0.25


def has_enough_nonzero_returns(returns: Floats, least: int = ENOUGH_RETURNS) -> Flags:
    """Flag the columns that have at least ``least`` non-zero returns, enough for a fit."""
    return np.sum(np.abs(returns) > 0, axis=0) >= least


def warn_of_calendars(returns: Floats, names: Sequence[Any]) -> None:
    """Warn of assets that rarely have returns on the same day, or are priced only now and then.

    Correlations cannot be estimated from such training returns (days by assets).
    """
    is_observed = _observed_on_trading_days(returns)
    pair = _unsynchronised_pair(is_observed)
    if pair is not None:
        first, second = (names[i] for i in pair)
        warn(Data.NEVER_ON_ONE_ROW, first=first, second=second)
        return
    is_nonzero = _observed_on_trading_days(np.where(returns == 0, np.nan, returns))
    rare = [
        name for name, flags in zip(names, is_nonzero.T, strict=True) if _is_priced_rarely(flags)
    ]
    if rare:
        warn(Data.PRICED_RARELY, assets=rare)


def warn_if_silent(
    returns: Floats, names: Sequence[Any], used: Flags, first: int, fix: str
) -> None:
    """Warn of assets that are used after many days without a price change, as after a delisting.

    ``used`` (days by assets) flags where a forecast uses an asset, and starts at row ``first`` of
    ``returns``. ``fix`` is the advice that ends the warning.
    """
    silent = stale_days(returns)[first : first + len(used)]
    is_affected = (used & silent).any(axis=0)
    _warn_of_assets(Data.SILENT, names, is_affected, count=MAX_DAYS_UNCHANGED, fix=fix)


def warn_if_held_while_silent(
    returns: Floats, names: Sequence[Any], is_cash: Any, anywhere: bool
) -> None:
    """Warn of held assets, other than cash, that have a long stretch without a price change.

    ``returns`` are days by held assets, and ``is_cash`` flags the cash. A stretch counts if it is
    recent, or if such stretches are a large share of the days. With ``anywhere``, any stretch of
    NaN counts too. An old stretch of zeros does not, since an unchanged price really had no profit
    or loss.
    """
    returns = returns[~np.isnan(returns).all(axis=1)]
    silent = stale_days(returns)
    matters = silent[-_N_LATEST:].any(axis=0) | (silent.mean(axis=0) > _LARGE_SHARE)
    if anywhere:
        matters |= stale_days(np.where(returns == 0, 1.0, returns)).any(axis=0)
    _warn_of_assets(Data.HELD_WHILE_SILENT, names, matters & ~is_cash)


def warn_if_often_closed(
    in_training: Flags, returns: Floats, names: Sequence[Any], used: Flags
) -> None:
    """Warn of assets in use whose market is regularly closed while the others trade.

    ``in_training`` flags the assets that were so in the training data, and ``returns`` may show
    more. ``used`` (days by assets) flags where a forecast uses an asset.
    """
    if used.any():
        closed = in_training | often_closed(returns)
        _warn_of_assets(Data.OFTEN_CLOSED, names, closed & used.any(axis=0))


def _warn_of_assets(kind: Data, names: Sequence[Any], flags: Any, **figures: Any) -> None:
    """Give one warning of this kind that names all the flagged assets, if there are any.

    ``figures`` fill the other fields of the message.
    """
    if flags.any():
        assets = sorted((names[i] for i in np.flatnonzero(flags).tolist()), key=str)
        warn(kind, assets=assets, **figures)


def stale_days(returns: Floats) -> Flags:
    """Flag where an asset's price has been unchanged or missing for longer than any holiday.

    The result is days by assets, and each row depends on earlier days only. It has one more row
    than ``returns``, for the day after the last.
    """
    steps = np.arange(len(returns) + 1)[:, None]
    is_nonzero = np.vstack([np.ones(returns.shape[1], bool), np.abs(returns) > 0])
    n_unchanged = steps - np.maximum.accumulate(np.where(is_nonzero, steps, 0))
    if n_unchanged.max(initial=0) <= MAX_DAYS_UNCHANGED:
        return n_unchanged > MAX_DAYS_UNCHANGED
    return n_unchanged > np.where(often_closed(returns), _LONGEST_CLOSURE, MAX_DAYS_UNCHANGED)


def often_closed(returns: Floats) -> Flags:
    """Flag the assets whose market is regularly closed while others trade.

    ``returns`` are days by assets, with NaN where a market is closed.
    """
    is_observed = _observed_on_trading_days(returns)
    closed = np.zeros(is_observed.shape[1], dtype=bool)
    for asset in np.flatnonzero(~is_observed.all(axis=0)):
        gaps = _gap_lengths(is_observed[:, asset])
        gaps = gaps[gaps <= _LONGEST_CLOSURE]
        n_rows = gaps.size + gaps.sum()
        is_regular = n_rows >= _MIN_PERIODS and np.count_nonzero(gaps) >= 4
        closed[asset] = is_regular and gaps.sum() > _OFTEN_CLOSED_SHARE * n_rows
    return closed


def _observed_on_trading_days(returns: Floats) -> Flags:
    """Flag the returns that are not NaN, after dropping the days on which no asset has one."""
    is_observed = ~np.isnan(returns)
    return is_observed[is_observed.any(axis=1)]


def _gap_lengths(is_observed: Flags) -> np.ndarray:
    """Return the number of missing days between each observation of one asset and the next."""
    return np.diff(np.flatnonzero(is_observed)) - 1


def _is_priced_rarely(is_observed: Flags) -> bool:
    """Return whether most of an asset's observations follow a gap, as with weekly quotes."""
    gaps = _gap_lengths(is_observed)
    return bool(gaps.size >= 9 and np.mean(gaps > 0) > 0.7)


def _unsynchronised_pair(is_observed: Flags) -> tuple[int, int] | None:
    """Return the columns of two assets that mostly have returns on different days, or None.

    Only the days on which both are listed count. ``is_observed`` is days by assets.
    """
    if is_observed.all():
        return None
    listed = (
        np.logical_or.accumulate(is_observed) & np.logical_or.accumulate(is_observed[::-1])[::-1]
    )
    has_return = is_observed.astype(np.float32)
    while_listed = has_return.T @ listed.astype(np.float32)
    n_possible = np.minimum(while_listed, while_listed.T)
    apart = (n_possible >= 10) & (has_return.T @ has_return < 0.5 * n_possible)
    if not apart.any():
        return None
    first, second = np.argwhere(apart)[0]
    return int(first), int(second)


class AssetChecks(NamedTuple):
    """The names of a portfolio's held assets, and the scale of each one's training returns.

    New returns are checked against these. The tables that the methods take have one column of
    returns for each held asset.
    """

    names: Sequence[Any]
    sizes: Sequence[ReturnScale | None]  # None for cash

    @classmethod
    def from_training(cls, names: Sequence[Any], training: InputTable) -> Self:
        """Return checks with the scale of each asset's training returns. Raise if too few exist."""
        sizes = []
        for name, column in zip(names, training.matrix.T, strict=True):
            returns = observed(column)
            if returns.size < MIN_RETURNS:
                raise ValueError(
                    f"Asset {name!r} is held, and has only {returns.size} return(s), so the "
                    "portfolio's returns would omit its risk. Pass its returns, or give it no "
                    "weight."
                )
            varies = np.ptp(returns) > 1e-8 * abs(returns[0])
            sizes.append(ReturnScale.from_returns(returns) if varies else None)
        return cls(names, sizes)

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        """Rebuild the checks from the dict that ``saved`` returns."""
        return cls(saved["names"], [sizes and ReturnScale(*sizes) for sizes in saved["sizes"]])

    def saved(self) -> dict[str, Any]:
        """Return the names and scales as plain values, for pickling."""
        return {"names": self.names, "sizes": [sizes and tuple(sizes) for sizes in self.sizes]}

    @property
    def is_cash(self) -> Flags:
        """Flags of the assets whose training returns were constant."""
        return np.array([sizes is None for sizes in self.sizes], dtype=bool)

    def warn(self, table: InputTable) -> None:
        """Warn of long stretches without a price change, and of bad prints in recent returns."""
        if len(table) == 0:
            return
        returns = table.timeline()
        warn_if_held_while_silent(returns, self.names, self.is_cash, anywhere=False)
        findings = {}
        for name, sizes, y in zip(self.names, self.sizes, returns.T, strict=True):
            with collect_warnings() as findings[name]:
                if sizes is not None:
                    warn_of_latest_prints(y, _N_LATEST, sizes, table)
        warn_by_asset(findings)
