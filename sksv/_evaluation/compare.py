"""Several models side by side, out of sample."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from sksv._estimators.ahead import forecast_tail
from sksv._evaluation import blocks
from sksv._evaluation.backtest import backtest
from sksv._evaluation.comparison import Comparison
from sksv._evaluation.entrants import require_methods, warn_if_seen
from sksv._evaluation.losses import LOSSES, losses
from sksv._evaluation.router import ColumnRouter
from sksv._input.alignment import after_history
from sksv._input.labels import as_frame
from sksv._input.rows import Rows
from sksv._parallel import run_all
from sksv._process.forecasting import Tail
from sksv._process.run import RESULTS
from sksv._tables import from_rows
from sksv._typing import Floats, Ints

_METHODS = ("fit", "score", "score_samples", "pseudo_residuals", "value_at_risk")


def compare(
    models: Any,
    X_train: Any,
    X_test: Any,
    *,
    alpha: float = 0.01,
    side: str = "long",
    refit_every: int | None = None,
    window: int | None = None,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Comparison:
    """Fit several models on one period, and judge their one-step forecasts of the next.

    Parameters
    ----------
    models : dict or list of estimators
        Copies are fitted, but a model from ``from_params`` or in a ``FrozenEstimator`` keeps its
        parameters. Another package's estimator needs ``fit``, ``score``, and ``score_samples``,
        ``pseudo_residuals`` and ``value_at_risk`` that take ``history=``. Any of ``aic``, ``bic``,
        ``volatility`` and ``expected_shortfall`` that it lacks gives NaN. It is handed arrays,
        oldest first.
    X_train, X_test : array-like or DataFrame
        The rows to fit on, and those that follow them. Each model gets the measures and
        regressors that it names, and the one column that no model names is the return.
    alpha : float, default=0.01
        The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
    side : {"long", "short"}, default="long"
        The position whose loss is meant. A short one loses when the return is positive.
    refit_every : int, optional
        Fit again after this many test rows. The default fits once.
    window : int, optional
        Fit on this many latest rows, which are also the history of the forecasts.
        The default uses all earlier rows.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all cores. It does not change the result.
    verbose : bool, optional
        Whether to show a progress bar. None shows one once the work has taken two seconds.

    Returns
    -------
    Comparison
        A table with a row for each model, in the given order. Of the first fit:
        ``log_likelihood``, ``aic``, ``bic``. Out of sample: the total ``log_score``; ``dm_p``, the
        Diebold-Mariano test against the highest log score; ``jarque_bera_p`` of the
        pseudo-residuals; ``exceedances``; ``kupiec_p``, ``independence_p`` and ``es_p`` from
        :func:`backtest`; and the mean losses ``qlike``, ``pinball`` and ``fz0``.

    Examples
    --------
    >>> from sksv import SV0, SVsp, compare
    >>> from sksv.datasets import make_skewed
    >>> returns = make_skewed(5000, random_state=0)
    >>> compare({"normal": SV0(), "spline": SVsp()}, returns[:3000], returns[3000:]).best
    'spline'
    """
    named, tails = _named(models), forecast_tail(alpha, side)
    router = ColumnRouter(named.values(), X_train, "X_train")
    test = router.read(X_test, "X_test")
    for name, model in named.items():
        warn_if_seen(model, test, name)
    rows, places = _joined(router.rows, test)
    plan = blocks.plan(int(places.min()), len(rows), refit_every, window, tails)
    tasks = [
        task for model in named.values() for task in plan.tasks(model, router, rows, detail=True)
    ]
    done, count = (
        run_all(blocks.forecast_block, tasks, n_jobs, verbose, "Compare"),
        len(plan.firsts),
    )
    own = {name: done[i * count : (i + 1) * count] for i, name in enumerate(named)}
    failures = {name: blocks.report(results, plan.firsts, name) for name, results in own.items()}
    later = rows.take(slice(plan.firsts.start, None))
    forecasts = {name: _on_timeline(later, results) for name, results in own.items()}
    given = later.timeline()[:, 0]
    # Scores are comparable only on the rows that every model scores.
    scored = np.all([~np.isnan(given + f["pseudo_residual"]) for f in forecasts.values()], axis=0)
    y = np.where(scored, given, np.nan)
    if scored.sum() < 2:
        raise ValueError("X_test has fewer than two returns that every model scores. Pass more.")
    scores = {name: f["log_score"][scored] for name, f in forecasts.items()}
    best = max(scores, key=lambda name: np.nan_to_num(scores[name].sum(), nan=-np.inf))
    by_row = {name: losses(y, f, tails) for name, f in forecasts.items()}
    fitted = {name: results[0].fit.pop("model") for name, results in own.items()}
    table = from_rows(
        [
            {
                "model": name,
                **own[name][0].fit,
                "log_score": scores[name].sum(),
                "dm_p": math.nan if name == best else _diebold_mariano(scores[best] - scores[name]),
                **_tests(y, forecasts[name], tails),
                **{loss: by_row[name][loss][scored].mean() for loss in LOSSES[1:]},
            }
            for name in named
        ]
    )
    matrices = {
        loss: np.column_stack([np.where(scored, by_row[name][loss], np.nan) for name in named])
        for loss in LOSSES
    }
    return Comparison(
        table,
        notes=_notes(best, int(scored.sum()), int(np.sum(~np.isnan(given))), plan),
        best=best,
        models=fitted,
        losses={
            loss: as_frame(test, test.from_timeline(x), list(named)) for loss, x in matrices.items()
        },
        failures=failures,
        time_order=None if test.steps is None else test.given_rows[test.order],
    )


def _joined(train: Rows, test: Rows) -> tuple[Rows, Ints]:
    """Return all rows in time order, and where the test's are. Gaps are steps, or else NaN."""
    whole = after_history(test, train, ("X_train", "X_test"))
    places = test.from_timeline(np.arange(len(whole)))
    if not train.has_steps:
        return Rows(whole), places
    steps = np.append(np.sort(train.all_steps) - train.all_steps.min(), np.sort(places))
    return Rows(whole[steps], steps, True), np.searchsorted(steps, places)


