"""The distributions of eps, as distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import KNOTS, WEIGHTS, SplineDistribution, distribution_of, given_model
from scipy import integrate, special, stats

from sksv import AutoSV, SVsp


def test_the_distribution_against_archs_skewed_t():
    model = given_model("skewed")
    distribution = model.innovation_
    reference = distribution_of(model)
    x = np.linspace(-0.2, 0.2, 4001)
    q = np.array([1e-9, 0.01, 0.45, 0.55, 0.7, 0.999])
    assert_allclose(distribution.logpdf(x), reference.logpdf(x), rtol=1e-7, atol=1e-7)
    assert_allclose(reference.cdf(distribution.ppf(q)), q, rtol=1e-6)
    assert_allclose(reference.sf(distribution.isf(q)), q, rtol=1e-6)
    moments = [
        integrate.quad(lambda e, k=k: e**k * distribution.pdf(e / 100) / 100, -np.inf, np.inf)[0]
        / 100**k
        for k in (1, 2, 3, 4)
    ]
    assert_allclose([distribution.moment(k) for k in (1, 2, 3, 4)], moments, rtol=1e-5, atol=1e-10)
    assert stats.kstest(distribution.rvs(20_000, random_state=0), reference.cdf).pvalue > 0.01


def test_the_spline_distribution_against_scipys_splines():
    model = given_model("spline")
    distribution = model.innovation_
    reference = SplineDistribution(model.knots_, model.weights_)
    x = np.linspace(-0.16, 0.16, 32001)
    q = np.array([1e-6, 0.01, 0.4, 0.5, 0.9, 1 - 1e-6])
    assert_allclose(distribution.pdf(x), reference.pdf(x), atol=1e-9)
    assert_allclose(distribution.cdf(x), reference.cdf(x), atol=1e-11)
    assert_allclose(reference.cdf(distribution.ppf(q)), q, atol=1e-11)
    assert_allclose(distribution.sf(distribution.isf(q)), q, atol=1e-11)
    mean = integrate.simpson(x * reference.pdf(x), x=x)
    m2, m3, m4 = (integrate.simpson((x - mean) ** k * reference.pdf(x), x=x) for k in (2, 3, 4))
    assert_allclose(distribution.stats("mvsk"), [mean, m2, m3 / m2**1.5, m4 / m2**2 - 3], rtol=1e-6)
    assert stats.kstest(distribution.rvs(20_000, random_state=0), reference.cdf).pvalue > 0.01
    assert np.isfinite(distribution.logpdf(1e6))


@pytest.mark.parametrize("unit", [1e-8, 1e-3, 1e4])
@pytest.mark.parametrize(
    "make",
    [
        lambda u: SVsp.from_params(0.9, 0.2, WEIGHTS, KNOTS * u),
        lambda u: AutoSV.from_params(0.9, 0.2, 0.01 * u, 30, -0.2),
    ],
    ids=["spline", "skewed"],
)
def test_entropy_and_expectations_at_any_scale(make, unit):
    distribution = make(unit).innovation_
    x = np.linspace(-0.16, 0.16, 64001) * unit
    assert distribution.entropy() == pytest.approx(
        integrate.simpson(special.entr(distribution.pdf(x)), x=x), abs=1e-6
    )
    assert distribution.expect(np.square) == pytest.approx(distribution.moment(2), rel=1e-6)
    tail = x[:24001]
    expected = integrate.simpson(tail * distribution.pdf(tail), x=tail) / distribution.cdf(tail[-1])
    assert distribution.expect(ub=tail[-1], conditional=True) == pytest.approx(expected, rel=1e-5)
