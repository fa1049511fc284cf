"""Standard errors, intervals, criteria, the summary and the bootstrap."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import given_model
from scipy import stats
from sklearn.exceptions import NotFittedError
from statsmodels.stats.diagnostic import acorr_ljungbox

from sksv import SV0, SVsp, SVspCV, SVt, bootstrap, with_steps
from sksv._fitting import curvature, uncertainty


def test_standard_errors_invert_the_hessian_of_score(periods):
    y = periods("MSFT")[0]
    model = SVt(leverage=True, fit_mean=True).fit(y)
    names, errors = list(model.std_errors_), np.array(list(model.std_errors_.values()))
    centre, steps = np.array([getattr(model, name + "_") for name in names]), np.diag(0.03 * errors)

    def score(change):
        return SVt.from_params(**dict(zip(names, centre + change, strict=True))).score(y)

    hessian = [
        [score(a + b) - score(a - b) - score(b - a) + score(-a - b) for a in steps] for b in steps
    ]
    assert_allclose(
        np.sqrt(np.diag(np.linalg.inv(-np.array(hessian) / (4 * 0.03**2)))), 1, rtol=0.01
    )


def test_a_splines_standard_errors_include_those_of_its_scale(periods):
    y, both = periods("SP500")[0], {"leverage": True, "fit_mean": True}
    spline, student = SVsp(penalty="log-ratio", **both).fit(y), SVt(**both).fit(y)
    for name, error in spline.std_errors_.items():
        assert error == pytest.approx(student.std_errors_[name], rel=0.15)


def test_intervals_cover():
    truth, covered = given_model("student"), []
    for seed in range(100):
        table = SVt().fit(truth.sample(2000, random_state=seed)).conf_int()
        values = np.array([0.95, 0.25, 0.01, 6])
        covered.append((table["lower"] < values) & (values < table["upper"]))
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.055)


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
    before, first = pickle.dumps(model), model.std_errors_
    assert pickle.dumps(model) == before and pickle.loads(before).std_errors_ == first
    assert model.fit(base[:500]).std_errors_["phi"] > first["phi"]
    with pytest.raises(NotFittedError, match="from_params"):
        given_model("normal").conf_int()


def test_information_criteria(base):
    y = np.where(np.arange(2000) % 10, base, np.nan)
    spline = SVsp().fit(y)
    for model, count in (
        (SV0().fit(y), 3),
        (SVt(leverage=True).fit(y), 5),
        (spline, 2 + spline.edf_),
    ):
        assert model.aic(y) == pytest.approx(2 * count - 2 * model.score(y))
        assert model.bic(y) == pytest.approx(np.log(1800) * count - 2 * model.score(y))
        assert f"AIC {model.aic(y):.2f}, BIC {model.bic(y):.2f}" in str(model.summary())


def test_a_name_stays_text_in_the_summary(base):
    summary = SV0().fit(pd.Series(base, name="<b>$x_{$")).summary()
    assert "<b>$x_{$" in str(summary)
    assert "&lt;b&gt;$x_{$" in summary._repr_html_() and "<b>" not in summary._repr_html_()


def test_bootstrap_agrees_with_the_observed_information(periods, capsys):
    y = periods("MSFT")[0]
    model = SV0().fit(y)
    result = bootstrap(model, y, n_boot=100, random_state=0, verbose=True)
    assert_allclose(result["std_error"], list(model.std_errors_.values()), rtol=0.3)
    assert np.all((result["lower"] < result["estimate"]) & (result["estimate"] < result["upper"]))
    assert result.density["lower"][100] < model.innovation_.pdf(0) < result.density["upper"][100]
    assert "100/100" in capsys.readouterr().err


@pytest.mark.parametrize(
    "estimator", [SVt(leverage=True, fit_mean=True), SVspCV([2**14], cv=1, leverage=True)], ids=repr
)
def test_bootstrap_is_the_same_for_any_n_jobs(base, estimator):
    model = estimator.fit(base)
    one, two = (bootstrap(model, base, n_boot=4, random_state=0, n_jobs=n) for n in (1, 2))
    assert pd.DataFrame(one).equals(pd.DataFrame(two)) and "rho" in one.samples
    assert np.array_equal(one.density["upper"], two.density["upper"])


def test_bootstrap_keeps_gaps_and_counts_failures(base, monkeypatch):
    kept = np.arange(2000) % 7 < 5
    X, fit, calls = with_steps(base)[kept], SV0.fit, []
    model = SV0().fit(X)

    def flaky(self, returns):
        calls.append(np.isnan(returns))
        if len(calls) % 3 == 0:
            raise ValueError("broken")
        return fit(self, returns)

    monkeypatch.setattr(SV0, "fit", flaky)
    with pytest.warns(UserWarning, match="2 of 6 refits failed.*broken"):
        result = bootstrap(model, X, n_boot=6, random_state=0)
    assert (result.n_failed, result.samples["phi"].size) == (2, 4)
    assert all(np.array_equal(gaps, ~kept) for gaps in calls)


def test_bootstrap_refits_what_was_fitted(base):
    model = SV0(leverage=np.True_).fit(base).set_params(leverage=False)
    result = pickle.loads(pickle.dumps(bootstrap(model, base, n_boot=3, random_state=0)))
    assert result.samples["rho"].std() > 0
    with pytest.warns(UserWarning, match="not the series that the model was fitted on"):
        bootstrap(model, base[:1000], n_boot=3, random_state=0)


def test_the_summary_can_be_read_by_code(returns):
    y = returns["KO"]["2010":"2015"]
    model = SVt(leverage=True).fit(y)
    summary, z = model.summary(), model.pseudo_residuals(y)
    assert (summary.start, summary.end, summary.n_obs) == (y.index[0], y.index[-1], len(y))
    assert "from 2010-01-04 to 2015-12-31" in str(summary) and "leverage=True" in str(summary)
    assert model.phi_**summary.half_life == pytest.approx(0.5) and summary.options["leverage"]
    assert summary.typical_volatility == pytest.approx(model.predict(y).median())
    boxes = [acorr_ljungbox(x, [10])["lb_pvalue"].iloc[0] for x in (z, z**2)]
    assert_allclose(list(summary.p_values.values()), [stats.jarque_bera(z).pvalue, *boxes])


@pytest.mark.parametrize("penalty", ["weights", "log-ratio"])
def test_a_few_directions_give_a_splines_standard_errors(periods, penalty, monkeypatch):
    model = SVsp(penalty=penalty, leverage=True).fit(periods("MSFT")[0][:800])
    quick = pickle.loads(pickle.dumps(model)).std_errors_
    monkeypatch.setattr(curvature, "_TOLERANCE", 1e-12)
    assert model.std_errors_ == pytest.approx(quick, rel=2e-3) and model.std_errors_ != quick
