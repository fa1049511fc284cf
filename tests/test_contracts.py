"""One list of contracts, which every public model and adapter keeps with each of its options."""

import inspect
import pickle
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

import sksv
from sksv import SV0, AutoSV, FactorSV, MissingDataSplit, MultiSV, Portfolio, SVsp, SVspCV, SVt
from sksv._utils.findings import collect_warnings
from sksv._utils.messages import Data
from sksv.adapters import Garch, SVCovariance, SVForecaster, SVPrior

N_TRAIN = 260
ASSETS = ["a", "b", "c"]
WEIGHTS = [0.6, -0.3, 0.5]
TICKERS = ["T", "DATE", "STEP", "INDEX", "NA", "DAY"]
TERMS = {
    "measures": ["m"],
    "market": "b",
    "regressors": ["event"],
    "lags": 1,
    "mean_regressors": ["event"],
    "zeros": "missing",
}
SWITCHES = {"leverage": True, "fit_mean": True, "long_memory": True, "resume": True}
GRID = {"n_states": 100, "bound": 4.0}
SPLINE = {"n_basis": 11, "penalty": "log-ratio", "order": 3}
ONE = ["a"]
WITH_TERMS = ["a", "m", "b", "event"]
DAYS = pd.bdate_range("2019", "2020-04")
DAILY = pd.DataFrame(np.outer(1 + DAYS.month % 2, WEIGHTS) / 2, DAYS, ASSETS)
TWO_SPLITS = MissingDataSplit(2, random_state=0)

MODELS = {
    "SV0": (SV0(), ONE),
    "SV0, options": (SV0(**TERMS, **SWITCHES, **GRID), WITH_TERMS),
    "SVt": (SVt(), ONE),
    "SVt, options": (SVt(**TERMS, **SWITCHES, **GRID), WITH_TERMS),
    "SVsp": (SVsp(), ONE),
    "SVsp, options": (SVsp(lam=64, **SPLINE, **TERMS, **SWITCHES, **GRID), WITH_TERMS),
    "SVspCV": (SVspCV(lams=[64], cv=TWO_SPLITS, **SPLINE, **TERMS, **SWITCHES, **GRID), WITH_TERMS),
    "AutoSV": (AutoSV(), ONE),
    "AutoSV, options": (AutoSV(**TERMS, fit_mean=False, resume=False), WITH_TERMS),
    "Garch": (Garch(), ["c"]),
    "Garch, options": (Garch(mean="AR", lags=1, o=1, dist="skewt", resume=True), ONE),
    "FactorSV": (FactorSV(), ASSETS),
    "FactorSV, options": (
        FactorSV(SVt(measures=["m"], regressors=["event"]), resume=True, returns="changes"),
        [*ASSETS, "m", "event"],
    ),
    "MultiSV": (MultiSV(), ASSETS),
    "MultiSV, options": (MultiSV(SVt(lags=1), resume=True, returns="changes"), ASSETS),
    "Portfolio": (Portfolio(dict(zip(ASSETS, WEIGHTS, strict=True))), ASSETS),
    "Portfolio, daily": (Portfolio(DAILY), ASSETS),
    "Portfolio, joint": (
        Portfolio(dict(zip(ASSETS, WEIGHTS, strict=True)), FactorSV(SVt()), returns="changes"),
        ASSETS,
    ),
}
ADAPTERS = {
    "SVCovariance": (SVCovariance(FactorSV(SVt())), ASSETS),
    "SVPrior": (SVPrior(MultiSV(SVt()), n_scenarios=50, random_state=0), ASSETS),
    "SVCovariance, horizon": (SVCovariance(FactorSV(SVt()), horizon=3), ASSETS),
    "SVPrior, horizon": (SVPrior(FactorSV(SVt()), n_scenarios=50, horizon=3), ASSETS),
    "SVForecaster": (SVForecaster(AutoSV(lags=1)), ONE),
}
TRANSFORMERS = {
    "LogReturns": (sksv.LogReturns(resume=True), ASSETS),
    "OHLCReturns": (sksv.OHLCReturns(resume=True), ["open", "high", "low", "close"]),
    "VolatilityFeatures": (sksv.VolatilityFeatures(SVt(leverage=True), horizons=[1, 3]), ONE),
}
CASES = MODELS | ADAPTERS | TRANSFORMERS
# These steer the search for a fit, or pass through to arch or to skfolio's base class.
NOT_OPTIONS = """n_jobs verbose random_state max_iter tol n_init warm_start knots p q power vol
hold_back rescale nearest""".split()  # noqa: SIM905

