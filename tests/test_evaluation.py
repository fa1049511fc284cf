"""backtest, walk_forward and compare."""

import numpy as np
import pandas as pd
import pytest
from arch.univariate import backtest as arch
from numpy.testing import assert_allclose
from scipy import stats
from shared import DATES
from sklearn.model_selection import GridSearchCV
from statsmodels.api import OLS

from sksv import SV0, MissingDataSplit, SVsp, SVt, backtest, compare, walk_forward, with_steps


@pytest.mark.parametrize("limit", [0.02, 0.03, 1.0, 0.0], ids=["many", "some", "none", "all"])
def test_backtests_agree_with_arch(base, limit):
    returns, var = base if limit else -np.abs(base), np.full(2000, limit)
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
    law, rng = stats.t(6), np.random.default_rng(0)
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


@pytest.mark.parametrize("window", [None, 900])
def test_walk_forward_equals_a_loop(base, window):
    blocks = []
    for start in (1500, 1700, 1900):
        past, block = base[start - (window or start) : start], base[start : start + 200]
        model = SV0(leverage=True).fit(past)
        blocks.append(
            [
                model.score_samples(block, history=past),
                model.volatility(block, "predicted", history=past),
                model.value_at_risk(block, 0.05, history=past),
                model.expected_shortfall(block, 0.05, history=past),
                model.pseudo_residuals(block, history=past),
            ]
        )
    options = {"start": 1500, "refit_every": 200, "window": window, "alpha": 0.05, "n_jobs": 2}
    result = pd.DataFrame(walk_forward(SV0(leverage=True), base, **options))
    assert_allclose(result, np.concatenate(blocks, axis=1).T, rtol=1e-12)


@pytest.mark.parametrize("row", [1699, 1700, 1750])
def test_walk_forward_does_not_look_ahead(base, row):
    changed = base.copy()
    changed[row] = -0.1
    before, after = (
        walk_forward(SVsp(2**15), y, start=1500, refit_every=200) for y in (base, changed)
    )
    for name in ("volatility", "value_at_risk", "expected_shortfall"):
        assert np.array_equal(before[name][: row - 1499], after[name][: row - 1499])
        assert before[name][row - 1499] != after[name][row - 1499]


def test_walk_forward_works_in_time_order(base):
    returns = pd.Series(base, DATES.tz_localize("Asia/Tokyo"))
    expected = walk_forward(SV0(), returns, start=1800, refit_every=100)
    shuffled = returns.sample(frac=1, random_state=0)
    result = walk_forward(SV0(), shuffled, start=str(DATES[1800].date()), refit_every=100)
    assert result.index.equals(shuffled.index[shuffled.index >= returns.index[1800]])
    assert result.sort_index().equals(expected) and expected.index.equals(returns.index[1800:])


def test_walk_forward_keeps_the_windows_that_work(base):
    y = base.copy()
    y[1000:1500] = np.nan
    with pytest.warns(UserWarning, match="1 of 3 windows failed.*row 1500.*missing"):
        result = walk_forward(SV0(), y, start=500, refit_every=500, window=500)
    assert np.isnan(result["volatility"]).tolist() == [False] * 1000 + [True] * 500
    assert list(result.attrs["failures"]) == [1500]
    with pytest.raises(ValueError, match=r"Every window failed.*too short"):
        walk_forward(SV0(), base[:50], start=10, window=5)


def test_walk_forward_takes_a_search_and_sums_up_warnings(base):
    search = GridSearchCV(SVsp(), {"lam": [2**15]}, cv=MissingDataSplit(1, random_state=0))
    result = walk_forward(search, with_steps(base), start=1900, refit_every=100)
    expected = SVsp(2**15).fit(base[:1900]).score(base[1900:], history=base[:1900])
    assert result["log_score"].sum() == pytest.approx(expected)
    with pytest.warns(UserWarning, match="In 2 of 2 windows: Zero returns") as caught:
        walk_forward(
            SV0(), np.where(np.arange(2000) % 3, base, 0), start=1000, refit_every=500, n_jobs=2
        )
    assert len(caught) == 1


def test_compare_reports_what_the_models_do(periods):
    train, test = periods("MRK")
    result = compare([SV0(), SVt()], train, test, alpha=0.05)
    row = pd.DataFrame(result).set_index("model").loc["SV0"]
    normal, student = SV0().fit(train), SVt().fit(train)
    gains = student.score_samples(test, history=train) - normal.score_samples(test, history=train)
    regression = OLS(gains, np.ones(gains.size)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 7}, use_t=True
    )
    risk = backtest(test, normal.value_at_risk(test, 0.05, history=train), 0.05)
    expected = {
        "log_likelihood": normal.log_likelihood_,
        "bic": normal.bic(train),
        "log_score": normal.score(test, history=train),
        "dm_p": regression.pvalues[0],
        "jarque_bera_p": stats.jarque_bera(normal.pseudo_residuals(test, history=train)).pvalue,
        "exceedances": risk.exceedances,
        "kupiec_p": risk.p_values["kupiec"],
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert result.best == "SVt" and result.models["SVt"].nu_ == student.nu_


def test_compare_scores_all_models_on_the_same_rows(base):
    test = np.where(np.arange(500) % 20, base[1500:], 0.0)
    result = compare({"<i>": SV0(), "b": SV0(zeros="missing")}, base[:1500], test)
    assert result["log_score"][0] == pytest.approx(result["log_score"][1], abs=3)
    assert "25 test returns" in str(result) and "<i>" not in result._repr_html_()


def test_compare_refuses_overlap_and_non_models(base):
    returns = pd.Series(base, DATES)
    with pytest.raises(ValueError, match="dates of X_train overlap"):
        compare([SV0()], returns[:1500], returns[1400:])
    with pytest.raises(TypeError, match="lacks the methods"):
        compare([object()], base[:1500], base[1500:])
    with pytest.raises(TypeError, match=r"SV0\(\)"):
        compare({"a": SV0}, base[:1500], base[1500:])


@pytest.mark.parametrize("wrap, kind", [(with_steps, "steps"), (pd.Series, "labels")])
def test_backtest_lines_up_steps_and_labels(base, wrap, kind):
    var = SV0().fit(base).value_at_risk(base, 0.05)
    result = backtest(wrap(base), wrap(var)[100:][::-1], 0.05)
    assert result.p_values == backtest(base[100:], var[100:], 0.05).p_values
    with pytest.raises(ValueError, match=f"100 {kind} that the returns lack"):
        backtest(wrap(base)[100:], wrap(var)[:-100], 0.05)


def test_a_start_date_is_local_when_dates_are_text(base):
    labels = DATES.tz_localize("Europe/Berlin").astype(str)
    for row in (1700, 1830):  # summer and winter time
        options = {"start": str(DATES[row].date()), "refit_every": 500}
        assert walk_forward(SV0(), pd.Series(base, labels), **options).index[0] == labels[row]
