"""FactorSV has one joint distribution: its covariance, score, risk and paths agree."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sksv import FactorSV

BOOKS = {
    "long": [0.25, 0.25, 0.25, 0.25, 0],
    "long-short": [1, -0.8, 0.5, -0.5, 0],
    "one short": [0, 0, 0, -1, 0],
    "twins": [1, 0, 0, 0, -1],
}


@pytest.fixture(scope="module")
def X(returns):
    X = returns[["JPM", "BAC", "KO", "AMD"]]["2015":"2020-03-31"]
    return X.assign(twin=X["JPM"] + 4e-4 * np.random.default_rng(0).standard_t(5, len(X)))


@pytest.fixture(scope="module")
def model(X):
    return FactorSV().fit(X[:"2019"])


@pytest.fixture(scope="module")
def past(X):
    """The rows up to a wild day, on which exp(y) - 1 is far from y."""
    return X["2020":].iloc[:-1]


@pytest.fixture(scope="module")
def day(model, past):
    return model.simulate(past, 1, 1_000_000, random_state=1)[:, 0]


def tail(gains, alpha):
    return np.argpartition(gains, round(alpha * gains.size))[: round(alpha * gains.size)]


@pytest.mark.parametrize("weights", BOOKS.values(), ids=list(BOOKS))
def test_a_portfolios_tail_is_that_of_a_million_paths(model, X, past, day, weights):
    parts = np.expm1(day) * weights
    worst = parts[tail(parts.sum(axis=1), 0.01)]
    es = -worst.sum(axis=1).mean()
    first = model.forecast(past, weights=weights).iloc[0]
    assert first["value_at_risk"] == pytest.approx(-worst.sum(axis=1).max(), rel=0.015)
    assert first["expected_shortfall"] == pytest.approx(es, rel=0.02)
    assert first["volatility"] == pytest.approx((day @ weights).std(), rel=0.01)
    row = {"X": X["2020":], "weights": weights}
    assert model.value_at_risk(**row).iloc[-1] == pytest.approx(first["value_at_risk"])
    contributions = model.es_contributions(**row).iloc[-1]
    assert contributions.sum() == pytest.approx(first["expected_shortfall"])
    noise = 4 * worst.std(axis=0) / np.sqrt(len(worst))
    assert (np.abs(contributions + worst.mean(axis=0)) <= 0.02 * es + noise).all()


@pytest.mark.parametrize("side, sign", [("long", 1), ("short", -1)])
def test_each_assets_tail_is_that_of_the_paths(model, X, past, day, side, sign):
    worst = np.sort(sign * day, axis=0)[:25_000]
    options = {"alpha": 0.025, "side": side}
    table = model.forecast(past, **options)
    assert_allclose(table["value_at_risk"].iloc[0], -worst[-1], rtol=0.012)
    assert_allclose(table["expected_shortfall"].iloc[0], -worst.mean(axis=0), rtol=0.015)
    for name in ("value_at_risk", "expected_shortfall"):
        assert_allclose(
            getattr(model, name)(X["2020":], **options).iloc[-1], table[name].iloc[0], 1e-6
        )


def test_covariances_residuals_and_betas_are_those_of_the_paths(model, X, past, day):
    later = X["2020":]
    covariance = model.covariance(past)
    assert_allclose(covariance, np.cov(day.T), rtol=0.02)
    assert_allclose(model.covariances(later)[-1], covariance, rtol=1e-9)
    assert_allclose(model.predict(later).iloc[-1] ** 2, np.diag(covariance), rtol=1e-9)
    below = (day < later.iloc[-1].to_numpy()).mean(axis=0)
    assert_allclose(model.pseudo_residuals(later).iloc[-1], stats.norm.ppf(below), atol=0.01)
    slopes = np.polyfit(day[:, 2], day, 1)[0]
    assert_allclose(model.betas(later, "KO").iloc[-1], slopes, rtol=0.02)


def test_the_score_is_the_density_of_the_paths(model, X, past, day):
    """Count the paths in a small box around a row, of which only two assets are seen."""
    row = X.iloc[-1:] * np.nan
    row[["BAC", "KO"]] = [-0.05, -0.02]
    half = np.array([0.005, 0.004])
    inside = (np.abs(day[:, 1:3] - [-0.05, -0.02]) < half).all(axis=1)
    expected = np.log(inside.mean() / np.prod(2 * half))
    assert model.score(row, history=X[:-1]) == pytest.approx(expected, abs=0.05)


def test_the_score_of_all_assets_integrates_to_that_of_fewer(model, X):
    """Each row stands alone after the same history, so its twin can be integrated out."""
    history = X[-30:-1]
    row = X.iloc[-1:]
    gaps = 4e-4 * np.sinh(np.linspace(-5, 5, 41))
    scores = [model.score(row.assign(twin=row["JPM"] + gap), history=history) for gap in gaps]
    without = model.score(row.assign(twin=np.nan), history=history)
    widths = np.sqrt(gaps**2 + 4e-4**2) * 0.25
    assert np.sum(np.exp(np.array(scores) - without) * widths) == pytest.approx(1, abs=0.01)


def test_forecasts_of_several_days_are_those_of_the_paths(model, past):
    paths, volatilities = model.simulate(past, 5, 100_000, random_state=1, return_volatility=True)
    sums = paths.sum(axis=1)
    assert_allclose(model.covariance(past, 5), np.cov(sums.T), rtol=0.04)
    assert_allclose((paths / volatilities).std(axis=0), 1, rtol=0.025)
    assert (sums @ BOOKS["twins"]).var() == pytest.approx(
        BOOKS["twins"] @ model.covariance(past, 5) @ BOOKS["twins"], rel=0.04
    )
    table = model.forecast(past, 5, alpha=0.05, cumulative=True).iloc[-1]
    assert_allclose(table["volatility"], sums.std(axis=0), rtol=0.02)
    assert_allclose(table["value_at_risk"], -np.quantile(sums, 0.05, axis=0), rtol=0.03)
    weights = BOOKS["long-short"]
    book = model.forecast(past, 5, alpha=0.05, cumulative=True, weights=weights).iloc[-1]
    assert book["volatility"] == pytest.approx((sums @ weights).std(), rel=0.02)
    expected = -np.quantile(np.expm1(sums) @ weights, 0.05)
    assert book["value_at_risk"] == pytest.approx(expected, rel=0.04)
