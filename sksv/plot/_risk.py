"""Returns against their value at risk."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from sksv._checks.returns import observed
from sksv._data.alignment import aligned_with
from sksv._data.columns import Rows
from sksv._data.reader import read
from sksv._evaluation.backtest_input import (
    Reading,
    alpha_of,
    marks_of,
    read_returns,
    reading_of,
    rows_summed,
    sums_ahead,
)
from sksv._evaluation.models import chosen_model, series_of
from sksv._model.filtering.forecasting import Tail
from sksv._univariate.ahead import checked_horizon, checked_tail
from sksv.plot._canvas import BLUE, GREEN, GREY, RED, axes, finish, row_noun, title
from sksv.plot._time import in_order, time_axis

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
    ax: Any = None,
) -> SimpleNamespace:
    """Draw the returns with their value at risk, and mark the exceedances.

    Parameters
    ----------
    model : fitted estimator, Series or ndarray
        The model to draw, or a fitted search such as ``GridSearchCV``. Or else one column of what
        its ``value_at_risk`` gave for X. That remembers its alpha, side and horizon, unless it is
        an array for single rows.
    X : array-like or DataFrame of shape (n,) or (n, n_columns)
        One series of returns, and the columns of any measures and regressors. Rows are oldest
        first, unless they have dates. NaN is a missing return. An optional first column
        numbers the rows in time: see :func:`sksv.with_steps`. Beside a result, only the returns.
    alpha : float, optional
        The probability of the tail. For a model, the default is 0.01.
    side : {"long", "short"}, optional
        The position whose loss is meant. The default is "long".
    horizon : int, optional
        Draw the sum of each row's return and the next ``horizon - 1``. The default is 1.
    summed : bool, optional
        Beside a result, whether X holds those sums already. The default tells as in
        :func:`sksv.backtest`.
    history : array-like or DataFrame, optional
        The rows just before X, with the same columns. They tell the model the volatility at
        the start of X. Without them, a model with ``resume=True`` uses its training rows, and
        any other starts from its average volatility. ``[]`` asks for that start.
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
        tail, length = _checked(_meaning_of(model, given, history))
        series = read_returns(X, model)
        var = aligned_with(series, model, "the value at risk").values[series.order]
        reading, _ = reading_of(series, rows_summed(X) > 1, model, length, summed)
        summed = reading is not Reading.SINGLE
        unit = "return"
    elif summed:
        raise ValueError(
            "A model takes single returns. To draw sums, pass its result in its place."
        )
    else:
        model = chosen_model(model, "value_at_risk")
        tail, length = _checked(given)
        series = series_of(model, X)
        # Another package's model need not know of sides and horizons.
        options = {name: x for name, x in given.items() if x != _DEFAULTS[name]}
        var = model.value_at_risk(X, **{"alpha": tail.alpha, **options}, history=history)
        var = in_order(series, var)
        unit = row_noun(model)
    if length > 1 and not summed:
        sums = series.from_timeline(sums_ahead(series.timeline()[:, 0], length))
        series = replace(series, matrix=sums[:, None])
    ax = axes(ax, (9, 4))
    return finish(ax, **_draw(ax, series, tail, var, unit, length)[1])


def _checked(options: dict[str, Any]) -> tuple[Tail, int]:
    """Return the validated tail and horizon. Any missing alpha, side or horizon has its default."""
    options = _DEFAULTS | options
    tail = checked_tail(options["alpha"], options["side"])
    return tail, checked_horizon(options["horizon"]).length


def _meaning_of(var: Any, given: dict[str, Any], history: Any) -> dict[str, Any]:
    """Return a result's tail and horizon, from what it remembers and what the user gave."""
    if history is not None:
        raise ValueError("history is for a model. This result was forecast already: leave it out.")
    name = getattr(var, "name", None)
    if np.size(var) != len(var) or name in ("volatility", "expected_shortfall"):
        raise ValueError("Pass one column of a value at risk: that of one alpha, and of one asset.")
    marks = marks_of(var)
    known = {name: marks[name] for name in ("side", "horizon") if name in marks}
    if marks.get("is_short"):
        known["side"] = "short"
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
            "The value at risk, which comes before the returns, does not say its tail. Pass alpha."
        )
    return known | given


def walk_forward(result: Any, returns: Any = None, *, ax: Any = None) -> SimpleNamespace:
    """Draw the value at risk and the expected shortfall of a walk forward against what happened.

    Parameters
    ----------
    result : table or DataFrame
        From :func:`sksv.walk_forward`.
    returns : array-like, optional
        The returns that were forecast, or the X of the walk. A result with a longer horizon
        has its own sums, and needs none.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``returns``, ``value_at_risk``, ``expected_shortfall``, ``exceedances``, ``ax`` and
        ``figure``.
    """
    facts = marks_of(result)
    if not {"alpha", "side", "horizon"} <= facts.keys() or "expected_shortfall" not in result:
        raise ValueError("result must be what sksv.walk_forward returned, with its attrs.")
    tail = checked_tail(facts["alpha"], facts["side"])
    horizon = facts["horizon"]
    series = read(result["realized"] if horizon > 1 else result["value_at_risk"], "result")
    if horizon == 1:
        series = _returns_of(series, returns, result)
    var, es = (in_order(series, result[name]) for name in ("value_at_risk", "expected_shortfall"))
    ax = axes(ax, (9, 4))
    time, drawn = _draw(ax, series, tail, var, "value" if "mean" in result else "return", horizon)
    (line,) = ax.plot(time, -tail.side * es, color=GREEN, lw=0.9, label="expected shortfall")
    return finish(ax, expected_shortfall=line, **drawn)


def _returns_of(forecasts: Rows, returns: Any, result: Any) -> Rows:
    """Put the returns on the forecasts' rows: by their labels, or else counting from the end."""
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
        raise ValueError("returns lacks some rows of the result. Pass the returns of the walk.")
    return given.take(rows)


def _draw(
    ax: Any, series: Rows, tail: Tail, var: np.ndarray, unit: str, horizon: int
) -> tuple[np.ndarray, dict[str, Any]]:
    name = f"{unit}s" if horizon == 1 else f"overlapping {horizon}-row sums"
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
    title(ax, series.name)
    return time, {"returns": returns, "value_at_risk": line, "exceedances": marks}
