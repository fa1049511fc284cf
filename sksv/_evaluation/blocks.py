"""The unit of work of ``walk_forward`` and ``compare``: one fit, and the forecasts that follow.

A block is the rows between two refits. Its window is the earlier rows on which its model is fitted.
"""

import inspect
import math
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sksv._data.columns import SeriesTable
from sksv._data.reader import read_table
from sksv._data.table import InputTable
from sksv._evaluation.backtest_input import multi_period_returns
from sksv._evaluation.models import inherits, overridden
from sksv._evaluation.router import PortfolioRouter, Router
from sksv._model.filtering.forecasting import Horizon, Tail
from sksv._model.filtering.run import Run, Wanted
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._univariate.request import checked_horizon
from sksv._univariate.wrappers import fitted_copy, unwrap_to_template
from sksv._utils import arguments
from sksv._utils.findings import Finding, Locate, collect_warnings, issue_merged_warnings, warn
from sksv._utils.messages import Data, Failure, Usage
from sksv._utils.typing import Floats

RESULTS = ("log_score", "volatility", "value_at_risk", "expected_shortfall", "pseudo_residual")
# The result that each public method gives for one period.
_METHODS = {
    "score_samples": "log_score",
    "volatility": "volatility",
    "value_at_risk": "value_at_risk",
    "expected_shortfall": "expected_shortfall",
    "pseudo_residuals": "pseudo_residual",
    "conditional_mean": "mean",
}
_IN_WINDOW = "row {} of a window or of its block"


class RefitPlan(NamedTuple):
    """The schedule of refits, and the tail and horizon to forecast."""

    firsts: Sequence[int]  # the first row of each block
    window: int  # the most rows that a fit uses
    tail: Tail
    horizon: int
    seed: int  # of the simulation for a horizon above 1

    @property
    def results(self) -> tuple[str, ...]:
        """The names of the forecast columns that each block computes."""
        return (*RESULTS, "mean", *["realized"] * (self.horizon > 1))

    def start_of(self, first: int) -> int:
        """Return the first row of the training window of the block that starts at ``first``."""
        return max(first - self.window, 0)

    def tasks(self, model: Any, router: Router, rows: SeriesTable, detail: bool) -> list[tuple]:
        """Return the arguments of ``forecast_block`` for each block of rows between two refits.

        ``rows`` are all the data in time order. With ``detail``, the first block also returns its
        fitted model and in-sample figures.
        """
        data = router.data(model, rows)
        tasks = []
        for first, end in zip(self.firsts, [*self.firsts[1:], len(rows)], strict=True):
            past = _take(data, slice(self.start_of(first), first))
            block = _take(data, slice(first, end + self.horizon - 1))
            has_detail = detail and first == self.firsts[0]
            tasks.append((model, past, block, end - first, self, has_detail))
        return tasks


class BlockResult(NamedTuple):
    """The forecasts of the rows between two refits, with the warnings or the error that arose."""

    values: Floats  # shape (the plan's results, the block's rows)
    error: str = ""
    warnings: Sequence[Finding] = ()
    # Only if the task asked for detail: the fitted model, and its log-likelihood, AIC and BIC.
    model: Any = None
    in_sample: dict[str, float] | None = None


def checked_plan(
    models: Collection[Any],
    router: Router,
    rows: SeriesTable,
    start: int,
    refit_every: Any,
    window: Any,
    tail: Tail,
    horizon: Any,
    random_state: Any = None,
) -> RefitPlan:
    """Check the user's schedule of refits and horizon, and return the plan for these models.

    ``rows`` are all the data in time order, and ``start`` is the first row to forecast. A portfolio
    with daily weights is also refitted when a newly listed asset has enough history.
    """
    n_rows = len(rows)
    every = n_rows if refit_every is None else arguments.whole("refit_every", refit_every, 1)
    length = n_rows if window is None else arguments.whole("window", window, 1, other="None")
    horizon, seed, _ = checked_horizon(horizon, [tail], random_state)
    can_simulate = all(isinstance(unwrap_to_template(model), Forecaster) for model in models)
    if horizon > 1 and not can_simulate:
        raise TypeError(
            "A horizon above 1 needs simulated paths, which only sksv's models give. Pass one of "
            "those, or sksv.adapters.Garch."
        )
    plan = RefitPlan(range(start, n_rows, every), length, tail, horizon, seed)
    if isinstance(router, PortfolioRouter):
        return plan._replace(firsts=router.with_entries(rows, plan.firsts, plan.start_of))
    return plan