each_case = pytest.mark.parametrize("name", CASES)
each_model = pytest.mark.parametrize("name", MODELS)
pytestmark = pytest.mark.filterwarnings("ignore::sksv.exceptions.SksvWarning")


@cache
def all_rows():
    """Three stocks into the crash of 2020, with closed markets, a measure, events and bars."""
    from skfolio.datasets import load_sp500_dataset

    X = np.log(load_sp500_dataset()[["KO", "JPM", "XOM"]]).diff()[:"2020-03-18"][-N_TRAIN - 20 :]
    X = X.set_axis(ASSETS, axis=1).rename_axis("date")
    close = np.exp(X["a"].cumsum())
    X["m"] = X.abs().mean(axis=1) + 1e-3
    X["event"] = (X.index.day_of_week == 4) * 1.0
    X = X.assign(open=close * np.exp(-0.7 * X["a"]), close=close)
    ends = X[["open", "close"]]
    X = X.assign(high=ends.max(axis=1) * (1 + X["m"]), low=ends.min(axis=1) / (1 + X["m"]))
    X.iloc[[100, N_TRAIN + 3], 0] = np.nan
    X.iloc[N_TRAIN + 8, :3] = np.nan
    return X


class Case(NamedTuple):
    """A fitted estimator, its rows, and its figures for the later ones."""

    fitted: Any
    train: pd.DataFrame
    later: pd.DataFrame
    expected: np.ndarray


@cache
def case(name):
    estimator, columns = CASES[name]
    X = all_rows()[columns]
    if name == "LogReturns":
        X = np.exp(X.cumsum())
    fitted = fit(estimator, X[:N_TRAIN])
    return Case(fitted, X[:N_TRAIN], X[N_TRAIN:], figures(fitted, X[N_TRAIN:], X[:N_TRAIN]))


def fit(estimator, X):
    return clone(estimator).fit(undated(X) if isinstance(estimator, SVForecaster) else X)


def undated(X):
    return np.ravel(X).copy()


def is_panel(model):
    return isinstance(model, FactorSV | MultiSV)


def figures(fitted, X, history, weights=WEIGHTS):
    """Return a row of results for each row of X. Those of a model are forecasts."""
    if isinstance(fitted, sksv.LogReturns | sksv.OHLCReturns | sksv.VolatilityFeatures):
        result = fitted.transform(X)
        return np.asarray(
            result.drop("date", strict=False) if isinstance(result, pl.DataFrame) else result
        )
    if isinstance(fitted, SVCovariance | SVPrior | SVForecaster):
        return np.array(list(adapter_forecasts(pickle.loads(pickle.dumps(fitted)), X)))
    if not is_panel(fitted):
        return np.column_stack(
            [f(X, history=history) for f in (fitted.predict, fitted.value_at_risk)]
        )
    book = {"weights": weights, "history": history}
    return np.column_stack(
        [fitted.volatility(X, "predicted", **book), fitted.value_at_risk(X, **book)]
    )


def adapter_forecasts(adapter, X):
    for row in range(len(X)):
        if isinstance(adapter, SVForecaster):
            yield np.sqrt(np.ravel(adapter.predict_var([1])))
            adapter.update(undated(X[row : row + 1]), update_params=False)
        else:
            covariance = getattr(adapter, "return_distribution_", None)
            covariance = adapter.covariance_ if covariance is None else covariance.covariance
            yield np.sqrt([covariance.sum(), covariance.trace()])
            adapter.partial_fit(X[row : row + 1])


def renamed(estimator, names):
    """Give a copy in which every argument that names a column has its new name."""

    def new(value):
        if isinstance(value, dict):
            return {new(key): x for key, x in value.items()}
        if isinstance(value, pd.DataFrame):
            return value.rename(columns=names)
        if isinstance(value, list):
            return [new(x) for x in value]
        return names.get(value, value) if isinstance(value, str) else value

    roles = ("measures", "market", "regressors", "weights")
    params = {key: new(x) for key, x in estimator.get_params().items() if key.endswith(roles)}
    return clone(estimator).set_params(**params)


def test_every_public_estimator_and_option_is_on_the_list():
    public = [getattr(module, name) for module in (sksv, sksv.adapters) for name in module.__all__]
    kinds = {kind for kind in public if inspect.isclass(kind) and hasattr(kind, "fit")}
    estimators = [estimator for estimator, _ in CASES.values()]
    assert kinds == set(map(type, estimators))
    for kind in kinds:
        own = [estimator for estimator in estimators if type(estimator) is kind]
        for name, parameter in inspect.signature(kind).parameters.items():
            values = [getattr(each, name) for each in own]
            is_tried = any(x is DAILY or x != parameter.default for x in values)
            assert is_tried or name in NOT_OPTIONS, (kind, name)


