"""Functions that unwrap frozen estimators and searches, and decide whether a model is refitted."""

import copy
from typing import Any, TypeGuard

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import get_tags

from sksv._univariate.forecaster import Forecaster, fitted_model


def unwrap_fitted(model: Any) -> Any:
    """Return the model inside a frozen estimator, or the one that a fitted search chose."""
    while isinstance(model, FrozenEstimator):
        model = model.estimator
    return getattr(model, "best_estimator_", model)


def unwrap_to_template(model: Any) -> Any:
    """Return the model inside a frozen estimator or a search, even if the search is not fitted."""
    inner = unwrap_fitted(model)
    return getattr(inner, "estimator", inner)


def is_model_of_one_series(estimator: Any) -> TypeGuard[Forecaster]:
    """Return whether an object is an sksv estimator whose X is one series, unlike ``Portfolio``."""
    return isinstance(estimator, Forecaster) and get_tags(estimator).input_tags.one_d_array


def has_fixed_parameters(model: Any) -> bool:
    """Return whether a model must keep its parameters: it is frozen, or from ``from_params``."""
    return has_given_parameters(model) or isinstance(model, FrozenEstimator)


def fitted_copy(model: Any, X: Any) -> Any:
    """Return a clone fitted to X, or a plain copy if the model is frozen or from ``from_params``.

    For a search, return the best estimator.
    """
    if has_fixed_parameters(model):
        return copy.deepcopy(unwrap_fitted(model))
    model = clone(model, safe=False)
    model.fit(X)
    return unwrap_fitted(model)


def has_given_parameters(estimator: Any) -> bool:
    """Return whether an estimator was made by ``from_params``, and not fitted since."""
    if not (isinstance(estimator, Forecaster) and estimator.__sklearn_is_fitted__()):
        return False
    return fitted_model(estimator).training is None


def has_moving_mean(estimator: Any) -> bool:
    """Return whether an estimator, fitted or not, has lags or regressors in its mean."""
    regressors = getattr(estimator, "mean_regressors", None)
    has_regressors = regressors is not None and np.size(regressors) > 0
    return has_regressors or bool(np.any(getattr(estimator, "lags", 0)))
