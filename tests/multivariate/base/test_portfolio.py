"""The risk of a weighted portfolio."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from reference import PlainRecursion
from scipy import signal, stats
from shared import HEDGED, NAMES

from sksv import SV0, AutoSV, FactorSV, MultiSV, Portfolio, SVsp
from sksv.adapters import Garch


@pytest.mark.parametrize("weights", [HEDGED, dict.fromkeys(NAMES, 0.25)], ids=["hedged", "long"])
def test_portfolio_risk_equals_plain_monte_carlo(multi, panel, weights):
    past = panel[:1060]
    row = panel[1060:1061]
    w = pd.Series(weights).reindex(NAMES, fill_value=0).to_numpy()
    plain = PlainRecursion(multi.correlation_, 0, 0, 0, 0)
    plain.q = plain.scaled(multi.covariance(past).to_numpy())
    plain.k = multi.downside_
    correlation = plain.correlation()
    x = stats.multivariate_t(shape=correlation, df=multi.nu_).rvs(600_000, 0)
    z = np.linspace(-5, 5, 41)
    tables = [
        m.quantiles(row[name], stats.norm.cdf(z), history=past[name]).iloc[0]
        for name, m in multi.named_estimators_.items()
    ]
    nodes = stats.t.ppf(stats.norm.cdf(z), multi.nu_)
    parts = w * np.expm1(
        np.column_stack([np.interp(x[:, i], nodes, table) for i, table in enumerate(tables)])
    )
    tail = parts[np.argsort(parts.sum(axis=1))[:15_000]]
    options = {"weights": weights, "history": past}
    assert multi.value_at_risk(row, 0.025, **options).iloc[0] == pytest.approx(
        -tail[-1].sum(), rel=0.015
    )
    es = multi.expected_shortfall(row, 0.025, **options).iloc[0]
    contributions = multi.es_contributions(row, 0.025, **options)
    assert es == pytest.approx(-tail.sum(axis=1).mean(), rel=0.015)
    assert contributions.iloc[0].sum() == pytest.approx(es)
    assert_allclose(contributions.iloc[0], -tail.mean(axis=0), atol=0.025 * es)
    deviation = multi.volatility(row, "predicted", **options).iloc[0]
    assert deviation == pytest.approx(np.sqrt(w @ multi.covariance(past) @ w))
    first = multi.forecast(past, alpha=0.025, weights=weights).iloc[0]
    assert_allclose(first[["volatility", "expected_shortfall"]], [deviation, es], rtol=1e-6)


def test_weights_for_each_day_and_bad_weights(multi, panel):
    later = panel[1000:1004]
    daily = pd.DataFrame([HEDGED, {"XOM": 1}, {}, HEDGED], later.index).fillna(0)
    var = multi.value_at_risk(later, weights=daily[::-1])
    assert_allclose(var.iloc[[0, 3]], multi.value_at_risk(later, weights=HEDGED).iloc[[0, 3]])
    assert (
        var.iloc[1]
        == pytest.approx(-np.expm1(-multi.value_at_risk(later)["XOM"].iloc[1]), rel=0.005)
        and var.iloc[2] == 0
    )
    for weights, message in [
        ({"IBM": 1}, "IBM"),
        ([1, 2], "2 entries"),
        ([1, 1, 1, np.nan], "missing"),
        (daily[1:], "lacks 1"),
        (np.ones((3, 4)), "3 rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            multi.value_at_risk(later, weights=weights)
    with pytest.warns(UserWarning, match="'AMD': used after more than 20 rows"):
        multi.volatility(panel[:300], weights=HEDGED)


def test_returns_in_percent_are_refused_unless_simple(panel):
    X = 100 * panel.iloc[:, :2]
    model = MultiSV(SV0(resume=True)).fit(X[:1000])
    with pytest.raises(ValueError, match="X / 100"):
        model.value_at_risk(X[1000:], weights=[1, 0])
    var = model.set_params(returns="simple").value_at_risk(X[1000:], weights=[1, 0])
    assert_allclose(var, model.value_at_risk(X[1000:])["KO"], rtol=0.005)


def test_weights_for_each_day_go_by_date_when_the_rows_are_shuffled(multi, panel):
    later = panel[1000:1004]
    daily = pd.DataFrame(np.eye(4), later.index, NAMES)
    shuffled = multi.volatility(later.iloc[[2, 0, 3, 1]], "predicted", weights=daily)
    assert_allclose(shuffled.sort_index(), np.diag(multi.predict(later)))


def test_simple_returns_compound_in_a_portfolio_that_is_held():
    X = SV0.from_params(0.9, 0.2, 0.14).sample(1000, random_state=0).reshape(2, 500).T
    model = MultiSV(SV0(), returns="simple").fit(X)
    weights = np.array([0.7, 0.3])
    table = model.forecast(X, 10, alpha=0.05, cumulative=True, weights=weights, side="short")
    paths = model.simulate(X, 10, 30_000, random_state=0)
    held = (np.cumprod(1 + paths, axis=1) - 1) @ weights
    assert_allclose(table["value_at_risk"], np.quantile(held, 0.95, axis=0), rtol=0.05)
    assert_allclose(table["volatility"], (paths.cumsum(axis=1) @ weights).std(axis=0), rtol=0.03)


@pytest.mark.parametrize("pair", ["banks", "twins"])
def test_a_hedged_forecast_agrees_with_the_paths(returns, pair):
    X = returns[["JPM", "BAC"]]["2012":"2019"]
    if pair == "twins":
        X = X.assign(BAC=X["JPM"] + np.random.default_rng(0).normal(0, 0.001, len(X)))
    model = MultiSV().fit(X)
    var = model.forecast([], 2, weights=[1, -1])["value_at_risk"]
    gains = np.expm1(model.simulate([], 1, 400_000, random_state=0)[:, 0]) @ [1, -1]
    assert var[1] == pytest.approx(-np.quantile(gains, 0.01), rel=0.02)
    assert var[2] == pytest.approx(var[1], rel=0.08)


@pytest.mark.parametrize("estimator", [AutoSV(), SVsp(4096, resume=True)], ids=["auto", "spline"])
def test_joint_paths_keep_each_assets_own_distribution(returns, estimator):
    model = MultiSV(estimator).fit(returns[["AMD"]]["2015":"2019"])
    joint = model.simulate([], 8, 100_000, random_state=0)[..., 0]
    own = model.estimators_[0].simulate([], 8, 100_000, random_state=1)
    for outcome in (lambda x: x[:, 0], lambda x: x[:, -1], lambda x: x.sum(axis=1)):
        found, expected = (np.quantile(outcome(x), [0.01, 0.1, 0.99]) for x in (joint, own))
        assert_allclose(found, expected, rtol=0.035)


def test_a_portfolios_summed_volatility_counts_autocovariance():
    y = signal.lfilter([1], [1, -0.25], np.random.default_rng(0).normal(0, 0.01, 3000))
    model = MultiSV(Garch(mean="AR", lags=1, resume=True)).fit(y[:, None])
    phi = model.estimators_[0].params_["y[1]"]
    table = model.forecast([], 10, cumulative=True, weights=[1])
    effects = (1 - phi ** np.arange(1, 11)) / (1 - phi)
    expected = table["volatility"][0] * np.sqrt(np.sum(effects**2))
    assert table["volatility"][-1] == pytest.approx(expected, rel=0.02)


def test_every_ordinary_form_of_fixed_weights(factor, panel):
    weights = pd.Series([0.5, -0.2, 0.3, 0.4], panel.columns)
    lines = weights[::-1].rename_axis("ticker").reset_index(name="share")
    later = panel[1000:1005]
    expected = factor.value_at_risk(later, weights=weights)
    for form in (
        weights[::-1].to_frame(),
        weights.to_numpy()[:, None],
        lines,
        lines[["share", "ticker"]],
        pl.from_pandas(lines),
        {**weights, "unknown": 0.0},
    ):
        assert_allclose(factor.value_at_risk(later, weights=form), expected)
        assert_allclose(Portfolio(form).realized(later), np.expm1(later) @ weights)
    with pytest.raises(ValueError, match="twice"):
        factor.report([], pd.concat([lines, lines]))
    with pytest.raises(ValueError, match="unknown"):
        factor.report([], {**weights, "unknown": 0.1})


@pytest.mark.parametrize("ticker", ["T", "DT", "TS", "DAY", "DATE", "date"])
def test_a_large_position_is_no_column_of_unix_times(panel, ticker):
    X = panel.iloc[-300:, :2].set_axis(["a", ticker], axis=1)
    model = FactorSV().fit(X[:-5])
    money = pd.DataFrame({"a": 1e7, ticker: 1e9 + 1e6 * np.arange(5)}, X.index[-5:])
    expected = model.value_at_risk(X[-5:], weights=money.to_numpy())
    assert_allclose(model.value_at_risk(X[-5:], weights=money), expected)


def test_a_book_that_is_all_cash_has_no_risk(joint, panel):
    later = panel[1000:1005]
    assert not joint.value_at_risk(later, weights=np.zeros(4)).any()
    assert joint.report([], dict.fromkeys(panel, 0)).attrs["expected_shortfall"] == 0
    assert joint.report([], {}).attrs["value_at_risk"] == 0
    X = panel.iloc[-300:, :2].assign(cash=1e-4)
    for weights, gain in ([0, 0, 0], 0.0), ({"cash": 2}, 2 * np.expm1(1e-4)):
        book = Portfolio(weights).fit(X[:-5])
        assert_allclose(book.realized(X[-5:]), gain)
        assert_allclose(book.value_at_risk(X[-5:]), -gain)
        with pytest.raises(ValueError, match="all cash"):
            book.simulate([], 2, 2)
