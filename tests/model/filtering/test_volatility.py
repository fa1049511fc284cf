"""Estimates of volatility, its bands and its most likely path."""

import numpy as np
import pytest
from scipy import stats

from sksv import SV0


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
