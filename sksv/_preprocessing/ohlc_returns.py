"""Daily bars to returns and ranges."""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sksv._checks.prices import (
    ADJUSTED,
    CLOSE,
    FIELDS,
    HIGH,
    LOW,
    OPEN,
    ROUNDING,
    by_field,
    check_closes_in_range,
    check_direction,
    strays,
    warn_if_close_is_open,
    warn_if_held_out,
)
from sksv._data.containers import from_arrow, is_frame
from sksv._data.results import as_transformed, attributes_of
from sksv._data.table import InputTable
from sksv._preprocessing.adjustment import factor_of_bar
from sksv._preprocessing.bars import has_names, read_array, read_bars
from sksv._preprocessing.base import (
    PriceTransformer,
    Transformed,
    check_prices,
    latest_rows,
    log_returns,
)
from sksv._utils.typing import Flags, Floats, Ints

_OUTPUT = ["log_return", "range"]
_SMALLEST_LIMIT = 0.015  # no exchange stops trading at a smaller move
# A flat bar has not moved if its return is this share of the last range, and below this size.
_NO_MOVE_SHARE = 0.03
_LARGEST_ROUNDING = 3e-4


class OHLCReturns(PriceTransformer):
    """Turn open, high, low and close prices into log returns and a measure of each row's range.

    The column ``range`` is a variance: the Garman-Klass estimate plus the squared overnight
    return. Returns come from the adjusted close if there is one, so splits and dividends affect
    neither column. An open above the high or below the low is clipped to it. ``range`` is NaN
    where the high or the low is missing, and where the two are equal because nothing traded or
    only closes were recorded. A day locked at a limit keeps its overnight return. ``transform``
    also works without ``fit``.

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
    >>> list(rows), list(AutoSV(measures=["range"]).fit(rows).coef_)[:4]
    (['log_return', 'range'], ['level', 'range_1', 'range_5', 'range_50'])
    """

    _width = len(FIELDS)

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
            unless they have dates, in the index or in a column.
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

    def transform(self, X: Any) -> Transformed:
        """Compute the returns and the ranges.

        Parameters
        ----------
        X : DataFrame or array-like
            Prices, as for :meth:`fit`.

        Returns
        -------
        DataFrame or ndarray of shape (n, 2 * n_assets)
            The columns ``log_return`` and ``range``; for many assets, (asset, column) pairs.
            If X has a step column (see :func:`sksv.with_steps`), it is kept as the first column.
            So is a column of dates, if the rows of X or of fit are not oldest first.
        """
        X = from_arrow(X)
        bars, assets = self._read_as_fitted(X)
        warn_if_held_out(bars)
        timeline = self._timeline(bars)
        returns, ranges = _returns_and_ranges(by_field(timeline))
        values = np.stack([returns, ranges], axis=2).reshape(len(timeline), -1)
        if assets:  # they are now in the order of fit
            assets = [asset for asset, _ in bars.labels[:: len(FIELDS)]]
        return as_transformed(bars, bars.from_timeline(values), _names(assets), X)

    def _read_as_fitted(self, X: Any) -> tuple[InputTable, list[Any]]:
        """Read X. Where its few rows cannot say what its columns are, the fit does."""
        if not self.__sklearn_is_fitted__():
            return _read(X)
        fitted = self._fitted
        had_steps = fitted.names[0] == "step"
        known = None if fitted.rows is None else by_field(fitted.rows.matrix)
        was_adjusted = known is None or _has_adjustments(known)
        is_alike = not fitted.labels and np.shape(X)[1:] == (self.n_features_in_,)
        had_dates = _starts_with_dates(fitted.names[had_steps:])
        bars, assets = _read(
            X,
            has_steps=had_steps if is_alike else None,
            was_adjusted=was_adjusted or not is_alike,
            keep_dates=had_dates,
        )
        return self._as_fitted(bars), assets

    def _factor(self, known: Floats, new: Floats) -> tuple[float, bool]:
        return factor_of_bar(known, new)

    def _names_out(self, given: list[str] | None) -> list[Any]:
        return self._fitted.names if self.__sklearn_is_fitted__() else _OUTPUT


def _names(assets: list[Any]) -> list[Any]:
    if not assets:
        return _OUTPUT
    return [(asset, name) for asset in assets for name in _OUTPUT]


def _has_adjustments(prices: Floats) -> bool:
    return bool((np.abs(prices[..., ADJUSTED] - prices[..., CLOSE]) > 0).any())


def _starts_with_dates(names: list[Any]) -> bool:
    first = names[0]
    return (first[-1] if isinstance(first, tuple) else first) != _OUTPUT[0]


def _read(
    X: Any, *, has_steps: bool | None = None, was_adjusted: bool = True, keep_dates: bool = False
) -> tuple[InputTable, list[Any]]:
    """Read and check the bars. Also return the assets, if there are many."""
    assets: list[Any] = []
    X = from_arrow(X)
    if has_names(X):
        bars, assets = read_bars(X)
    else:
        bars = read_array(X, has_steps, was_adjusted)
    # A column of dates goes into the result only if its order would be lost without it.
    if not keep_dates and (bars.steps is None or bars.has_steps):
        bars = replace(bars, date_places=())
    return _checked(bars, assets), assets


def _checked(bars: InputTable, assets: list[Any]) -> InputTable:
    """Check the bars, and put NaN for the zeros that stand for no quote."""
    prices = by_field(bars.matrix).copy()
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
    in_order = logs[bars.order]
    check_closes_in_range(logs, assets)
    check_direction(in_order, named=bool(bars.labels))
    warn_if_close_is_open(in_order, assets)
    return replace(bars, matrix=prices.reshape(len(bars), -1))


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
    ranges[strays(given_high, given_low, np.zeros(1))] = np.nan

    widths = np.abs(given_high - given_low)
    flat = widths < ROUNDING
    unmoved = flat & _has_not_moved(returns, close, widths)
    ranges[unmoved | _are_copied_closes(flat, unmoved, returns)] = np.nan
    returns[flat & (np.abs(returns) < ROUNDING)] = 0.0
    return returns, ranges


def _has_not_moved(returns: Floats, close: Floats, widths: Floats) -> Flags:
    """Flag the closes that are the last one, up to rounding."""
    last_width = np.take_along_axis(widths, latest_rows(widths >= ROUNDING), axis=0)
    tolerance = np.clip(_NO_MOVE_SHARE * np.nan_to_num(last_width), ROUNDING, _LARGEST_ROUNDING)
    return (np.abs(returns) < tolerance) | (np.abs(log_returns(close)) < ROUNDING)


def _are_copied_closes(flat: Flags, unmoved: Flags, returns: Floats) -> Flags:
    """Flag the flat bars that follow a flat bar, unless all of the run are locked at a limit."""
    ordinary = flat & ~unmoved & (np.abs(returns) < _SMALLEST_LIMIT)
    # A holiday's row does not end a run.
    last_wide = latest_rows(~flat & ~np.isnan(returns))
    flats_so_far = np.cumsum(flat, axis=0)
    before_run: Ints = np.take_along_axis(flats_so_far - flat, last_wide, axis=0)
    is_later = flats_so_far - before_run > 1
    return flat & is_later & (latest_rows(ordinary) > last_wide)
