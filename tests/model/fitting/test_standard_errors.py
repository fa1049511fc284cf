"""Standard errors and confidence intervals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import given_model
from scipy import stats
from sklearn.exceptions import NotFittedError

from sksv import SV0, SVsp, SVt
from sksv._model.fitting import uncertainty
from sksv._utils.findings import collect_warnings


def test_standard_errors_invert_the_hessian_of_score(periods):
    y = periods("MSFT")[0]
    model = SVt(leverage=True, fit_mean=True).fit(y)
    names = list(model.std_errors_)
    errors = np.array(list(model.std_errors_.values()))
    centre = np.array([getattr(model, name + "_") for name in names])
    steps = np.diag(0.03 * errors)

    def score(change):
        return SVt.from_params(**dict(zip(names, centre + change, strict=True))).score(y)

    hessian = [
        [score(a + b) - score(a - b) - score(b - a) + score(-a - b) for a in steps] for b in steps
    ]
    assert_allclose(
        np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / (4 * 0.03**2)))), 1, rtol=0.01
    )


def test_a_splines_standard_errors_include_those_of_its_scale(periods):
    y = periods("SP500")[0]
    both = {"leverage": True, "fit_mean": True}
    spline = SVsp(penalty="log-ratio", **both).fit(y)
    student = SVt(**both).fit(y)
    for name, error in spline.std_errors_.items():
        assert error == pytest.approx(student.std_errors_[name], rel=0.15)


def test_intervals_cover():
    truth = given_model("student")
    values = np.array([0.95, 0.25, 0.01, 6])
    tables = [SVt().fit(truth.sample(2000, random_state=seed)).conf_int() for seed in range(100)]
    lower, estimates, upper = (
        np.array([table[name] for table in tables]) for name in ("lower", "estimate", "upper")
    )
    covered = (lower < values) & (values < upper)
    assert_allclose(covered.mean(axis=0), 0.95, atol=0.045)
    assert covered.mean() == pytest.approx(0.95, abs=0.02)
    assert_allclose(np.median(upper - lower, axis=0), 2 * 1.96 * estimates.std(axis=0), rtol=0.12)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_interval_of_the_mean_is_the_normal_one(base, level):
    model = SV0(fit_mean=True).fit(base)
    row = pd.DataFrame(model.conf_int(level)).set_index("parameter").loc["mean"]
    expected = stats.norm.interval(level, model.mean_, model.std_errors_["mean"])
    assert_allclose([row["lower"], row["upper"]], expected)


def test_intervals_respect_ranges(periods):
    table = pd.DataFrame(SVt().fit(periods("SP500")[0]).conf_int(0.9999)).set_index("parameter")
    assert table["upper"]["phi"] < 1 < table["estimate"]["phi"] + 3.89 * table["std_error"]["phi"]
    assert table["lower"]["nu"] > 2 and table["upper"]["nu"] == np.inf


def test_a_boundary_has_no_standard_error_and_says_why():
    with pytest.warns(UserWarning, match="on a boundary"):
        model = SVt().fit(np.random.default_rng(0).uniform(-1, 1, 1000))
    assert np.isnan([model.std_errors_[name] for name in ("phi", "sigma", "nu")]).all()
    assert model.std_errors_["beta"] == pytest.approx(model.beta_ / np.sqrt(2000), rel=0.05)
    assert "no volatility clustering" in str(model.summary())
    assert "no heavier than normal" in model.summary()._repr_html_()


def test_standard_errors_are_lazy_and_leave_the_model_alone(base, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(uncertainty, "standard_errors")
        model = SV0().fit(base)
    before = pickle.dumps(model)
    first = model.std_errors_
    assert pickle.dumps(model) == before and pickle.loads(before).std_errors_ == first
    assert model.fit(base[:500]).std_errors_["phi"] > first["phi"]
    with pytest.raises(NotFittedError, match="from_params"):
        given_model("normal").conf_int()


@pytest.mark.parametrize("penalty", ["weights", "log-ratio"])
def test_a_few_directions_give_a_splines_standard_errors(periods, penalty, monkeypatch):
    model = SVsp(penalty=penalty, leverage=True).fit(periods("MSFT")[0][:800])
    quick = pickle.loads(pickle.dumps(model)).std_errors_
    monkeypatch.setattr(uncertainty, "_TOLERANCE", 1e-12)
    assert model.std_errors_ == pytest.approx(quick, rel=2e-3) and model.std_errors_ != quick


def test_the_covariance_inverts_the_curvature_of_the_likelihood():
    truth = SVt.from_params(phi=0.95, sigma=0.25, beta=0.01, nu=7, rho=-0.5, mean=4e-4)
    y = truth.sample(3000, random_state=0)
    model = SVt(leverage=True, fit_mean=True).fit(y)
    found = model.parameter_covariance_.to_frame()
    assert list(found) == list(found.index) == list(model.std_errors_)
    errors = np.array(list(model.std_errors_.values()))
    assert np.sqrt(np.diag(found)) == pytest.approx(errors, rel=1e-12)

    def score(shift):
        values = np.array([getattr(model, f"{name}_") for name in found]) + shift * errors
        return SVt.from_params(**dict(zip(found, values, strict=True))).score(y)

    steps = 0.05 * np.eye(errors.size)
    curvature = [
        [(score(a + b) + score(-a - b) - score(a - b) - score(b - a)) / 0.01 for a in steps]
        for b in steps
    ]
    expected = -np.linalg.inv(curvature)
    assert found.to_numpy() / np.outer(errors, errors) == pytest.approx(expected, abs=0.03)


def test_an_estimate_on_a_boundary_has_no_covariances():
    with collect_warnings():
        model = SVt().fit(
            SV0.from_params(0.97, 0.2, 0.01).sample(500, random_state=3).clip(-0.02, 0.02)
        )
    found = model.parameter_covariance_.to_frame()
    assert found["nu"].isna().all() and found.loc["nu"].isna().all()
    assert found.drop(index="nu", columns="nu").notna().all(axis=None)
