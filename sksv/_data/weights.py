"""A portfolio's weights, by name or by position, fixed or with a row for each day."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from sksv._data.containers import from_arrow, is_frame, is_from
from sksv._data.date_column import column_at
from sksv._data.reader import read_table
from sksv._data.table import InputTable
from sksv._utils.typing import Floats


def read_weights(
    weights: Any, assets: Sequence[Any], order: Sequence[int], rows: InputTable | None
) -> Floats:
    """Return a column for each asset of the fit. ``order`` lists those as X has them.

    There is a row for each step of ``rows``. Without ``rows``, weights must be fixed.
    """
    if isinstance(weights, Mapping) and not weights:
        weights = {assets[0]: 0.0}
    weights, names = _without_names(_as_flat(from_arrow(weights), assets))
    table = read_table(weights, "weights", known=assets)
    if table.columns:
        names = [own for place, own in enumerate(table.columns) if place not in table.date_places]
    if names == list(range(len(order))) and not set(names) <= set(assets):
        names = None  # pandas' default labels
    daily = np.ndim(weights) == 2
    matrix = table.matrix if daily else table.matrix.T
    if names is None and matrix.shape[1] != len(order):
        raise ValueError(
            f"weights has {matrix.shape[1]} entries a row, and there are {len(order)} assets. "
            "Pass one for each, or a dict by name."
        )
    columns = list(order)
    if names is not None:
        kept = [i for i, name in enumerate(names) if name in assets or matrix[:, i].any()]
        matrix = matrix[:, kept]
        columns = _places([names[i] for i in kept], assets)
    if daily and rows is not None:
        matrix = _by_row(matrix, table, rows)
    elif len(matrix) != 1:
        raise ValueError("A forecast holds one portfolio: pass one weight for each asset.")
    if np.isnan(matrix).any():
        raise ValueError("weights has a missing value (NaN). Pass 0 for an asset that is not held.")
    out = np.zeros((len(matrix), len(assets)))
    out[:, columns] = matrix
    if rows is None or not daily:
        return np.broadcast_to(out, (1 if rows is None else rows.span, len(assets)))
    return np.nan_to_num(InputTable(out, rows.steps).timeline())


def is_daily(weights: Any, assets: Sequence[Any]) -> bool:
    """Tell weights that have several rows, each of which is a portfolio."""
    weights = _as_flat(from_arrow(weights), assets)
    return np.ndim(weights) == 2 and len(weights) > 1


def as_weights(against: Any, assets: Sequence[Any]) -> Any:
    """Turn one asset's name into a portfolio of that asset. Weights stay as they are."""
    if isinstance(against, str | Integral | tuple) and against in assets:
        return {against: 1.0}
    if np.ndim(against) == 0 and not isinstance(against, Mapping):
        raise ValueError(
            f"against must be weights, or one of the assets {list(assets)!r:.200}; got {against!r}."
        )
    return against


def _as_flat(weights: Any, assets: Sequence[Any]) -> Any:
    """Turn a table with a line for each asset into one portfolio. Daily weights stay."""
    if not is_frame(weights):
        is_column = isinstance(weights, np.ndarray) and weights.shape == (len(assets), 1)
        return weights[:, 0] if is_column and len(assets) > 1 else weights
    if weights.shape[1] > 2 or any(label in assets for label in weights.columns):
        return weights
    columns = [column_at(weights, place) for place in range(weights.shape[1])]
    if len(columns) == 1:
        return columns[0]
    for names, values in (columns, columns[::-1]):
        if names.to_numpy().dtype.kind != "f" and any(name in assets for name in names.to_list()):
            _check_distinct(names.to_list())
            return dict(zip(names.to_list(), values.to_list(), strict=True))
    return weights


def _without_names(weights: Any) -> tuple[Any, list[Any] | None]:
    """Split fixed weights from the assets that they name. A frame keeps its labels."""
    if isinstance(weights, Mapping) and any(is_from("pandas", x) for x in weights.values()):
        import pandas as pd

        return pd.DataFrame(weights), None
    if isinstance(weights, Mapping):
        return list(weights.values()), list(weights)
    if is_from("pandas", weights) and weights.ndim == 1:
        return weights.to_numpy(), weights.index.tolist()
    return weights, None


def _places(names: list[Any], assets: Sequence[Any]) -> list[int]:
    at = {asset: i for i, asset in enumerate(assets)}
    if unknown := [name for name in names if name not in at]:
        raise ValueError(
            f"weights names {unknown!r:.100}, but the assets are {list(assets)!r:.200}."
        )
    _check_distinct(names)
    return [at[name] for name in names]


def _check_distinct(names: list[Any]) -> None:
    if len(set(names)) < len(names):
        raise ValueError("weights names an asset twice. Add those weights up.")


def _by_row(matrix: Floats, given: InputTable, rows: InputTable) -> Floats:
    """Match daily weights to the rows by their dates, or else by position."""
    if given.dates is not None and rows.dates is not None:
        _, own, found = np.intersect1d(*rows.dates.beside(given.dates), return_indices=True)
        if own.size < len(rows):
            raise ValueError(
                f"weights lacks {len(rows) - own.size:,} of the dates of X. Fill them, as with "
                "weights.reindex(X.index).ffill()."
            )
        return matrix[found[np.argsort(own)]]
    if len(matrix) != len(rows):
        raise ValueError(
            f"weights has {len(matrix):,} rows and X has {len(rows):,}. Pass a row for each, or "
            "one flat list."
        )
    return matrix
