"""What fit finds, and how it reports it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import given_model
from scipy import integrate, optimize, stats
from shared import BOTH, MODELS
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from sksv import SV0, SVsp, SVt
from sksv.datasets import make_skewed, make_student, skewed_density

# Tables 1 to 3 of the paper: phi, sigma, beta, nu, the Jarque-Bera p-value, the score.
PAPER = {
    ("MRK", SV0): (0.825, 0.545, 0.014, None, 0.002, 3891.75),
    ("MSFT", SV0): (0.979, 0.239, 0.015, None, 0.0, 3778.64),
    ("SP500", SV0): (0.991, 0.114, 0.010, None, 0.0, 4228.95),
    ("MRK", SVt): (0.992, 0.086, 0.012, 4.670, 0.055, 3913.12),
    ("MSFT", SVt): (0.994, 0.116, 0.014, 6.305, 0.795, 3799.58),
    ("SP500", SVt): (0.992, 0.104, 0.009, 25.724, 0.0, 4230.53),
}


@pytest.mark.parametrize("grid", [{}, {"n_states": 100, "bound": 5.0}], ids=["auto", "paper"])
@pytest.mark.parametrize("name, kind", PAPER)
def test_the_papers_tables(periods, name, kind, grid):
    train, test = periods(name)
    phi, sigma, beta, nu, p_value, score = PAPER[name, kind]
    model = kind(**grid).fit(train)
    assert_allclose([model.phi_, model.sigma_], [phi, sigma], atol=0.005)
    assert model.beta_ == pytest.approx(beta, abs=0.001)
    assert getattr(model, "nu_", 0) == pytest.approx(nu or 0, rel=0.05)
    found = stats.jarque_bera(model.pseudo_residuals(test)).pvalue
    assert found == pytest.approx(p_value, abs=min(0.03, max(p_value / 2, 0.0005)))
    assert model.score(test) == pytest.approx(score, abs=1.0)
    assert model.log_likelihood_ == pytest.approx(model.score(train), abs=1e-6)


@pytest.mark.parametrize("name, score", [("MRK", 3914.65), ("MSFT", 3798.64), ("SP500", 4228.74)])
def test_svsp_forecasts_as_well_as_the_papers(periods, name, score):
    train, test = periods(name)
    assert SVsp().fit(train).score(test) > score - 3


def test_an_independent_optimiser_finds_nothing_better(periods):
    y = periods("MSFT")[0]
    model = SVt().fit(y)
    start = np.array([model.phi_, model.sigma_, model.beta_, model.nu_])
    errors = np.array(list(model.std_errors_.values()))
    other = optimize.minimize(
        lambda x: -SVt.from_params(*start + 0.1 * errors * x).score(y),
        np.ones(4),
        method="BFGS",
        options={"eps": 1e-4, "maxiter": 15},
    )
    assert model.log_likelihood_ == pytest.approx(-other.fun, abs=1e-3)


def test_svsp_maximises_the_papers_penalized_likelihood_at_its_scale(periods):
    y = periods("MSFT")[0]
    lam = 2.0**14
    model = SVsp(lam).fit(y)
    rng = np.random.default_rng(0)

    def objective(weights):
        other = SVsp.from_params(model.phi_, model.sigma_, weights / weights.sum(), model.knots_)
        return other.score(y) - lam / 2 * np.sum(np.diff(other.weights_, 2) ** 2)

    for _ in range(5):
        # Mass moves between mirror-image splines, which leaves the scale as it is.
        change = rng.normal(size=41) * np.minimum(model.weights_, model.weights_[::-1])
        change = 1e-3 * (change - change[::-1])
        down, here, up = (objective(model.weights_ + side * change) for side in (-1, 0, 1))
        assert (up - down) ** 2 / (8 * (2 * here - up - down)) < 1e-4
        assert here > (up + down) / 2


@pytest.mark.parametrize("factor", [1e-4, 37.0, 1e4])
@pytest.mark.parametrize("estimator", MODELS, ids=repr)
def test_units_do_not_matter(periods, estimator, factor):
    y = periods("MSFT")[0]
    model = clone(estimator).fit(y)
    scaled = clone(estimator).fit(factor * y)
    for name in ("phi_", "sigma_", "rho_", "nu_", "lam_", "edf_"):
        assert getattr(scaled, name, 0) == pytest.approx(getattr(model, name, 0), rel=1e-6)
    assert scaled.mean_ == pytest.approx(factor * model.mean_, rel=1e-5)
    assert scaled.innovation_.std() == pytest.approx(factor * model.innovation_.std(), rel=1e-5)
    assert scaled.log_likelihood_ == pytest.approx(model.log_likelihood_ - y.size * np.log(factor))


@pytest.mark.parametrize(
    "distribution, estimator",
    [
        ("normal", SV0),
        ("student", SVt),
        ("spline", SVsp),
        ("spline", lambda **k: SVsp(penalty="log-ratio", **k)),
    ],
)
def test_simulated_leverage_and_mean_are_recovered(distribution, estimator):
    truth = given_model(distribution, rho=-0.6, mean=5e-4)
    if distribution == "spline":
        truth.knots_ = truth.knots_ - truth.innovation_.mean()
    model = estimator(**BOTH).fit(truth.sample(10_000, random_state=0))
    for name, error in model.std_errors_.items():
        assert abs(getattr(model, name + "_") - getattr(truth, name + "_")) < 3 * error
        assert error < abs(getattr(truth, name + "_")) / 4
    assert model.rho_ == pytest.approx(-0.6, abs=0.06)
    assert abs(model.innovation_.mean()) < 1e-12


@pytest.mark.parametrize("penalty", ["weights", "log-ratio"])
@pytest.mark.parametrize("knots", ["sinh", "equidistant", "quantile"])
def test_the_spline_learns_a_skewed_density(penalty, knots):
    model = SVsp(penalty=penalty, knots=knots).fit(make_skewed(8000, random_state=0))
    x = np.linspace(-0.2, 0.2, 2001)
    assert integrate.trapezoid(np.abs(model.innovation_.pdf(x) - skewed_density(x)), x) < 0.08
    assert model.weights_.min() > 0 and model.weights_.sum() == pytest.approx(1)


def test_a_users_own_knots(base):
    first = SVsp(2**14).fit(base)
    again = SVsp(2**14, knots=first.knots_.tolist()).fit(base)
    assert_allclose(again.weights_, first.weights_, atol=1e-6)
    assert SVsp(knots=np.linspace(-0.06, 0.06, 19)).fit(base).weights_.size == 15


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_larger_lambda_gives_smoother_weights(base, order):
    fits = [SVsp(lam, order=order).fit(base) for lam in (0, 2**9, 2**13, 2**17)]
    assert np.all(np.diff([np.sum(np.diff(fit.weights_, order) ** 2) for fit in fits]) < 0)
    assert np.all(np.diff([fit.edf_ for fit in fits[1:]]) < 0)


def test_a_large_log_ratio_penalty_gives_nearly_svt():
    y = make_student(3000, random_state=0)
    spline = SVsp(1e9, penalty="log-ratio", fit_mean=True).fit(y)
    student = SVt(fit_mean=True).fit(y)
    x = np.linspace(-0.05, 0.05, 21)
    assert_allclose(
        spline.innovation_.pdf(x), student.innovation_.pdf(x), rtol=0.05
    )  # the heavy share
    assert spline.edf_ == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("estimator", MODELS, ids=repr)
def test_warm_start_and_restarts(periods, estimator):
    y = periods("MRK")[0]
    model = clone(estimator).set_params(warm_start=True)
    cold = (model.fit(y).log_likelihood_, model.n_iter_)
    assert model.fit(y).n_iter_ < cold[1]
    assert model.log_likelihood_ == pytest.approx(cold[0], abs=0.01)
    restarted = clone(estimator).set_params(n_init=3, random_state=0).fit(y)
    assert restarted.log_likelihood_ == pytest.approx(cold[0], abs=0.05)


def test_a_failed_fit_changes_nothing(base):
    model = SVt()
    with pytest.raises(ValueError, match="too short"):
        model.fit(base[:3])
    with pytest.raises(NotFittedError):
        model.score(base)
    before = model.fit(base).score(base)
    with pytest.raises(ConvergenceWarning):  # this suite turns warnings into errors
        model.set_params(max_iter=1).fit(base[:500] * 3)
    assert model.score(base) == before and model.converged_


def test_a_warm_start_chooses_the_same_lambda(periods):
    y = periods("SP500")[0]
    warm = SVsp(penalty="log-ratio", warm_start=True).fit(y[:1500]).fit(y)
    assert warm.lam_ == SVsp(penalty="log-ratio").fit(y).lam_
