"""Portfolio, which makes a book one series."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from shared import HEDGED
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sksv import (
    SV0,
    AutoSV,
    FactorSV,
    MultiSV,
    Portfolio,
    backtest,
    compare,
    plot,
    walk_forward,
    with_steps,
)
from sksv.adapters import Garch
from sksv.exceptions import DataWarning, UsageWarning

QUICK = SV0(resume=True)


@pytest.fixture(scope="module")
def book(joint, panel):
    return Portfolio(HEDGED, FrozenEstimator(joint)).fit(panel[:1000])


@pytest.fixture(scope="module")
def own(panel):
    return Portfolio(HEDGED).fit(panel[:1000])


def gains(X):
    return np.expm1(X[list(HEDGED)]).mul(HEDGED).sum(axis=1, min_count=1)


def test_the_series_is_the_books_simple_return(panel):
    X = panel[:190:-1].copy()
    X.iloc[5] = np.nan
    assert_allclose(Portfolio(HEDGED).realized(X), gains(X))
    assert Portfolio(HEDGED).realized(X).index.equals(X.index)
    plain = Portfolio([1, 2, 0, 0], returns="changes").realized(1e4 * panel[400:490].to_numpy())
    assert_allclose(plain, 1e4 * (panel["KO"] + 2 * panel["PEP"])[400:490])


def test_a_model_of_one_series_is_fitted_to_that_series(own, panel):
    alone = AutoSV().fit(gains(panel[:1000]))
    later = panel[1000:].drop(columns="XOM").iloc[:, ::-1]
    for name in ("score_samples", "volatility", "value_at_risk", "forecast", "aic"):
        assert_allclose(getattr(own, name)(later), getattr(alone, name)(gains(later)), rtol=1e-5)
    assert own.predict(later[9:], history=panel[:1009]).equals(own.predict(later)[9:])
    assert own.weights_ == {**HEDGED, "XOM": 0} and "AutoSV" in str(own.summary())


def test_a_joint_model_gives_its_own_forecasts(book, joint, panel):
    later = panel[1000:1030]
    for name, options in [
        ("value_at_risk", {"alpha": [0.01, 0.05], "side": "short"}),
        ("expected_shortfall", {}),
        ("volatility", {"kind": "filtered"}),
        ("forecast", {"horizon": 3}),
    ]:
        expected = getattr(joint, name)(later, weights=HEDGED, **options)
        assert_allclose(getattr(book, name)(later, **options), expected)
    paths = book.simulate(later, 5, 60_000, random_state=0).sum(axis=1)
    sums = book.forecast(later, 5, cumulative=True, alpha=0.05).iloc[-1]
    assert sums["volatility"] == pytest.approx(paths.std(), rel=0.03)
    assert sums["value_at_risk"] == pytest.approx(-np.quantile(paths, 0.05), rel=0.04)
    with pytest.raises(ValueError, match="no quantiles"):
        book.volatility(later, quantile=0.9)


def test_a_joint_models_score_is_the_density_of_its_paths(joint, panel):
    book = Portfolio({"KO": 1, "AMD": -0.3}, FrozenEstimator(joint)).fit(panel[:1000])
    paths = book.simulate([], 1, 1_200_000, random_state=0)[:, 0]
    levels = np.array([0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
    values = np.quantile(paths, levels)
    rows = [panel[1000:1001].assign(KO=np.log1p(x), AMD=0.0) for x in values]
    z = np.array([book.pseudo_residuals(row).item() for row in rows])
    assert_allclose(z, stats.norm.ppf(levels), atol=0.04)
    width = 0.15 * paths.std()
    density = [np.mean(np.abs(paths - x) < width) / (2 * width) for x in values]
    tolerance = (
        0.12 if isinstance(joint, FactorSV) else 0.2
    )  # MultiSV's distribution is a sample itself
    assert_allclose([book.score(row) for row in rows], np.log(density), atol=tolerance)
    crashes = [book.score(panel[1000:1001].assign(KO=x)) for x in (-0.08, -0.15, -0.3)]
    assert np.isfinite(crashes).all() and (np.diff(crashes) < 0).all()


def test_a_race_equals_the_walks_and_the_models_own_methods(panel):
    X = panel[500:1030]
    models = {
        "own": Portfolio(HEDGED),
        "garch": Portfolio(HEDGED, Garch()),
        "factor": Portfolio([0.8, -0.5, 0, 0.3], FactorSV(QUICK)),
        "multi": Portfolio(HEDGED, MultiSV(QUICK)),
    }
    race = compare(models, X[:500], X[500:], refit_every=20, verbose=False)
    assert np.isnan(race["aic"]).tolist() == [False, False, True, True]
    assert np.ptp(race["log_score"]) < 6
    for name, model in models.items():
        walk = walk_forward(model, X[::-1], start=500, refit_every=20, verbose=False)[::-1]
        assert_allclose(walk["log_score"], -race.losses["log_score"][name])
        first = clone(model).fit(X[:500]).value_at_risk(X[500:520], history=X[:500])
        assert_allclose(walk["value_at_risk"][:20], first)
    assert backtest(model.realized(X), walk["value_at_risk"], 0.01).n_obs == 30


def test_a_walk_of_sums(book, panel):
    options = {"start": 1000, "horizon": 3, "alpha": 0.05, "verbose": False}
    walk = walk_forward(book, panel[:1008], **options)
    assert_allclose(walk["realized"][:6], gains(panel).rolling(3).sum()[1002:1008])
    expected = book.forecast(panel[1000:1004], 3, cumulative=True, alpha=0.05).iloc[-1]
    # One walk's shortfall has a standard error of 3%.
    others = [walk_forward(book, panel[:1005], random_state=seed, **options) for seed in (1, 2, 3)]
    found = sum(each.iloc[4][expected.index] for each in (walk, *others)) / 4
    assert_allclose(found, expected, rtol=0.05)
    paths = book.simulate(panel[1000:1004], 3, 50_000, random_state=0).sum(axis=1)
    row = walk.iloc[4]
    assert stats.norm.cdf(row["pseudo_residual"]) == pytest.approx(
        np.mean(paths < row["realized"]), abs=0.015
    )
    assert row["log_score"] == pytest.approx(
        np.log(stats.gaussian_kde(paths)(row["realized"])[0]), abs=0.07
    )


def test_each_model_gets_the_columns_that_it_names(frame):
    X = pd.concat({"A": frame[:430], "B": frame[430:860].set_axis(frame.index[:430])}, axis=1)
    X["B", "event"] = X["A", "event"]
    ranges = FactorSV(SV0(measures=["m"], regressors=["event"]))
    models = {"own": Portfolio([1, 1], QUICK), "ranges": Portfolio([1, 1], ranges)}
    race = compare(models, X[:420], X[420:], verbose=False)
    assert race.models["own"].n_features_in_ == 2 and race.models["ranges"].n_features_in_ == 6
    walk = walk_forward(models["ranges"], X, start=426, horizon=2, verbose=False)
    assert np.isfinite(walk["log_score"][:3]).all()
    with pytest.raises(ValueError, match="a portfolio has no such column"):
        Portfolio([1, 1], ranges.estimator).fit(X)
    shared = X.xs("ret", axis=1, level=1).assign(m=X["A", "m"])
    assert "m_1" in Portfolio([1, 1], SV0(measures=["m"])).fit(shared).model_.coef_


def test_arrays_steps_cash_and_a_search(base):
    X = np.column_stack([base[:1000].reshape(2, -1).T, np.full(500, 1e-3)])
    for model in (QUICK, FactorSV(QUICK)):
        book = Portfolio([0.5, 0.3, 0.2], model, returns="simple")
        walks = [walk_forward(book, x, start=490)["value_at_risk"] for x in (X, with_steps(X))]
        bare = walk_forward(clone(book).set_params(weights=[0.5, 0.3, 0]), X, start=490)
        assert_allclose(*walks)
    assert_allclose(walks[0], bare["value_at_risk"] - 2e-4)
    search = GridSearchCV(Portfolio([1, 1, 0], QUICK), {"model__fit_mean": [False, True]})
    assert search.set_params(cv=TimeSeriesSplit(2)).fit(X).best_estimator_.model_.converged_


def test_a_fixed_model_stays_and_may_have_seen_the_future(joint, panel):
    given = SV0.from_params(0.95, 0.2, 0.01)
    assert clone(Portfolio(HEDGED, given)).fit(panel).model_.phi_ == 0.95
    with pytest.warns(UsageWarning, match="seen the future"):
        walk_forward(Portfolio(HEDGED, FrozenEstimator(joint)), panel[:1000], start=995)


def test_pickles(book, own, panel):
    for model in (book, own):
        saved = pickle.dumps(model)
        assert b"_portfolio" not in saved
        assert pickle.loads(saved).score(panel[1000:1005]) == model.score(panel[1000:1005])


def test_the_plots_of_one_series(book, own, panel):
    later = panel[1000:1040]
    for model in (book, own):
        page = plot.diagnostics(model, later)
        assert_allclose(page.value_at_risk.returns.get_ydata(), gains(later))
        assert (page.volatility.band is None) == (model is book)
        assert len(plot.forecast(model, later, 3, cumulative=True).bands) == 3
    assert plot.density(own).density.get_label() == "AutoSV"
    with pytest.raises(TypeError, match="model of many assets"):
        plot.density(book)
    plt.close("all")


def test_tools_say_what_to_do(factor, panel):
    for call in (
        lambda: compare([factor], panel[:1000], panel[1000:]),
        lambda: walk_forward(factor, panel, start=1000),
        lambda: plot.value_at_risk(factor, panel),
        lambda: compare([Portfolio(HEDGED), AutoSV()], panel[:1000], panel[1000:]),
    ):
        with pytest.raises(TypeError, match=r"Portfolio\(weights, model\)"):
            call()
    with pytest.raises(ValueError, match="one portfolio at a time"):
        compare([Portfolio(HEDGED), Portfolio({"KO": 1})], panel[:1000], panel[1000:])


@pytest.mark.parametrize(
    "model, factor, error, message",
    [
        (Portfolio({"IBM": 1}), 1, ValueError, "the assets are"),
        (Portfolio(np.ones((5, 4))), 1, ValueError, "no dates"),
        (Portfolio(HEDGED), 100, ValueError, "like percent"),
        (Portfolio(HEDGED), 0, ValueError, "constant"),
        (Portfolio(HEDGED, "FactorSV"), 1, TypeError, "model must be"),
        (Portfolio(HEDGED, FactorSV(returns="simple")), 1, ValueError, "Give both"),
        (Portfolio(HEDGED, returns="percent"), 1, ValueError, "returns"),
        (FactorSV(Portfolio(HEDGED)), 1, TypeError, "model of one series"),
    ],
)
def test_bad_portfolios(panel, model, factor, error, message):
    with pytest.raises(error, match=message):
        model.fit(factor * panel)
    assert not model.__sklearn_is_fitted__()


def test_a_held_asset_that_is_missing_or_split_is_named(own, panel):
    with pytest.raises(ValueError, match="'KO' is held, and has only 0"):
        Portfolio(HEDGED).fit(panel.assign(KO=np.nan))
    with pytest.warns(DataWarning, match="'KO': held on a long stretch"):
        Portfolio(HEDGED).fit(panel[:1000].assign(KO=panel["KO"][:900]))
    with pytest.warns(DataWarning, match="'PEP': held on a long stretch"):
        own.forecast(panel[1000:].assign(PEP=0.0))
    split = panel[1000:1010].copy()
    split.iloc[-1, 0] = np.log(0.25)
    with pytest.warns(DataWarning, match=r"Asset 'KO': .* -1.39 at row 9"):
        Portfolio({"KO": 0.05, "PEP": 0.95}).fit(panel[:1000]).forecast(split)


def test_realized_warns_of_an_asset_that_was_not_listed(returns):
    X = returns[["KO", "JPM"]]["2000":].copy()
    X.loc[:"2003", "JPM"] = np.nan
    for book in (Portfolio([0.5, 0.5]), Portfolio([0.5, 0.5]).fit(X["2020":])):
        with pytest.warns(DataWarning, match="'JPM': held on a long stretch"):
            book.realized(X)
        book.realized(X["2004":])
    Portfolio([1, 0]).realized(X)
    Portfolio([1]).realized(returns[["RRC"]])  # its price stood still for weeks, long ago
    Portfolio([0.5, 0.5]).realized(X.assign(JPM=0.0))
