"""Pictures of models and forecasts. They need matplotlib: install the ``plot`` extra.

Each function draws on ``ax``, or on a new figure. It returns what it drew: a namespace of
matplotlib artists by name, with ``ax`` and ``figure``.
"""

import copy
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline

from sksv._evaluation.refits import chosen_model
from sksv._input import arguments
from sksv._input.rows import Rows, read
from sksv._input.screening import observed

__all__ = ["cv_curve", "density", "forecast", "qq", "value_at_risk", "volatility"]

_GREY, _BLUE, _RED, _GREEN = "0.65", "#1f5fa8", "#c8372d", "#2e8b57"


def volatility(
    model: Any,
    X: Any,
    *,
    kind: str = "smoothed",
    level: float = 0.95,
    history: Any = None,
    ax: Any = None,
) -> SimpleNamespace:
    """Draw the returns with their volatility and its band.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a search that chose one.
    X : array-like of shape (n,), (n, 1) or (n, 2)
        One series of returns, oldest first unless its index holds dates. NaN is a missing
        return. Two columns are ``[step, return]``, as from :func:`with_steps`.
    kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
        As for the model's ``volatility``.
    level : float, default=0.95
        The coverage of the band.
    history : array-like, optional
        The returns that came just before X. Without it, g starts from its stationary law.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``returns``, ``volatility``, ``band``, ``ax`` and ``figure``.
    """
    model = chosen_model(model, "volatility")
    series, tail = read(X), (1 - arguments.number("level", level, 0, 1)) / 2
    middle, low, high = (
        _in_order(series, model.volatility(X, kind, quantile=q, history=history))
        for q in (None, tail, 1 - tail)
    )
    ax, time, returns = _draw_returns(series, ax)
    label = f"{100 * level:g}% band"
    band = ax.fill_between(time, low, high, color=_BLUE, alpha=0.3, lw=0, zorder=3, label=label)
    (line,) = ax.plot(time, middle, color=_BLUE, lw=1.2, zorder=4, label=f"{kind} volatility")
    return _finish(ax, returns=returns, volatility=line, band=band)


def value_at_risk(
    model: Any, X: Any, alpha: float = 0.01, *, history: Any = None, ax: Any = None
) -> SimpleNamespace:
    """Draw the returns with minus their value at risk, and mark the exceedances.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a search that chose one.
    X : array-like of shape (n,), (n, 1) or (n, 2)
        One series of returns, oldest first unless its index holds dates. NaN is a missing
        return. Two columns are ``[step, return]``, as from :func:`with_steps`.
    alpha : float, default=0.01
        The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
    history : array-like, optional
        The returns that came just before X. Without it, g starts from its stationary law.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``returns``, ``value_at_risk``, ``exceedances``, ``ax`` and ``figure``.
    """
    model, series = chosen_model(model, "value_at_risk"), read(X)
    limit = -_in_order(series, model.value_at_risk(X, alpha=alpha, history=history))
    ax, time, returns = _draw_returns(series, ax)
    values = series.values[series.order]
    hit, expected = values < limit, alpha * observed(values).size
    (line,) = ax.plot(time, limit, color=_BLUE, lw=1.1, label=f"{100 * alpha:g}% value at risk")
    label = f"{hit.sum()} exceedances ({expected:.1f} expected)"
    marks = ax.scatter(time[hit], values[hit], s=14, color=_RED, zorder=4, label=label)
    return _finish(ax, returns=returns, value_at_risk=line, exceedances=marks)


