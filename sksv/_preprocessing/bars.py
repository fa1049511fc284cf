"""Finds the open, high, low and close in a frame as people download it, or in an array."""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from sksv._checks.prices import CLOSE, FIELDS, HIGH, LOW, OPEN, ROUNDING
from sksv._data.column_names import STEP_LABELS, date_rank, flat, from_text, plain
from sksv._data.containers import is_frame, is_from, is_missing
from sksv._data.date_column import DateColumn, column_at, find_date_column
from sksv._data.dates import is_rising, read_dates, unlabelled
from sksv._data.reader import empty_error, read_columns, read_table
from sksv._data.table import InputTable
from sksv._utils.findings import warn
from sksv._utils.messages import Data
from sksv._utils.statistics import nan_median
from sksv._utils.typing import Floats

# In order of preference, without case, spaces or punctuation.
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
# In a wrong order, a price lies outside the supposed range on at least half of the rows.
_MISPLACED_SHARE = 0.4
_WIDEST_RANGE = 0.5  # in logs. Beyond it, the supposed high is a volume


def has_names(X: Any) -> bool:
    """Tell a frame whose columns have labels of their own."""
    return is_frame(X) and list(X.columns) != list(range(X.shape[1]))


def read_bars(X: Any) -> tuple[InputTable, list[Any]]:
    """Return the five ``FIELDS`` of each asset side by side, and the assets if there are many."""
    labels = [from_text(label) for label in X.columns]
    groups = _by_asset(labels)
    assets = list(groups) if len(groups) > 1 else []

    # Where the wanted columns are in X, and what they will be called.
    places: list[int] = []
    names: list[Any] = []
    step = next((i for i, label in enumerate(labels) if label in STEP_LABELS), None)
    if step is not None:
        places.append(step)
        names.append("step")
    for asset, own in groups.items():
        places += _find_fields(own, labels, asset)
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


def _by_asset(labels: list[Any]) -> dict[Any, dict[int, str]]:
    """Return each asset's columns: their places, and the plain names of their fields."""
    # reset_index leaves the dates with one empty level.
    pairs = {
        place: label
        for place, label in enumerate(labels)
        if isinstance(label, tuple) and len(label) == 2 and "" not in label
    }
    if not pairs:
        return {None: dict(enumerate(map(plain, labels)))}
    level = _level_of_fields(list(pairs.values()))
    groups: dict[Any, dict[int, str]] = {}
    for place, label in pairs.items():
        groups.setdefault(label[1 - level], {})[place] = plain(label[level])
    return groups


def _level_of_fields(labels: list[Any]) -> int:
    """Say which of two levels names the fields. The other names the assets."""

    def evidence(level: int) -> tuple[int, int, int]:
        words = {str(label[level]) for label in labels}
        names = set(map(plain, words))
        found = [names.intersection(_SPELLINGS[field]) for field in FIELDS]
        # O, H, L and C are tickers too, and tickers are in capitals.
        spelled_out = sum(any(len(name) > 1 for name in own) for own in found)
        return sum(map(bool, found)), spelled_out, int(not all(map(str.isupper, words)))

    # A ticker can be called LOW, but only the level of the fields has a high too.
    return max((0, 1), key=evidence)


def _find_fields(own: dict[int, str], labels: list[Any], asset: Any) -> list[int]:
    """Return the place of each of ``FIELDS`` among one asset's columns."""
    places: list[int] = []
    of = "" if asset is None else f" of {asset!r}"
    for field in FIELDS:
        found = _columns_for(field, own)
        if not found and field == "adjusted":
            found = [places[CLOSE]]
        if len(found) != 1:
            raise ValueError(
                f"X has {len(found) or 'no'} columns for the {field} price{of}, and needs one each "
                f"of open, high, low and close. Its columns are {labels!r:.200}. For closes alone "
                "use sksv.LogReturns."
            )
        places += found
    return places


def _columns_for(field: str, own: dict[int, str]) -> list[int]:
    """Return the places with the most preferred of the field's spellings that occurs."""
    for spelling in _SPELLINGS[field]:
        found = [place for place, name in own.items() if name == spelling]
        if found:
            return found
    return []


def _date_column(X: Any, labels: list[Any]) -> DateColumn | None:
    """Find the dates in a column, unless the index has them."""
    if is_from("pandas", X) and read_dates(X.index[~unlabelled(X.index)], "X") is not None:
        return None
    found = find_date_column(X)
    if found is None:
        _check_oldest_first(X, labels)
    elif found.blank.any() and is_rising(found.dates.instants[~found.blank]):
        return None  # the rows are in order, so those without a date may keep their places
    return found


def _check_oldest_first(X: Any, labels: list[Any]) -> None:
    """Refuse rows that are out of order by a column of times that could not be read as dates."""
    place = next((i for i, label in enumerate(labels) if date_rank(label) > 1), None)
    if place is not None and not is_rising(np.array(_known_values(X, place))):
        raise ValueError(
            f"X is not oldest first by its column {flat(labels[place])!r}, which could not be read "
            "as dates. Convert it to dates, or sort X by it."
        )