def _on_timeline(later: Rows, results: list[blocks.Block]) -> dict[str, Floats]:
    values = np.concatenate([block.values for block in results], axis=1)
    return dict(zip(RESULTS, Rows(values.T, later.steps).timeline().T, strict=True))


def _tests(y: Floats, forecasts: dict[str, Floats], tails: Tail) -> dict[str, float]:
    es = (
        None if np.isnan(forecasts["expected_shortfall"]).all() else forecasts["expected_shortfall"]
    )
    risk = backtest(tails.side * y, forecasts["value_at_risk"], tails.alpha, es, summed=False)
    return {
        "jarque_bera_p": stats.jarque_bera(forecasts["pseudo_residual"][~np.isnan(y)]).pvalue,
        "exceedances": risk.exceedances,
        "kupiec_p": risk.p_values["kupiec"],
        "independence_p": risk.p_values["independence"],
        "es_p": risk.p_values.get("expected_shortfall", math.nan),
    }


def _notes(best: str, n_scored: int, n_given: int, plan: blocks.Plan) -> list[str]:
    alpha, fits = plan.tails.alpha, len(plan.firsts)
    notes = [
        f"Best log score: {best}.",
        f"{n_scored:,} test returns; {alpha * n_scored:.1f} exceedances expected at alpha={alpha:g}"
        + (", short." if plan.tails.side < 0 else "."),
        "Higher is better for log_score, and lower for qlike, pinball and fz0.",
    ]
    if fits > 1:
        notes.append(f"{fits:,} fits each. log_likelihood, aic and bic are those of the first.")
    if n_given > n_scored:
        notes.append(
            f"{n_given - n_scored:,} test returns that some model does not score are left out for "
            "all."
        )
        notes.append("In-sample figures compare only between models that treat zeros alike.")
    return notes


def _named(models: Any) -> dict[str, Any]:
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise ValueError(f"models must be a dict or a list of estimators; got {models!r:.60}.")
    named: dict[str, Any] = {}
    for item in models.items() if isinstance(models, Mapping) else models:
        name, model = item if isinstance(item, tuple) else (_label(item), item)
        name = f"{name} #{len(named) + 1}" if str(name) in named else str(name)
        require_methods(model, _METHODS, name)
        named[name] = model
    return named


def _label(model: Any) -> str:
    text = " ".join(repr(model).split()).removesuffix("()")
    return type(model).__name__ if text.startswith("<") else text


def _diebold_mariano(differences: Floats) -> float:
    """Return the two-sided p-value of a zero mean, with Newey and West's variance."""
    n, centred = differences.size, differences - differences.mean()
    lags = min(int(4 * (n / 100) ** (2 / 9)), n - 1)
    variance = np.sum(centred**2) + 2 * sum(
        (1 - lag / (lags + 1)) * np.sum(centred[lag:] * centred[:-lag])
        for lag in range(1, lags + 1)
    )
    if variance <= 0:
        return float(not differences.any())
    return float(2 * stats.t.sf(abs(differences.sum()) / math.sqrt(variance), n - 1))