def forecast(
    model: Any,
    X: Any,
    horizon: int = 20,
    *,
    levels: Any = (0.5, 0.9, 0.98),
    n_past: int = 60,
    ax: Any = None,
) -> SimpleNamespace:
    """Draw the last returns, and a fan of the returns to come.

    Parameters
    ----------
    model : fitted estimator
        One of this package's models.
    X : array-like of shape (n,), (n, 1) or (n, 2)
        One series of returns, oldest first unless its index holds dates. NaN is a missing
        return. Two columns are ``[step, return]``, as from :func:`with_steps`.
    horizon : int, default=20
        The number of steps ahead.
    levels : array-like, default=(0.5, 0.9, 0.98)
        The coverage of each band.
    n_past : int, default=60
        The number of past steps to show.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``returns``, ``volatility``, ``bands`` (a list), ``ax`` and ``figure``.
    """
    model = chosen_model(model, "forecast")
    series, n_past = read(X), arguments.whole("n_past", n_past, 1)
    levels = [
        arguments.number("Each level", x, 0, 1) for x in arguments.numbers("levels", levels, 1)
    ]
    levels.sort(reverse=True)
    mirror, timeline = _mirrored(model), series.timeline()
    tables = [
        [
            m.forecast(y, horizon, alpha=(1 - level) / 2)
            for m, y in ((model, timeline), (mirror, -timeline))
        ]
        for level in levels
    ]
    ax, past, steps = _axes(ax, (9, 4)), timeline[-n_past:], np.arange(1, horizon + 1)
    (returns,) = ax.plot(np.arange(1 - past.size, 1), past, color="0.45", lw=0.9, label="returns")
    bands = []
    for i, (level, (below, above)) in enumerate(zip(levels, tables, strict=True)):
        style = {"color": _BLUE, "alpha": 0.15 + 0.3 * i / len(levels), "lw": 0}
        edges = -below["value_at_risk"], above["value_at_risk"]
        bands.append(ax.fill_between(steps, *edges, label=f"{100 * level:g}% band", **style))
    (line,) = ax.plot(steps, tables[0][0]["volatility"], color=_RED, label="volatility")
    ax.set(xlabel="steps after the last return", ylabel="return")
    _title(ax, series.name)
    return _finish(ax, returns=returns, volatility=line, bands=bands)


def density(model: Any, *, log: bool = False, ax: Any = None) -> SimpleNamespace:
    """Draw the density of eps and its weighted B-splines, beside the nearest normal and Student-t.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a search that chose one.
    log : bool, default=False
        Use a log scale, which shows the tails.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``density``, ``splines`` (a list), ``normal``, ``student``, ``ax`` and ``figure``.
    """
    model = chosen_model(model, "sample")
    law, log = model.innovation_, arguments.flag("log", log)
    mean, std = float(law.mean()), float(law.std())
    typical = law.ppf((np.arange(2000) + 0.5) / 2000)
    nu, location, scale = stats.t.fit((typical - mean) / std, 8.0, loc=0.0, scale=1.0)
    reach = np.abs(law.ppf([1e-4, 1 - 1e-4] if log else [2e-3, 1 - 2e-3])).max()
    ax, x, splines = _axes(ax, (6, 4)), np.linspace(-reach, reach, 801), []
    for k, weight in enumerate(getattr(model, "weights_", ())):
        knots = model.knots_[k : k + 5]
        bump = np.nan_to_num(BSpline.basis_element(knots, extrapolate=False)(x))
        bump = np.where(bump > 0, bump * 4 * weight / np.ptp(knots), np.nan)
        splines += ax.plot(x, bump, color=_GREY, lw=0.6, label=None if k else "B-splines")
    (normal,) = ax.plot(x, stats.norm.pdf(x, mean, std), ":", color=_GREEN, label="normal")
    nearest = stats.t.pdf(x, nu, mean + std * location, std * scale)
    (student,) = ax.plot(
        x, nearest, "--", color=_RED, lw=1.1, zorder=3, label=f"t({min(nu, 999):.3g})"
    )
    (fitted,) = ax.plot(x, law.pdf(x), color=_BLUE, lw=1.6, label=type(model).__name__)
    ax.set(xlabel="innovation", ylabel="density", xlim=(-reach, reach))
    ax.locator_params(axis="x", nbins=5)
    if log:
        peak = law.pdf(x).max()
        ax.set(yscale="log", ylim=(1e-5 * peak, 2 * peak))
    return _finish(ax, density=fitted, splines=splines, normal=normal, student=student)


