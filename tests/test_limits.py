"""Limits on a job's size, memory and time."""

import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from reference import given_model

from sksv import FactorSV

linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits and signals")


def test_a_million_rows_score_in_little_memory():
    model = given_model("student")
    y = model.sample(1_000_000, random_state=0)
    tracemalloc.start()
    score = model.score(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6 and score / 1e6 == pytest.approx(model.score(y[:50_000]) / 50_000, abs=0.03)


@linux
def test_absurd_sizes_are_refused_within_two_gigabytes():
    code = """
import resource, numpy as np, sksv
resource.setrlimit(resource.RLIMIT_DATA, (2 * 2**30,) * 2)
model = sksv.SV0.from_params(0.97, 0.2, 0.01)
y = model.sample(200, 0)[:, 0]
stamps = np.column_stack([1e12 * np.arange(200), y])
for call in (
    lambda: sksv.SV0().fit(stamps),
    lambda: model.score(stamps[1:2], history=stamps[:1]),
    lambda: sksv.SV0(n_states=10**7).fit(y),
    lambda: sksv.SVsp(n_basis=10**7).fit(y),
    lambda: model.forecast(y, 10**10),
    lambda: model.forecast(y, 10**5, cumulative=True),
    lambda: model.sample(10**11),
    lambda: sksv.SV0.from_params(0.9999999, 0.001, 0.01),
):
    try:
        call()
    except ValueError as error:
        print(error)
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    causes = [
        "timestamps",
        "timestamps",
        "n_states",
        "n_basis",
        "horizon",
        "horizon",
        "n_samples",
        "phi",
    ]
    assert all(cause in line for cause, line in zip(causes, run.stdout.splitlines(), strict=True))


@linux
def test_ctrl_c_stops_a_fit_and_leaves_the_model_unfitted():
    code = """
import os, signal, threading, sksv
signal.signal(signal.SIGINT, signal.default_int_handler)
y, model = sksv.datasets.make_student(300_000, random_state=0), sksv.SVt(n_init=10**6)
sksv.SVt().fit(y[:3000])
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    model.fit(y)
finally:
    print(hasattr(model, "phi_"))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=200)
    assert run.returncode == -signal.SIGINT and run.stdout.strip() == "False"


def test_covariances_too_large_to_hold_or_to_wait_for_are_refused(returns):
    X = returns.iloc[-100:, :20].to_numpy()
    model = FactorSV().fit(X)
    with pytest.raises(ValueError, match="some of the rows at a time"):
        model.covariances(np.broadcast_to(X[0], (2_500_001, 20)))
    for call in (model.covariance, model.forecast):
        with pytest.raises(ValueError, match="horizon can be at most 30,000"):
            call([], 100_000)
