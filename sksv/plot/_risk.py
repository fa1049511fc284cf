"""Plots of returns against their value at risk."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from sksv._checks.returns import observed
from sksv._data.alignment import aligned_with
from sksv._data.columns import SeriesTable
from sksv._data.marks import marked_settings, marks_of
from sksv._data.reader import read_series
from sksv._evaluation.backtest_input import (
    ReturnKind,
    alpha_of,
    infer_return_kind,
    marked_horizon_of_returns,
    multi_period_returns,
    read_returns,
)
from sksv._evaluation.models import series_of, unwrap_with_methods
from sksv._model.filtering.forecasting import Tail
from sksv._univariate.request import checked_horizon, checked_tail
from sksv.plot._canvas import (
    BLUE,
    GREEN,
    GREY,
    RED,
    axes_or_new,
    data_noun,
    legend_and_artists,
    set_series_title,
)
from sksv.plot._time import sort_by_time, time_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEFAULTS: dict[str, Any] = {"alpha": 0.01, "side": "long", "horizon": 1}


def value_at_risk(
    model: Any,
    X: Any,
    alpha: float | None = None,
    *,
    side: str | None = None,
    horizon: int | None = None,
    summed: bool | None = None,
    history: Any = None,
    ax: Axes | None = None,
) -> SimpleNamespace:
    """Draw the returns with their value at risk, and mark the exceedances.

    Parameters
    ----------
    model : fitted estimator, Series or ndarray
        The model to draw, or a fitted search such as ``GridSearchCV``. Or else one column of the
        result of its ``value_at_risk`` for X. Such a result records its alpha, side and horizon,
        unless it is an array with a horizon of 1.
    X : array-like or DataFrame of shape (n,) or (n, n_columns)
        One series of returns, and the columns of any measures and regressors. Rows are oldest
        first, unless they have dates. NaN is a missing return. An optional first column
        numbers the rows in time: see :func:`sksv.with_steps`. With a result, pass only the returns.
    alpha : float, optional
        The probability of the tail. For a model, the default is 0.01.
    side : {"long", "short"}, optional
        The position whose loss is meant. The default is "long".
    horizon : int, optional
        Draw multi-period returns: the sum of each return and the next ``horizon - 1``. The default
        is 1.
    summed : bool, optional
        With a result in place of a model, whether X holds multi-period returns already. By
        default this is inferred as in :func:`sksv.backtest`.
    history : array-like or DataFrame, optional
        The rows just before X, with the same columns. They tell the model the volatility at the
        start of X. Without them, a model with ``resume=True`` uses its training rows, and any other
        starts from its average volatility. ``[]`` always starts from there.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``returns``, ``value_at_risk``, ``exceedances``, ``ax`` and ``figure``.
    """
    given = {"alpha": alpha, "side": side, "horizon": horizon}
    given = {name: value for name, value in given.items() if value is not None}
    if hasattr(model, "shape"):
        tail, length = _tail_and_horizon(_options_of_result(model, given, history))
        series = read_returns(X, model)
        var = aligned_with(series, model, "the value at risk").values[series.order]
        reading, _ = infer_return_kind(
            series, marked_horizon_of_returns(X) > 1, model, length, summed
        )
        summed = reading is not ReturnKind.SINGLE
        unit = "return"
    elif summed:
        raise ValueError(
            "A model takes single-period returns, so summed=True is refused. To draw multi-period "
            "returns, pass the result of its value_at_risk in place of the model."
        )
    else:
        model = unwrap_with_methods(model, "value_at_risk")
        tail, length = _tail_and_horizon(given)
        series = series_of(model, X)
        # Another package's model need not know of sides and horizons.
        options = {name: x for name, x in given.items() if x != _DEFAULTS[name]}
        var = model.value_at_risk(X, **{"alpha": tail.alpha, **options}, history=history)
        var = sort_by_time(series, var)
        unit = data_noun(model)
    if length > 1 and not summed:
        sums = series.from_timeline(multi_period_returns(series.timeline()[:, 0], length))
        series = replace(series, matrix=sums[:, None])
    ax = axes_or_new(ax, (9, 4))
    return legend_and_artists(ax, **_draw_exceedances(ax, series, tail, var, unit, length)[1])


def _tail_and_horizon(options: dict[str, Any]) -> tuple[Tail, int]:
    """Return the validated tail and horizon. Any missing alpha, side or horizon has its default."""
    options = _DEFAULTS | options
    tail = checked_tail(options["alpha"], options["side"])
    return tail, checked_horizon(options["horizon"]).length


def _options_of_result(var: Any, given: dict[str, Any], history: Any) -> dict[str, Any]:
    """Return the alpha, side and horizon recorded on a VaR result, merged with those in ``given``.

    Raise an error if the two conflict, if neither has an alpha, or if ``history`` was passed.
    """
    if history is not None:
        raise ValueError("history is only for a model, and this is a result. Leave history out.")
    name = getattr(var, "name", None)
    if np.size(var) != len(var) or name in ("volatility", "expected_shortfall"):
        raise ValueError("Pass one column of a value at risk: for one alpha and one asset.")
    known = marked_settings(var)
    if alpha := alpha_of(var):
        known["alpha"] = alpha
    for name in known.keys() & given.keys():
        if known[name] != given[name]:
            raise ValueError(
                f"{name}={given[name]!r}, but the result was forecast for {known[name]!r}. Leave "
                f"{name} out."
            )
    if "alpha" not in known | given:
        raise ValueError(
            "The first argument is taken for a value at risk, but it does not record its tail "
            "probability. Pass alpha."
        )
    return known | given


def walk_forward(result: Any, returns: Any = None, *, ax: Axes | None = None) -> SimpleNamespace:
    """Draw a walk-forward backtest's value at risk and expected shortfall against the returns.

    Parameters
    ----------
    result : table or DataFrame
        From :func:`sksv.walk_forward`.
    returns : array-like, optional
        The returns that were forecast, or the X of the backtest. It is required for a horizon
        of 1. A result for a longer horizon includes its realized returns.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``returns``, ``value_at_risk``, ``expected_shortfall``, ``exceedances``, ``ax`` and
        ``figure``.
    """
    attrs = marks_of(result)
    if not {"alpha", "side", "horizon"} <= attrs.keys() or "expected_shortfall" not in result:
        raise ValueError("result must be what sksv.walk_forward returned, with its attrs.")
    tail = checked_tail(attrs["alpha"], attrs["side"])
    horizon = attrs["horizon"]
    series = read_series(result["realized"] if horizon > 1 else result["value_at_risk"], "result")
    if horizon == 1:
        series = _matching_returns(series, returns, result)
    var, es = (
        sort_by_time(series, result[name]) for name in ("value_at_risk", "expected_shortfall")
    )
    ax = axes_or_new(ax, (9, 4))
    unit = "value" if "mean" in result else "return"
    time, drawn = _draw_exceedances(ax, series, tail, var, unit, horizon)
    (line,) = ax.plot(time, -tail.side * es, color=GREEN, lw=0.9, label="expected shortfall")
    return legend_and_artists(ax, expected_shortfall=line, **drawn)


def _matching_returns(forecasts: SeriesTable, returns: Any, result: Any) -> SeriesTable:
    """Return the rows of ``returns`` that were forecast: by their index, or else the last ones.

    ``result`` is from ``walk_forward``, and ``forecasts`` is one of its columns, as read.
    """
    if returns is None:
        raise ValueError("Pass the returns too: plot.walk_forward(result, returns).")
    given = read_returns(returns, result)
    if forecasts.index is not None and given.index is not None:
        if given.index.is_unique:
            rows = given.index.get_indexer(forecasts.index)
        else:
            rows = np.arange(len(given) - len(forecasts), len(given))
    else:
        rows = np.sort(given.order[-len(forecasts) :])
    if len(rows) < len(forecasts) or rows.min() < 0:
        raise ValueError(
            "returns lacks some rows of the result. Pass the returns that sksv.walk_forward got."
        )
    return given.take(rows)


def _draw_exceedances(
    ax: Axes, series: SeriesTable, tail: Tail, var: np.ndarray, unit: str, horizon: int
) -> tuple[np.ndarray, dict[str, Any]]:
    """Draw the returns, the value at risk and the exceedances. Return (x-values, artists by name).

    ``var`` is in time order, and ``unit`` is the word for the data in the labels.
    """
    name = f"{unit}s" if horizon == 1 else f"overlapping {horizon}-period {unit}s"
    time = time_axis(ax, series)
    values = series.values[series.order]
    hit = -tail.side * values > var
    expected = tail.alpha * observed((values + var)[(values != 0) | (var != 0)]).size
    (returns,) = ax.plot(time, values, color=GREY, lw=0.6, label=name)
    label = f"{100 * tail.alpha:g}% value at risk" + ", short" * (tail.side < 0)
    (line,) = ax.plot(time, -tail.side * var, color=BLUE, lw=1.1, label=label)
    label = f"{hit.sum()} exceedances ({expected:.1f} expected)"
    marks = ax.scatter(time[hit], values[hit], s=14, color=RED, zorder=4, label=label)
    ax.set_ylabel(unit)
    set_series_title(ax, series.name)
    return time, {"returns": returns, "value_at_risk": line, "exceedances": marks}
