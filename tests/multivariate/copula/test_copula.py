"""The dependence between assets."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import PlainRecursion
from scipy import special, stats
from shared import NAMES

from sksv import SV0, MultiSV
from sksv._multivariate.copula.fitting import fit_copula


def test_scores_and_covariances_equal_a_plain_recursion(multi, panel):
    z = multi.pseudo_residuals(panel).to_numpy()
    expected = []
    plain = PlainRecursion(
        multi.correlation_, multi.dcc_a_, multi.dcc_b_, multi.common_a_, multi.common_b_
    )
    for t, row in enumerate(z):
        if t >= 1000:
            seen = ~np.isnan(row)
            x = stats.t.ppf(stats.norm.cdf(row), multi.nu_)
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
    rng = np.random.default_rng(0)
    plain = PlainRecursion(0.4 + 0.6 * np.eye(6), a, b, c, 0.9)
    z = []
    for draw in stats.multivariate_t(shape=np.eye(6), df=nu).rvs(5000, rng):
        z.append(special.ndtri(special.stdtr(nu, np.linalg.cholesky(plain.correlation()) @ draw)))
        plain.update(z[-1])
    found = fit_copula(np.array(z))
    assert (found.nu, found.a, 1 - found.b) == pytest.approx((nu, a, 1 - b), rel=0.3)
    assert 1 <= found.downside < 1.05 and found.c == pytest.approx(c, abs=0.025)


def test_a_sample_refits_to_its_model(multi):
    multi = copy.copy(multi)
    multi.dcc_a_ = 0.02
    multi.dcc_b_ = 0.95  # quick enough for 4,000 rows to show the target
    again = MultiSV().fit(multi.sample(4000, random_state=0))
    assert (again.dcc_a_, again.dcc_b_) == pytest.approx((0.02, 0.95), abs=0.015)
    assert again.dcc_a_ == pytest.approx(0.02, rel=0.35)
    assert_allclose(again.correlation_, multi.correlation_, atol=0.12)
    assert 1 / again.nu_ == pytest.approx(1 / multi.nu_, abs=0.06)


@pytest.mark.filterwarnings("ignore:Asset", "ignore:MultiSV has too many assets")
def test_more_assets_than_rows_and_twins():
    rng = np.random.default_rng(0)
    X = 0.01 * (rng.normal(size=(55, 70)) + rng.normal(size=(55, 1)))
    X[:, 1] = X[:, 0]
    X[:30, 2] = np.nan
    X[25:, 3] = np.nan
    model = MultiSV().fit(X[:50])
    assert np.linalg.eigvalsh(model.covariance(X)).min() > 0 and np.isfinite(model.score(X[50:]))
    assert np.median(model.correlation_) == pytest.approx(0.5, abs=0.15)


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


def falling_together(size, seed):
    """Four assets, each with normal returns, that move as one in a fall: Clayton's copula."""
    rng = np.random.default_rng(seed)
    uniforms = (1 + rng.exponential(size=(size, 4)) / rng.gamma(1.0, size=(size, 1))) ** -1.0
    return special.ndtri(uniforms)


def with_clustering(z):
    model = SV0.from_params(0.97, 0.1, 0.01)
    g = [model.sample(len(z), seed, return_states=True)[1] for seed in range(z.shape[1])]
    return 0.01 * z * np.exp(np.column_stack(g) / 2)


@pytest.fixture(scope="module")
def crashes():
    X = with_clustering(falling_together(2000, 0))
    return MultiSV(SV0()).fit(X), X


def without_downside(model):
    model = copy.copy(model)
    model.downside_ = 1.0
    return model


def test_downside_exceeds_one_where_assets_fall_together(crashes):
    model, X = crashes
    factor = falling_together(200_000, 1).sum(axis=1)
    expected = np.mean(factor[factor < 0] ** 2) / np.mean(factor**2)
    assert expected > 1.15
    assert model.downside_ == pytest.approx(expected, abs=0.06)
    assert MultiSV(SV0()).fit(-X).downside_ == pytest.approx(model.downside_, rel=1e-3)


def test_downside_is_one_on_symmetric_data():
    z = np.random.default_rng(0).multivariate_normal(np.zeros(4), 0.5 + 0.5 * np.eye(4), 2000)
    assert 1 <= MultiSV(SV0()).fit(with_clustering(z)).downside_ < 1.03


def test_downside_raises_a_long_portfolios_risk_and_lowers_a_hedged_ones(crashes):
    model, X = crashes

    def ratio(weights):
        raised, plain = (
            m.value_at_risk(X[-3:], weights=weights, history=X[:-3])
            for m in (model, without_downside(model))
        )
        return raised / plain

    # With equal correlations r, the factor's variance is 1 + 3 r, and each asset's stays 1.
    factor = model.correlation_.sum() / 4
    expected = np.sqrt(model.downside_ / (1 + (model.downside_ - 1) * factor / 4))
    assert_allclose(ratio([0.25] * 4) - 1, expected - 1, rtol=0.3)
    hedged = expected / np.sqrt(model.downside_)
    assert_allclose(ratio([1, -1, 0, 0]) - 1, hedged - 1, rtol=0.3)


def test_downside_raises_the_correlation_of_paths_and_not_the_covariance(crashes):
    model, X = crashes
    plain = without_downside(model)
    assert np.array_equal(model.covariance(X), plain.covariance(X))
    recursion = PlainRecursion(model.correlation_, 0, 0, 0, 0)
    recursion.q = np.asarray(model.covariance(X))
    recursion.k = model.downside_
    expected = recursion.correlation() - recursion.scaled(recursion.q)
    raised, level = (
        np.corrcoef(m.simulate(X, 1, 20_000, random_state=0)[:, 0].T) for m in (model, plain)
    )
    pairs = np.triu_indices(4, 1)
    assert_allclose((raised - level)[pairs], expected[pairs], rtol=0.2)


def test_the_correlation_of_paths_reverts_to_its_target(multi, panel):
    model = without_downside(multi)
    model.dcc_a_ = 0.1
    model.dcc_b_ = 0.5
    model.common_a_ = 0.0
    X = panel[:1000].copy()
    X.iloc[-3:, :2] = [0.03, -0.03]  # KO and PEP part ways
    paths = model.simulate(X, 12, 4000, random_state=0)
    now = PlainRecursion.scaled(model.covariance(X).to_numpy())[0, 1]
    target = model.correlation_[0, 1]
    taus = [stats.kendalltau(*paths[:, day, :2].T).statistic for day in (0, 11)]
    assert now < target - 0.5
    assert_allclose(np.sin(np.pi / 2 * np.array(taus)), [now, target], atol=0.06)
