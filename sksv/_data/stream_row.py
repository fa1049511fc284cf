"""One row for a stream, of one series or of many assets: its values, and its date."""

import math
import re
from collections.abc import Collection, Mapping
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sksv._data.column_names import STEP_LABELS, date_rank, flat, from_text, plain
from sksv._data.columns import Columns, check_extras
from sksv._data.containers import (
    MAX_SIZE,
    is_frame,
    is_from,
    is_missing,
    is_pandas_instance,
    to_matrix,
)
from sksv._data.date_column import is_date_entry
from sksv._data.dates import Dates, add_times_of_day, dates_from_iso, dates_from_numbers, read_date
from sksv._data.layout import Layout
from sksv._data.table import InputTable
from sksv._utils.findings import warn
from sksv._utils.messages import History
from sksv._utils.typing import Floats

_NAME = "The row"


class RowReader:
    """Turns a number, a mapping or a sequence into [return, measures, regressors]."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._keys = columns.extras
        self._width = 1 + len(self._keys)
        self._first_regressor = 1 + columns.n_past
        self._n_measures = len(columns.measures)
        self._positions = columns.unlabelled_positions

    def __call__(self, row: Any) -> list[float]:
        # For a model of returns alone, a Series of one value is read as a number.
        if hasattr(row, "keys") and (self._keys or getattr(row, "size", None) != 1):
            values = self._from_mapping(row)
        elif self._keys:
            values = self._from_sequence(row)
        elif isinstance(row, float):
            values = [row]
        elif isinstance(row, list | tuple) and len(row) == 1:
            values = [row[0]]
        elif is_frame(row) or _without_date(row) is not None:
            values = self._from_sequence(row)
        else:
            values = [row]
        numbers = [
            x if isinstance(x, float) else self._to_float(x, i) for i, x in enumerate(values)
        ]
        # check_extras is slow, so it is called only to word an error.
        suspect = False
        for i, x in enumerate(numbers):
            if abs(x) > MAX_SIZE:
                raise ValueError(
                    f"update got {x!r}. Pass finite numbers, or NaN for what is missing."
                )
            if i >= self._first_regressor:
                suspect = suspect or x != x  # a missing regressor
            elif 0 < i <= self._n_measures and x < 0:  # a negative measure
                suspect = True
        if suspect:
            check_extras(np.array([numbers]), self._columns, "the input to update", None)
        return numbers

    def _from_mapping(self, row: Any) -> list[Any]:
        if type(row) is not dict:
            row = _as_mapping(row)
        others = [key for key in row if key not in self._keys]
        if len(others) == 1 and len(row) == self._width and others[0] != "step":
            return [row[others[0]], *[row[key] for key in self._keys]]
        values = _values_by_name(row, self._keys)
        if len(values) < len(row):
            return self._from_mapping(values)
        unnamed = not self._columns.by_name or list(row) == list(range(self._width))
        if unnamed and len(row) == self._width:
            return self._from_sequence(list(row.values()))
        raise ValueError(
            f"update needs the return and the columns {list(self._keys)}, and no others; got "
            f"{list(row)!r:.200}. Call any date 'date', and any period number 'step'."
        )

    def _from_sequence(self, row: Any) -> list[Any]:
        if type(row) not in (list, tuple) and is_frame(row) and len(row) == 1:  # of polars
            return self._from_mapping(row)
        if isinstance(row, np.ndarray) and row.shape in ((self._width,), (1, self._width)):
            row = row.ravel().tolist()
        if isinstance(row, list | tuple) and len(row) > self._width:
            row = _without_date(row) or row
        if isinstance(row, list | tuple) and len(row) == self._width:
            return [row[i] for i in self._positions]
        if _is_missing_row(row):
            return [math.nan] * self._width
        raise ValueError(
            f"update needs the whole row: the return and {list(self._keys)}, as a dict or as "
            f"{self._width} numbers in the column order of the training data; got {row!r:.60}."
        )

    def _to_float(self, x: Any, column: int) -> float:
        if not is_missing(x) and getattr(x, "shape", None) in ((), (1,), (1, 1)):
            x = np.asarray(x).item()
        if is_missing(x):
            return math.nan
        misplaced_flag = isinstance(x, bool) and column < self._first_regressor
        if misplaced_flag or not isinstance(x, Real | Decimal):
            raise ValueError(f"update takes one number, or NaN if it is missing; got {x!r:.60}.")
        return float(x)


def _is_missing_row(row: Any) -> bool:
    """Return whether a whole row was given as one missing value, such as None or NaN."""
    return is_missing(row) or (isinstance(row, float) and math.isnan(row))


def _without_date(row: Any) -> list[Any] | None:
    """Return a list or a tuple without its date, if it has one."""
    if not isinstance(row, list | tuple):
        return None
    values = [x for x in row if not is_date_entry(None, x)]
    return values if len(values) < len(row) else None


class PanelRow(NamedTuple):
    """Columns are in the order of fit."""

    values: Floats
    date: Dates | None
    step: int | None
    lacking: frozenset[int]  # the assets that were left out


def read_panel_row(row: Any, fit_layout: Layout, kind: str) -> PanelRow:
    """Read a mapping, a Series, a sequence or a frame of one row."""
    layout = fit_layout._replace(labels=fit_layout.labels or tuple(range(fit_layout.width)))
    labels, values = _labels_and_values(row, layout, by_name=bool(fit_layout.labels))
    cells = np.fromiter(values, object)[None]
    table = InputTable(to_matrix(cells, _NAME, None, allow_bool=True), labels=labels)
    table, present = layout.conform(table, _NAME, kind, may_lack=True)
    too_large = np.flatnonzero(np.abs(table.matrix[0]) > MAX_SIZE)
    if too_large.size:
        raise ValueError(
            f"{_NAME} has {table.matrix[0, too_large[0]]:g} for {layout.labels[too_large[0]]!r}, perhaps "
            "from a zero price. Pass finite numbers, or NaN for what is missing."
        )
    lacking = frozenset(range(len(layout.assets))) - set(present)
    return PanelRow(
        table.matrix[0], row_date(row, fit_layout.labels), row_step(row, fit_layout.labels), lacking
    )


def _labels_and_values(
    row: Any, layout: Layout, by_name: bool
) -> tuple[tuple[Any, ...], list[Any]]:
    """Return the labels, unless the values go by position, and the values without any date."""
    if _is_missing_row(row):
        return (), [np.nan] * layout.width
    if _is_named(row):
        known = set(layout.labels)
        entries = _values_by_name(_as_mapping(row), known)
        if not entries:
            raise ValueError(f"{_NAME} is empty. Pass None for a row on which nothing traded.")
        names_others = by_name and list(entries) != list(range(layout.width))
        is_named = names_others or entries.keys() <= known
        return tuple(entries) if is_named else (), list(entries.values())
    if not isinstance(row, list | tuple) and np.shape(row)[:-1] in ((), (1,)) and np.ndim(row):
        row = np.ma.ravel(row).tolist()
    values = (_without_date(row) or row) if isinstance(row, list | tuple) else None
    if values is None or len(values) != layout.width:
        raise ValueError(
            f"update takes one row: a mapping or a Series by name, or {layout.width:,} numbers in "
            f"the column order of the training data; got {row!r:.60}."
        )
    return (), list(values)


def _values_by_name(row: dict[Any, Any], known: Collection[Any]) -> dict[Any, Any]:
    """Leave out the step and the date. An entry with a ``known`` name is neither."""
    return {
        key if key in known else from_text(key): value
        for key, value in row.items()
        if key in known or not (key in STEP_LABELS or is_date_entry(key, value))
    }


def _is_named(row: Any) -> bool:
    return isinstance(row, Mapping) or is_from("pandas", row) or is_frame(row)


def row_step(row: Any, known: Collection[Any]) -> int | None:
    """Return a row's entry called "step", unless that is a ``known`` column."""
    if not _is_named(row):
        return None
    names = list(row.columns if is_frame(row) else row.keys())
    label = next((label for label in STEP_LABELS if label not in known and label in names), None)
    if label is None:
        return None
    step = _as_mapping(row)[label]
    if not (isinstance(step, Real) and float(step).is_integer()):
        raise ValueError(f"A row's step must be a whole number; got {step!r:.60}.")
    return int(float(step))


