"""Marks: the horizon, side and alpha that a forecast carries, for ``backtest`` and the plots.

This is a hidden channel, and only this module knows how it is stored. A pandas object or a table
carries its marks in ``attrs``, and an array in the metadata of its dtype, so that
``backtest(returns, var)`` knows a ten-day value at risk without ``horizon=10``. Released programs
rely on that, so it stays. An argument always outranks a mark. Add no new mark, and pass nothing
else this way.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sksv._data.columns import Columns, SeriesTable
from sksv._data.reader import read_series
from sksv._data.table import InputTable
from sksv._utils import arguments
from sksv._utils.typing import Floats


def marks_of(result: Any) -> Mapping[str, Any]:
    """Return the metadata ("marks", such as the horizon) that sksv attached to a result.

    It comes from the ``attrs`` of a table or pandas object, or from an array's dtype, and may be
    empty.
    """
    dtype = getattr(result, "dtype", None)
    return getattr(result, "attrs", None) or getattr(dtype, "metadata", None) or {}


def marked_settings(result: Any) -> dict[str, Any]:
    """Return whichever of ``alpha``, ``side`` and ``horizon`` a result's metadata records."""
    marks = marks_of(result)
    settings = {name: marks[name] for name in ("alpha", "side", "horizon") if name in marks}
    if is_one_period_short(result):
        settings["side"] = "short"
    return settings


def is_one_period_short(result: Any) -> bool:
    """Return whether a result's metadata says it is a one-period forecast for a short position.

    Unlike the entry ``side``, this one does not change the side that ``backtest`` tests by default.
    """
    return bool(marks_of(result).get("is_short"))


def marked_columns(result: Any) -> Columns:
    """Return the column roles that ``walk_forward`` recorded in a result's metadata.

    They name the input's volatility measures, regressors and market column.
    """
    marks = marks_of(result)
    market = (marks["market"],) if "market" in marks else ()
    measures = tuple(marks.get("measures", ()))
    return Columns(measures, tuple(marks.get("regressors", ())), market=market)


def is_thinned(forecast: Any, horizon: int, n_rows: int) -> bool:
    """Return whether a forecast is ``column[::horizon]`` of a result, and has ``n_rows`` rows.

    The forecast's metadata must record that horizon. An array is looked up in the copy of the whole
    result that its metadata keeps. A pandas object is judged by the spacing of its dates or integer
    labels.
    """
    marks = marks_of(forecast)
    if marks.get("horizon") != horizon or len(forecast) != n_rows:
        return False
    if "columns" in marks:
        values = np.ravel(forecast)
        columns = marks["columns"]
        return _is_slice(values, columns, horizon) and not _is_slice(values, columns, 1)
    rows = read_series(forecast, "var")
    if rows.dates is not None and "rows_a_year" in marks:
        return abs(rows.calendar.rows_a_year * horizon / marks["rows_a_year"] - 1) < 0.25
    labels = np.asarray(rows.index)
    return labels.ndim == 1 and labels.dtype.kind == "i" and set(np.diff(labels)) == {horizon}


def _is_slice(values: Floats, columns: Floats, stride: int) -> bool:
    """Return whether ``values`` occur ``stride`` apart in some row of the matrix ``columns``.

    ``columns`` is a transposed result: each of its rows is one column of forecasts. Leading NaN in
    ``values`` are ignored.
    """
    values = values[np.isnan(values).argmin() :]
    return any(
        np.array_equal(column[first::stride][: values.size], values, equal_nan=True)
        for column in columns
        for first in np.flatnonzero(column == values[0])
    )


def input_marks(series: SeriesTable, horizon: int) -> dict[str, Any]:
    """Return the metadata in which ``walk_forward`` records the column roles of its X, ``series``.

    For dated rows and a ``horizon`` above 1, it also has the number of rows a year.
    """
    marks: dict[str, Any] = {}
    if series.roles.extras:
        marks["measures"] = list(series.roles.measures)
        marks["regressors"] = list(series.roles.regressors)
    if series.roles.market:
        marks["market"] = series.roles.market[0]
    if horizon > 1 and series.dates is not None:  # for is_thinned
        marks["rows_a_year"] = series.calendar.rows_a_year
    return marks


def mark_array(values: Floats, marks: dict[str, Any]) -> Floats:
    """Return a copy of an array with the dict ``marks`` stored as metadata of its dtype.

    The metadata also gets a transposed copy of the values, in which ``is_thinned`` looks up a
    slice.
    """
    columns = values.reshape(len(values), -1).T.copy()
    return values.astype(np.dtype(float, metadata={**marks, "columns": columns}))


def mark_tail(result: Any, table: InputTable, alpha: Any, side: str) -> Any:
    """Record ``alpha`` and any short side in the ``attrs`` of a VaR or ES, in place, and return it.

    Nothing is recorded unless the input ``table`` came from pandas. A list of alphas is not
    recorded.
    """
    if table.index is not None:
        if not arguments.listed(alpha):
            result.attrs["alpha"] = arguments.tail_probability(alpha)
        if side == "short":
            result.attrs["is_short"] = True
    return result


def mark_horizon(
    result: Any, table: InputTable, horizon: int, alpha: Any = None, side: str | None = None
) -> Any:
    """Return forecasts for the rows of ``table`` with their horizon, alpha and side as metadata.

    A pandas result has its ``attrs`` replaced in place, and an array is copied. With a horizon of
    1, nothing is recorded.
    """
    if horizon == 1:
        return result
    marks: dict[str, Any] = {"horizon": horizon}
    if side is not None:
        marks["side"] = side
    if alpha is not None and not arguments.listed(alpha):
        marks["alpha"] = arguments.tail_probability(alpha)
    if table.index is None:
        return mark_array(result, marks)
    if table.dates is not None:  # for is_thinned
        marks["rows_a_year"] = table.calendar.rows_a_year
    result.attrs = marks
    return result
