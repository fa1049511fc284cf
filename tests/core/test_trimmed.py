"""The filter that drops improbable states gives the exact filter's results on any returns."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from reference import given_model
from scipy import stats

from sksv._core.grid import TRIMMED
from sksv._model.distributions.parametric import Student
from sksv._model.filtering.filter_run import FilterRun
from sksv._model.filtering.run import Wanted
from sksv._model.offset.terms import NONE_ABSENT
from sksv._univariate.forecaster import fitted_sv

WANTED = Wanted(log_score=True, volatility=True, pseudo_residual=True)


def results(model, y, first=0):
    fitted = fitted_sv(model)
    rows = y[:, None], NONE_ABSENT, first
    runs = fitted.run_timeline(*rows, []), FilterRun(fitted.model, *rows)
    ahead = np.empty((1, 0))
    return [
        np.hstack([*vars(run.one_step(WANTED)).values(), run.end().next_volatility(ahead)])
        for run in runs
    ]


@settings(max_examples=60)
@given(
    distribution=st.sampled_from(["normal", "student"]),
    phi=st.floats(0.5, 0.998),
    sigma=st.floats(0.03, 0.4),
    rho=st.sampled_from([0.0, -0.5, -0.9]),
    length=st.sampled_from([1, 3, 30, 200]),
    power=st.floats(-3, 2),
    first=st.sampled_from([0, 40, 150]),
)
def test_a_shock_of_any_size_and_length(distribution, phi, sigma, rho, length, power, first):
    model = given_model(distribution, phi, sigma, rho=rho)
    y = model.sample(250, random_state=0)[:, 0]
    y[50 : 50 + length] *= 10**power
    assert_allclose(*results(model, y, first), rtol=2e-7, atol=2e-7)


@pytest.mark.parametrize("factor", [1e-3, 100.0])
def test_a_surprise_needs_the_exact_pass_and_changes_no_earlier_row(factor):
    model = given_model("normal", 0.985, 0.08, rho=-0.5)
    calm = model.sample(300, random_state=0)
    y = np.vstack([calm[:100], factor * calm[100:]])
    fitted = fitted_sv(model)
    scores = fitted.run_timeline(y, NONE_ABSENT, 0, []).one_step(WANTED).log_score
    exact = FilterRun(fitted.model, y, NONE_ABSENT, 0).one_step(WANTED).log_score
    assert (
        np.abs(
            FilterRun(fitted.model, y, NONE_ABSENT, 0, TRIMMED).one_step(WANTED).log_score - exact
        ).max()
        > 1e-3
    )
    assert_allclose(scores, exact, rtol=0, atol=1e-7)
    volatilities = [
        fitted.run_timeline(x, NONE_ABSENT, 0, []).one_step(WANTED).volatility[:101]
        for x in (y, calm)
    ]
    assert_array_equal(*volatilities)


@pytest.mark.parametrize("nu", [2.05, 6.3, 40, 500, 1e6])
def test_the_students_tail_is_scipys(nu):
    x = np.exp(np.linspace(-20, 20, 801))
    expected = stats.t.logsf(x, nu)
    known = expected > -600
    assert_allclose(Student(1.0, nu).log_tail(x)[known], expected[known], rtol=1e-9)
