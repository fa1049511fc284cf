"""A constant column is cash: it earns its return, and has no risk."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sksv import SV0, FactorSV, MultiSV
from sksv.exceptions import DataWarning

RATE = 2e-4
STOCKS = {"KO": 0.3, "XOM": 0.3}


@pytest.fixture(scope="module")
def X(returns):
    X = returns[["KO", "XOM"]]["2016":"2018"]
    accrued = np.diff(np.log(100 * np.exp(RATE * np.arange(len(X) + 1))))
    return X.assign(bill=accrued, zero=0.0)[["bill", "KO", "zero", "XOM"]]


@pytest.fixture(scope="module", params=[MultiSV, FactorSV])
def models(request, X):
    """With the cash columns, and without."""
    return [request.param(SV0(resume=True)).fit(x[:-20]) for x in (X, X[["KO", "XOM"]])]


def test_each_assets_results(models, X):
    model, plain = models
    later = X[-20:]
    assert model.failures_ == {} and model.cash_ == pytest.approx({"bill": RATE, "zero": 0})
    assert pickle.loads(pickle.dumps(model)).score(later) == plain.score(later[["KO", "XOM"]])
    assert (model.predict(later)[["bill", "zero"]] == 0).all().all()
    assert_allclose(model.value_at_risk(later)["bill"], -RATE)
    assert_allclose(model.expected_shortfall(later, side="short")["bill"], RATE)
    covariance = model.covariance(later)
    assert (covariance["bill"] == 0).all() and (covariance.loc["zero"] == 0).all()
    assert np.isfinite(model.covariances(later)).all()
    summed = model.forecast(later, 2, cumulative=True)
    assert_allclose(summed["value_at_risk", "bill"], [-RATE, -2 * RATE])
    returns, volatility = model.simulate(later, 2, 3, return_volatility=True)
    assert_allclose(returns[..., 0], RATE)
    assert not volatility[..., 0].any()
    assert_allclose(model.sample(3)[:, 0], RATE)
    assert "taken as cash" in str(model.summary())


def test_a_portfolio_earns_the_interest(models, X):
    model, plain = models
    later = X[-20:]
    weights = {**STOCKS, "bill": 0.4}
    interest = 0.4 * np.expm1(RATE)
    for name in ("value_at_risk", "expected_shortfall"):
        without = getattr(plain, name)(later[["KO", "XOM"]], weights=STOCKS)
        assert_allclose(getattr(model, name)(later, weights=weights), without - interest)
    assert_allclose(model.es_contributions(later, weights=weights)["bill"], -interest)
    options = {"horizon": 3, "cumulative": True}
    gap = plain.forecast([], weights=STOCKS, **options) - model.forecast(
        [], weights=weights, **options
    )
    assert_allclose(gap["value_at_risk"], 0.4 * np.expm1(RATE * np.arange(1, 4)))
    assert not gap["volatility"].any()


def test_a_portfolio_of_cash_alone(models, X):
    model = models[0]
    assert_allclose(model.value_at_risk(X[-20:], weights={"bill": 1}), -np.expm1(RATE))
    assert not model.volatility(X[-20:], weights={"bill": 1}).any()
    assert not model.forecast([], 2, weights={"zero": 1}).to_numpy().any()


def test_cash_that_starts_to_move(models, X):
    with pytest.warns(DataWarning, match="'zero': constant in the training data"):
        models[0].predict(X[-20:].assign(zero=X["KO"]))
    with pytest.raises(ValueError, match="Every column of X is constant"):
        type(models[0])().fit(X[["bill", "zero"]])