def _warn_if_stacked(X: Any, labels: list[Any]) -> None:
    """Warn of several tickers in one column. Those that share a date are refused before."""
    for place, label in enumerate(labels):
        if plain(label) in _SYMBOL_NAMES or label == "T":  # as Polygon calls it
            symbols = list(dict.fromkeys(_known_values(X, place)))
            if len(symbols) > 1 and (label != "T" or isinstance(symbols[0], str)):
                warn(Data.STACKED_ASSETS, label=flat(label), first=symbols[0], second=symbols[1])
                return


def _known_values(X: Any, place: int) -> list[Any]:
    return [x for x in column_at(X, place).to_list() if not is_missing(x) and x == x and x != ""]


def read_array(X: Any, has_steps: bool | None, was_adjusted: bool) -> InputTable:
    """Return the five ``FIELDS``. The other arguments say what a fit saw, where that is known."""
    table = read_table(X)
    if table.matrix.shape[1] > 4:
        if has_steps is None and _outside(_logs(table.matrix), HIGH, LOW)[OPEN] == 0:
            has_steps = False  # it starts with the opens, even if they are whole numbers
        table = table.split_any_steps(expected=has_steps)
    matrix = table.matrix
    if not 4 <= matrix.shape[1] <= 6:
        raise ValueError(
            f"X has {matrix.shape[1]} column(s) and no names. Pass a frame, or the columns open, "
            "high, low, close and optionally the adjusted close. For closes alone use "
            "sksv.LogReturns."
        )
    logs = _logs(matrix)
    _check_order(logs)
    further = range(CLOSE + 1, matrix.shape[1])
    adjusted = next((i for i in further if _is_adjusted(logs, i, was_adjusted)), CLOSE)
    return replace(table, matrix=matrix[:, [OPEN, HIGH, LOW, CLOSE, adjusted]], labels=())


def _logs(matrix: Floats) -> Floats:
    return np.log(np.where(matrix > 0, matrix, np.nan))


def _outside(logs: Floats, high: int, low: int) -> Floats:
    """Return, for each column, the share of its values that do not lie between these two."""
    top = np.maximum(logs[:, [high]], logs[:, [low]])
    bottom = np.minimum(logs[:, [high]], logs[:, [low]])
    outside = (logs > top + ROUNDING) | (logs < bottom - ROUNDING)
    compared = ~np.isnan(logs + top)
    return outside.sum(axis=0) / np.maximum(compared.sum(axis=0), 1)


def _ranges(logs: Floats) -> dict[tuple[int, int], float]:
    """Find the pairs of columns that hold two others between them, and their usual distance."""
    ranges = {}
    for high, low in permutations(range(logs.shape[1]), 2):
        width = nan_median(logs[:, high] - logs[:, low])
        if 0 < width < _WIDEST_RANGE:
            inside = (_outside(logs, high, low) <= 0.1) & ~np.isnan(logs).all(axis=0)
            if inside.sum() >= 4:
                ranges[high, low] = width
    return ranges


def _check_order(logs: Floats) -> None:
    """Refuse an array whose high and low are other columns than the second and the third."""
    ranges = _ranges(logs)
    if not ranges:
        return
    high, low = min(ranges, key=ranges.__getitem__)
    outside = _outside(logs, HIGH, LOW)
    # One or two opens outside the range are bad prints.
    open_counts = outside[OPEN] * len(logs) > 2
    misplaced = outside[CLOSE] > _MISPLACED_SHARE
    misplaced |= open_counts and outside[OPEN] > _MISPLACED_SHARE
    own_width = nan_median(np.abs(logs[:, HIGH] - logs[:, LOW]))
    too_wide = len(logs) >= 20 and ranges[high, low] < 0.9 * own_width
    if misplaced or too_wide or own_width > 10 * _WIDEST_RANGE:
        raise ValueError(
            "X has no column names, so it must hold the open, high, low and close in that order, "
            f"but the high and the low seem to be columns {high} and {low}, counting from 0. Pass "
            "a DataFrame with named columns, or reorder them: yfinance sorts its columns by name."
        )


def _is_adjusted(logs: Floats, column: int, was_adjusted: bool) -> bool:
    """Tell an adjusted close from a volume or an average price."""
    ratios = logs[:, column] - logs[:, CLOSE]
    quoted = ~np.isnan(ratios)
    if quoted.sum() < 2:
        return was_adjusted and bool((ratios <= 0).any())
    # An adjusted close keeps its ratio to the close on most days, up to rounding.
    change = nan_median(np.abs(np.diff(ratios[quoted])))
    move = nan_median(np.abs(np.diff(logs[quoted, CLOSE])))
    return change < min(1e-3, 0.2 * move + ROUNDING)
