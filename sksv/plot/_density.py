"""The law of eps."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats
from scipy.interpolate import BSpline

from sksv._evaluation.requirements import chosen_model, own_model
from sksv._utils import arguments
from sksv.plot._canvas import BLUE, GREEN, GREY, RED, axes, finish


def density(model: Any, *, log: bool = False, ax: Any = None) -> SimpleNamespace:
    """Draw the innovation's density and its B-splines, beside the nearest normal and Student-t.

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
    model = chosen_model(own_model(model), "sample")
    law = model.innovation_
    log = arguments.flag("log", log)
    mean = float(law.mean())
    std = float(law.std())
    typical = law.ppf((np.arange(2000) + 0.5) / 2000)
    nu, location, scale = stats.t.fit((typical - mean) / std, 8.0, loc=0.0, scale=1.0)
    reach = np.abs(law.ppf([1e-4, 1 - 1e-4] if log else [2e-3, 1 - 2e-3])).max()
    ax = axes(ax, (6, 4))
    x = np.linspace(-reach, reach, 801)
    splines = []
    for k, weight in enumerate(getattr(model, "weights_", ())):
        knots = model.knots_[k : k + 5]
        bump = np.nan_to_num(BSpline.basis_element(knots, extrapolate=False)(x))
        bump = np.where(bump > 0, bump * 4 * weight / np.ptp(knots), np.nan)
        splines += ax.plot(x, bump, color=GREY, lw=0.6, label=None if k else "B-splines")
    (normal,) = ax.plot(x, stats.norm.pdf(x, mean, std), ":", color=GREEN, label="normal")
    nearest = stats.t.pdf(x, nu, mean + std * location, std * scale)
    (student,) = ax.plot(
        x, nearest, "--", color=RED, lw=1.1, zorder=3, label=f"t({min(nu, 999):.3g})"
    )
    (fitted,) = ax.plot(x, law.pdf(x), color=BLUE, lw=1.6, label=type(model).__name__)
    ax.set(xlabel="innovation", ylabel="density", xlim=(-reach, reach))
    ax.locator_params(axis="x", nbins=5)
    if log:
        peak = law.pdf(x).max()
        ax.set(yscale="log", ylim=(1e-5 * peak, 2 * peak))
    return finish(ax, density=fitted, splines=splines, normal=normal, student=student)
