"""Puts the assets and the user's labels on results whose last axis runs over the members."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sksv._data.containers import is_from
from sksv._data.results import as_frame
from sksv._model.filtering.forecasting import FORECAST_COLUMNS
from sksv._multivariate.base.rows import PanelRows
from sksv._univariate.ahead import Forecast, forecast_table
from sksv._utils import arguments
from sksv._utils.tables import Table, table_or_frame
from sksv._utils.typing import ArrayOrFrame, DataFrame, Floats


def by_asset(rows: PanelRows, values: Floats, cash: float = 0.0) -> ArrayOrFrame:
    """Label steps by members."""
    values = rows.series.from_timeline(rows.by_asset(values, cash))
    return as_frame(rows.series, values, rows.names)


def by_alpha_and_asset(
    rows: PanelRows, values: Floats, alpha: Any, cash: Any, failed: float = np.nan
) -> ArrayOrFrame:
    """Label steps by alphas by members. One alpha, not in a list, has no axis."""
    values = rows.series.from_timeline(rows.by_asset(values, cash, failed))
    alphas = arguments.listed(alpha)
    if not alphas:
        return as_frame(rows.series, values[:, 0], rows.names)
    if rows.series.index is None:
        return values
    columns = [(each, name) for each in alphas for name in rows.names]
    return as_frame(rows.series, values.reshape(len(values), -1), columns)


def square(rows: PanelRows, matrix: Floats, as_pandas: bool) -> ArrayOrFrame:
    """Label members by members."""
    matrix = rows.by_assets(matrix)
    if not as_pandas:
        return matrix
    import pandas as pd

    return pd.DataFrame(matrix, pd.Index(rows.names), pd.Index(rows.names))


def squares(rows: PanelRows, matrices: Iterable[Floats]) -> Floats:
    """Stack each step's members by members, with a matrix for each row that the user passed."""
    series = rows.series
    row_at = dict(zip(series.all_steps - series.all_steps.min(), series.given_rows, strict=True))
    n_rows = len(series if series.source is None else series.source[0])
    out = np.full((n_rows, len(rows.order), len(rows.order)), np.nan)
    for step, matrix in enumerate(matrices):
        if step in row_at:
            out[row_at[step]] = rows.by_assets(matrix)
    return out


def names(rows: PanelRows) -> np.ndarray:
    """Return the assets as a table's column. Each stays as it is, be it a number or a pair."""
    return np.fromiter(rows.names, object)


def lines_of_assets(table: Table, as_pandas: bool) -> Table | DataFrame:
    """For pandas, turn a table's column of assets into the index."""
    if not as_pandas:
        return table
    import pandas as pd

    assets = table.pop("asset").tolist()
    return table_or_frame(table, pd.Index(assets, name="asset", tupleize_cols=False))


def forecasts(
    rows: PanelRows, values: Floats, wanted: Forecast, as_pandas: bool
) -> Table | DataFrame:
    """Label ``FORECAST_COLUMNS`` by steps by members."""
    n_summed = np.array(wanted.steps) if wanted.cumulative else np.ones(wanted.horizon)
    cash_loss = -wanted.tail.side * np.outer(n_summed, rows.members.cash.returns)
    values = rows.by_asset(values, np.array([np.zeros_like(cash_loss), cash_loss, cash_loss]))
    if not as_pandas:
        return forecast_table(values)
    import pandas as pd

    columns = pd.MultiIndex.from_product([FORECAST_COLUMNS, rows.names])
    return pd.DataFrame(np.hstack(list(values)), wanted.steps, columns)


def wants_pandas(rows: PanelRows, X: Any) -> bool:
    """Tell the kind of a result. ``[]`` has none of its own, and takes the training rows'."""
    if is_from("pandas", X):
        return True
    return len(rows.series) == 0 and not is_from("polars", X) and rows.members.layout.from_pandas
