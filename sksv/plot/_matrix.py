"""The heat map of the forecast correlation matrix for the next period."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from sksv._data.containers import is_from
from sksv._multivariate.base.stream import PanelStream
from sksv._utils.typing import Floats, Ints
from sksv.plot._canvas import axes_or_new, axis_points, label_inches
from sksv.plot._many_assets import label_axis, read_panel, short_label, unwrap_panel_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

_MOST_WITH_VALUES = 20
# Optimal ordering of the dendrogram's leaves takes cubic time in the number of assets.
_MOST_FOR_OPTIMAL_ORDER = 500


def correlation(
    model: Any, X: Any = None, *, future: Any = None, history: Any = None, ax: Axes | None = None
) -> SimpleNamespace:
    """Draw the forecast correlation matrix for the period after X, with similar assets adjacent.

    The assets are ordered by Ward's clustering. Cash and assets that could not be fitted are left
    out. If not all names fit, only every few are shown, and zooming in shows the others.

    Parameters
    ----------
    model : fitted FactorSV or MultiSV, or PanelStream
        The model to draw, or a fitted search such as ``GridSearchCV``.
    X : array-like or DataFrame of shape (n, n_assets), optional
        A column of returns for each asset, with NaN where it has none. To give each asset its
        own measures and regressors, use two levels of columns: (asset, field). A stream takes none.
    future : DataFrame, dict or array-like, optional
        The values of the regressors on each step ahead. It is required if the model has
        regressors, and refused if it has none.
    history : array-like or DataFrame of shape (n_before, n_assets), optional
        The rows just before X. Without them, the training rows are used if ``resume`` is on.
        ``[]`` starts from the average volatility and correlation.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``image``, ``colorbar``, ``values`` (a list of the cells' texts, row by row, which is empty
        if they do not fit), ``assets`` (their names, in the order drawn), ``ax`` and ``figure``.
    """
    covariance, names = _next_covariance(model, X, future, history)
    risky = np.flatnonzero(covariance.diagonal() > 0)
    if risky.size < 2:
        raise ValueError("A correlation needs two assets that have a model. Fit more columns.")
    stds = np.sqrt(covariance.diagonal()[risky])
    matrix = (covariance[np.ix_(risky, risky)] / np.outer(stds, stds)).clip(-1, 1)
    order = _cluster_order(matrix)
    matrix = matrix[np.ix_(order, order)]
    assets = [names[i] for i in risky[order]]
    labels = [short_label(name) for name in assets]
    side = min(2.6 + 0.25 * len(assets), 9) + label_inches(labels)
    ax = axes_or_new(ax, (side + 1.1, side))
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "interpolation": "nearest"}
    # With square cells, the figure's layout would cut off the names.
    image = ax.imshow(matrix, aspect="auto", origin="upper", **style)
    colorbar = ax.figure.colorbar(image, ax=ax, aspect=30, pad=0.02, label="correlation")
    for axis in (ax.xaxis, ax.yaxis):
        label_axis(axis, labels, 9 if len(assets) <= 40 else 7)
    ax.tick_params(axis="x", labelrotation=90)
    values = _write_values(ax, matrix)
    return SimpleNamespace(
        ax=ax, figure=ax.figure, image=image, colorbar=colorbar, values=values, assets=assets
    )


def _next_covariance(model: Any, X: Any, future: Any, history: Any) -> tuple[Floats, list[Any]]:
    """Return a model's or a stream's covariance matrix for the next period, and the asset names."""
    is_stream = isinstance(model, PanelStream)
    if is_stream:
        if X is not None or history is not None:
            raise ValueError("A stream takes no X or history. Pass new rows to its update.")
        covariance = model.covariance(future=future)
    else:
        model = unwrap_panel_model(model)
        if X is None:
            raise ValueError("Pass the returns as X, or [] for the period after the training rows.")
        covariance = model.covariance(X, future=future, history=history)
    if is_from("pandas", covariance):
        return covariance.to_numpy(), covariance.index.tolist()
    if is_stream:
        return covariance, model.assets
    return covariance, read_panel(model, X, history, may_be_empty=True).names


def _cluster_order(matrix: Floats) -> Ints:
    """Return an order of the assets from Ward's clustering of their correlation matrix."""
    distances = squareform(np.sqrt(2 * (1 - matrix)), checks=False)
    tree = hierarchy.linkage(
        distances, "ward", optimal_ordering=len(matrix) <= _MOST_FOR_OPTIMAL_ORDER
    )
    return hierarchy.leaves_list(tree)


def _write_values(ax: Axes, matrix: Floats) -> list[Text]:
    """Write each value in its cell and return the texts, or none if they would be too small."""
    cell = min(axis_points(ax.xaxis), axis_points(ax.yaxis)) / len(matrix)
    size = min(cell / 3.2, 10)  # "-0.25" is nearly three font sizes wide
    if len(matrix) > _MOST_WITH_VALUES or size < 5.5:
        return []
    style: dict[str, Any] = {"ha": "center", "va": "center", "size": size, "clip_on": True}
    return [
        ax.text(column, row, f"{x:z.2f}", color="white" if abs(x) > 0.6 else "black", **style)
        for (row, column), x in np.ndenumerate(matrix)
    ]
