"""The likelihood and the recursions against brute force and dense references."""

from itertools import product

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Dense, given_model
from scipy import stats

from sksv import SV0, SVsp, SVt
from sksv._core import chain, simd
from sksv._core.grid import CAREFUL, GridRule
from sksv._model.fitting import spline_fit
from sksv._model.fitting.fitter import Fitter, Settings
from sksv._model.fitting.objective import Objective
from sksv._model.fitting.parametric_families import NORMAL, SKEWED, STUDENT
from sksv._model.fitting.priors import Priors
from sksv._model.offset.terms import OffsetSpec

TINY = np.array([0.004, -0.021, np.nan, 0.0, 0.017, -0.008])


def test_score_smoothing_and_viterbi_equal_brute_force(distribution, extras):
    model = given_model(distribution, phi=0.8, sigma=0.7, n_states=6, bound=2.0, **extras)
    g, joint = Dense(model, TINY, 6, 2.0).paths()
    assert model.score(TINY) == pytest.approx(np.log(joint.sum()), abs=1e-7)
    assert_allclose(model.decode(TINY), g[joint.argmax()], atol=1e-12)
    eps = model.innovation_
    weights = joint / joint.sum()
    variance = eps.moment(2) * weights @ np.exp(g) - (eps.mean() * weights @ np.exp(g / 2)) ** 2
    assert_allclose(model.volatility(TINY), np.sqrt(variance), rtol=1e-7)


def test_filtering_is_smoothing_of_the_rows_so_far(model, gappy):
    filtered = model.volatility(gappy, "filtered")
    for k in (1, 4, 42, 150):
        assert filtered[k - 1] == pytest.approx(model.volatility(gappy[:k])[-1], rel=1e-10)


@pytest.mark.parametrize("gaps", [False, True])
def test_score_equals_a_dense_recursion_on_real_data(distribution, extras, periods, gaps):
    y = periods("MSFT")[0]
    if gaps:
        y[1:][np.random.default_rng(0).random(y.size - 1) < 0.1] = np.nan
    model = given_model(distribution, phi=0.99, sigma=0.15, n_states=100, bound=5.0, **extras)
    expected = Dense(model, y, 100, 5.0).filter()[0]
    assert model.score(y) == pytest.approx(expected.sum(), abs=1e-6)
    assert_allclose(model.score_samples(y), expected, atol=1e-6)


@pytest.mark.parametrize("phi", [-0.5, 0.0, 0.6, 0.95, 0.999])
@pytest.mark.parametrize("sigma", [0.02, 0.2, 1.0])
def test_automatic_grid_matches_a_very_fine_one(distribution, phi, sigma):
    model = given_model(distribution, phi, sigma)
    y = model.sample(500, random_state=2)[:, 0]
    bound = 7 * sigma / np.sqrt(1 - phi**2)
    n_states = max(int(2 * bound / min(sigma / 2, 0.25)), 100)
    assert model.score(y) == pytest.approx(
        Dense(model, y, n_states, bound).filter()[0].sum(), abs=0.01
    )


@pytest.mark.parametrize("rho", [-0.95, -0.6, 0.4])
def test_automatic_grid_with_leverage(distribution, rho):
    model = given_model(distribution, 0.9, 0.4, rho=rho)
    y = model.sample(150, random_state=3)[:, 0]
    assert model.score(y) == pytest.approx(Dense(model, y, 260, 7.0).filter()[0].sum(), abs=0.01)


@pytest.mark.parametrize("phi, sigma", [(0.825, 0.545), (0.99, 0.1), (0.5, 0.3)])
def test_automatic_grid_holds_mercks_crash_and_the_crisis(periods, phi, sigma):
    model = SV0.from_params(phi, sigma, 0.014)
    y = np.concatenate(periods("MRK"))
    assert model.score(y) == pytest.approx(Dense(model, y, 500, 10.0).filter()[0].sum(), abs=0.01)


def test_automatic_grid_holds_a_twentyfold_crisis(base):
    model = SV0.from_params(0.98, 0.1, 0.01)
    y = base * np.repeat([1, 20], 1000)
    assert model.score(y) == pytest.approx(Dense(model, y, 500, 12.0).filter()[0].sum(), abs=0.01)


def test_leverage_matches_a_particle_filter():
    model = SV0.from_params(0.95, 0.3, 0.01, rho=-0.6)
    rng = np.random.default_rng(0)
    y = model.sample(100, random_state=0)[:, 0]
    g = rng.normal(0, 0.3 / np.sqrt(1 - 0.95**2), 100_000)
    total = 0.0
    for value in y:
        weights = stats.norm.pdf(value, 0, 0.01 * np.exp(g / 2))
        total += np.log(weights.mean())
        g = g[np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(g.size) + 0.5) / g.size)]
        g = 0.95 * g + 0.3 * (-0.6 * value * np.exp(-g / 2) / 0.01 + 0.8 * rng.normal(size=g.size))
    assert model.score(y) == pytest.approx(total, abs=0.1)
    assert abs(SV0.from_params(0.95, 0.3, 0.01).score(y) - total) > 0.5


