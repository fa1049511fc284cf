"""Finds the open, high, low and close in a frame as people download it."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from sksv._input.dates import Dates, is_rising, read_dates, unlabelled
from sksv._input.reading import read_table
from sksv._input.table import InputTable
from sksv._input.values import is_frame, is_from
from sksv._typing import Floats

FIELDS = ("open", "high", "low", "close", "adjusted")
OPEN, HIGH, LOW, CLOSE, ADJUSTED = range(len(FIELDS))
# In order of preference, without case, spaces or punctuation.
_SPELLINGS = {
    "open": ("open", "openprice", "pxopen", "o"),
    "high": ("high", "highprice", "pxhigh", "h"),
    "low": ("low", "lowprice", "pxlow", "l"),
    "close": ("close", "closeprice", "closelast", "pxlast", "last", "price", "c"),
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
_DATE_NAMES = ("date", "datetime", "time", "timestamp")
_STEP_LABELS = ("step", ("step", ""))


def read_bars(X: Any) -> tuple[InputTable, list[Any]]:
    """Return the five ``FIELDS`` of each asset side by side, and the assets if there are many."""
    if not is_frame(X) or list(X.columns) == list(range(X.shape[1])):
        return _read_array(X), []
    labels = list(X.columns)
    dates = _date_column(X, labels)
    groups = _by_asset(labels)
    assets = list(groups) if len(groups) > 1 else []

    # Where the wanted columns are in X, and what they will be called.
    places: list[int] = []
    names: list[Any] = []
    step = next((i for i, label in enumerate(labels) if label in _STEP_LABELS), None)
    if step is not None:
        places.append(step)
        names.append("step")
    for asset, own in groups.items():
        places += _find_fields(own, labels, asset)
        names += [(asset if assets else "", field) for field in FIELDS]

    table = _read_columns(X, places)
    if dates is None or len(dates.local) != len(table):
        dates = table.dates
    table = replace(table, labels=tuple(names), dates=dates)
    if step is not None:
        table = table.split_steps()
    return table, assets


def _read_columns(X: Any, places: list[int]) -> InputTable:
    """Read only these columns of a frame, since others may hold text. A place may repeat."""
    distinct = sorted(set(places))
    table = read_table(X[:, distinct] if is_from("polars", X) else X.iloc[:, distinct])
    order = [distinct.index(place) for place in places]
    return replace(table, matrix=table.matrix[:, order])


def _plain(label: Any) -> str:
    return re.sub(r"[^a-z]", "", str(label).lower())


def _by_asset(labels: list[Any]) -> dict[Any, dict[int, str]]:
    """Return each asset's columns: their places, and the plain names of their fields."""
    if not all(isinstance(label, tuple) and len(label) == 2 for label in labels):
        return {None: dict(enumerate(map(_plain, labels)))}
    level = _level_of_fields(labels)
    groups: dict[Any, dict[int, str]] = {}
    for place, label in enumerate(labels):
        if "" in label:  # as reset_index leaves the dates
            continue
        asset = label[1 - level]
        groups.setdefault(asset, {})[place] = _plain(label[level])
    if groups:
        return groups
    return {None: {place: _plain(label[level]) for place, label in enumerate(labels)}}


def _level_of_fields(labels: list[Any]) -> int:
    """Say which of two levels names the fields. The other names the assets."""

    def count_fields(level: int) -> int:
        return len({_plain(label[level]) for label in labels} & set(FIELDS))

    # A ticker can be called LOW, but only the level of the fields has a high too.
    return max((0, 1), key=count_fields)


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


def _date_column(X: Any, labels: list[Any]) -> Dates | None:
    """Return the dates in a column. It is dropped, so the rows must be in order without it."""
    place = next((i for i, x in enumerate(labels) if _plain(x) in _DATE_NAMES), None)
    if place is None:
        return None
    if is_from("polars", X):
        return _polars_dates(X.to_series(place), labels[place])
    index_dates = read_dates(X.index[~unlabelled(X.index)], "X")
    if index_dates is not None:
        return None
    return _pandas_dates(X.iloc[:, place], labels[place])


def _polars_dates(column: Any, name: Any) -> Dates | None:
    column = column.drop_nulls()
    is_text = not (column.dtype.is_temporal() or column.dtype.is_numeric())
    # Text sorts as its dates do only if the year comes first.
    if is_text and not column.str.contains(r"^\d{4}").all():
        raise ValueError(f"The column {name!r} holds text. Convert it to dates, and sort X by it.")
    times = column.to_numpy()
    _check_oldest_first(times, f"X.sort({name!r})")
    return Dates(times, times, None) if times.dtype.kind == "M" else None


def _pandas_dates(column: Any, name: Any) -> Dates | None:
    import pandas as pd

    index = pd.Index(column.dropna())
    indexed = f"X.set_index({name!r})"
    dates = read_dates(index, indexed)
    _check_oldest_first(index.to_numpy() if dates is None else dates.instants, indexed)
    return dates


def _check_oldest_first(times: np.ndarray, fix: str) -> None:
    if not is_rising(times):
        raise ValueError(
            "X is not oldest first. Its date column is dropped from the result, so the order of "
            f"the rows would be lost. Pass {fix}."
        )


def _read_array(X: Any) -> InputTable:
    table = read_table(X)
    if table.matrix.shape[1] > 4:
        table = table.split_any_steps()
    matrix = table.matrix
    if not 4 <= matrix.shape[1] <= 6:
        raise ValueError(
            f"X has {matrix.shape[1]} column(s) and no names. Pass a frame, or the columns open, "
            "high, low, close and optionally the adjusted close. For closes alone use "
            "sksv.LogReturns."
        )
    adjusted = ADJUSTED if _has_adjusted_close(matrix) else CLOSE
    return replace(table, matrix=matrix[:, [OPEN, HIGH, LOW, CLOSE, adjusted]], labels=())


def _has_adjusted_close(matrix: Floats) -> bool:
    """Tell whether the column after the close, if any, is an adjusted close and not a volume."""
    if matrix.shape[1] <= ADJUSTED:
        return False
    quoted = (matrix[:, CLOSE] > 0) & (matrix[:, ADJUSTED] > 0)
    ratios = matrix[quoted, ADJUSTED] / matrix[quoted, CLOSE]
    if ratios.size == 0:
        return False
    if ratios.size == 1:
        return bool(ratios[0] <= 1)
    # An adjusted close keeps its ratio to the close on most days. A volume does not.
    changes = np.abs(np.diff(np.log(ratios)))
    return bool(np.median(changes) < 1e-3)
