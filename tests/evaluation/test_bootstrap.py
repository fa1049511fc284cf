"""The parametric bootstrap."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sksv import SV0, SVsp, SVspCV, SVt, bootstrap, datasets, with_steps


def test_bootstrap_agrees_with_the_observed_information(periods, capsys):
    y = periods("MSFT")[0]
    model = SV0().fit(y)
    result = bootstrap(model, y, n_boot=100, random_state=0, verbose=True)
    assert_allclose(result["std_error"], list(model.std_errors_.values()), rtol=0.3)
    assert np.all((result["lower"] < result["estimate"]) & (result["estimate"] < result["upper"]))
    assert result.density["lower"][100] < model.innovation_.pdf(0) < result.density["upper"][100]
    assert_allclose(result["upper"] - result["lower"], 2 * 1.96 * result["std_error"], rtol=0.25)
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
    X = with_steps(base)[kept]
    fit = SV0.fit
    calls = []
    model = SV0().fit(X)

    def flaky(self, returns):
        calls.append(returns.absent)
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


def test_the_bootstrap_agrees_with_the_standard_errors(frame):
    model = SV0(measures=[1], regressors=[2]).fit(frame.to_numpy(float))
    result = bootstrap(model, frame.to_numpy(float), n_boot=50, random_state=0)
    errors = dict(zip(result["parameter"], result["std_error"], strict=True))
    assert {k: errors[k] for k in model.coef_} == pytest.approx(
        {k: model.std_errors_[k] for k in model.coef_}, rel=0.35
    )


def test_intervals_are_efrons_bias_corrected_percentiles(base):
    model = SV0().fit(base[:400])
    result = bootstrap(model, base[:400], n_boot=40, level=0.6, random_state=0)
    samples = pd.DataFrame(result.samples)
    bias = stats.norm.ppf((samples < result["estimate"]).mean())
    assert np.abs(bias).max() > 0.2
    for end, share in (("lower", 0.2), ("upper", 0.8)):
        expected = stats.norm.cdf(2 * bias + stats.norm.ppf(share))
        assert_allclose((samples < result[end]).mean(), expected, atol=0.04)
        densities = stats.norm.pdf(result.density["x"][:, None], 0, samples["beta"])
        assert_allclose(result.density[end], np.quantile(densities, share, axis=1), rtol=1e-6)


def test_the_kurtosis_of_a_student_t_follows_from_its_degrees_of_freedom():
    y = SVt.from_params(phi=0.95, sigma=0.15, beta=0.01, nu=7).sample(3000, random_state=0)
    model = SVt().fit(y)
    result = bootstrap(model, y, n_boot=39, level=0.8, random_state=0)
    moments = result.moments.to_frame()
    assert moments.loc["skewness"].tolist() == [0.0] * 4
    nu = np.array([model.nu_, *np.quantile(result.samples["nu"], [0.9, 0.1])])
    found = moments.loc["kurtosis", ["estimate", "lower", "upper"]]
    assert found.tolist() == pytest.approx(list(6 / (nu - 4)), rel=0.02)


def test_a_learned_density_is_found_skewed_only_if_it_is():
    for make, is_skewed in ((datasets.make_skewed, True), (datasets.make_student, False)):
        y = make(3000, random_state=0)
        result = bootstrap(SVsp(n_basis=15).fit(y), y, n_boot=20, random_state=0)
        _, _, lower, upper = result.moments.to_frame().loc["skewness"]
        assert lower < upper and (lower * upper > 0) == is_skewed
        assert "skewness" in str(result)


@pytest.mark.parametrize(("nu", "names"), [(3.5, ["skewness"]), (4.1, ["skewness", "kurtosis"])])
def test_a_moment_that_does_not_exist_has_no_finite_bound(nu, names):
    model = SVt.from_params(phi=0.95, sigma=0.15, beta=0.01, nu=nu)
    result = bootstrap(model, model.sample(1000, random_state=0), n_boot=20, random_state=0)
    assert result.moments["parameter"].tolist() == names
    assert result.moments["upper"][-1] == np.inf


@pytest.mark.parametrize(
    ("model", "change"),
    [
        (SVt(), {"n_states": 6, "bound": 0.5, "max_iter": 1, "tol": 10.0, "zeros": "missing"}),
        (SVsp(2**14, n_basis=9), {"lam": 1.0, "n_basis": 15, "order": 1, "knots": "quantile"}),
        (SVspCV([2**14], cv=1, n_basis=9), {"n_basis": 15, "penalty": "log-ratio", "n_init": 2}),
    ],
    ids=["SVt", "SVsp", "SVspCV"],
)
def test_refits_use_the_arguments_of_the_fit(base, model, change):
    y = base[:800]
    expected = bootstrap(model.fit(y), y, n_boot=3, random_state=0).samples.to_frame()
    model.set_params(**change)
    for changed in (model, pickle.loads(pickle.dumps(model))):
        assert_allclose(
            bootstrap(changed, y, n_boot=3, random_state=0).samples.to_frame(), expected
        )
