"""Series that break other packages must still give a sound fit."""

import numpy as np
import pytest
from reference import given_model
from scipy import stats
from shared import DAYS
from sklearn.base import clone

from sksv import SV0, SVt

pytestmark = pytest.mark.filterwarnings("ignore:The estimate of")


@pytest.mark.filterwarnings("ignore:The variance rests on")
def test_an_outlier_in_training(estimator, base):
    y = np.where(DAYS == 1000, -50 * base.std(), base)
    model = clone(estimator).fit(y)
    assert model.converged_ and model.phi_ > 0.94
    assert model.log_likelihood_ == pytest.approx(model.score(y), abs=1e-5)
    assert model.score(base) > estimator.fit(base).log_likelihood_ - 15


@pytest.mark.filterwarnings("ignore:These values are about .* at row 100")
@pytest.mark.parametrize("size", [-1e3, 1e3, 1e12])
def test_the_filter_recovers_from_an_outlier_in_new_data(estimator, base, size):
    model = estimator.fit(base)
    y = np.where(DAYS == 100, size * base.std(), base)
    for method in (model.score_samples, model.volatility, model.decode, model.expected_shortfall):
        assert np.isfinite(method(y)).all()
    assert 5 < np.sign(size) * model.pseudo_residuals(y)[100] < np.inf
    assert model.predict(y)[500] == pytest.approx(model.predict(base)[500], rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_no_clustering(estimator, seed):
    y = np.random.default_rng(seed).normal(0, 0.01, 2000)
    gain = estimator.fit(y).log_likelihood_ - stats.norm.logpdf(y, 0, np.sqrt(np.mean(y**2))).sum()
    assert estimator.converged_ and -3 < gain < 4 + getattr(estimator, "edf_", 0)


def test_svt_on_normal_innovations(base):
    model = SVt().fit(base)
    assert model.nu_ > 20 and model.log_likelihood_ > SV0().fit(base).log_likelihood_ - 0.3


@pytest.mark.parametrize("phi, sigma, tolerance", [(0.999, 0.1, 0.003), (-0.7, 0.6, 0.08)])
def test_extreme_persistence(estimator, phi, sigma, tolerance):
    estimator.fit(given_model("normal", phi, sigma).sample(3000, random_state=0))
    assert estimator.converged_ and estimator.phi_ == pytest.approx(phi, abs=tolerance)


def test_a_twentyfold_jump_in_scale(estimator, base):
    y = base * np.repeat([1, 20], 1000)
    ratio = estimator.fit(y).volatility(y) / given_model("normal", 0.97, 0.2).volatility(base)
    assert estimator.converged_
    assert [np.median(half) for half in np.split(ratio, 2)] == pytest.approx([1, 20], rel=0.1)


@pytest.mark.parametrize(
    "kept",
    [DAYS < 50, DAYS < 100, np.random.default_rng(0).random(2000) < 0.1],
    ids=["50", "100", "10%"],
)
def test_few_returns(estimator, base, kept):
    y = np.where(kept, base, np.nan)
    assert estimator.fit(y).converged_
    assert estimator.log_likelihood_ > given_model("normal", 0.97, 0.2).score(y) - 2
    assert np.median(estimator.predict(y)[kept]) == pytest.approx(np.nanstd(y), rel=0.4)


@pytest.mark.filterwarnings("ignore:Zero returns")
@pytest.mark.parametrize(
    "name, year", [("AMD", 1990), ("AAPL", 1998), ("BAC", 2006), ("SP500", 2014)]
)
def test_restarts_find_nothing_better(estimator, prices, name, year):
    y = np.log(prices[name][str(year) : str(year + 7)]).diff()
    best = clone(estimator).set_params(n_init=3, random_state=0).fit(y)
    assert estimator.fit(y).converged_ and estimator.log_likelihood_ > best.log_likelihood_ - 0.05
