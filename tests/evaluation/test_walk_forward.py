"""Forecasts out of sample, with refits on a moving window."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import given_model
from scipy import stats
from shared import DATES
from sklearn.model_selection import GridSearchCV

from sksv import (
    SV0,
    FactorSV,
    MissingDataSplit,
    Portfolio,
    SVsp,
    SVt,
    compare,
    walk_forward,
    with_steps,
)
from sksv._core.chain import Chain
from sksv.exceptions import DataWarning


@pytest.mark.parametrize("window", [None, 900])
def test_walk_forward_equals_a_loop(base, window):
    blocks = []
    for start in (1500, 1700, 1900):
        past = base[start - (window or start) : start]
        block = base[start : start + 200]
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


def test_a_start_date_is_local_when_dates_are_text(base):
    labels = DATES.tz_localize("Europe/Berlin").astype(str)
    for row in (1700, 1830):  # summer and winter time
        options = {"start": str(DATES[row].date()), "refit_every": 500}
        assert walk_forward(SV0(), pd.Series(base, labels), **options).index[0] == labels[row]


@pytest.mark.parametrize(
    "dtype", [None, object, "timestamp[us, tz=Asia/Tokyo][pyarrow]", "category"]
)
def test_a_start_date_is_local(base, dtype):
    X = pd.Series(base, DATES.tz_localize("Asia/Tokyo"))[:220]
    X.index = X.index if dtype is None else X.index.astype(dtype)
    assert str(
        walk_forward(SV0.from_params(0.9, 0.2, 0.01), X, start="2015-10-02").index[0]
    ).startswith("2015-10-02")


def test_a_start_that_could_be_a_year_says_what_it_was_taken_for(returns):
    with pytest.warns(UserWarning, match=r"number of rows.*2011-12-2.*start='2011'"):
        walk_forward(SV0(), returns["KO"]["2004":"2012"], start=2011, refit_every=None)


def test_a_walk_with_a_horizon_equals_forecasts_row_by_row(auto, frame):
    X = frame[:1220]
    walk = walk_forward(auto, X, start=1200, horizon=5, alpha=0.05, side="short")
    for row in (1200, 1215):
        options = {"future": X[row : row + 5], "random_state": 0}
        expected = auto.forecast(
            X[:row], 5, alpha=0.05, side="short", cumulative=True, **options
        ).iloc[-1]
        got = walk.iloc[row - 1200]
        sums = auto.simulate(X[:row], 5, 200_000, **options).sum(axis=1)
        assert_allclose(got[expected.index], expected, rtol=0.05)
        assert got["realized"] == pytest.approx(X["ret"][row : row + 5].sum())
        assert stats.norm.cdf(got["pseudo_residual"]) == pytest.approx(
            np.mean(sums < got["realized"]), abs=0.015
        )
        assert np.exp(got["log_score"]) == pytest.approx(
            np.mean(np.abs(sums - got["realized"]) < 0.002) / 0.004, rel=0.08
        )
    assert walk[-4:].isna().all(axis=None)  # their regressors are not all known
    changed = X.assign(ret=X["ret"].where(np.arange(1220) < 1210, 3 * X["ret"]))
    again = walk_forward(auto, changed, start=1200, horizon=5, alpha=0.05, side="short")
    assert_allclose(again["value_at_risk"][:11], walk["value_at_risk"][:11], rtol=1e-10)


def test_a_walk_filters_each_block_once(base, monkeypatch):
    rows = []
    advance = Chain.advance

    def counting(self, y, *rest, **options):
        rows.append(y.size)
        return advance(self, y, *rest, **options)

    monkeypatch.setattr(Chain, "advance", counting)
    walk_forward(given_model("normal"), base, start=1800, refit_every=100)
    assert sum(rows) == 1900 + 2000


@pytest.mark.filterwarnings("ignore::sksv.exceptions.FitWarning")
@pytest.mark.parametrize("form", ["dates", "newest first", "steps", "book", "joint"])
def test_a_walk_names_every_bad_print_by_the_users_own_row(returns, form):
    X = returns[["KO", "JPM"]]["2017":"2018"].copy()
    X.iloc[[320, 430], 0] = -2.3, 2.3
    models = {"book": Portfolio([0.5, 0.5], SVt()), "joint": Portfolio([0.5, 0.5], FactorSV(SVt()))}
    given = {"newest first": X["KO"][::-1], "steps": with_steps(X["KO"]).drop(X.index[5:9])}
    given = X if form in models else given.get(form, X["KO"])
    with pytest.warns(DataWarning) as caught:
        walk_forward(models.get(form, SVt()), given, start=300, refit_every=100, window=250)
    (text,) = (
        str(own.message)
        for own in caught
        if "size that the model" in str(own.message) and "2.3 at" in str(own.message)
    )
    for date in X.index[[320, 430]]:
        assert f"2.3 at row {given.index.get_loc(date)} ({date.date()})" in text


def test_a_race_names_a_bad_print_by_its_table(base):
    y = base[:500].copy()
    y[[320, 430]] = -2.3, 2.3
    with pytest.warns(DataWarning, match="-2.3 at row 20 of X_test, 2.3 at row 130 of X_test"):
        compare([SVt()], y[:300], y[300:])


@pytest.mark.parametrize("horizon", [1, 2])
@pytest.mark.parametrize("module", [__name__, "sksv.extras"])
@pytest.mark.parametrize(
    ("method", "column"),
    [("value_at_risk",) * 2, ("expected_shortfall",) * 2, ("predict", "volatility")],
)
def test_a_subclass_is_obeyed_at_every_horizon(base, method, column, module, horizon):
    def tripled(self, *arguments, **options):
        return 3 * getattr(SVt, method)(self, *arguments, **options)

    subclass = type("Tripled", (SVt,), {method: tripled, "__module__": module})
    options = {"start": 300, "refit_every": 10, "horizon": horizon, "side": "short"}
    plain, found = (
        walk_forward(kind.from_params(0.95, 0.2, 0.01, 7), base[:320], **options)
        for kind in (SVt, subclass)
    )
    for name in plain:
        assert_allclose(found[name], plain[name] * (3 if name == column else 1), rtol=1e-7)


def test_a_predict_that_takes_no_history_is_not_called(base):
    class Signal(SVt):
        def predict(self, X):
            return super().predict(X) > 0.01

    plain, found = (
        walk_forward(kind.from_params(0.95, 0.2, 0.01, 7), base[:305], start=300)
        for kind in (SVt, Signal)
    )
    assert_allclose(found["volatility"], plain["volatility"], rtol=1e-7)


class OnePeriod(SVt):
    def value_at_risk(self, X, alpha=0.01, *, history=None):
        return 3 * super().value_at_risk(X, alpha, history=history)


class DropsTheHorizon(SVt):
    def value_at_risk(self, X, alpha=0.01, *, history=None, **others):
        return 3 * super().value_at_risk(X, alpha, history=history)


class NeedsPandas(SVt):
    def value_at_risk(self, X, **options):
        return super().value_at_risk(X, **options).rename("var")


@pytest.mark.parametrize("kind", [OnePeriod, DropsTheHorizon, NeedsPandas])
def test_an_override_that_gives_no_multi_period_forecast_is_named(base, kind):
    plain = walk_forward(SVt.from_params(0.95, 0.2, 0.01, 7), base[:305], start=300, horizon=2)
    with pytest.warns(UserWarning, match="overrides value_at_risk, which gave no forecast"):
        found = walk_forward(kind.from_params(0.95, 0.2, 0.01, 7), base[:305], start=300, horizon=2)
    assert_allclose(found["value_at_risk"], plain["value_at_risk"])
