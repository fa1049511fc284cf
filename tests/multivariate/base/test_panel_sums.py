"""Every row's forecast of a sum for many assets, against plain arithmetic on simulated paths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator

from sksv import FactorSV, MultiSV, Portfolio, SVt, backtest

WEIGHTS = np.array([0.6, -0.2, 0.4, 0.3])
ROWS = slice(1050, 1056)  # the crash of 2020


def paths_from(model, X, row, horizon, **options):
    return model.simulate(X[:row], horizon, 120_000, random_state=0, history=[], **options)


def test_assets_and_held_books_agree_with_simulation(joint, panel):
    X = panel[ROWS]
    options = {"horizon": 8, "history": panel[:1050]}
    sums = paths_from(joint, panel, 1055, 8).sum(axis=1)
    assert_allclose(joint.predict(X, **options).iloc[-1], sums.std(axis=0), rtol=0.03)
    found = joint.quantiles(X, [0.05, 0.99], **options).iloc[-1].unstack()[panel.columns]
    assert_allclose(found, np.quantile(sums, [0.05, 0.99], axis=0), rtol=0.035)
    gains = np.expm1(sums) * WEIGHTS
    total = gains.sum(axis=1)
    options["weights"] = WEIGHTS
    found = joint.quantiles(X, [0.05, 0.95], **options).iloc[-1]
    assert_allclose(found, np.quantile(total, [0.05, 0.95]), rtol=0.03)
    assert joint.predict(X, **options).iloc[-1] == pytest.approx((sums @ WEIGHTS).std(), rel=0.04)
    parts = joint.es_contributions(X, 0.05, **options)
    assert_allclose(parts.sum(axis=1), joint.expected_shortfall(X, 0.05, **options))
    assert_allclose(
        parts.iloc[-1], -gains[total < np.quantile(total, 0.05)].mean(axis=0), atol=0.006
    )


@pytest.mark.parametrize("kind", ["log", "simple", "changes"])
def test_a_held_book_compounds_and_a_portfolio_is_restored_each_row(panel, kind):
    X = panel.assign(cash=2e-3)
    weights = np.append(WEIGHTS, 0.5)
    model = FactorSV(returns=kind).fit(X[:1000])
    paths = paths_from(model, X, 1055, 21)
    daily = np.expm1(paths) if kind == "log" else paths
    held = daily.sum(axis=1) if kind == "changes" else np.maximum(1 + daily, 0).prod(axis=1) - 1
    options = {"horizon": 21, "history": X[:1050]}
    book = Portfolio(weights, FrozenEstimator(model), returns=kind).fit(X[:1000])
    for found, gains in (
        (model.value_at_risk(X[ROWS], 0.05, weights=weights, **options), held),
        (book.value_at_risk(X[ROWS], 0.05, **options), daily.sum(axis=1)),
    ):
        assert found.iloc[-1] == pytest.approx(-np.quantile(gains @ weights, 0.05), rel=0.025)
    assert_allclose(model.value_at_risk(X[ROWS], **options)["cash"], -21 * 2e-3)


@pytest.mark.parametrize("kind", [FactorSV, MultiSV])
def test_regressors_come_from_later_rows(panel, kind):
    X = panel[["KO", "PEP", "XOM"]][:1010].copy()
    event = (np.arange(1010) % 7 == 0) * 1.0
    X = X.mul(1 + 2 * event, axis=0).assign(event=event)
    model = kind(SVt(regressors=["event"]), resume=True).fit(X[:1000])
    found = model.predict(X[1000:], horizon=3)
    of_book = model.value_at_risk(X[1000:], 0.05, weights=WEIGHTS[:3], horizon=3)
    for result in (found["KO"], of_book):
        assert result.isna().tolist() == [False] * 8 + [True] * 2
    for row in (1003, 1006):
        sums = paths_from(model, X, row, 3, future=X[["event"]][row : row + 3]).sum(axis=1)
        assert_allclose(found.iloc[row - 1000], sums.std(axis=0), rtol=0.03)
        expected = -np.quantile(np.expm1(sums) @ WEIGHTS[:3], 0.05)
        assert of_book.iloc[row - 1000] == pytest.approx(expected, rel=0.03)


def test_twins_keep_their_hedge_over_a_sum(returns):
    X = returns[["KO", "JPM", "XOM"]]["2016":"2019"].copy()
    X["twin"] = X["KO"] + 0.05 * returns["AAPL"]
    model = FactorSV().fit(X)
    sums = paths_from(model, X, 1000, 5).sum(axis=1)
    found = model.predict(X[1000:], weights={"KO": 1, "twin": -1}, horizon=5)
    assert found.iloc[0] == pytest.approx((sums[:, 0] - sums[:, 3]).std(), rel=0.03)


def test_other_rows_and_their_weights_change_no_figure(joint, panel):
    X = panel[1018:1022]
    weights = pd.DataFrame(np.eye(4) + np.eye(4)[::-1] / 2, X.index, X.columns)
    for method in (joint.predict, joint.value_at_risk):
        whole = method(X, weights=weights, horizon=4, history=panel[:1018])
        alone = method(X[1:2], weights=weights[1:2], horizon=4, history=panel[:1019])
        assert alone.iloc[0] == pytest.approx(whole.iloc[1], rel=1e-9)


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, pd.DataFrame.to_numpy])
def test_a_column_of_a_result_remembers_its_horizon(factor, panel, convert):
    X = convert(panel[1030:])
    var = factor.value_at_risk(X, 0.1, horizon=5, history=convert(panel[:1030]))
    y, own = (x.iloc[:, 1] if hasattr(x, "iloc") else x[:, 1] for x in (X, var))
    assert backtest(y, own, 0.1).n_obs == len(X) // 5


def test_one_row_quantiles_are_the_values_at_risk(joint, panel):
    X = panel[1000:1005]
    for book in ({}, {"weights": WEIGHTS}):
        found = joint.quantiles(X, [0.05, 0.9], **book)
        assert_allclose(found[0.05], -joint.value_at_risk(X, 0.05, **book))
        assert_allclose(found[0.9], joint.value_at_risk(X, 0.1, side="short", **book))


def test_too_many_sums_are_refused(factor, panel):
    with pytest.raises(ValueError, match="Pass X in parts"):
        factor.predict(panel, horizon=25_000)


def test_a_pair_that_drifts_apart_splits_its_shortfall_as_the_paths_do(factor, panel):
    weights = np.array([1.0, 0.0, -1.0, 0.0])
    gains = np.expm1(paths_from(factor, panel, 1060, 21).sum(axis=1)) * weights
    tail = gains[gains.sum(axis=1) < np.quantile(gains.sum(axis=1), 0.05)]
    options = {"weights": weights, "horizon": 21, "history": panel[:1060]}
    found = factor.es_contributions(panel[1060:1061], 0.05, **options).iloc[0]
    assert_allclose(found, -tail.mean(axis=0), atol=0.025 * found.sum())
