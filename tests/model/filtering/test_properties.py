"""Invariances that hold for any parameters and any series."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import DISTRIBUTIONS, KNOTS, WEIGHTS, given_model

from sksv import SV0, AutoSV, SVsp, SVt, with_steps

pytestmark = pytest.mark.filterwarnings("ignore:These values are about")
dynamics = st.fixed_dictionaries(
    {
        "phi": st.floats(-0.9, 0.995),
        "sigma": st.floats(0.03, 0.8),
        "rho": st.sampled_from([0.0, -0.7, 0.3]),
    }
)
series = st.lists(st.floats(-0.2, 0.2) | st.just(np.nan), min_size=2, max_size=25).map(np.array)
distributions = st.sampled_from(DISTRIBUTIONS)
CAUSAL = [
    lambda m, y, **k: m.score_samples(y, **k),
    lambda m, y, **k: m.pseudo_residuals(y, **k),
    lambda m, y, **k: m.volatility(y, "filtered", **k),
]
FORECASTS = [
    lambda m, y, **k: m.volatility(y, "predicted", **k),
    lambda m, y, **k: m.volatility(y, "predicted", quantile=0.9, **k),
    lambda m, y, **k: m.value_at_risk(y, **k),
    lambda m, y, **k: m.expected_shortfall(y, **k),
]


def scaled_model(distribution, factor, **options):
    """The model of the returns times a factor, which may be negative."""
    options["rho"] *= np.sign(factor)
    options["zeros"] = "observed"
    if distribution == "spline":
        step = int(np.sign(factor))
        return SVsp.from_params(weights=WEIGHTS[::step], knots=factor * KNOTS[::step], **options)
    if distribution == "skewed":
        return AutoSV.from_params(
            beta=0.01 * abs(factor), nu=7, skew=-0.2 * np.sign(factor), **options
        )
    if distribution == "student":
        return SVt.from_params(beta=0.01 * abs(factor), nu=6, **options)
    return SV0.from_params(beta=0.01 * abs(factor), **options)


@given(distributions, dynamics, series, st.floats(-4, 4), st.sampled_from([1, -1]))
def test_scale_and_sign(distribution, options, y, exponent, sign):
    factor = sign * 10**exponent
    model = scaled_model(distribution, 1, **options)
    other = scaled_model(distribution, factor, **options)
    expected = model.score(y) - np.sum(~np.isnan(y)) * np.log(abs(factor))
    assert_allclose(other.score(factor * y), expected, atol=1e-3)
    assert_allclose(other.volatility(factor * y), abs(factor) * model.volatility(y), rtol=1e-3)
    assert_allclose(other.pseudo_residuals(factor * y), sign * model.pseudo_residuals(y), atol=1e-3)


@given(distributions, dynamics, series, st.randoms())
def test_an_absent_step_is_a_nan(distribution, options, y, random):
    model = given_model(distribution, zeros="observed", **options)
    rows = sorted({0, y.size - 1, *np.flatnonzero(~np.isnan(y)).tolist()})
    random.shuffle(rows)
    for output in CAUSAL + FORECASTS:
        assert np.array_equal(
            output(model, with_steps(y)[rows]), output(model, y)[rows], equal_nan=True
        )


@given(distributions, dynamics, series, st.data())
def test_causality_and_history(distribution, options, y, data):
    model = given_model(distribution, zeros="observed", **options)
    k = data.draw(st.integers(1, y.size - 1))
    changed = np.where(np.arange(y.size) >= k, 3.0, y)
    for output in CAUSAL + FORECASTS:
        whole = output(model, y)
        assert_allclose(output(model, y[:k]), whole[:k], rtol=1e-12)
        assert_allclose(output(model, y[k:], history=y[:k]), whole[k:], rtol=1e-12)
        if output in FORECASTS:
            assert_allclose(output(model, changed)[: k + 1], whole[: k + 1], rtol=1e-12)


def test_a_fit_mirrors_when_the_signs_flip(periods):
    y = periods("SP500")[0]
    model, mirror = (SVsp(2**15, leverage=True, fit_mean=True).fit(x) for x in (y, -y))
    assert_allclose(
        [mirror.phi_, mirror.rho_, mirror.mean_], [model.phi_, -model.rho_, -model.mean_], rtol=1e-4
    )
    assert_allclose(mirror.weights_[::-1], model.weights_, atol=1e-5)
