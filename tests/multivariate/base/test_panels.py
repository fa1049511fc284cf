"""What both models of many assets promise."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from sksv import SV0, AutoSV, FactorSV, MultiSV
from sksv.adapters import Garch
from sksv.exceptions import FitWarning

WEIGHTS = {"KO": 0.6, "XOM": 0.7, "JPM": -0.3}


@pytest.fixture(scope="module", params=[MultiSV, FactorSV])
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def X(returns):
    X = returns[["KO", "PEP", "XOM", "JPM"]]["2015":"2017"].copy()
    X.iloc[[100, 740], 1] = np.nan
    return X


@pytest.fixture(scope="module")
def model(kind, X):
    return kind().fit(X[:-20])


def forecasts(model, X):
    return [
        model.covariances(X),
        model.predict(X),
        model.betas(X, "KO"),
        model.value_at_risk(X),
        model.es_contributions(X, weights=WEIGHTS),
    ]


def test_no_forecast_depends_on_its_own_row_or_a_later_one(model, X):
    changed = X[-20:].copy()
    changed.iloc[10:] = -3 * changed.iloc[10:].to_numpy()[::-1]
    changed.iloc[10, :2] = np.nan
    for old, new in zip(forecasts(model, X[-20:]), forecasts(model, changed), strict=True):
        assert_allclose(np.asarray(new)[:11], np.asarray(old)[:11], rtol=1e-9)
        assert not np.allclose(np.asarray(new)[12], np.asarray(old)[12])


def test_the_order_of_the_columns_changes_nothing(kind, model, X):
    other = kind().fit(X[:-20].iloc[:, ::-1])
    for old, new in zip(forecasts(model, X[-20:]), forecasts(other, X[-20:]), strict=True):
        assert np.array_equal(old, new)
    paths = [m.simulate(X[-20:], 2, 3, random_state=0) for m in (model, other)]
    assert np.array_equal(*paths)


def test_covariances_are_each_rows_covariance_in_the_order_of_x(model, X):
    later = X[-20:]
    matrices = model.covariances(later[::-1].iloc[:, ::-1])[::-1, ::-1, ::-1]
    assert_allclose(matrices[0], model.covariance([]))
    assert_allclose(matrices[7], model.covariance(later[:7]))


def test_betas_to_an_asset_and_to_a_portfolio(model, X):
    later = X[-20:]
    matrices = model.covariances(later)
    assert_allclose(model.betas(later, "XOM"), matrices[:, 2] / matrices[:, 2, [2]])
    w = pd.Series(WEIGHTS).reindex(X.columns, fill_value=0).to_numpy()
    assert_allclose(model.betas(later, WEIGHTS), matrices @ w / (matrices @ w @ w)[:, None])
    with pytest.raises(ValueError, match="against must be weights, or one of the assets"):
        model.betas(later, "SPY")


def test_the_covariance_of_a_sum_is_that_of_the_paths(model, X):
    sums = model.simulate(X[-20:], 5, 60_000, random_state=0).sum(axis=1)
    found = model.covariance(X[-20:], horizon=5).to_numpy()
    sizes = np.sqrt(np.outer(np.diag(found), np.diag(found)))
    assert_allclose(found / sizes, np.cov(sums.T) / sizes, atol=0.045)


def test_the_covariance_of_a_sum_counts_autocovariance():
    shocks = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 3000)
    X = 0.01 * signal.lfilter([1], [1, -0.25], shocks, axis=0)
    model = MultiSV(Garch(mean="AR", lags=1), resume=True).fit(X)
    effects = [
        (1 - m.params_["y[1]"] ** np.arange(1, 11)) / (1 - m.params_["y[1]"])
        for m in model.estimators_
    ]
    expected = model.covariance([]) * np.inner(effects, effects)
    assert_allclose(model.covariance([], 10), expected, rtol=0.04)


def test_changes_add_up_in_any_unit(kind, X):
    units = np.array([1e4, 100, 1e4, 0.01])  # basis points among them
    weights = np.array([2.0, 0.0, -1.0, 1.0])
    plain = kind(returns="changes").fit(X[:-5])
    model = kind(returns="changes").fit(X[:-5] * units)
    later = X[-5:]
    var = model.value_at_risk(later * units, weights=weights / units)
    assert_allclose(var, plain.value_at_risk(later, weights=weights), rtol=1e-4)
    assert_allclose(model.covariance([]), plain.covariance([]) * np.outer(units, units), rtol=1e-4)
    table = model.forecast([], 3, alpha=0.05, cumulative=True, weights=weights / units)
    gains = model.simulate([], 3, 100_000, random_state=0).sum(axis=1) @ (weights / units)
    assert table["value_at_risk"][3] == pytest.approx(-np.quantile(gains, 0.05), rel=0.04)
    with pytest.raises(ValueError, match="set returns='changes'"):
        model.set_params(returns="simple").forecast([], 3, cumulative=True, weights=[1, 0, 0, 0])


def test_markets_that_close_at_different_hours(kind):
    rng = np.random.default_rng(0)
    halves = 0.007 * rng.standard_normal((1001, 2))
    X = np.column_stack([halves[1:].sum(axis=1), halves[1:, 0] + halves[:-1, 1]])
    X += 0.002 * rng.standard_normal(X.shape)
    model = kind(AutoSV()).fit(X)
    model.forecast([], weights=[1, -1])
    model.forecast([], 10, cumulative=True, weights=[1, 1])
    with pytest.warns(FitWarning, match="multi-period risk is far off.*about 2"):
        model.forecast([], 10, cumulative=True, weights=[1, -1])


def test_multisv_warns_of_a_basket_hedged_with_its_index(returns):
    X = returns.iloc[-1500:, :12]
    X = X.assign(index=X.mean(axis=1) + np.random.default_rng(0).normal(0, 3e-4, len(X)))
    weights = [1 / 12] * 12 + [-1]
    with pytest.warns(FitWarning, match="risk is far off.*Use FactorSV"):
        MultiSV().fit(X).forecast([], weights=weights)


@pytest.mark.filterwarnings("ignore:.*on a boundary")
def test_multisv_warns_of_too_many_assets_for_its_rows():
    rng = np.random.default_rng(0)
    X = 0.01 * (
        rng.standard_normal((100, 6)) @ rng.standard_normal((6, 60))
        + rng.standard_normal((100, 60))
    )
    with pytest.warns(FitWarning, match="too many assets for its rows.*Use FactorSV"):
        MultiSV(SV0(), verbose=False).fit(X)


def test_an_asset_without_a_weight_needs_no_column(joint, panel):
    weights = {"KO": 0.5, "AMD": -0.2}
    blank = panel[1000:].assign(XOM=np.nan)
    fewer = blank.drop(columns="XOM")
    var = joint.value_at_risk(blank, weights=weights)
    assert joint.value_at_risk(fewer, weights=weights).equals(var)
    assert joint.value_at_risk(fewer, weights=[0.5, 0, -0.2]).equals(var)
    assert joint.report(fewer, weights).equals(joint.report(blank, weights).drop("XOM"))
    assert list(joint.betas(fewer, "KO")) == list(fewer)
    with pytest.raises(ValueError, match=r"X lacks the columns \['XOM'\]"):
        joint.forecast(fewer, weights={"XOM": 1})
    with pytest.raises(ValueError, match=r"history lacks the columns \['XOM'\]"):
        joint.forecast(panel[1050:], weights={"XOM": 1}, history=fewer[:50])
    with pytest.raises(ValueError, match=r"X lacks the columns \['XOM'\]"):
        joint.covariance(fewer)
