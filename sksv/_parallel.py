"""Work through joblib, in order, with a progress bar."""

import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

from sklearn.utils.parallel import Parallel, delayed

from sksv._input import arguments

_PATIENCE, _WIDTH = 2.0, 30


def run_all(
    function: Callable[..., Any], tasks: Sequence[tuple], n_jobs: Any, verbose: Any, label: str
) -> list[Any]:
    """Call the function on each tuple. With ``verbose=None``, only long work shows a bar."""
    n_jobs = arguments.jobs(n_jobs)
    if verbose is not None and not isinstance(verbose, bool):
        arguments.whole("verbose", verbose, 0, other="None, True, False")
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # this backend returns only lists
        parallel = Parallel(n_jobs=n_jobs)
    begun, shown, results = time.monotonic(), -1, []
    for result in parallel(delayed(function)(*task) for task in tasks):
        results.append(result)
        elapsed, percent = time.monotonic() - begun, 100 * len(results) // len(tasks)
        if (verbose or (verbose is None and elapsed > _PATIENCE)) and percent > shown:
            shown = percent
            bar = ("#" * (_WIDTH * percent // 100)).ljust(_WIDTH, ".")
            line = f"\r{label} [{bar}] {len(results)}/{len(tasks)} {elapsed:.0f}s"
            print(line, end="\n" if percent == 100 else "", file=sys.stderr, flush=True)
    return results
