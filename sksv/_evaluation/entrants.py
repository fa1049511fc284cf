"""The models that a tool is handed: searches, frozen ones, and other packages'."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from sksv._estimators.forecaster import Forecaster
from sksv._input.columns import Columns, named_columns
from sksv._input.kept_rows import recall
from sksv._input.resume import rows_before
from sksv._input.rows import Rows
from sksv._multi.base import BaseMulti
from sksv._warnings import collected, warn
from sksv.exceptions import UsageWarning


def unwrapped(model: Any) -> Any:
    """Return the model inside a frozen estimator, or the one that a fitted search chose."""
    while isinstance(model, FrozenEstimator):
        model = model.estimator
    return getattr(model, "best_estimator_", model)


def is_fixed(model: Any) -> bool:
    """Tell a model whose parameters the user means to keep."""
    given = isinstance(model, Forecaster) and vars(model).get("_training", True) is None
    return given or isinstance(model, FrozenEstimator)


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
    training = vars(unwrapped(model)).get("_training") if is_fixed(model) else None
    if training is not None:
        known = recall(training["rows"])
        with collected():
            before = len(rows_before(known, replace(later, has_steps=False), width=1))
        if before < len(known):
            warn(
                f"{label} is frozen, and was fitted on rows that do not all come before those it "
                "forecasts, so it has seen the future. Fit it on earlier rows.",
                UsageWarning,
            )


def columns_of(model: Any) -> Columns:
    """Return the columns that a model names, or will when it is fitted."""
    if is_fixed(model):
        return fitted_columns(unwrapped(model))
    inner = getattr(model, "estimator", model)
    if not isinstance(inner, Forecaster):
        return Columns()
    grid = getattr(model, "param_grid", None)
    searched = grid if isinstance(grid, Mapping) else {}  # all candidates get the same columns
    return named_columns(
        *(searched.get(x, [getattr(inner, x, None)])[0] for x in ("measures", "regressors"))
    )


def fitted_columns(model: Any) -> Columns:
    """Return the columns of a fitted model."""
    return model._columns() if isinstance(model, Forecaster) else Columns()


def chosen_model(model: Any, *names: str) -> Any:
    """Return a fitted model with these methods, or the one that a fitted search chose."""
    model = unwrapped(model)
    require_methods(model, names, "model")
    return model


def require_methods(model: Any, names: tuple[str, ...], label: str) -> None:
    """Refuse what cannot forecast one series, before any work is done."""
    if isinstance(model, type):
        raise TypeError(f"{label} is a class. Pass an instance: {model.__name__}().")
    if isinstance(unwrapped(model), BaseMulti):
        raise TypeError(
            f"This takes a model of one series, and {label} is a MultiSV. Pass one of its "
            "estimators_, or hand its value_at_risk(X, weights=...) to sksv.backtest."
        )
    inner = unwrapped(model) if is_fixed(model) else getattr(model, "estimator", model)
    if missing := [name for name in names if not hasattr(inner, name)]:
        raise TypeError(
            f"{label} lacks the methods {', '.join(missing)}. Pass an estimator such as AutoSV(); "
            "of a pipeline, pass its last step and the transformed data."
        )
