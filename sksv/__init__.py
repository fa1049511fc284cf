"""Stochastic volatility models as scikit-learn estimators."""

from sksv import adapters, datasets, exceptions, plot
from sksv._evaluation.backtest import backtest
from sksv._evaluation.compare import compare
from sksv._evaluation.compare_result import Comparison
from sksv._evaluation.parametric_bootstrap import bootstrap
from sksv._evaluation.walk_forward import walk_forward
from sksv._model_selection.missing_data_split import MissingDataSplit, with_steps
from sksv._model_selection.svsp_cv import SVspCV
from sksv._multivariate.base.stream import PanelStream
from sksv._multivariate.copula.multi_sv import MultiSV
from sksv._multivariate.factor.factor_sv import FactorSV
from sksv._multivariate.portfolio.daily_weights import daily_weights
from sksv._multivariate.portfolio.portfolio import Portfolio
from sksv._preprocessing.log_returns import LogReturns
from sksv._preprocessing.ohlc_returns import OHLCReturns
from sksv._preprocessing.volatility_features import VolatilityFeatures
from sksv._univariate.auto_sv import AutoSV
from sksv._univariate.stream import Stream
from sksv._univariate.sv0 import SV0
from sksv._univariate.svsp import SVsp
from sksv._univariate.svt import SVt
from sksv._utils.saving import saved_class
from sksv._utils.tables import Table

__version__ = "0.4.0"

__all__ = [
    "SV0",
    "AutoSV",
    "Comparison",
    "FactorSV",
    "LogReturns",
    "MissingDataSplit",
    "MultiSV",
    "OHLCReturns",
    "PanelStream",
    "Portfolio",
    "SVsp",
    "SVspCV",
    "SVt",
    "Stream",
    "Table",
    "VolatilityFeatures",
    "adapters",
    "backtest",
    "bootstrap",
    "compare",
    "daily_weights",
    "datasets",
    "exceptions",
    "plot",
    "saved_class",
    "walk_forward",
    "with_steps",
]

# A pickle names a function by its module, and must not depend on a private module, which may move.
# Editors still find a function's source through its code object. Classes use saved_class instead.
for _function in (
    backtest,
    bootstrap,
    compare,
    daily_weights,
    saved_class,
    walk_forward,
    with_steps,
):
    _function.__module__ = __name__
del _function
