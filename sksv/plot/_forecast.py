"""The returns to come."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from sksv._data.dates import Dates
from sksv._evaluation.models import chosen_model, mean_moves, series_of
from sksv._utils import arguments
from sksv.plot._canvas import BLUE, axes, finish, row_noun, title
from sksv.plot._time import date_axis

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
    ax: Any = None,
) -> SimpleNamespace:
    """Draw the last returns, and bands for those to come: day by day, or as a cone of their sum.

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
        Draw the summed return since the last row. A sum, and any forecast of a mean that moves, is
        drawn over dates if X has them. Later dates go on at the spacing of the last ones, and know
        no holidays.
    levels : array-like, default=(0.5, 0.9, 0.98)
        The coverage of each band.
    n_past : int, default=60
        The number of past steps to show.
    future : DataFrame, dict or array-like, optional
        The values of the regressors on each step ahead. It is required if the model has
        regressors, and refused if it has none.
    history : array-like or DataFrame, optional
        The rows just before X, with the same columns. They tell the model the volatility at
        the start of X. Without them, a model with ``resume=True`` uses its training rows, and
        any other starts from its average volatility. ``[]`` asks for that start.
    random_state : int or NumPy generator, default=0
        Seeds what is simulated.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``returns``, ``bands`` (a list), ``volatility`` (a dashed line one standard deviation
        above zero or a moving mean, which has a twin below), ``mean`` (None unless it moves),
        ``ax`` and ``figure``.
    """
    model = chosen_model(model, "forecast", "simulate")
    series = series_of(model, X)
    n_past = arguments.whole("n_past", n_past, 1)
    levels = [
        arguments.number("Each level", x, 0, 1) for x in arguments.numbers("levels", levels, 1)
    ]
    levels.sort(reverse=True)
    cumulative = arguments.flag("cumulative", cumulative)
    options = {"future": future, "history": history, "random_state": random_state}
    edges, deviations, means = (_cone if cumulative else _fan)(model, X, horizon, levels, options)
    ax = axes(ax, (9, 4))
    past = series.timeline()[-n_past:, 0]
    before = np.arange(1 - past.size, 1)
    after = np.arange(1 - cumulative, horizon + 1)
    noun = row_noun(model)
    ax.set_xlabel(f"steps after the last {noun}")
    ax.set_ylabel(f"summed {noun} since the last row" if cumulative else noun)
    if cumulative:
        past = np.nancumsum(past) - np.nansum(past)
    has_dates = series.dates is not None and series.span == len(series) > 1
    if has_dates and (cumulative or mean_moves(model)):
        time = _dates_around_the_end(ax, series, past.size, horizon)
        before = time[: past.size]
        after = time[-after.size :]
    label = f"summed {noun}s" if cumulative else f"{noun}s"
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
    style = {"color": "0.5", "lw": 0.8, "ls": "--"}
    mean = None
    if mean_moves(model) and np.ndim(means):
        (mean,) = ax.plot(after, means, color=BLUE, lw=1.4, label="mean")
    else:
        means = 0.0
    (line,) = ax.plot(
        after, means + deviations, label="\N{PLUS-MINUS SIGN} one standard deviation", **style
    )
    ax.plot(after, means - deviations, **style)
    title(ax, series.name)
    return finish(ax, returns=returns, volatility=line, bands=bands, mean=mean)


def _dates_around_the_end(ax: Any, series: Any, n_past: int, horizon: int) -> np.ndarray:
    """Label the axis with dates, and return the places of the last rows and of those to come."""
    known = series.dates.take(series.order)
    shown = known.take(slice(-n_past, None))
    later = series.calendar.next_times(horizon)
    ax.set_xlabel("")
    instants = np.append(shown.instants, later + (known.instants[-1] - known.local[-1]))
    return date_axis(ax, Dates(instants, np.append(shown.local, later), known.zone))


def _fan(
    model: Any, X: Any, horizon: int, levels: list[float], options: dict[str, Any]
) -> tuple[Any, Any, Any]:
    edges = []
    for level in levels:
        long, short = (
            model.forecast(X, horizon, alpha=(1 - level) / 2, side=side, **options)
            for side in ("long", "short")
        )
        edges.append([-np.asarray(long["value_at_risk"]), np.asarray(short["value_at_risk"])])
    return edges, np.asarray(long["volatility"]), np.asarray(long.get("mean", 0.0))


def _cone(
    model: Any, X: Any, horizon: int, levels: list[float], options: dict[str, Any]
) -> tuple[Any, Any, Any]:
    sums = np.pad(model.simulate(X, horizon, _PATHS, **options).cumsum(axis=1), ((0, 0), (1, 0)))
    edges = np.quantile(sums, [[(1 - x) / 2, (1 + x) / 2] for x in levels], axis=0)
    return edges, sums.std(axis=0), sums.mean(axis=0)
