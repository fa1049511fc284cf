"""The plot of the latest returns, with prediction bands for future returns."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from sksv._data.dates import Dates
from sksv._evaluation.models import has_time_varying_mean, series_of, unwrap_with_methods
from sksv._utils import arguments
from sksv.plot._canvas import BLUE, axes_or_new, data_noun, legend_and_artists, set_series_title
from sksv.plot._time import date_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PATHS = 20_000


def forecast(
    model: Any,
    X: Any,
    horizon: int = 20,
    *,
    cumulative: bool = False,
    levels: Any = (0.5, 0.9, 0.98),
    n_past: int = 60,
    future: Any = None,
    history: Any = None,
    random_state: Any = 0,
    ax: Axes | None = None,
) -> SimpleNamespace:
    """Draw the latest returns, and prediction bands for future returns or their cumulative sum.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a fitted search such as ``GridSearchCV``.
    X : array-like or DataFrame of shape (n,) or (n, n_columns)
        One series of returns, and the columns of any measures and regressors. Rows are oldest
        first, unless they have dates. NaN is a missing return. An optional first column
        numbers the rows in time: see :func:`sksv.with_steps`.
    horizon : int, default=20
        The number of steps ahead.
    cumulative : bool, optional
        Draw the cumulative return since the last observation. If X has dates, they are used for
        this plot, and for any model with a time-varying mean. Future dates continue at the spacing
        of the last ones, and ignore holidays.
    levels : array-like, default=(0.5, 0.9, 0.98)
        The coverage of each band.
    n_past : int, default=60
        The number of past periods to show.
    future : DataFrame, dict or array-like, optional
        The values of the regressors in each period ahead. It is required if the model has
        regressors, and refused if it has none.
    history : array-like or DataFrame, optional
        The rows just before X, with the same columns. They tell the model the volatility at the
        start of X. Without them, a model with ``resume=True`` uses its training rows, and any other
        starts from its average volatility. ``[]`` always starts from there.
    random_state : int or NumPy generator, default=0
        The seed for the figures that need simulation.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``returns``, ``bands`` (a list), ``volatility`` (a dashed line one standard deviation
        above zero or a time-varying mean; another is drawn below), ``mean`` (None unless the mean
        varies over time), ``ax`` and ``figure``.
    """
    model = unwrap_with_methods(model, "forecast", "simulate")
    series = series_of(model, X)
    n_past = arguments.whole("n_past", n_past, 1)
    levels = [
        arguments.number("Each level", x, 0, 1) for x in arguments.numbers("levels", levels, 1)
    ]
    levels.sort(reverse=True)
    cumulative = arguments.flag("cumulative", cumulative)
    options = {"future": future, "history": history, "random_state": random_state}
    compute_bands = _cumulative_bands if cumulative else _single_period_bands
    edges, stds, means = compute_bands(model, X, horizon, levels, options)
    ax = axes_or_new(ax, (9, 4))
    past = series.timeline()[-n_past:, 0]
    before = np.arange(1 - past.size, 1)
    after = np.arange(1 - cumulative, horizon + 1)
    noun = data_noun(model)
    ax.set_xlabel(f"periods after the last {noun}")
    ax.set_ylabel(f"cumulative {noun} since the last observation" if cumulative else noun)
    if cumulative:
        past = np.nancumsum(past) - np.nansum(past)
    has_dates = series.dates is not None and series.span == len(series) > 1
    if has_dates and (cumulative or has_time_varying_mean(model)):
        time = _past_and_future_dates(ax, series, past.size, horizon)
        before = time[: past.size]
        after = time[-after.size :]
    label = f"cumulative {noun}s" if cumulative else f"{noun}s"
    (returns,) = ax.plot(before, past, color="0.5", lw=1.0, label=label)
    bands = [
        ax.fill_between(
            after,
            *pair,
            color=BLUE,
            alpha=0.22 + 0.2 * i / len(levels),
            lw=0,
            label=f"{100 * level:g}% band",
        )
        for i, (level, pair) in enumerate(zip(levels, edges, strict=True))
    ]
    style: dict[str, Any] = {"color": "0.5", "lw": 0.8, "ls": "--"}
    mean = None
    if has_time_varying_mean(model) and np.ndim(means):
        (mean,) = ax.plot(after, means, color=BLUE, lw=1.4, label="mean")
    else:
        means = 0.0
    (line,) = ax.plot(
        after, means + stds, label="\N{PLUS-MINUS SIGN} one standard deviation", **style
    )
    ax.plot(after, means - stds, **style)
    set_series_title(ax, series.name)
    return legend_and_artists(ax, returns=returns, volatility=line, bands=bands, mean=mean)


def _past_and_future_dates(ax: Axes, series: Any, n_past: int, horizon: int) -> np.ndarray:
    """Set up a date axis. Return x-values of the last ``n_past`` and next ``horizon`` periods."""
    known = series.dates.take(series.order)
    shown = known.take(slice(-n_past, None))
    later = series.calendar.next_times(horizon)
    ax.set_xlabel("")
    instants = np.append(shown.instants, later + (known.instants[-1] - known.local[-1]))
    return date_axis(ax, Dates(instants, np.append(shown.local, later), known.zone))


def _single_period_bands(
    model: Any, X: Any, horizon: int, levels: list[float], options: dict[str, Any]
) -> tuple[Any, Any, Any]:
    """Return the band edges, standard deviations and means of each future period's return.

    ``levels`` are the bands' coverages, and ``options`` go to the model's ``forecast``. The edges
    are levels by (lower, upper) by periods. The means are a scalar 0 if the forecast has no column
    for them.
    """
    edges = []
    for level in levels:
        long, short = (
            model.forecast(X, horizon, alpha=(1 - level) / 2, side=side, **options)
            for side in ("long", "short")
        )
        edges.append([-np.asarray(long["value_at_risk"]), np.asarray(short["value_at_risk"])])
    return edges, np.asarray(long["volatility"]), np.asarray(long.get("mean", 0.0))


def _cumulative_bands(
    model: Any, X: Any, horizon: int, levels: list[float], options: dict[str, Any]
) -> tuple[Any, Any, Any]:
    """Return the band edges, standard deviations and means of the simulated cumulative return.

    ``levels`` are the bands' coverages, and ``options`` go to the model's ``simulate``. The edges
    are levels by (lower, upper) by periods. All three start with a 0 for the last observation.
    """
    sums = np.pad(model.simulate(X, horizon, _PATHS, **options).cumsum(axis=1), ((0, 0), (1, 0)))
    edges = np.quantile(sums, [[(1 - x) / 2, (1 + x) / 2] for x in levels], axis=0)
    return edges, sums.std(axis=0), sums.mean(axis=0)