def forecast_block(
    model: Any, past: Any, block: Any, n_rows: int, plan: RefitPlan, detail: bool
) -> BlockResult:
    """Fit a copy of the model on ``past``, and forecast the first ``n_rows`` rows of ``block``.

    An error gives NaN forecasts and is returned as text. With ``detail`` it is raised instead, and
    the result also has the fitted model and its in-sample figures.
    """
    # Another package's model may write to its input, and the windows overlap.
    past, block = (x.copy() if isinstance(x, np.ndarray) else x for x in (past, block))
    with collect_warnings() as caught:
        try:
            model = fitted_copy(model, past)
            in_sample = _in_sample_figures(model, past) if detail else None
            if plan.horizon > 1 or inherits(model, [*_METHODS, "predict"]):
                values = _forecast_in_one_pass(model, past, block, n_rows, plan)
                _apply_overrides(values, model, past, block, plan)
            else:
                with collect_warnings() as from_methods:
                    values = _forecast_by_methods(model, past, block, plan)
                # Public methods number the history and X separately, so the user's row is unknown.
                for finding in from_methods:
                    rows = tuple(row._replace(wording=_IN_WINDOW) for row in finding.rows)
                    caught.append(finding._replace(rows=rows))
        except Exception as error:  # one bad window must not cost the others
            if detail:
                raise
            blank = np.full((len(plan.results), n_rows), np.nan)
            return BlockResult(blank, f"{type(error).__name__}: {error}")
    # A window may end on a NaN without being newest first. X as a whole was checked for that.
    caught = [finding for finding in caught if finding.kind is not Data.NEWEST_FIRST]
    return BlockResult(values, "", caught, model if detail else None, in_sample)


def report_problems(
    blocks: Sequence[BlockResult], plan: RefitPlan, locate: Locate, model_name: str = ""
) -> dict[int, str]:
    """Issue each kind of the blocks' warnings once, and return their errors by first row.

    A block is the rows between two refits. If every block failed, raise an error. ``locate`` maps
    row numbers in time order to the user's rows.
    """
    firsts = plan.firsts
    failures = {i: block.error for i, block in zip(firsts, blocks, strict=True) if block.error}
    count = len(blocks)
    prefix = f"{model_name}: " if model_name else ""
    if failures:
        row, error = next(iter(failures.items()))
        if len(failures) == count:
            raise ValueError(f"Every window failed. The first, at row {row}, with {error}")
        warn(
            Failure.WINDOWS_FAILED,
            prefix=prefix,
            n_failed=len(failures),
            count=count,
            row=row,
            error=error,
        )

    def where(affected: list[int]) -> str:
        if model_name and count == 1:
            return model_name
        return f"{prefix}In {len(affected)} of {count} windows"

    by_block = {
        first: [
            _with_user_rows(finding, plan.start_of(first), locate) for finding in block.warnings
        ]
        for first, block in zip(firsts, blocks, strict=True)
    }
    issue_merged_warnings(by_block, where, join_rows=True)
    return failures


def _with_user_rows(finding: Finding, start: int, locate: Locate) -> Finding:
    """Return a warning with its row numbers, which count from ``start``, as the user's rows."""
    if not finding.rows or finding.rows[0].wording == _IN_WINDOW:
        return finding
    located = locate(start + np.array([row.number for row in finding.rows]))
    pairs = zip(located, finding.rows, strict=True)
    rows = tuple(row._replace(value=original.value) for row, original in pairs)
    return finding._replace(rows=rows)


def _take(data: Any, rows: slice) -> Any:
    return data.take(rows) if isinstance(data, InputTable) else data[rows]


def _in_sample_figures(model: Any, past: Any) -> dict[str, float]:
    """Return the log-likelihood, AIC and BIC on ``past``, with NaN for a method that is missing."""
    methods = {"log_likelihood": "score", "aic": "aic", "bic": "bic"}
    if inherits(model, methods.values()):
        criteria = fitted_model(model).criteria(past)
        return {"log_likelihood": criteria.log_likelihood, "aic": criteria.aic, "bic": criteria.bic}
    return {
        name: float(getattr(model, method)(past)) if hasattr(model, method) else math.nan
        for name, method in methods.items()
    }


def _run_on_block(model: Any, past: Any, block: Any) -> tuple[SeriesTable, Run]:
    """Return the rows ``block`` as read, and the model applied to them with history ``past``.

    Warnings number the block's rows from the start of ``past``.
    """
    table = block
    if not isinstance(table, InputTable):
        table = read_table(block, known=list(getattr(block, "columns", ())))
    n_rows = len(past) + len(table)
    table = replace(table, index=None, source=(range(n_rows), np.arange(len(past), n_rows)))
    return fitted_model(model).run(table, past)


