"""One fit and the forecasts of the block of rows after it: the unit of work of a backtest."""

import inspect
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sksv._data.columns import Rows
from sksv._data.reader import read_table
from sksv._data.table import InputTable
from sksv._evaluation.backtest_input import sums_ahead
from sksv._evaluation.models import inherits, overridden
from sksv._evaluation.router import ColumnRouter, PortfolioRouter
from sksv._model.filtering.forecasting import Horizon, Tail
from sksv._model.filtering.run import Run, Wanted
from sksv._univariate.ahead import checked_horizon
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._univariate.wrappers import fitted_copy, underlying
from sksv._utils import arguments
from sksv._utils.findings import Finding, Locate, collected, pass_on_merged, warn
from sksv._utils.messages import Data, Failure, Usage
from sksv._utils.typing import Floats

RESULTS = ("log_score", "volatility", "value_at_risk", "expected_shortfall", "pseudo_residual")
# The public methods that give those results, and the mean, for one period.
_METHODS = {
    "score_samples": "log_score",
    "volatility": "volatility",
    "value_at_risk": "value_at_risk",
    "expected_shortfall": "expected_shortfall",
    "pseudo_residuals": "pseudo_residual",
    "conditional_mean": "mean",
}
_IN_WINDOW = "row {} of a window or of its block"


class Plan(NamedTuple):
    """What to forecast, and how often to refit."""

    firsts: Sequence[int]  # the first row of each block
    window: int
    tail: Tail
    horizon: int
    seed: int

    @property
    def results(self) -> tuple[str, ...]:
        """The names of a block's results."""
        return (*RESULTS, "mean", *["realized"] * (self.horizon > 1))

    def start_of(self, first: int) -> int:
        """Return the first row of the window on which a block's model is fitted."""
        return max(first - self.window, 0)

    def tasks(
        self, model: Any, router: ColumnRouter | PortfolioRouter, rows: Rows, detail: bool = False
    ) -> list[tuple]:
        """Return the arguments of ``forecast_block``. ``rows`` are in time order.

        With ``detail``, the first block has it.
        """
        data = router.data(model, rows)
        tasks = []
        for first, end in zip(self.firsts, [*self.firsts[1:], len(rows)], strict=True):
            past = _take(data, slice(self.start_of(first), first))
            block = _take(data, slice(first, end + self.horizon - 1))
            has_detail = detail and first == self.firsts[0]
            tasks.append((model, past, block, end - first, self, has_detail))
        return tasks


class Block(NamedTuple):
    """The outcome of one task."""

    values: Floats  # a row for each of the plan's results
    error: str = ""
    warnings: Sequence[Finding] = ()
    # Only with detail: the fitted model, and its in-sample figures.
    model: Any = None
    in_sample: dict[str, float] | None = None


def checked_plan(
    models: Collection[Any],
    router: ColumnRouter | PortfolioRouter,
    rows: Rows,
    *,
    start: int,
    refit_every: Any,
    window: Any,
    tail: Tail,
    horizon: Any,
    random_state: Any = None,
) -> Plan:
    """Check the user's schedule of refits and horizon, and return the plan for these models.

    ``rows`` are all the data in time order, and ``start`` is the first row to forecast. A portfolio
    with daily weights is also refitted when a newly listed asset has enough history.
    """
    n_rows = len(rows)
    every = n_rows if refit_every is None else arguments.whole("refit_every", refit_every, 1)
    length = n_rows if window is None else arguments.whole("window", window, 1, other="None")
    horizon, seed, _ = checked_horizon(horizon, [tail], random_state)
    if horizon > 1 and not all(isinstance(underlying(model), Forecaster) for model in models):
        raise TypeError(
            "A horizon above 1 needs simulated paths, which only sksv's models give. Pass one of "
            "those, or sksv.adapters.Garch."
        )
    plan = Plan(range(start, n_rows, every), length, tail, horizon, seed)
    if isinstance(router, PortfolioRouter):
        return plan._replace(firsts=router.with_entries(rows, plan.firsts, plan.start_of))
    return plan


def forecast_block(
    model: Any, past: Any, block: Any, n_rows: int, plan: Plan, detail: bool
) -> Block:
    """Fit on ``past`` and forecast ``block``. With ``detail``, an error is not caught."""
    # Another package's model may write to its input, and the windows overlap.
    past, block = (x.copy() if isinstance(x, np.ndarray) else x for x in (past, block))
    with collected() as caught:
        try:
            model = fitted_copy(model, past)
            in_sample = _in_sample(model, past) if detail else None
            if inherits(model, [*_METHODS, "predict"]):
                values = _in_one_pass(model, past, block, n_rows, plan)
            elif plan.horizon > 1:
                values = _in_one_pass(model, past, block, n_rows, plan)
                _apply_overrides(values, model, past, block, plan)
            else:
                with collected() as of_methods:
                    values = _by_methods(model, past, block, plan)
                caught += [_in_window(finding) for finding in of_methods]
        except Exception as error:  # one bad window must not cost the others
            if detail:
                raise
            blank = np.full((len(plan.results), n_rows), np.nan)
            return Block(blank, f"{type(error).__name__}: {error}")
    # A window may end on any row. X as a whole has been judged.
    caught = [finding for finding in caught if finding.kind is not Data.NEWEST_FIRST]
    return Block(values, "", caught, model if detail else None, in_sample)


