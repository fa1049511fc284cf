"""The plot of volatility over time."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from sksv._data.columns import SeriesTable
from sksv._evaluation.models import has_time_varying_mean, is_joint, series_of, unwrap_with_methods
from sksv._univariate.base import BaseSV
from sksv._univariate.forecaster import fitted_sv
from sksv._utils import arguments
from sksv._utils.findings import collect_warnings
from sksv.plot._canvas import (
    BLUE,
    GREY,
    RED,
    data_noun,
    legend_and_artists,
    new_figure,
    set_series_title,
)
from sksv.plot._time import sort_by_time, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def volatility(
    model: Any,
    X: Any,
    *,
    kind: str = "smoothed",
    level: float = 0.95,
    annualize: bool | float = False,
    history: Any = None,
    ax: Axes | None = None,
) -> SimpleNamespace:
    """Draw the volatility with its uncertainty band, and its slow level if it has long memory.

    With ``lags``, the first periods are left out if the history does not have their lagged values.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a fitted search such as ``GridSearchCV``.
    X : array-like or DataFrame of shape (n,) or (n, n_columns)
        One series of returns, and the columns of any measures and regressors. Rows are oldest
        first, unless they have dates. NaN is a missing return. An optional first column
        numbers the rows in time: see :func:`sksv.with_steps`.
    kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
        As for the model's ``volatility``.
    level : float, default=0.95
        The coverage of the band around the volatility.
    annualize : bool or float, default=False
        Multiply by the square root of this many periods a year. True counts them from the dates,
        and takes 252 without dates.
    history : array-like or DataFrame, optional
        The rows just before X, with the same columns. They tell the model the volatility at the
        start of X. Without them, a model with ``resume=True`` uses its training rows, and any other
        starts from its average volatility. ``[]`` always starts from there.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``volatility``, ``band`` (None for a Portfolio with a model of many assets), ``slow_level``
        (None without long memory), ``returns``, ``ax`` and ``figure``. A new figure has the
        returns in a strip below. On your axes they are hidden.
    """
    model = unwrap_with_methods(model, "volatility")
    series = series_of(model, X)
    tail = (1 - arguments.number("level", level, 0, 1)) / 2
    per_year = _rows_a_year(annualize, series)
    # A portfolio with a model of many assets has no quantiles of its volatility.
    quantiles = [] if is_joint(model) else [tail, 1 - tail]
    middle, *edges = (
        np.sqrt(per_year)
        * sort_by_time(series, model.volatility(X, kind, quantile=q, history=history))
        for q in (None, *quantiles)
    )
    # Without its lags, a period's residual is so large that its volatility would dwarf the others.
    steps = series.all_steps[series.order]
    lacks_lags = steps - steps[0] < _n_without_lags(model, X, history)
    for values in (middle, *edges):
        values[lacks_lags] = np.nan
    strip = None
    if ax is None:
        ax, strip = new_figure((9, 4.5), 2, 1, sharex=True, height_ratios=[4, 1])
    time = time_axis(ax, series)
    slow = None
    label = f"{100 * level:g}% interval of the volatility"
    band = (
        ax.fill_between(time, *edges, color=BLUE, alpha=0.25, lw=0, label=label) if edges else None
    )
    (line,) = ax.plot(time, middle, color=BLUE, lw=1.1, label=f"{kind} volatility")
    if "level" in getattr(model, "coef_", {}):
        with collect_warnings():  # the calls for the volatility have warned already
            slow_level = fitted_sv(model).slow_level(X, history)
        values = np.sqrt(per_year) * slow_level[series.order]
        (slow,) = ax.plot(time, values, color=RED, lw=1.2, ls="--", label="slow level")
    annual = f"annual volatility ({per_year:g} periods a year)"
    ax.set_ylabel("volatility per period" if per_year == 1 else annual)
    if ax.dataLim.ymin >= 0:  # else the user has drawn returns here
        ax.set_ylim(0, None)
    set_series_title(ax, series.name)
    values = series.values[series.order]
    (returns,) = (strip or ax).plot(time, values, color=GREY, lw=0.5, visible=bool(strip))
    if strip:
        time_axis(strip, series)
        strip.set_ylabel(data_noun(model))
        ax.set_xlabel("")
    return legend_and_artists(ax, returns=returns, volatility=line, band=band, slow_level=slow)


def _rows_a_year(annualize: Any, series: SeriesTable) -> float:
    """Return the number of periods in a year that ``annualize`` asks for, or 1 if it is False."""
    if not isinstance(annualize, bool | np.bool_):
        return arguments.number("annualize", annualize, 0, 1e12, other="True, False")
    return series.calendar.rows_a_year if annualize else 1.0


def _n_without_lags(model: Any, X: Any, history: Any) -> int:
    """Return how many of the first periods of X need a lagged value from before all known data.

    The result is zero or negative if there are none.
    """
    if not (isinstance(model, BaseSV) and has_time_varying_mean(model)):
        return 0
    fitted = fitted_sv(model)
    assert fitted.parameters.equation is not None
    with collect_warnings():
        _, run = fitted.run(X, history)
    return fitted.parameters.equation.terms.order - run.first
