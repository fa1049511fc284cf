"""Out-of-sample forecasts with regular refits."""

from typing import Any

import numpy as np

from sksv._evaluation.refits import fitted_copy, plain, require_methods
from sksv._input import arguments
from sksv._input.alignment import first_row_from
from sksv._input.rows import read
from sksv._parallel import run_all
from sksv._tables import Table, table_or_frame
from sksv._typing import Floats
from sksv._warnings import collected, warn

_COLUMNS = ("log_score", "volatility", "value_at_risk", "expected_shortfall", "pseudo_residual")
_METHODS = ("fit", "score_samples", *_COLUMNS[1:4], "pseudo_residuals")


def walk_forward(
    model: Any,
    X: Any,
    *,
    start: Any,
    refit_every: int = 21,
    window: int | None = None,
    alpha: float = 0.01,
    n_jobs: int | None = None,
    verbose: bool | None = None,
) -> Any:
    """Forecast each later row from the rows before it, and refit at regular intervals.

    Parameters
    ----------
    model : estimator
        Any estimator with the methods of ``SVt``, or a search over one. Copies are fitted.
    X : array-like of shape (n,), (n, 1) or (n, 2)
        One series of returns, oldest first unless its index holds dates. NaN is a missing
        return. Two columns are ``[step, return]``, as from :func:`with_steps`.
    start : int or date
        The number of rows before the first forecast, or the date of that forecast.
    refit_every : int, default=21
        The number of rows that each fit forecasts.
    window : int, optional
        Fit on this many latest rows, which are also the history of the forecasts.
        The default uses all earlier rows.
    alpha : float, default=0.01
        The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all cores. It does not change the result.
    verbose : bool, optional
        Whether to show a progress bar. None shows one once the work has taken two seconds.

    Returns
    -------
    table or DataFrame
        For each row from ``start`` on, in X's order: ``log_score``, ``volatility``,
        ``value_at_risk``, ``expected_shortfall`` and ``pseudo_residual``. The rows of a window
        that failed are NaN, and ``attrs["failures"]`` maps its first row to the error.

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
    series, alpha = read(X), arguments.tail_probability(alpha)
    ordered, n_rows = series.take(series.order), series.values.size
    start = first_row_from(ordered, start)
    refit_every = arguments.whole("refit_every", refit_every, 1)
    length = n_rows if window is None else arguments.whole("window", window, 1, other="None")
    data, firsts = plain(ordered), range(start, n_rows, refit_every)
    tasks = [
        (model, data[max(i - length, 0) : i], data[i : i + refit_every], alpha) for i in firsts
    ]
    blocks, errors, notes = zip(
        *run_all(_window, tasks, n_jobs, verbose, "Walk forward"), strict=True
    )
    failures = {i: error for i, error in zip(firsts, errors, strict=True) if error}
    _report(failures, notes, len(tasks))
    rows = np.sort(series.order[start:])
    values = np.concatenate(blocks, axis=1)[:, np.argsort(series.order[start:])]
    table = Table(dict(zip(_COLUMNS, values, strict=True)), failures=failures)
    return table_or_frame(table, None if series.index is None else series.index[rows])


def _window(model: Any, past: Floats, block: Floats, alpha: float) -> tuple[Floats, str, list[str]]:
    # Another package's model may write to its input, and the windows overlap.
    past, block = past.copy(), block.copy()
    with collected() as notes:
        try:
            model = fitted_copy(model, past)
            columns = [
                model.score_samples(block, history=past),
                model.volatility(block, kind="predicted", history=past),
                model.value_at_risk(block, alpha=alpha, history=past),
                model.expected_shortfall(block, alpha=alpha, history=past),
                model.pseudo_residuals(block, history=past),
            ]
        except Exception as error:  # one bad window must not cost the others
            return (
                np.full((len(_COLUMNS), len(block)), np.nan),
                f"{type(error).__name__}: {error}",
                [],
            )
    return np.array(columns, dtype=float), "", notes


def _report(failures: dict[int, str], notes: tuple[list[str], ...], n_windows: int) -> None:
    if failures:
        row, error = next(iter(failures.items()))
        if len(failures) == n_windows:
            raise ValueError(f"Every window failed. The first, at row {row}, with {error}")
        warn(
            f"{len(failures)} of {n_windows} windows failed, and their rows are NaN: see "
            f"attrs['failures']. The first, at row {row}, with {error}"
        )
    kinds: dict[str, list[str]] = {}
    for messages in notes:
        # Windows word the same trouble with different figures, after the colon.
        for kind, message in {message.split(":")[0]: message for message in messages}.items():
            kinds.setdefault(kind, []).append(message)
    for messages in kinds.values():
        warn(f"In {len(messages)} of {n_windows} windows: {messages[0]}")
