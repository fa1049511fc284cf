"""Value at risk, expected shortfall, forecasts and streams."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import KNOTS, WEIGHTS, Dense, given_model
from scipy import integrate, stats

from sksv import SV0, SVsp, backtest


@pytest.mark.parametrize("alpha", [1e-6, 0.01, 0.3, 0.5])
def test_var_and_es_against_the_dense_predictive_law(model, gappy, alpha):
    y = gappy[:60]
    dense = Dense(model, y, 200, 9.0)
    mass, scales = dense.filter()[1], np.exp(dense.g / 2)
    var, es = model.value_at_risk(y, alpha), model.expected_shortfall(y, alpha)
    below = (mass * dense.law.cdf((-var - model.mean_)[:, None] / scales)).sum(axis=1)
    assert_allclose(below, alpha, rtol=5e-5, atol=1e-9)
    # ES is VaR plus the integral of the distribution function beyond it, over alpha.
    depth = np.append(0, np.geomspace(1e-6, 100, 1200))
    cdf = dense.law.cdf((-var[-1] - depth - model.mean_)[:, None] / scales) @ mass[-1]
    assert es[-1] == pytest.approx(var[-1] + integrate.simpson(cdf, x=depth) / alpha, rel=2e-4)


def test_var_is_a_gain_where_most_returns_are():
    model = SVsp.from_params(0.9, 0.2, WEIGHTS, KNOTS + 0.008)
    y = model.sample(20_000, random_state=0)[:, 0]
    var, es = model.value_at_risk(y, 0.4), model.expected_shortfall(y, 0.4)
    assert (var < 0).all() and np.mean(-y > var) == pytest.approx(0.4, abs=0.01)
    assert np.mean((-y - es)[-y > var]) == pytest.approx(0, abs=5e-4)


def test_the_true_models_var_is_exceeded_one_percent_of_the_time(model):
    y = model.sample(100_000, random_state=0)
    result = backtest(y, model.value_at_risk(y), 0.01, model.expected_shortfall(y))
    assert result.rate == pytest.approx(0.01, abs=3 * np.sqrt(0.01 * 0.99 / 100_000))
    assert result["p_value"].min() > 0.001


def test_forecasts_match_simulation(model, gappy):
    rng, y, n = np.random.default_rng(1), np.append(gappy[:30], -0.05), 200_000
    dense = Dense(model, y, 150, 7.0)
    g, draws = rng.choice(dense.g, n, p=dense.filter()[2]), []
    levels = np.linspace(-5.5, 5.5, 2001)
    for _ in range(6):
        z = rng.normal(size=n)
        eps = np.interp(z, levels, model.innovation_.ppf(stats.norm.cdf(levels)))
        draws.append(model.mean_ + eps * np.exp(g / 2))
        shock = model.rho_ * z + np.sqrt(1 - model.rho_**2) * rng.normal(size=n)
        g = model.phi_ * g + model.sigma_ * shock
    for cumulative, paths in ((False, np.array(draws)), (True, np.cumsum(draws, axis=0))):
        table, worst = (
            model.forecast(y, 6, alpha=0.05, cumulative=cumulative),
            np.sort(paths)[:, : n // 20],
        )
        assert_allclose(table["volatility"], paths.std(axis=1), rtol=0.015)
        assert_allclose(table["value_at_risk"], -worst[:, -1], rtol=0.025)
        assert_allclose(table["expected_shortfall"], -worst.mean(axis=1), rtol=0.025)


def test_cumulative_volatility_counts_the_mean_of_eps():
    model, rng = SVsp.from_params(0.9, 0.4, WEIGHTS, KNOTS + 0.008), np.random.default_rng(0)
    g = rng.normal(0, 0.4 / np.sqrt(0.19), 200_000)
    total = np.zeros(g.size)
    for _ in range(10):
        total += model.innovation_.rvs(g.size, random_state=rng) * np.exp(g / 2)
        g = 0.9 * g + 0.4 * rng.normal(size=g.size)
    forecast = model.forecast([np.nan], 10, cumulative=True)["volatility"][-1]
    assert forecast == pytest.approx(total.std(), rel=0.01)


def test_forecasts_start_at_the_next_row_and_end_stationary(model, gappy):
    table, extended = model.forecast(gappy, 1000), np.append(gappy, 0.01)
    assert table["value_at_risk"][0] == pytest.approx(model.value_at_risk(extended)[-1], rel=1e-9)
    assert table["volatility"][0] == pytest.approx(model.predict(extended)[-1], rel=1e-9)
    spread, eps = 0.25**2 / (1 - 0.95**2), model.innovation_
    variance = eps.moment(2) * np.exp(spread / 2) - eps.mean() ** 2 * np.exp(spread / 4)
    assert table["volatility"][-1] == pytest.approx(np.sqrt(variance), rel=1e-5)


def test_cumulative_forecasts_are_seeded(base):
    model = given_model("normal")
    a, b, c = (model.forecast(base, 3, cumulative=True, random_state=s) for s in (None, None, 1))
    assert np.array_equal(a["value_at_risk"], b["value_at_risk"])
    assert (a["value_at_risk"] != c["value_at_risk"]).tolist() == [False, True, True]
    assert model.forecast(pd.Series(base), 3).index.tolist() == [1, 2, 3]


@pytest.mark.filterwarnings("ignore:These values are about")
def test_a_stream_equals_the_batch(model, gappy):
    gappy[[0, 250]] = np.nan, 50.0  # the second lies beyond the stream's first table
    for start in (0, 100):
        stream = model.stream(gappy[:start])
        size = len(pickle.dumps(stream))
        scores = [stream.update(y) for y in gappy[start:200]]
        stream = pickle.loads(pickle.dumps(stream))
        scores += [stream.update(y) for y in gappy[200:]]
        assert_allclose(scores, model.score_samples(gappy)[start:], rtol=1e-10)
        assert_allclose(
            pd.DataFrame(stream.forecast(3)), pd.DataFrame(model.forecast(gappy, 3)), rtol=1e-9
        )
        assert len(pickle.dumps(stream)) <= size + 100


@pytest.mark.parametrize("bad", [np.inf, "0.01", [0.01, 0.02], True, 1j, 1e300])
def test_a_bad_value_leaves_the_stream_as_it_was(base, bad):
    stream = given_model("student").stream(base)
    before = pickle.dumps(stream)
    with pytest.raises(ValueError, match="update"):
        stream.update(bad)
    assert pickle.dumps(stream) == before


def test_a_stream_keeps_its_parameters_and_its_way_with_zeros(base):
    model = SV0(zeros="missing").fit(base)
    stream, expected = model.stream(base), model.forecast(base, 4)["volatility"][3]
    model.fit(100 * base)
    assert [stream.update(y) for y in (0, None, pd.NA)] == [0, 0, 0]
    assert pickle.loads(pickle.dumps(stream)).forecast()["volatility"][0] == pytest.approx(expected)
