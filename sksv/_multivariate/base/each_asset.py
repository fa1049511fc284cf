"""Fitting and running a model of one series for each asset, in parallel, with merged warnings."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from sksv._data.table import InputTable
from sksv._model.filtering.online import FilterState
from sksv._model.filtering.run import RowForecasts, Run, Wanted
from sksv._multivariate.base.rows import PanelRows
from sksv._univariate.fitted.base import COLD_START, FittedModel, RunStart
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._utils.findings import Finding, collect_warnings, warn_by_asset
from sksv._utils.parallel import run_all
from sksv._utils.typing import Floats

# With fewer assets or rows to filter, workers cost more than they save.
_MIN_PARALLEL_ASSETS = 50
_MIN_PARALLEL_ROWS = 500


class AssetFit(NamedTuple):
    """The result of one asset's fit: its estimator and in-sample forecasts, or the error."""

    estimator: Forecaster | None
    forecasts: RowForecasts  # of the training rows, to a few digits
    error: str
    warnings: list[Finding]
    known_scales: Floats = np.empty(0)  # of the training rows: see ``Run.known_scales``


def fit_each(
    template: Forecaster,
    parts: Mapping[int, InputTable],
    wanted: Wanted,
    n_jobs: int | None,
    verbose: bool | None,
) -> dict[int, AssetFit]:
    """Fit a clone of ``template`` to each asset's table, with the wanted in-sample forecasts.

    ``parts`` has the tables by asset number, and the result has the same keys. A fit that fails is
    returned with its error message, which is not raised.
    """
    tasks = [(template, part, wanted) for part in parts.values()]
    fits = run_all(_fit_one, tasks, n_jobs, verbose, "Assets")
    return dict(zip(parts, fits, strict=True))


def run_each(
    models: Sequence[FittedModel[Run]],
    rows: PanelRows,
    functions: Sequence[Callable[[Run], Any]],
    n_jobs: int | None,
    starts: Sequence[FilterState] | None,
) -> list[Any]:
    """Apply each asset's model to ``rows``, and return ``functions[i](run)`` for each asset i.

    A run is a fitted model applied to one asset's data. The functions go to parallel workers, so
    they must pickle. ``starts`` has each asset's saved filter state after the first
    ``rows.n_filtered`` periods, or is None to start at the beginning.
    """
    tasks = []
    for member, (function, model) in enumerate(zip(functions, models, strict=True)):
        timeline, given = rows.member_data(member)
        absent = rows.absent[:, member].copy()
        start = RunStart(rows.n_filtered, starts[member]) if starts else COLD_START
        run = partial(model.run_timeline, timeline, absent, rows.first, given, start)
        tasks.append((function, run))
    is_long = len(rows.timeline) - rows.n_filtered >= _MIN_PARALLEL_ROWS or rows.horizon.length > 1
    results = run_all(
        _run_one, tasks, n_jobs if is_long and len(tasks) >= _MIN_PARALLEL_ASSETS else 1, False, ""
    )
    pairs = zip(rows.members.names, results, strict=True)
    warn_by_asset({name: caught for name, (_, caught) in pairs})
    return [value for value, _ in results]


def _fit_one(template: Forecaster, part: InputTable, wanted: Wanted) -> AssetFit:
    """Fit a clone of ``template`` to one asset's table, with the wanted in-sample forecasts.

    Warnings, and the message of a ValueError or ArithmeticError, are returned and not raised.
    """
    with collect_warnings() as caught:
        try:
            estimator = clone(template).fit(part)
        except (ValueError, ArithmeticError) as error:
            return AssetFit(None, RowForecasts(), str(error), [])
    with collect_warnings():  # the fit has already warned about these rows
        _, run = fitted_model(estimator).run(part, [])
        forecasts = run.approximate().one_step(wanted)
        return AssetFit(estimator, forecasts, "", caught, run.known_scales())


def _run_one(function: Callable[[Run], Any], run: Callable[[], Run]) -> tuple[Any, list[Finding]]:
    """Return ``function(run())`` for one asset, and the warnings collected instead of raised."""
    with collect_warnings() as caught:
        return function(run()), caught
