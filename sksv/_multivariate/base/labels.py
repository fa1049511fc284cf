"""Turning results for the modelled assets into results for the user's assets, with labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sksv._data.results import as_frame
from sksv._model.filtering.forecasting import FORECAST_COLUMNS
from sksv._multivariate.base.rows import PanelRows
from sksv._univariate.request import ForecastRequest, forecast_table
from sksv._utils import arguments
from sksv._utils.tables import Table, table_or_frame
from sksv._utils.typing import ArrayOrFrame, DataFrame, Floats


def by_asset(rows: PanelRows, values: Floats, cash: float = 0.0) -> ArrayOrFrame:
    """Label values (periods by modelled assets) like X. Cash assets get the value ``cash``."""
    values = rows.series.from_timeline(rows.by_asset(values, cash))
    return as_frame(rows.series, values, rows.names)


def by_alpha_and_asset(
    rows: PanelRows, values: Floats, alpha: Any, cash: Any, failed: float = np.nan
) -> ArrayOrFrame:
    """Label values (periods by alphas by modelled assets) with the rows and assets of X.

    ``alpha`` has the tail probabilities or quantile levels. A single one, not in a list, gets no
    axis. Cash assets get the value ``cash``, and assets whose fit failed get ``failed``.
    """
    values = rows.series.from_timeline(rows.by_asset(values, cash, failed))
    alphas = arguments.listed(alpha)
    if not alphas:
        return as_frame(rows.series, values[:, 0], rows.names)
    if rows.series.index is None:
        return values
    columns = [(each, name) for each in alphas for name in rows.names]
    return as_frame(rows.series, values.reshape(len(values), -1), columns)


def covariance_stack(rows: PanelRows, matrices: Iterable[Floats]) -> Floats:
    """Stack each period's covariance matrix into an array of X's rows by assets by assets."""
    series = rows.series
    row_at = dict(
        zip(series.all_steps - series.all_steps.min(), series.original_row_numbers, strict=True)
    )
    n_rows = len(series if series.source is None else series.source[0])
    out = np.full((n_rows, len(rows.order), len(rows.order)), np.nan)
    for step, matrix in enumerate(matrices):
        if step in row_at:
            out[row_at[step]] = rows.covariance_by_asset(matrix)
    return out


def asset_column(rows: PanelRows) -> np.ndarray:
    """Return the assets' names as an object array, so that numbers and tuples stay as they are."""
    return np.fromiter(rows.names, object)


def indexed_by_asset(table: Table, as_pandas: bool) -> Table | DataFrame:
    """Return a pandas frame indexed by the ``asset`` column if ``as_pandas``, or else ``table``.

    Making the frame removes the ``asset`` column from ``table``, in place.
    """
    if not as_pandas:
        return table
    import pandas as pd

    assets = table.pop("asset").tolist()
    return table_or_frame(table, pd.Index(assets, name="asset", tupleize_cols=False))


def forecasts(
    rows: PanelRows, values: Floats, wanted: ForecastRequest, as_pandas: bool
) -> Table | DataFrame:
    """Label the assets' forecasts of volatility, VaR and ES, as a table or a pandas frame.

    ``values`` has shape (3, horizon, modelled assets). Cash and failed assets are added.
    """
    n_summed = np.array(wanted.steps) if wanted.cumulative else np.ones(wanted.horizon)
    cash_loss = -wanted.tail.side * np.outer(n_summed, rows.members.cash.returns)
    values = rows.by_asset(values, np.array([np.zeros_like(cash_loss), cash_loss, cash_loss]))
    if not as_pandas:
        return forecast_table(values)
    import pandas as pd

    columns = pd.MultiIndex.from_product([FORECAST_COLUMNS, rows.names])
    return pd.DataFrame(np.hstack(list(values)), wanted.steps, columns)