@pytest.mark.parametrize("rho", [0.0, 1e-12])
def test_zero_leverage_is_the_plain_model(distribution, base, rho):
    assert given_model(distribution, rho=rho).score(base) == pytest.approx(
        given_model(distribution).score(base), abs=1e-8
    )


def test_a_tiny_sigma_on_a_coarse_grid_gives_constant_volatility(base):
    model = SV0.from_params(0.0, 1e-3, 0.01, n_states=101, bound=5.0)
    assert model.score(base) == pytest.approx(stats.norm.logpdf(base, 0, 0.01).sum(), abs=1e-6)


@pytest.mark.parametrize(
    "kind, both, offset",
    [
        *product(["normal", "student", "weights", "log-ratio"], [False, True], [False, True]),
        ("skewed", True, True),
    ],
)
def test_gradient_matches_finite_differences(periods, kind, both, offset):
    y = periods("MRK")[0][1000:1400]
    y[[5, 6, 90]] = np.nan
    columns = [y]
    recipe = OffsetSpec()
    if offset:
        rng = np.random.default_rng(0)
        recipe = OffsetSpec(True, ("m",), ("event", "x"))
        columns += [np.abs(y) + 0.01, rng.random(400) < 0.1, rng.normal(size=400)]
    fitter = Fitter(
        np.column_stack(columns),
        Settings(
            GridRule(),
            both,
            both,
            offset_spec=recipe,
            priors=Priors() if kind == "skewed" else None,
        ),
    )
    families = {"normal": NORMAL, "student": STUDENT, "skewed": SKEWED}
    if kind in families:
        space = fitter.space(families[kind])
    else:
        space = spline_fit.pilot(fitter, penalty=kind, n_basis=15, order=2, knots="sinh")[0]
        space = spline_fit.with_lambda(space, 300.0)
    point = space.random_start(np.zeros(space.lower.size), np.random.default_rng(0))
    point[space.terms] = [0.5, 0.2, -0.1, 0.1, 0.8, -0.4][: 6 * offset]
    objective = Objective(fitter.y, space, GridRule(), CAREFUL)
    gradient = objective(point).gradient
    steps = 1e-4 * np.maximum(np.abs(point), 1e-2 * (point <= 0))
    numeric = [
        (objective(point + h).value - objective(point - h).value) / (2 * h.sum())
        for h in np.diag(steps)
    ]
    assert_allclose(gradient, numeric, rtol=1e-4, atol=1e-3)


def test_mean_gradient_is_smooth_where_the_mean_meets_a_return(base):
    fitter = Fitter(base[:, None], Settings(GridRule(), True, True))
    space = fitter.space(NORMAL)
    objective = Objective(fitter.y, space, GridRule(), CAREFUL)
    near = fitter.y[np.abs(fitter.y).argmin()]
    slopes = [
        objective(np.array([2.0, -1.6, -0.8, near + h, 0.0])).gradient[3] for h in (-1e-4, 0, 1e-4)
    ]
    assert slopes[1] == pytest.approx((slopes[0] + slopes[2]) / 2, abs=1e-3)


@pytest.mark.parametrize("estimator", [SVt(leverage=True, fit_mean=True), SVsp(2**14)])
def test_stretches_do_not_change_results(estimator, periods, monkeypatch):
    y = periods("MSFT")[0]

    def results():
        model = estimator.fit(y)
        return (
            [model.phi_, model.score(y)],
            model.volatility(y),
            model.decode(y),
            model.value_at_risk(y),
        )

    whole = results()
    monkeypatch.setattr(chain, "_MAX_ROWS", 300)
    monkeypatch.setattr(chain, "_MAX_FIT_CELLS", 0)
    for expected, got in zip(whole, results(), strict=True):
        assert_allclose(got, expected, rtol=1e-7)


def test_vector_exp_is_accurate_and_compiles_to_vector_instructions():
    @numba.njit
    def vector_exp(x):
        for i in range(0, x.size, 8):
            simd.store(x, i, simd.exp(simd.load(x, i)))

    x = np.linspace(-500, 690, 8000)
    got = x.copy()
    vector_exp(got)
    assert_allclose(got, np.where(x > -400, np.exp(x), 0.0), rtol=1e-15)
    assert "<8 x double>" in vector_exp.inspect_llvm(vector_exp.signatures[0])
