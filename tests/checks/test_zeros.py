"""Zero returns: stale prices count as missing, and rounded ones as observed."""

import numpy as np
import pytest
from shared import BEST, DAYS
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sksv import SV0, AutoSV, SVsp


def assert_close(model, clean):
    assert model.converged_ and model.phi_ == pytest.approx(clean.phi_, abs=0.02)
    assert model.sigma_ == pytest.approx(clean.sigma_, rel=0.25)


@pytest.mark.filterwarnings("ignore:The estimate of")
@pytest.mark.parametrize(
    "stale",
    [(DAYS >= 900) & (DAYS < 950), DAYS % 7 >= 5, DAYS % 7 == 6],
    ids=["halt", "2 in 7", "1 in 7"],
)
def test_stale_prices_are_missing(estimator, base, stale):
    y = np.where(stale, 0.0, base)
    with pytest.warns(UserWarning, match="treated as missing"):
        model = clone(estimator).fit(y)
    assert_close(model, estimator.fit(base))
    assert model.zeros_ == "missing" and model.score(y) == model.score(
        np.where(stale, np.nan, base)
    )
    if stale[901]:
        with pytest.warns(UserWarning, match="will read them as low volatility"):
            estimator.score(y)


@pytest.mark.filterwarnings("ignore:The estimate of")
def test_rounded_prices_are_observed(estimator, base):
    prices = 50 * np.exp(base.cumsum())
    rounded = (np.diff(np.log(np.round(prices / tick))) for tick in np.geomspace(0.01, 1, 300))
    model = clone(estimator).fit(next(y for y in rounded if np.mean(y == 0) >= 0.12))
    assert model.zeros_ == "observed"
    assert_close(model, estimator.fit(base))


@pytest.mark.filterwarnings("ignore:The estimate of")
@pytest.mark.parametrize("penalty", ["weights", "log-ratio"])
def test_a_spline_puts_no_spike_on_zeros(base, penalty):
    distribution = SVsp(penalty=penalty).fit(np.where(DAYS % 15, base, 0.0)).innovation_
    assert distribution.pdf(0) < 1.3 * distribution.pdf(0.3 * distribution.std())


@pytest.mark.filterwarnings("ignore:The estimate of")
def test_rrc_does_not_collapse(estimator, prices):
    y = np.log(prices["RRC"]["1990":"1997"]).diff()
    with pytest.warns(UserWarning, match="44% of the returns"):
        estimator.fit(y)
    assert estimator.converged_ and estimator.phi_ > 0.9 and estimator.sigma_ < 0.5


@pytest.mark.filterwarnings("ignore:The estimate of")
def test_a_halt_taken_as_observed_stops_and_names_the_cause(estimator, base):
    with pytest.warns(ConvergenceWarning, match="drawn to the zero returns"):
        estimator.set_params(zeros="observed").fit(np.where(DAYS // 50 == 18, 0.0, base))
    assert not estimator.converged_ and estimator.n_iter_ < 30


@pytest.mark.parametrize("estimator", [SV0(), BEST, AutoSV()], ids=repr)
@pytest.mark.parametrize(
    "shift",
    [lambda x: x.mean(), lambda x: 1e-4, lambda x: x.groupby(x.index.year).transform("mean")],
    ids=["mean", "rate", "yearly"],
)
def test_demeaned_stale_prices_are_missing(prices, estimator, shift):
    x = np.log(prices["KO"]["2010":"2016"].asfreq("D").ffill()).diff()
    with pytest.warns(UserWarning, match="treated as missing.*days on which the price changes"):
        model = clone(estimator).fit(x - shift(x))
    expected = clone(estimator).fit((x - shift(x)).where(x != 0))
    assert model.score(x - shift(x)) == pytest.approx(expected.log_likelihood_)
    assert model.forecast(x - shift(x))["volatility"][1] == pytest.approx(0.0074, rel=0.12)
    assert model.stream().update((x - shift(x))[x == 0].iloc[-1]) == 0


def test_stale_prices_less_a_monthly_rate_are_missing(base):
    stale = np.random.default_rng(0).random(2000) < 0.25
    y = np.where(stale, 0.0, base) - np.repeat(np.linspace(1e-4, 2e-4, 100), 20)
    with pytest.warns(UserWarning, match="treated as missing"):
        assert SV0().fit(y).sigma_ == pytest.approx(
            SV0().fit(np.where(stale, np.nan, y)).sigma_, rel=0.03
        )


@pytest.mark.filterwarnings("ignore:The estimate of")
def test_returns_at_a_daily_limit_are_not_stale(base):
    assert SV0().fit(base.clip(*np.quantile(base, [0.1, 0.9]))).zeros_ == "observed"


def test_rounded_returns_are_not_stale(base):
    assert SV0(fit_mean=True).fit(np.round(base, 3) + 5e-4).zeros_ == "observed"
