"""What can be told of an estimator: the model inside it, and whether that is fitted again."""

import copy
from typing import Any, TypeGuard

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import get_tags

from sksv._univariate.forecaster import Forecaster, fitted_model


def unwrapped(model: Any) -> Any:
    """Return the model inside a frozen estimator, or the one that a fitted search chose."""
    while isinstance(model, FrozenEstimator):
        model = model.estimator
    return getattr(model, "best_estimator_", model)


def underlying(model: Any) -> Any:
    """Do as ``unwrapped``, and look inside a search that is not fitted yet too."""
    inner = unwrapped(model)
    return getattr(inner, "estimator", inner)


def is_model_of_one_series(estimator: Any) -> TypeGuard[Forecaster]:
    """Return whether an estimator of sksv takes one series. A ``Portfolio`` takes many."""
    return isinstance(estimator, Forecaster) and get_tags(estimator).input_tags.one_d_array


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


def has_given_parameters(estimator: Any) -> bool:
    """Tell a model that ``from_params`` made."""
    if not (isinstance(estimator, Forecaster) and estimator.__sklearn_is_fitted__()):
        return False
    return fitted_model(estimator).training is None


def has_moving_mean(estimator: Any) -> bool:
    """Tell an estimator that has lags or regressors in its mean, fitted or not."""
    regressors = getattr(estimator, "mean_regressors", None)
    has_regressors = regressors is not None and np.size(regressors) > 0
    return has_regressors or bool(np.any(getattr(estimator, "lags", 0)))