def row_date(row: Any, known: Collection[Any]) -> Dates | None:
    """Return the date that labels a row from pandas, or else one among its entries not ``known``.

    Warn of a date that is there but cannot be used, since the row could then be taken twice.
    """
    labels = []
    if is_from("pandas", row):
        labels = [row.name] if row.ndim == 1 else []
        if len(row) == 1:
            labels.append(row.index[0])
        for label in labels:
            if (dates := _as_date(label)) is not None:
                return dates
    entries = _date_entries(row, known)
    dates = _date_from_entries(entries)
    if dates is None and (entries or any(is_date_entry(None, label) for label in labels)):
        warn(History.DATE_IS_UNUSED)
    return dates


def _as_mapping(row: Any) -> dict[Any, Any]:
    """Convert a mapping, a pandas Series, or a frame of one row."""
    if is_frame(row):
        if len(row) != 1:
            raise ValueError(f"update takes one row at a time; got {len(row):,} rows.")
        if is_from("polars", row):
            return row.row(0, named=True)
        row = row.iloc[0]
    if not is_from("pandas", row):
        return dict(row)
    if not row.index.is_unique:
        twice = row.index[row.index.duplicated()][0]
        raise ValueError(f"update got two values called {twice!r}. Drop or rename one.")
    return dict(zip(row.index.tolist(), row.tolist(), strict=True))


