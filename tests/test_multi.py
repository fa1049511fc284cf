"""Many assets: the copula, covariances, portfolios and real panels."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import PlainRecursion
from scipy import special, stats
from shared import HEDGED, NAMES
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import MeanRisk
from skfolio.prior import EmpiricalPrior

from sksv import SV0, AutoSV, MultiSV, SVt
from sksv._multi.copula_fit import fit_copula
from sksv.adapters import Garch, SVCovariance


def test_scores_and_covariances_equal_a_plain_recursion(multi, panel):
    z, expected = multi.pseudo_residuals(panel).to_numpy(), []
    plain = PlainRecursion(
        multi.correlation_, multi.dcc_a_, multi.dcc_b_, multi.common_a_, multi.common_b_
    )
    for t, row in enumerate(z):
        if t >= 1000:
            seen, x = ~np.isnan(row), stats.t.ppf(stats.norm.cdf(row), multi.nu_)
            joint = stats.multivariate_t(
                shape=plain.correlation()[np.ix_(seen, seen)], df=multi.nu_
            )
            expected.append(joint.logpdf(x[seen]) - stats.t.logpdf(x[seen], multi.nu_).sum())
        plain.update(row)
    margins = sum(
        model.score_samples(panel[name][1000:]) for name, model in multi.named_estimators_.items()
    )
    assert_allclose(multi.score_samples(panel[1000:]), margins + expected, atol=3e-3)
    deviations = multi.forecast(panel[1000:])["volatility"].iloc[0]
    assert_allclose(
        multi.covariance(panel[1000:]),
        plain.correlation() * np.outer(deviations, deviations),
        rtol=1e-8,
    )


@pytest.mark.parametrize("nu, a, b, c", [(5, 0.02, 0.96, 0.0), (12, 0.005, 0.99, 0.06)])
def test_simulated_parameters_are_recovered(nu, a, b, c):
    rng, plain, z = (
        np.random.default_rng(0),
        PlainRecursion(0.4 + 0.6 * np.eye(6), a, b, c, 0.9),
        [],
    )
    for draw in stats.multivariate_t(shape=np.eye(6), df=nu).rvs(5000, rng):
        z.append(special.ndtri(special.stdtr(nu, np.linalg.cholesky(plain.correlation()) @ draw)))
        plain.update(z[-1])
    found = fit_copula(np.array(z))
    assert (found.nu, found.a, 1 - found.b) == pytest.approx((nu, a, 1 - b), rel=0.3)
    assert 1 <= found.downside < 1.05 and found.c == pytest.approx(c, abs=0.025)


def test_a_sample_refits_to_its_model(multi):
    multi = copy.copy(multi)
    multi.dcc_a_, multi.dcc_b_ = 0.02, 0.95  # quick enough for 4,000 rows to show the target
    again = MultiSV().fit(multi.sample(4000, random_state=0))
    assert (again.dcc_a_, again.dcc_b_) == pytest.approx((0.02, 0.95), abs=0.025)
    assert_allclose(again.correlation_, multi.correlation_, atol=0.12)
    assert 1 / again.nu_ == pytest.approx(1 / multi.nu_, abs=0.06)


def test_one_column_is_that_columns_model(panel):
    train, later = panel[["XOM"]][:1000], panel[["XOM"]][1000:]
    multi, single = MultiSV().fit(train), AutoSV().fit(train)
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


@pytest.mark.parametrize("weights", [HEDGED, dict.fromkeys(NAMES, 0.25)], ids=["hedged", "long"])
def test_portfolio_risk_equals_plain_monte_carlo(multi, panel, weights):
    past, row, w = (
        panel[:1060],
        panel[1060:1061],
        pd.Series(weights).reindex(NAMES, fill_value=0).to_numpy(),
    )
    plain, exposures = (
        PlainRecursion(multi.correlation_, 0, 0, 0, 0),
        w * np.diag(multi.covariance(past)) ** 0.5,
    )
    plain.q, plain.k = plain.scaled(multi.covariance(past).to_numpy()), multi.downside_
    correlation = max(plain.q, plain.correlation(), key=lambda r: exposures @ r @ exposures)
    x, z = (
        stats.multivariate_t(shape=correlation, df=multi.nu_).rvs(600_000, 0),
        np.linspace(-5, 5, 41),
    )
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
    es, contributions = (
        multi.expected_shortfall(row, 0.025, **options).iloc[0],
        multi.es_contributions(row, 0.025, **options),
    )
    assert es == pytest.approx(-tail.sum(axis=1).mean(), rel=0.015) and contributions.sum(
        axis=None
    ) == pytest.approx(es)
    assert_allclose(contributions.iloc[0], -tail.mean(axis=0), atol=0.025 * es)
    deviation = multi.volatility(row, "predicted", **options).iloc[0]
    assert deviation == pytest.approx(np.sqrt(w @ multi.covariance(past) @ w))
    first = multi.forecast(past, alpha=0.025, weights=weights).iloc[0]
    assert_allclose(first[["volatility", "expected_shortfall"]], [deviation, es], rtol=1e-6)


def test_paths_have_the_forecasts(multi, panel):
    paths, w = (
        multi.simulate(panel, 4, 100_000, random_state=0),
        pd.Series(HEDGED).reindex(NAMES, fill_value=0),
    )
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
        before, after = np.asarray(call(later)), np.asarray(call(changed))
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
        ([0] * 4, "all 0"),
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


def test_bad_assets_cost_the_others_nothing(multi, panel):
    stale = (
        panel[["KO", "XOM"]]
        .where(np.arange(len(panel))[:, None] % [3, 4] > 0, 0.0)
        .add_prefix("stale ")
    )
    with pytest.warns(UserWarning) as caught:
        model = MultiSV().fit(panel.assign(flat=0.0, unlisted=np.nan)[:1000])
        MultiSV().fit(stale)
    assert [str(w.message)[:30] for w in caught] == [
        "Assets 'flat', 'unlisted' coul",
        "Assets 'stale KO', 'stale XOM'",
    ]
    X = panel.assign(flat=0.0, unlisted=np.nan)
    assert model.covariance(X).loc[NAMES, NAMES].equals(multi.covariance(panel))
    assert (
        model.predict(X)["flat"].isna().all()
        and "constant" in model.failures_["flat"]
        and "flat" in str(model.summary())
    )
    with pytest.raises(ValueError, match="'flat' could not be fitted"):
        model.value_at_risk(X, weights={"flat": 1})
    with pytest.raises(ValueError, match="takes 1 to 2,000"):
        MultiSV().fit(np.ones((30, 2001)))


@pytest.mark.filterwarnings("ignore:Asset")
def test_more_assets_than_rows_and_twins():
    rng = np.random.default_rng(0)
    X = 0.01 * (rng.normal(size=(55, 70)) + rng.normal(size=(55, 1)))
    X[:, 1], X[:30, 2], X[25:, 3] = X[:, 0], np.nan, np.nan
    model = MultiSV().fit(X[:50])
    assert np.linalg.eigvalsh(model.covariance(X)).min() > 0 and np.isfinite(model.score(X[50:]))
    assert np.median(model.correlation_) == pytest.approx(0.5, abs=0.15)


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


def test_the_covariance_inside_skfolio(prices):
    X = prices[NAMES]["2019":].pct_change().dropna()
    optimiser = MeanRisk(
        prior_estimator=EmpiricalPrior(covariance_estimator=SVCovariance(SVt())), min_weights=-1
    )
    portfolios = cross_val_predict(optimiser, X, cv=WalkForward(train_size=700, test_size=150))
    weights = np.linalg.solve(MultiSV(SVt()).fit(X[150:850]).covariance(X[150:850]), np.ones(4))
    assert len(portfolios) == 2
    assert_allclose(portfolios[1].weights, weights / weights.sum(), atol=2e-3)


def test_an_infinite_return_costs_only_its_own_asset(multi, panel):
    X = panel.assign(bad=panel["KO"].where(np.arange(len(panel)) != 7, -np.inf))
    with pytest.warns(UserWarning, match="'bad' could not be fitted.*row 7.*infinite"):
        model = MultiSV().fit(X[:1000])
    assert model.score(X[1000:]) == multi.score(panel[1000:])
    with pytest.raises(ValueError, match="asset 'XOM' holds"):
        multi.predict(panel[1000:].assign(XOM=np.inf))


def test_a_twin_leaves_the_other_correlations_alone(multi, panel):
    X = panel.assign(twin=panel["KO"])
    model = MultiSV().fit(X[:1000])
    assert_allclose(
        *(
            PlainRecursion.scaled(x.loc[NAMES, NAMES].to_numpy())
            for x in (model.covariance(X), multi.covariance(panel))
        ),
        atol=0.04,
    )
    with pytest.warns(UserWarning, match="'XOM': used after more than 20 rows"):
        multi.covariance(panel[1000:].assign(XOM=np.nan))
