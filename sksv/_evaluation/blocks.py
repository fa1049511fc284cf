"""One fit and the forecasts of the block of rows after it: the unit of work of a backtest."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sksv._evaluation.entrants import fitted_copy, is_ours
from sksv._evaluation.router import ColumnRouter
from sksv._input import arguments
from sksv._input.rows import Rows
from sksv._process.forecasting import Tail, judge_sum
from sksv._process.run import RESULTS
from sksv._typing import Floats
from sksv._warnings import Caught, collected, warn, warn_gathered
from sksv.exceptions import FailureWarning


class Plan(NamedTuple):
    """What to forecast, and how often to refit."""

    firsts: range  # the first row of each block
    window: int
    tails: Tail
    horizon: int = 1
    seed: int = 0

    def tasks(
        self, model: Any, router: ColumnRouter, rows: Rows, detail: bool = False
    ) -> list[tuple]:
        """Return the arguments of ``forecast_block``. ``rows`` are in time order."""
        data = router.data(model, rows)
        tasks: list[tuple] = []
        for i in self.firsts:
            end = min(i + self.firsts.step, len(rows))
            past, block = slice(max(i - self.window, 0), i), slice(i, end + self.horizon - 1)
            parts = [data.take(x) if hasattr(data, "matrix") else data[x] for x in (past, block)]
            tasks.append((model, *parts, range(i, end), self, detail and not tasks))
        return tasks


class Block(NamedTuple):
    """The outcome of one task."""

    values: Floats  # a row for each of RESULTS, and for a sum the realized one
    error: str
    warnings: list[Caught]
    fit: dict[str, Any]  # the model and its in-sample figures, if they were asked for


def plan(start: int, n_rows: int, refit_every: Any, window: Any, tails: Tail) -> Plan:
    """Check a schedule of refits."""
    every = n_rows if refit_every is None else arguments.whole("refit_every", refit_every, 1)
    length = n_rows if window is None else arguments.whole("window", window, 1, other="None")
    return Plan(range(start, n_rows, every), length, tails)


def forecast_block(
    model: Any, past: Any, block: Any, rows: range, plan: Plan, detail: bool
) -> Block:
    """Fit on ``past`` and forecast ``block``. With ``detail``, an error is not caught."""
    # Another package's model may write to its input, and the windows overlap.
    past, block = (x.copy() if isinstance(x, np.ndarray) else x for x in (past, block))
    with collected() as caught:
        try:
            model = fitted_copy(model, past)
            fit = {"model": model, **_in_sample(model, past)} if detail else {}
            if plan.horizon > 1:
                values = _sums(model, past, block, rows, plan)
            else:
                values = (_in_one_pass if is_ours(model) else _by_methods)(
                    model, past, block, plan.tails
                )
        except Exception as error:  # one bad window must not cost the others
            if detail:
                raise
            blank = np.full((len(RESULTS) + (plan.horizon > 1), len(rows)), np.nan)
            return Block(blank, f"{type(error).__name__}: {error}", [], {})
    return Block(values, "", caught, fit)


def report(blocks: Sequence[Block], firsts: range, who: str = "") -> dict[int, str]:
    """Warn once of each kind of trouble, and return the errors by their blocks' first rows."""
    failures = {i: block.error for i, block in zip(firsts, blocks, strict=True) if block.error}
    count = len(blocks)
    if failures:
        row, error = next(iter(failures.items()))
        if len(failures) == count:
            raise ValueError(f"Every window failed. The first, at row {row}, with {error}")
        warn(
            f"{who and who + ': '}{len(failures)} of {count} windows failed, and their rows are "
            f"NaN: see attrs['failures']. The first, at row {row}, with {error}",
            FailureWarning,
        )

    def where(met: list[int]) -> str:
        return (
            who if who and count == 1 else f"{who and who + ': '}In {len(met)} of {count} windows"
        )

    warn_gathered(dict(enumerate(block.warnings for block in blocks)), where)
    return failures


def _in_sample(model: Any, past: Any) -> dict[str, float]:
    names = {"log_likelihood": "score", "aic": "aic", "bic": "bic"}
    return {
        k: float(getattr(model, m)(past)) if hasattr(model, m) else math.nan
        for k, m in names.items()
    }


def _in_one_pass(model: Any, past: Any, block: Any, tails: Tail) -> Floats:
    series, run = model._run(block, past)
    results = run.one_step(RESULTS, [tails])
    return np.array([series.from_timeline(results[name]).ravel() for name in RESULTS])


def _by_methods(model: Any, past: Any, block: Any, tails: Tail) -> Floats:
    risk: dict[str, Any] = {"alpha": tails.alpha} | ({"side": "short"} if tails.side < 0 else {})
    calls = {
        "score_samples": {},
        "volatility": {"kind": "predicted"},
        "value_at_risk": risk,
        "expected_shortfall": risk,
        "pseudo_residuals": {},
    }
    out = np.full((len(calls), len(block)), np.nan)
    for row, (name, options) in zip(out, calls.items(), strict=True):
        if hasattr(model, name):
            row[:] = np.ravel(getattr(model, name)(block, history=past, **options))
    return out


def _sums(model: Any, past: Any, block: Any, rows: range, plan: Plan) -> Floats:
    """Simulate from before each row. ``block`` runs on to the end of its last row's sum."""
    series, run = model._run(block, past)
    timeline, out = series.timeline(), np.full((len(RESULTS) + 1, len(rows)), np.nan)
    timeline = np.vstack([timeline, np.full((plan.horizon, timeline.shape[1]), np.nan)])
    places = (series.all_steps - series.all_steps[0])[: len(rows)]
    wanted, first_regressor = (
        dict(zip(places.tolist(), rows, strict=True)),
        1 + len(series.roles.measures),
    )
    for step, origin in zip(range(places[-1] + 1), run.origins(), strict=False):
        ahead = timeline[step : step + plan.horizon]
        if step in wanted and origin is not None and not np.isnan(ahead[:, first_regressor:]).any():
            rng, realized = np.random.default_rng([plan.seed, wanted[step]]), ahead[:, 0].sum()
            forecast = judge_sum(origin, ahead[:, first_regressor:], plan.tails, realized, rng)
            out[:, wanted[step] - rows.start] = [*forecast, realized]
    return out
