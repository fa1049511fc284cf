"""Marks: the horizon, side and alpha that a result remembers, for ``backtest`` and the plots.

This is a hidden channel. A pandas object carries its marks in ``attrs``, and an array in the
metadata of its dtype, so that ``backtest(returns, var)`` knows a ten-day value at risk without
``horizon=10``. Released programs rest on that, so it stays. An argument always outranks a mark.
Add no new mark, and pass nothing else this way.
"""

from typing import Any

import numpy as np

from sksv._data.table import InputTable
from sksv._utils import arguments
from sksv._utils.typing import Floats


def marks_of(result: Any) -> Any:
    """Return the marks on a table, a pandas object or an array, as a mapping that may be empty."""
    dtype = getattr(result, "dtype", None)
    return getattr(result, "attrs", None) or getattr(dtype, "metadata", None) or {}


def mark_array(values: Floats, marks: dict[str, Any]) -> Floats:
    """Return a copy of an array with marks in its dtype.

    The marks include the values themselves, from which ``backtest`` finds the rows of a slice.
    """
    columns = values.reshape(len(values), -1).T.copy()
    return values.astype(np.dtype(float, metadata={**marks, "columns": columns}))


def mark_tail(result: Any, table: InputTable, alpha: Any, side: str) -> Any:
    """Mark a pandas result for the rows of ``table`` with its alpha and any short side."""
    if table.index is not None:
        if not arguments.listed(alpha):
            result.attrs["alpha"] = arguments.tail_probability(alpha)
        if side == "short":
            result.attrs["is_short"] = True
    return result


def mark_horizon(
    result: Any, table: InputTable, horizon: int, alpha: Any = None, side: str | None = None
) -> Any:
    """Mark multi-period forecasts for the rows of ``table`` with their horizon, alpha and side."""
    if horizon == 1:
        return result
    marks: dict[str, Any] = {"horizon": horizon}
    if side is not None:
        marks["side"] = side
    if alpha is not None and not arguments.listed(alpha):
        marks["alpha"] = arguments.tail_probability(alpha)
    if table.index is None:
        return mark_array(result, marks)
    if table.dates is not None:  # so that a backtest can see that rows were skipped
        marks["rows_a_year"] = table.calendar.rows_a_year
    result.attrs = marks
    return result
