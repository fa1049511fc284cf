"""Threads, processes and clusters give the serial results."""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

import sksv
from sksv import SV0, FactorSV, MissingDataSplit, MultiSV, SVsp, SVspCV, with_steps
from sksv.exceptions import FitWarning


def test_threads_share_a_model(base):
    model = SVsp(leverage=True).fit(base)
    pieces = [base[i:] * (1 + i / 500) for i in range(0, 1600, 100)]

    def work(y):
        return model.score(y), model.volatility(y).sum(), model.value_at_risk(y).sum()

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(work, pieces)) == [work(y) for y in pieces]


def test_a_dask_cluster_gives_the_serial_results(base):
    from distributed import Client, LocalCluster

    def results(n_jobs):
        cv = MissingDataSplit(3, random_state=0)
        search = GridSearchCV(SVsp(), {"lam": [2**12, 2**16]}, cv=cv, n_jobs=n_jobs)
        return [
            SVspCV([1, 2**16, 2**26], cv=cv, n_jobs=n_jobs)
            .fit(base)
            .cv_results_["mean_test_score"],
            search.fit(with_steps(base)).cv_results_["mean_test_score"],
            pd.DataFrame(
                sksv.bootstrap(
                    SV0().fit(base), base, n_boot=6, random_state=0, n_jobs=n_jobs
                ).samples
            ),
            pd.DataFrame(
                sksv.walk_forward(SV0(), base, start=1700, refit_every=100, n_jobs=n_jobs)
            ),
            FactorSV(n_jobs=n_jobs, verbose=False).fit(base[:1800].reshape(3, -1).T).covariance([]),
        ]

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            remote = results(-1)
        assert os.getpid() not in client.run(os.getpid).values()
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 4
    assert all(np.array_equal(a, b) for a, b in zip(remote, results(1), strict=True))


def results_of(model, X):
    model.fit(X[:150])
    return [
        model.predict(X[150:]),
        model.score_samples(X[150:]),
        model.value_at_risk(X[150:], weights=np.full(50, 0.02)),
        model.simulate(X[150:], 2, 3, random_state=0),
    ]


@pytest.fixture(scope="module")
def fifty_assets():
    """As many assets as it takes for predictions to use workers, and the serial results."""
    rng = np.random.default_rng(0)
    z = rng.normal(size=(153, 50)) + rng.normal(size=(153, 1))
    X = 0.01 * z * np.exp(np.sin(np.arange(153) / 12))[:, None]
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return X, results_of(MultiSV(SV0(resume=True), n_jobs=1), X)


@pytest.mark.filterwarnings("ignore::sksv.exceptions.FitWarning")  # the series are short
@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_fifty_assets_on_two_workers_give_the_serial_results(fifty_assets, backend):
    X, serial = fifty_assets
    with joblib.parallel_config(backend=backend):
        parallel = results_of(MultiSV(SV0(resume=True), n_jobs=2), X)
    for found, expected in zip(parallel, serial, strict=True):
        assert np.array_equal(found, expected)


def test_a_job_inside_another_shows_no_bar_of_its_own(panel, monkeypatch, capsys):
    monkeypatch.setattr("sksv._utils.parallel._QUIET_SECONDS", -1.0)
    book = sksv.Portfolio([0.5, 0.5], sksv.FactorSV())
    sksv.walk_forward(book, panel[["KO", "PEP"]][:260], start=250)
    shown = capsys.readouterr().err
    assert "Walk forward" in shown and "Assets" not in shown
