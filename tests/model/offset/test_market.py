"""The market's return as a column."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

import sksv
from sksv import SV0, AutoSV, FactorSV, MissingDataSplit, MultiSV, Portfolio, SVsp, SVspCV, SVt
from sksv.exceptions import DataWarning

COEF = {"spx_return": -0.8, "spx_size": 0.5}


@pytest.fixture(scope="module")
def X(returns):
    X = returns[["SP500", "KO"]]["2005":"2010"].set_axis(["spx", "KO"], axis=1)
    X.iloc[[20, 21, 1405], 0] = np.nan
    X.iloc[[21, 50, 1407], 1] = np.nan
    return X


@pytest.fixture(scope="module")
def model(X):
    return AutoSV(market="spx").fit(X[:1400])


def test_the_terms_against_a_plain_recursion(X):
    given = SV0.from_params(0.0, 1e-6, 0.02, coef=COEF, market="spx", reference=X)
    sizes = np.sort(X["spx"].dropna().abs())
    variance = np.mean(np.minimum(sizes, sizes[-2 - sizes.size // 200]) ** 2)
    weight = 10.0
    mean = 0.0
    size = 0.75
    expected = []
    for value in X["spx"]:
        expected.append(0.02 * np.exp((-0.8 * mean + 0.5 * np.log(size / 0.75)) / 2))
        scaled = np.clip(value / np.sqrt(variance), -6, 6)
        mean += (1 - 0.5**0.2) * (np.nan_to_num(scaled) - mean)
        size += (1 - 0.5**0.05) * (np.nan_to_num(abs(scaled), nan=0.75) - size)
        weight = max(weight * 0.5**0.02, 10) if np.isnan(value) else weight * 0.5**0.02 + 1
        variance += np.nan_to_num(min(value**2, 36 * variance) - variance) / weight
    assert_allclose(given.predict(X), expected, rtol=1e-4)


def test_simulated_coefficients_are_recovered(X):
    truth = SV0.from_params(0.0, 1e-6, 0.01, coef=COEF, market="spx", reference=X)
    noise = SV0.from_params(0.9, 0.15, 1.0).sample(len(X), random_state=0)[:, 0]
    fitted = SV0(market="spx").fit(X.assign(KO=truth.predict(X) * noise))
    for name, value in COEF.items():
        assert abs(fitted.coef_[name] - value) < 2.5 * fitted.std_errors_[name] < 0.7


def test_it_helps_in_any_unit_and_sees_no_later_row(model, X):
    later = X[1400:]
    assert model.coef_["spx_return"] < -0.2
    assert model.log_likelihood_ > AutoSV().fit(X["KO"][:1400]).log_likelihood_ + 5
    percent = (X * [-100, 1]).to_numpy()
    other = AutoSV(market=0).fit(percent[:1400])
    assert_allclose(other.predict(percent[1400:]), model.predict(later), rtol=1e-3)
    changed = later.assign(spx=later["spx"].where(np.arange(len(later)) < 30, -0.03))
    same = model.value_at_risk(changed) == model.value_at_risk(later)
    assert same[:31].all() and not same[31:].any()


def test_streams_pickles_and_given_parameters(model, X):
    later = X[1400:1420]
    stream = model.stream()
    scores = [stream.update(row) for _, row in later[:10].iterrows()]
    stream = pickle.loads(pickle.dumps(stream))
    scores += [stream.update(row) for row in later[10:].to_numpy()]
    assert_allclose(scores, model.score_samples(later), rtol=1e-9)
    assert_allclose(pd.DataFrame(stream.forecast(5)), model.forecast(later, 5), rtol=1e-6)
    names = ("phi", "sigma", "beta", "nu", "skew", "rho", "mean", "coef", "crash_down", "crash_up")
    given = {name: getattr(model, f"{name}_") for name in names}
    twin = AutoSV.from_params(**given, market="spx", reference=X[:1400])
    for other in (twin, pickle.loads(pickle.dumps(model))):
        assert other.forecast(X, 5, history=[]).equals(model.forecast(X, 5, history=[]))
    with pytest.raises(ValueError, match="reference="):
        AutoSV.from_params(**given, market="spx")


def test_paths_settle_at_the_training_level_and_fall_with_the_market(model, X):
    paths, volatility = model.simulate([], 500, 2000, random_state=0, return_volatility=True)
    assert np.median(volatility[:, -1]) == pytest.approx(model.predict(X[:1400]).median(), rel=0.15)
    assert np.corrcoef(paths[:, 0], np.log(volatility[:, 1] / volatility[:, 0]))[0, 1] < -0.3
    crash = X[1400:1401].assign(spx=-0.06)
    gaps = model.forecast(crash, 30)["volatility"] / model.forecast(X[1400:1401], 30)["volatility"]
    assert gaps[1] > 1.25 and gaps[1] > gaps[10] > gaps[30] > 1


@pytest.mark.filterwarnings("ignore:The best lambda")
@pytest.mark.parametrize(
    "estimator",
    [SV0(), SVt(), SVsp(), SVspCV([2**12, 2**16], cv=2)],
    ids=lambda x: type(x).__name__,
)
def test_the_papers_models(estimator, X):
    fitted = estimator.set_params(market="spx").fit(X[:800])
    assert list(fitted.coef_) == list(COEF) and "market='spx'" in str(fitted.summary())
    assert fitted.sample(5, random_state=0).shape == (5, 1)
    assert fitted.score(X[:800]) == pytest.approx(fitted.log_likelihood_)


def test_the_tools(model, X, frame):
    rows = X[:1420].assign(m=frame["m"], event=frame["event"].astype(float))
    every = AutoSV(measures=["m"], market="spx", regressors=["event"])
    race = sksv.compare([AutoSV(), model, every], rows[:1400], rows[1400:], verbose=False)
    assert race["log_score"][1] == pytest.approx(model.score(X[1400:1420]))
    assert race["log_score"][2] == pytest.approx(every.fit(rows[:1400]).score(rows[1400:]))
    assert every.forecast(rows, 3, future={"event": 0}).shape == (3, 3)
    walk = sksv.walk_forward(model, X[:1420], start=1400, verbose=False)
    assert sksv.backtest(X[:1420], walk["value_at_risk"], 0.01).n_obs == 19
    sums = sksv.walk_forward(model, X[:1406], start=1400, horizon=3, verbose=False)
    assert sums["value_at_risk"].notna().all()
    assert "spx_size" in sksv.bootstrap(model, X[:1400], n_boot=3, random_state=0)["parameter"]
    search = GridSearchCV(SVsp(market="spx"), {"lam": [2**14]}, cv=MissingDataSplit(1))
    assert np.isfinite(search.fit(sksv.with_steps(X[:600])).best_score_)


@pytest.mark.parametrize("kind", [MultiSV, FactorSV])
def test_many_assets_share_it(kind, model, X, returns):
    panel = X.assign(PEP=returns["PEP"], XOM=returns["XOM"])
    book = kind(AutoSV(market="spx")).fit(panel[:1400])
    later = panel[1400:1410]
    assert book.assets_ == ["KO", "PEP", "XOM"]
    stream = book.stream()
    scores = [stream.update(row) for _, row in later.iterrows()]
    assert_allclose(scores, book.score_samples(later), rtol=1e-6)
    assert_allclose(stream.covariance(3), book.covariance(later, 3), rtol=1e-5)
    if kind is MultiSV:
        assert_allclose(book.predict(later)["KO"], model.predict(X[1400:1410]), rtol=1e-6)
        assert "spx_size" in Portfolio([1, 1, 1], AutoSV(market="spx")).fit(panel).model_.coef_


def test_the_return_itself_is_a_sound_market(X):
    twice = X.assign(spx=X["KO"])
    gain = AutoSV(market="spx").fit(twice[:1000]).score(twice[1000:])
    assert gain == pytest.approx(AutoSV().fit(X["KO"][:1000]).score(X["KO"][1000:]), abs=6)


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda X: X.assign(spx=100 * np.exp(X["spx"].cumsum())), "like prices"),
        (lambda X: X.assign(spx=0.0), "is constant"),
        (lambda X: X.assign(spx=np.nan), "has 0 values"),
        (lambda X: X[["KO"]], "no column 'spx', which is the model's market"),
    ],
)
def test_columns_that_are_no_market(X, change, message):
    with pytest.raises(ValueError, match=message):
        AutoSV(market="spx").fit(change(X))


def test_a_market_in_another_unit_warns(model, X):
    with pytest.warns(DataWarning, match="market column 'spx' is about"):
        model.predict(X[1400:] * [100, 1])
    stream = model.stream()
    with pytest.warns(DataWarning, match="market column 'spx' is about"):
        for row in (X[1400:1420] * [100, 1]).to_numpy():
            stream.update(row)
