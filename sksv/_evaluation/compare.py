"""``compare``: an out-of-sample comparison of several models."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from sksv._data.alignment import prepend_history
from sksv._data.columns import SeriesTable
from sksv._data.history import warn_of_gap_or_other_frequency
from sksv._data.results import as_frame
from sksv._evaluation import blocks
from sksv._evaluation.compare_result import Comparison
from sksv._evaluation.external import is_forecast, read_forecasts, read_realized
from sksv._evaluation.models import require_methods, warn_if_fitted_on_test_rows
from sksv._evaluation.router import router_for
from sksv._evaluation.scoring import Scores
from sksv._univariate.request import checked_tail
from sksv._utils.findings import Row
from sksv._utils.parallel import run_all
from sksv._utils.tables import from_rows
from sksv._utils.typing import Ints

_METHODS = ("fit", "score", "score_samples", "pseudo_residuals", "value_at_risk")
_NO_FIT = dict.fromkeys(("log_likelihood", "aic", "bic"), np.nan)


def compare(
    models: Any,
    X_train: Any,
    X_test: Any,
    *,
    alpha: float = 0.01,
    side: str = "long",
    horizon: int = 1,
    realized: Any = None,
    refit_every: int | None = None,
    window: int | None = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Comparison:
    """Fit several models on one period, and judge their forecasts of the next.

    If a subclass overrides a method such as ``value_at_risk``, the override is used, though for a
    ``horizon`` above 1 only if it takes that argument. It may be given arrays where X was a frame,
    and ``random_state`` does not reach it.

    Parameters
    ----------
    models : dict or list of estimators or forecasts
        Copies are fitted, but a model from ``from_params`` or in a ``FrozenEstimator`` keeps its
        parameters. Another package's estimator needs ``fit``, ``score``, and ``score_samples``,
        ``pseudo_residuals`` and ``value_at_risk`` that take ``history=``. Any of ``aic``, ``bic``,
        ``volatility`` and ``expected_shortfall`` that it lacks gives NaN. It is handed arrays,
        oldest first. In place of an estimator, pass forecasts that were made elsewhere: a Series of
        volatilities, or a frame with any of the columns of :func:`walk_forward`. They are matched
        to ``X_test`` by date, or else by position, and a loss that needs a missing column is NaN.
    X_train, X_test : array-like or DataFrame
        The rows to fit on, and those that follow them. Each model gets the measures and
        regressors that it names, and the one column that no model names is the return. For
        portfolios, which must all have the same weights, these are the assets' returns.
    alpha : float, default=0.01
        The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
    side : {"long", "short"}, default="long"
        Whether the loss is that of a long or a short position. A short one loses when the return is
        positive.
    horizon : int, default=1
        Judge forecasts of the multi-period return: the sum of each row's return and the next
        ``horizon - 1``. They are simulated as in :func:`walk_forward`. Such returns overlap, so
        ``dm_p`` allows for that, and ``exceedances`` and the other tests take only every
        ``horizon``-th.
    realized : Series or array-like, optional
        Each row's realized *variance*, in the squared units of the returns, by date or else by
        position. ``qlike`` and a further loss, ``mse``, are then taken against its sum over the
        horizon, where that is known. If it covers at least 20 training rows too, it is scaled to
        their squared returns, which adds the overnight variance that an open-to-close measure
        misses.
    refit_every : int, optional
        Fit again after this many test rows. The default fits once.
    window : int, optional
        Fit on this many latest rows, which are also the history of the forecasts.
        The default uses all earlier rows.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all cores. It does not change the result.
    verbose : bool, optional
        Whether to show a progress bar. With None, it appears once the work has taken two seconds.

    Returns
    -------
    Comparison
        A table with a row for each model, in the given order. Of the first fit:
        ``log_likelihood``, ``aic``, ``bic``. Out of sample: the total ``log_score``; ``dm_p``, the
        Diebold-Mariano p-value against the highest log score; ``jarque_bera_p`` of the
        pseudo-residuals; ``exceedances``; ``kupiec_p``, ``independence_p`` and ``es_p`` from
        :func:`backtest`; and the mean losses ``qlike``, any ``mse``, ``pinball`` and ``fz0``.

    Examples
    --------
    >>> from sksv import SV0, SVsp, compare
    >>> from sksv.datasets import make_skewed
    >>> returns = make_skewed(5000, random_state=0)
    >>> compare({"normal": SV0(), "spline": SVsp()}, returns[:3000], returns[3000:]).best
    'spline'
    """
    candidates = _by_name(models)
    estimators = {name: model for name, model in candidates.items() if not is_forecast(model)}
    tail = checked_tail(alpha, side)
    router = router_for(estimators.values(), X_train, "X_train")
    test = router.read(X_test, "X_test")
    for name, model in estimators.items():
        warn_if_fitted_on_test_rows(model, test, name)
    rows, places = _join_in_time(router.rows, test)
    start = int(places.min())
    plan = blocks.checked_plan(
        estimators.values(), router, rows, start, refit_every, window, tail, horizon
    )
    variances, note = (None, "") if realized is None else read_realized(realized, router.rows, test)
    forecasts = {
        name: read_forecasts(given, name, router.rows, test, tail, plan.horizon, variances)
        for name, given in candidates.items()
        if name not in estimators
    }
    # The blocks of all models run as one parallel job.
    tasks = [
        task
        for model in estimators.values()
        for task in plan.tasks(model, router, rows, detail=True)
    ]
    done = iter(run_all(blocks.forecast_block, tasks, n_jobs, verbose, "Compare"))
    results = {name: [next(done) for _ in plan.firsts] for name in estimators}
    locate = partial(_user_rows, router.rows, test, rows)
    later = rows.take(slice(plan.firsts[0], None))
    failures = {}
    for name, fits in results.items():
        failures[name] = blocks.report_problems(fits, plan, locate, name)
        values = np.concatenate([block.values for block in fits], axis=1)
        timeline = SeriesTable(values.T, later.steps).timeline()  # NaN for a period without a row
        forecasts[name] = dict(zip(plan.results, timeline.T, strict=True))
    forecasts = {name: forecasts[name] for name in candidates}  # in the user's order
    scores = Scores(later.timeline()[:, 0], forecasts, tail, plan.horizon, variances)
    in_sample = {name: fits[0].in_sample or {} for name, fits in results.items()}
    table_rows = [
        {"model": name, **in_sample.get(name, _NO_FIT), **scores.row(name)} for name in candidates
    ]
    by_row = {loss: test.from_timeline(scores.by_row(loss)) for loss in scores.names}
    return Comparison(
        from_rows(table_rows),
        notes=_notes(scores, plan, note),
        best=scores.best,
        models={name: fits[0].model for name, fits in results.items()},
        losses={loss: as_frame(test, matrix, list(candidates)) for loss, matrix in by_row.items()},
        failures=failures,
        horizon=plan.horizon,
        time_order=None if test.steps is None else test.original_row_numbers[test.order],
    )


def _join_in_time(train: SeriesTable, test: SeriesTable) -> tuple[SeriesTable, Ints]:
    """Return the training and test rows joined in time order, and the test rows' positions.

    Periods between the two are skipped step numbers if ``train`` has a step column, and otherwise
    rows of NaN.
    """
    warn_of_gap_or_other_frequency(test, train.calendar, "X_test")
    whole = prepend_history(test, train, ("X_train", "X_test")).timeline()
    places = test.from_timeline(np.arange(len(whole)))
    dates = None
    if train.dates and test.dates and (train.has_steps or len(whole) == len(train) + len(test)):
        dates = train.dates.take(train.order).followed_by(test.dates.take(test.order))
    if not train.has_steps:
        return SeriesTable(whole, dates=dates), places
    steps = np.append(np.sort(train.all_steps) - train.all_steps.min(), np.sort(places))
    return SeriesTable(whole[steps], steps, True, dates), np.searchsorted(steps, places)


def _user_rows(
    train: SeriesTable, test: SeriesTable, joined: SeriesTable, numbers: Ints
) -> list[Row]:
    """Return the rows of X_train and X_test that have these row numbers in the ``joined`` table."""
    steps = joined.all_steps[numbers]
    first = joined.span - test.span
    parts = {
        "row {} of X_train": train.rows_at(steps[steps < first]),
        "row {} of X_test": test.rows_at(steps[steps >= first] - first),
    }
    return [row._replace(wording=wording) for wording, rows in parts.items() for row in rows]


def _notes(scores: Scores, plan: blocks.RefitPlan, note_on_realized: str) -> list[str]:
    """Return the lines that are printed below the table of a comparison."""
    alpha, side = plan.tail
    expected = f"{alpha * scores.n_tested:.1f} exceedances expected at alpha={alpha:g}"
    what = "returns" if plan.horizon == 1 else f"returns over {plan.horizon} periods"
    if plan.horizon > 1:
        expected = f"of the {scores.n_tested:,} that do not overlap, {expected}"
    notes = [f"Best log score: {scores.best}."] if scores.best is not None else []
    *others, last = scores.names[1:]
    notes += [
        f"{scores.n_scored:,} test {what}; {expected}{', short' if side < 0 else ''}.",
        f"Higher is better for log_score, and lower for {', '.join(others)} and {last}.",
    ]
    if note_on_realized:
        notes.append(note_on_realized)
    if unmeasured := scores.n_scored - scores.n_measured:
        notes.append(
            f"{unmeasured:,} test {what} lack a realized variance, and are left out of qlike and "
            "mse for all models."
        )
    if (fits := len(plan.firsts)) > 1:
        notes.append(f"{fits:,} fits each. log_likelihood, aic and bic are those of the first.")
    if left_out := scores.n_given - scores.n_scored:
        notes.append(
            f"{left_out:,} test {what} that some model does not score are left out for all."
        )
        notes.append("In-sample figures compare only between models that treat zeros alike.")
    return notes


def _by_name(models: Any) -> dict[str, Any]:
    """Check the ``models`` argument, and return its models and external forecasts by name."""
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise ValueError(f"models must be a dict or a list of estimators; got {models!r:.60}.")
    named: dict[str, Any] = {}
    for item in models.items() if isinstance(models, Mapping) else models:
        name, model = item if isinstance(item, tuple) else (_default_name(item), item)
        name = f"{name} #{len(named) + 1}" if str(name) in named else str(name)
        if not is_forecast(model):
            require_methods(model, _METHODS, name)
        named[name] = model
    return named


def _default_name(model: Any) -> str:
    """Return a name for an unnamed model or forecast, from its repr or its Series name."""
    if is_forecast(model):
        return str(getattr(model, "name", None) or "forecast")
    text = " ".join(repr(model).split()).removesuffix("()")
    return type(model).__name__ if text.startswith("<") else text
