"""The ``OHLCReturns`` transformer, from daily bars to log returns and range-based variances."""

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
    is_outside_range,
    warn_if_close_is_open,
    warn_if_held_out,
)
from sksv._data.containers import from_arrow, has_column_names, is_frame
from sksv._data.results import as_transformed, feature_attributes
from sksv._data.table import InputTable
from sksv._preprocessing.bars import read_array, read_bars
from sksv._preprocessing.base import PriceTransformer, check_prices, latest_rows, log_returns
from sksv._utils.typing import Flags, Floats, Ints, Transformed

_OUTPUT = ["log_return", "range"]
_SMALLEST_LIMIT = 0.015  # no exchange has a smaller daily price limit
# A bar whose high equals its low counts as unchanged if its absolute return is below both this
# share of the last non-zero range and this constant.
_UNCHANGED_SHARE = 0.03
_LARGEST_ROUNDING = 3e-4


class OHLCReturns(PriceTransformer):
    """Turn open, high, low and close prices into log returns and a range-based variance.

    The column ``range`` is a variance: the Garman-Klass estimate plus the squared overnight
    return. Returns come from the adjusted close if there is one, so splits and dividends affect
    neither column. An open above the high or below the low is clipped to it. ``range`` is NaN
    where the high or the low is missing, and where the two are equal because nothing traded or
    only closes were recorded. A day locked at a price limit keeps its overnight return.
    ``transform`` also works without ``fit``.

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

    _columns_per_asset = len(FIELDS)

    def __init__(self, *, resume: bool = False) -> None:
        self.resume = resume

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the prices, and store their column names and, with ``resume``, their values.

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
        attributes = feature_attributes(np.shape(X)[1], labels)
        self._store_fit(bars, _output_names(assets), attributes)
        return self

    def transform(self, X: Any) -> Transformed:
        """Compute the log return and the range-based variance of each bar.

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
            A pandas or polars X gives a frame of the same library.
        """
        X = from_arrow(X)
        bars, assets = self._read_as_fitted(X)
        warn_if_held_out(bars)
        timeline = self._price_timeline(bars)
        returns, ranges = _returns_and_ranges(by_field(timeline))
        values = np.stack([returns, ranges], axis=2).reshape(len(timeline), -1)
        if assets:  # the assets have been put in the order of fit
            assets = [asset for asset, _ in bars.labels[:: len(FIELDS)]]
        return as_transformed(bars, bars.from_timeline(values), _output_names(assets), X)

    def _read_as_fitted(self, X: Any) -> tuple[InputTable, list[Any]]:
        """Return the checked bars of X in the column order of fit, and any assets' names.

        If X has no column names and too few rows to show what its columns are, the fit decides.
        """
        if not self.__sklearn_is_fitted__():
            return _read(X)
        fitted = self._fitted
        had_steps = fitted.names[0] == "step"
        known = None if fitted.rows is None else by_field(fitted.rows.matrix)
        has_fitted_shape = not fitted.labels and np.shape(X)[1:] == (self.n_features_in_,)
        has_steps = had_steps if has_fitted_shape else None
        was_adjusted = known is None or not has_fitted_shape or _has_adjustments(known)
        had_dates = _starts_with_dates(fitted.names[had_steps:])
        bars, assets = _read(X, has_steps, was_adjusted, keep_dates=had_dates)
        return self._in_fitted_order(bars), assets

    def _names_out(self, input_names: list[str] | None) -> list[Any]:
        return self._fitted.names if self.__sklearn_is_fitted__() else _OUTPUT


def _output_names(assets: list[Any]) -> list[Any]:
    """Return the output's column labels, which are (asset, name) pairs if there are many assets."""
    if not assets:
        return _OUTPUT
    return [(asset, name) for asset in assets for name in _OUTPUT]


def _has_adjustments(prices: Floats) -> bool:
    """Return whether any adjusted close differs from its close."""
    return bool((np.abs(prices[..., ADJUSTED] - prices[..., CLOSE]) > 0).any())


