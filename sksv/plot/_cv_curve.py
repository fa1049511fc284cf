"""The validation curve of lambda."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from sksv._utils import arguments
from sksv.plot._canvas import BLUE, RED, axes, finish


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
    scores = np.array(splits)[:, np.argsort(lams)]
    lams = np.sort(lams)
    best = np.nanargmax(scores.mean(axis=0))
    gaps = scores - scores[:, [best]]
    mean = gaps.mean(axis=0)
    error = gaps.std(axis=0) / np.sqrt(max(len(gaps) - 1, 1))
    ax = axes(ax, (6, 4))
    style = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "standard error"}
    band = ax.fill_between(lams, mean - error, mean + error, **style)
    (curve,) = ax.plot(lams, mean, "o-", color=BLUE, ms=4, label="mean score")
    chosen = ax.axvline(lams[best], color=RED, ls="--", lw=1, label=f"best: {lams[best]:,.10g}")
    ax.set_xscale("log" if lams[0] > 0 else "symlog", base=2)
    ax.set(xlabel="lambda", ylabel="validation log-likelihood, less the best")
    return finish(ax, curve=curve, band=band, best=chosen)
