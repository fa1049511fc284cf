"""Time sksv beside arch's GARCH(1,1)-t, on Microsoft's 2,009 returns of 2000 to 2007.

    python examples/benchmarks/speed.py [fits] [search] [scaling] [startup]

G is the warm time of arch's fit. Each job alternates with that fit, and the figure is the
median of the ratios, so that a busy machine slows both sides alike.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from statistics import median

import numpy as np
from arch import arch_model
from skfolio.datasets import load_sp500_dataset
from sklearn.model_selection import GridSearchCV

from sksv import SV0, MissingDataSplit, SVsp, SVspCV, SVt, with_steps
from sksv.datasets import make_student

RETURNS = np.diff(np.log(load_sp500_dataset()["MSFT"]["2000":"2007"].to_numpy()))


def seconds(job):
    begun = time.perf_counter()
    job()
    return time.perf_counter() - begun


def garch():
    arch_model(100 * RETURNS, dist="t").fit(disp="off")


def ratio(job, reference, repeats):
    job(), reference()
    return median(
        seconds(job) / median(seconds(reference) for _ in range(3)) for _ in range(repeats)
    )


def report(name, value, unit, target):
    print(f"{name:<66}{value:>8.2f} {unit:<6} target {target}", flush=True)


def fits():
    garch()
    print(f"G = {1000 * median(seconds(garch) for _ in range(15)):.1f} ms")
    both = {"leverage": True, "fit_mean": True}
    for model, target in [
        (SV0(), 0.9),
        (SVt(), 0.9),
        (SVsp(lam=2**14), 4),
        (SVsp(), 10),
        (SVsp(penalty="log-ratio"), 10),
        (SVt(**both), 8),
        (SVsp(penalty="log-ratio", **both), 30),
    ]:
        report(f"{model}.fit", ratio(partial(model.fit, RETURNS), garch, 15), "G", target)
    for model in (SVt().fit(RETURNS), SVsp(penalty="log-ratio", **both).fit(RETURNS)):
        name = "SVsp with leverage" if model.leverage else "SVt"
        report(
            f"value_at_risk, {name}",
            ratio(partial(model.value_at_risk, RETURNS), garch, 15),
            "G",
            2,
        )
        job = partial(feed, model.stream(RETURNS), RETURNS.tolist())
        report(
            f"stream().update, {name}",
            median(seconds(job) for _ in range(9)) / RETURNS.size * 1e6,
            "us",
            50,
        )


def feed(stream, values):
    for value in values:
        stream.update(value)


def search():
    one, two = (partial(SVspCV(n_jobs=n).fit, RETURNS) for n in (1, 2))
    report("SVspCV, 40 splits by 10 lambdas, 2 cores", ratio(two, garch, 3), "G", 250)
    report(
        "  speed-up over 1 core",
        median(seconds(one) / seconds(two) for _ in range(3)),
        "times",
        ">= 1.7",
    )
    grid = {"lam": [2**k for k in range(10, 20)]}
    job = GridSearchCV(SVsp(), grid, cv=MissingDataSplit(random_state=0), n_jobs=2)
    report(
        "the same through GridSearchCV, 2 cores",
        ratio(partial(job.fit, with_steps(RETURNS)), garch, 2),
        "G",
        1000,
    )


def scaling():
    returns = make_student(1_000_000, random_state=0)
    model = SVt().fit(returns[:20_000])
    for name, method, limit in (("score", model.score, 100), ("fit", SVt().fit, 1000)):
        large, small = partial(method, returns[:200_000]), partial(method, returns[:20_000])
        report(f"SVt.{name}, 200,000 rows over 20,000", ratio(large, small, 3), "times", 12)
        tracemalloc.start()  # the kernels allocate nothing, so NumPy's count is complete
        method(returns)
        report(
            f"SVt.{name}, peak memory on a million rows",
            tracemalloc.get_traced_memory()[1] / 1e6,
            "MB",
            limit,
        )
        tracemalloc.stop()


def startup():
    fit = "import sksv; sksv.SVt().fit(sksv.datasets.make_student(2009, random_state=0))"
    with tempfile.TemporaryDirectory() as cache:
        run = partial(subprocess.run, check=True, env={**os.environ, "NUMBA_CACHE_DIR": cache})
        ours, theirs = (
            partial(run, [sys.executable, "-c", code])
            for code in (fit, "import sklearn.model_selection")
        )
        report("the first import and SVt fit, compiling", seconds(ours), "s", 15)
        extra = median(seconds(ours) - seconds(theirs) for _ in range(7))
        report("a later import and fit, over importing sklearn.model_selection", extra, "s", 1.5)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The best lambda")
    parts = {part.__name__: part for part in (fits, search, scaling, startup)}
    for name in sys.argv[1:] or parts:
        parts[name]()
