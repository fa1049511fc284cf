"""Puts the user's labels back on results. Values have a row for each row of a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sksv._input import arguments
from sksv._input.table import InputTable
from sksv._input.values import is_from
from sksv._typing import Floats


def as_vector(table: InputTable, values: Floats, name: Any, blank: float = np.nan) -> Any:
    """Label one value for each row. Rows that were left out get ``blank``."""
    if table.index is None:
        return values
    import pandas as pd

    return pd.Series(*_with_all_rows(table, values, blank), name=name)


def as_frame(table: InputTable, values: Floats, names: Sequence[Any]) -> Any:
    """Label a matrix."""
    if table.index is None:
        return values
    import pandas as pd

    return pd.DataFrame(*_with_all_rows(table, values, np.nan), columns=pd.Index(list(names)))


def by_alpha(table: InputTable, losses: Floats, alpha: Any, name: str) -> Any:
    """Label rows by alphas: as a frame if the user gave a list, and else as a vector."""
    if arguments.listed(alpha):
        return as_frame(table, losses, arguments.tail_probabilities(alpha))
    vector = as_vector(table, losses[:, 0], name)
    if table.index is not None:
        vector.attrs["alpha"] = arguments.tail_probability(alpha)  # for backtest
    return vector


def as_stepped_frame(table: InputTable, values: Floats, names: Sequence[Any]) -> Any:
    """Do as ``as_frame``, with the steps as a first column."""
    if table.index is None:
        return np.column_stack([table.all_steps, values])
    frame = as_frame(table, values, names)
    steps, _ = _with_all_rows(table, table.all_steps, np.nan)
    _insert(frame, 0, "step", steps)
    return frame


def as_transformed(table: InputTable, values: Floats, names: Sequence[Any], X: Any) -> Any:
    """Do as ``as_frame`` for a transformer of X: steps stay, and so do the names of polars."""
    label = as_stepped_frame if table.has_steps else as_frame
    out = label(table, values, names)
    if is_from("polars", X) and len(names) > 1:
        import polars as pl

        schema = ["step", *names] if table.has_steps else list(names)
        return pl.DataFrame(out, schema=schema, orient="row")
    return out


def _insert(frame: Any, place: int, label: Any, values: Any) -> None:
    """Add a column to a pandas frame, with an empty name on any further level."""
    padding = [""] * (frame.columns.nlevels - 1)
    frame.insert(place, (label, *padding) if padding else label, values)


def _with_all_rows(table: InputTable, values: Any, blank: float) -> tuple[Any, Any]:
    """Put back the rows that were left out. Return the values and their index."""
    if table.source is None:
        return values, table.index
    index, kept = table.source
    out = np.full((len(index), *values.shape[1:]), blank)
    out[kept] = values
    return out, index
