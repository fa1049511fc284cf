"""Reads any accepted container into a table."""

from typing import Any

import numpy as np

from sksv._input.dates import is_rising, read_dates, unlabelled
from sksv._input.table import InputTable
from sksv._input.values import check_size, is_frame, is_from, to_matrix
from sksv._typing import Floats, Ints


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
    index = X.index if is_from("pandas", X) else None
    matrix = to_matrix(X, name, index, flags)
    if checked:
        check_size(matrix, name, index)
    source = None
    if index is not None:
        blank = _blank_rows(matrix, index)
        if blank.size:
            kept = np.delete(np.arange(len(matrix)), blank)
            source = (index, kept)
            matrix = matrix[kept]
            index = index[kept]
    if len(matrix) == 0:
        if may_be_empty:
            return InputTable(matrix)
        raise ValueError(f"{name} is empty: it has 0 sample(s). Check how it was sliced.")
    dates = read_dates(index, name)
    steps = None
    if dates is not None and not is_rising(dates.instants):
        steps = np.argsort(np.argsort(dates.instants))  # each row's rank in time
    columns = tuple(X.columns) if is_frame(X) else ()
    return InputTable(
        matrix,
        steps=steps,
        dates=dates,
        index=index,
        labels=_chosen_labels(X, columns),
        columns=columns,
        source=source,
    )


def _blank_rows(matrix: Floats, index: Any) -> Ints:
    """Return the rows with neither a value nor a label, as at the end of a spreadsheet."""
    empty = np.flatnonzero(np.isnan(matrix).all(axis=1))
    if empty.size == 0:
        return empty
    return empty[unlabelled(index[empty])]


def _chosen_labels(X: Any, columns: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return a frame's labels or a Series's name, unless they are only the library's defaults."""
    labels = columns
    if not columns and (is_from("pandas", X) or is_from("polars", X)):
        labels = (X.name,)
    defaults = ((None,), ("",), tuple(range(len(labels))))
    return () if labels in defaults else labels
