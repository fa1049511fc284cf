"""Stochastic volatility models as scikit-learn estimators."""

from sksv import datasets, plot
from sksv._estimators.parametric import SV0, SVt
from sksv._estimators.spline import SVsp
from sksv._estimators.stream import Stream
from sksv._evaluation.backtest import backtest
from sksv._evaluation.bootstrap import bootstrap
from sksv._evaluation.compare import compare
from sksv._evaluation.walk_forward import walk_forward
from sksv._selection.cross_validation import SVspCV
from sksv._selection.log_returns import LogReturns
from sksv._selection.steps import MissingDataSplit, with_steps
from sksv._tables import Table

__version__ = "0.1.0"

__all__ = [
    "SV0",
    "LogReturns",
    "MissingDataSplit",
    "SVsp",
    "SVspCV",
    "SVt",
    "Stream",
    "Table",
    "backtest",
    "bootstrap",
    "compare",
    "datasets",
    "plot",
    "walk_forward",
    "with_steps",
]

# A pickle names these by module. It must name no private one, so that the inside can move.
for _saved in (SV0, SVt, SVsp, SVspCV, LogReturns, MissingDataSplit, Stream, Table, with_steps):
    _saved.__module__ = __name__
del _saved
