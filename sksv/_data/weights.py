"""Reading a portfolio's weights: by asset name or by position, fixed or one row per day."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from sksv._data.containers import from_arrow, is_frame, is_from
from sksv._data.date_column import column_at
from sksv._data.reader import read_table
from sksv._data.table import InputTable
from sksv._utils.findings import show_date
from sksv._utils.typing import Floats, Ints


def read_weights(
    weights: Any, assets: Sequence[Any], order: Sequence[int], rows: InputTable | None
) -> Floats:
    """Return portfolio weights with shape (periods, assets), in the order of ``assets``.

    ``rows`` is the table of returns, X. ``order`` lists the indices of ``assets`` in the column
    order of X, which unnamed weights follow. There is one row for each period that X spans, oldest
    first. If ``rows`` is None, the weights must be fixed, and the result has one row.
    """
    table, daily = weight_table(weights, assets, order)
    matrix = table.matrix
    if daily and rows is not None:
        matrix = matrix[matching_rows(table, rows)]
    elif len(matrix) != 1:
        raise ValueError("A forecast is for one portfolio: pass one weight for each asset.")
    check_complete(matrix)
    if rows is None or not daily:
        return np.broadcast_to(matrix, (1 if rows is None else rows.span, len(assets)))
    return np.nan_to_num(InputTable(matrix, rows.steps).timeline())


def weight_table(
    weights: Any, assets: Sequence[Any], order: Sequence[int], name: str = "weights"
) -> tuple[InputTable, bool]:
    """Return weights as a table with a column for each of ``assets``, and whether they are daily.

    Fixed weights give one row. ``order`` lists the assets' numbers in the order that unnamed
    weights follow. NaN is kept.
    """
    if isinstance(weights, Mapping) and not weights:
        weights = {assets[0]: 0.0}
    if isinstance(weights, InputTable):
        return _in_asset_order(weights, list(weights.labels), assets, order, name), True
    weights, names = _split_names(_flatten_asset_table(from_arrow(weights), assets))
    table = read_table(weights, name, known=assets)
    if table.columns:
        names = [label for i, label in enumerate(table.columns) if i not in table.date_places]
    daily = np.ndim(weights) == 2
    if not daily:
        table = InputTable(table.matrix.T)
    return _in_asset_order(table, names, assets, order, name), daily


def check_complete(weights: Floats) -> None:
    """Raise if a weight is NaN. It is not taken for 0, since it may be a weight that was lost."""
    if np.isnan(weights).any():
        raise ValueError("weights has a missing value (NaN). Pass 0 for an asset that is not held.")


def _in_asset_order(
    table: InputTable,
    names: list[Any] | None,
    assets: Sequence[Any],
    order: Sequence[int],
    name: str,
) -> InputTable:
    """Return a table of weights with one column for each of ``assets``, and 0 for any left out.

    ``names`` are the assets of the table's columns, or None if the columns follow ``order``. An
    unknown name is ignored if all its weights are zero or NaN.
    """
    matrix = table.matrix
    if names == list(range(len(order))) and not set(names) <= set(assets):
        names = None  # pandas' default labels
    if names is None and matrix.shape[1] != len(order):
        raise ValueError(
            f"{name} has {matrix.shape[1]} entries a row, and there are {len(order)} assets. "
            "Pass one for each, or a dict by name."
        )
    columns = list(order)
    if names is not None:
        is_used = np.count_nonzero(np.nan_to_num(matrix), axis=0)
        position_of = {asset: i for i, asset in enumerate(assets)}
        selected = [i for i, label in enumerate(names) if label in position_of or is_used[i]]
        names = [names[i] for i in selected]
        if unknown := [label for label in names if label not in position_of]:
            raise ValueError(
                f"{name} names {unknown!r:.100}, but the assets are {list(assets)!r:.200}."
            )
        _check_distinct(names)
        matrix = matrix[:, selected]
        columns = [position_of[label] for label in names]
    out = np.zeros((len(matrix), len(assets)))
    out[:, columns] = matrix
    return replace(table, matrix=out, labels=tuple(assets))


def as_weights(against: Any, assets: Sequence[Any]) -> Any:
    """Return ``{against: 1.0}`` if ``against`` names one of the assets, and weights unchanged."""
    if isinstance(against, str | Integral | tuple) and against in assets:
        return {against: 1.0}
    if np.ndim(against) == 0 and not isinstance(against, Mapping):
        raise ValueError(
            f"against must be weights, or one of the assets {list(assets)!r:.200}; got {against!r}."
        )
    return against


def _flatten_asset_table(weights: Any, assets: Sequence[Any]) -> Any:
    """Convert a table with one row per asset to fixed weights: a vector, a Series or a dict.

    Any other weights, such as daily ones, are returned unchanged.
    """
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


def _split_names(weights: Any) -> tuple[Any, list[Any] | None]:
    """Return the values of a dict or Series of weights, and the asset names that go with them.

    The names are None for any other input. A dict of Series becomes a frame, which keeps its
    labels, so the names are then None too.
    """
    if isinstance(weights, Mapping) and any(is_from("pandas", x) for x in weights.values()):
        import pandas as pd

        return pd.DataFrame(weights), None
    if isinstance(weights, Mapping):
        return list(weights.values()), list(weights)
    if is_from("pandas", weights) and weights.ndim == 1:
        return weights.to_numpy(), weights.index.tolist()
    return weights, None


def _check_distinct(names: list[Any]) -> None:
    if len(set(names)) < len(names):
        raise ValueError("weights names an asset twice. Add those weights up.")


def matching_rows(weights: InputTable, rows: InputTable, name: str = "X") -> Ints:
    """Return, for each row of the table ``rows``, the number of its row in the daily ``weights``.

    Rows are matched by date if both tables have dates, and else by position. Raise if a row has no
    match. ``name`` is what messages call ``rows``.
    """
    if weights.dates is None or rows.dates is None:
        if len(weights) != len(rows):
            raise ValueError(
                f"weights has {len(weights):,} rows and {name} has {len(rows):,}. Pass a row for "
                "each, or one flat list."
            )
        return np.arange(len(rows))
    row_numbers, weight_rows = rows.dates.common_rows(weights.dates)
    if row_numbers.size < len(rows):
        lacking = np.setdiff1d(*rows.dates.comparable_times(weights.dates))
        raise ValueError(
            f"weights lacks {lacking.size:,} of the dates of {name}, from {show_date(lacking[0])} "
            "on. To turn dated decisions into a row of weights for each row, use "
            "sksv.daily_weights(weights, X), with an X that has all those dates."
        )
    return weight_rows[np.argsort(row_numbers)]
