"""The model inside what a tool is handed: a search, a frozen estimator, another package's model."""

import copy
from dataclasses import replace
from typing import Any

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from sksv._estimators.forecaster import Forecaster, fitted_model, has_given_parameters
from sksv._input.columns import Columns
from sksv._input.resume import rows_before
from sksv._input.rows import Rows
from sksv._warnings import collected, warn
from sksv.exceptions import UsageWarning


def unwrapped(model: Any) -> Any:
    """Return the model inside a frozen estimator, or the one that a fitted search chose."""
    while isinstance(model, FrozenEstimator):
        model = model.estimator
    return getattr(model, "best_estimator_", model)


def is_fixed(model: Any) -> bool:
    """Tell a model whose parameters the user means to keep."""
    return has_given_parameters(model) or isinstance(model, FrozenEstimator)


def is_ours(model: Any) -> bool:
    """Tell a model whose public methods are known to be those of its ``Run``."""
    return isinstance(model, Forecaster) and type(model).__module__.startswith("sksv.")


def fitted_copy(model: Any, X: Any) -> Any:
    """Fit a fresh copy, unless the model is fixed. Of a search, return the model that it chose."""
    if is_fixed(model):
        return copy.deepcopy(unwrapped(model))
    model = clone(model, safe=False)
    model.fit(X)
    return unwrapped(model)


def warn_if_seen(model: Any, later: Rows, label: str) -> None:
    """Warn of a frozen model whose training rows reach into those that it is to forecast."""
    inner = unwrapped(model)
    if not (is_fixed(model) and isinstance(inner, Forecaster)):
        return
    training = fitted_model(inner).training
    if training is None:
        return
    with collected():
        before = rows_before(training.rows, replace(later, has_steps=False), width=1)
    if len(before) < len(training.rows):
        warn(
            f"{label} is frozen, and was fitted on rows that do not all come before those it "
            "forecasts, so it has seen the future. Fit it on earlier rows.",
            UsageWarning,
        )


def fitted_columns(model: Any) -> Columns:
    """Return the columns of a fitted model."""
    return fitted_model(model).columns if isinstance(model, Forecaster) else Columns()
