"""What may be set on a fitted estimator: its parameters take effect, and fit arguments do not."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

from sksv import SV0, AutoSV, MultiSV, SVsp, SVt
from sksv._evaluation.models import estimates_of
from sksv.adapters import Garch


def test_an_assigned_parameter_takes_effect_and_is_saved(base):
    model = SVt().fit(base)
    model.phi_ = 0.8
    model.nu_ = 5.0
    expected = SVt.from_params(0.8, model.sigma_, model.beta_, 5.0).score(base)
    assert model.score(base) == expected
    assert pickle.loads(pickle.dumps(model)).score(base) == expected


def test_a_coefficient_set_to_zero_removes_its_term(frame):
    X = frame[["ret", "event"]]
    model = SV0(regressors=["event"]).fit(X)
    model.coef_["event"] = 0.0
    plain = SV0.from_params(model.phi_, model.sigma_, model.beta_)
    assert model.score(X) == pytest.approx(plain.score(X["ret"]))


def test_assigned_parameters_of_garch_and_of_the_copula(base):
    garch = Garch().fit(base)
    garch.params_.update({"omega": 4.0, "alpha[1]": 0.0, "beta[1]": 0.0})
    assert garch.predict(base) == pytest.approx(2 * garch.scale_)
    X = np.column_stack([base[:500], base[:500] + base[500:1000]])
    model = MultiSV().fit(X)
    model.correlation_ = np.eye(2)
    model.dcc_a_ = model.common_a_ = 0.0
    assert model.covariance(X)[0, 1] == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("change", [{"n_states": 5}, {"bound": 0.5}, {"leverage": True}])
@pytest.mark.parametrize("given", [False, True])
def test_the_arguments_of_a_fit_wait_for_the_next_fit(base, change, given):
    model = SV0.from_params(0.97, 0.2, 0.01, n_states=60) if given else SV0().fit(base)
    before = model.score(base), model.aic(base)
    model.set_params(**change)
    assert (model.score(base), model.aic(base)) == before
    reopened = pickle.loads(pickle.dumps(model))
    assert (reopened.score(base), reopened.aic(base)) == before
    stream = pickle.loads(pickle.dumps(model.stream()))
    assert sum(map(stream.update, base[:50])) == pytest.approx(model.score(base[:50]))


@pytest.mark.parametrize(
    ("estimator", "edit"),
    [
        (SVt(), lambda model: setattr(model, "phi_", 0.5)),
        (AutoSV(), lambda model: model.coef_.update(level=0.1)),
        (SVsp(2**14, n_basis=9), lambda model: np.copyto(model.weights_, model.weights_[::-1])),
        (Garch(), lambda model: model.params_.update(omega=0.5)),
    ],
    ids=["phi_", "coef_", "weights_", "params_"],
)
def test_a_summary_describes_the_fit_after_an_attribute_is_set_by_hand(base, estimator, edit):
    expected = clone(estimator).fit(base).summary()
    assert not [note for note in expected.notes if "by hand" in note]
    model = clone(estimator).fit(base)
    score = model.score(base)
    edit(model)
    for edited in (model, pickle.loads(pickle.dumps(model))):
        assert edited.score(base) < score - 0.1
        summary = edited.summary()
        assert_allclose(summary["estimate"], expected["estimate"], rtol=1e-12)
        assert_allclose(summary["std_error"], expected["std_error"], rtol=1e-6)
        assert summary.notes[:-1] == expected.notes and "by hand" in summary.notes[-1]


def test_intervals_and_comparisons_pair_no_edited_value_with_the_fits_errors(base):
    model = SVt().fit(base[:1500])
    expected = model.conf_int().to_frame()
    aic = model.summary().aic
    model.phi_ = 0.5
    model.log_likelihood_ = 0.0
    assert pickle.loads(pickle.dumps(model)).summary().aic == aic
    assert model.conf_int().to_frame().equals(expected)
    assert "phi_" in model.conf_int().notes[-1]
    found = estimates_of(model)
    assert found.values["phi"] == 0.5 and found.errors == {}
