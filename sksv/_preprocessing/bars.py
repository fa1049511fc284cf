"""Finds the open, high, low and close in a frame as people download it."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from sksv._input.dates import Dates, read_dates, unlabelled
from sksv._input.reading import read_table
from sksv._input.table import InputTable
from sksv._input.values import is_frame, is_from

FIELDS = ("open", "high", "low", "close", "adjusted")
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


def read_bars(X: Any) -> tuple[InputTable, list[Any]]:
    """Return the five ``FIELDS`` of each asset side by side, and the assets if there are many."""
    if not is_frame(X) or list(X.columns) == list(range(X.shape[1])):
        return _read_array(X), []
    labels = list(X.columns)
    dates = _date_column(X, labels)
    groups = _by_asset(labels)
    places = [place for asset, own in groups.items() for place in _find(own, labels, asset)]
    stepped = [i for i, label in enumerate(labels) if label in ("step", ("step", ""))][:1]
    used = sorted({*places, *stepped})
    table = read_table(X[:, used] if is_from("polars", X) else X.iloc[:, used])
    matrix = table.matrix[:, [used.index(place) for place in stepped + places]]
    assets = list(groups) if len(groups) > 1 else []
    names = ("step",) * len(stepped) + tuple(
        (asset, field) for asset in assets or [""] for field in FIELDS
    )
    if dates is None or len(dates.local) != len(table):
        dates = table.dates
    table = replace(table, matrix=matrix, labels=names, dates=dates)
    return table.split_steps() if stepped else table, assets


def _plain(label: Any) -> str:
    return re.sub(r"[^a-z]", "", str(label).lower())


def _by_asset(labels: list[Any]) -> dict[Any, dict[int, str]]:
    """Return each asset's columns: their places, and the plain names of their fields."""
    if not all(isinstance(label, tuple) and len(label) == 2 for label in labels):
        return {None: dict(enumerate(map(_plain, labels)))}
    # A ticker can be called LOW, but only the level of the fields has a high too.
    level = max((0, 1), key=lambda i: len({_plain(label[i]) for label in labels} & set(FIELDS)))
    groups: dict[Any, dict[int, str]] = {}
    for place, label in enumerate(labels):
        if "" not in label:  # as reset_index leaves the dates
            groups.setdefault(label[1 - level], {})[place] = _plain(label[level])
    return groups or {None: {place: _plain(label[level]) for place, label in enumerate(labels)}}


def _find(own: dict[int, str], labels: list[Any], asset: Any) -> list[int]:
    places: list[int] = []
    of = "" if asset is None else f" of {asset!r}"
    for field, spellings in _SPELLINGS.items():
        matches = (
            [place for place, name in own.items() if name == spelling] for spelling in spellings
        )
        found = next(filter(None, matches), places[3:])  # the close stands in for the adjusted one
        if len(found) != 1:
            raise ValueError(
                f"X has {len(found) or 'no'} columns for the {field} price{of}, and needs one each "
                f"of open, high, low and close. Its columns are {labels!r:.200}. For closes alone "
                "use sksv.LogReturns."
            )
        places += found
    return places


def _date_column(X: Any, labels: list[Any]) -> Dates | None:
    """Return the dates in a column. It is dropped, so the rows must be in order without it."""
    place = next((i for i, x in enumerate(labels) if _plain(x) in _DATE_NAMES), None)
    if place is None or (is_from("pandas", X) and read_dates(X.index[~unlabelled(X.index)], "X")):
        return None
    name = labels[place]
    if is_from("polars", X):
        column, fix = X.to_series(place).drop_nulls(), f"Pass X.sort({name!r})."
        if not (
            column.dtype.is_temporal()
            or column.dtype.is_numeric()
            or column.str.contains(r"^\d{4}").all()
        ):
            raise ValueError(
                f"The column {name!r} holds text. Convert it to dates, and sort X by it."
            )
        times = column.to_numpy()
        dates = Dates(times, times, None) if times.dtype.kind == "M" else None
    else:
        import pandas as pd

        column, fix = pd.Index(X.iloc[:, place].dropna()), f"Pass X.set_index({name!r})."
        dates = read_dates(column, f"X.set_index({name!r})")
        times = column.to_numpy() if dates is None else dates.instants
    if not (times[1:] > times[:-1]).all():
        raise ValueError(f"X is not oldest first, and the result will not have its dates. {fix}")
    return dates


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
    adjusted = 3
    if matrix.shape[1] > 4 and (rows := (matrix[:, 3:5] > 0).all(axis=1)).any():
        # An adjusted close keeps its ratio to the close on most days. A volume does not.
        changes = np.abs(np.diff(np.log(matrix[rows, 4] / matrix[rows, 3])))
        ratio = matrix[rows, 4][0] / matrix[rows, 3][0]
        adjusted = 4 if (np.median(changes) < 1e-3 if changes.size else ratio <= 1) else 3
    return replace(table, matrix=matrix[:, [0, 1, 2, 3, adjusted]], labels=())
