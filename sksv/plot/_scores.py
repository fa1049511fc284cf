"""The plot of a comparison of models: their cumulative scores over time."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from sksv._data.reader import read_table
from sksv._evaluation.compare_result import Comparison, checked_losses
from sksv._utils import arguments
from sksv.plot._canvas import GREY, axes_or_new, named_legend, show_literally
from sksv.plot._time import time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def cumulative_score(
    comparison: Any, baseline: str | None = None, *, loss: str = "log_score", ax: Axes | None = None
) -> SimpleNamespace:
    """Draw the cumulative score of each model minus that of a baseline model.

    A line rises while its model forecasts better than the baseline.

    Parameters
    ----------
    comparison : Comparison
        From :func:`sksv.compare`.
    baseline : str, optional
        The name of a model. The default is the one that did worst.
    loss : {"log_score", "qlike", "mse", "pinball", "fz0"}, default="log_score"
        The loss function by which the forecasts are scored.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``lines`` (a dict by model), ``baseline`` (the line at zero), ``ax`` and ``figure``.
    """
    if not isinstance(comparison, Comparison):
        raise TypeError("comparison must be what sksv.compare returned.")
    names = comparison["model"].tolist()
    given = checked_losses(comparison, loss)
    rows = read_table(given, "losses")
    order = comparison.time_order if rows.dates is None and rows.source is None else None
    losses = rows.matrix[rows.order if order is None else order]
    totals = np.where(np.isnan(losses).all(axis=0), -np.inf, np.nansum(losses, axis=0))
    if baseline is None:
        baseline = names[totals.argmax()]
    baseline = arguments.choice("baseline", baseline, names)
    differences = losses[:, [names.index(baseline)]] - losses
    advantages = np.where(
        np.isnan(differences).all(axis=0), np.nan, np.nancumsum(differences, axis=0)
    )
    ax = axes_or_new(ax, (9, 4))
    time = time_axis(ax, rows)
    lines = {
        name: ax.plot(time, advantage, lw=1.3)[0]
        for name, advantage in zip(names, advantages.T, strict=True)
        if name != baseline
    }
    zero = ax.axhline(0, color=GREY, lw=1)
    show_literally(ax.set_ylabel(f"{loss.replace('_', ' ')} gained over {baseline}"))
    named_legend(ax, [*lines.values(), zero], [*lines, baseline])
    return SimpleNamespace(ax=ax, figure=ax.figure, lines=lines, baseline=zero)
