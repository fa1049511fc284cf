"""What a tool can tell of the model that it is handed, which may be another package's."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sksv._data.columns import Columns
from sksv._data.resume import rows_before
from sksv._data.rows import Rows, read
from sksv._data.table import InputTable
from sksv._multivariate.base.estimator import PanelEstimator, fitted_panel
from sksv._multivariate.portfolio.portfolio import Portfolio, holdings_in
from sksv._univariate.base import BaseSV
from sksv._univariate.forecaster import Forecaster, fitted_model, fitted_series, has_moving_mean
from sksv._univariate.wrappers import is_fixed, underlying, unwrapped
from sksv._utils.findings import collected, warn
from sksv.exceptions import UsageWarning


def is_ours(model: Any) -> bool:
    """Tell a model whose public methods are known to be those of its ``Run``."""
    return isinstance(model, Forecaster) and type(model).__module__.startswith("sksv.")


def warn_if_seen(model: Any, later: Rows, label: str) -> None:
    """Warn of a frozen model whose training rows reach into those that it is to forecast."""
    rows = _frozen_rows(model)
    if rows is None:
        return
    with collected():
        before = rows_before(rows, replace(later, has_steps=False), width=1)
    if len(before) < len(rows):
        warn(
            f"{label} is frozen, and was fitted on rows that do not all come before those it "
            "forecasts, so it has seen the future. Fit it on earlier rows.",
            UsageWarning,
        )


def fitted_columns(model: Any) -> Columns:
    """Return the columns of a fitted model of one series."""
    return fitted_model(model).columns if isinstance(model, Forecaster) else Columns()


def mean_moves(model: Any) -> bool:
    """Tell one of the five estimators with a moving mean, or a search or a portfolio of one."""
    inner = underlying(model)
    if isinstance(inner, Portfolio):
        inner = unwrapped(inner.model)
    return isinstance(inner, BaseSV) and (has_moving_mean(inner) or _searches_the_mean(model))


def series_of(model: Any, X: Any) -> Rows:
    """Read the series that a fitted model forecasts."""
    return fitted_series(model).series_of(X) if isinstance(model, Forecaster) else read(X)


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
    training = fitted_series(inner).training
    return None if training is None else training.rows
