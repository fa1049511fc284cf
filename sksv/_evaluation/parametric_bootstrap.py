"""The parametric bootstrap of a stochastic volatility model's estimates."""

from typing import Any

import numpy as np
from scipy import special
from sklearn.base import clone

from sksv._data.columns import COLUMN_ARGUMENTS
from sksv._data.reader import read_series
from sksv._data.table import InputTable
from sksv._evaluation.models import unwrap_with_methods
from sksv._model_selection.svsp_cv import SVspCV
from sksv._univariate.fitted.sv import FittedSV
from sksv._univariate.forecaster import edited_attributes, fitted_sv
from sksv._univariate.svsp import SVsp
from sksv._utils import arguments
from sksv._utils.findings import collect_warnings, warn
from sksv._utils.messages import Failure, Usage
from sksv._utils.parallel import run_all
from sksv._utils.tables import Table
from sksv._utils.typing import Flags, Floats

_COLUMNS = ("parameter", "estimate", "std_error", "lower", "upper")
_HUGE = 1e100  # stands for infinity, between which quantiles cannot be interpolated
_PRIORS = (
    "Every refit has the same priors. Where those outweigh the data, as for the mean and "
    "for coef_, these intervals are too narrow: use conf_int."
)


def bootstrap(
    model: Any,
    X: Any,
    *,
    n_boot: int = 200,
    level: float = 0.95,
    points: Any = None,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Table:
    """Refit a model on series simulated from it, to get intervals for its estimates.

    Parameters
    ----------
    model : fitted estimator
        A stochastic volatility model of one series. ``SVspCV`` is refitted at its ``lam_``, and any
        other model with the arguments that it was fitted with.
    X : array-like
        The rows that the model was fitted on. Each simulated series has their length and their
        gaps, and keeps their measures and regressors unchanged.
    n_boot : int, default=200
        The number of refits.
    level : float, default=0.95
        The confidence level.
    points : array-like, optional
        Where to evaluate the innovation's density. The default spans its central 99.9%.
    random_state : int or NumPy generator, optional
        Seeds the simulation.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all cores. It does not change the result.
    verbose : bool, optional
        Whether to show a progress bar. With None, it appears once the work has taken two seconds.

    Returns
    -------
    table
        Columns ``parameter``, ``estimate``, ``std_error``, ``lower`` and ``upper``: bias-corrected
        percentile intervals. The attribute ``density`` is a table of ``x``, ``estimate``,
        ``lower`` and ``upper``: a pointwise percentile band. ``moments`` has the same columns as
        the table itself, with percentile intervals for the innovation's "skewness" and its excess
        "kurtosis", where they exist. A bound is infinite if too many refits lack that moment.
        ``samples`` holds each refit's parameters. ``n_failed`` counts the refits left out because
        they raised or did not converge.

    Examples
    --------
    >>> from sksv import SVt, bootstrap
    >>> from sksv.datasets import make_student
    >>> returns = make_student(3000, random_state=0)
    >>> result = bootstrap(SVt().fit(returns), returns, n_boot=20, random_state=0)
    >>> result["parameter"].tolist(), result.n_failed
    (['phi', 'sigma', 'beta', 'nu'], 0)
    """
    model = unwrap_with_methods(model, "fit", "sample")
    fitted = fitted_sv(model)
    distribution = model.innovation_
    n_boot = arguments.whole("n_boot", n_boot, 2, 1_000_000)
    tail = (1 - arguments.number("level", level, 0, 1)) / 2
    if points is None:
        points = np.linspace(distribution.ppf(0.0005), distribution.ppf(0.9995), 201)
    points = arguments.numbers("points", points, 1)
    series = read_series(X, "X", fitted.columns)
    timeline = fitted.zeros.blank_if_missing(series.timeline())
    if fitted.outcome and (edited := edited_attributes(model)):
        warn(Usage.BOOTSTRAP_OF_EDITS, name=", ".join(edited))
    elif fitted.outcome and not np.isclose(model.score(X), fitted.outcome.log_likelihood):
        warn(Usage.OTHER_SERIES)
    seeds = arguments.generator(random_state).integers(2**32, size=n_boot).tolist()
    source = fitted.without_training()
    template = _template(model, fitted)
    tasks = [(source, timeline, series.absent, template, points, seed) for seed in seeds]
    results = run_all(_refit, tasks, n_jobs, verbose, "Bootstrap")
    errors = [result for result in results if isinstance(result, str)]
    if len(errors) > n_boot - 2:
        raise ValueError(f"{len(errors)} of {n_boot} refits failed. The first: {errors[0]}")
    if errors:
        warn(Failure.REFITS_FAILED, n_failed=len(errors), n_boot=n_boot, error=errors[0])
    refits = [result for result in results if not isinstance(result, str)]
    parameters, moment_samples, densities = map(np.array, zip(*refits, strict=True))
    names = list(fitted.estimates)
    estimates = list(fitted.estimates.values())
    samples = parameters.T
    moments = _moments_table(_moments(distribution), moment_samples.T, tail)
    intervals = [
        _bias_corrected_interval(*pair, tail) for pair in zip(samples, estimates, strict=True)
    ]
    lower, upper = np.transpose(intervals)
    low, high = np.quantile(densities, [tail, 1 - tail], axis=0)
    columns = {"parameter": names, "estimate": estimates, "std_error": samples.std(axis=1, ddof=1)}
    return Table(
        {**columns, "lower": lower, "upper": upper},
        f"Bootstrap at level {level:g}: {len(refits)} refits, {len(errors)} failed",
        [*moments.notes, *([_PRIORS] if fitted.settings.priors else [])],
        moments=moments,
        density=Table(
            {"x": points, "estimate": distribution.pdf(points), "lower": low, "upper": high}
        ),
        samples=Table(dict(zip(names, samples, strict=True))),
        n_failed=len(errors),
    )


def _template(model: Any, fitted: FittedSV) -> Any:
    """Return an unfitted copy with the arguments of the fit, despite any later ``set_params``.

    An ``SVspCV`` becomes an ``SVsp`` with the lambda that it chose.
    """
    fresh = SVsp(model.lam_) if isinstance(model, SVspCV) else clone(model)
    # The refits get labelled columns, so they need the column names in ``options``, not positions.
    used = {**fitted.arguments, **dict.fromkeys(COLUMN_ARGUMENTS), "lags": 0, **fitted.options}
    return fresh.set_params(**{name: used[name] for name in used.keys() & fresh.get_params()})


def _refit(
    source: FittedSV, timeline: Floats, absent: Flags, template: Any, points: Floats, seed: int
) -> tuple[list[float], Floats, Floats] | str:
    """Simulate a series from ``source``, and fit a clone of ``template`` to it.

    The series has the gaps and the other columns of ``timeline`` (one row per period), without the
    periods flagged ``absent``. Return the parameters, the innovation's skewness and excess
    kurtosis, and its density at ``points``. If the fit fails, return the reason as text.
    """
    steps = np.flatnonzero(~absent)
    matrix = source.with_simulated_returns(timeline, absent, seed)[steps]
    rows = InputTable(matrix, steps, has_steps=True, labels=(None, *source.columns.names))
    fresh = clone(template).set_params(random_state=seed)
    try:
        with collect_warnings():  # an estimate on a boundary is an ordinary draw here
            fresh.fit(rows)
    except Exception as error:  # counted and reported by the caller
        return f"{type(error).__name__}: {error}"
    if not fresh.converged_:
        return "it did not converge."
    # A refit may have more parameters than a model that an older version saved.
    estimates = fitted_sv(fresh).estimates
    parameters = [estimates[name] for name in source.estimates]
    return parameters, _moments(fresh.innovation_), fresh.innovation_.pdf(points)


def _moments(distribution: Any) -> Floats:
    """Return the skewness and the excess kurtosis, or NaN for one that does not exist."""
    with np.errstate(all="ignore"):
        moments = np.array(distribution.stats("sk"), dtype=float)
    return np.where(np.isfinite(moments), moments, np.nan)


def _moments_table(estimates: Floats, samples: Floats, tail: float) -> Table:
    """Return a table of percentile intervals for the innovation's skewness and excess kurtosis.

    ``samples`` has shape (2, refits), and ``tail`` is the probability beyond each bound. There is
    no bias correction, because with it the kurtosis interval covers too seldom.
    """
    rows = []
    notes = []
    # Without a third moment, the skewness could be anything. The kurtosis can only be high.
    kinds = (("skewness", "skewness", -_HUGE), ("kurtosis", "excess kurtosis", _HUGE))
    for (name, wording, lowest), estimate, sample in zip(kinds, estimates, samples, strict=True):
        if np.isnan(estimate):
            notes.append(f"The innovation's tails are too heavy for it to have a {name}.")
            continue
        lower = np.quantile(np.nan_to_num(sample, nan=lowest), tail)
        upper = np.quantile(np.nan_to_num(sample, nan=_HUGE), 1 - tail)
        lower, upper = (x if abs(x) < _HUGE**0.5 else x * np.inf for x in (lower, upper))
        rows.append((name, estimate, sample.std(ddof=1), lower, upper))
        if lower < upper:
            notes.append(
                f"The innovation's {wording}: {estimate:.3g}, from {lower:.3g} to {upper:.3g}."
            )
    return Table({key: [row[i] for row in rows] for i, key in enumerate(_COLUMNS)}, notes=notes)


def _bias_corrected_interval(sample: Floats, estimate: float, tail: float) -> Floats:
    """Return Efron's bias-corrected percentile interval, with probability ``tail`` on each side.

    The correction matters because some estimates, such as phi, are biased low.
    """
    below = (np.sum(sample < estimate) + np.sum(sample == estimate) / 2 + 0.5) / (sample.size + 1)
    shift = 2 * special.ndtri(below)
    return np.quantile(sample, special.ndtr(shift + special.ndtri([tail, 1 - tail])))
