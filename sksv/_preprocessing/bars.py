"""Reading of open, high, low and close prices from a downloaded frame, or from an array."""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from sksv._checks.prices import CLOSE, FIELDS, HIGH, LOW, OPEN, ROUNDING
from sksv._data.column_names import (
    STEP_LABELS,
    date_rank,
    from_text,
    letters_only,
    without_empty_level,
)
from sksv._data.containers import is_from, is_missing
from sksv._data.date_column import DateColumn, column_at, find_date_column
from sksv._data.dates import is_blank_label, is_rising, read_dates
from sksv._data.reader import empty_error, read_columns, read_table
from sksv._data.table import InputTable
from sksv._utils.findings import warn
from sksv._utils.messages import Data
from sksv._utils.statistics import nan_median
from sksv._utils.typing import Floats

# Each field's column names in order of preference, without case, spaces or punctuation.
_SPELLINGS = {
    "open": ("open", "openprice", "pxopen", "o"),
    "high": ("high", "highprice", "pxhigh", "h"),
    "low": ("low", "lowprice", "pxlow", "l"),
    "close": ("close", "closeprice", "closelast", "pxlast", "pxclose", "last", "price", "c"),
    "adjusted": (
        "adjclose",
        "adjustedclose",
        "closeadj",
        "closeadjusted",
        "adjprice",
        "adjustedprice",
        "adjusted",
    ),
}
_SYMBOL_NAMES = ("ticker", "symbol", "tscode", "code", "permno", "ric", "isin", "instrument")
# With misordered columns, some price lies outside the supposed range on at least half the rows.
_MISPLACED_SHARE = 0.4
_WIDEST_RANGE = 0.5  # in logs. Beyond it, the supposed high is a volume


def read_bars(X: Any) -> tuple[InputTable, list[Any]]:
    """Read a frame of prices by its column names, and return a table and the assets' names.

    The table has five columns for each asset: open, high, low, close and adjusted close. For one
    asset, the list of names is empty.
    """
    labels = [from_text(label) for label in X.columns]
    groups = _columns_by_asset(labels)
    assets = list(groups) if len(groups) > 1 else []

    # Where the wanted columns are in X, and what they will be called.
    places: list[int] = []
    names: list[Any] = []
    step = next((i for i, label in enumerate(labels) if label in STEP_LABELS), None)
    if step is not None:
        places.append(step)
        names.append("step")
    for asset, columns in groups.items():
        places += _find_fields(columns, labels, asset)
        names += [(asset if assets else "", field) for field in FIELDS]

    # Other columns may hold text. A place repeats if the close is also the adjusted close.
    distinct = sorted(set(places))
    table = read_columns(X, "X", distinct, _date_column(X, labels))
    if len(table) == 0:
        raise empty_error("X")
    _warn_if_stacked(X, labels)
    order = [distinct.index(place) for place in places]
    table = replace(table, matrix=table.matrix[:, order], labels=tuple(names))
    if step is not None:
        table = table.split_steps()
    return table, assets


def _columns_by_asset(labels: list[Any]) -> dict[Any, dict[int, str]]:
    """Return a dict from each asset to its columns, as {position: normalised field name}.

    With one level of labels, the only asset is None.
    """
    # After reset_index, the label of the date column has one empty level.
    pairs = {
        place: label
        for place, label in enumerate(labels)
        if isinstance(label, tuple) and len(label) == 2 and "" not in label
    }
    if not pairs:
        return {None: dict(enumerate(map(letters_only, labels)))}
    level = _level_of_fields(list(pairs.values()))
    groups: dict[Any, dict[int, str]] = {}
    for place, label in pairs.items():
        groups.setdefault(label[1 - level], {})[place] = letters_only(label[level])
    return groups


def _level_of_fields(labels: list[Any]) -> int:
    """Return which level (0 or 1) of two-level column labels names price fields, not assets."""

    def evidence(level: int) -> tuple[int, int, int]:
        words = {str(label[level]) for label in labels}
        names = set(map(letters_only, words))
        matches = [names.intersection(_SPELLINGS[field]) for field in FIELDS]
        # O, H, L and C are tickers too, and tickers are in capitals.
        spelled_out = sum(any(len(name) > 1 for name in spellings) for spellings in matches)
        return sum(map(bool, matches)), spelled_out, int(not all(map(str.isupper, words)))

    # A ticker can be called LOW, but only the level of the fields has a high too.
    return max((0, 1), key=evidence)


