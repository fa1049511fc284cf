"""New data continues the training data, and says so when it cannot."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from shared import MODEL
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline

from sksv import (
    SV0,
    AutoSV,
    LogReturns,
    MissingDataSplit,
    OHLCReturns,
    SVt,
    with_steps,
)

FORMS = {
    "dates": lambda r: r,
    "zoned": lambda r: r.tz_localize("Asia/Tokyo"),
    "array": lambda r: r.to_numpy(),
    "steps": lambda r: with_steps(r.to_numpy()),
    "counter": lambda r: r.reset_index(drop=True),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_slice_gets_the_training_rows_before_it(r, form):
    X = FORMS[form](r)
    model = AutoSV().fit(X[100:1200])
    expected = np.asarray(model.predict(X[100:], history=[]))
    for start, end in [
        (1200, 1201),
        (1200, 1500),
        (100, 1200),
        (500, 501),
        (500, 900),
        (1150, 1300),
        (1199, 1300),
    ]:
        assert_allclose(model.predict(X[start:end]), expected[start - 100 : end - 100], rtol=1e-10)
    assert_allclose(model.predict(X), model.predict(X, history=[]))
    for method in (model.decode, model.transform, model.pseudo_residuals):
        assert_allclose(method(X[1200:]), method(X[1200:], history=X[100:1200]))
    assert model.forecast([])["volatility"][0] == pytest.approx(expected[1100])
    assert model.stream().forecast()["volatility"][0] == pytest.approx(expected[1100])


def test_rows_not_found_in_the_training_data_follow_it(r):
    y = np.where(np.arange(len(r)) % 100 == 5, 0.0, r)
    y[50] = np.nan
    model = AutoSV().fit(y[:1200])
    for X in ([0.0], [np.nan], [y[700], 0.01, 0.02], with_steps(y[1200:])):
        assert_allclose(model.predict(X), model.predict(X, history=y[:1200]))
    assert AutoSV().fit(with_steps(y[:1200])).score(with_steps(y[1200:])) == model.score(y[1200:])


def test_later_rows_do_not_move_an_undated_slice(r):
    y = r.to_numpy()
    model = AutoSV().fit(y[:1200])
    changed = np.append(y[500:510], y[510:600] * 2)
    assert_allclose(model.predict(changed)[:11], model.predict(y[500:600])[:11])


def test_a_rounded_value_is_no_match(r):
    y = (100 * r).round(1).to_numpy()
    model = AutoSV().fit(y[:1200])
    with pytest.warns(UserWarning, match="comes after the training data"):
        assert model.predict([0.3]) == model.predict([0.3], history=y[:1200])
    assert_allclose(model.predict(y[600:620]), model.predict(y)[600:620])


def test_the_day_after_the_crash(returns):
    train = returns["AAPL"]["2012":"2020-03-16"]
    day = returns["AAPL"]["2020-03-17":"2020-03-17"]
    model = SVt(leverage=True).fit(train)
    with pytest.warns(UserWarning, match="history=.*resume=True"):
        assert model.predict(day).iloc[0] == pytest.approx(0.018, abs=1e-3)
    assert model.predict(day, history=[]).iloc[0] == pytest.approx(0.018, abs=1e-3)
    assert model.set_params(resume=True).predict(day).iloc[0] == pytest.approx(0.058, abs=1e-3)


@pytest.mark.parametrize("form", ["dates", "array", "steps"])
def test_cross_validation_equals_calls_with_history(r, form):
    X = FORMS[form](r)
    cv = TimeSeriesSplit(3, test_size=5)
    by_hand = [
        AutoSV().fit(X[: len(a)]).score(X[len(a) : b[-1] + 1], history=X[: len(a)])
        for a, b in cv.split(X)
    ]
    assert_allclose(cross_val_score(AutoSV(), X, cv=cv, error_score="raise"), by_hand)


@pytest.mark.parametrize("form", ["dates", "array"])
def test_held_out_days_are_scored_as_without_resume(r, form):
    X = with_steps(FORMS[form](r))
    cv = MissingDataSplit(3, random_state=0)
    assert_allclose(
        *(cross_val_score(SV0(resume=x), X, cv=cv, error_score="raise") for x in (True, False))
    )


@pytest.mark.parametrize("form", ["dates", "array"])
def test_pipelines_from_prices_equal_calls_with_history(bars, form):
    for step, model, X in [
        (LogReturns(resume=True), AutoSV(), bars["Close"]["2012":]),
        (OHLCReturns(resume=True), AutoSV(measures=[1]), bars["2012":]),
    ]:
        X = FORMS[form](X)
        pipeline = make_pipeline(step, model).fit(X[:1500])
        rows = type(step)().transform(X)
        for end in (1501, 1505, None):
            assert_allclose(
                pipeline.predict(X[1500:end]), model.predict(rows[1500:end], history=rows[:1500])
            )
        assert pipeline.score(X[1500:]) == pytest.approx(
            model.score(rows[1500:], history=rows[:1500])
        )
        assert_allclose(pipeline.fit_transform(X[:1500]), model.transform(rows[:1500], history=[]))


def test_a_pipeline_that_loses_the_first_new_return_warns(prices):
    pipeline = make_pipeline(LogReturns(), AutoSV()).fit(prices["KO"]["2015":"2019"])
    with pytest.warns(UserWarning, match="resume=True too"):
        pipeline.predict(prices["KO"]["2020":][:3])


def test_a_pipeline_scores_with_metadata_routing(prices):
    p = prices["KO"]["2015":]
    history = LogReturns().transform(p[:1500])
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(LogReturns(), SV0().set_score_request(history=True)).fit(p[:1500])
        later = LogReturns().transform(p[1500:])
        assert pipeline.score(p[1500:]) == pipeline[-1].score(later)
        assert pipeline.score(p[1500:], history=history) == pipeline[-1].score(
            later, history=history
        )
    weights = np.arange(len(later)) % 2
    assert pipeline[-1].score(later, sample_weight=weights) == pytest.approx(
        pipeline[-1].score_samples(later) @ weights
    )


def test_a_long_gap_warns_and_holidays_do_not(returns):
    r = returns["AAPL"]
    model = AutoSV().fit(r["2012":"2019"])
    for history in (None, r["2019"]):
        with pytest.warns(UserWarning, match="ends at 2019-12-31, 77 days before X"):
            model.value_at_risk(r["2020-03-17":], history=history)
    assert model.predict(r["2001-09-17":"2001"], history=r["2000":"2001-09-10"]).notna().all()
    monthly = r.resample("ME").sum()
    assert AutoSV().fit(monthly[:300]).predict(monthly[300:301]).notna().all()


def test_history_that_shares_labelled_rows_is_refused(base):
    series = pd.Series(base)
    expected = MODEL.score(base[1000:], history=base[:1000])
    with pytest.raises(ValueError, match="labels of history overlap"):
        MODEL.score(series[1000:], history=series)
    assert MODEL.score(pd.Series(base[1000:]), history=series[:1000]) == expected


def test_a_doubtful_match_names_no_negative_row(r):
    y = 100 * r.to_numpy()[:300]
    y[100:140] = y[140:180]  # so many ties that one equal value leaves a doubt
    model = SV0(resume=True).fit(y)
    with pytest.warns(UserWarning, match=r"starts 2 row\(s\) before the training data"):
        model.predict([0.0, 0.0, y[0]])