def report(blocks: Sequence[Block], plan: Plan, locate: Locate, who: str = "") -> dict[int, str]:
    """Warn once of each kind of trouble, and return the errors by their blocks' first rows.

    ``locate`` finds the user's rows, by their numbers in time order.
    """
    firsts = plan.firsts
    failures = {i: block.error for i, block in zip(firsts, blocks, strict=True) if block.error}
    count = len(blocks)
    prefix = f"{who}: " if who else ""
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

    def where(met: list[int]) -> str:
        return who if who and count == 1 else f"{prefix}In {len(met)} of {count} windows"

    by_block = {
        first: [_in_users_rows(found, plan.start_of(first), locate) for found in block.warnings]
        for first, block in zip(firsts, blocks, strict=True)
    }
    pass_on_merged(by_block, where, join_rows=True)
    return failures


def _in_users_rows(finding: Finding, start: int, locate: Locate) -> Finding:
    if not finding.rows or finding.rows[0].wording == _IN_WINDOW:
        return finding
    found = locate(start + np.array([row.number for row in finding.rows]))
    pairs = zip(found, finding.rows, strict=True)
    return finding._replace(rows=tuple(row._replace(value=own.value) for row, own in pairs))


def _take(data: Any, rows: slice) -> Any:
    return data.take(rows) if isinstance(data, InputTable) else data[rows]


def _in_window(finding: Finding) -> Finding:
    """Mark rows that may be a history's or a block's, as a subclass's own methods name them."""
    return finding._replace(rows=tuple(row._replace(wording=_IN_WINDOW) for row in finding.rows))


def _in_sample(model: Any, past: Any) -> dict[str, float]:
    methods = {"log_likelihood": "score", "aic": "aic", "bic": "bic"}
    if inherits(model, methods.values()):
        criteria = fitted_model(model).criteria(past)
        return {"log_likelihood": criteria.log_likelihood, "aic": criteria.aic, "bic": criteria.bic}
    return {
        name: float(getattr(model, method)(past)) if hasattr(model, method) else math.nan
        for name, method in methods.items()
    }


def _run(model: Any, past: Any, block: Any) -> tuple[Rows, Run]:
    """Apply a model to a block, whose rows findings then count from the start of the window."""
    table = (
        block
        if isinstance(block, InputTable)
        else read_table(block, known=list(getattr(block, "columns", ())))
    )
    n_rows = len(past) + len(table)
    table = replace(table, index=None, source=(range(n_rows), np.arange(len(past), n_rows)))
    return fitted_model(model).run(table, past)


def _in_one_pass(model: Any, past: Any, block: Any, n_rows: int, plan: Plan) -> Floats:
    """Forecast the first rows of ``block``, which runs on to the end of their last sum."""
    series, run = _run(model, past, block)
    own = series.take(slice(n_rows))
    sums = sums_ahead(series.timeline()[:, 0], plan.horizon)[: own.span]
    horizon = Horizon(plan.horizon, plan.seed, own.span)
    wanted = Wanted(
        log_score=True,
        mean=True,
        volatility=True,
        pseudo_residual=True,
        tails=[plan.tail],
        expected_shortfall=True,
    )
    results = {**vars(run.forecast_rows(wanted, horizon, sums)), "realized": sums}
    lacks_forecast = np.isnan(results["volatility"][: own.span]) & ~np.isnan(sums)
    results["log_score"][: own.span][lacks_forecast] = np.nan
    return np.array([own.from_timeline(results[name][: own.span]).ravel() for name in plan.results])


def _by_methods(model: Any, past: Any, block: Any, plan: Plan) -> Floats:
    """Forecast one period ahead through the model's public methods. A missing one gives NaN."""
    methods = list(_METHODS)
    if inherits(model, ["volatility"]):
        methods[methods.index("volatility")] = "predict"  # which a subclass may have replaced
    out = np.full((len(methods), len(block)), np.nan)
    for row, name in zip(out, methods, strict=True):
        if hasattr(model, name):
            row[:] = _call(model, name, past, block, plan.tail)
    return out


def _apply_overrides(values: Floats, model: Any, past: Any, block: Any, plan: Plan) -> None:
    """Replace multi-period results by those of a subclass's own methods, or warn that it cannot."""
    columns = {**_METHODS, "predict": "volatility"}
    replaced = overridden(model, columns)
    obeyed = [name for name in replaced if _takes_horizon(model, name)]
    for name in obeyed:
        with collected():  # the one pass has warned of these rows
            own = _call(model, name, past, block, plan.tail, horizon=plan.horizon)
        values[plan.results.index(columns[name])] = own[: values.shape[1]]
    for name in replaced:
        if columns[name] not in map(columns.get, obeyed):
            warn(Usage.OVERRIDE_IS_IGNORED, name=name, column=columns[name], horizon=plan.horizon)


def _takes_horizon(model: Any, name: str) -> bool:
    """Return whether both a subclass's method and the one that it replaces accept ``horizon``."""
    try:
        for owner in (model, Forecaster):
            inspect.signature(getattr(owner, name)).bind_partial(horizon=2)
    except TypeError:
        return False
    return True


def _call(model: Any, name: str, past: Any, block: Any, tail: Tail, **options: Any) -> Floats:
    """Call a public method for the forecasts of ``block``, and return them as a flat array."""
    if name == "volatility":
        options["kind"] = "predicted"
    if name in ("value_at_risk", "expected_shortfall"):
        options["alpha"] = tail.alpha
        if tail.side < 0:  # another package's model need not know of sides
            options["side"] = "short"
    return np.ravel(getattr(model, name)(block, history=past, **options))
