"""Plots of a fit: the innovation's density, regressors' effects, and cross-validation scores."""

from __future__ import annotations

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline

from sksv._evaluation.models import (
    fitted_columns,
    series_model,
    standard_errors,
    unwrap_with_methods,
)
from sksv._utils import arguments
from sksv.plot._canvas import BLUE, GREEN, GREY, RED, axes_or_new, legend_and_artists

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def density(model: Any, *, log: bool = False, ax: Axes | None = None) -> SimpleNamespace:
    """Draw the innovation's density and any B-splines, beside the nearest normal and Student-t.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a fitted search such as ``GridSearchCV``.
    log : bool, default=False
        Use a log scale, which shows the tails.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``density``, ``splines`` (a list), ``normal``, ``student``, ``ax`` and ``figure``.
    """
    model = unwrap_with_methods(series_model(model), "sample")
    distribution = model.innovation_
    log = arguments.flag("log", log)
    mean = float(distribution.mean())
    std = float(distribution.std())
    quantiles = distribution.ppf((np.arange(2000) + 0.5) / 2000)
    nu, location, scale = stats.t.fit((quantiles - mean) / std, 8.0, loc=0.0, scale=1.0)
    limit = np.abs(distribution.ppf([1e-4, 1 - 1e-4] if log else [2e-3, 1 - 2e-3])).max()
    ax = axes_or_new(ax, (6, 4))
    x = np.linspace(-limit, limit, 801)
    splines = []
    for k, weight in enumerate(getattr(model, "weights_", ())):
        knots = model.knots_[k : k + 5]
        spline = np.nan_to_num(BSpline.basis_element(knots, extrapolate=False)(x))
        spline = np.where(spline > 0, spline * 4 * weight / np.ptp(knots), np.nan)
        splines += ax.plot(x, spline, color=GREY, lw=0.6, label=None if k else "B-splines")
    (normal,) = ax.plot(x, stats.norm.pdf(x, mean, std), ":", color=GREEN, label="normal")
    nearest = stats.t.pdf(x, nu, mean + std * location, std * scale)
    (student,) = ax.plot(
        x, nearest, "--", color=RED, lw=1.1, zorder=3, label=f"t({min(nu, 999):.3g})"
    )
    (fitted,) = ax.plot(x, distribution.pdf(x), color=BLUE, lw=1.6, label=type(model).__name__)
    ax.set(xlabel="innovation", ylabel="density", xlim=(-limit, limit))
    ax.locator_params(axis="x", nbins=5)
    if log:
        peak = distribution.pdf(x).max()
        ax.set(yscale="log", ylim=(1e-5 * peak, 2 * peak))
    return legend_and_artists(ax, density=fitted, splines=splines, normal=normal, student=student)


def effects(model: Any, *, level: float = 0.95, ax: Axes | None = None) -> SimpleNamespace:
    """Draw the factor by which one unit of each regressor multiplies the volatility.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a fitted search such as ``GridSearchCV``.
    level : float, default=0.95
        The coverage of the confidence intervals. A model has no intervals if it is from
        ``from_params``, or if a parameter was set by hand after the fit.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``points``, ``intervals``, ``ax`` and ``figure``.
    """
    model = unwrap_with_methods(series_model(model), "conf_int")
    level = arguments.number("level", level, 0, 1)
    names = fitted_columns(model).offset_names
    if not names:
        raise ValueError("This model has no regressors. Name some in regressors=, and fit again.")
    errors = standard_errors(model)
    coef = np.array([model.coef_[name] for name in names])
    error = np.array([errors.get(name, np.nan) for name in names])
    half = stats.norm.ppf((1 + level) / 2) * error
    places = np.arange(len(names))
    ax = axes_or_new(ax, (6, min(1.6 + 0.22 * len(names), 20)))
    ax.axvline(1, color=GREY, lw=1)
    low = np.exp((coef - half) / 2)
    high = np.exp((coef + half) / 2)
    intervals = ax.hlines(
        places, low, high, color=BLUE, alpha=0.5, lw=2.5, label=f"{100 * level:g}% interval"
    )
    (points,) = ax.plot(np.exp(coef / 2), places, "o", color=BLUE, ms=5, label="estimate")
    ax.set_yticks(places, names, parse_math=False, usetex=False)
    ax.set(xlabel="volatility multiplier per unit of the regressor", ylim=(len(names) - 0.5, -0.5))
    return legend_and_artists(ax, points=points, intervals=intervals)


def cv_curve(search: Any, *, ax: Axes | None = None) -> SimpleNamespace:
    """Draw the mean validation score of each smoothing penalty lambda, minus the best score.

    Parameters
    ----------
    search : fitted SVspCV, or a fitted search over ``lam`` alone
        The source of ``cv_results_``.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``curve``, ``band`` (a standard error of the paired differences), ``best``, ``ax``
        and ``figure``.
    """
    results = getattr(search, "cv_results_", {})
    keys = [key for key in results if key.startswith("param_")]
    if len(keys) != 1 or keys[0].rpartition("_")[2] != "lam":
        raise ValueError("search must be a fitted SVspCV, or a fitted search over lam alone.")
    lams = arguments.numbers("The searched lam", list(results[keys[0]]), 1)
    splits = [v for k, v in results.items() if k.startswith("split") and k.endswith("_test_score")]
    scores = np.array(splits)[:, np.argsort(lams)]
    lams = np.sort(lams)
    best = np.nanargmax(scores.mean(axis=0))
    gaps = scores - scores[:, [best]]
    mean = gaps.mean(axis=0)
    error = gaps.std(axis=0) / np.sqrt(max(len(gaps) - 1, 1))
    ax = axes_or_new(ax, (6, 4))
    style: dict[str, Any] = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "standard error"}
    band = ax.fill_between(lams, mean - error, mean + error, **style)
    (curve,) = ax.plot(lams, mean, "o-", color=BLUE, ms=4, label="mean score")
    chosen = ax.axvline(lams[best], color=RED, ls="--", lw=1, label=f"best: {lams[best]:,.10g}")
    ax.set_xscale("log" if lams[0] > 0 else "symlog", base=2)
    ax.set(xlabel="lambda", ylabel="validation log-likelihood, minus the best")
    return legend_and_artists(ax, curve=curve, band=band, best=chosen)
