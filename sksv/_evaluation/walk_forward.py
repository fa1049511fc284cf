"""``walk_forward``: out-of-sample forecasts with regular refits."""

from typing import Any

import numpy as np

from sksv._data.alignment import first_row_from
from sksv._data.marks import input_marks, mark_array
from sksv._evaluation import blocks
from sksv._evaluation.models import (
    has_time_varying_mean,
    require_methods,
    warn_if_fitted_on_test_rows,
)
from sksv._evaluation.router import router_for
from sksv._univariate.request import checked_tail
from sksv._utils.parallel import run_all
from sksv._utils.tables import Table, table_or_frame
from sksv._utils.typing import DataFrame

_METHODS = (
    "fit",
    "score_samples",
    "volatility",
    "value_at_risk",
    "expected_shortfall",
    "pseudo_residuals",
)


def walk_forward(
    model: Any,
    X: Any,
    *,
    start: Any,
    refit_every: int | None = 21,
    window: int | None = None,
    alpha: float = 0.01,
    side: str = "long",
    horizon: int = 1,
    random_state: Any = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Table | DataFrame:
    """Forecast each later row from the rows before it, and refit at regular intervals.

    If a subclass overrides a method such as ``value_at_risk``, the override is used, though for a
    ``horizon`` above 1 only if it takes that argument. It may be given arrays where X was a frame,
    and ``random_state`` does not reach it.

    Parameters
    ----------
    model : estimator
        Any estimator with the methods of ``SVt``, a :class:`Portfolio`, or a search over one.
        Copies are fitted, but a model from ``from_params`` or in a ``FrozenEstimator`` keeps its
        parameters.
    X : array-like or DataFrame of shape (n,) or (n, n_columns)
        One series of returns, and the columns of any measures and regressors. Rows are oldest
        first, unless they have dates. NaN is a missing return. An optional first column
        numbers the rows in time: see :func:`sksv.with_steps`. For a portfolio, X has all assets.
    start : int or date
        The number of rows before the first forecast, or the date of that forecast.
    refit_every : int or None, default=21
        The number of rows that each fit forecasts. None fits once. A portfolio with daily weights
        and a model of many assets is also refitted as soon as it holds a new asset that has enough
        rows.
    window : int, optional
        Fit on this many latest rows, which are also the history of the forecasts.
        The default uses all earlier rows.
    alpha : float, default=0.01
        The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
    side : {"long", "short"}, default="long"
        Whether the loss is that of a long or a short position. A short one loses when the return is
        positive.
    horizon : int, default=1
        Forecast the sum of each row's return and the next ``horizon - 1``, by simulation. The
        regressors of all those rows count as known.
    random_state : int or NumPy generator, optional
        Seeds that simulation. The default is a fixed seed.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all cores. It does not change the result.
    verbose : bool, optional
        Whether to show a progress bar. With None, it appears once the work has taken two seconds.

    Returns
    -------
    table or DataFrame
        For each row from ``start`` on, in X's order: ``log_score``, ``volatility``,
        ``value_at_risk``, ``expected_shortfall`` and ``pseudo_residual``, and ``mean`` for a model
        with ``lags`` or ``mean_regressors``. A horizon above 1 adds ``realized``, the multi-period
        return; where that is not known, it, ``log_score`` and ``pseudo_residual`` are NaN. The rows
        of a refit that failed are NaN, and ``attrs["failures"]`` maps the first of them, counted in
        time order, to the error. ``attrs`` also has ``alpha``, ``side`` and ``horizon``, and names
        any ``measures``, ``market`` and ``regressors``. It is a DataFrame if X is a pandas object.

    Examples
    --------
    >>> from sksv import SVt, walk_forward
    >>> from sksv.datasets import make_student
    >>> returns = make_student(3000, random_state=0)
    >>> result = walk_forward(SVt(), returns, start=2500, refit_every=250)
    >>> result["value_at_risk"].shape, result.attrs["failures"]
    ((500,), {})
    """
    require_methods(model, _METHODS, "model")
    router = router_for([model], X, "X")
    tail = checked_tail(alpha, side)
    series = router.rows
    ordered = series.in_order()
    start = first_row_from(ordered, start)
    warn_if_fitted_on_test_rows(model, ordered.take(slice(start, None)), "model")
    plan = blocks.checked_plan(
        [model], router, ordered, start, refit_every, window, tail, horizon, random_state
    )
    tasks = plan.tasks(model, router, ordered, detail=False)
    results = run_all(blocks.forecast_block, tasks, n_jobs, verbose, "Walk forward")
    steps = ordered.all_steps - ordered.all_steps[0]
    failures = blocks.report_problems(results, plan, lambda rows: series.rows_at(steps[rows]))
    rows = series.order[start:]
    values = np.concatenate([block.values for block in results], axis=1)[:, np.argsort(rows)]
    columns = dict(zip(plan.results, values, strict=True))
    if not has_time_varying_mean(model):
        del columns["mean"]
    settings = {"alpha": tail.alpha, "side": side, "horizon": plan.horizon}
    attrs = {"failures": failures, **settings, **input_marks(series, plan.horizon)}
    if series.index is not None:
        return table_or_frame(Table(columns, **attrs), series.index[np.sort(rows)])
    if plan.horizon > 1 or tail.side < 0:
        columns = {name: mark_array(column, settings) for name, column in columns.items()}
    return Table(columns, **attrs)
