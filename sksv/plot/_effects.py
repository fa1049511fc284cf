"""What the regressors do to volatility."""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats

from sksv._evaluation.models import fitted_columns
from sksv._evaluation.requirements import chosen_model, own_model
from sksv._univariate.forecaster import has_given_parameters
from sksv._utils import arguments
from sksv.plot._canvas import BLUE, GREY, axes, finish


def effects(model: Any, *, level: float = 0.95, ax: Any = None) -> SimpleNamespace:
    """Draw the factor by which one unit of each regressor multiplies the volatility.

    Parameters
    ----------
    model : fitted estimator
        The model to draw, or a fitted search such as ``GridSearchCV``.
    level : float, default=0.95
        The coverage of the intervals. A model from ``from_params`` has none.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``points``, ``intervals``, ``ax`` and ``figure``.
    """
    model = chosen_model(own_model(model), "conf_int")
    columns = fitted_columns(model)
    level = arguments.number("level", level, 0, 1)
    names = columns.offset_names
    if not names:
        raise ValueError("This model has no regressors. Name some in regressors=, and fit again.")
    errors = dict.fromkeys(names, np.nan) if has_given_parameters(model) else model.std_errors_
    coef, error = np.array([[model.coef_[name], errors[name]] for name in names]).T
    half = stats.norm.ppf((1 + level) / 2) * error
    places = np.arange(len(names))
    ax = axes(ax, (6, min(1.6 + 0.22 * len(names), 20)))
    ax.axvline(1, color=GREY, lw=1)
    low = np.exp((coef - half) / 2)
    high = np.exp((coef + half) / 2)
    intervals = ax.hlines(
        places, low, high, color=BLUE, alpha=0.5, lw=2.5, label=f"{100 * level:g}% interval"
    )
    (points,) = ax.plot(np.exp(coef / 2), places, "o", color=BLUE, ms=5, label="estimate")
    ax.set_yticks(places, names, parse_math=False, usetex=False)
    ax.set(xlabel="factor on the volatility, for one unit", ylim=(len(names) - 0.5, -0.5))
    return finish(ax, points=points, intervals=intervals)
