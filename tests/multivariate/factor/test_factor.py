"""What FactorSV learns, and the panels that it takes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sksv import SV0, AutoSV, FactorSV, SVsp, SVt
from sksv._utils.findings import collect_warnings
from sksv.adapters import Garch
from sksv.exceptions import DataWarning, FailureWarning, FitWarning

QUICK = SV0(resume=True)


def simulated(n_rows, betas, seed=0):
    """A factor of 1% and specific returns of 1%, the first two with a correlation of 0.6."""
    rng = np.random.default_rng(seed)
    factor = SV0.from_params(0.97, 0.15, 0.009).sample(n_rows, random_state=seed)
    specifics = 0.01 * rng.standard_normal((n_rows, np.shape(betas)[-1]))
    specifics[:, 1] = 0.6 * specifics[:, 0] + 0.8 * specifics[:, 1]
    return betas * factor + specifics, factor


@pytest.fixture(scope="module")
def X(returns):
    return returns[["KO", "PEP", "XOM", "JPM"]]["2014":"2017"]


def test_betas_and_correlations_are_recovered():
    betas = np.append(np.linspace(0.5, 1.6, 19), -1.0)
    X, factor = simulated(2000, betas)
    model = FactorSV().fit(X)
    found = model.betas(X, np.full(20, 0.05)).mean(axis=0)
    specifics = 1e-4 * np.eye(20)
    specifics[0, 1] = specifics[1, 0] = 0.6e-4
    truth = np.outer(betas, betas) * factor.var() + specifics
    assert_allclose(found, truth.mean(axis=1) / truth.mean(), atol=0.07)
    assert np.corrcoef(model.betas_, betas)[0, 1] > 0.98
    mean = model.covariances(X).mean(axis=0)
    correlations = [x / np.sqrt(np.outer(np.diag(x), np.diag(x))) for x in (mean, truth)]
    assert np.abs(np.subtract(*correlations)).max() < 0.07


def test_a_beta_that_moves_is_followed():
    betas = np.ones((1500, 10))
    betas[1000:, 5] = 2.0
    X, _ = simulated(1500, betas)
    found = FactorSV(QUICK).fit(X[:1000]).betas(X[1000:], (np.arange(10) != 5) / 9)[:, 5]
    assert found[0] < 1.0 and found[-100:].mean() > 1.45


def test_it_beats_a_moving_covariance_on_real_stocks(returns):
    X = returns.iloc[-1750:, :10]
    later = X.to_numpy()[1000:]

    def loss(matrices):
        solved = np.linalg.solve(matrices, later[..., None])[..., 0]
        return np.mean(np.linalg.slogdet(matrices)[1] + (solved * later).sum(axis=1))

    moving = X.ewm(halflife=60).cov().to_numpy().reshape(-1, 10, 10)[999:-1]
    assert loss(FactorSV().fit(X[:1000]).covariances(later)) < loss(moving) - 0.5


@pytest.mark.parametrize("estimator", [SVt(), SVsp(4096), Garch(o=1, hold_back=5)], ids=repr)
def test_any_estimator_with_a_constant_mean(X, estimator):
    model = FactorSV(estimator, resume=True).fit(X)
    residuals = model.pseudo_residuals(X)
    assert_allclose(residuals.std(), 1, atol=0.07)
    assert np.isfinite(model.score(X))
    assert np.isfinite(model.forecast([], 2, weights=[1, 1, 0, 0]).to_numpy()).all()
    with pytest.raises(ValueError, match="constant mean"):
        FactorSV(Garch(mean="AR", lags=1)).fit(X)


def test_one_asset_keeps_its_own_model_and_so_does_its_copy(X):
    own = AutoSV().fit(X["KO"])
    for panel in (X[["KO"]], X[["KO"]].assign(copy=-2 * X["KO"])):
        model = FactorSV().fit(panel)
        assert_allclose(model.predict(panel)["KO"], own.predict(X["KO"]), rtol=1e-4)
        assert_allclose(
            model.value_at_risk(panel[-5:])["KO"], own.value_at_risk(X["KO"][-5:]), 0.005
        )
    assert model.forecast([], weights=[2, 1])["volatility"][1] < 1e-6


def test_twins_have_the_risk_of_their_gap(X):
    rng = np.random.default_rng(0)
    gap = 1e-3 * rng.standard_normal(len(X)) * np.where(np.arange(len(X)) < 800, 1, 0.3)
    panel = X.assign(fund=X["KO"] + gap)
    model = FactorSV().fit(panel[:700])
    assert {*model.twins_, *model.twins_.values()} == {"KO", "fund"}
    found = model.volatility(panel, "predicted", weights={"KO": 1, "fund": -1})
    assert found[600:800].mean() == pytest.approx(1e-3, rel=0.15)
    assert found[-50:].mean() < 6e-4
    # When the leader is delisted, the other goes on.
    ((follower, leader),) = model.twins_.items()
    alone = panel.copy()
    alone.loc[alone.index[720:], leader] = np.nan
    assert_allclose(model.predict(alone)[follower], model.predict(panel)[follower], rtol=0.12)


def test_late_listings_delistings_and_holidays(returns):
    X = returns.iloc[-1500:, :8]
    gappy = X.copy()
    gappy.iloc[:600, :5] = gappy.iloc[900:, 7] = gappy.iloc[::23, 6] = gappy.iloc[[700, 701]] = (
        np.nan
    )
    whole, model = (FactorSV().fit(x[:1200]) for x in (X, gappy))
    ratios = model.predict(gappy[1200:]) / whole.predict(X[1200:])
    assert_allclose(ratios.iloc[:, :7].mean(), 1, atol=0.15)
    weights = [1] * 7 + [0]
    ratios = [m.volatility(x[1200:], weights=weights) for m, x in ((model, gappy), (whole, X))]
    assert np.mean(np.divide(*ratios)) == pytest.approx(1, abs=0.08)
    assert model.score_samples(gappy).iloc[700] == 0 and np.isfinite(model.score(gappy))


def test_failed_assets_change_nothing_for_the_others(X):
    plain = FactorSV(QUICK).fit(X)
    broken = X.assign(unlisted=np.nan, infinite=X["KO"].where(X.index != X.index[5], np.inf))
    with pytest.warns(FailureWarning, match="'unlisted', 'infinite' could not be fitted"):
        model = FactorSV(QUICK).fit(broken)
    assert model.covariance([]).loc[list(X), list(X)].equals(plain.covariance([]))
    assert model.predict(broken)["infinite"].isna().all() and np.isnan(model.betas_[-1])
    with pytest.raises(ValueError, match="No asset could be fitted"):
        FactorSV().fit(X[:5])


def test_stale_prices_are_settled_on_the_returns(X):
    stale = X.assign(KO=X["KO"].where(np.arange(len(X)) % 3 > 0, 0.0))
    with pytest.warns(DataWarning, match="'KO': Zero returns were treated as missing"):
        model = FactorSV(QUICK).fit(stale)
    blank = stale.assign(KO=stale["KO"].replace(0.0, np.nan))
    assert model.predict(stale).equals(model.predict(blank))


def test_the_returns_as_passed_are_checked(X):
    model = FactorSV(QUICK).fit(X[:-50])
    later = X[-50:].copy()
    with pytest.warns(DataWarning, match="times the size"):
        model.predict(100 * later)
    later.iloc[-1, 1] = -np.log(4)
    with pytest.warns(DataWarning, match=r"^Asset 'PEP': .* -1.39 at row 49"):
        model.covariance(later)
    smooth = X.assign(XOM=X["XOM"].ewm(alpha=0.4).mean())
    with pytest.warns(FitWarning, match="'XOM': The returns are autocorrelated"):
        FactorSV(QUICK).fit(smooth)


def test_each_assets_measures_and_regressors(X):
    rng = np.random.default_rng(0)
    fields = {}
    for i, name in enumerate(X):
        event = np.arange(len(X)) % 20 == 5 * i
        own = X[name] + event * 0.03 * rng.standard_normal(len(X))
        noise = np.exp(0.5 * rng.standard_normal(len(X)))
        fields[name] = pd.DataFrame({"m": (own.abs() + 0.003) * noise, "r": own, "event": event})
    fields["flat"] = fields["KO"].assign(m=1.0, r=X["KO"].to_numpy()[::-1])
    panel = pd.concat(fields, axis=1)
    with pytest.warns(FailureWarning, match="'flat' could not be fitted"):
        model = FactorSV(AutoSV(measures=["m"], regressors=["event"])).fit(panel)
    assert "m_5" in model.factor_estimator_.coef_
    volatility = model.predict(panel)
    assert volatility["KO"][fields["KO"]["event"]].mean() == pytest.approx(0.031, rel=0.25)
    assert volatility["KO"][~fields["KO"]["event"]].mean() == pytest.approx(X["KO"].std(), rel=0.15)
    expected = volatility.iloc[1000].to_numpy() ** 2  # a day of an event
    assert_allclose(np.diag(model.covariance(panel[:1000], future=panel)), expected)
    paths = model.simulate(panel[:998], 4, 5000, future=panel, random_state=0)
    assert paths[:, 2, 0].std() > 2 * paths[:, 3, 0].std()


@pytest.mark.filterwarnings("ignore::sksv.exceptions.FitWarning")
def test_more_assets_than_rows_and_their_summary():
    X, _ = simulated(160, np.linspace(0.5, 1.5, 100))
    model = FactorSV(QUICK, verbose=False).fit(X[:60])
    matrices = model.covariances(X[60:])
    solved = np.linalg.solve(matrices, X[60:, :, None])[..., 0]
    assert np.linalg.eigvalsh(matrices[0]).min() > 0
    assert 0.8 < np.mean(solved * X[60:]) < 1.35
    summary = model.summary()
    assert summary["quantile"][3] == "median" and summary["beta"][3] == np.median(
        summary.assets["beta"]
    )
    assert summary["beta"][3] == pytest.approx(1, abs=0.15) and len(str(summary).splitlines()) < 20


def test_the_summary_of_a_few_assets(X):
    model = FactorSV(QUICK).fit(X.rename(columns={"KO": "<b>"}))
    summary = model.summary()
    assert summary["asset"].tolist() == ["<b>", "PEP", "XOM", "JPM"]
    assert_allclose(summary["volatility"], model.predict(X.to_numpy())[-1], rtol=0.01)
    assert "<b>" not in summary._repr_html_()


def test_one_of_two_assets_is_listed_late(X):
    pair = X[["KO", "PEP"]]
    late = pair.assign(PEP=pair["PEP"][500:])
    whole, model = (FactorSV().fit(x) for x in (pair, late))
    for weights in ([1, 0], [0, 1], [1, -1]):
        found, expected = (
            m.volatility(x, weights=weights)
            for m, x in ((model, late[-250:]), (whole, pair[-250:]))
        )
        assert (found / expected).mean() == pytest.approx(1, abs=0.12)


def test_a_crash_of_all_assets_goes_to_the_factor_and_one_bad_print_does_not(X):
    model = FactorSV(returns="simple").fit(X)
    weights = model.factor_weights_
    own = AutoSV().fit(X @ weights)
    tomorrow = [X.index[-1] + pd.offsets.BDay()]
    crash = pd.DataFrame([-0.15 * model.betas_], tomorrow, X.columns)
    expected = own.forecast(crash @ weights)["volatility"][1]
    assert model.forecast(crash, weights=weights)["volatility"][1] == pytest.approx(expected, 0.2)
    assert_allclose(
        model.betas(pd.concat([crash, crash.shift(1, "B")]), weights).iloc[1],
        model.betas_,
        rtol=0.1,
    )
    lone = pd.DataFrame([[-0.3, 0.001, 0.001, 0.001]], tomorrow, X.columns)
    assert model.forecast(lone, weights=weights)["volatility"][1] < 0.6 * expected


def test_a_late_split_is_named_at_fit(X):
    split = X.copy()
    split.iloc[-3, 0] = np.log(0.25)
    with pytest.warns(DataWarning, match=r"Asset 'KO': .*2017-12-27"):
        assert "KO" in FactorSV().fit(split).warnings_


def test_turmoil_among_the_specifics_raises_a_long_books_risk_for_some_days():
    X, _ = simulated(600, np.ones(30))
    model = FactorSV().fit(X)
    weights = (
        model.factor_weights_
    )  # the factor itself, which the specific returns below leave where it is
    specifics = np.random.default_rng(1).normal(0, 0.01, (5, 30))
    specifics -= np.outer(specifics @ weights, np.ones(30))
    calm, wild = (
        model.forecast(size * specifics, 40, weights=weights)["volatility"] for size in (0.5, 2.0)
    )
    assert wild[0] / calm[0] == pytest.approx((1.5 / 0.95) ** (0.4 * 29 / 32), rel=0.03)
    assert wild[-1] / calm[-1] == pytest.approx(1, abs=0.04)


def test_a_long_only_books_value_at_risk_holds(returns):
    X = returns.drop(columns="SP500").to_numpy()
    weights = np.full(20, 0.05)
    exceeded = []
    for end in len(X) - 1000 * np.arange(4):
        test = X[end - 1000 : end]
        var = FactorSV().fit(X[end - 3000 : end - 1000]).value_at_risk(test, weights=weights)
        exceeded.append(np.expm1(test) @ weights < -var)
    assert 0.007 < np.mean(exceeded) <= 0.013


def test_assets_that_have_risen_together_get_the_risk_of_a_common_factor():
    """A new factor drives half the assets up and half down, and a momentum book follows it."""
    rng = np.random.default_rng(0)
    sides = np.resize([1.0, -1.0], 30)
    X = 0.01 * (rng.standard_normal((1000, 30)) + rng.standard_normal((1000, 1)))
    X[800:] += np.outer(rng.normal(0.002, 0.005, 200), sides)
    with collect_warnings():  # constant volatilities end on a boundary
        model = FactorSV(verbose=False).fit(X[:800])
    along, across = sides / 30, np.resize([1.0, 1.0, -1.0, -1.0], 30) * (np.arange(30) < 28) / 28
    truths = np.hypot(0.005, 0.01 / 30**0.5), 0.01 / 28**0.5
    for weights, truth in zip((along, across), truths, strict=True):
        found = model.predict(X[800:], weights=weights)[100:]
        assert 0.85 < found.mean() / truth < 1.4
