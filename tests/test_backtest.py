"""Backtests of value at risk and expected shortfall."""

import numpy as np
import pandas as pd
import pytest
from arch.univariate import backtest as arch
from numpy.testing import assert_allclose
from reference import given_model
from scipy import stats
from shared import DATES

from sksv import (
    SV0,
    backtest,
    walk_forward,
    with_steps,
)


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
    law = stats.t(6)
    rng = np.random.default_rng(0)
    var = law.isf(0.025)
    es = law.expect(lb=var, conditional=True)
    samples = law.rvs((400, 2000), random_state=rng)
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
    with pytest.warns(UserWarning, match="look like overlapping sums"):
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
def test_the_es_test_refers_the_mean_excess_to_a_gamma_law(excess, shape):
    # The shape is the count, or the count times mean**2 / variance if that is less.
    returns = np.zeros(40)
    returns[::10] = -1 - np.array(excess)
    result = backtest(returns, 1.0, 0.1, 2.0)
    below = stats.gamma.cdf(np.mean(excess), shape, scale=1 / shape)
    assert result["statistic"][3] == pytest.approx(stats.norm.ppf(below))
    assert result["p_value"][3] == pytest.approx(2 * min(below, 1 - below))
