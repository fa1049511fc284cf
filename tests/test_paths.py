"""Volatility, residuals and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Dense, given_model, law_of
from scipy import special, stats

from sksv import SV0


def test_pseudo_residuals_equal_the_dense_predictive_law(model, gappy):
    dense = Dense(model, gappy, 150, 7.0)
    eps = (gappy - model.mean_)[:, None] * np.exp(-dense.g / 2)
    expected = stats.norm.ppf((dense.filter()[1] * dense.law.cdf(eps)).sum(axis=1))
    assert_allclose(model.pseudo_residuals(gappy), expected, atol=1e-4)


@pytest.mark.parametrize("law", ["normal", "student"])
@pytest.mark.parametrize("y", [-10.0, -0.5, 0.5, 10.0])
def test_pseudo_residuals_far_into_both_tails(law, y):
    model, g = given_model(law), np.linspace(-25, 25, 5001)
    logs = stats.norm.logpdf(g, 0, 0.25 / np.sqrt(1 - 0.95**2)) + np.log(0.01)
    tail = special.logsumexp(logs + law_of(model).logsf(abs(y) * np.exp(-g / 2)))
    assert model.pseudo_residuals([y])[0] == pytest.approx(
        -np.sign(y) * special.ndtri_exp(tail), abs=1e-5
    )


def test_on_simulated_data_residuals_are_normal_and_bands_cover(model):
    y, g = model.sample(30_000, random_state=0, return_states=True)
    residuals = model.pseudo_residuals(y)
    assert stats.kstest(residuals, "norm").pvalue > 0.001
    assert abs(np.corrcoef(residuals[1:] ** 2, residuals[:-1] ** 2)[0, 1]) < 0.02
    truth = model.innovation_.std() * np.exp(g / 2)
    for kind in ("smoothed", "filtered", "predicted"):
        low, high = (model.volatility(y, kind, quantile=q) for q in (0.025, 0.975))
        assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.95, abs=0.012)


@pytest.mark.parametrize("phi", [0.0, 0.97])
@pytest.mark.parametrize("quantile", [1e-4, 0.025, 0.5, 0.975])
def test_bands_before_any_data_are_lognormal(phi, quantile):
    g = stats.norm.ppf(quantile, 0, 0.2 / np.sqrt(1 - phi**2))
    band = SV0.from_params(phi, 0.2, 0.01).volatility([0.01], "predicted", quantile=quantile)
    assert band[0] == pytest.approx(0.01 * np.exp(g / 2), rel=0.002)


def test_predict_and_transform_are_the_predicted_volatility(model, gappy):
    expected = model.volatility(gappy, "predicted")
    assert np.array_equal(model.predict(gappy), expected)
    assert np.array_equal(model.transform(gappy), expected[:, None])
    assert model.get_feature_names_out().tolist() == ["volatility"]


def test_decode_is_near_the_continuous_mode(base):
    from scipy.optimize import minimize

    y = base[:200] / 0.01

    def minus_log_joint(g):
        shocks = np.append(g[0] * np.sqrt(1 - 0.97**2), g[1:] - 0.97 * g[:-1]) / 0.2
        return np.sum(shocks**2 + g + y**2 * np.exp(-g)) / 2

    mode = minimize(minus_log_joint, np.zeros(200), method="L-BFGS-B", options={"maxfun": 10**6}).x
    assert np.abs(SV0.from_params(0.97, 0.2, 1.0).decode(y) - mode).mean() < 0.05


def test_sample_follows_the_model(model):
    y, g = model.sample(50_000, random_state=0, return_states=True)
    assert y.shape == (50_000, 1) and np.array_equal(y, model.sample(50_000, random_state=0))
    z = stats.norm.ppf(law_of(model).cdf((y[:, 0] - model.mean_) * np.exp(-g / 2)))
    shocks = (g[1:] - model.phi_ * g[:-1]) / model.sigma_
    assert min(stats.kstest(x, "norm").pvalue for x in (z, shocks)) > 0.001
    assert np.corrcoef(z[:-1], shocks)[0, 1] == pytest.approx(model.rho_, abs=0.015)


def test_sample_continues_from_its_history(base):
    model, history = given_model("normal", rho=-0.6), np.append(base[:20], [-0.06, -0.08])
    dense = Dense(model, history, 150, 7.0)
    expected = dense.filter()[2] @ dense.g
    first = [
        model.sample(1, seed, history=history, return_states=True)[1][0] for seed in range(300)
    ]
    assert expected > 1 and np.mean(first) == pytest.approx(expected, abs=3 * stats.sem(first))
