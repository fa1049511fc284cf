"""Time sksv beside arch's and scivol's GARCH models, on the returns of 2000 to 2007.

    python examples/benchmarks/speed.py [part ...]

The parts are fits, uses, sums, search, scaling, book, desk and startup.

G is the warm time of arch's fit on the same returns. Each job alternates with that fit, so that a
busy machine slows both sides alike. A figure is the median over skfolio's 21 series, unless its
line names others.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from arch import arch_model
from arch.data import nasdaq, sp500
from joblib import Parallel, delayed
from peers import check_peer
from skfolio.datasets import load_sp500_dataset, load_sp500_index
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from sksv import (
    SV0,
    AutoSV,
    FactorSV,
    MissingDataSplit,
    MultiSV,
    OHLCReturns,
    SVsp,
    SVspCV,
    SVt,
    walk_forward,
    with_steps,
)
from sksv.datasets import make_student

ALL_PRICES = load_sp500_dataset().join(load_sp500_index())
PRICES = ALL_PRICES["2000":"2007"]
SERIES = {name: np.diff(np.log(prices.to_numpy())) for name, prices in PRICES.items()}
INDICES = [OHLCReturns().transform(index.load()["2000":"2007"])[1:] for index in (sp500, nasdaq)]
BOTH = {"leverage": True, "fit_mean": True}


def seconds(job):
    begun = time.perf_counter()
    job()
    return time.perf_counter() - begun


def garch(returns, dist="t", **options):
    return arch_model(100 * returns, dist=dist, **options).fit(disp="off")


def ratio(job, reference, repeats=3):
    # The first calls fill caches, and are not timed.
    job()
    reference()
    return median(seconds(job) / seconds(reference) for _ in range(repeats))


def in_g(prepare):
    """``prepare`` turns a series into the job to time."""
    return median(ratio(prepare(y), partial(garch, y)) for y in SERIES.values())


def report(name, value, unit):
    print(f"{name:<72}{value:>8.2f} {unit}", flush=True)


def scivol_fits():
    from scivol import EGARCH, GJRGARCH, SkewT, StudentT

    def fit(volatility, distribution, returns):
        # These models have no mean of their own.
        return (volatility(1, 1) + distribution()).fit(100 * (returns - returns.mean()))

    models = {
        "GJR-t": (GJRGARCH, StudentT),
        "GJR skew-t": (GJRGARCH, SkewT),
        "EGARCH skew-t": (EGARCH, SkewT),
    }
    for name, parts in models.items():
        report(f"scivol's {name}", in_g(lambda y, parts=parts: partial(fit, *parts, y)), "G")


def fits():
    garch(SERIES["MSFT"])
    report("G", 1000 * median(seconds(partial(garch, y)) for y in SERIES.values()), "ms")
    gjr = in_g(lambda y: partial(garch, y, "skewt", o=1))
    report("arch's GJR skew-t", gjr, "G")
    egarch = in_g(lambda y: partial(garch, y, "skewt", o=1, vol="EGARCH"))
    report("arch's EGARCH skew-t", egarch, "G")
    if check_peer("scivol"):
        scivol_fits()
    for model in (AutoSV(), SV0(), SVt(), SVt(**BOTH), SVsp(), SVsp(penalty="log-ratio", **BOTH)):
        report(f"{model}.fit", in_g(lambda y, model=model: partial(model.fit, y)), "G")
    report("AutoSV(lags=12).fit", in_g(lambda y: partial(AutoSV(lags=12).fit, y)), "G")
    value = in_g(lambda y: partial(AutoSV(market=1).fit, np.column_stack([y, SERIES["SP500"]])))
    report("AutoSV(market=1).fit, beside the S&P 500", value, "G")
    model = AutoSV(measures=["range"])
    ratios = []
    for X in INDICES:
        reference = partial(garch, X["log_return"].to_numpy())
        ratios.append(ratio(partial(model.fit, X), reference, repeats=9))
    report(f"{model}.fit, arch's two indices", median(ratios), "G")


def first_summary(model, y):
    """A model keeps its standard errors, so each timing needs a fit of its own."""
    models = [clone(model).fit(y) for _ in range(4)]
    return lambda: models.pop().summary()


def simulation_ratio(y):
    ours = partial(AutoSV().fit(y).simulate, y, 21, 10_000)
    theirs = garch(y, "skewt", o=1).forecast
    return ratio(ours, partial(theirs, horizon=21, method="simulation", simulations=10_000))


def uses():
    for model in (AutoSV(), SVsp(), SVsp(penalty="log-ratio", **BOTH)):
        report(f"{model}.summary", in_g(partial(first_summary, model)), "G")
    for name in ("predict", "score", "value_at_risk"):
        value = in_g(lambda y, name=name: partial(getattr(AutoSV().fit(y), name), y))
        report(f"AutoSV {name}, all rows", value, "G")
    for model in (AutoSV(), SVsp(penalty="log-ratio", **BOTH)):
        value = in_g(lambda y, m=model: partial(clone(m).fit(y).forecast, y, 21, cumulative=True))
        report(f"{type(model).__name__} forecast(horizon=21, cumulative=True)", value, "G")
    value = median(map(simulation_ratio, SERIES.values()))
    report("AutoSV simulate, 10,000 paths of 21 days, over arch's from GJR skew-t", value, "times")
    rows = INDICES[0].to_dict("records")
    stream = AutoSV(measures=["range"]).fit(INDICES[0]).stream()
    job = partial(feed, stream, rows)
    per_row = median(seconds(job) for _ in range(9)) / len(rows)
    report("stream().update with a level and a measure, S&P 500", per_row * 1e6, "us")


def first_sums(y, name, horizon):
    """Time the first call of a new fit, on 1,000 rows."""
    method = getattr(AutoSV().fit(y[:1000]), name)
    return seconds(partial(method, y[1000:2000], horizon=horizon)) / seconds(partial(garch, y))


def errors_of_sums(name):
    """Hold the ten-day VaR of six even rows, the calmest and the wildest against plain paths."""
    y = np.log(ALL_PRICES[name]).diff()
    model = AutoSV().fit(y["2000":"2007"])
    later = y["2008":][:1000]
    var = model.value_at_risk(later, horizon=10).to_numpy()
    rows = [*range(0, 1000, 180), var.argmin(), var.argmax()]
    paths = (model.simulate(later[:row], 10, 1_000_000, random_state=0) for row in rows)
    return 100 * np.abs(var[rows] / [-np.quantile(own.sum(axis=1), 0.01) for own in paths] - 1)


def sums():
    first_sums(SERIES["KO"], "value_at_risk", 2)  # loads the compiled code
    for name in ("predict", "value_at_risk"):
        value = median(first_sums(y, name, 10) for y in SERIES.values())
        report(f"AutoSV {name}(horizon=10), 1,000 rows", value, "G")
    value = in_g(lambda y: partial(garch(y).forecast, horizon=10, start=y.size - 1000))
    report("  arch's variances alone", value, "G")
    walk = partial(walk_forward, AutoSV(), start=1000, refit_every=None, horizon=21, verbose=False)
    report("walk_forward(horizon=21), 1,000 rows", in_g(lambda y: partial(walk, y[:2000])), "G")
    errors = np.array(Parallel(n_jobs=2)(map(delayed(errors_of_sums), SERIES)))
    report("that VaR's distance from a million paths: median", np.median(errors), "%")
    report("  largest", errors.max(), "%")
    X = mixed_assets(64, 3000)
    var = partial(FactorSV(verbose=False).fit(X[:2000]).value_at_risk, X[2000:], horizon=10)
    for name, weights in (("each of 64 assets", None), ("their portfolio", np.ones(64) / 64)):
        value = ratio(partial(var, weights=weights), partial(garch, SERIES["MSFT"]))
        report(f"FactorSV value_at_risk(horizon=10), 1,000 rows, {name}", value, "G")


def feed(stream, rows):
    for row in rows:
        stream.update(row)


def search():
    y = SERIES["MSFT"]
    reference = partial(garch, y)
    one_core = partial(SVspCV(n_jobs=1).fit, y)
    two_cores = partial(SVspCV(n_jobs=2).fit, y)
    report("SVspCV, 40 splits by 10 lambdas, 2 cores, Microsoft", ratio(two_cores, reference), "G")
    report("  speed-up over 1 core", seconds(one_core) / seconds(two_cores), "times")
    grid = {"lam": [2**k for k in range(10, 20)]}
    grid_search = GridSearchCV(SVsp(), grid, cv=MissingDataSplit(random_state=0), n_jobs=2)
    job = partial(grid_search.fit, with_steps(y))
    report("  the same through GridSearchCV", ratio(job, reference, repeats=1), "G")


def scaling():
    returns = make_student(1_000_000, random_state=0)
    for small in (2000, 20_000):
        jobs = (partial(AutoSV().fit, returns[:size]) for size in (10 * small, small))
        report(f"AutoSV.fit, {10 * small:,} simulated rows over {small:,}", ratio(*jobs), "times")
    model = AutoSV().fit(returns[:20_000])
    for name, method in (("score", model.score), ("fit", AutoSV().fit)):
        tracemalloc.start()  # the kernels allocate nothing, so NumPy's count is complete
        method(returns)
        _, peak = tracemalloc.get_traced_memory()
        report(f"AutoSV.{name}, peak memory on a million rows", peak / 1e6, "MB")
        tracemalloc.stop()


def fit_alone(y):
    return AutoSV().fit(y)


def mixed_assets(n_assets, n_rows):
    """Each asset mixes two real stocks."""
    stocks = np.log(ALL_PRICES["2000":]).diff().to_numpy()[1 : n_rows + 1]
    rng = np.random.default_rng(0)
    first, second = stocks.T[rng.integers(21, size=(2, n_assets))] * rng.uniform(
        0.2, 1, (2, n_assets, 1)
    )
    return (first + second).T + 0.003 * rng.normal(size=(n_rows, n_assets))


def book():
    X = mixed_assets(500, 2000)
    FactorSV(n_jobs=2, verbose=False).fit(X[:, :8])  # starts the workers
    separate = seconds(lambda: Parallel(n_jobs=2)(map(delayed(fit_alone), X.T)))
    for kind in (FactorSV, MultiSV):
        model = kind(n_jobs=2, verbose=False)
        joint = seconds(partial(model.fit, X))
        report(f"{kind.__name__}.fit, 500 assets of 2,000 rows, 2 cores", joint, "s")
        report("  over their separate fits", joint / separate, "times")
        report("  then covariance([])", seconds(partial(model.covariance, [])), "s")
        report("  then report([], w)", seconds(partial(model.report, [], np.ones(500) / 500)), "s")
    if sys.platform == "linux":
        import resource

        kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        report("peak memory of the main process", kilobytes / 1e3, "MB")


def daily_job(path, row, weights):
    stream = pickle.loads(path.read_bytes())
    stream.update(row)
    stream.report(weights)
    path.write_bytes(pickle.dumps(stream))


def var_and_es(model, X, weights):
    return model.value_at_risk(X, weights=weights), model.expected_shortfall(X, weights=weights)


def desk():
    X = mixed_assets(100, 3000)
    train, later = X[:2000], X[2000:]
    equal = np.full(100, 0.01)
    hedged = np.resize([0.02, -0.02, 0, 0.01], 100)
    reference = partial(garch, SERIES["MSFT"])
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        path = Path(folder) / "stream.pkl"
        for kind in (FactorSV, MultiSV):
            model = kind(verbose=False).fit(train)
            stream = model.stream()
            path.write_bytes(pickle.dumps(stream))
            jobs = {
                "load a stream, update, report, save": partial(daily_job, path, later[0], equal),
                "a further report": partial(stream.report, hedged),
                "VaR and ES on each of 1,000 rows": partial(var_and_es, model, later, equal),
                "10,000 paths of ten days": partial(model.simulate, [], 10, 10_000),
                "an update": partial(stream.update, later[1]),
            }
            for name, job in jobs.items():
                report(f"{kind.__name__}, 100 assets: {name}", ratio(job, reference), "G")


def startup():
    fit = "import sksv; sksv.AutoSV().fit(sksv.datasets.make_student(2009, random_state=0))"
    with tempfile.TemporaryDirectory() as cache:
        run = partial(subprocess.run, check=True, env={**os.environ, "NUMBA_CACHE_DIR": cache})
        ours = partial(run, [sys.executable, "-c", fit])
        theirs = partial(run, [sys.executable, "-c", "import sklearn.model_selection"])
        report("the first import and AutoSV fit, compiling", seconds(ours), "s")
        extra = median(seconds(ours) - seconds(theirs) for _ in range(5))
        report("a later import and fit, over importing sklearn.model_selection", extra, "s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the best lambda, and the zeros of RRC
    jobs = (fits, uses, sums, search, scaling, book, desk, startup)
    parts = {part.__name__: part for part in jobs}
    for name in sys.argv[1:] or parts:
        parts[name]()
