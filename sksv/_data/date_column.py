"""Finding and reading the column of a pandas or polars frame that holds the dates of its rows."""

import datetime as dt
import re
from collections.abc import Collection
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from sksv._data.column_names import date_rank, letters_only, without_empty_level
from sksv._data.containers import is_frame, is_from, is_missing, is_pandas_instance
from sksv._data.dates import (
    Dates,
    add_times_of_day,
    as_numbers,
    dates_from_iso,
    dates_from_labels,
    dates_from_numbers,
    digit_date_format,
    looks_like_date,
)
from sksv._data.steps import is_strictly_monotonic
from sksv._utils.findings import warn
from sksv._utils.messages import Data
from sksv._utils.typing import Flags

_DIGITS = re.compile(r"\s*\d+\s*")


class DateColumn(NamedTuple):
    """The dates read from a frame's date column, not yet checked for missing or repeated ones."""

    places: tuple[int, ...]  # the positions of the date column and of any time-of-day column
    dates: Dates  # NaT where one is missing or unreadable
    blank: Flags  # the rows where the column is empty
    where: str  # names the column at the start of a message


def find_date_column(X: Any, name: str = "X", known: Collection[Any] = ()) -> DateColumn | None:
    """Return the column of a frame that holds its dates, or None if there is none.

    Dates and date strings are found under any label. Numbers such as 20240131 count only under a
    label that suggests dates, and never under one of the ``known`` labels.
    """
    if not is_frame(X) or X.shape[1] < 2 or len(X) == 0:
        return None
    labels = list(X.columns)
    ranks = [date_rank(label) for label in labels]
    candidates = [
        place
        for place, dtype in enumerate(X.dtypes)
        if (ranks[place] and labels[place] not in known) or not _is_numeric(dtype)
    ]
    for place in sorted(candidates, key=lambda place: -ranks[place]):  # the likeliest first
        column = column_at(X, place)
        blank = _blank_cells(column)
        if blank.all():
            continue
        where = f"The column {without_empty_level(labels[place])!r} of {name}"
        dates = _read_date_column(_select_rows(column, ~blank), ranks[place], where)
        if dates is not None:
            return _with_time_of_day(DateColumn((place,), dates.at_rows(~blank), blank, where), X)
    return None


def is_date_entry(key: Any, value: Any) -> bool:
    """Return whether ``value``, under the label ``key`` in one row, is a date or a time of day.

    Under a label that suggests dates, any text counts. A number counts only under such a label, and
    only if it is like 20240131 or a Unix time.
    """
    if isinstance(value, dt.date | dt.time | np.datetime64) or is_pandas_instance("Period", value):
        return not is_missing(value) or date_rank(key) > 0
    if isinstance(value, str):
        return date_rank(key) > 0 or _is_date_text(value)
    is_number = isinstance(value, int | float | np.number)
    return is_number and date_rank(key) > 0 and dates_from_numbers(np.array([value])) is not None


def warn_of_unread_dates(
    labels: tuple[Any, ...], matrix: np.ndarray, name: str, known: Collection[Any]
) -> None:
    """Warn of a numeric column called "date" that may hold dates in an unrecognized format.

    Columns with a ``known`` label, and columns that count up or down by 1, are passed over.
    """
    for place, label in enumerate(labels):
        word = letters_only(label) if isinstance(without_empty_level(label), str) else ""
        if word not in ("date", "tradedate") or len(labels) == 1 or label in known:
            continue
        column = matrix[~np.isnan(matrix[:, place]), place]
        is_whole = not (column % 1).any()
        could_be_dates = (column > 0).all() and (is_whole or is_strictly_monotonic(column))
        if could_be_dates and (np.abs(np.diff(column)) != 1).any():
            warn(Data.UNREAD_DATES, label=without_empty_level(label), name=name)


def column_at(X: Any, place: int) -> Any:
    """Return the column at position ``place`` of a pandas or polars frame, as a Series."""
    return X.to_series(place) if is_from("polars", X) else X.iloc[:, place]


def _is_numeric(dtype: Any) -> bool:
    kind = getattr(dtype, "kind", None)  # polars dtypes have no kind
    return dtype.is_numeric() if kind is None else kind in "iufb"


