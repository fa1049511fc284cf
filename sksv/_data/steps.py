"""Recognizing and validating a step column, which holds the period number of each row."""

from typing import Any

import numpy as np

from sksv._data.column_names import is_counter_label
from sksv._data.dates import digit_date_format
from sksv._utils.findings import warn
from sksv._utils.messages import Usage
from sksv._utils.typing import Floats, Ints

# A skipped period costs as much to filter as an observed one. These limits prevent a hang when
# timestamps are mistaken for period numbers.
_ALWAYS_ALLOWED_ABSENT = 1_000_000
_ABSENT_PER_ROW = 100
_MAX_ABSENT = 20_000_000
# A run of this many prices hardly ever rises, or falls, at every row.
_LONG_RUN = 12
# With this many rows, prices are always smoother than shuffled period numbers.
_MANY_ROWS = 30
_MAX_STEPS_PER_ROW = 1000  # shuffled numbers that are sparser than this are not period numbers


def could_be_steps(column: Floats) -> bool:
    """Return whether a column holds distinct whole numbers, as period numbers must be."""
    whole = bool(np.all((column == np.round(column)) & (np.abs(column) < 2**53)))
    return whole and not np.any(np.diff(np.sort(column)) == 0)


def starts_with_steps(matrix: Floats, label: Any, *, returns: bool = False) -> bool:
    """Return whether the first column, though not called "step", holds period numbers.

    The answer is a guess from the values and from ``label``, which is that column's label or None.
    ``returns=True`` says that the table is known to hold returns, not prices.
    """
    column = matrix[:, 0]
    others = matrix[:, 1:]
    if not could_be_steps(column):
        return False
    if is_counter_label(label) or digit_date_format(column):
        return True  # if these are dates, checked_steps raises with advice
    if column.min() < 0:
        return _looks_like_counter(column, others)
    returns = returns or bool((others < 0).any())
    if label is None:
        return returns or column.min() == 0 or _are_steps_not_prices(column, others)
    if returns:
        return _looks_like_counter(column, others)
    if column.min() == 0:  # the 0 may also be a bad print among prices
        return _is_dense(column) or _looks_like_counter(column, others)
    return column.size >= _LONG_RUN and np.array_equal(column, 1 + np.arange(column.size))


def _looks_like_counter(column: Floats, others: Floats) -> bool:
    """Return whether a column of distinct whole numbers looks like period numbers.

    The alternatives are returns in basis points, and prices. ``others`` are the table's other
    columns.
    """
    if column.size < _LONG_RUN:
        return (_is_dense(column) or _rises_from_zero(column)) and not _all_whole(others)
    return _is_dense(column) or is_strictly_monotonic(column)


def _are_steps_not_prices(column: Floats, others: Floats) -> bool:
    """Return whether distinct positive whole numbers are period numbers, not prices (as in yen).

    Period numbers may be any selection of rows, in any order. ``others`` are the table's other
    columns. Warn if there are too few rows to be sure.
    """
    if column.size == 1:
        return True
    monotonic = is_strictly_monotonic(column)
    whole = _all_whole(others)
    is_long = column.size >= _LONG_RUN
    consecutive = monotonic and np.ptp(column) < column.size
    has_large_changes = np.median(np.abs(np.diff(np.log(column)))) > 0.2
    # A price stays near the last one. For shuffled steps, this ratio is about 2.
    is_smooth = np.mean(np.diff(column) ** 2) / column.var() < 0.8
    if not monotonic and np.ptp(column) > _MAX_STEPS_PER_ROW * column.size:
        return False  # such as volumes
    if has_large_changes or (monotonic and is_long) or (consecutive and not whole):
        return True
    if column.size >= _MANY_ROWS:
        return not is_smooth
    if not monotonic and (whole or (is_long and is_smooth)):
        return False
    are_steps = bool(consecutive or not whole)
    warn(Usage.STEPS_OR_PRICES, reading="period numbers" if are_steps else "prices")
    return are_steps


def _is_dense(column: Floats) -> bool:
    """Return whether distinct whole numbers fill about half or more of the range that they span."""
    return bool(np.ptp(column) < 2 * column.size)


def _rises_from_zero(column: Floats) -> bool:
    return bool(column[0] == 0 and (np.diff(column) > 0).all())


def is_strictly_monotonic(column: Floats) -> bool:
    """Return whether the values rise at every row, or fall at every row."""
    changes = np.diff(column)
    return bool((changes > 0).all() or (changes < 0).all())


def _all_whole(values: Floats) -> bool:
    """Return whether some values are not NaN, and all of those are whole numbers."""
    present = values[~np.isnan(values)]
    return present.size > 0 and bool((present == np.round(present)).all())


def checked_steps(column: Floats, name: str) -> Ints:
    """Return a column of period numbers as integers.

    Raise unless they are distinct whole numbers that do not look like dates. ``name`` is what
    messages call the table.
    """
    if not could_be_steps(column):
        raise ValueError(
            f"The step column of {name} numbers the periods, so it must hold distinct whole "
            "numbers. Drop it, and add it again with sksv.with_steps."
        )
    form = digit_date_format(column)
    if form:
        raise ValueError(
            f"The first column of {name} looks like dates ({form}). Pass a DataFrame in which it "
            "is called 'date', or sort by it and then drop it."
        )
    return column.astype(np.int64)


def check_absent(n_absent: int, n_rows: int) -> None:
    """Raise if the period numbers of ``n_rows`` rows skip too many periods (``n_absent``)."""
    limit = max(_ALWAYS_ALLOWED_ABSENT, min(_ABSENT_PER_ROW * n_rows, _MAX_ABSENT))
    if n_absent > limit:
        raise ValueError(
            f"The step column skips {n_absent:,} periods, and the limit for {n_rows:,} rows is "
            f"{limit:,}. A column of distinct whole numbers is read as period numbers (0, 1, 2, "
            "...). If it holds timestamps, drop it; sksv.with_steps can number the rows."
        )
