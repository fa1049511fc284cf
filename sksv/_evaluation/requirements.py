"""Refuses a model that a tool cannot use, before any work is done."""

from typing import Any

from sksv._estimators.wrappers import is_fixed, unwrapped
from sksv._panel.forecaster import PanelForecaster


def chosen_model(model: Any, *names: str) -> Any:
    """Return a fitted model with these methods, or the one that a fitted search chose."""
    model = unwrapped(model)
    require_methods(model, names, "model")
    return model


def require_methods(model: Any, names: tuple[str, ...], label: str) -> None:
    """Refuse what cannot forecast one series."""
    if isinstance(model, type):
        raise TypeError(f"{label} is a class. Pass an instance: {model.__name__}().")
    if isinstance(unwrapped(model), PanelForecaster):
        raise TypeError(
            f"This takes a model of one series, and {label} is a "
            f"{type(unwrapped(model)).__name__}. Pass one of its estimators_, or hand its "
            "value_at_risk(X, weights=...) to sksv.backtest."
        )
    inner = unwrapped(model) if is_fixed(model) else getattr(model, "estimator", model)
    if missing := [name for name in names if not hasattr(inner, name)]:
        raise TypeError(
            f"{label} lacks the methods {', '.join(missing)}. Pass an estimator such as AutoSV(); "
            "of a pipeline, pass its last step and the transformed data."
        )