def _blank_cells(column: Any) -> Flags:
    """Return whether each cell of a column is missing or holds only white space."""
    if _is_numeric(column.dtype):
        return np.isnan(as_numbers(column))
    is_polars = is_from("polars", column)
    flags = (column.is_null() if is_polars else column.isna()).to_numpy()
    if not flags.all() and isinstance(_first_value(_select_rows(column, ~flags)), str):
        flags = flags | [isinstance(x, str) and not x.strip() for x in column.to_list()]
    return flags


def _select_rows(column: Any, rows: Flags) -> Any:
    return column.filter(rows) if is_from("polars", column) else column[rows]


def _first_value(column: Any) -> Any:
    return column.head(1).to_list()[0]


def _is_date_text(text: str) -> bool:
    """Return whether text is clearly a date, whatever its column is called.

    Digits alone do not count, since they may be a price or a code.
    """
    has_year = re.search(r"\d{4}|\d\W\w+\W\d", text) is not None
    return has_year and looks_like_date(text) and not _is_number(text)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _read_date_column(column: Any, rank: int, where: str) -> Dates | None:
    """Return the dates in a column that has no blank cells, or None if it does not hold dates.

    ``rank`` says how strongly the column's label suggests dates, from 0 to 3. ``where`` names the
    column in messages.
    """
    is_named = rank > 0
    first = _first_value(column)
    if _is_numeric(column.dtype):
        return dates_from_numbers(as_numbers(column))
    if isinstance(first, dt.timedelta | dt.time):
        return None
    if isinstance(first, str) and not (is_named or _is_date_text(first)):
        return None
    if isinstance(first, str) and all(_DIGITS.fullmatch(str(x)) for x in column.to_list()):
        numbers = np.array(column.to_list(), dtype=float)
        if digit_date_format(numbers) or not looks_like_date(first):
            return dates_from_numbers(numbers)
    if isinstance(first, int | float):  # numbers in a column of dtype object
        return dates_from_numbers(np.array(column.to_list(), dtype=float)) if is_named else None
    parse = _from_polars if is_from("polars", column) else _parse_with_pandas
    dates = parse(column, where)
    # A constant date is an expiry or a listing date, unless it has a label such as "date".
    is_constant = dates is not None and (dates.instants == dates.instants[0]).all()
    if is_constant and rank < 2 and len(column) > 1:
        return None
    return dates


def _parse_with_pandas(values: Any, where: str) -> Dates | None:
    """Return a column or a list as dates, parsed by pandas, or None if it does not hold dates."""
    import pandas as pd

    # Without the dtype, pandas 2 warns that it infers one.
    return dates_from_labels(pd.Index(values, dtype=getattr(values, "dtype", None)), where)


def _from_polars(column: Any, where: str) -> Dates | None:
    """Return the dates in a polars column of dates or text, or None if it does not hold dates.

    Only text that is not in ISO format needs pandas.
    """
    if column.dtype.is_temporal():
        zone = getattr(column.dtype, "time_zone", None)
        local = column.dt.replace_time_zone(None) if zone else column
        instants = column.to_numpy()
        unit = np.promote_types(instants.dtype, "M8[us]")
        return Dates(instants.astype(unit), local.to_numpy().astype(unit), zone)
    texts = column.to_list()
    if not (isinstance(texts[0], str) and looks_like_date(texts[0])):
        return None
    dates = dates_from_iso(texts)
    if dates is None and find_spec("pandas") is None:
        raise ValueError(
            f"{where} holds dates as text, such as {texts[0]!r}, and not all are like 2024-01-31. "
            "Convert it with str.to_datetime(format)."
        )
    return _parse_with_pandas(texts, where) if dates is None else dates


def _with_time_of_day(date_column: DateColumn, X: Any) -> DateColumn:
    """Return ``date_column`` with the times of day in X's column "time" added, if X has one.

    MetaTrader writes its files that way.
    """
    for place, label in enumerate(X.columns):
        if place not in date_column.places and letters_only(label) == "time":
            dates = add_times_of_day(date_column.dates, column_at(X, place).to_list())
            if dates is not None:
                return date_column._replace(places=(*date_column.places, place), dates=dates)
    return date_column
