"""Daily bars to returns and ranges."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sksv._input.labels import as_transformed
from sksv._input.metadata import attributes_of
from sksv._input.table import InputTable
from sksv._input.values import is_frame
from sksv._preprocessing.bars import FIELDS, read_bars
from sksv._preprocessing.base import PriceTransformer, check_prices, log_returns, warn_if_held_out
from sksv._typing import Floats

_OUTPUT = ["log_return", "range"]
# A close this far outside its range, in logs, is not from the same bar or the same adjustment.
_STRAY = 0.02


class OHLCReturns(PriceTransformer):
    """Turn open, high, low and close prices into log returns and a measure of each row's range.

    ``range`` is Garman and Klass's variance plus the squared overnight return. Returns come from
    the adjusted close if there is one, so splits and dividends touch neither column. An open
    outside the range is moved to its edge. The range is NaN where the high or the low is missing,
    or where they are equal for a second row running. The transformer also works unfitted.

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

    _closes = slice(4, None, len(FIELDS))

    def __init__(self, *, resume: bool = False) -> None:
        self.resume = resume

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the prices.

        Parameters
        ----------
        X : DataFrame or array-like
            Columns named open, high, low, close and optionally adj close, in any letter case.
            Others are dropped. Two levels of columns, in either order, hold many assets. An
            array has the columns in that order. Rows are oldest first unless the index holds dates.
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
            Any steps come first.
        """
        bars, assets = _read(X)
        bars = self._as_fitted(bars)
        warn_if_held_out(bars)
        timeline = self._timeline(bars)
        fields = timeline.reshape(len(timeline), -1, len(FIELDS)).transpose(2, 0, 1)
        values = np.stack(_returns_and_ranges(*fields), axis=2).reshape(len(timeline), -1)
        assets = [asset for asset, _ in bars.labels[:: len(FIELDS)]] if assets else []
        return as_transformed(bars, bars.from_timeline(values), _names(assets), X)

    def _default_names(self) -> list[str]:
        return _OUTPUT


def _names(assets: list[Any]) -> list[Any]:
    return [(asset, name) for asset in assets for name in _OUTPUT] or _OUTPUT


def _read(X: Any) -> tuple[InputTable, list[Any]]:
    """Read the bars, with NaN for the zeros that stand for no quote."""
    bars, assets = read_bars(X)
    prices = bars.matrix.reshape(len(bars), -1, len(FIELDS)).copy()
    unquoted = ~(prices[..., :3] > 0)
    prices[..., 3:][unquoted.all(axis=2, keepdims=True) & (prices[..., 3:] == 0)] = np.nan
    for field in (3, 4):
        check_prices(bars, prices[..., field], tuple(assets), "OHLCReturns")
    prices[..., :3][unquoted] = np.nan
    stray = _strays(*np.log(prices[..., 1:4]).transpose(2, 0, 1))
    if (worst := stray.sum(axis=0)).max() > max(0.2 * len(bars), 5):
        of = f" of {assets[worst.argmax()]!r}" if assets else ""
        raise ValueError(
            f"The close{of} lies outside the day's range on {worst.max():,} rows. Pass the open, "
            "high, low and close in that order and adjusted alike, and any adjusted close as 'Adj "
            "Close'."
        )
    _check_direction(*np.log(prices[bars.order][..., [0, 3]]).transpose(2, 0, 1))
    return replace(bars, matrix=prices.reshape(len(bars), -1)), assets


def _check_direction(opens: Floats, closes: Floats) -> None:
    """An open lies nearer to the close before it than a close does to the open a row before it."""
    nearer = np.abs(closes[1:] - opens[:-1]) - np.abs(opens[1:] - closes[:-1])
    right, wrong = int(np.sum(nearer > 0)), int(np.sum(nearer < 0))
    if wrong - right > max(0.3 * (wrong + right), 4 * math.sqrt(wrong + right)):
        raise ValueError(
            "Each close of X lies near the open of the row before, so the rows are newest first "
            "or the open and the close are swapped. Pass a frame with named columns and dates as "
            "its index, or sort the rows oldest first with the columns open, high, low, close."
        )


def _strays(high: Floats, low: Floats, close: Floats) -> np.ndarray:
    return (close > np.maximum(high, low) + _STRAY) | (close < np.minimum(high, low) - _STRAY)


def _returns_and_ranges(*fields: Floats) -> tuple[Floats, Floats]:
    """Each of ``FIELDS`` is a matrix, rows by assets."""
    returns = log_returns(fields[4])
    # As logs over the day's own close, prices are free of any adjustment.
    first, one, other = (np.log(price / fields[3]) for price in fields[:3])
    high, low = np.maximum(np.maximum(one, other), 0.0), np.minimum(np.minimum(one, other), 0.0)
    first = np.clip(np.where(np.isnan(first), -returns, first), low, high)
    ranges = (high - low) ** 2 / 2 - (2 * math.log(2) - 1) * first**2 + (returns + first) ** 2
    # One flat bar can be a locked market. Several are closes copied into the other columns.
    flat = one == other
    ranges[1:][flat[1:] & flat[:-1]] = np.nan
    ranges[_strays(one, other, np.zeros(1))] = np.nan
    return returns, ranges
