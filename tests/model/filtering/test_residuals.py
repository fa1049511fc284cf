"""Pseudo-residuals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Dense, distribution_of, given_model
from scipy import special, stats


def test_pseudo_residuals_equal_the_dense_predictive_distribution(model, gappy):
    dense = Dense(model, gappy, 150, 7.0)
    eps = (gappy - model.mean_)[:, None] * np.exp(-dense.g / 2)
    expected = stats.norm.ppf((dense.filter()[1] * dense.distribution.cdf(eps)).sum(axis=1))
    assert_allclose(model.pseudo_residuals(gappy), expected, atol=1e-4)


@pytest.mark.parametrize("distribution", ["normal", "student"])
@pytest.mark.parametrize("y", [-10.0, -0.5, 0.5, 10.0])
def test_pseudo_residuals_far_into_both_tails(distribution, y):
    model = given_model(distribution)
    g = np.linspace(-25, 25, 5001)
    logs = stats.norm.logpdf(g, 0, 0.25 / np.sqrt(1 - 0.95**2)) + np.log(0.01)
    tail = special.logsumexp(logs + distribution_of(model).logsf(abs(y) * np.exp(-g / 2)))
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
