"""A bad argument is refused by name."""

import numpy as np
import pytest
from reference import KNOTS, WEIGHTS, given_model
from shared import MODEL

import sksv
from sksv import SV0, AutoSV, SVsp, SVspCV, SVt

BAD_ARGUMENTS = {
    "n_states": [1, 10**9, 50.5, "fine", None],
    "bound": [0, -5, np.inf, np.nan, "wide"],
    "leverage": ["yes", 1, None],
    "fit_mean": ["no"],
    "long_memory": ["yes"],
    "measures": [1.5, [0.1, 0.2], {"a": 1}, np.ones((5, 1))],
    "regressors": [[True], [None]],
    "market": [["a", "b"], True, np.ones(5)],
    "lags": [-1, 1.5, "two", [0], [1, 1], True, 10**6],
    "mean_regressors": [[True], ["a", "a"]],
    "resume": ["yes"],
    "zeros": ["drop", None],
    "n_init": [0, True],
    "max_iter": [0, 1.5],
    "tol": [-1, np.nan],
    "warm_start": ["no"],
    "random_state": [-1, "seed"],
    "lam": [-1, np.inf, "cv", [1, 2]],
    "n_basis": [2, 10**9],
    "order": [0, 9],
    "knots": ["cubic", [1, 2], KNOTS[::-1], KNOTS + 1, None],
    "penalty": ["ridge"],
    "lams": [[], [-1], "auto", [np.nan]],
    "cv": [0, "kfold", [], 0.5],
    "n_jobs": [0, "all"],
    "verbose": ["yes"],
}


@pytest.mark.parametrize("name", BAD_ARGUMENTS)
def test_bad_constructor_arguments(base, name):
    estimators = [e for e in (SV0(), SVt(), SVsp(), SVspCV()) if name in e.get_params()]
    for estimator in estimators:
        for value in BAD_ARGUMENTS[name]:
            with pytest.raises(ValueError, match=name):
                estimator.set_params(**{name: value}).fit(base)
    assert estimators and set(BAD_ARGUMENTS) == {*SVsp().get_params(), *SVspCV().get_params()}


@pytest.mark.parametrize(
    "name, value",
    [
        ("phi", 1),
        ("phi", "a"),
        ("sigma", 0),
        ("beta", -1),
        ("nu", 2),
        ("rho", -1),
        ("mean", np.nan),
        ("n_states", 0),
    ],
)
def test_parameters_out_of_range(name, value):
    with pytest.raises(ValueError, match=name):
        SVt.from_params(**{"phi": 0.9, "sigma": 0.2, "beta": 0.01, "nu": 5, name: value})


@pytest.mark.parametrize(
    "message, call",
    [
        ("sum to 1", lambda y: SVsp.from_params(0.9, 0.2, 2 * WEIGHTS, KNOTS)),
        ("need 21 knots", lambda y: SVsp.from_params(0.9, 0.2, WEIGHTS, KNOTS[1:])),
        ("contradicts", lambda y: given_model("normal", rho=-0.5, leverage=False)),
        ("kind", lambda y: MODEL.volatility(y, "smooth")),
        ("quantile", lambda y: MODEL.volatility(y, quantile=95)),
        ("alpha", lambda y: MODEL.value_at_risk(y, 0.99)),
        ("horizon", lambda y: MODEL.forecast(y, 0)),
        ("cumulative", lambda y: MODEL.forecast(y, 2, cumulative="yes")),
        ("n_samples", lambda y: MODEL.sample(0)),
        ("start", lambda y: sksv.walk_forward(SV0(), y, start=2000)),
        ("refit_every", lambda y: sksv.walk_forward(SV0(), y, start=9, refit_every=0)),
        ("n_boot", lambda y: sksv.bootstrap(MODEL, y, n_boot=1)),
    ],
)
def test_bad_method_arguments(base, message, call):
    with pytest.raises(ValueError, match=message):
        call(base)


def test_a_horizon_in_place_of_returns(r):
    with pytest.raises(TypeError, match="past returns first"):
        AutoSV().fit(r).forecast(10)
