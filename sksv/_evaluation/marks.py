"""What a column of forecasts says of itself: its level, side and horizon."""

from typing import Any

import numpy as np

from sksv._data.columns import Columns
from sksv._data.reader import read, read_table
from sksv._data.rows import Rows
from sksv._utils.typing import Floats


def tagged(values: Floats, facts: dict[str, Any]) -> Floats:
    """Mark an array of forecasts that are not the usual kind, as ``attrs`` marks a Series."""
    if (facts["horizon"], facts["side"]) == (1, "long"):
        return values
    marks = {name: facts[name] for name in ("alpha", "side", "horizon")}
    return values.astype(np.dtype(float, metadata=marks))


def marks_of(values: Any) -> Any:
    """Return what ``walk_forward`` or a model's method noted on a result."""
    dtype = getattr(values, "dtype", None)
    return getattr(values, "attrs", None) or getattr(dtype, "metadata", None) or {}


def alpha_of(forecast: Any) -> float | None:
    """Return the level that names a column, as a list of alphas leaves it, or else its mark."""
    name = _name_of(forecast)
    for part in name if isinstance(name, tuple) else (name,):
        if isinstance(part, float) and 0 < part <= 0.5:
            return float(part)
    return marks_of(forecast).get("alpha")


def rows_summed(returns: Any) -> int:
    """Return the horizon of a walk's ``realized``, and 1 for anything else."""
    # A column that the user adds to a walk's frame gets its marks too.
    is_realized = _name_of(returns) in ("realized", None)
    return marks_of(returns).get("horizon", 1) if is_realized else 1


def is_thinned(forecast: Any, horizon: int) -> bool:
    """Tell ``column[::horizon]`` of a walk with that horizon, by its rows and not their values."""
    if marks_of(forecast).get("horizon") != horizon:
        return False
    if not isinstance(forecast, np.ndarray):
        labels = np.asarray(forecast.index)
        return labels.dtype.kind == "i" and set(np.diff(labels)) == {horizon}
    whole = forecast.base
    return isinstance(whole, np.ndarray) and forecast.strides == tuple(
        horizon * x for x in whole.strides
    )


def read_returns(returns: Any, forecast: Any) -> Rows:
    """Read returns, which may still be beside the other columns of the forecast's walk."""
    marks = marks_of(forecast)
    columns = Columns(tuple(marks.get("measures", ())), tuple(marks.get("regressors", ())))
    if "market" in marks:
        columns = columns._replace(market=(marks["market"],))
    table = read_table(returns, "returns", known=columns.extras)
    if columns.extras and table.split_any_steps("returns").matrix.shape[1] > 1:
        return read(table, "returns", columns)
    n_rows, n_columns = table.matrix.shape
    if n_rows > 1 and n_columns > 2:
        raise ValueError(
            f"returns has {n_columns} columns, which looks like several assets. Pass the column "
            "that was forecast or, for a book, sksv.Portfolio(weights).realized(X)."
        )
    return read(table, "returns")


def _name_of(values: Any) -> Any:
    """Return the name of a Series, or of a frame's last column: any before it has the steps."""
    columns = list(getattr(values, "columns", ()))
    return columns[-1] if columns else getattr(values, "name", None)
