"""MultiSV on panels of many assets."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import PlainRecursion
from shared import HEDGED, NAMES

from sksv import AutoSV, MultiSV
from sksv.adapters import Garch


def test_one_column_is_that_columns_model(panel):
    train = panel[["XOM"]][:1000]
    later = panel[["XOM"]][1000:]
    multi = MultiSV().fit(train)
    single = AutoSV().fit(train)
    for name in ("score_samples", "volatility", "transform", "value_at_risk", "expected_shortfall"):
        assert_allclose(
            np.ravel(getattr(multi, name)(later)), np.ravel(getattr(single, name)(later)), atol=1e-9
        )
    assert_allclose(
        multi.forecast(later, 3, cumulative=True), single.forecast(later, 3, cumulative=True)
    )
    for side, sign in (("long", -1), ("short", 1)):
        expected = sign * 2 * np.expm1(sign * single.value_at_risk(later, [0.001, 0.05], side=side))
        assert_allclose(
            multi.value_at_risk(later, [0.001, 0.05], side=side, weights=[2.0]),
            expected,
            rtol=0.005,
        )


def test_paths_have_the_forecasts(multi, panel):
    paths = multi.simulate(panel, 4, 100_000, random_state=0)
    w = pd.Series(HEDGED).reindex(NAMES, fill_value=0)
    table = multi.forecast(panel, 4, alpha=0.05, cumulative=True)
    assert_allclose(
        -np.quantile(paths.cumsum(axis=1), 0.05, axis=0), table["value_at_risk"], rtol=0.03
    )
    assert_allclose(
        np.corrcoef(paths[:, 0].T),
        PlainRecursion.scaled(multi.covariance(panel).to_numpy()),
        atol=0.04,
    )
    held = -np.quantile(np.expm1(paths.cumsum(axis=1)) @ w.to_numpy(), 0.05, axis=0)
    assert_allclose(
        multi.forecast(panel, 4, alpha=0.05, cumulative=True, weights=w)["value_at_risk"],
        held,
        rtol=0.04,
    )


def test_nothing_looks_ahead(multi, panel):
    later = panel[1000:1030]
    changed = later * np.where(np.arange(30) >= 10, 3, 1)[:, None]
    for call in (
        multi.predict,
        lambda X: multi.volatility(X, "predicted", weights=HEDGED),
        lambda X: multi.value_at_risk(X, weights=HEDGED),
    ):
        before = np.asarray(call(later))
        after = np.asarray(call(changed))
        assert_allclose(after[:11], before[:11], rtol=1e-6)
        assert (after[11] != before[11]).all()


def test_neither_the_order_of_columns_nor_n_jobs_matters(multi, panel):
    turned = panel.iloc[:, ::-1]
    other = pickle.loads(pickle.dumps(MultiSV(n_jobs=2).fit(turned[:1000])))
    for model, X in ((other, turned), (multi, turned), (other, panel)):
        assert model.score(X[1000:]) == multi.score(panel[1000:]) and list(
            model.covariance(X)
        ) == list(X)
        assert model.covariance(X).loc[NAMES, NAMES].equals(multi.covariance(panel))
        w = [HEDGED.get(name, 0) for name in X]
        assert model.value_at_risk(X[1000:1005], weights=w).equals(
            multi.value_at_risk(panel[1000:1005], weights=HEDGED)
        )
    assert np.array_equal(
        other.simulate(turned, 2, 9, random_state=0)[..., ::-1],
        multi.simulate(panel, 2, 9, random_state=0),
    )


def test_bad_assets_cost_the_others_nothing(multi, panel):
    stale = (
        panel[["KO", "XOM"]]
        .where(np.arange(len(panel))[:, None] % [3, 4] > 0, 0.0)
        .add_prefix("stale ")
    )
    with pytest.warns(UserWarning) as caught:
        model = MultiSV().fit(
            panel.assign(short=np.where(np.arange(len(panel)) < 5, 0.01, np.nan), unlisted=np.nan)[
                :1000
            ]
        )
        MultiSV().fit(stale)
    assert [str(w.message)[:30] for w in caught] == [
        "Assets 'short', 'unlisted' cou",
        "Assets 'stale KO', 'stale XOM'",
    ]
    X = panel.assign(short=np.where(np.arange(len(panel)) < 5, 0.01, np.nan), unlisted=np.nan)
    assert model.covariance(X).loc[NAMES, NAMES].equals(multi.covariance(panel))
    assert (
        model.predict(X)["short"].isna().all()
        and "too short" in model.failures_["short"]
        and "short" in str(model.summary())
    )
    with pytest.raises(ValueError, match="'short' could not be fitted"):
        model.value_at_risk(X, weights={"short": 1})
    with pytest.raises(ValueError, match="takes 1 to 2,000"):
        MultiSV().fit(np.ones((30, 2001)))


def test_two_levels_carry_measures_and_regressors(auto, frame):
    other = frame.assign(ret=frame["ret"].to_numpy()[::-1], m=frame["m"].to_numpy()[::-1])
    X = pd.concat({"A": frame, "B": other}, axis=1)
    for table in (X, X.swaplevel(axis=1)):
        model = MultiSV(auto).fit(table[:1200])
        assert_allclose(model.predict(table[1200:])["A"], auto.predict(frame[1200:]))
        expected = model.predict(table[1200:]).iloc[-1] ** 2
        assert_allclose(np.diag(model.covariance(table[1200:-1], future=table[-1:])), expected)
        assert model.simulate(table, 2, 3, future={"event": 0}).shape == (3, 2, 2)
    shared = MultiSV(auto).fit(frame.assign(B=other["ret"])[:1200])
    assert shared.assets_ == ["ret", "B"] and shared.estimators_[0].coef_ == auto.coef_
    with pytest.raises(ValueError, match="several fields"):
        MultiSV().fit(X)


def test_named_features_and_a_garch_for_each_asset(panel):
    model = MultiSV(Garch(o=1)).set_output(transform="pandas").fit(panel)
    features = model.transform(panel.iloc[:, ::-1])
    assert list(features) == NAMES and features["KO"].equals(
        Garch(o=1).fit(panel["KO"]).predict(panel["KO"])
    )
    assert_allclose(
        model.simulate(panel, 2, 50_000, random_state=0)[:, 0].std(axis=0),
        np.sqrt(np.diag(model.covariance(panel))),
        rtol=0.02,
    )


def test_an_infinite_return_costs_only_its_own_asset(multi, panel):
    X = panel.assign(bad=panel["KO"].where(np.arange(len(panel)) != 7, -np.inf))
    with pytest.warns(UserWarning, match="'bad' could not be fitted.*row 7.*infinite"):
        model = MultiSV().fit(X[:1000])
    assert model.score(X[1000:]) == multi.score(panel[1000:])
    with pytest.raises(ValueError, match="asset 'XOM' holds"):
        multi.predict(panel[1000:].assign(XOM=np.inf))


def test_no_new_rows_give_the_kind_of_the_training_rows(panel):
    import polars as pl

    X = panel[:300]
    for rows, kind in ((X, pd.DataFrame), (pl.from_pandas(X), np.ndarray), (X.values, np.ndarray)):
        model = MultiSV().fit(rows)
        assert type(model.covariance([])) is kind
        assert isinstance(model.forecast([]), pd.DataFrame) == (kind is pd.DataFrame)


def test_a_dated_future_starts_after_the_last_known_row(frame):
    X = frame[["ret", "event"]].assign(other=frame["ret"].to_numpy()[::-1])
    model = MultiSV(AutoSV(regressors=["event"])).fit(X[:1200])
    calendar = X[["event"]]
    for options, row in (({}, 1200), ({"history": X[:1201]}, 1201)):
        expected = model.covariance([], future=calendar.iloc[[row]].to_numpy(float), **options)
        assert model.covariance([], future=calendar, **options).equals(expected)
    assert calendar["event"].iloc[[0, 1200, 1201]].nunique() == 2
