"""Backtests of value at risk and expected shortfall."""

import numpy as np
import pandas as pd
import pytest
from arch.univariate import SkewStudent
from arch.univariate import backtest as arch
from numpy.testing import assert_allclose
from reference import given_model
from scipy import signal, stats
from shared import DATES

from sksv import (
    SV0,
    backtest,
    walk_forward,
    with_steps,
)
from sksv.exceptions import UsageWarning


@pytest.mark.parametrize("limit", [0.02, 0.03, 1.0, 0.0], ids=["many", "some", "none", "all"])
def test_backtests_agree_with_arch(base, limit):
    returns = base if limit else -np.abs(base)
    var = np.full(2000, limit)
    result = backtest(returns, var, 0.01, var + 0.01)
    expected = [
        arch.kupiec_pof(returns, var, 0.01),
        arch.christoffersen_independence(returns, var),
        arch.christoffersen_conditional_coverage(returns, var, 0.01),
    ]
    assert_allclose(result["statistic"][:3], [test.stat for test in expected], atol=1e-8)
    assert_allclose(result["p_value"][:3], [test.pval for test in expected], atol=1e-8)
    assert result.exceedances == arch.var_exceptions(returns, var).sum()
    assert np.isfinite(pd.DataFrame(result)[["statistic", "p_value"]].to_numpy()).all()


def test_backtest_does_not_close_gaps():
    returns = np.tile([-2, np.nan, -2, 0, 0, 0], 50)
    result = backtest(returns, 1.0, 0.4)
    counts = [[100, 49], [50, 0]]
    expected = stats.chi2_contingency(np.add(counts, 1e-12), False, "log-likelihood").statistic
    assert (result.n_obs, result.exceedances) == (250, 100)
    assert result["statistic"][1] == pytest.approx(expected)


def test_the_es_test_has_its_size_and_some_power():
    distribution = stats.t(6)
    rng = np.random.default_rng(0)
    var = distribution.isf(0.025)
    es = distribution.expect(lb=var, conditional=True)
    samples = distribution.rvs((400, 2000), random_state=rng)
    right, low = (
        np.mean([backtest(y, var, 0.025, x).p_values["expected_shortfall"] < 0.05 for y in samples])
        for x in (es, var + (es - var) / 2)
    )
    assert 0.02 < right < 0.08 and low > 0.95


def test_backtest_lines_up_dates_and_refuses_what_does_not_line_up(base):
    returns = pd.Series(base, DATES)
    var = 0.01 + returns.abs().shift()[1000:]
    expected = backtest(base[1000:], var.to_numpy(), 0.05)
    assert (
        backtest(returns[::-1], var.sample(frac=1, random_state=0), 0.05).p_values
        == expected.p_values
    )
    for arguments, message in [
        ((base, var, 0.05), "one forecast for each return"),
        ((returns[:1500], var, 0.05), "dates that the returns lack"),
        ((base, 0.02, 0.99), "0.01 for a 99% VaR"),
        ((base, 0.02, 0.01, 0.01), "es must exceed var"),
        ((base, np.nan, 0.01), "No row has both"),
    ]:
        with pytest.raises(ValueError, match=message):
            backtest(*arguments)
    with pytest.warns(UserWarning, match="pass -var"):
        backtest(base, -0.02, 0.01)


@pytest.mark.parametrize("wrap, kind", [(with_steps, "steps"), (pd.Series, "labels")])
def test_backtest_lines_up_steps_and_labels(base, wrap, kind):
    var = SV0().fit(base).value_at_risk(base, 0.05)
    result = backtest(wrap(base), wrap(var)[100:][::-1], 0.05)
    assert result.p_values == backtest(base[100:], var[100:], 0.05).p_values
    with pytest.raises(ValueError, match=f"100 {kind} that the returns lack"):
        backtest(wrap(base)[100:], wrap(var)[:-100], 0.05)


@pytest.mark.parametrize("form", [np.asarray, pd.Series])
def test_backtests_of_sums_do_not_count_overlapping_windows(form):
    model = given_model("normal")
    y = model.sample(400, random_state=0)[:, 0]
    walk = walk_forward(model, form(y), start=100, horizon=5, alpha=0.1, refit_every=None)
    sums = np.asarray(walk["realized"]).tolist()
    var = walk["value_at_risk"]
    expected = backtest(sums[::5], var.tolist()[::5], 0.1)
    assert expected.n_obs == 60
    for result in (
        backtest(form(y)[100:], var, 0.1),
        backtest(walk["realized"], var, 0.1),
        backtest(sums, var, 0.1),
        backtest(sums[::5], var[::5], 0.1),
        backtest(y[100:], var.tolist(), 0.1, horizon=5),
    ):
        assert result.p_values == pytest.approx(expected.p_values) and "overlap" in str(result)
    with pytest.warns(UserWarning, match="look like overlapping multi-period"):
        backtest(sums, var.tolist(), 0.1)


