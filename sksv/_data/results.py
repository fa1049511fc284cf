"""Puts the labels of the user's input on results, and describes its columns to scikit-learn."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sksv._data.column_names import as_text, without_empty_level
from sksv._data.containers import from_arrow, is_from
from sksv._data.date_column import column_at
from sksv._data.marks import mark_tail
from sksv._data.table import InputTable
from sksv._utils import arguments
from sksv._utils.typing import Floats


def as_vector(table: InputTable, values: Floats, name: Any, blank: float = np.nan) -> Any:
    """Return one value per row of ``table``: a Series for pandas input, and else an array.

    ``name`` names the Series. Blank rows of the input, which were dropped when it was read, are
    restored with the value ``blank``.
    """
    values, index = _with_all_rows(table, values, blank)
    if table.index is None:
        return values
    import pandas as pd

    return pd.Series(values, index, name=name)


def as_frame(table: InputTable, values: Floats, names: Sequence[Any]) -> Any:
    """Return a matrix for the rows of ``table``: a DataFrame for pandas input, else an array.

    ``names`` label the columns. Blank rows of the input, which were dropped when it was read, are
    restored as NaN.
    """
    values, index = _with_all_rows(table, values, np.nan)
    if table.index is None:
        return values
    import pandas as pd

    return pd.DataFrame(values, index, columns=pd.Index(list(names)))


def label_by_alpha(table: InputTable, losses: Floats, alpha: Any, name: str, side: str) -> Any:
    """Return ``losses``, a VaR or ES of shape (rows, alphas), labelled like the input ``table``.

    The result has a column for each alpha if the user's ``alpha`` is a list, and is otherwise a
    vector called ``name``. A pandas result records a single alpha and a short ``side`` in
    ``attrs``.
    """
    if arguments.listed(alpha):
        out = as_frame(table, losses, arguments.tail_probabilities(alpha))
    else:
        out = as_vector(table, losses[:, 0], name)
    return mark_tail(out, table, alpha, side)


def as_transformed(table: InputTable, values: Floats, names: Sequence[Any], X: Any) -> Any:
    """Return a transformer's output for X, labelled like X, with X's step and date columns first.

    ``values`` are the output and ``names`` its column labels. ``table`` is X as it was read. For
    polars input, an output of several columns is a polars frame. A pyarrow table with dates counts
    as the frame that it was read as.
    """
    X = from_arrow(X)
    if table.has_steps and table.index is None:
        values = np.column_stack([table.all_steps, values])
    out = as_frame(table, values, names)
    if table.has_steps and table.index is not None:
        steps, _ = _with_all_rows(table, table.all_steps, np.nan)
        _insert(out, 0, "step", steps)
    is_polars = is_from("polars", X)
    if is_polars and (len(names) > 1 or table.date_places):
        import polars as pl

        schema = ["step", *names] if table.has_steps else names
        out = pl.DataFrame(out, schema=[as_text(name) for name in schema], orient="row")
    for place, source in enumerate(table.date_places, start=int(table.has_steps)):
        column = column_at(X, source)
        if is_polars:
            out = out.insert_column(place, column)
        else:
            _insert(out, place, without_empty_level(column.name), column.array.copy())
    return out


def passthrough_names(table: InputTable) -> list[Any]:
    """Return the names of the period-number and date columns that a transformer passes through."""
    dates = [without_empty_level(table.columns[place]) for place in table.date_places]
    return ["step", *dates] if table.has_steps else dates


def _insert(frame: Any, place: int, label: Any, values: Any) -> None:
    """Insert a column into a DataFrame, in place, at the position ``place``.

    If the frame has several column levels, the lower levels of the label are empty.
    """
    padding = [""] * (frame.columns.nlevels - 1)
    frame.insert(place, (label, *padding) if padding else label, values)


def _with_all_rows(table: InputTable, values: Any, blank: float) -> tuple[Any, Any]:
    """Return ``values`` expanded to all rows of the user's input, and the input's index.

    ``values`` has one entry per row of ``table``. Rows that were dropped on reading get ``blank``.
    """
    if table.source is None:
        return values, table.index
    index, positions = table.source
    out = np.full((len(index), *values.shape[1:]), blank)
    out[positions] = values
    return out, index


def column_attributes(table: InputTable) -> dict[str, Any]:
    """Return ``n_features_in_`` and any ``feature_names_in_`` for a table that was read."""
    width = table.matrix.shape[1] + int(table.has_steps)
    return feature_attributes(len(table.columns) or width, table.columns)


def feature_attributes(width: int, labels: tuple[Any, ...]) -> dict[str, Any]:
    """Return ``n_features_in_``, and ``feature_names_in_`` if all the labels are strings."""
    attributes: dict[str, Any] = {"n_features_in_": width}
    if labels and all(isinstance(label, str) for label in labels):
        attributes["feature_names_in_"] = np.array(labels, dtype=object)
    return attributes


def check_input_features(estimator: Any, given: list[str]) -> None:
    """Raise an error unless the ``given`` column names match the columns seen in ``fit``."""
    if len(given) != estimator.n_features_in_:
        raise ValueError(
            "input_features should have length equal to the number of features "
            f"({estimator.n_features_in_}); got {len(given)}."
        )
    if given != list(getattr(estimator, "feature_names_in_", given)):
        raise ValueError("input_features is not equal to feature_names_in_. Leave it out.")


def series_tags(tags: Any) -> Any:
    """Set scikit-learn's ``tags``, in place, to accept NaN and 1-D input, and return them."""
    tags.input_tags.allow_nan = True
    tags.input_tags.one_d_array = True
    return tags
