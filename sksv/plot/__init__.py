"""Plots of models and forecasts. They need matplotlib: install the ``plot`` extra.

Each function draws on ``ax``, or on a new figure. It returns what it drew: a namespace of
matplotlib artists by name, with ``ax`` and ``figure``.
"""

from sksv.plot._comovement import betas, correlation, correlations
from sksv.plot._contributions import contributions
from sksv.plot._estimates import cv_curve, density, effects
from sksv.plot._forecast import forecast
from sksv.plot._residuals import diagnostics, qq
from sksv.plot._risk import value_at_risk, walk_forward
from sksv.plot._scores import cumulative_score
from sksv.plot._volatility import volatility

__all__ = [
    "betas",
    "contributions",
    "correlation",
    "correlations",
    "cumulative_score",
    "cv_curve",
    "density",
    "diagnostics",
    "effects",
    "forecast",
    "qq",
    "value_at_risk",
    "volatility",
    "walk_forward",
]