def _starts_with_dates(names: list[Any]) -> bool:
    """Return whether the first of the output's column labels belongs to a column of dates."""
    first = names[0]
    return (first[-1] if isinstance(first, tuple) else first) != _OUTPUT[0]


def _read(
    X: Any, has_steps: bool | None = None, was_adjusted: bool = True, keep_dates: bool = False
) -> tuple[InputTable, list[Any]]:
    """Return the checked bars of X, and the assets' names (an empty list for one asset).

    ``has_steps`` and ``was_adjusted`` say whether to expect period numbers and an adjusted close in
    an array. ``keep_dates`` keeps a column of dates in the output even if the rows are in order.
    """
    assets: list[Any] = []
    X = from_arrow(X)
    if has_column_names(X):
        bars, assets = read_bars(X)
    else:
        bars = read_array(X, has_steps, was_adjusted)
    # A column of dates goes into the result only if the rows' order in time would be lost.
    if not keep_dates and (bars.steps is None or bars.has_steps):
        bars = replace(bars, date_places=())
    return _cleaned(bars, assets), assets


def _cleaned(bars: InputTable, assets: list[Any]) -> InputTable:
    """Check the bars, and return them with NaN for the zeros that stand for a missing quote."""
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
    """Return the log returns and the range-based variances, each as days by assets.

    ``prices`` are days by assets by open, high, low, close and adjusted close.
    """
    returns = log_returns(prices[..., ADJUSTED])
    # Relative to the same day's close, prices are free of split and dividend adjustments.
    close = prices[..., CLOSE]
    raw_open = np.log(prices[..., OPEN] / close)
    raw_high = np.log(prices[..., HIGH] / close)
    raw_low = np.log(prices[..., LOW] / close)

    # Repair the bar: widen the range to the close, take a missing open as the previous close, and
    # clip the open to the range.
    high = np.maximum(np.maximum(raw_high, raw_low), 0.0)
    low = np.minimum(np.minimum(raw_high, raw_low), 0.0)
    opening = np.where(np.isnan(raw_open), -returns, raw_open)
    opening = np.clip(opening, low, high)

    garman_klass = (high - low) ** 2 / 2 - (2 * math.log(2) - 1) * opening**2
    overnight = returns + opening
    ranges = garman_klass + overnight**2
    ranges[is_outside_range(raw_high, raw_low, np.zeros(1))] = np.nan

    widths = np.abs(raw_high - raw_low)
    flat = widths < ROUNDING
    unchanged = flat & _is_unchanged(returns, close, widths)
    ranges[unchanged | _are_copied_closes(flat, unchanged, returns)] = np.nan
    returns[flat & (np.abs(returns) < ROUNDING)] = 0.0
    return returns, ranges


def _is_unchanged(returns: Floats, close: Floats, widths: Floats) -> Flags:
    """Flag the days whose close equals the previous close, up to rounding.

    ``widths`` are the log high-low ranges, which set the tolerance.
    """
    last_width = np.take_along_axis(widths, latest_rows(widths >= ROUNDING), axis=0)
    tolerance = np.clip(_UNCHANGED_SHARE * np.nan_to_num(last_width), ROUNDING, _LARGEST_ROUNDING)
    return (np.abs(returns) < tolerance) | (np.abs(log_returns(close)) < ROUNDING)


def _are_copied_closes(flat: Flags, unchanged: Flags, returns: Floats) -> Flags:
    """Flag the bars whose high and low seem to be mere copies of the close.

    These are ``flat`` bars (high equal to low) that follow a flat bar, unless every price change so
    far in that run is large enough to be a day locked at a price limit. ``unchanged`` flags the
    flat bars without a price change. All arrays are days by assets.
    """
    ordinary = flat & ~unchanged & (np.abs(returns) < _SMALLEST_LIMIT)
    # A holiday's missing bar does not end a run of flat bars.
    last_wide = latest_rows(~flat & ~np.isnan(returns))
    flats_so_far = np.cumsum(flat, axis=0)
    before_run: Ints = np.take_along_axis(flats_so_far - flat, last_wide, axis=0)
    is_later = flats_so_far - before_run > 1
    return flat & is_later & (latest_rows(ordinary) > last_wide)
