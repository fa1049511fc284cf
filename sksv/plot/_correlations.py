"""Correlations through time."""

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
    summary_line,
)
from sksv.plot._canvas import axes
from sksv.plot._time import time_axis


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
        members = [member_of(rows, name, "pairs") for name in names]
        chosen[tuple(names)] = members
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