def _find_fields(columns: dict[int, str], labels: list[Any], asset: Any) -> list[int]:
    """Return the positions of one asset's open, high, low, close and adjusted close columns.

    ``columns`` maps the asset's positions to normalised names. A missing adjusted close is replaced
    by the close. Any other missing or repeated field raises ValueError. ``labels`` and ``asset``
    are for the message.
    """
    places: list[int] = []
    which = "" if asset is None else f" of {asset!r}"
    for field in FIELDS:
        matches = _columns_for(field, columns)
        if not matches and field == "adjusted":
            matches = [places[CLOSE]]
        if len(matches) != 1:
            raise ValueError(
                f"X has {len(matches) or 'no'} columns for the {field} price{which}, and needs one "
                f"each of open, high, low and close. Its columns are {labels!r:.200}. For closes "
                "alone use sksv.LogReturns."
            )
        places += matches
    return places


def _columns_for(field: str, columns: dict[int, str]) -> list[int]:
    """Return the positions of the columns that have the field's most preferred name, if any.

    ``field`` is a price such as "open", and ``columns`` maps positions to normalised names.
    """
    for spelling in _SPELLINGS[field]:
        matches = [place for place, name in columns.items() if name == spelling]
        if matches:
            return matches
    return []


def _date_column(X: Any, labels: list[Any]) -> DateColumn | None:
    """Return the column of X that holds the dates, or None if none is needed or found.

    No column is needed if the index has the dates, or if some of the column's dates are blank and
    the others are in order.
    """
    if is_from("pandas", X) and read_dates(X.index[~is_blank_label(X.index)], "X") is not None:
        return None
    column = find_date_column(X)
    if column is None:
        _check_oldest_first(X, labels)
    elif column.blank.any() and is_rising(column.dates.instants[~column.blank]):
        return None  # the rows are in order, so those without a date may keep their places
    return column


def _check_oldest_first(X: Any, labels: list[Any]) -> None:
    """Raise ValueError if X has a column of times, unreadable as dates, that does not ascend."""
    place = next((i for i, label in enumerate(labels) if date_rank(label) > 1), None)
    if place is not None and not is_rising(np.array(_non_missing_values(X, place))):
        raise ValueError(
            f"X is not oldest first by its column {without_empty_level(labels[place])!r}, which "
            "could not be read as dates. Convert it to dates, or sort X by it."
        )


def _warn_if_stacked(X: Any, labels: list[Any]) -> None:
    """Warn if a ticker column names several assets, whose rows would be read as one series.

    Stacked assets that share a date have already raised an error.
    """
    for place, label in enumerate(labels):
        if letters_only(label) in _SYMBOL_NAMES or label == "T":  # as Polygon calls it
            symbols = list(dict.fromkeys(_non_missing_values(X, place)))
            if len(symbols) > 1 and (label != "T" or isinstance(symbols[0], str)):
                name = without_empty_level(label)
                warn(Data.STACKED_ASSETS, label=name, first=symbols[0], second=symbols[1])
                return


def _non_missing_values(X: Any, place: int) -> list[Any]:
    """Return the values in column number ``place`` of X that are neither missing nor empty."""
    return [x for x in column_at(X, place).to_list() if not is_missing(x) and x == x and x != ""]


