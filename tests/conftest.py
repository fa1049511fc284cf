import os

# The tests run in parallel already. Set before NumPy loads, and passed on to subprocesses.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings
from reference import DISTRIBUTIONS, given_model
from shared import BEST, NAMES
from sklearn.base import clone

import sksv
from sksv import SV0, MultiSV, OHLCReturns, SVsp, SVt

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config):
    """Use up to four cores, unless -n says otherwise or pytest-xdist is not installed."""
    option = config.option
    if getattr(option, "numprocesses", 0) is None and not hasattr(config, "workerinput"):
        option.numprocesses = "auto"
        option.maxprocesses = 4
        option.dist = "worksteal"


@pytest.fixture(scope="session")
def prices():
    from skfolio.datasets import load_sp500_dataset, load_sp500_index

    return load_sp500_dataset().join(load_sp500_index())


@pytest.fixture(scope="session")
def periods(prices):
    """The paper's in-sample and out-of-sample returns of a series."""

    def returns(name):
        spans = (("2000-01-03", "2007-12-31"), ("2008-01-02", "2013-08-01"))
        return [np.diff(np.log(prices[name][a:b].to_numpy())) for a, b in spans]

    return returns


@pytest.fixture(scope="session")
def base():
    returns = SV0.from_params(phi=0.97, sigma=0.2, beta=0.01).sample(2000, random_state=0)[:, 0]
    returns.flags.writeable = False  # no call may change the caller's data
    return returns


@pytest.fixture(params=DISTRIBUTIONS)
def distribution(request):
    return request.param


@pytest.fixture(params=[{}, {"rho": -0.6, "mean": 4e-4}], ids=["plain", "leverage"])
def extras(request):
    return request.param


@pytest.fixture
def model(distribution, extras):
    """Each distribution, with and without leverage and a mean."""
    return given_model(distribution, **extras)


@pytest.fixture
def gappy(model):
    """Returns from that model, with gaps and a zero."""
    returns = model.sample(300, random_state=1)[:, 0]
    returns[[3, 40, 41, 42, 200]] = np.nan
    returns[7] = 0.0
    return returns


@pytest.fixture(scope="session")
def returns(prices):
    return np.log(prices).diff()


@pytest.fixture(scope="session")
def bars():
    from arch.data import sp500

    return sp500.load()


@pytest.fixture(scope="session")
def frame(bars):
    """1,500 days of the S&P 500: the return, its range, and an event on Fridays."""
    rows = OHLCReturns().transform(bars)["2005":].iloc[:1500].set_axis(["ret", "m"], axis=1)
    rows.iloc[[30, 31, 700], 0] = np.nan
    rows.iloc[[50, 51, 52, 1250], 1] = np.nan
    return rows.assign(event=rows.index.day_of_week == 4)


@pytest.fixture(scope="session", params=["SV0", "SVt", "SVsp", "AutoSV"])
def full(request, frame):
    """Each estimator with every kind of term, fitted to the first 1,200 rows of the frame."""
    options = {"measures": ["m"], "regressors": ["event"]}
    if request.param != "AutoSV":
        both = request.param != "SV0"
        options |= {
            "long_memory": True,
            "leverage": request.param == "SVsp",
            "fit_mean": both,
            "resume": True,
        }
    if request.param == "SVsp":
        options |= {"lam": 256, "penalty": "log-ratio"}
    return getattr(sksv, request.param)(**options).fit(frame[:1200])


@pytest.fixture(scope="session")
def auto(frame):
    return sksv.AutoSV(measures=["m"], regressors=["event"]).fit(frame[:1200])


@pytest.fixture(params=[SV0(), SVt(), SVsp(), BEST], ids=repr)
def estimator(request):
    """Each of the paper's models, and the spline with every option, not yet fitted."""
    return clone(request.param)


@pytest.fixture(scope="session")
def panel(returns):
    X = returns[NAMES]["2016":"2020-04"].copy()
    X.iloc[:200, 3] = np.nan
    X.iloc[[300, 301, 1020], 0] = np.nan
    X.iloc[[301, 500], 2] = np.nan
    return X


@pytest.fixture(scope="session")
def multi(panel):
    return MultiSV().fit(panel[:1000])


@pytest.fixture(scope="session")
def factor(panel):
    return sksv.FactorSV().fit(panel[:1000])


@pytest.fixture(scope="session", params=["factor", "multi"])
def joint(request):
    """Each model of many assets."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def r(returns):
    """Six years of Apple's returns."""
    return returns["AAPL"]["2015":"2020"]
