"""Scenarios of several rows, and a book that is held through them."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sksv import FactorSV, MultiSV, SVt, plot

WEIGHTS = {"KO": 0.5, "PEP": -0.3, "XOM": 0.4, "AMD": 0.2}


@pytest.fixture(scope="module")
def week(returns, panel):
    return returns[panel.columns]["2008-10-06":"2008-10-10"]


def as_next_rows(week, panel):
    return week.set_axis(panel.index[1000 : 1000 + len(week)])


def test_a_scenario_that_is_given_in_full_is_arithmetic_and_then_the_models_own(joint, week, panel):
    table = joint.stress([], week, WEIGHTS)
    gains = np.expm1(week.sum())
    assert_allclose(table["return"], gains)
    assert_allclose(table["contribution"], gains * pd.Series(WEIGHTS)[gains.index])
    assert_allclose(
        [table.attrs[name] for name in ("gain", "lower", "upper")], table["contribution"].sum()
    )
    after = as_next_rows(week, panel)
    expected = joint.report(after, WEIGHTS).attrs["value_at_risk"]
    assert table.attrs["value_at_risk"] == pytest.approx(expected, rel=1e-4)
    paths = joint.simulate([], 7, 30_000, given=week, random_state=0)
    assert (paths[:, :5] == week.to_numpy()).all()
    assert_allclose(paths[:, 5:].std(axis=0), joint.forecast(after, 2)["volatility"], rtol=0.08)


def test_free_assets_agree_with_a_filter_for_each_path(joint, week):
    """The plain way: draw one row at a time, and give each path's rows to a stream of its own."""
    given = week[:3].drop(columns=["PEP", "AMD"])
    rng = np.random.default_rng(0)
    lasts = []
    for _ in range(24):
        stream = joint.stream()
        for _, row in given[:2].iterrows():
            stream.update(stream.simulate(1, 1, given=row, random_state=rng)[0, 0])
        lasts.append(stream.simulate(1, 1000, given=given.iloc[2], random_state=rng)[:, 0])
    expected = np.vstack(lasts)[:, [1, 3]]
    found = joint.simulate([], 3, 24_000, given=given, random_state=1)[:, 2, [1, 3]]
    assert_allclose(found.std(axis=0), expected.std(axis=0), rtol=0.15)
    assert (np.abs(found.mean(axis=0) - expected.mean(axis=0)) < 0.15 * expected.std(axis=0)).all()


def test_volatility_builds_up_and_an_absent_asset_falls_by_its_beta(joint, week):
    given = week.assign(PEP=np.nan)
    paths, volatility = joint.simulate(
        [], 5, 20_000, given=given, random_state=0, return_volatility=True
    )
    assert volatility[:, 4, 1].mean() > 2 * volatility[:, 0, 1].mean()
    table = joint.stress([], given, WEIGHTS)
    gains = np.expm1(paths.sum(axis=1))
    assert -0.3 < table["return"]["PEP"] < -0.08
    assert_allclose(table["return"], gains.mean(axis=0), atol=0.01)
    expected = np.quantile(gains @ table["weight"], [0.05, 0.95])
    assert_allclose([table.attrs["lower"], table.attrs["upper"]], expected, atol=0.005)
    later = joint.simulate([], 6, 100_000, given=given, random_state=0)[:, 5]
    var = -np.quantile(np.expm1(later) @ table["weight"], 0.01)
    assert table.attrs["value_at_risk"] == pytest.approx(var, rel=0.06)


def test_every_form_and_a_stream_give_the_same_and_dates_are_only_labels(factor, week):
    given = week[:2].assign(AMD=np.nan)
    expected = factor.stress([], given, WEIGHTS)
    stream = factor.stream()
    before = stream.report(WEIGHTS)
    forms = [
        given.iloc[:, 2::-1],
        given.set_axis(given.index[::-1]),
        given.set_axis(given.index[[0, 0]]),
        given.assign(UNBORN=np.nan),
        given.to_numpy(),
        given.to_dict("list"),
        pl.from_pandas(given.reset_index()),
    ]
    for form in forms:
        assert_allclose(stream.stress(form, WEIGHTS), expected, rtol=1e-5)
    assert_allclose(stream.report(WEIGHTS), before, rtol=0)


def test_cash_and_changes_add_up(panel, week):
    model = FactorSV(returns="changes").fit(panel[:1000].assign(cash=0.001))
    weights = {"KO": 100.0, "cash": 50.0}
    for given, of_cash in ((week, 0.005), (week.assign(cash=0.002), 0.01)):
        gain = model.stress([], given, weights).attrs["gain"]
        assert gain == pytest.approx(100 * week["KO"].sum() + 50 * of_cash)
    assert model.stress([], week[["KO"]][:1], {"cash": 1.0}).attrs["value_at_risk"] == -0.001


def test_regressors_and_measures_act_along_a_scenario(panel, week):
    def with_columns(X):
        return X.assign(m=X.abs().mean(axis=1) + 1e-3, event=np.arange(len(X)) % 2)

    model = FactorSV(SVt(measures=["m"], regressors=["event"]), resume=True)
    model.fit(with_columns(panel[:1000]))
    given = with_columns(week)
    table = model.stress([], given, WEIGHTS, future={"event": np.arange(6) % 2})
    expected = model.report(as_next_rows(given, panel), WEIGHTS, future={"event": 1})
    assert table.attrs["value_at_risk"] == pytest.approx(expected.attrs["value_at_risk"], rel=1e-4)


def test_bad_scenarios_are_refused(factor, panel, week):
    lagged = MultiSV(SVt(lags=1), resume=True).fit(panel[["KO", "PEP"]][:1000])
    calls = {
        "longer horizon": lambda: factor.simulate([], 3, 10, given=week),
        "the assets are": lambda: factor.stress([], week.assign(SPY=0.1), WEIGHTS),
        "units of X": lambda: factor.stress([], 100 * week, WEIGHTS),
        "gives no return": lambda: factor.stress([], week * np.nan, WEIGHTS),
        "empty": lambda: factor.stress([], week[:0], WEIGHTS),
        "mean that moves": lambda: lagged.stress([], week[["KO"]], {"KO": 1.0}),
    }
    for cause, call in calls.items():
        with pytest.raises(ValueError, match=cause):
            call()


def test_the_plot_shows_the_largest_loss_first(factor, week):
    table = factor.stress([], week, WEIGHTS)
    drawn = plot.contributions(table)
    assert_allclose([bar.get_width() for bar in drawn.bars], table["contribution"].sort_values())
    assert drawn.ax.get_title() == f"Gain over the scenario: {table.attrs['gain']:.4g}"
    plt.close("all")


def test_a_free_assets_expected_return_hardly_depends_on_the_seed(multi, week):
    given = week.assign(PEP=np.nan)
    draws = (multi.simulate([], 5, 5000, given=given, random_state=seed) for seed in range(5))
    assert np.std([paths[:, :, 1].sum(axis=1).mean() for paths in draws]) < 0.004