def read_array(X: Any, has_steps: bool | None, was_adjusted: bool) -> InputTable:
    """Read one asset's unnamed price columns as open, high, low, close and adjusted close.

    ``has_steps`` says whether the first column numbered the periods at fit (None if unknown).
    ``was_adjusted`` says whether to expect an adjusted close, if X has too few rows to show it.
    """
    table = read_table(X)
    if table.matrix.shape[1] > 4:
        if has_steps is None and _share_outside(_log_prices(table.matrix), HIGH, LOW)[OPEN] == 0:
            has_steps = False  # the first column holds opens, even if they are whole numbers
        table = table.split_any_steps(expected=has_steps)
    matrix = table.matrix
    if not 4 <= matrix.shape[1] <= 6:
        raise ValueError(
            f"X has {matrix.shape[1]} column(s) and no names. Pass a frame, or the columns open, "
            "high, low, close and optionally the adjusted close. For closes alone use "
            "sksv.LogReturns."
        )
    logs = _log_prices(matrix)
    _check_order(logs)
    further = range(CLOSE + 1, matrix.shape[1])
    adjusted = next((i for i in further if _is_adjusted(logs, i, was_adjusted)), CLOSE)
    return replace(table, matrix=matrix[:, [OPEN, HIGH, LOW, CLOSE, adjusted]], labels=())


def _log_prices(matrix: Floats) -> Floats:
    """Return the logs of the prices, with NaN for any that is not positive."""
    return np.log(np.where(matrix > 0, matrix, np.nan))


def _share_outside(logs: Floats, high: int, low: int) -> Floats:
    """Return each column's share of values outside the range of columns ``high`` and ``low``."""
    top = np.maximum(logs[:, [high]], logs[:, [low]])
    bottom = np.minimum(logs[:, [high]], logs[:, [low]])
    outside = (logs > top + ROUNDING) | (logs < bottom - ROUNDING)
    compared = ~np.isnan(logs + top)
    return outside.sum(axis=0) / np.maximum(compared.sum(axis=0), 1)


def _high_low_candidates(logs: Floats) -> dict[tuple[int, int], float]:
    """Return a dict from each possible (high, low) pair of columns to its median log range.

    ``logs`` are log prices. Such a pair encloses the values of at least two other columns on most
    rows.
    """
    ranges = {}
    for high, low in permutations(range(logs.shape[1]), 2):
        width = nan_median(logs[:, high] - logs[:, low])
        if 0 < width < _WIDEST_RANGE:
            inside = (_share_outside(logs, high, low) <= 0.1) & ~np.isnan(logs).all(axis=0)
            if inside.sum() >= 4:
                ranges[high, low] = width
    return ranges


def _check_order(logs: Floats) -> None:
    """Raise ValueError if the high and the low seem not to be the second and third columns.

    ``logs`` are one asset's log prices, days by columns.
    """
    ranges = _high_low_candidates(logs)
    if not ranges:
        return
    high, low = min(ranges, key=ranges.__getitem__)
    outside = _share_outside(logs, HIGH, LOW)
    # One or two opens outside the range are bad prints.
    has_many_opens_outside = outside[OPEN] * len(logs) > 2
    misplaced = outside[CLOSE] > _MISPLACED_SHARE
    misplaced |= has_many_opens_outside and outside[OPEN] > _MISPLACED_SHARE
    assumed_width = nan_median(np.abs(logs[:, HIGH] - logs[:, LOW]))
    too_wide = len(logs) >= 20 and ranges[high, low] < 0.9 * assumed_width
    if misplaced or too_wide or assumed_width > 10 * _WIDEST_RANGE:
        raise ValueError(
            "X has no column names, so it must hold the open, high, low and close in that order, "
            f"but the high and the low seem to be columns {high} and {low}, counting from 0. Pass "
            "a DataFrame with named columns, or reorder them: yfinance sorts its columns by name."
        )


def _is_adjusted(logs: Floats, column: int, was_adjusted: bool) -> bool:
    """Return whether a column of log prices is an adjusted close, not a volume or average price.

    ``logs`` has the close in its column ``CLOSE``. With fewer than two values to compare, the
    column counts as adjusted if one is expected (``was_adjusted``) and is not above the close.
    """
    ratios = logs[:, column] - logs[:, CLOSE]
    quoted = ~np.isnan(ratios)
    if quoted.sum() < 2:
        return was_adjusted and bool((ratios <= 0).any())
    # An adjusted close keeps its ratio to the close on most days, up to rounding.
    change = nan_median(np.abs(np.diff(ratios[quoted])))
    typical_return = nan_median(np.abs(np.diff(logs[quoted, CLOSE])))
    return change < min(1e-3, 0.2 * typical_return + ROUNDING)