def _forecast_in_one_pass(
    model: Any, past: Any, block: Any, n_rows: int, plan: RefitPlan
) -> Floats:
    """Return the plan's results for the first ``n_rows`` of ``block``, from one filter pass.

    The shape is (results, rows). The further rows of ``block`` complete the last multi-period
    return.
    """
    series, run = _run_on_block(model, past, block)
    scored = series.take(slice(n_rows))
    realized = multi_period_returns(series.timeline()[:, 0], plan.horizon)[: scored.span]
    horizon = Horizon(plan.horizon, plan.seed, scored.span)
    wanted = Wanted(
        log_score=True,
        mean=True,
        volatility=True,
        pseudo_residual=True,
        tails=[plan.tail],
        expected_shortfall=True,
    )
    results = {**vars(run.forecast_rows(wanted, horizon, realized)), "realized": realized}
    lacks_forecast = np.isnan(results["volatility"][: scored.span]) & ~np.isnan(realized)
    results["log_score"][: scored.span][lacks_forecast] = np.nan
    return np.array(
        [scored.from_timeline(results[name][: scored.span]).ravel() for name in plan.results]
    )


def _forecast_by_methods(model: Any, past: Any, block: Any, plan: RefitPlan) -> Floats:
    """Return one-period forecasts from the model's public methods, of shape (results, rows).

    A method that the model lacks gives NaN.
    """
    methods = list(_METHODS)
    if inherits(model, ["volatility"]):
        # Obey a subclass's predict, unless it is a plain predict(X), which cannot see the past.
        with suppress(TypeError):
            inspect.signature(model.predict).bind(block, history=past)
            methods[methods.index("volatility")] = "predict"
    out = np.full((len(methods), len(block)), np.nan)
    for row, name in zip(out, methods, strict=True):
        if hasattr(model, name):
            row[:] = _call(model, name, past, block, plan.tail)
    return out


def _apply_overrides(values: Floats, model: Any, past: Any, block: Any, plan: RefitPlan) -> None:
    """Overwrite multi-period ``values`` with the results of methods that a subclass overrides.

    ``values`` has the forecasts of ``block`` after ``past``, of shape (results, rows), and is
    changed in place. Warn of an override that gives no multi-period forecast.
    """
    columns = {**_METHODS, "predict": "volatility"}
    replaced = overridden(model, columns)
    obeyed = set()
    for name in replaced:
        with collect_warnings():  # _forecast_in_one_pass has already warned of these rows
            forecasts = _call_with_horizon(model, name, past, block, plan)
        if forecasts is not None:
            values[plan.results.index(columns[name])] = forecasts[: values.shape[1]]
            obeyed.add(columns[name])
    for name in replaced:
        if columns[name] not in obeyed:
            warn(Usage.OVERRIDE_IS_IGNORED, name=name, column=columns[name], horizon=plan.horizon)


def _call_with_horizon(
    model: Any, name: str, past: Any, block: Any, plan: RefitPlan
) -> Floats | None:
    """Return the multi-period forecasts of a subclass's method, or None if it cannot give them."""
    if "horizon" not in inspect.signature(getattr(Forecaster, name)).parameters:
        return None
    try:
        forecasts = _call(model, name, past, block, plan.tail, horizon=plan.horizon)
    except (TypeError, AttributeError):  # it lacks an argument, or was written for pandas alone
        return None
    if "horizon" in inspect.signature(getattr(model, name)).parameters:
        return forecasts
    # A method with **kwargs may pass the horizon on, or drop it.
    one_period = _call(model, name, past, block, plan.tail)
    return None if np.array_equal(forecasts, one_period, equal_nan=True) else forecasts


def _call(model: Any, name: str, past: Any, block: Any, tail: Tail, **options: Any) -> Floats:
    """Return a flat array of the forecasts of ``block`` by the model's method called ``name``.

    ``past`` is the history, and ``tail`` gives the alpha and side of a VaR or an ES.
    """
    if name == "volatility":
        options["kind"] = "predicted"
    if name in ("value_at_risk", "expected_shortfall"):
        options["alpha"] = tail.alpha
        if tail.side < 0:  # another package's model need not know of sides
            options["side"] = "short"
    return np.ravel(getattr(model, name)(block, history=past, **options))