def by_stream(fitted, X, history):
    stream = fitted.stream(history)
    book = {"weights": WEIGHTS} if is_panel(fitted) else {}
    for _, row in X.iterrows():
        future = {"event": row["event"]} if "event" in row else None
        ahead = stream.forecast(future=future, **book)
        yield [np.ravel(ahead[name])[0] for name in ("volatility", "value_at_risk")]
        stream = pickle.loads(pickle.dumps(stream))
        stream.update(row)


def by_walk(fitted, X, history):
    model = FrozenEstimator(fitted)
    if is_panel(fitted):
        model = Portfolio(dict(zip(ASSETS, WEIGHTS, strict=True)), model, returns=fitted.returns)
    walk = sksv.walk_forward(model, pd.concat([history, X]), start=len(history), refit_every=10)
    return walk[["volatility", "value_at_risk"]]


@each_model
def test_every_way_gives_the_same_numbers_and_findings(name):
    fitted, train, later, _ = case(name)
    assert b"sksv._" not in pickle.dumps(fitted)
    later = later.copy()
    later.iloc[-3, 0] = -2.3  # a price ten times too low
    ways = {
        "one call": lambda: figures(fitted, pd.concat([train, later]), [])[N_TRAIN:],
        "saved": lambda: figures(pickle.loads(pickle.dumps(fitted)), later, train),
        "walk": lambda: by_walk(fitted, later, train),
    }
    if getattr(fitted, "resume", False):
        ways["resumed"] = lambda: figures(fitted, later, None)
    if not isinstance(fitted, Garch | Portfolio):  # they have no stream
        ways["stream"] = lambda: list(by_stream(fitted, later, train))
    with collect_warnings() as of_history:
        expected = figures(fitted, later, train)
    assert Data.BAD_PRINT in {finding.kind for finding in of_history}
    for way, call in ways.items():
        with collect_warnings() as found:
            assert_allclose(np.asarray(call()), expected, rtol=1e-5, err_msg=way)
        assert {own.kind for own in found} == {own.kind for own in of_history}, way


@pytest.mark.parametrize("name", ADAPTERS | TRANSFORMERS)
def test_a_saved_copy_and_a_batch_give_the_same(name):
    fitted, train, later, expected = case(name)
    saved = pickle.loads(pickle.dumps(fitted))
    if name in TRANSFORMERS:
        found = figures(saved, pd.concat([train, later]), None)[-1]
    elif name == "SVForecaster":
        found = figures(saved.update(undated(later[:-1]), update_params=False), later[-1:], None)[0]
    else:
        found = figures(saved.partial_fit(later[:-1]), later[-1:], None)[0]
    assert_allclose(found, expected[-1], rtol=1e-6)


def strided(X):
    """Return a read-only view of an array that has other values between its rows."""
    wider = np.repeat(X.to_numpy(), 2, axis=0)[:, ::-1].copy(order="F")
    wider[1::2] = 7.0
    wider.flags.writeable = False
    return wider[::2, ::-1]


@each_case
def test_containers_and_the_order_of_dated_rows_change_nothing(name):
    fitted, train, later, expected = case(name)
    forms = [] if name == "Portfolio, daily" else [pd.DataFrame.to_numpy, strided]  # needs dates
    if name not in ADAPTERS:  # skfolio and sktime take their own containers, in order
        forms.append(lambda X: pl.from_pandas(X.reset_index()))
        order = np.random.default_rng(0).permutation(len(later))
        assert_allclose(figures(fitted, later.iloc[order], train[::-1]), expected[order], rtol=1e-9)
    elif name != "SVForecaster":
        fitted = fit(fitted, train.to_numpy())
    for form in forms:
        assert_allclose(figures(fitted, form(later), form(train)), expected, rtol=1e-9)


@each_case
def test_other_names_orders_and_units_of_the_columns_change_only_labels_and_units(name):
    fitted, train, later, expected = case(name)
    names = {} if name == "OHLCReturns" else dict(zip(train, TICKERS, strict=False))
    # A portfolio of log returns needs fractions, and so does skfolio.
    is_free = getattr(fitted, "returns", "changes") == "changes" and name not in ADAPTERS
    unit = 100.0 if is_free or name == "SVForecaster" else 1.0

    def changed(X):
        X = X * [1.0 if column == "event" else unit for column in X]
        return X.rename(columns=names).iloc[:, ::-1]

    with collect_warnings() as before:
        fit(fitted, train)
    with collect_warnings() as after:
        other = fit(renamed(fitted, names), changed(train))
    assert {own.kind for own in after} == {own.kind for own in before}
    weights = dict(zip(TICKERS, WEIGHTS, strict=False))
    found = figures(other, changed(later), changed(train), weights)
    if name == "VolatilityFeatures":
        assert_allclose(found / [unit, unit, 1], expected, rtol=2e-3, atol=1e-5)
    elif name in TRANSFORMERS:
        assert_allclose(found[:, ::-1] if name == "LogReturns" else found, expected, atol=1e-12)
    else:
        assert_allclose(found, unit * expected, rtol=0.01 if name.startswith("Multi") else 2e-3)


