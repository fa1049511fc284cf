"""Refuses a model that a tool cannot use, before any work is done."""

from typing import Any

from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._multivariate.portfolio.fitted import JointPortfolio
from sksv._multivariate.portfolio.portfolio import Portfolio
from sksv._univariate.forecaster import fitted_series
from sksv._univariate.wrappers import is_fixed, unwrapped


def chosen_model(model: Any, *names: str) -> Any:
    """Return a fitted model with these methods, or the one that a fitted search chose."""
    model = unwrapped(model)
    require_methods(model, names, "model")
    return model


def own_model(model: Any) -> Any:
    """Return the model of one series inside a fitted portfolio. Any other model stays as it is."""
    portfolio = unwrapped(model)
    if not isinstance(portfolio, Portfolio):
        return model
    if is_joint(portfolio):
        raise TypeError(
            "This shows the parameters of a model of one series, and this Portfolio has a model of "
            "many assets. Use Portfolio(weights), which fits AutoSV to the book's own returns."
        )
    return portfolio.model_


def is_joint(model: Any) -> bool:
    """Tell a fitted portfolio whose model is one of many assets."""
    return isinstance(model, Portfolio) and isinstance(fitted_series(model), JointPortfolio)


def require_methods(model: Any, names: tuple[str, ...], label: str) -> None:
    """Refuse what cannot forecast one series."""
    if isinstance(model, type):
        raise TypeError(f"{label} is a class. Pass an instance: {model.__name__}().")
    if isinstance(unwrapped(model), PanelForecaster):
        raise TypeError(
            f"This takes a model of one series, and {label} is a "
            f"{type(unwrapped(model)).__name__}. For a book, pass sksv.Portfolio(weights, model), "
            "which makes it one series. For one asset, give it all the weight."
        )
    inner = unwrapped(model) if is_fixed(model) else getattr(model, "estimator", model)
    if missing := [name for name in names if not hasattr(inner, name)]:
        raise TypeError(
            f"{label} lacks the methods {', '.join(missing)}. Pass an estimator such as AutoSV(); "
            "of a pipeline, pass its last step and the transformed data."
        )
