"""Several models side by side, out of sample."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from sksv._evaluation.backtest import backtest
from sksv._evaluation.refits import fitted_copy, plain, require_methods
from sksv._input import arguments
from sksv._input.alignment import after_history
from sksv._input.rows import read
from sksv._parallel import run_all
from sksv._tables import Table, from_rows
from sksv._typing import Floats
from sksv._warnings import collected, warn

_METHODS = ("fit", "score", "score_samples", "pseudo_residuals", "value_at_risk")


def compare(
    models: Any,
    X_train: Any,
    X_test: Any,
    *,
    alpha: float = 0.01,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Table:
    """Fit several models on one period, and judge their one-step forecasts of the next.

    Parameters
    ----------
    models : dict or list of estimators
        Copies are fitted. An estimator needs ``fit``, ``score``, and ``score_samples``,
        ``pseudo_residuals`` and ``value_at_risk`` that take ``history=``. Any of ``aic``, ``bic``
        and ``expected_shortfall`` that it lacks gives NaN. It is handed arrays, oldest first.
    X_train, X_test : array-like
        The returns to fit on, and those that follow them.
    alpha : float, default=0.01
        The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all cores. It does not change the result.
    verbose : bool, optional
        Whether to show a progress bar. None shows one once the work has taken two seconds.

    Returns
    -------
    table
        A row for each model, in the given order. In sample: ``log_likelihood``, ``aic``,
        ``bic``. Out of sample: ``log_score``; ``dm_p``, the Diebold-Mariano test against the
        highest log score; ``jarque_bera_p`` of the pseudo-residuals; ``exceedances``; and
        ``kupiec_p``, ``independence_p`` and ``es_p`` from :func:`backtest`.
        The attribute ``best`` names the best model, and ``models`` holds the fitted ones.

    Examples
    --------
    >>> from sksv import SV0, SVsp, compare
    >>> from sksv.datasets import make_skewed
    >>> returns = make_skewed(5000, random_state=0)
    >>> compare({"normal": SV0(), "spline": SVsp()}, returns[:3000], returns[3000:]).best
    'spline'
    """
    named, alpha = _named(models), arguments.tail_probability(alpha)
    train, test = read(X_train, "X_train"), read(X_test, "X_test")
    whole, later = after_history(test, train, ("X_train", "X_test")), test.timeline()
    past = whole[: -later.size]
    tasks = [
        (model, plain(train.take(train.order)), past, later, alpha) for model in named.values()
    ]
    results = dict(zip(named, run_all(_enter, tasks, n_jobs, verbose, "Compare"), strict=True))
    for name, result in results.items():
        for message in dict.fromkeys(result["warnings"]):
            warn(f"{name}: {message}")
    # Scores are comparable only on the rows that every model scores.
    scored = np.all([~np.isnan(later + result["residuals"]) for result in results.values()], axis=0)
    if scored.sum() < 2:
        raise ValueError("X_test has fewer than two returns that every model scores. Pass more.")
    scores = {name: result["scores"][scored] for name, result in results.items()}
    best, rows = max(scores, key=lambda name: np.nan_to_num(scores[name].sum(), nan=-np.inf)), []
    for name, result in results.items():
        risk = backtest(np.where(scored, later, np.nan), result["var"], alpha, result["es"])
        rows.append(
            {
                "model": name,
                **result["in_sample"],
                "log_score": scores[name].sum(),
                "dm_p": math.nan if name == best else _diebold_mariano(scores[best] - scores[name]),
                "jarque_bera_p": stats.jarque_bera(result["residuals"][scored]).pvalue,
                "exceedances": risk.exceedances,
                "kupiec_p": risk.p_values["kupiec"],
                "independence_p": risk.p_values["independence"],
                "es_p": risk.p_values.get("expected_shortfall", math.nan),
            }
        )
    notes = [
        f"Best log score: {best}. {scored.sum():,} test returns; {alpha * scored.sum():.1f} "
        f"exceedances expected at alpha={alpha:g}."
    ]
    if left_out := np.count_nonzero(~np.isnan(later) & ~scored):
        notes.append(
            f"{left_out:,} test returns that some model takes as missing are left out for all. "
            "In-sample figures compare only between models that treat zeros alike."
        )
    fitted = {name: result["model"] for name, result in results.items()}
    return from_rows(rows, notes=notes, best=best, models=fitted)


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


def _enter(model: Any, train: Floats, past: Floats, later: Floats, alpha: float) -> dict[str, Any]:
    past, later = past.copy(), later.copy()
    with collected() as messages:
        model = fitted_copy(model, train)
        criteria = {
            name: getattr(model, name)(train) if hasattr(model, name) else math.nan
            for name in ("aic", "bic")
        }
        shortfall = getattr(model, "expected_shortfall", None)
        return {
            "model": model,
            "warnings": messages,
            "in_sample": {"log_likelihood": float(model.score(train)), **criteria},
            "scores": np.ravel(model.score_samples(later, history=past)),
            "residuals": np.ravel(model.pseudo_residuals(later, history=past)),
            "var": model.value_at_risk(later, alpha=alpha, history=past),
            "es": shortfall and shortfall(later, alpha=alpha, history=past),
        }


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
