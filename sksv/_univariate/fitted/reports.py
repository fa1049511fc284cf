"""The tables that describe a fitted stochastic volatility model."""

import math
from typing import Any

import numpy as np

from sksv._model.filtering.residual_tests import residual_tests
from sksv._model.filtering.run import Wanted
from sksv._model.fitting.uncertainty import Uncertainty, interval
from sksv._univariate.fitted.base import Criteria
from sksv._univariate.fitted.sv import FittedSV
from sksv._utils.findings import show_date
from sksv._utils.tables import Table, from_rows

_PRIORS_NOTE = "The intervals include priors, which can outweigh the data on the mean and on coef_."


def estimates_table(estimates: dict[str, float], title: str = "") -> Table:
    """Tabulate estimates that have no standard errors."""
    return Table({"parameter": list(estimates), "estimate": list(estimates.values())}, title)


def intervals_table(estimates: dict[str, float], errors: Uncertainty, level: float) -> Table:
    """Tabulate the estimates and their confidence intervals, with a note on any that is NaN."""
    rows = []
    for name, error in errors.std_errors.items():
        lower, upper = interval(name, estimates[name], error, level)
        row = {"parameter": name, "estimate": estimates[name], "std_error": error}
        rows.append({**row, "lower": lower, "upper": upper})
    return from_rows(rows, notes=notes_on_missing_errors(errors))


def covariance_table(errors: Uncertainty) -> Table:
    """Tabulate the estimates' covariance."""
    columns = dict(zip(errors.names, errors.covariance.copy(), strict=True))
    # A regressor called "parameter" must not overwrite the column of labels.
    label = "parameter_" if "parameter" in columns else "parameter"
    return Table({label: errors.names, **columns}, notes=notes_on_missing_errors(errors))


def notes_on_missing_errors(errors: Uncertainty) -> list[str]:
    """Return a note for each standard error that is NaN, which says why."""
    return [f"No standard error for {name}: {why}." for name, why in errors.reasons.items()]


def notes_on_edits(edited: list[str]) -> list[str]:
    """Return a note that names the fitted attributes that were set by hand, if there are any."""
    note = (
        f"Set by hand after the fit: {', '.join(edited)}. This table describes the fit, and "
        "forecasts use the new values."
    )
    return [note] if edited else []


def summary_table(table: Table, fitted: FittedSV, kind: str) -> Table:
    """Return a table of estimates with the title, notes and attributes of a model's summary.

    ``kind`` is the name of the estimator's class.
    """
    phi = fitted.parameters.dynamics.phi
    facts: dict[str, Any] = {
        "options": fitted.options,
        "half_life": math.log(0.5) / math.log(abs(phi)) if phi else 0.0,
    }
    if fitted.training is None:
        model = fitted.model
        distribution = model.process.distribution
        facts["typical_volatility"] = (
            math.sqrt(distribution.variance) * model.typical_scale / distribution.scale
        )
        notes = ["Given parameters: nothing was estimated.", _volatility_note(facts, fitted)]
    else:
        facts |= _facts_of_fit(fitted)
        notes = [
            *_fit_notes(facts, fitted.zeros.policy),
            _volatility_note(facts, fitted),
            *fitted.parameters.distribution.notes(),
            *([_PRIORS_NOTE] if fitted.settings.priors else []),
            _test_note(facts["p_values"]),
        ]
    name = fitted.training.name if fitted.training else None
    title = f"{kind} of {name}" if name else kind
    options = ", ".join(f"{name}={value!r:.80}" for name, value in fitted.options.items())
    return Table(table, title, [f"Options: {options}.", *notes, *table.notes], **facts)


def _facts_of_fit(fitted: FittedSV) -> dict[str, Any]:
    """Return the summary's statistics of the training data, such as ``n_obs`` and ``aic``."""
    assert fitted.training is not None and fitted.outcome is not None
    timeline = fitted.training_timeline()
    is_observed = ~np.isnan(timeline[:, 0])
    dates = fitted.training.rows.dates
    run = fitted.run_timeline(timeline, fitted.training.rows.absent, 0, [])
    rows = run.one_step(Wanted(volatility=True, pseudo_residual=True))
    criteria = Criteria(fitted.outcome.log_likelihood, fitted.n_parameters, int(is_observed.sum()))
    return {
        "n_obs": criteria.n_returns,
        "start": None if dates is None else dates.local[0],
        "end": None if dates is None else dates.local[-1],
        "log_likelihood": criteria.log_likelihood,
        "aic": criteria.aic,
        "bic": criteria.bic,
        "converged": fitted.outcome.converged,
        "typical_volatility": float(np.median(rows.volatility[is_observed])),
        "p_values": residual_tests(rows.pseudo_residual),
    }


def _fit_notes(facts: dict[str, Any], zeros: str) -> list[str]:
    """Return the summary's notes on the sample, the likelihood and convergence."""
    span = ""
    if facts["start"] is not None:
        span = f" from {show_date(facts['start'])} to {show_date(facts['end'])}"
    notes = [
        f"95% intervals. {facts['n_obs']:,} returns{span}, with zeros taken as {zeros}.",
        "Log-likelihood {log_likelihood:.2f}, AIC {aic:.2f}, BIC {bic:.2f}.".format(**facts),
    ]
    if not facts["converged"]:
        notes.append("The fit did NOT converge.")
    return notes


def _volatility_note(facts: dict[str, Any], fitted: FittedSV) -> str:
    """Return the summary's note on the typical volatility and the half-life of its shocks."""
    has_level = fitted.parameters.coef.get("level", 0) > 0.1
    slow = "; the slow level keeps part of it for longer" if has_level else ""
    return (
        f"Typical volatility {facts['typical_volatility']:.4g} a period. "
        f"A shock to volatility has a half-life of {facts['half_life']:.1f} periods{slow}."
    )


def _test_note(p_values: dict[str, float]) -> str:
    """Return the summary's note on the tests of the pseudo-residuals."""
    return (
        "Residual p-values: normal {jarque_bera:.2g}, uncorrelated {ljung_box:.2g}, "
        "no clustering left {ljung_box_squares:.2g}."
    ).format(**p_values)
