"""Reading the single row that is passed to a stream's ``update``: its values, date and step."""

import math
import re
from collections.abc import Collection, Mapping
from datetime import date
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sksv._data.column_names import (
    STEP_LABELS,
    date_rank,
    from_text,
    letters_only,
    without_empty_level,
)
from sksv._data.columns import Columns, check_extras
from sksv._data.containers import (
    MAX_MAGNITUDE,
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
    """A callable that converts one observation of a single series to a list of floats.

    It takes a number, a mapping or a sequence, and returns [return, volatility measures, market
    return, regressors].
    """

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._keys = columns.extras
        self._width = 1 + len(self._keys)
        self._first_regressor = 1 + columns.n_measures_and_market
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
        # check_extras is slow, so it is called only when it may raise.
        suspect = False
        for i, x in enumerate(numbers):
            if abs(x) > MAX_MAGNITUDE:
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
        """Return the values of a labelled row in the model's column order, without date or step."""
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
        """Return the values of an unlabelled row in the model's column order, without any date."""
        if type(row) not in (list, tuple) and is_frame(row) and len(row) == 1:
            return self._from_mapping(row)  # a polars frame, which has no keys()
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
        """Convert the value ``x`` in position ``column`` of a row to a float, NaN if missing.

        Only a regressor may be True or False.
        """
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
    """Return the values of a list or tuple without its date, or None if it has no date.

    The result is also None for any other type of row.
    """
    if not isinstance(row, list | tuple):
        return None
    values = [x for x in row if not is_date_entry(None, x)]
    return values if len(values) < len(row) else None


class PanelRow(NamedTuple):
    """One period's observations of many assets, with the columns in training order."""

    values: Floats
    date: Dates | None
    step: int | None
    lacking: frozenset[int]  # the numbers of the assets that the row left out


def read_panel_row(row: Any, fit_layout: Layout, kind: str) -> PanelRow:
    """Read one period of many assets from a mapping, Series, sequence or one-row frame.

    ``fit_layout`` has the columns of the training data. An asset that the row leaves out gets NaN.
    ``kind`` is what messages call the estimator.
    """
    layout = fit_layout._replace(labels=fit_layout.labels or tuple(range(fit_layout.width)))
    labels, values = _labels_and_values(row, layout, by_name=bool(fit_layout.labels))
    cells = np.fromiter(values, object)[None]
    table = InputTable(to_matrix(cells, _NAME, None, allow_bool=True), labels=labels)
    table, present = layout.conform(table, _NAME, kind, may_lack=True)
    too_large = np.flatnonzero(np.abs(table.matrix[0]) > MAX_MAGNITUDE)
    if too_large.size:
        column = too_large[0]
        raise ValueError(
            f"{_NAME} has {table.matrix[0, column]:g} for {layout.labels[column]!r}, "
            "perhaps from a zero price. Pass finite numbers, or NaN for what is missing."
        )
    lacking = frozenset(range(len(layout.assets))) - set(present)
    return PanelRow(
        table.matrix[0], row_date(row, fit_layout.labels), row_step(row, fit_layout.labels), lacking
    )


def _labels_and_values(
    row: Any, layout: Layout, by_name: bool
) -> tuple[tuple[Any, ...], list[Any]]:
    """Return the labels and values of a row of many assets, without its date or period number.

    The labels are empty if the values go by position. ``by_name`` says that the training data had
    labels.
    """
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
    """Return a row's entries without its date and its period number ("step").

    An entry is always kept if its key is in ``known``, the model's column labels.
    """
    return {
        key if key in known else from_text(key): value
        for key, value in row.items()
        if key in known or not (key in STEP_LABELS or is_date_entry(key, value))
    }


def _is_named(row: Any) -> bool:
    """Return whether a row has labels: a mapping, a pandas Series or a frame."""
    return isinstance(row, Mapping) or is_from("pandas", row) or is_frame(row)


def row_step(row: Any, known: Collection[Any]) -> int | None:
    """Return the period number in a row's entry called "step", or None if it has no such entry.

    ``known`` are the model's column names. A column of the model that is called "step" does not
    count.
    """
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
    """Return the date of a row, from its pandas label or else from its entries, or None.

    Entries under the ``known`` column names are not dates. Warn of a date that is present but
    cannot be used, since the stream could then take the same row twice.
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
    """Return a mapping, a pandas Series or a one-row frame as a dict from label to value."""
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
    """Return the (key, value) pairs of a row that hold a date or a time of day.

    Entries with a ``known`` key are skipped. The entries of a sequence get the key "date".
    """
    if isinstance(row, list | tuple):
        return [("date", x) for x in row if is_date_entry(None, x)]
    if is_from("pandas", row) and row.ndim == 1 and row.dtype.kind == "f":
        return []  # fast path: a Series of floats holds no date
    if not _is_named(row):
        return []
    entries = _as_mapping(row).items()
    return [(key, x) for key, x in entries if key not in known and is_date_entry(key, x)]


def _date_from_entries(entries: list[tuple[Any, Any]]) -> Dates | None:
    """Return a row's date from its (key, value) date entries, with any time of day, or None.

    Entries under keys such as "expiry_date" are ignored.
    """
    ranked = sorted(entries, key=lambda entry: -date_rank(entry[0]))
    values = [value for key, value in ranked if _labels_row_date(key)]
    if not values or len(values) > 2:
        return None
    first = values[0]
    is_number = isinstance(first, int | float | np.number)
    day = dates_from_numbers(np.array([first])) if is_number else _as_date(first)
    return day if day is None or len(values) == 1 else add_times_of_day(day, values[1:])


def _labels_row_date(key: Any) -> bool:
    """Return whether a key names the date of the row itself, unlike a key such as "expiry_date"."""
    rank = date_rank(key)
    return rank > 1 or (
        rank == 1 and not letters_only(without_empty_level(key)).endswith(("date", "time"))
    )


def _as_date(value: Any) -> Dates | None:
    """Return one label or value as ``Dates`` of length one, or None if it is not a date.

    Text must be in ISO format, since a single value cannot show whether day or month comes first.
    """
    if isinstance(value, str):
        text = value + "-01" if re.fullmatch(r"\d{4}-\d\d", value) else value  # a month
        return None if value.strip().isdigit() else dates_from_iso([text])
    if isinstance(value, int | np.integer):  # an integer that is not like YYYYMMDD is a row number
        return dates_from_numbers(np.array([value])) if 1900_01_01 <= value <= 2199_12_31 else None
    if not (isinstance(value, date | np.datetime64) or is_pandas_instance("Period", value)):
        return None
    if is_missing(value) or value != value:
        return None
    if not is_pandas_instance("Timestamp", value):
        return read_date(value)
    instants: np.ndarray = np.array([value.to_datetime64()])  # faster than read_date
    if value.tzinfo is None:
        return Dates(instants, instants, None)
    return Dates(instants, instants + np.timedelta64(value.utcoffset()), str(value.tzinfo))
