"""Runs tasks through joblib, with a progress bar."""

import sys
import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from typing import Any

from sklearn.utils.parallel import Parallel, delayed

from sksv._utils import arguments

_QUIET_SECONDS = 2.0  # with verbose=None, work that ends sooner shows no bar
_BAR_WIDTH = 30
# With verbose=None, a job that runs inside another job's task shows no bar.
_is_in_task = ContextVar("sksv_is_in_task", default=False)


def run_all(
    function: Callable[..., Any], tasks: Sequence[tuple], n_jobs: Any, verbose: Any, label: str
) -> list[Any]:
    """Return ``function(*task)`` for each task, in order, computed by ``n_jobs`` workers.

    ``label`` is the title of the progress bar. With ``verbose=None``, only long work shows the bar.
    """
    n_jobs = arguments.jobs(n_jobs)
    if verbose is not None and not isinstance(verbose, bool):
        arguments.whole("verbose", verbose, 0, other="None, True, False")
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this backend returns only lists
        parallel = Parallel(n_jobs=n_jobs)
    begun = time.monotonic()
    percent_shown = -1
    results = []
    for result in parallel(delayed(_as_task)(function, task) for task in tasks):
        results.append(result)
        elapsed = time.monotonic() - begun
        percent = 100 * len(results) // len(tasks)
        is_long = elapsed > _QUIET_SECONDS and not _is_in_task.get()
        wants_bar = is_long if verbose is None else verbose
        if wants_bar and percent > percent_shown:
            percent_shown = percent
            _draw_bar(label, percent, f"{len(results)}/{len(tasks)} {elapsed:.0f}s")
    return results


def _as_task(function: Callable[..., Any], task: tuple) -> Any:
    """Return ``function(*task)``, and keep nested jobs from showing a progress bar by default."""
    token = _is_in_task.set(True)
    try:
        return function(*task)
    finally:
        _is_in_task.reset(token)


def _draw_bar(label: str, percent: int, status: str) -> None:
    filled = "#" * (_BAR_WIDTH * percent // 100)
    bar = filled.ljust(_BAR_WIDTH, ".")
    end = "\n" if percent == 100 else ""
    print(f"\r{label} [{bar}] {status}", end=end, file=sys.stderr, flush=True)
