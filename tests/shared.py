"""Constants that several files of tests use."""

import numpy as np
import pandas as pd
from reference import given_model

from sksv import SV0, SVsp, SVt

DATES = pd.bdate_range("2015-01-01", periods=2000)
MONTHS = pd.period_range("1850-01", periods=2000, freq="M")
MODEL = given_model("student", rho=-0.5)
ROW_METHODS = [
    "score_samples",
    "volatility",
    "predict",
    "transform",
    "decode",
    "pseudo_residuals",
    "value_at_risk",
    "expected_shortfall",
]
DAYS = np.arange(2000)
BEST = SVsp(leverage=True, fit_mean=True, penalty="log-ratio")
BOTH = {"leverage": True, "fit_mean": True}
MODELS = [SV0(), SVt(**BOTH), SVsp(), SVsp(penalty="log-ratio", **BOTH)]
NAMES = ["KO", "PEP", "XOM", "AMD"]
HEDGED = {"KO": 0.8, "PEP": -0.5, "AMD": 0.3}
