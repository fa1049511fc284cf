"""Daily bars to returns and ranges."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sksv._input.labels import as_transformed
from sksv._input.metadata import attributes_of
from sksv._input.table import InputTable
from sksv._input.values import is_frame
from sksv._preprocessing.bars import ADJUSTED, CLOSE, FIELDS, HIGH, LOW, OPEN, read_bars
from sksv._preprocessing.base import PriceTransformer, check_prices, log_returns, warn_if_held_out
from sksv._typing import Floats

_OUTPUT = ["log_return", "range"]
# A close this far outside its range, in logs, is not from the same bar or the same adjustment.
_STRAY = 0.02


class OHLCReturns(PriceTransformer):
    """Turn open, high, low and close prices into log returns and a measure of each row's range.

    The column ``range`` is a variance: the Garman-Klass estimate plus the squared overnight
    return. Returns come from the adjusted close if there is one, so splits and dividends affect
    neither column. An open above the high or below the low is clipped to it. ``range`` is NaN
    where the high or the low is missing, or where the two are equal on both this row and the one
    before. ``transform`` also works without ``fit``.

    Parameters
    ----------
    resume : bool, default=False
        Keep the training prices, so that the first row of later data has a return too.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen in fit.

    Examples
    --------
    >>> from arch.data import sp500
    >>> from sksv import AutoSV, OHLCReturns
    >>> rows = OHLCReturns().fit_transform(sp500.load())
    >>> list(rows), list(AutoSV(measures=["range"]).fit(rows).coef_)
    (['log_return', 'range'], ['level', 'range_1', 'range_5', 'range_50'])
    """

    _closes = slice(ADJUSTED, None, len(FIELDS))

    def __init__(self, *, resume: bool = False) -> None:
        self.resume = resume

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the prices.

        Parameters
        ----------
        X : DataFrame or array-like
            Columns named open, high, low, close and optionally adj close, in any letter case.
            Others are dropped. For many assets, use two column levels, asset and price field, in
            either order. An array must have the columns in the order above. Rows are oldest first
            unless the index holds dates.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        bars, assets = _read(X)
        labels = tuple(X.columns) if is_frame(X) else ()
        attributes = attributes_of(np.shape(X)[1], labels)
        self._keep(bars, _names(assets), attributes)
        return self

    def transform(self, X: Any) -> Any:
        """Compute the returns and the ranges.

        Parameters
        ----------
        X : DataFrame or array-like
            Prices, as for :meth:`fit`.

        Returns
        -------
        DataFrame or ndarray of shape (n, 2 * n_assets)
            The columns ``log_return`` and ``range``; for many assets, (asset, column) pairs.
            If X has a step column (see :func:`with_steps`), it is kept as the first column.
        """
        bars, assets = _read(X)
        bars = self._as_fitted(bars)
        warn_if_held_out(bars)
        timeline = self._timeline(bars)
        returns, ranges = _returns_and_ranges(_by_field(timeline))
        values = np.stack([returns, ranges], axis=2).reshape(len(timeline), -1)
        if assets:  # they are now in the order of fit
            assets = [asset for asset, _ in bars.labels[:: len(FIELDS)]]
        return as_transformed(bars, bars.from_timeline(values), _names(assets), X)

    def _default_names(self) -> list[str]:
        return _OUTPUT


def _names(assets: list[Any]) -> list[Any]:
    if not assets:
        return _OUTPUT
    return [(asset, name) for asset in assets for name in _OUTPUT]


def _by_field(matrix: Floats) -> Floats:
    """Reshape bars that lie side by side to rows by assets by ``FIELDS``."""
    return matrix.reshape(len(matrix), -1, len(FIELDS))


def _read(X: Any) -> tuple[InputTable, list[Any]]:
    """Read the bars, with NaN for the zeros that stand for no quote."""
    bars, assets = read_bars(X)
    prices = _by_field(bars.matrix).copy()
    # These two are views, so writing to them changes prices.
    intraday = prices[..., :CLOSE]
    closes = prices[..., CLOSE:]
    unquoted = ~(intraday > 0)
    no_trading = unquoted.all(axis=2, keepdims=True)
    closes[no_trading & (closes == 0)] = np.nan
    intraday[unquoted] = np.nan
    for field in (CLOSE, ADJUSTED):
        check_prices(bars, prices[..., field], tuple(assets), "OHLCReturns")
    logs = np.log(prices[..., :ADJUSTED])
    _check_closes_in_range(logs, assets)
    _check_direction(logs[bars.order])
    return replace(bars, matrix=prices.reshape(len(bars), -1)), assets


def _check_closes_in_range(logs: Floats, assets: list[Any]) -> None:
    counts = _strays(logs[..., HIGH], logs[..., LOW], logs[..., CLOSE]).sum(axis=0)
    if counts.max() > max(0.2 * len(logs), 5):
        of = f" of {assets[counts.argmax()]!r}" if assets else ""
        raise ValueError(
            f"The close{of} lies outside the day's range on {counts.max():,} rows. Pass the open, "
            "high, low and close in that order, all adjusted alike for splits and dividends. If "
            "only the close is adjusted, pass it as 'Adj Close' beside the unadjusted close."
        )


def _check_direction(logs: Floats) -> None:
    """Refuse bars that run backwards. In time order, a day opens near the last close."""
    opens = logs[..., OPEN]
    closes = logs[..., CLOSE]
    overnight = np.abs(opens[1:] - closes[:-1])
    overnight_if_reversed = np.abs(closes[1:] - opens[:-1])
    right = int(np.sum(overnight < overnight_if_reversed))
    wrong = int(np.sum(overnight > overnight_if_reversed))
    votes = right + wrong
    if wrong - right > max(0.3 * votes, 4 * math.sqrt(votes)):
        raise ValueError(
            "Each close of X lies near the open of the row before, so the rows are newest first "
            "or the open and the close are swapped. Pass a frame with named columns and dates as "
            "its index, or sort the rows oldest first with the columns open, high, low, close."
        )


def _strays(high: Floats, low: Floats, close: Floats) -> np.ndarray:
    return (close > np.maximum(high, low) + _STRAY) | (close < np.minimum(high, low) - _STRAY)


def _returns_and_ranges(prices: Floats) -> tuple[Floats, Floats]:
    """Turn rows by assets by ``FIELDS`` into two matrices of rows by assets."""
    returns = log_returns(prices[..., ADJUSTED])
    # As logs over the day's own close, prices are free of any adjustment.
    close = prices[..., CLOSE]
    given_open = np.log(prices[..., OPEN] / close)
    given_high = np.log(prices[..., HIGH] / close)
    given_low = np.log(prices[..., LOW] / close)

    # Repair the bar: the range holds the close and the open, and a missing open is the last close.
    high = np.maximum(np.maximum(given_high, given_low), 0.0)
    low = np.minimum(np.minimum(given_high, given_low), 0.0)
    opening = np.where(np.isnan(given_open), -returns, given_open)
    opening = np.clip(opening, low, high)

    garman_klass = (high - low) ** 2 / 2 - (2 * math.log(2) - 1) * opening**2
    overnight = returns + opening
    ranges = garman_klass + overnight**2
    # One flat bar can be a locked market. Several are closes copied into the other columns.
    flat = given_high == given_low
    ranges[1:][flat[1:] & flat[:-1]] = np.nan
    ranges[_strays(given_high, given_low, np.zeros(1))] = np.nan
    return returns, ranges
