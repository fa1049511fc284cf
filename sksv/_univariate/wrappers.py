"""The model inside a search or a frozen estimator, and whether it is to be fitted again."""

import copy
from typing import Any

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from sksv._univariate.forecaster import has_given_parameters


def unwrapped(model: Any) -> Any:
    """Return the model inside a frozen estimator, or the one that a fitted search chose."""
    while isinstance(model, FrozenEstimator):
        model = model.estimator
    return getattr(model, "best_estimator_", model)


def underlying(model: Any) -> Any:
    """Do as ``unwrapped``, and look inside a search that is not fitted yet too."""
    inner = unwrapped(model)
    return getattr(inner, "estimator", inner)


def is_fixed(model: Any) -> bool:
    """Tell a model whose parameters the user means to keep."""
    return has_given_parameters(model) or isinstance(model, FrozenEstimator)


def fitted_copy(model: Any, X: Any) -> Any:
    """Fit a fresh copy, unless the model is fixed. Of a search, return the model that it chose."""
    if is_fixed(model):
        return copy.deepcopy(unwrapped(model))
    model = clone(model, safe=False)
    model.fit(X)
    return unwrapped(model)
