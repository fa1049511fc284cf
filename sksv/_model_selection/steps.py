"""Rows that carry their place in time."""

from dataclasses import replace
from typing import Any

from sksv._data.containers import is_from
from sksv._data.reader import read_table
from sksv._data.results import as_transformed


def with_steps(X: Any) -> Any:
    """Add a first column, ``step``, that numbers the rows in time order, from 0.

    If rows are then left out, as in cross-validation, a model sees the skipped numbers and treats
    those periods as missing. Without the column it would take the remaining rows as consecutive.

    Parameters
    ----------
    X : array-like or DataFrame of shape (n,) or (n, n_columns)
        One series of returns, and the columns of any measures and regressors. Rows are oldest
        first, unless they have dates. NaN is a missing return. An optional first column
        numbers the rows in time: see :func:`sksv.with_steps`.

    Returns
    -------
    ndarray or DataFrame of shape (n, n_columns + 1)
        The column ``step`` followed by the columns of X, or X itself if it already has one.

    Examples
    --------
    >>> from sksv import with_steps
    >>> with_steps([0.01, -0.02]).tolist()
    [[0.0, 0.01], [1.0, -0.02]]
    """
    table = read_table(X).split_any_steps()
    if table.has_steps:
        return X
    table = replace(table, has_steps=True)
    names = [label for i, label in enumerate(table.columns) if i not in table.date_places]
    if is_from("polars", X) and table.matrix.shape[1] > 1 and not table.date_places:
        return X.with_row_index("step")  # which keeps the types of the columns
    if table.matrix.shape[1] == 1:
        name = table.labels[0] if table.labels else None
        names = [name if isinstance(name, str) and name != "step" else "return"]
    return as_transformed(table, table.matrix, names, X)
