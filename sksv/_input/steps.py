"""The step column, which gives each row its place in time."""

import numpy as np

from sksv._input.dates import date_format
from sksv._typing import Floats, Ints

# Absent steps cost as much as rows do. These limits keep timestamps taken for steps from hanging.
_FREE_ABSENT = 1_000_000
_ABSENT_PER_ROW = 100
_MAX_ABSENT = 20_000_000


def could_be_steps(column: Floats) -> bool:
    """Tell distinct whole numbers."""
    whole = bool(np.all((column == np.round(column)) & (np.abs(column) < 2**53)))
    return whole and not np.any(np.diff(np.sort(column)) == 0)


def checked_steps(column: Floats, name: str) -> Ints:
    """Return a column as steps, or refuse it."""
    if not could_be_steps(column):
        raise ValueError(
            f"The step column of {name} numbers the periods, so it must hold distinct whole "
            "numbers. Drop it, and add it again with sksv.with_steps."
        )
    form = date_format(column)
    if form:
        raise ValueError(
            f"The first column of {name} looks like dates ({form}). Make it the pandas index, or "
            "sort by it and then drop it."
        )
    return column.astype(np.int64)


def check_absent(absent: int, rows: int) -> None:
    """Refuse a step column that skips too much."""
    limit = max(_FREE_ABSENT, min(_ABSENT_PER_ROW * rows, _MAX_ABSENT))
    if absent > limit:
        raise ValueError(
            f"The step column skips {absent:,} periods, and the limit for {rows:,} rows is "
            f"{limit:,}. A column of distinct whole numbers is read as period numbers (0, 1, 2, "
            "...). If it holds timestamps, drop it; sksv.with_steps can number the rows."
        )