@each_case
def test_later_rows_change_no_earlier_forecast(name):
    fitted, train, later, expected = case(name)
    changed = later.copy()
    changed.iloc[12:, [column != "event" for column in later]] *= 1.5
    found = figures(fitted, changed, train)
    n_same = 12 if name in TRANSFORMERS else 13  # a forecast does not see its own row either
    assert_allclose(found[:n_same], expected[:n_same], rtol=1e-9)
    assert not np.allclose(found[n_same], expected[n_same], rtol=1e-4, atol=0)


@each_model
def test_a_sums_var_agrees_with_the_models_draws_and_a_walk_and_sees_no_later_row(name):
    fitted, train, later, _ = case(name)
    past = pd.concat([train, later[:-8]])
    X = later[-8:]
    book = {"weights": WEIGHTS} if is_panel(fitted) else {}
    var = fitted.value_at_risk(X, 0.05, horizon=3, history=past, **book)
    assert var.attrs["horizon"] == 3 and var.isna().sum() == (2 if "event" in X else 0)
    future = X[["event"]][:3] if "event" in X else None
    gains = fitted.simulate(past, 3, 40_000, future=future, random_state=0, history=[]).sum(axis=1)
    if book:
        gains = (np.expm1(gains) if fitted.returns == "log" else gains) @ WEIGHTS
    assert var.iloc[0] == pytest.approx(-np.quantile(gains, 0.05), rel=0.04)
    changed = X.copy()
    changed.iloc[3:, [column != "event" for column in X]] *= 1.5
    found = fitted.value_at_risk(changed, 0.05, horizon=3, history=past, **book)
    assert_allclose(found[:4], var[:4], rtol=1e-9)
    assert found.iloc[4] != pytest.approx(var.iloc[4], rel=1e-4)
    if not book:
        options = {"start": len(past), "alpha": 0.05, "horizon": 3}
        walk = sksv.walk_forward(FrozenEstimator(fitted), pd.concat([past, X]), **options)
        assert_allclose(walk["value_at_risk"], var, rtol=1e-6)


@pytest.mark.parametrize("name", [*MODELS, "SVPrior"])
def test_the_var_is_exceeded_at_its_level_on_the_models_own_draws(name):
    fitted, train, later, _ = case(name)
    n_paths = 40_000
    if name == "SVPrior":
        prior = clone(fitted).set_params(n_scenarios=n_paths).fit(train)
        gains = prior.return_distribution_.returns[:, 0] - prior.return_distribution_.mu[0]
        var = prior.estimator_.forecast(train, alpha=0.05)["value_at_risk"].iloc[0, 0]
    else:
        past = pd.concat([train, later[:-1]])
        future = {"event": later["event"].iloc[-1]} if "event" in later else None
        gains = fitted.simulate(past, 1, n_paths, future=future, random_state=0, history=[])[:, 0]
        book = {"weights": WEIGHTS} if is_panel(fitted) else {}
        if book:
            gains = (np.expm1(gains) if fitted.returns == "log" else gains) @ WEIGHTS
        var = fitted.value_at_risk(later[-1:], 0.05, history=past, **book).iloc[0]
    assert stats.binomtest(int(np.sum(-gains > var)), n_paths, 0.05).pvalue > 1e-4


@pytest.mark.parametrize("name", [name for name in MODELS if "event" not in CASES[name][1]])
def test_the_var_is_exceeded_at_its_level_along_one_long_path(name):
    fitted = case(name).fitted
    if isinstance(fitted, Portfolio):  # its paths have no assets to forecast from
        fitted = fitted.model_
    if isinstance(fitted, Garch):
        past = case(name).train
        path = fitted.simulate(past, 1500, 1, random_state=0)[0]
    else:
        past = []
        path = fitted.sample(1500, random_state=0)
    hits = -path > fitted.value_at_risk(path, 0.1, history=past).reshape(path.shape)
    assert np.abs(hits.mean(axis=0) - 0.1).max() < 0.03
