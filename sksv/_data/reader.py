"""The functions that read every input table: its values, column roles, dates and time order."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from sksv._data.column_names import from_text, without_empty_level
from sksv._data.columns import NO_EXTRAS, Columns, SeriesTable, check_extras
from sksv._data.containers import (
    MAX_MAGNITUDE,
    check_magnitude,
    from_arrow,
    is_frame,
    is_from,
    is_series_or_frame,
    to_matrix,
)
from sksv._data.date_column import DateColumn, find_date_column, warn_of_unread_dates
from sksv._data.dates import Dates, check_distinct_dates, is_blank_label, is_rising, read_dates
from sksv._data.layout import Layout
from sksv._data.table import InputTable
from sksv._utils.typing import Floats, Ints


def read_table(
    X: Any,
    name: str = "X",
    *,
    known: Collection[Any] = (),
    only_known: bool = False,
    may_be_empty: bool = False,
    allow_bool: bool = False,
    checked: bool = True,
) -> InputTable:
    """Read any accepted container into an ``InputTable``, with its dates, labels and time order.

    ``name`` is what messages call X. ``known`` are the column labels that the caller has a role
    for: numbers under them are never taken for dates. With ``only_known``, a frame's other columns
    are dropped. ``allow_bool`` accepts a lone column of True and False. With ``checked=False``, the
    caller must refuse infinite values.
    """
    X = from_arrow(X)
    date_column = find_date_column(X, name, known)
    places = None
    if only_known:
        places = [
            i
            for key in known
            for i, label in enumerate(X.columns)
            if key in (label, without_empty_level(label))
        ]
    elif date_column:
        places = [place for place in range(X.shape[1]) if place not in date_column.places]
    table = read_columns(X, name, places, date_column, allow_bool=allow_bool, checked=checked)
    if len(table) == 0 and not may_be_empty:
        raise empty_error(name)
    warn_of_unread_dates(table.labels, table.matrix, name, known)
    return table


def read_series(
    X: Any, name: str = "X", columns: Columns = NO_EXTRAS, *, may_be_empty: bool = False
) -> SeriesTable:
    """Read one series, with its columns put in the order: return, measures, market, regressors.

    X is any accepted container or an ``InputTable``, and is never written to. ``columns`` says
    which columns are volatility measures, the market's return and regressors. ``name`` is what
    messages call X.
    """
    table = X
    if not isinstance(X, InputTable):
        table = read_table(X, name, known=columns.extras, may_be_empty=may_be_empty)
    if len(table) == 0:
        return SeriesTable(np.empty((0, 1 + len(columns.extras))), roles=columns)
    if table is X:
        check_magnitude(table.matrix, name, None if table.dates is None else table.dates.local)
    table, places = columns.find(table, name)
    roles = columns.resolved(table, places)
    matrix = table.matrix
    if columns.extras:
        matrix = matrix[:, places]
        check_extras(matrix, columns, name, table.index)
    labels = tuple(table.labels[i] for i in places) if table.labels else ()
    return SeriesTable(**{**vars(table), "matrix": matrix, "labels": labels, "roles": roles})


def read_history(history: Any, columns: Columns = NO_EXTRAS) -> SeriesTable:
    """Read the ``history`` argument (the rows before X) as one series. None gives an empty table.

    ``columns`` says which columns are volatility measures, the market's return and regressors.
    """
    return read_series([] if history is None else history, "history", columns, may_be_empty=True)


def read_panel(
    X: Any, name: str = "X", layout: Layout | None = None, *, may_be_empty: bool = False
) -> InputTable:
    """Read a table with columns for several assets, and split off any column of period numbers.

    A table that is as wide as the ``layout`` of the training data is taken to have no such column.
    """
    table = X = from_arrow(X)
    if not isinstance(X, InputTable):
        given = [] if X is None and may_be_empty else X
        known = layout.labels if layout else ()
        table = read_table(given, name, known=known, may_be_empty=may_be_empty, checked=False)
        # Clip infinite values and do not raise, so that only that asset's model fails on them.
        table = replace(table, matrix=table.matrix.clip(-10 * MAX_MAGNITUDE, 10 * MAX_MAGNITUDE))
        has_one_column = table.matrix.shape[1] == 1 and len(table) > 0
        if has_one_column and not is_series_or_frame(X) and np.asarray(X).ndim == 1:
            raise ValueError(
                f"{name} must have a column for each asset. Reshape your data with "
                f"{name}.reshape(-1, 1) for one."
            )
    if len(table) == 0 or table.has_steps or (layout and table.matrix.shape[1] == layout.width):
        return table
    if ("step", "") in table.labels:
        return table.split_steps(table.labels.index(("step", "")), name)
    return table.split_any_steps(name)


def empty_error(name: str) -> ValueError:
    """Return the error for the table ``name``, which has no rows."""
    return ValueError(f"{name} is empty: it has 0 sample(s). Check how it was sliced.")


def read_columns(
    X: Any,
    name: str,
    places: list[int] | None,
    date_column: DateColumn | None,
    *,
    allow_bool: bool = False,
    checked: bool = True,
) -> InputTable:
    """Read the columns of a frame at the positions ``places``, or all of X if that is None.

    Dates come from the index, or else from ``date_column``. Rows with neither a label nor a value
    are dropped, so the result may be empty. With ``checked``, infinite values are refused.
    ``allow_bool`` accepts a lone column of True and False, and ``name`` is what messages call X.
    """
    index = X.index if is_from("pandas", X) else None
    columns = tuple(X.columns) if is_frame(X) else ()
    numbers = X
    if places is not None:
        numbers = X[:, places] if is_from("polars", X) else X.iloc[:, places]
    if columns and len(X) == 0:  # without rows, a date column is not detected and would not convert
        numbers = np.empty(X.shape)
    matrix = to_matrix(numbers, name, index, allow_bool)
    if checked:
        check_magnitude(matrix, name, index)
    source = None
    kept_rows = np.arange(len(matrix))
    blank = _blank_rows(matrix, index, date_column)
    if blank.size:
        kept_rows = np.delete(kept_rows, blank)
        source = (range(len(matrix)) if index is None else index, kept_rows)
        matrix = matrix[kept_rows]
        index = None if index is None else index[kept_rows]
    if len(matrix) == 0:
        return InputTable(matrix)
    dates = read_dates(index, name)
    if date_column:
        dates = _column_dates(date_column, kept_rows, dates)
    steps = None
    if dates is not None and not is_rising(dates.instants):
        steps = np.argsort(np.argsort(dates.instants))  # each row's rank in time
    return InputTable(
        matrix,
        steps=steps,
        dates=dates,
        index=index,
        labels=_selected_labels(X, columns, places),
        columns=columns,
        date_places=date_column.places if date_column else (),
        source=source,
    )


def _blank_rows(matrix: Floats, index: Any, date_column: DateColumn | None) -> Ints:
    """Return the numbers of the rows with neither a value nor a label.

    Such rows are common at the end of a spreadsheet.
    """
    if index is None and date_column is None:
        return np.empty(0, dtype=int)
    empty = np.flatnonzero(np.isnan(matrix).all(axis=1))
    if empty.size == 0:
        return empty
    return empty[date_column.blank[empty] if date_column else is_blank_label(index[empty])]


def _column_dates(column: DateColumn, rows: Ints, index_dates: Dates | None) -> Dates:
    """Return the validated dates of some ``rows`` of a date column, or else ``index_dates``.

    The index's dates take precedence if there are any. Raise if the two are in different orders.
    """
    dates = column.dates.take(rows)
    if index_dates is not None:
        in_order = dates.instants[np.argsort(index_dates.instants)]
        if (in_order[1:] < in_order[:-1]).any():
            raise ValueError(
                f"{column.where} and the index hold dates in different orders. Drop one of them."
            )
        return index_dates
    check_distinct_dates(dates, dates.local, column.where, "Keep one row for each date.")
    return dates


def _selected_labels(X: Any, columns: tuple[Any, ...], places: list[int] | None) -> tuple[Any, ...]:
    """Return the labels of the columns at ``places`` (all if None), or the name of a Series.

    Default labels, such as 0, 1, 2, count as none, and give an empty tuple.
    """
    labels = columns
    if not columns and is_series_or_frame(X):
        # A NumPy number, such as a security's id, cannot be compared with a two-level label.
        labels = (X.name.item() if isinstance(X.name, np.number) else X.name,)
    if labels in ((None,), ("",), tuple(range(len(labels)))):
        return ()
    if places is not None:
        labels = tuple(labels[place] for place in places)
    # Default labels can also stand beside a date column, after reset_index.
    if labels == tuple(range(len(labels))):
        return ()
    return tuple(map(from_text, labels)) if len(labels) > 1 else labels