def _date_entries(row: Any, known: Collection[Any]) -> list[tuple[Any, Any]]:
    """Return the keys and the values of any dates and times of day. A sequence has no keys."""
    if isinstance(row, list | tuple):
        return [("date", x) for x in row if is_date_entry(None, x)]
    if is_from("pandas", row) and row.ndim == 1 and row.dtype.kind == "f":
        return []  # the usual row, told quickly
    if not _is_named(row):
        return []
    entries = _as_mapping(row).items()
    return [(key, x) for key, x in entries if key not in known and is_date_entry(key, x)]


def _date_from_entries(entries: list[tuple[Any, Any]]) -> Dates | None:
    """Read a date, with any separate time of day. Under another name it may be an expiry."""
    ranked = sorted(entries, key=lambda entry: -date_rank(entry[0]))
    values = [value for key, value in ranked if _labels_row_date(key)]
    if not values or len(values) > 2:
        return None
    first = values[0]
    is_number = isinstance(first, int | float | np.number)
    day = dates_from_numbers(np.array([first])) if is_number else _as_date(first)
    return day if day is None or len(values) == 1 else add_times_of_day(day, values[1:])


def _labels_row_date(key: Any) -> bool:
    rank = date_rank(key)
    return rank > 1 or (rank == 1 and not plain(flat(key)).endswith(("date", "time")))


def _as_date(value: Any) -> Dates | None:
    """Read a date. Of text, one value alone can be read only if it is ISO."""
    if isinstance(value, str):
        text = value + "-01" if re.fullmatch(r"\d{4}-\d\d", value) else value  # a month
        return None if value.strip().isdigit() else dates_from_iso([text])
    if isinstance(value, int | np.integer):  # a smaller label is a row's number
        return dates_from_numbers(np.array([value])) if 1900_01_01 <= value <= 2199_12_31 else None
    if not (isinstance(value, date | np.datetime64) or is_pandas_instance("Period", value)):
        return None
    if is_missing(value) or value != value:
        return None
    if not is_pandas_instance("Timestamp", value):
        return read_date(value)
    instants: np.ndarray = np.array([value.to_datetime64()])  # a stream counts microseconds
    if value.tzinfo is None:
        return Dates(instants, instants, None)
    return Dates(instants, instants + np.timedelta64(value.utcoffset()), str(value.tzinfo))
