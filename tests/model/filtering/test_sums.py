"""Each day's multi-period forecast, against plain simulation from that day and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import interpolate, stats

from sksv import SV0, AutoSV, SVt, backtest, walk_forward, with_steps
from sksv._model.filtering.shared_draws import DrawPool
from sksv._model.filtering.tabulated import TabulatedDistribution
from sksv.adapters import Garch
from sksv.exceptions import UsageWarning


def plain_figures(sums, alpha):
    quantile = np.quantile(sums, alpha)
    return sums.std(), -quantile, -sums[sums < quantile].mean()


def figures(model, X, alpha, horizon, **options):
    risks = (
        f(X, alpha, horizon=horizon, **options)
        for f in (model.value_at_risk, model.expected_shortfall)
    )
    return np.column_stack([model.predict(X, horizon=horizon, **options), *risks])


@pytest.mark.parametrize("horizon", [2, 10])
def test_weighted_draws_are_standard_normal(horizon):
    batches = list(DrawPool(horizon, seed=0).batches(65_536))
    scores = np.hstack([draws.scores(horizon, 0) for draws in batches])
    weights = np.concatenate([draws.weights for draws in batches])
    assert weights.mean() == pytest.approx(1, abs=0.005)
    assert_allclose(np.cov(scores, aweights=weights), np.eye(horizon), atol=0.03)
    in_tail = scores.sum(axis=0) < np.sqrt(horizon) * stats.norm.ppf(0.001)
    assert np.average(in_tail, weights=weights) == pytest.approx(0.001, rel=0.03)


def test_sums_of_a_constant_volatility_are_normal(base):
    model = SV0.from_params(phi=0.5, sigma=0.01, beta=0.01, mean=0.001)
    levels = [0.001, 0.05, 0.7, 0.99]
    expected = stats.norm.ppf(levels, 0.016, 0.04)
    assert_allclose(model.quantiles(base[:5], levels, horizon=16), [expected] * 5, atol=4e-4)
    shortfall = 0.04 * stats.norm.pdf(stats.norm.ppf(0.025)) / 0.025 + 0.016
    found = model.expected_shortfall(base[:5], 0.025, side="short", horizon=16)
    assert_allclose(found, shortfall, rtol=0.005)


def test_the_volatility_of_a_garch_sum_is_archs_closed_form(r):
    model = Garch(dist="normal").fit(r[:1000])
    days = model.params_["alpha[1]"] + model.params_["beta[1]"]
    omega = model.params_["omega"] * model.scale_**2
    variance = model.predict(r)[1200:] ** 2
    total = 0.0
    for _ in range(10):
        total = total + variance
        variance = omega + days * variance
    assert_allclose(model.predict(r[1200:], horizon=10, history=r[:1200]), total**0.5, rtol=0.005)


@pytest.mark.parametrize("name", ["SP500", "AMD"])
def test_a_calm_fit_is_right_on_usual_rows_and_in_a_crash(returns, name):
    model = AutoSV().fit(returns[name]["2012":"2017"])
    X = returns[name]["2018":"2020"]
    found = figures(model, X, 0.01, 10)
    for row in (0, found[:, 0].argmin(), found[:, 0].argmax(), X.index.get_loc("2020-04-15")):
        sums = model.simulate(X[:row], 10, 400_000, random_state=0).sum(axis=1)
        assert_allclose(found[row], plain_figures(sums, 0.01), rtol=0.025)


def test_every_distribution_agrees_with_simulation(model, gappy):
    found = figures(model, gappy[:45], 0.05, 6)
    for row in (10, 42):
        sums = model.simulate(gappy[:row], 6, 200_000, random_state=0).sum(axis=1)
        assert_allclose(found[row], plain_figures(sums, 0.05), rtol=0.02)


def test_regressors_come_from_later_rows_and_a_sum_past_them_is_nan(full, frame):
    X = frame[1200:1230]
    found = figures(full, X, 0.05, 3)
    assert np.isnan(found[-2:]).all() and not np.isnan(found[:-2]).any()
    for row in (20, 22):
        sums = full.simulate(X[:row], 3, 200_000, future=X[row : row + 3], random_state=0)
        assert_allclose(found[row], plain_figures(sums.sum(axis=1), 0.05), rtol=0.02)


def test_a_mean_that_moves_carries_each_shock_into_the_sum(r):
    y = r.rolling(3).mean().dropna()
    model = SVt(lags=2, fit_mean=True).fit(y[:800])
    found = figures(model, y[800:830], 0.05, 8, history=y[:800])
    sums = model.simulate(y[:820], 8, 200_000, random_state=0).sum(axis=1)
    assert_allclose(found[20], plain_figures(sums, 0.05), rtol=0.02)


def test_a_figure_is_the_same_whichever_rows_come_with_it_and_in_a_walk(r):
    model = AutoSV().fit(r[:1000])
    whole = figures(model, r[1000:1400], 0.01, 10)
    for rows in (slice(1310, 1311), slice(1290, 1320)):
        part = figures(model, r[rows], 0.01, 10, history=r[: rows.start])
        assert_allclose(part, whole[rows.start - 1000 : rows.stop - 1000], rtol=1e-9)
    walk = walk_forward(AutoSV(), r[:1400], start=1000, refit_every=None, horizon=10)
    assert_allclose(walk[["volatility", "value_at_risk", "expected_shortfall"]], whole, rtol=1e-9)


def test_absent_steps_count_among_the_rows_of_a_sum(base):
    model = SV0.from_params(phi=0.97, sigma=0.2, beta=0.01)
    gappy = np.where(np.arange(30) % 7 == 5, np.nan, base[:30])
    kept = ~np.isnan(gappy)
    found = model.value_at_risk(with_steps(base[:30])[kept], horizon=5)
    assert_allclose(found, model.value_at_risk(gappy, horizon=5)[kept], rtol=1e-9)


@pytest.mark.parametrize("form", ["dates", "array"])
@pytest.mark.parametrize("side", ["long", "short"])
def test_a_backtest_needs_no_more_than_the_result(r, form, side):
    model = AutoSV().fit(r[:500])
    y = r[500:] if form == "dates" else r[500:].to_numpy()
    sums = np.convolve(y, np.ones(10), "valid")[::10]
    several = model.value_at_risk(y, [0.01, 0.1], side=side, horizon=10)
    column = several[0.1] if form == "dates" else several[:, 1]
    for var in (model.value_at_risk(y, 0.1, side=side, horizon=10), column):
        losses = -sums if side == "long" else sums
        expected = (10, sums.size, np.sum(losses > np.asarray(var)[::10][: sums.size]))
        for result in (
            backtest(y, var, 0.1),
            backtest(sums, np.asarray(var)[:-9:10], 0.1, side=side),
        ):
            assert (result.n_obs, result.exceedances) == expected[1:]
        assert backtest(y, var, 0.1).horizon == 10


@pytest.mark.parametrize("horizon", [0, -3, 2.5, "10", None, True, [5, 10], 10**6])
def test_a_bad_horizon_is_refused(auto, factor, frame, panel, horizon):
    for call in (
        lambda: auto.predict(frame, horizon=horizon),
        lambda: factor.quantiles(panel, 0.1, horizon=horizon),
    ):
        with pytest.raises((TypeError, ValueError), match="horizon must be a whole number"):
            call()


def test_a_tail_beyond_the_paths_is_refused(auto, frame):
    with pytest.raises(ValueError, match="Raise alpha"):
        auto.quantiles(frame, [0.5, 1 - 1e-7], horizon=2)


def test_a_backtest_names_mixed_horizons_and_sums_that_are_never_known(r):
    model = SV0.from_params(phi=0.97, sigma=0.2, beta=0.015)
    y = r[:300]
    with pytest.warns(UsageWarning, match="horizon"):
        backtest(y, model.value_at_risk(y), 0.01, model.expected_shortfall(y, horizon=10))
    y = y.where(np.arange(300) % 9 > 0)
    with pytest.raises(ValueError, match="holidays before you forecast"):
        backtest(y, model.value_at_risk(y, horizon=10), 0.01)


def test_a_tabulated_score_is_that_of_scipys_curve():
    scores = np.linspace(-3, 3, 9)
    values = stats.skewnorm.ppf(stats.norm.cdf(scores), 3)
    low, centre, high = np.interp([-1, 0, 1], scores, values)
    scale = (high - low) / 2
    curve = interpolate.PchipInterpolator(np.arcsinh((values - centre) / scale), scores)
    for value in np.linspace(values[0], values[-1], 30)[1:-1]:
        z, beside = curve(np.arcsinh((value + np.array([0, 1e-7]) - centre) / scale))
        expected = np.log(stats.norm.pdf(z) * (beside - z) / 1e-7), z
        assert TabulatedDistribution(values, scores).score(value) == pytest.approx(
            expected, abs=1e-5
        )
