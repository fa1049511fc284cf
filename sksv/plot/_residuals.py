"""Diagnostic plots of a model's pseudo-residuals, which are standard normal if it is right."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from sksv._checks.returns import observed
from sksv._data.columns import SeriesTable
from sksv._evaluation.models import series_of, unwrap_with_methods
from sksv._model.filtering.residual_tests import autocorrelations, residual_tests
from sksv._utils.optional import require
from sksv.plot._canvas import (
    BLUE,
    GREY,
    RED,
    axes_or_new,
    legend_and_artists,
    set_series_title,
    show_literally,
)
from sksv.plot._risk import value_at_risk
from sksv.plot._volatility import volatility

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LAGS = 30


def qq(model: Any, X: Any, *, history: Any = None, ax: Axes | None = None) -> SimpleNamespace:
    """Draw the quantiles of the pseudo-residuals against those of the standard normal.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a fitted search such as ``GridSearchCV``.
    X : array-like or DataFrame of shape (n,) or (n, n_columns)
        One series of returns, and the columns of any measures and regressors. Rows are oldest
        first, unless they have dates. NaN is a missing return. An optional first column
        numbers the rows in time: see :func:`sksv.with_steps`.
    history : array-like or DataFrame, optional
        The rows just before X, with the same columns. They tell the model the volatility at the
        start of X. Without them, a model with ``resume=True`` uses its training rows, and any other
        starts from its average volatility. ``[]`` always starts from there.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``points``, ``line``, ``band`` (pointwise, 95%), ``ax`` and ``figure``.
    """
    model = unwrap_with_methods(model, "pseudo_residuals")
    residuals = np.sort(observed(np.asarray(model.pseudo_residuals(X, history=history))))
    if residuals.size == 0:
        raise ValueError("Every value of X is missing (NaN), so there is nothing to draw.")
    ranks = np.arange(1, residuals.size + 1)
    expected = stats.norm.ppf((ranks - 0.5) / ranks.size)
    low, high = (stats.norm.ppf(stats.beta.ppf(q, ranks, ranks[::-1])) for q in (0.025, 0.975))
    ax = axes_or_new(ax, (4.5, 4.5))
    band = ax.fill_between(expected, low, high, color=GREY, alpha=0.3, lw=0, label="95% band")
    (line,) = ax.plot(expected[[0, -1]], expected[[0, -1]], color=RED, lw=0.9)
    points = ax.scatter(expected, residuals, s=7, color=BLUE, zorder=3, label="pseudo-residuals")
    ax.set(xlabel="normal quantile", ylabel="sample quantile")
    set_series_title(ax, series_of(model, X).name)
    return legend_and_artists(ax, points=points, line=line, band=band)


def diagnostics(
    model: Any,
    X: Any,
    *,
    alpha: float = 0.01,
    side: str = "long",
    history: Any = None,
    figure: Figure | None = None,
) -> SimpleNamespace:
    """Draw a page of diagnostics for a model's one-step forecasts of X.

    The panels show the volatility, the value at risk, a normal quantile plot of the
    pseudo-residuals, and the autocorrelations of the pseudo-residuals and of their squares. For a
    correct model, the last three stay mostly within the grey 95% bands.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a fitted search such as ``GridSearchCV``.
    X : array-like or DataFrame of shape (n,) or (n, n_columns)
        One series of returns, and the columns of any measures and regressors. Rows are oldest
        first, unless they have dates. NaN is a missing return. An optional first column
        numbers the rows in time: see :func:`sksv.with_steps`.
    alpha : float, default=0.01
        The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
    side : {"long", "short"}, default="long"
        Whether the loss is that of a long or a short position. A short one loses when the return is
        positive.
    history : array-like or DataFrame, optional
        The rows just before X, with the same columns. They tell the model the volatility at the
        start of X. Without them, a model with ``resume=True`` uses its training rows, and any other
        starts from its average volatility. ``[]`` always starts from there.
    figure : matplotlib Figure, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``figure``, ``axes`` (a dict by panel), ``p_values``, and what each panel drew:
        ``volatility``, ``value_at_risk``, ``qq``, ``residuals`` and ``squares``.
    """
    model = unwrap_with_methods(model, "volatility", "value_at_risk", "pseudo_residuals")
    series = series_of(model, X)
    residuals = np.asarray(model.pseudo_residuals(X, history=history))[series.original_row_numbers]
    z = SeriesTable(residuals[:, None], series.steps).timeline()[:, 0]
    if observed(z).size < 10:
        raise ValueError("X has fewer than 10 returns, too few to check. Pass more.")
    if figure is None:
        pyplot = require("matplotlib.pyplot", "sksv.plot")
        figure = pyplot.figure(figsize=(11, 8.5), layout="constrained")
    panels = figure.subplot_mosaic(
        [["volatility"] * 3, ["value_at_risk"] * 3, ["qq", "residuals", "squares"]]
    )
    p_values = residual_tests(z)
    drawn = {
        "volatility": volatility(
            model, X, kind="predicted", history=history, ax=panels["volatility"]
        ),
        "value_at_risk": value_at_risk(
            model, X, alpha, side=side, history=history, ax=panels["value_at_risk"]
        ),
        "qq": qq(model, X, history=history, ax=panels["qq"]),
        "residuals": _correlogram(panels["residuals"], z),
        "squares": _correlogram(panels["squares"], z**2),
    }
    headings = {
        "volatility": "Forecast volatility",
        "value_at_risk": "Value at risk",
        "qq": f"Normal? p = {p_values['jarque_bera']:.2g}, std {np.nanstd(z):.2f}",
        "residuals": f"Uncorrelated? p = {p_values['ljung_box']:.2g}",
        "squares": f"Squares uncorrelated? p = {p_values['ljung_box_squares']:.2g}",
    }
    for name, heading in headings.items():
        panels[name].set_title(heading, fontsize="medium")
    suffix = "" if series.name is None else f" of {series.name}"
    show_literally(figure.suptitle(type(model).__name__ + suffix))
    return SimpleNamespace(figure=figure, axes=panels, p_values=p_values, **drawn)


def _correlogram(ax: Axes, x: np.ndarray) -> SimpleNamespace:
    """Draw the autocorrelations of ``x`` as bars, with the 95% band for white noise."""
    count = observed(x).size
    values = autocorrelations(x, min(_LAGS, count // 4))
    bound = 1.96 / np.sqrt(count)
    band = ax.axhspan(-bound, bound, color=GREY, alpha=0.3, lw=0, label="95% band")
    bars = ax.bar(np.arange(1, values.size + 1), values, color=BLUE, width=0.6)
    ax.set(xlabel="lag", ylabel="autocorrelation")
    return legend_and_artists(ax, bars=bars, band=band)
