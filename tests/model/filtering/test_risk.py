"""Value at risk, expected shortfall and quantiles of the next return."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import KNOTS, WEIGHTS, Dense
from scipy import integrate, stats

from sksv import SVsp, backtest


@pytest.mark.parametrize("alpha", [1e-6, 0.01, 0.3, 0.5])
def test_var_and_es_against_the_dense_predictive_distribution(model, gappy, alpha):
    y = gappy[:60]
    dense = Dense(model, y, 200, 9.0)
    mass = dense.filter()[1]
    scales = np.exp(dense.g / 2)
    var = model.value_at_risk(y, alpha)
    es = model.expected_shortfall(y, alpha)
    below = (mass * dense.distribution.cdf((-var - model.mean_)[:, None] / scales)).sum(axis=1)
    assert_allclose(below, alpha, rtol=5e-5, atol=1e-9)
    # ES is VaR plus the integral of the distribution function beyond it, over alpha.
    depth = np.append(0, np.geomspace(1e-6, 100, 1200))
    cdf = dense.distribution.cdf((-var[-1] - depth - model.mean_)[:, None] / scales) @ mass[-1]
    assert es[-1] == pytest.approx(var[-1] + integrate.simpson(cdf, x=depth) / alpha, rel=2e-4)


def test_var_is_a_gain_where_most_returns_are():
    model = SVsp.from_params(0.9, 0.2, WEIGHTS, KNOTS + 0.008)
    y = model.sample(20_000, random_state=0)[:, 0]
    var = model.value_at_risk(y, 0.4)
    es = model.expected_shortfall(y, 0.4)
    assert (var < 0).all() and np.mean(-y > var) == pytest.approx(0.4, abs=0.01)
    assert np.mean((-y - es)[-y > var]) == pytest.approx(0, abs=5e-4)


def test_the_true_models_var_is_exceeded_one_percent_of_the_time(model):
    y = model.sample(100_000, random_state=0)
    result = backtest(y, model.value_at_risk(y), 0.01, model.expected_shortfall(y))
    assert result.rate == pytest.approx(0.01, abs=3 * np.sqrt(0.01 * 0.99 / 100_000))
    assert result["p_value"].min() > 0.001


LEVELS = [1e-9, 0.001, 0.3, 0.5, 0.6, 0.975, 1 - 1e-9]


def test_quantiles_invert_the_residuals(full, frame):
    row = frame[1300:1301]
    past = frame[:1300]
    quantiles = full.quantiles(row, LEVELS, history=past)
    assert list(quantiles) == LEVELS
    residuals = [
        full.pseudo_residuals(
            frame[1290:1301].assign(ret=[*past["ret"][-10:], q]), history=past[:-10]
        ).iloc[-1]
        for q in quantiles.iloc[0]
    ]
    assert_allclose(residuals, stats.norm.ppf(LEVELS), atol=2e-4)


def test_the_short_side_is_the_mirrored_model(base):
    options = {"phi": 0.95, "sigma": 0.2, "coef": {"level": 0.5}}
    model = SVsp.from_params(weights=WEIGHTS, knots=KNOTS, rho=-0.5, mean=1e-3, **options)
    mirror = SVsp.from_params(
        weights=WEIGHTS[::-1], knots=-KNOTS[::-1], rho=0.5, mean=-1e-3, **options
    )
    y = base[:200]
    for name in ("value_at_risk", "expected_shortfall"):
        both = getattr(model, name)(y, [0.01, 0.5], side="short")
        assert_allclose(
            both.T, [getattr(mirror, name)(-y, alpha) for alpha in (0.01, 0.5)], rtol=1e-6
        )
    for cumulative in (False, True):
        short = model.forecast(y, 4, side="short", cumulative=cumulative)
        long = mirror.forecast(-y, 4, cumulative=cumulative)
        assert_allclose(pd.DataFrame(short), pd.DataFrame(long), rtol=0.03)
