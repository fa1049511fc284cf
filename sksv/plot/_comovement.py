"""Plots of how assets move together: betas and correlations through time, and a heat map."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from sksv._data.containers import is_from
from sksv._multivariate.base.estimator import fitted_panel
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelRun
from sksv._multivariate.base.stream import PanelStream
from sksv._utils.typing import Floats, Ints
from sksv.plot._canvas import GREY, axes_or_new, axis_points, label_inches, show_literally
from sksv.plot._many_assets import (
    as_list,
    draw_lines,
    draw_summary_line,
    is_asset,
    label_axis,
    listed_mask,
    modelled_index,
    read_panel,
    short_label,
    top_legend,
    unwrap_panel_model,
)
from sksv.plot._time import sort_by_time, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.text import Text

_MOST_LINES = 8
_BANDS = (0.9, 0.5)  # the share of the assets that lies within each band
_MOST_WITH_VALUES = 20
# Optimal ordering of the dendrogram's leaves takes cubic time in the number of assets.
_MOST_FOR_OPTIMAL_ORDER = 500


def betas(
    model: Any,
    X: Any,
    against: Any,
    assets: Any = None,
    *,
    history: Any = None,
    ax: Axes | None = None,
) -> SimpleNamespace:
    """Draw betas through time: a line for each of up to 8 assets, or else their median and bands.

    Each period's betas are forecasts from the periods before it. Cash, assets that could not be
    fitted and the asset ``against`` are left out. So is an asset during any stretch of over 20
    periods without a price change, as before its listing.

    Parameters
    ----------
    model : fitted FactorSV or MultiSV
        The model to draw, or a fitted search such as ``GridSearchCV``.
    X : array-like or DataFrame of shape (n, n_assets)
        A column of returns for each asset, with NaN where it has none. To give each asset its
        own measures and regressors, use two levels of columns: (asset, field).
    against : label, dict, Series, array-like or DataFrame
        The name of an asset, or its position if the assets have no names. Or else a
        portfolio's weights, as for the model's ``betas``.
    assets : list of labels, or one label, optional
        The assets that get a line. The default is all if there are at most 8, and else none.
    history : array-like or DataFrame of shape (n_before, n_assets), optional
        The rows just before X. Without them, the training rows are used if ``resume`` is on.
        ``[]`` starts from the average volatility and correlation.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``lines`` (a dict by asset), ``median``, ``bands`` (a list: the middle 90% and 50% of the
        assets), ``ax`` and ``figure``. With at most 8 assets the median is None, and there are
        no bands.
    """
    model = unwrap_panel_model(model)
    rows = read_panel(model, X, history, may_lack=True)
    to_asset = is_asset(rows, against)
    modelled = set(rows.members.names) - ({against} if to_asset else set())
    others = [name for name in rows.names if name in modelled]
    is_large = len(others) > _MOST_LINES
    chosen = _read_assets(assets, rows, [] if is_large else others)
    values = _mask_unlisted(rows, model.betas(X, against, history=history))
    places = {name: place for place, name in enumerate(rows.names)}
    chosen_betas = values[:, [places[name] for name in chosen]]
    all_betas = values[:, [places[name] for name in others]]
    if np.isnan(chosen_betas).all() and (not is_large or np.isnan(all_betas).all()):
        raise ValueError(
            "There is no beta to draw: that needs an asset, other than against, that has a model "
            "and is listed on the rows of X. Pass more assets, or other rows."
        )
    ax = axes_or_new(ax, (9, 4))
    time = time_axis(ax, rows.series)
    median, bands = _draw_median_and_bands(ax, time, all_betas) if is_large else (None, [])
    lines = draw_lines(ax, time, chosen_betas, {name: short_label(name) for name in chosen})
    show_literally(
        ax.set_ylabel(f"beta to {short_label(against) if to_asset else 'the portfolio'}")
    )
    top_legend(ax, [*([median] if is_large else []), *bands, *lines.values()])
    return SimpleNamespace(ax=ax, figure=ax.figure, lines=lines, median=median, bands=bands)


def _read_assets(assets: Any, rows: PanelRows, default: list[Any]) -> list[Any]:
    """Return the distinct names in the user's ``assets``, validated, or ``default`` for None."""
    if assets is None:
        return default
    given = None if is_asset(rows, assets) else as_list(assets)
    members = [
        modelled_index(rows, name, "assets") for name in ([assets] if given is None else given)
    ]
    return [rows.members.names[member] for member in dict.fromkeys(members)]


def _mask_unlisted(rows: PanelRows, result: Any) -> Floats:
    """Return a result (rows of X by assets) in time order, with NaN for unlisted assets.

    An asset counts as unlisted during a long stretch of zero or missing returns.
    """
    series = rows.series
    ones = rows.by_asset(np.where(listed_mask(rows), 1.0, np.nan))
    return sort_by_time(series, result) * series.from_timeline(ones)[series.order]


