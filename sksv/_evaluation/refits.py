"""What the tools that refit a model share."""

from typing import Any

from sklearn.base import clone

from sksv._input.rows import Rows


def fitted_copy(model: Any, X: Any) -> Any:
    """Fit a fresh copy. Of a search, return the model that it chose."""
    model = clone(model, safe=False)
    model.fit(X)
    return getattr(model, "best_estimator_", model)


def chosen_model(model: Any, *names: str) -> Any:
    """Return a fitted model with these methods, or the one that a fitted search chose."""
    model = getattr(model, "best_estimator_", model)
    require_methods(model, names, "model")
    return model


def require_methods(model: Any, names: tuple[str, ...], label: str) -> None:
    """Refuse what cannot forecast, before any work is done."""
    inner = getattr(model, "estimator", model)
    missing = [name for name in names if not hasattr(inner, name)]
    if isinstance(model, type):
        raise TypeError(f"{label} is a class. Pass an instance: {model.__name__}().")
    if missing:
        raise TypeError(
            f"{label} lacks the methods {', '.join(missing)}. Pass an estimator such as SVt(); "
            "of a pipeline, pass its last step and the transformed data."
        )


def plain(series: Rows) -> Any:
    """Return an array for rows that are in time order, with steps only if the user gave them."""
    return series.stepped() if series.has_steps else series.values.copy()
