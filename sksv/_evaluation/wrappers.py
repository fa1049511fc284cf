"""What a tool can tell of the model that it is handed, which may be another package's."""

from dataclasses import replace
from typing import Any

from sksv._estimators.forecaster import Forecaster, fitted_model
from sksv._estimators.wrappers import is_fixed, unwrapped
from sksv._input.columns import Columns
from sksv._input.resume import rows_before
from sksv._input.rows import Rows
from sksv._warnings import collected, warn
from sksv.exceptions import UsageWarning


def is_ours(model: Any) -> bool:
    """Tell a model whose public methods are known to be those of its ``Run``."""
    return isinstance(model, Forecaster) and type(model).__module__.startswith("sksv.")


def warn_if_seen(model: Any, later: Rows, label: str) -> None:
    """Warn of a frozen model whose training rows reach into those that it is to forecast."""
    inner = unwrapped(model)
    if not (is_fixed(model) and isinstance(inner, Forecaster)):
        return
    training = fitted_model(inner).training
    if training is None:
        return
    with collected():
        before = rows_before(training.rows, replace(later, has_steps=False), width=1)
    if len(before) < len(training.rows):
        warn(
            f"{label} is frozen, and was fitted on rows that do not all come before those it "
            "forecasts, so it has seen the future. Fit it on earlier rows.",
            UsageWarning,
        )


def fitted_columns(model: Any) -> Columns:
    """Return the columns of a fitted model."""
    return fitted_model(model).columns if isinstance(model, Forecaster) else Columns()
