"""AutoSV's distribution with crashes, and its answer to a surprise."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Dense, SkewedDistribution
from scipy import integrate, stats

from sksv import SV0, AutoSV

GIVEN = AutoSV.from_params(0.95, 0.2, 0.01, 7, -0.2, rho=-0.5, crash_down=0.02, crash_up=0.005)


class Mixture:
    """The distribution of docs/method.md, from arch's skewed t and scipy's logistic."""

    def __init__(self, model):
        self.usual = SkewedDistribution(model)
        deviation = self.usual.scale
        self.down = model.crash_down_
        self.up = model.crash_up_
        self.shift = 3.75 * deviation * (self.down - self.up) / (1 - self.down - self.up)
        self.parts = [stats.logistic(side * 3.75 * deviation, 1.25 * deviation) for side in (-1, 1)]

    def mixed(self, usual, name, x):
        down, up = (getattr(part, name)(x) for part in self.parts)
        return (1 - self.down - self.up) * usual + self.down * down + self.up * up

    def logpdf(self, x):
        return np.log(self.mixed(np.exp(self.usual.logpdf(x - self.shift)), "pdf", x))

    def cdf(self, x):
        return self.mixed(self.usual.cdf(x - self.shift), "cdf", x)

    def sf(self, x):
        return self.mixed(self.usual.sf(x - self.shift), "sf", x)


@pytest.fixture(scope="module")
def index(returns):
    return returns["SP500"]["2010":"2017"]


def test_the_distribution_against_a_plain_mixture():
    distribution = pickle.loads(pickle.dumps(GIVEN.innovation_))
    reference = Mixture(GIVEN)
    x = np.linspace(-0.3, 0.3, 6001)
    q = np.array([1e-9, 0.001, 0.45, 0.55, 0.7, 0.999])
    assert_allclose(distribution.logpdf(x), reference.logpdf(x), atol=1e-7)
    assert_allclose(distribution.cdf(x), reference.cdf(x), rtol=1e-7)
    assert_allclose(reference.cdf(distribution.ppf(q)), q, rtol=1e-6)
    assert_allclose(reference.sf(distribution.isf(q)), q, rtol=1e-6)
    moments = [distribution.expect(lambda e, k=k: e**k) for k in (1, 2, 3, 4)]
    assert_allclose([distribution.moment(k) for k in (1, 2, 3, 4)], moments, rtol=1e-5, atol=1e-10)
    assert stats.kstest(distribution.rvs(50_000, random_state=0), reference.cdf).pvalue > 0.01
    assert np.isfinite(distribution.logpdf([-1e100, 1e100])).all() and distribution.ppf(0.01) < 0


def test_score_and_risk_against_a_dense_recursion(monkeypatch):
    y = GIVEN.sample(150, random_state=0)[:, 0]
    y[[40, 90]] = -0.2, np.nan
    monkeypatch.setattr("reference.distribution_of", Mixture)
    dense = Dense(GIVEN, y, 160, 8.0)
    scores, _, state = dense.filter()
    assert_allclose(GIVEN.score_samples(y), scores, atol=1e-6)
    scales = np.exp(dense.g / 2)
    x = np.sinh(np.linspace(-7, 7, 6001)) / 100
    density = np.exp(dense.distribution.logpdf(x[:, None] / scales)) @ (state / scales)
    for side, sign in (("long", 1), ("short", -1)):
        volatility, var, es = (x.item() for x in GIVEN.forecast(y, alpha=0.002, side=side).values())
        beyond = (
            dense.distribution.cdf(-var / scales)
            if sign > 0
            else dense.distribution.sf(var / scales)
        )
        assert beyond @ state == pytest.approx(0.002, rel=1e-5)
        excess = integrate.trapezoid(np.maximum(-sign * x - var, 0) * density, x)
        assert es == pytest.approx(var + excess / 0.002, rel=1e-4)
        assert volatility**2 == pytest.approx(integrate.trapezoid(x**2 * density, x), rel=1e-4)


def test_minus_a_series_gets_the_mirror_image(index):
    model, mirror = (AutoSV().fit(sign * index) for sign in (1, -1))
    assert model.crash_down_ > 5 * model.crash_up_ > 0
    assert model.crash_down_ == pytest.approx(mirror.crash_up_, rel=1e-3)
    var = mirror.value_at_risk(-index, 0.001, side="short")
    assert_allclose(var, model.value_at_risk(index, 0.001), rtol=1e-3)
    without = AutoSV.from_params(0, 1, model.beta_, model.nu_, model.skew_).innovation_
    assert 1 < model.innovation_.var() / without.var() < 1.04
    assert model.log_likelihood_ == pytest.approx(model.score(index), abs=1e-8)


@pytest.mark.parametrize("surprise, factor", [(0.03, 1), (0.1, 1.2), (-0.03, 1.5), (-0.1, 2)])
def test_a_surprise_of_either_sign_raises_the_risk(index, surprise, factor):
    model = AutoSV().fit(index)
    assert model.rho_ < -0.6
    before, after = (model.forecast(X)["value_at_risk"].item() for X in ([], [surprise]))
    assert after > factor * before


def test_the_surprise_against_a_plain_recursion(base):
    y = base[:400].copy()
    y[[100, 101, 200, 300]] = 0.08, np.nan, -3.0, -0.05
    coef = {"recent_surprise": 0.7}
    model = SV0.from_params(0.0, 1e-6, 0.01, coef=coef)
    recent = 0.01**2
    term = 0.0
    expected = []
    for value in y:
        expected.append(0.01 * np.exp(0.7 * term / 2))
        term *= 0.5 ** (1 / 1.5)
        if not np.isnan(value):
            term += np.log(np.clip(abs(value) / np.sqrt(recent), 2.5, 30) / 2.5)
            recent += (1 - 0.5 ** (1 / 15)) * (min(value**2, 36 * recent) - recent)
    with pytest.warns(UserWarning, match="row 200"):
        assert_allclose(model.predict(y), expected, rtol=1e-4)


def test_rows_without_a_surprise_leave_its_prior():
    y = np.random.default_rng(0).uniform(-0.01, 0.01, 500)
    assert AutoSV().fit(y).coef_["recent_surprise"] == pytest.approx(0.5, abs=0.01)


def test_given_parameters_have_neither_unless_asked():
    model = AutoSV.from_params(0.95, 0.2, 0.01, 7, -0.2)
    assert (model.crash_down_, model.crash_up_, list(model.coef_)) == (0, 0, ["level"])
    with pytest.raises(ValueError, match="crash_up"):
        AutoSV.from_params(0.95, 0.2, 0.01, 7, crash_up=0.5)