@pytest.mark.parametrize(
    "count, light", [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_traffic_light_has_basels_zones(count, light):
    y = np.where(np.arange(250) % 25 == 0, np.arange(250) < 25 * count, 0.0)
    assert backtest(y, 0.5, 0.01, side="short").traffic_light == light


def test_a_loss_equal_to_the_var_is_no_exceedance():
    assert backtest([-0.02, 0.01, -0.03, -0.02], 0.02, 0.1).exceedances == 1


def test_a_walk_tells_the_backtest_its_side(base):
    walk = walk_forward(given_model("normal"), base, start=1000, alpha=0.05, side="short")
    var = walk["value_at_risk"]
    assert np.sum(base[1000:] > var) != np.sum(-base[1000:] > var)
    assert backtest(base[1000:], var, 0.05).exceedances == np.sum(base[1000:] > var)


@pytest.mark.parametrize(
    "excess, shape",
    [([1.0, 2.0, 3.0, 2.0], 4), ([0.2, 0.4, 0.3, 0.3], 4), ([0.5, 0.5, 0.5, 6.5], 4 * 4 / 6.75)],
    ids=["deep", "shallow", "heavy"],
)
def test_the_es_test_refers_the_mean_excess_to_a_gamma_distribution(excess, shape):
    # The shape is the count, or the count times mean**2 / variance if that is less.
    returns = np.zeros(40)
    returns[::10] = -1 - np.array(excess)
    result = backtest(returns, 1.0, 0.1, 2.0)
    below = stats.gamma.cdf(np.mean(excess), shape, scale=1 / shape)
    assert result["statistic"][3] == pytest.approx(stats.norm.ppf(below))
    assert result["p_value"][3] == pytest.approx(2 * min(below, 1 - below))


@pytest.mark.parametrize("form", [np.asarray, lambda x: pd.Series(x, DATES)])
@pytest.mark.parametrize("horizon", [4, 10, 21])
def test_a_var_that_is_too_small_does_not_make_sums_of_the_returns(base, form, horizon):
    var = given_model("normal").value_at_risk(form(base))
    sums = base[: 2000 // horizon * horizon].reshape(-1, horizon).sum(axis=1)
    count = np.sum(-sums > np.asarray(var)[::horizon][: sums.size])
    with pytest.warns(UsageWarning, match="taken as one-period returns. Pass summed="):
        guessed = backtest(form(base), var, 0.01, horizon=horizon)
    for result in (guessed, backtest(form(base), var, 0.01, horizon=horizon, summed=False)):
        assert (result.exceedances, result.n_obs) == (count, sums.size)
        assert result.traffic_light == "red"


@pytest.mark.parametrize("var", [0.001, 0.07, 1.0])
def test_separate_sums_are_told_by_their_labels_whatever_the_var(base, var):
    sums = pd.Series(base, DATES).rolling(10).sum().shift(-9)
    expected = (np.sum(-sums[::10] > var), 200)
    with pytest.warns(
        UsageWarning, match="10 days apart.*taken as multi-period returns that do not"
    ):
        dated = backtest(sums[::10], var, 0.01, horizon=10)
    for result in (
        dated,
        backtest(with_steps(sums.to_numpy())[::10], var, 0.01, horizon=10),
        backtest(sums, var, 0.01, horizon=10),
    ):
        assert (result.exceedances, result.n_obs) == expected


def test_persistent_returns_are_not_taken_for_sums(base):
    y = signal.lfilter([1], [1, -0.8], base)
    with pytest.warns(UsageWarning, match="autocorrelated.*taken as one-period returns"):
        result = backtest(y, 0.1, 0.05, horizon=5)
    assert result.exceedances == np.sum(y.reshape(-1, 5).sum(axis=1) < -0.1)


def test_only_a_walks_realized_column_is_marked_as_sums(base):
    y = pd.Series(base[:200])
    walk = walk_forward(given_model("normal"), y, start=100, horizon=2, alpha=0.2, refit_every=None)
    walk["ret"] = y
    var = walk["value_at_risk"]
    count = np.sum(base[100:200].reshape(-1, 2).sum(axis=1) < -var[::2])
    for result in (backtest(walk["ret"], var, 0.2), backtest(walk["realized"], var.tolist(), 0.2)):
        assert (result.exceedances, result.n_obs) == (count, 50)


def basel_pair(kind, n):
    """Return the returns of a model, and its own 1% VaR and 2.5% ES."""
    rng = np.random.default_rng(0)
    if kind == "sv":
        model = given_model("student", rho=-0.5)
        y = model.sample(n, random_state=0)[:, 0]
        return y, model.value_at_risk(y), model.expected_shortfall(y, 0.025)
    if kind == "skewed garch":
        distribution = SkewStudent(seed=rng)
        shape = np.array([6, -0.3])
        eps = distribution.simulate(shape)(n)
        variances = [1.0]
        for x in eps[:-1].tolist():
            variances.append(0.02 + (0.08 * x**2 + 0.9) * variances[-1])
        sd = np.sqrt(variances)
        es = -distribution.partial_moment(1, float(distribution.ppf(0.025, shape)), shape) / 0.025
        return 0.05 + sd * eps, -0.05 - sd * distribution.ppf(0.01, shape), sd * es - 0.05
    distribution = stats.norm() if kind == "normal" else stats.t(5)
    es = distribution.expect(lb=distribution.isf(0.025), conditional=True)
    return distribution.rvs(n, random_state=rng), np.full(n, distribution.isf(0.01)), np.full(n, es)


@pytest.mark.parametrize("kind", ["normal", "t", "skewed garch", "sv"])
def test_the_es_test_of_basels_pair_has_its_size_and_power(kind):
    samples = np.reshape(basel_pair(kind, 120_000), (3, -1, 1000)).swapaxes(0, 1)

    def scores(factor, count):
        results = (backtest(y, v, 0.01, factor * e, es_alpha=0.025) for y, v, e in samples[:count])
        return np.array([result["statistic"][3] for result in results])

    right = scores(1.0, None)
    assert np.mean(np.abs(right) > 1.96) <= 0.1 and 0.8 < right.std() < 1.2
    assert np.mean(scores(0.75, 20) > 1.96) >= 0.85


@pytest.mark.parametrize("n, alpha", [(250, 0.025), (60, 0.025), (2000, 0.005)])
def test_the_es_test_at_another_level_is_exact_for_an_exponential_tail(n, alpha):
    losses = np.random.default_rng(0).exponential(size=(150, n))
    es = 1 - np.log(alpha)
    scores = [backtest(-x, 1.0, 0.01, es, es_alpha=alpha)["statistic"][3] for x in losses]
    assert stats.kstest(scores, "norm").pvalue > 0.01


def test_columns_say_the_level_of_their_es(base):
    y = pd.Series(base, DATES)
    model = given_model("normal")
    var = model.value_at_risk(y)
    es = model.expected_shortfall(y, 0.025)
    expected = backtest(base, var.to_numpy(), 0.01, es.to_numpy(), es_alpha=0.025).p_values
    frame = model.expected_shortfall(y, [0.025])
    for labelled in (es, frame, frame[0.025]):
        with pytest.warns(UsageWarning, match="pass es_alpha=0.025"):
            assert backtest(y, var, 0.01, labelled).p_values == expected
        assert backtest(y, var, 0.01, labelled, es_alpha=0.025).p_values == expected
    walk = walk_forward(model, y, start=1000, alpha=0.025, refit_every=None)
    with pytest.warns(UsageWarning, match="pass es_alpha=0.025"):
        backtest(y, var, 0.01, walk["expected_shortfall"])
    with pytest.warns(UsageWarning, match="es was forecast at alpha=0.025, and is tested at 0.05"):
        backtest(y, var, 0.01, es, es_alpha=0.05)
    with pytest.warns(UsageWarning, match="var was forecast at alpha=0.05"):
        backtest(y, model.value_at_risk(y, [0.05]), 0.01)
    assert "pass es_alpha=" in str(backtest(base, 0.02326, 0.01, 0.02338))
    for es, message in ((None, "Pass es too"), (-0.02, "positive loss")):
        with pytest.raises(ValueError, match=message):
            backtest(y, var, 0.01, es, es_alpha=0.025)


def test_a_short_forecast_asks_for_its_side_and_a_book_for_its_series(base):
    y = pd.Series(base, DATES)
    var = given_model("normal").value_at_risk(y, 0.05, side="short")
    with pytest.warns(UsageWarning, match="Pass side='short'"):
        negated = backtest(-y, var, 0.05)
    assert negated.exceedances == backtest(y, var, 0.05, side="short").exceedances == sum(y > var)
    with pytest.raises(ValueError, match=r"Portfolio\(weights\).realized"):
        backtest(np.column_stack([base] * 3), 0.02, 0.01)


@pytest.mark.parametrize("interest", [0.0, 1e-4])
def test_days_without_a_position_are_no_passes(returns, interest):
    y = returns["SP500"]["2018":"2019"].to_numpy()
    expected = backtest(y, 0.021, 0.01, 0.03)
    idle = np.full(1500, interest)
    var, es = (np.r_[np.full(y.size, level), -idle] for level in (0.021, 0.03))
    result = backtest(np.r_[y, idle], var, 0.01, es)
    assert result.traffic_light == "red" and result.attrs == expected.attrs
    assert "1,500 rows without a position" in str(result)
    with pytest.raises(ValueError, match="No row has a position"):
        backtest(idle, -idle, 0.01)


@pytest.mark.parametrize("form", [np.asarray, pd.Series, lambda x: pd.Series(x, DATES[:160])])
@pytest.mark.parametrize("horizon", [2, 3])
def test_a_thinned_walk_is_told_by_its_values_and_not_its_memory(base, form, horizon):
    model = given_model("normal")
    walk = walk_forward(model, form(base[:160]), start=100, horizon=horizon, refit_every=None)
    realized, var = walk["realized"], walk["value_at_risk"]
    for rows, count in (slice(None, None, horizon), 60 // horizon), (slice(30), 30 // horizon):
        views = realized[rows], var[rows]
        assert backtest(*views, 0.01).n_obs == count
        assert backtest(*(view.copy() for view in views), 0.01).n_obs == count
