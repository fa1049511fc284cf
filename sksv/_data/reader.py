"""Reads any accepted container into a table."""

from typing import Any

import numpy as np

from sksv._data.column_names import from_text
from sksv._data.containers import check_size, is_frame, is_from, to_matrix
from sksv._data.date_column import DateColumn, find_date_column, warn_of_unread_dates
from sksv._data.dates import Dates, check_distinct, is_rising, read_dates, unlabelled
from sksv._data.table import InputTable
from sksv._utils.typing import Floats, Ints


def read_table(
    X: Any,
    name: str = "X",
    *,
    may_be_empty: bool = False,
    flags: bool = False,
    checked: bool = True,
) -> InputTable:
    """Read any accepted container. With ``flags``, a lone column may hold True and False.

    Unless ``checked``, the caller must refuse infinite values.
    """
    dated = find_date_column(X, name)
    places = None
    if dated:
        places = [place for place in range(X.shape[1]) if place not in dated.places]
    table = read_columns(X, name, places, dated, flags=flags, checked=checked)
    if len(table) == 0 and not may_be_empty:
        raise empty_error(name)
    warn_of_unread_dates(table.labels, table.matrix, name)
    return table


def empty_error(name: str) -> ValueError:
    """Word the refusal of a table without rows."""
    return ValueError(f"{name} is empty: it has 0 sample(s). Check how it was sliced.")


def read_columns(
    X: Any,
    name: str,
    places: list[int] | None,
    dated: DateColumn | None,
    *,
    flags: bool = False,
    checked: bool = True,
) -> InputTable:
    """Read some columns of a frame, or with None all of X. The table may be empty."""
    index = X.index if is_from("pandas", X) else None
    columns = tuple(X.columns) if is_frame(X) else ()
    numbers = X if places is None else _columns_at(X, places)
    if columns and len(X) == 0:  # a column of dates cannot be told without rows
        numbers = np.empty(X.shape)
    matrix = to_matrix(numbers, name, index, flags)
    if checked:
        check_size(matrix, name, index)
    source = None
    kept = np.arange(len(matrix))
    blank = _blank_rows(matrix, index, dated)
    if blank.size:
        kept = np.delete(kept, blank)
        source = (range(len(matrix)) if index is None else index, kept)
        matrix = matrix[kept]
        index = None if index is None else index[kept]
    if len(matrix) == 0:
        return InputTable(matrix)
    dates = read_dates(index, name)
    if dated:
        dates = _column_dates(dated, kept, dates)
    steps = None
    if dates is not None and not is_rising(dates.instants):
        steps = np.argsort(np.argsort(dates.instants))  # each row's rank in time
    return InputTable(
        matrix,
        steps=steps,
        dates=dates,
        index=index,
        labels=_chosen_labels(X, columns, places),
        columns=columns,
        date_places=dated.places if dated else (),
        source=source,
    )


def _columns_at(X: Any, places: list[int]) -> Any:
    """Select columns of a frame by position."""
    return X[:, places] if is_from("polars", X) else X.iloc[:, places]


def _blank_rows(matrix: Floats, index: Any, dated: DateColumn | None) -> Ints:
    """Return the rows with neither a value nor a label, as at the end of a spreadsheet."""
    if index is None and dated is None:
        return np.empty(0, dtype=int)
    empty = np.flatnonzero(np.isnan(matrix).all(axis=1))
    if empty.size == 0:
        return empty
    return empty[dated.blank[empty] if dated else unlabelled(index[empty])]


def _column_dates(column: DateColumn, rows: Ints, of_index: Dates | None) -> Dates:
    """Check the dates of these rows in a column. Those of an index come first, if it has any."""
    dates = column.dates.take(rows)
    if of_index is not None:
        in_order = dates.instants[np.argsort(of_index.instants)]
        if (in_order[1:] < in_order[:-1]).any():
            raise ValueError(
                f"{column.where} and the index hold dates in different orders. Drop one of them."
            )
        return of_index
    check_distinct(dates, dates.local, column.where, "Keep one row for each date.")
    return dates


def _chosen_labels(X: Any, columns: tuple[Any, ...], places: list[int] | None) -> tuple[Any, ...]:
    """Return a frame's labels or a Series's name, unless they are only the library's defaults."""
    labels = columns
    if not columns and (is_from("pandas", X) or is_from("polars", X)):
        # A NumPy number, such as a security's id, could not be compared with a pair of names.
        labels = (X.name.item() if isinstance(X.name, np.number) else X.name,)
    if labels in ((None,), ("",), tuple(range(len(labels)))):
        return ()
    if places is not None:
        labels = tuple(labels[place] for place in places)
    if labels == tuple(range(len(labels))):  # as reset_index leaves them
        return ()
    return tuple(map(from_text, labels)) if len(labels) > 1 else labels
