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
    keys, names = columns.regressors, columns.names[len(columns.measures) :]
    if not keys:
        if future is not None:
            raise ValueError("future holds regressors, and this model has none. Leave it out.")
        return np.empty((count, 0))
    if future is None:
        raise ValueError(
            f"This model needs the regressors {names} of the {count:,} row(s) to come. Pass them "
            "as future=: a frame, a dict of columns, or an array with a row for each step."
        )
    table = read_table(_picked(future, columns, count), "future", flags=True)
    table = table.in_order()
    matrix = table.matrix
    if known is not None and table.dates is not None and len(table) > count:
        before, own = known.beside(table.dates)
        matrix = matrix[own > before.max()]  # a whole calendar
    if count == 1 and matrix.shape == (len(keys), 1):
        matrix = matrix.T  # one row, given flat
    if matrix.shape[1] != len(keys) or len(matrix) < count:
        raise ValueError(
            f"future has shape {matrix.shape}, and needs {count:,} row(s) to come of the "
            f"regressors {names}."
        )
    if np.isnan(matrix[:count]).any():
        raise ValueError("future has a missing value (NaN). Fill it in: 0 for no event.")
    return matrix[:count]


def _picked(future: Any, columns: Columns, count: int) -> Any:
    """Pick the regressors by name where ``future`` has names."""
    keys = list(columns.regressors)
    if columns.by_name and is_from("pandas", future) and future.ndim == 1 and keys[0] in future:
        future = future.to_dict()  # one row of a frame
    named = (
        is_frame(future)
        and columns.by_name
        and list(future.columns) != list(range(future.shape[1]))
    )
    if not (named or isinstance(future, Mapping)):
        return future
    if absent := [key for key in keys if key not in future]:
        raise ValueError(f"future lacks the regressors {absent}. Add a column for each.")
    if named:
        return future[keys]
    if any(is_from("pandas", future[key]) for key in keys):
        import pandas as pd

        return pd.DataFrame({i: future[key] for i, key in enumerate(keys)})
    each = [
        np.full(count, x) if np.ndim(x) == 0 else np.asarray(x)[:count]
        for x in map(future.get, keys)
    ]
    if len({x.shape for x in each}) > 1:
        raise ValueError(f"Each column of future needs {count:,} row(s), or one number for all.")
    return np.column_stack(each)
