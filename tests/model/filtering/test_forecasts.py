"""Forecasts of several days ahead, and of cumulative returns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import KNOTS, WEIGHTS, Dense, given_model
from scipy import stats

from sksv import SV0, SVsp


def test_forecasts_match_simulation(model, gappy):
    rng = np.random.default_rng(1)
    y = np.append(gappy[:30], -0.05)
    n = 200_000
    dense = Dense(model, y, 150, 7.0)
    g = rng.choice(dense.g, n, p=dense.filter()[2])
    draws = []
    levels = np.linspace(-5.5, 5.5, 2001)
    for _ in range(6):
        z = rng.normal(size=n)
        eps = np.interp(z, levels, model.innovation_.ppf(stats.norm.cdf(levels)))
        draws.append(model.mean_ + eps * np.exp(g / 2))
        shock = model.rho_ * z + np.sqrt(1 - model.rho_**2) * rng.normal(size=n)
        g = model.phi_ * g + model.sigma_ * shock
    for cumulative, paths in ((False, np.array(draws)), (True, np.cumsum(draws, axis=0))):
        table = model.forecast(y, 6, alpha=0.05, cumulative=cumulative)
        worst = np.sort(paths)[:, : n // 20]
        assert_allclose(table["volatility"], paths.std(axis=1), rtol=0.015)
        assert_allclose(table["value_at_risk"], -worst[:, -1], rtol=0.025)
        assert_allclose(table["expected_shortfall"], -worst.mean(axis=1), rtol=0.025)


def test_cumulative_volatility_counts_the_mean_of_eps():
    model = SVsp.from_params(0.9, 0.4, WEIGHTS, KNOTS + 0.008)
    rng = np.random.default_rng(0)
    g = rng.normal(0, 0.4 / np.sqrt(0.19), 200_000)
    total = np.zeros(g.size)
    for _ in range(10):
        total += model.innovation_.rvs(g.size, random_state=rng) * np.exp(g / 2)
        g = 0.9 * g + 0.4 * rng.normal(size=g.size)
    forecast = model.forecast([np.nan], 10, cumulative=True)["volatility"][-1]
    assert forecast == pytest.approx(total.std(), rel=0.01)


def test_forecasts_start_at_the_next_row_and_end_stationary(model, gappy):
    table = model.forecast(gappy, 1000)
    extended = np.append(gappy, 0.01)
    assert table["value_at_risk"][0] == pytest.approx(model.value_at_risk(extended)[-1], rel=1e-9)
    assert table["volatility"][0] == pytest.approx(model.predict(extended)[-1], rel=1e-9)
    spread = 0.25**2 / (1 - 0.95**2)
    eps = model.innovation_
    variance = eps.moment(2) * np.exp(spread / 2) - eps.mean() ** 2 * np.exp(spread / 4)
    assert table["volatility"][-1] == pytest.approx(np.sqrt(variance), rel=1e-5)


def test_cumulative_forecasts_are_seeded(base):
    model = given_model("normal")
    a, b, c = (model.forecast(base, 3, cumulative=True, random_state=s) for s in (None, None, 1))
    assert np.array_equal(a["value_at_risk"], b["value_at_risk"])
    assert (a["value_at_risk"] != c["value_at_risk"]).tolist() == [False, True, True]
    assert model.forecast(pd.Series(base), 3).index.tolist() == [1, 2, 3]


def test_a_column_of_a_forecast_is_an_attribute_as_in_pandas(base):
    table = SV0.from_params(0.9, 0.2, 0.01).forecast(base, 3)
    assert table.volatility is table["volatility"] and not hasattr(table, "volatilities")
