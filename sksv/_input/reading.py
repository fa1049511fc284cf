"""Reads any accepted container into a table."""

from typing import Any

import numpy as np

from sksv._input.dates import is_rising, read_dates, unlabelled
from sksv._input.table import InputTable
from sksv._input.values import check_size, is_frame, is_from, to_matrix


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
    index, source = X.index if is_from("pandas", X) else None, None
    matrix = to_matrix(X, name, index, flags)
    if checked:
        check_size(matrix, name, index)
    if index is not None and (empty := np.flatnonzero(np.isnan(matrix).all(axis=1))).size:
        blank = empty[unlabelled(index[empty])]
        if blank.size:
            kept = np.delete(np.arange(len(matrix)), blank)
            matrix, index, source = matrix[kept], index[kept], (index, kept)
    if len(matrix) == 0:
        if may_be_empty:
            return InputTable(matrix)
        raise ValueError(f"{name} is empty: it has 0 sample(s). Check how it was sliced.")
    labels = columns = tuple(X.columns) if is_frame(X) else ()
    if not columns and (index is not None or is_from("polars", X)):
        labels = (X.name,)
    if labels in ((None,), ("",), tuple(range(len(labels)))):
        labels = ()
    dates, steps = read_dates(index, name), None
    if dates is not None and not is_rising(dates.instants):
        steps = np.argsort(np.argsort(dates.instants))
    return InputTable(matrix, steps, False, dates, index, labels, columns, source)
