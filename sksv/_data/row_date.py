"""The date of one row for a stream."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from sksv._data.column_names import date_rank, flat, plain
from sksv._data.containers import is_frame, is_from, is_missing
from sksv._data.date_column import is_date_entry
from sksv._data.dates import Dates, at_times_of_day, from_iso, from_numbers, read_date
from sksv._utils.findings import warn
from sksv._utils.messages import History


def row_date(row: Any) -> Dates | None:
    """Return the date that labels a row from pandas, or else the one among its entries.

    Warn of a date that is there but cannot be used, since the row could then be taken twice.
    """
    labels = []
    if hasattr(row, "iloc"):
        labels = [row.name] if row.ndim == 1 else []
        if len(row) == 1:
            labels.append(row.index[0])
        for label in labels:
            if (found := _read(label)) is not None:
                return found
    entries = _date_entries(row)
    found = _among(entries)
    if found is None and (entries or any(is_date_entry(None, label) for label in labels)):
        warn(History.DATE_IS_UNUSED)
    return found


def as_mapping(row: Any) -> dict[Any, Any]:
    """Convert a mapping, a pandas Series, or a frame of one row."""
    if is_frame(row):
        if len(row) != 1:
            raise ValueError(f"update takes one row at a time; got {len(row):,} rows.")
        if is_from("polars", row):
            return row.row(0, named=True)
        row = row.iloc[0]
    if not hasattr(row, "iloc"):
        return dict(row)
    if not row.index.is_unique:
        twice = row.index[row.index.duplicated()][0]
        raise ValueError(f"update got two values called {twice!r}. Drop or rename one.")
    return dict(zip(row.index.tolist(), row.tolist(), strict=True))


def _date_entries(row: Any) -> list[tuple[Any, Any]]:
    """Return the keys and the values of any dates and times of day. A sequence has no keys."""
    if isinstance(row, list | tuple):
        return [("date", x) for x in row if is_date_entry(None, x)]
    if is_from("pandas", row) and row.ndim == 1 and row.dtype.kind == "f":
        return []  # the usual row, told quickly
    if not (isinstance(row, Mapping) or hasattr(row, "iloc") or is_frame(row)):
        return []
    return [entry for entry in as_mapping(row).items() if is_date_entry(*entry)]


def _among(entries: list[tuple[Any, Any]]) -> Dates | None:
    """Read a date, with any separate time of day. Under another name it may be an expiry."""
    ranked = sorted(entries, key=lambda entry: -date_rank(entry[0]))
    found = [value for key, value in ranked if _names_the_row(key)]
    if not found or len(found) > 2:
        return None
    first = found[0]
    is_number = isinstance(first, int | float | np.number)
    day = from_numbers(np.array([first])) if is_number else _read(first)
    return day if day is None or len(found) == 1 else at_times_of_day(day, found[1:])


def _names_the_row(key: Any) -> bool:
    rank = date_rank(key)
    return rank > 1 or (rank == 1 and not plain(flat(key)).endswith(("date", "time")))


def _read(value: Any) -> Dates | None:
    """Read a date. Of text, one value alone can be read only if it is ISO."""
    if isinstance(value, str):
        return None if value.strip().isdigit() else from_iso([value])
    if isinstance(value, int | np.integer):  # a smaller label is a row's number
        return from_numbers(np.array([value])) if 1900_01_01 <= value <= 2199_12_31 else None
    is_period = hasattr(value, "to_timestamp")
    if not (isinstance(value, date | np.datetime64) or is_period):
        return None
    if is_missing(value) or value != value:
        return None
    if not hasattr(value, "to_datetime64"):
        return read_date(value)
    instants: np.ndarray = np.array([value.to_datetime64()])  # a stream counts microseconds
    if value.tzinfo is None:
        return Dates(instants, instants, None)
    return Dates(instants, instants + np.timedelta64(value.utcoffset()), str(value.tzinfo))
