"""The regressors of the rows to come."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sksv._input.columns import Columns
from sksv._input.dates import Dates
from sksv._input.reading import read_table
from sksv._input.values import is_frame, is_from
from sksv._typing import Floats


def read_future(future: Any, columns: Columns, count: int, known: Dates | None = None) -> Floats:
    """Read the regressors of the next ``count`` rows. ``known`` are the dates before them."""
    names = columns.names[len(columns.measures) :]
    if not names:
        if future is not None:
            raise ValueError(
                "future= is for future values of regressors, and this model has none. Leave it out."
            )
        return np.empty((count, 0))
    if future is None:
        raise ValueError(
            f"This model needs the values of the regressors {names} for the next {count:,} "
            "period(s). Pass them as future=: a frame, a dict of columns, or an array with one row "
            "per period."
        )
    table = read_table(_picked(future, columns, count), "future", flags=True)
    table = table.in_order()
    matrix = table.matrix
    if known is not None and table.dates is not None and len(table) > count:
        before, own = known.beside(table.dates)
        matrix = matrix[own > before.max()]  # a calendar may hold the past too
    if count == 1 and matrix.shape == (len(names), 1):
        matrix = matrix.T  # one row, given flat
    if matrix.shape[1] != len(names) or len(matrix) < count:
        raise ValueError(
            f"future has shape {matrix.shape}, and needs {count:,} row(s), one per period ahead, "
            f"and one column for each of the regressors {names}."
        )
    if np.isnan(matrix[:count]).any():
        raise ValueError("future has a missing value (NaN). Fill it in: 0 for no event.")
    return matrix[:count]


def _picked(future: Any, columns: Columns, count: int) -> Any:
    """Pick the regressors by name where ``future`` has names."""
    keys = list(columns.regressors)
    if columns.by_name and _is_named_row(future, keys):
        future = future.to_dict()
    if columns.by_name and _is_named_frame(future):
        _check_present(future, keys)
        return future[keys]
    if isinstance(future, Mapping):
        _check_present(future, keys)
        return _side_by_side([future[key] for key in keys], count)
    return future


def _is_named_row(future: Any, keys: list[Any]) -> bool:
    """Tell a Series that is one row of a frame from one that is a column."""
    return is_from("pandas", future) and future.ndim == 1 and keys[0] in future


def _is_named_frame(future: Any) -> bool:
    return is_frame(future) and list(future.columns) != list(range(future.shape[1]))


def _check_present(future: Any, keys: list[Any]) -> None:
    absent = [key for key in keys if key not in future]
    if absent:
        raise ValueError(f"future lacks the regressors {absent}. Add a column for each.")


def _side_by_side(values: list[Any], count: int) -> Any:
    """Join the columns of a dict. A single number stands for all ``count`` rows."""
    if any(is_from("pandas", x) for x in values):
        import pandas as pd

        return pd.DataFrame(dict(enumerate(values)))  # which keeps the dates
    arrays = [np.full(count, x) if np.ndim(x) == 0 else np.asarray(x)[:count] for x in values]
    if len({array.shape for array in arrays}) > 1:
        raise ValueError(
            f"Each column of future needs {count:,} row(s), or a single number to use in all rows."
        )
    return np.column_stack(arrays)
