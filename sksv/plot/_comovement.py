"""Betas and correlations through time."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from sksv._multivariate.base.estimator import fitted_panel
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelRun
from sksv._utils.typing import Floats, Ints
from sksv.plot._book import (
    chosen_lines,
    chosen_panel,
    is_asset,
    items_of,
    label_of,
    legend,
    listed,
    member_of,
    rows_of,
    summary_line,
)
from sksv.plot._canvas import GREY, as_text, axes
from sksv.plot._time import in_order, time_axis

_MOST_LINES = 8
_BANDS = (0.9, 0.5)  # the share of the assets in each


def betas(
    model: Any, X: Any, against: Any, assets: Any = None, *, history: Any = None, ax: Any = None
) -> SimpleNamespace:
    """Draw betas through time: a line for each of up to 8 assets, or else their median and bands.

    Each row's values are forecasts from the rows before it. Cash, assets that could not be fitted
    and the asset ``against`` are left out. So is an asset during any stretch of over 20 rows
    without a move, as before its listing.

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
        The assets that get a line. The default is all of a small book, and none of a large one.
    history : array-like or DataFrame of shape (n_before, n_assets), optional
        The rows just before X. Without them, the training rows are used if ``resume`` is on.
        ``[]`` starts from the average volatility and correlation.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``lines`` (a dict by asset), ``median``, ``bands`` (a list: the middle 90% and 50% of the
        assets), ``ax`` and ``figure``. A small book has None for the median, and no bands.
    """
    model = chosen_panel(model)
    rows = rows_of(model, X, history, may_lack=True)
    to_asset = is_asset(rows, against)
    modelled = set(rows.members.names) - ({against} if to_asset else set())
    others = [name for name in rows.names if name in modelled]
    is_large = len(others) > _MOST_LINES
    chosen = _read_assets(assets, rows, [] if is_large else others)
    values = _while_listed(rows, model.betas(X, against, history=history))
    places = {name: place for place, name in enumerate(rows.names)}
    of_chosen = values[:, [places[name] for name in chosen]]
    of_others = values[:, [places[name] for name in others]]
    if np.isnan(of_chosen).all() and (not is_large or np.isnan(of_others).all()):
        raise ValueError(
            "There is no beta to draw: that needs an asset, other than against, that has a model "
            "and is listed on the rows of X. Pass more assets, or other rows."
        )
    ax = axes(ax, (9, 4))
    time = time_axis(ax, rows.series)
    median, bands = _draw_spread(ax, time, of_others) if is_large else (None, [])
    lines = chosen_lines(ax, time, of_chosen, {name: label_of(name) for name in chosen})
    as_text(ax.set_ylabel(f"beta to {label_of(against) if to_asset else 'the portfolio'}"))
    legend(ax, [*([median] if is_large else []), *bands, *lines.values()])
    return SimpleNamespace(ax=ax, figure=ax.figure, lines=lines, median=median, bands=bands)


def _read_assets(assets: Any, rows: PanelRows, default: list[Any]) -> list[Any]:
    """Return the names of the assets that get a line, each once."""
    if assets is None:
        return default
    given = None if is_asset(rows, assets) else items_of(assets)
    members = [member_of(rows, name, "assets") for name in ([assets] if given is None else given)]
    return [rows.members.names[member] for member in dict.fromkeys(members)]


def _while_listed(rows: PanelRows, result: Any) -> Floats:
    """Sort a result by time, and blank each asset where it is not listed."""
    series = rows.series
    ones = rows.by_asset(np.where(listed(rows), 1.0, np.nan))
    return in_order(series, result) * series.from_timeline(ones)[series.order]


def _draw_spread(ax: Any, time: np.ndarray, values: Floats) -> tuple[Any, list[Any]]:
    """Draw the median of the assets, and the bands."""
    bands = []
    for place, share in enumerate(_BANDS):
        edges = _quantiles(values, [(1 - share) / 2, (1 + share) / 2])
        style = {"color": GREY, "alpha": 0.25 + 0.2 * place, "lw": 0}
        bands.append(ax.fill_between(time, *edges, label=f"middle {share:.0%}", **style))
    (middle,) = _quantiles(values, [0.5])
    return summary_line(ax, time, middle, f"median of {values.shape[1]:,} assets"), bands


def _quantiles(values: Floats, levels: list[float]) -> Floats:
    """Return levels by rows. NumPy would warn of a row that has no value."""
    has_value = ~np.isnan(values).all(axis=1)
    out = np.full((len(levels), len(values)), np.nan)
    out[:, has_value] = np.nanquantile(values[has_value], levels, axis=1)
    return out


def correlations(
    model: Any, X: Any, pairs: Any = None, *, history: Any = None, ax: Any = None
) -> SimpleNamespace:
    """Draw the average correlation through time, and that of chosen pairs.

    Each row's values are forecasts from the rows before it. Cash and assets that could not be
    fitted are left out. So is an asset during any stretch of over 20 rows without a move, as
    before its listing.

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
    run = fitted_panel(chosen_panel(model)).run(X, history)
    series = run.rows.series
    chosen = _read_pairs(pairs, run.rows)
    values = _by_step(run, np.array([*chosen.values()], dtype=int).reshape(-1, 2))
    values = series.from_timeline(values)[series.order]
    if np.isnan(values[:, 0]).all():
        raise ValueError(
            "A correlation needs two assets that have a model, and are listed on the same rows "
            "of X. Pass more assets, or other rows."
        )
    ax = axes(ax, (9, 4))
    time = time_axis(ax, series)
    average = summary_line(ax, time, values[:, 0], "average of all pairs")
    labels = {pair: " and ".join(map(label_of, pair)) for pair in chosen}
    lines = chosen_lines(ax, time, values[:, 1:], labels)
    ax.set_ylabel("correlation")
    legend(ax, [average, *lines.values()])
    return SimpleNamespace(ax=ax, figure=ax.figure, average=average, lines=lines)


def _read_pairs(pairs: Any, rows: PanelRows) -> dict[tuple[Any, ...], list[int]]:
    """Return the two members of each pair."""
    given = [] if pairs is None else items_of(pairs)
    if given is None or (len(given) == 2 and any(is_asset(rows, name) for name in given)):
        given = [pairs]
    chosen = {}
    for pair in given:
        names = items_of(pair) or []
        if len(names) != 2:
            raise ValueError(
                f"pairs must be a list of pairs of assets, such as [('A', 'B')]; got {pairs!r:.60}."
            )
        chosen[tuple(names)] = [member_of(rows, name, "pairs") for name in names]
    return chosen


def _by_step(run: PanelRun, pairs: Ints) -> Floats:
    """Return steps by the average and then each pair. It holds one matrix at a time."""
    is_listed = listed(run.rows)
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
