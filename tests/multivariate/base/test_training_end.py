"""A model keeps its state after the training rows. The reference filters all rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sksv import AutoSV, FactorSV, MultiSV, SVsp
from sksv.adapters import Garch

WEIGHTS = {"KO": 0.6, "XOM": 0.7, "JPM": -0.3}
N_TRAIN = 1100
TERMS = AutoSV(measures=["size"], regressors=["friday"])
MODELS = [
    FactorSV(),
    FactorSV(TERMS),
    FactorSV(Garch(), resume=True),
    MultiSV(),
    MultiSV(AutoSV(lags=2)),
    MultiSV(Garch(mean="AR", lags=1), resume=True),
]


@pytest.fixture(scope="module")
def X(returns):
    """One market is closed across the end of the training rows, and a crash follows."""
    X = returns[list(WEIGHTS)][:"2020-03-20"][-N_TRAIN - 12 :].copy()
    X.iloc[N_TRAIN - 2 : N_TRAIN + 1, 0] = np.nan
    return X


@pytest.fixture(scope="module", params=MODELS, ids=repr)
def case(request, X):
    if request.param.estimator is TERMS:
        friday = 1.0 * (X.index.day_of_week == 4)
        sizes = X.abs().rolling(3, min_periods=1).mean() + 0.002
        fields = {name: {"ret": X[name], "size": sizes[name], "friday": friday} for name in X}
        X = pd.concat({name: pd.DataFrame(own) for name, own in fields.items()}, axis=1)
    return request.param.fit(X[:N_TRAIN]), X


def results(model, X, **options):
    return [
        model.score_samples(X, **options),
        model.covariances(X, **options),
        model.volatility(X, "smoothed", **options),
        model.value_at_risk(X, weights=WEIGHTS, **options),
    ]


def test_new_rows_get_what_one_run_over_all_rows_gives(case):
    model, X = case
    expected = results(model, X)
    for options in ({}, {"history": X[:N_TRAIN]}):
        for found, whole in zip(results(model, X[N_TRAIN:], **options), expected, strict=True):
            assert_allclose(found, whole[N_TRAIN:], rtol=1e-6)
    sums = model.predict(X[N_TRAIN:], horizon=2)
    assert_allclose(sums, model.predict(X[N_TRAIN - 1 :], horizon=2)[1:], rtol=1e-6)
    later = results(model, X[-4:], history=X[:-4])
    for found, whole in zip(later, expected, strict=True):
        assert_allclose(found, whole[-4:], rtol=1e-6)


def test_a_history_that_only_resembles_the_training_rows_is_filtered(case):
    model, X = case
    other = X.copy()
    other.iloc[N_TRAIN - 5] *= np.where(X.columns.get_level_values(-1) == "friday", 1, 0.1)
    found = model.predict(other[N_TRAIN:], history=other[:N_TRAIN])
    assert_allclose(found, model.predict(other)[N_TRAIN:], rtol=1e-6)
    assert not np.allclose(found, model.predict(X[N_TRAIN:]), rtol=1e-3)


@pytest.mark.parametrize("kind", [FactorSV, MultiSV])
def test_no_call_moves_the_kept_state(kind, X):
    model = kind().fit(X[:N_TRAIN])
    before = model.covariance([], 2)
    model.stream().update(X.iloc[N_TRAIN])
    model.stress([], X[-2:], WEIGHTS)
    results(model, X[N_TRAIN:])
    assert model.covariance([], 2).equals(before)
    assert model.stream().covariance(2).equals(before)


def edit_phi(model):
    model.estimators_[0].phi_ = 0.5


def edit_coef(model):
    model.estimators_[1].coef_["level"] = 0.01


def edit_weights(model):
    weights = model.estimators_[1].weights_
    weights[:] = np.roll(weights, 1)


def edit_factor(model):
    model.factor_estimator_.sigma_ *= 2


def edit_copula(model):
    model.correlation_[[0, 1], [1, 0]] = 0.0


@pytest.mark.parametrize(
    ("model", "edit"),
    [
        (FactorSV(), edit_phi),
        (FactorSV(), edit_factor),
        (MultiSV(), edit_coef),
        (MultiSV(), edit_copula),
        (MultiSV(SVsp(lam=2**15), resume=True), edit_weights),
    ],
)
def test_a_parameter_that_is_set_later_counts_but_not_in_an_earlier_stream(model, edit, X):
    model.fit(X[:N_TRAIN])
    stream = model.stream()
    before = model.covariance([])
    edit(model)
    assert_allclose(model.covariance([]), model.covariance(X[:N_TRAIN]), rtol=1e-6)
    assert not np.allclose(model.covariance([]), before, rtol=1e-3, atol=0)
    for own in (stream, pickle.loads(pickle.dumps(stream))):
        assert_allclose(own.covariance(), before, rtol=1e-9)