def qq(model: Any, X: Any, *, history: Any = None, ax: Any = None) -> SimpleNamespace:
    """Draw the quantiles of the pseudo-residuals against those of the standard normal.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a search that chose one.
    X : array-like of shape (n,), (n, 1) or (n, 2)
        One series of returns, oldest first unless its index holds dates. NaN is a missing
        return. Two columns are ``[step, return]``, as from :func:`with_steps`.
    history : array-like, optional
        The returns that came just before X. Without it, g starts from its stationary law.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``points``, ``line``, ``band`` (pointwise, 95%), ``ax`` and ``figure``.
    """
    model = chosen_model(model, "pseudo_residuals")
    residuals = np.sort(observed(np.asarray(model.pseudo_residuals(X, history=history))))
    if residuals.size == 0:
        raise ValueError("Every value of X is missing (NaN), so there is nothing to draw.")
    ranks = np.arange(1, residuals.size + 1)
    expected = stats.norm.ppf((ranks - 0.5) / ranks.size)
    low, high = (stats.norm.ppf(stats.beta.ppf(q, ranks, ranks[::-1])) for q in (0.025, 0.975))
    ax = _axes(ax, (4.5, 4.5))
    band = ax.fill_between(expected, low, high, color="0.88", lw=0, label="95% band")
    (line,) = ax.plot(expected[[0, -1]], expected[[0, -1]], color=_RED, lw=0.9)
    points = ax.scatter(expected, residuals, s=7, color=_BLUE, zorder=3, label="pseudo-residuals")
    ax.set(xlabel="normal quantile", ylabel="sample quantile")
    _title(ax, read(X).name)
    return _finish(ax, points=points, line=line, band=band)


def cv_curve(search: Any, *, ax: Any = None) -> SimpleNamespace:
    """Draw the mean validation score of each lambda, less that of the best.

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
    lams, scores = np.sort(lams), np.array(splits)[:, np.argsort(lams)]
    best = np.nanargmax(scores.mean(axis=0))
    gaps = scores - scores[:, [best]]
    mean, error = gaps.mean(axis=0), gaps.std(axis=0) / np.sqrt(max(len(gaps) - 1, 1))
    ax = _axes(ax, (6, 4))
    style = {"color": _BLUE, "alpha": 0.2, "lw": 0, "label": "standard error"}
    band = ax.fill_between(lams, mean - error, mean + error, **style)
    (curve,) = ax.plot(lams, mean, "o-", color=_BLUE, ms=4, label="mean score")
    chosen = ax.axvline(lams[best], color=_RED, ls="--", lw=1, label=f"best: {lams[best]:g}")
    ax.set_xscale("log" if lams[0] > 0 else "symlog", base=2)
    ax.set(xlabel="lambda", ylabel="validation log-likelihood, less the best")
    return _finish(ax, curve=curve, band=band, best=chosen)


def _axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("sksv.plot needs matplotlib: pip install matplotlib") from error
    return plt.subplots(figsize=size, layout="constrained")[1]


def _finish(ax: Any, **artists: Any) -> SimpleNamespace:
    ax.legend(fontsize="small", frameon=False)
    return SimpleNamespace(ax=ax, figure=ax.figure, **artists)


def _title(ax: Any, name: Any) -> None:
    if name is not None:
        ax.set_title(str(name), parse_math=False, usetex=False)


def _in_order(series: Rows, values: Any) -> np.ndarray:
    return np.asarray(values)[series.order]


def _draw_returns(series: Rows, ax: Any) -> tuple[Any, np.ndarray, Any]:
    ax = _axes(ax, (9, 4))
    time = _in_order(series, series.all_steps if series.dates is None else series.dates)
    (line,) = ax.plot(time, series.values[series.order], color=_GREY, lw=0.6, label="returns")
    if series.dates is not None:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(xlabel="step" if series.dates is None else None, ylabel="return")
    ax.margins(x=0.01)
    _title(ax, series.name)
    return ax, time, line


def _mirrored(model: Any) -> Any:
    """Return the model of minus the returns, whose value at risk is an upper quantile."""
    mirror = copy.copy(model)
    mirror.rho_, mirror.mean_ = -model.rho_, -model.mean_
    if hasattr(model, "weights_"):
        mirror.weights_, mirror.knots_ = model.weights_[::-1], -model.knots_[::-1]
    return mirror