def _draw_median_and_bands(ax: Axes, time: np.ndarray, values: Floats) -> tuple[Line2D, list[Any]]:
    """Draw the median and quantile bands across the columns of ``values``. Return (line, bands)."""
    bands = []
    for place, share in enumerate(_BANDS):
        edges = _row_quantiles(values, [(1 - share) / 2, (1 + share) / 2])
        style: dict[str, Any] = {"color": GREY, "alpha": 0.25 + 0.2 * place, "lw": 0}
        bands.append(ax.fill_between(time, *edges, label=f"middle {share:.0%}", **style))
    (middle,) = _row_quantiles(values, [0.5])
    return draw_summary_line(ax, time, middle, f"median of {values.shape[1]:,} assets"), bands


def _row_quantiles(values: Floats, levels: list[float]) -> Floats:
    """Return each row's quantiles, ignoring NaN, as an array of levels by rows.

    A row that is all NaN gives NaN, without NumPy's warning.
    """
    has_value = ~np.isnan(values).all(axis=1)
    out = np.full((len(levels), len(values)), np.nan)
    out[:, has_value] = np.nanquantile(values[has_value], levels, axis=1)
    return out


def correlations(
    model: Any, X: Any, pairs: Any = None, *, history: Any = None, ax: Axes | None = None
) -> SimpleNamespace:
    """Draw the average correlation of all pairs of assets through time, and any chosen pairs.

    Each period's correlations are forecasts from the periods before it. Cash and assets that could
    not be fitted are left out. So is an asset during any stretch of over 20 periods without a price
    change, as before its listing.

    Parameters
    ----------
    model : fitted FactorSV or MultiSV
        The model to draw, or a fitted search such as ``GridSearchCV``.
    X : array-like or DataFrame of shape (n, n_assets)
        A column of returns for each asset, with NaN where it has none. To give each asset its
        own measures and regressors, use two levels of columns: (asset, field).
    pairs : list of pairs, or one pair, optional
        Such as ``[("KO", "PEP")]``: names, or positions if the assets have no names.
    history : array-like or DataFrame of shape (n_before, n_assets), optional
        The rows just before X. Without them, the training rows are used if ``resume`` is on.
        ``[]`` starts from the average volatility and correlation.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``average``, ``lines`` (a dict by pair), ``ax`` and ``figure``.
    """
    run = fitted_panel(unwrap_panel_model(model)).run(X, history)
    series = run.rows.series
    chosen = _read_pairs(pairs, run.rows)
    values = _forecast_correlations(run, np.array([*chosen.values()], dtype=int).reshape(-1, 2))
    values = series.from_timeline(values)[series.order]
    if np.isnan(values[:, 0]).all():
        raise ValueError(
            "A correlation needs two assets that have a model, and are listed on the same rows "
            "of X. Pass more assets, or other rows."
        )
    ax = axes_or_new(ax, (9, 4))
    time = time_axis(ax, series)
    average = draw_summary_line(ax, time, values[:, 0], "average of all pairs")
    labels = {pair: " and ".join(map(short_label, pair)) for pair in chosen}
    lines = draw_lines(ax, time, values[:, 1:], labels)
    ax.set_ylabel("correlation")
    top_legend(ax, [average, *lines.values()])
    return SimpleNamespace(ax=ax, figure=ax.figure, average=average, lines=lines)


def _read_pairs(pairs: Any, rows: PanelRows) -> dict[tuple[Any, ...], list[int]]:
    """Return a dict from each of the user's pairs of names to its two modelled assets' indices."""
    given = [] if pairs is None else as_list(pairs)
    if given is None or (len(given) == 2 and any(is_asset(rows, name) for name in given)):
        given = [pairs]
    chosen = {}
    for pair in given:
        names = as_list(pair) or []
        if len(names) != 2:
            raise ValueError(
                f"pairs must be a list of pairs of assets, such as [('A', 'B')]; got {pairs!r:.60}."
            )
        chosen[tuple(names)] = [modelled_index(rows, name, "pairs") for name in names]
    return chosen


def _forecast_correlations(run: PanelRun, pairs: Ints) -> Floats:
    """Return the one-step correlation forecasts, as an array of (n_periods, 1 + n_pairs).

    ``run`` is a model of many assets applied to X. The first column is the average over all pairs
    of listed assets. The others are for ``pairs``, whose rows have two indices of modelled assets.
    Only one covariance matrix is in memory at a time.
    """
    is_listed = listed_mask(run.rows)
    first, second = pairs.T
    out = np.full((len(is_listed), 1 + len(pairs)), np.nan)
    for step, covariance in enumerate(run.covariances("predicted", np.arange(is_listed.shape[1]))):
        variances = covariance.diagonal()
        counted = is_listed[step] & (variances > 0)
        count = counted.sum()
        scales = np.where(counted, variances, np.nan) ** -0.5
        out[step, 1:] = covariance[first, second] * scales[first] * scales[second]
        if count > 1:
            among = covariance if counted.all() else covariance[np.ix_(counted, counted)]
            total = scales[counted] @ among @ scales[counted]
            out[step, 0] = (total - count) / (count * (count - 1))
    return out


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
        The values of the regressors in each period ahead. It is required if the model has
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
