"""The laws of eps, as distributions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import KNOTS, WEIGHTS, SplineLaw, given_model, law_of
from scipy import integrate, special, stats

from sksv import AutoSV, SVsp


def test_the_law_against_archs_skewed_t():
    model = given_model("skewed")
    law = model.innovation_
    reference = law_of(model)
    x = np.linspace(-0.2, 0.2, 4001)
    q = np.array([1e-9, 0.01, 0.45, 0.55, 0.7, 0.999])
    assert_allclose(law.logpdf(x), reference.logpdf(x), rtol=1e-7, atol=1e-7)
    assert_allclose(reference.cdf(law.ppf(q)), q, rtol=1e-6)
    assert_allclose(reference.sf(law.isf(q)), q, rtol=1e-6)
    moments = [
        integrate.quad(lambda e, k=k: e**k * law.pdf(e / 100) / 100, -np.inf, np.inf)[0] / 100**k
        for k in (1, 2, 3, 4)
    ]
    assert_allclose([law.moment(k) for k in (1, 2, 3, 4)], moments, rtol=1e-5, atol=1e-10)
    assert stats.kstest(law.rvs(20_000, random_state=0), reference.cdf).pvalue > 0.01


def test_the_spline_law_against_scipys_splines():
    model = given_model("spline")
    law = model.innovation_
    reference = SplineLaw(model.knots_, model.weights_)
    x = np.linspace(-0.16, 0.16, 32001)
    q = np.array([1e-6, 0.01, 0.4, 0.5, 0.9, 1 - 1e-6])
    assert_allclose(law.pdf(x), reference.pdf(x), atol=1e-9)
    assert_allclose(law.cdf(x), reference.cdf(x), atol=1e-11)
    assert_allclose(reference.cdf(law.ppf(q)), q, atol=1e-11)
    assert_allclose(law.sf(law.isf(q)), q, atol=1e-11)
    mean = integrate.simpson(x * reference.pdf(x), x=x)
    m2, m3, m4 = (integrate.simpson((x - mean) ** k * reference.pdf(x), x=x) for k in (2, 3, 4))
    assert_allclose(law.stats("mvsk"), [mean, m2, m3 / m2**1.5, m4 / m2**2 - 3], rtol=1e-6)
    assert stats.kstest(law.rvs(20_000, random_state=0), reference.cdf).pvalue > 0.01
    assert np.isfinite(law.logpdf(1e6))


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
    law = make(unit).innovation_
    x = np.linspace(-0.16, 0.16, 64001) * unit
    assert law.entropy() == pytest.approx(
        integrate.simpson(special.entr(law.pdf(x)), x=x), abs=1e-6
    )
    assert law.expect(np.square) == pytest.approx(law.moment(2), rel=1e-6)
    tail = x[:24001]
    expected = integrate.simpson(tail * law.pdf(tail), x=tail) / law.cdf(tail[-1])
    assert law.expect(ub=tail[-1], conditional=True) == pytest.approx(expected, rel=1e-5)
