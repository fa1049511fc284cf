"""Functions with which evaluation tools and plots inspect a model, sksv's or another package's."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from sksv._data.columns import Columns, SeriesTable
from sksv._data.history import rows_before
from sksv._data.reader import read_series
from sksv._data.table import InputTable
from sksv._multivariate.base.estimator import PanelEstimator, fitted_panel
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._multivariate.portfolio.fitted import JointPortfolio
from sksv._multivariate.portfolio.portfolio import Portfolio, holdings_in
from sksv._univariate.fitted.sv import FittedSV
from sksv._univariate.forecaster import Forecaster, edited_attributes, fitted_model
from sksv._univariate.wrappers import (
    has_fixed_parameters,
    has_moving_mean,
    unwrap_fitted,
    unwrap_to_template,
)
from sksv._utils.findings import collect_warnings, warn
from sksv._utils.messages import Usage


def unwrap_with_methods(model: Any, *names: str) -> Any:
    """Unwrap a frozen estimator or a fitted search, and check that the model has these methods."""
    model = unwrap_fitted(model)
    require_methods(model, names, "model")
    return model


def series_model(model: Any) -> Any:
    """Return the model of one series inside a fitted portfolio, or any other model unchanged.

    Raise TypeError for a portfolio that uses a model of many assets.
    """
    portfolio = unwrap_fitted(model)
    if not isinstance(portfolio, Portfolio):
        return model
    if is_joint(portfolio):
        raise TypeError(
            "This shows the parameters of a model of one series, and this Portfolio has a model of "
            "many assets. Use Portfolio(weights), which fits AutoSV to the portfolio's returns."
        )
    return portfolio.model_


class Estimates(NamedTuple):
    """A model's parameters and standard errors by name, for the returns divided by ``scale``."""

    values: dict[str, float]
    errors: dict[str, float]
    scale: float
    has_priors: bool


def estimates_of(model: Any) -> Estimates | None:
    """Return the estimates of a fitted sksv model of one series, or of one inside a portfolio.

    Return None for any other model.
    """
    if not isinstance(model, Forecaster) or is_joint(model):
        return None
    model = series_model(model)
    errors = standard_errors(model)
    fitted = fitted_model(model)
    has_priors = isinstance(fitted, FittedSV) and bool(errors and fitted.settings.priors)
    return Estimates(fitted.estimates, errors, getattr(model, "scale_", 1.0), has_priors)


def standard_errors(model: Forecaster) -> dict[str, float]:
    """Return the standard errors by name: none if any parameter was given or set by hand."""
    return {} if edited_attributes(model) else getattr(model, "std_errors_", {})


def is_joint(model: Any) -> bool:
    """Return whether a model is a fitted portfolio that uses a model of many assets."""
    return isinstance(model, Portfolio) and isinstance(fitted_model(model), JointPortfolio)


def require_methods(model: Any, names: tuple[str, ...], label: str) -> None:
    """Raise TypeError unless ``model`` is an estimator of one series with the methods ``names``.

    ``label`` names the model in the message.
    """
    if isinstance(model, type):
        raise TypeError(f"{label} is a class. Pass an instance: {model.__name__}().")
    unwrapped = unwrap_fitted(model)
    if isinstance(unwrapped, PanelForecaster):
        raise TypeError(
            f"This takes a model of one series, and {label} is a {type(unwrapped).__name__}. For a "
            "portfolio, pass sksv.Portfolio(weights, model), which makes it one series. For one "
            "asset, give it all the weight."
        )
    inner = unwrapped if has_fixed_parameters(model) else getattr(model, "estimator", model)
    if missing := [name for name in names if not hasattr(inner, name)]:
        raise TypeError(
            f"{label} lacks the methods {', '.join(missing)}. Pass an estimator such as AutoSV(); "
            "of a pipeline, pass its last step and the transformed data."
        )


def overridden(model: Forecaster, methods: Iterable[str]) -> list[str]:
    """Return the names among ``methods`` that a subclass, or the instance itself, has replaced."""
    return [
        name
        for name in methods
        if getattr(getattr(model, name), "__func__", None) is not getattr(Forecaster, name)
    ]


def inherits(model: Any, methods: Iterable[str]) -> bool:
    """Return whether the model is a ``Forecaster`` that overrides none of these methods.

    One pass of the filter can then replace the calls of all of them.
    """
    return isinstance(model, Forecaster) and not overridden(model, methods)


def warn_if_fitted_on_test_rows(model: Any, later: SeriesTable, label: str) -> None:
    """Warn if a frozen model's training rows do not all precede ``later``, the rows to forecast.

    ``label`` names the model in the warning. A model that will be refitted never warns.
    """
    rows = _frozen_training_rows(model)
    if rows is None:
        return
    with collect_warnings():
        before = rows_before(rows, replace(later, has_steps=False), width=1)
    if len(before) < len(rows):
        warn(Usage.FROZEN_HAS_SEEN_X, name=label)


def fitted_columns(model: Any) -> Columns:
    """Return the column roles of a fitted model of one series, or none for another package's."""
    return fitted_model(model).columns if isinstance(model, Forecaster) else Columns()


def has_time_varying_mean(model: Any) -> bool:
    """Return whether a model, search or portfolio has lags or regressors in its mean."""
    inner = unwrap_to_template(model)
    if isinstance(inner, Portfolio):
        inner = unwrap_fitted(inner.model)
    if isinstance(inner, PanelEstimator):
        inner = inner.estimator
    return isinstance(inner, Forecaster) and (has_moving_mean(inner) or _searches_the_mean(model))


def series_of(model: Any, X: Any) -> SeriesTable:
    """Read from X the series that a fitted model forecasts."""
    return fitted_model(model).read_series(X) if isinstance(model, Forecaster) else read_series(X)


def _searches_the_mean(model: Any) -> bool:
    """Return whether a model is a search whose grid includes ``lags`` or ``mean_regressors``."""
    grids = getattr(model, "param_grid", None) or getattr(model, "param_distributions", [])
    grids = [grids] if isinstance(grids, Mapping) else grids
    names = {name.rpartition("__")[2] for grid in grids for name in grid}
    return not names.isdisjoint({"lags", "mean_regressors"})


def _frozen_training_rows(model: Any) -> InputTable | None:
    """Return the training series of a model that will not be refitted, or else None."""
    inner = unwrap_fitted(model)
    if isinstance(inner, Portfolio) and not has_fixed_parameters(model):
        panel_model = unwrap_fitted(inner.model)
        if not (has_fixed_parameters(inner.model) and isinstance(panel_model, PanelEstimator)):
            return _frozen_training_rows(inner.model)
        panel = fitted_panel(panel_model)
        layout = panel.members.layout
        table = replace(panel.training, labels=layout.labels)
        return holdings_in(inner, table).series(table, "X")
    if not (has_fixed_parameters(model) and isinstance(inner, Forecaster)):
        return None
    training = fitted_model(inner).training
    return None if training is None else training.rows
