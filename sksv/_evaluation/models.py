"""What a tool can tell of a model, which may be another package's, and which it refuses."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sksv._data.columns import Columns, Rows
from sksv._data.history import rows_before
from sksv._data.reader import read
from sksv._data.table import InputTable
from sksv._multivariate.base.estimator import PanelEstimator, fitted_panel
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._multivariate.portfolio.fitted import JointPortfolio
from sksv._multivariate.portfolio.portfolio import Portfolio, holdings_in
from sksv._univariate.fitted.sv import FittedSV
from sksv._univariate.forecaster import Forecaster, edited_attributes, fitted_model
from sksv._univariate.wrappers import has_moving_mean, is_fixed, underlying, unwrapped
from sksv._utils.findings import collected, warn
from sksv._utils.messages import Usage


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


class Estimates(NamedTuple):
    """A model's parameters and their standard errors, for the returns divided by ``scale``."""

    values: dict[str, float]
    errors: dict[str, float]
    scale: float
    has_priors: bool


def estimates_of(model: Any) -> Estimates | None:
    """Return those of a fitted model of one series, or of a portfolio's. Others have none."""
    if not isinstance(model, Forecaster) or is_joint(model):
        return None
    model = own_model(model)
    errors = standard_errors(model)
    fitted = fitted_model(model)
    has_priors = isinstance(fitted, FittedSV) and bool(errors and fitted.settings.priors)
    return Estimates(fitted.estimates, errors, getattr(model, "scale_", 1.0), has_priors)


def standard_errors(model: Forecaster) -> dict[str, float]:
    """Return the standard errors by name: none if any parameter was given or set by hand."""
    return {} if edited_attributes(model) else getattr(model, "std_errors_", {})


def is_joint(model: Any) -> bool:
    """Tell a fitted portfolio whose model is one of many assets."""
    return isinstance(model, Portfolio) and isinstance(fitted_model(model), JointPortfolio)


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


def overridden(model: Forecaster, methods: Iterable[str]) -> list[str]:
    """Name those of these public methods that a subclass, or the instance itself, has replaced."""
    return [
        name
        for name in methods
        if getattr(getattr(model, name), "__func__", None) is not getattr(Forecaster, name)
    ]


def inherits(model: Any, methods: Iterable[str]) -> bool:
    """Return whether these methods are sksv's own, so that one pass of the filter can stand in."""
    return isinstance(model, Forecaster) and not overridden(model, methods)


def warn_if_seen(model: Any, later: Rows, label: str) -> None:
    """Warn of a frozen model whose training rows reach into those that it is to forecast."""
    rows = _frozen_rows(model)
    if rows is None:
        return
    with collected():
        before = rows_before(rows, replace(later, has_steps=False), width=1)
    if len(before) < len(rows):
        warn(Usage.FROZEN_HAS_SEEN_X, name=label)


def fitted_columns(model: Any) -> Columns:
    """Return the columns of a fitted model of one series."""
    return fitted_model(model).columns if isinstance(model, Forecaster) else Columns()


def mean_moves(model: Any) -> bool:
    """Tell a model with a moving mean, or a search or a portfolio of one."""
    inner = underlying(model)
    if isinstance(inner, Portfolio):
        inner = unwrapped(inner.model)
    if isinstance(inner, PanelEstimator):
        inner = inner.estimator
    return isinstance(inner, Forecaster) and (has_moving_mean(inner) or _searches_the_mean(model))


def series_of(model: Any, X: Any) -> Rows:
    """Read the series that a fitted model forecasts."""
    return fitted_model(model).series_of(X) if isinstance(model, Forecaster) else read(X)


def _searches_the_mean(model: Any) -> bool:
    """Tell a search whose candidates may have a moving mean, though its estimator has none."""
    grids = getattr(model, "param_grid", None) or getattr(model, "param_distributions", [])
    grids = [grids] if isinstance(grids, Mapping) else grids
    names = {name.rpartition("__")[2] for grid in grids for name in grid}
    return not names.isdisjoint({"lags", "mean_regressors"})


def _frozen_rows(model: Any) -> InputTable | None:
    """Return the series on which a model was fitted, if it is not to be fitted again."""
    inner = unwrapped(model)
    if isinstance(inner, Portfolio) and not is_fixed(model):
        if not (is_fixed(inner.model) and isinstance(unwrapped(inner.model), PanelEstimator)):
            return _frozen_rows(inner.model)
        panel = fitted_panel(unwrapped(inner.model))
        layout = panel.members.layout
        table = replace(panel.training, labels=layout.labels)
        return holdings_in(inner, table).series(table, "X")
    if not (is_fixed(model) and isinstance(inner, Forecaster)):
        return None
    training = fitted_model(inner).training
    return None if training is None else training.rows
