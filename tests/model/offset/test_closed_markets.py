"""AutoSV's term for the rows of NaN just before a row."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shared import ROW_METHODS

from sksv import (
    SV0,
    AutoSV,
    FactorSV,
    MissingDataSplit,
    Portfolio,
    SVt,
    bootstrap,
    walk_forward,
    with_steps,
)

GIVEN = {"phi": 0.95, "sigma": 0.2, "beta": 0.01, "nu": 7, "rho": -0.4}


def count_closed(y):
    """The rows of NaN just before each row, once there has been a return, up to 20."""
    counts = [0]
    for t, value in enumerate(y):
        is_closed = np.isnan(value) and not np.isnan(y[: t + 1]).all()
        counts.append(min(counts[-1] + 1, 20) if is_closed else 0)
    return np.array(counts[:-1])


def with_holidays(y, news, seed=0):
    """Close a tenth of the rows. With ``news``, the next return carries their moves."""
    is_open = np.random.default_rng(seed).random(len(y)) > 0.1
    out = np.full(np.shape(y), np.nan)
    out[is_open] = np.diff(np.cumsum(y, 0)[is_open], axis=0, prepend=0) if news else y[is_open]
    return out


@pytest.fixture(scope="module")
def gaps(base):
    y = base[:120].copy()
    y[np.r_[0:3, 10, 20:24, 50:80, 117:120]] = np.nan
    return y


@pytest.fixture(scope="module", params=[{}, {"mean_coef": {"lag_1": 0.1}}], ids=["plain", "lags"])
def twins(request):
    """A model with the term, and one that takes the same numbers as a regressor."""
    coef = {"level": 0.5, "recent_surprise": 0.4}
    return [
        AutoSV.from_params(**GIVEN, coef=coef | {name: 0.7}, **request.param)
        for name in ("closed_rows", "x")
    ]


@pytest.mark.parametrize("method", ROW_METHODS)
def test_it_acts_as_a_regressor_of_that_count_would(twins, gaps, method):
    model, other = twins
    X = np.column_stack([gaps, np.log1p(count_closed(gaps))])
    expected = getattr(other, method)(pd.DataFrame(X, columns=["y", "x"]))
    assert_allclose(np.ravel(getattr(model, method)(gaps)), np.ravel(expected), rtol=1e-9)


def test_only_the_first_step_ahead_has_the_news_of_the_closure(twins, gaps):
    model, other = twins
    X = pd.DataFrame({"y": gaps, "x": np.log1p(count_closed(gaps))})
    future = {"x": [np.log(4), 0, 0]}
    for cumulative in (False, True):
        expected = other.forecast(X, 3, cumulative=cumulative, future=future)
        found = pd.DataFrame(model.forecast(gaps, 3, cumulative=cumulative))
        assert_allclose(found[list(expected)], expected, rtol=1e-9)
    expected = other.simulate(X, 3, 5, future=future, random_state=0)
    assert_allclose(model.simulate(gaps, 3, 5, random_state=0), expected, rtol=1e-9)


def test_a_stream_keeps_the_count_through_a_pickle(twins, gaps):
    model, _ = twins
    stream = model.stream(gaps[:21])
    scores = []
    for value in gaps[21:]:
        stream = pickle.loads(pickle.dumps(stream))
        scores.append(stream.update(value))
    assert_allclose(scores, model.score_samples(gaps)[21:], atol=1e-6)
    assert_allclose(stream.forecast()["volatility"], model.forecast(gaps)["volatility"], rtol=1e-6)


def test_risk_rises_while_the_market_is_shut(returns):
    y = returns["SP500"].asfreq("B")
    for train in (y[:"2001-09-10"], y[:"2001-09-10"].dropna()):
        var = AutoSV().fit(train).value_at_risk(y["2001-09-11":"2001-09-17"])
        assert var.is_monotonic_increasing and var.iloc[-1] > -y["2001-09-17"] > var.iloc[0]


@pytest.mark.parametrize("news, expected", [(True, 1.0), (False, 0.0)], ids=["closed", "lost"])
def test_the_coefficient_is_learned(news, expected):
    y = SV0.from_params(0.97, 0.15, 0.01).sample(8000, random_state=0)[:, 0]
    model = AutoSV().fit(with_holidays(y, news))
    assert model.coef_["closed_rows"] == pytest.approx(expected, abs=0.15)


def test_without_a_closure_the_prior_speaks_and_costs_no_parameter(base):
    model = AutoSV().fit(base)
    assert model.coef_["closed_rows"] == pytest.approx(0.5, abs=1e-3)
    assert model.std_errors_["closed_rows"] == pytest.approx(0.5, rel=0.15)
    assert model.aic(base) == pytest.approx(2 * 9 - 2 * model.log_likelihood_)


def test_a_lost_value_of_a_persistent_series_is_not_counted_twice(base):
    assert AutoSV(lags=1).fit(base.cumsum()).coef_["closed_rows"] < 0.02
    assert AutoSV(lags=1).fit(base).coef_["closed_rows"] > 0.45


def test_absent_steps_are_no_closed_market(base):
    X = with_steps(base * np.where(np.arange(2000) % 2, 1, 1.1))
    train, test = next(MissingDataSplit(random_state=0).split(X))
    model = AutoSV().fit(X[train])
    assert model.coef_["closed_rows"] == pytest.approx(0.5, abs=1e-3)
    without = pickle.loads(pickle.dumps(model))
    without.coef_["closed_rows"] = 0.0
    for rows, history in ((X[test], None), (X[1500:], X[:1490])):
        assert_allclose(
            model.predict(rows, history=history), without.predict(rows, history=history)
        )
    assert model.score(X[train]) == pytest.approx(model.log_likelihood_)
    samples = bootstrap(model, X[train], n_boot=3, random_state=0).samples
    assert_allclose(samples["closed_rows"], 0.5, atol=1e-3)


def test_an_absent_step_ends_a_closure(twins):
    model, _ = twins
    X = with_steps([0.01, np.nan, np.nan, np.nan, 0.01])
    whole = model.predict(X)[-1]
    ratios = [model.predict(np.delete(X, row, axis=0))[-1] / whole for row in (1, 3)]
    assert_allclose(ratios, np.array([3 / 4, 1 / 4]) ** 0.35)


def test_the_papers_models_and_a_column_of_that_name_stay_as_they_are(base):
    assert list(SVt(long_memory=True).fit(with_holidays(base, True)).coef_) == ["level"]
    X = pd.DataFrame({"y": base, "closed_rows": np.arange(2000) % 5 == 0})
    model = AutoSV(regressors=["closed_rows"]).fit(X)
    assert list(model.coef_) == ["level", "recent_surprise", "closed_rows"]
    assert SV0.from_params(0.9, 0.2, 0.01, coef={"closed_rows": 1.0}).regressors == ["closed_rows"]


def test_a_books_risk_rises_while_all_its_markets_are_shut(joint, panel):
    shut = pd.DataFrame(np.nan, panel.index[1000:1005], panel.columns)
    var = joint.value_at_risk(shut, weights=[0.25] * 4)
    assert var.iloc[-1] / var.iloc[0] == pytest.approx(5**0.25, rel=0.15)
    stream = joint.stream()
    for _, row in shut[:4].iterrows():
        stream.update(row)
    assert stream.report([0.25] * 4).attrs["value_at_risk"] == pytest.approx(var.iloc[-1], rel=1e-4)
    ahead = stream.forecast(3, weights=[0.25] * 4)["volatility"]
    assert ahead[2] < 0.8 * ahead[1]


def test_one_assets_closure_raises_its_own_risk_alone(joint, panel):
    later = panel[1000:1010].copy()
    later.iloc[5:9, 1] = np.nan
    ratios = joint.predict(later).iloc[-1] / joint.predict(panel[1000:1010]).iloc[-1]
    assert ratios.iloc[1] > 1.15
    assert_allclose(ratios.iloc[[0, 2, 3]], 1, atol=0.07)


def test_absent_steps_are_no_closed_market_for_a_book(joint, panel):
    X = with_steps(panel[:1012])
    kept = X.drop(X.index[1004:1008])
    weights = [0.25] * 4
    volatility = joint.volatility(kept[1000:], "predicted", weights=weights, history=kept[:1000])
    assert volatility.iloc[4] < 1.1 * volatility.iloc[3]
    book = Portfolio(weights, joint)
    walk = walk_forward(book, kept, start=1000, horizon=2, verbose=False)["volatility"]
    assert walk.iloc[4] == pytest.approx(2**0.5 * volatility.iloc[4], rel=0.05)


@pytest.mark.filterwarnings("ignore:Asset.*zero or missing")
def test_an_asset_that_trades_on_alone_is_not_taken_for_closed(panel):
    X = panel.iloc[:, :2].dropna().copy()
    X.iloc[np.r_[300:330, 900:1000], 0] = np.nan
    model = FactorSV().fit(X[:900])
    other = model.estimators_[1]
    expected = model.predict(X[900:1000]).iloc[-1, 1]
    assert other.coef_["closed_rows"] == pytest.approx(0.5, abs=1e-3)
    other.coef_["closed_rows"] = 1.5
    assert model.predict(X[900:1000]).iloc[-1, 1] == pytest.approx(expected)
    stream = model.stream()
    for _, row in X[900:999].iterrows():
        stream.update(row)
    assert stream.covariance().iloc[1, 1] == pytest.approx(expected**2, rel=1e-5)


def test_rows_without_a_closure_leave_the_prior_and_its_range(base):
    summary = AutoSV().fit(base).summary()
    line = list(summary["parameter"]).index("closed_rows")
    assert summary["std_error"][line] == pytest.approx(0.5, rel=1e-3)
    assert summary["lower"][line] == 0
