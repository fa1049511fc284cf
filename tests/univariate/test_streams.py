"""Filtering one row at a time."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from reference import given_model

from sksv import (
    SV0,
    AutoSV,
    FactorSV,
    MultiSV,
    SVt,
    with_steps,
)
from sksv.exceptions import HistoryWarning


@pytest.mark.filterwarnings("ignore:These values are about")
def test_a_stream_equals_the_batch(model, gappy):
    gappy[[0, 250]] = np.nan, 50.0  # the second lies beyond the stream's first table
    for start in (0, 100):
        stream = model.stream(gappy[:start])
        size = len(pickle.dumps(stream))
        scores = [stream.update(y) for y in gappy[start:200]]
        stream = pickle.loads(pickle.dumps(stream))
        scores += [stream.update(y) for y in gappy[200:]]
        assert_allclose(scores, model.score_samples(gappy)[start:], rtol=1e-10)
        assert_allclose(
            pd.DataFrame(stream.forecast(3)), pd.DataFrame(model.forecast(gappy, 3)), rtol=1e-9
        )
        assert len(pickle.dumps(stream)) <= size + 100


@pytest.mark.parametrize("bad", [np.inf, "0.01", [0.01, 0.02], True, 1j, 1e300])
def test_a_bad_value_leaves_the_stream_as_it_was(base, bad):
    stream = given_model("student").stream(base)
    before = pickle.dumps(stream)
    with pytest.raises(ValueError, match="update"):
        stream.update(bad)
    assert pickle.dumps(stream) == before


def test_a_stream_keeps_its_parameters_and_its_way_with_zeros(base):
    model = SV0(zeros="missing").fit(base)
    stream = model.stream(base)
    expected = model.forecast(base, 4)["volatility"][3]
    model.fit(100 * base)
    assert [stream.update(y) for y in (0, None, pd.NA)] == [0, 0, 0]
    assert pickle.loads(pickle.dumps(stream)).forecast()["volatility"][0] == pytest.approx(expected)


@pytest.mark.parametrize("form", [dict, tuple, pd.Series])
def test_a_stream_equals_the_batch_and_a_forecast_the_next_row(full, frame, form):
    X = frame[1200:1300]
    stream = full.stream()
    rows = X.to_dict("records")
    scores = [
        stream.update(tuple(row.values()) if form is tuple else form(row)) for row in rows[:-1]
    ]
    assert_allclose(scores, full.score_samples(X)[:-1], rtol=1e-10)
    expected = [f(X).iloc[-1] for f in (full.predict, full.value_at_risk, full.expected_shortfall)]
    stream = pickle.loads(pickle.dumps(stream))
    for table in (stream.forecast(future=X[-1:]), full.forecast(X[:-1], future=X[-1:])):
        assert_allclose(pd.DataFrame(table).iloc[0], expected, rtol=1e-9)


@pytest.mark.parametrize(
    "bad",
    [
        0.01,
        (0.01, 1e-4),
        {"ret": 0.01, "m": 1e-4},
        (0.01, -1, 0),
        (0.01, 1e-4, np.nan),
        (0.01, 1e-4, 1e9),
    ],
)
def test_a_bad_row_leaves_the_stream_as_it_was(auto, bad):
    stream = auto.stream()
    before = pickle.dumps(stream)
    with pytest.raises(ValueError, match=r"update|regressors"):
        stream.update(bad)
    assert pickle.dumps(stream) == before


def test_a_stream_warns_of_prices_and_percent(r):
    model = AutoSV().fit(r[:1000])
    for call in (model.stream().update, lambda price: model.predict([price])):
        with pytest.warns(UserWarning, match="not prices"):
            call(240.0)
    stream = model.stream()
    with pytest.warns(UserWarning, match="percent or fractions") as caught:
        for value in 100 * r[1000:1400]:
            stream.update(value)
    assert len(caught) < 4
    stream = model.stream()
    assert np.isfinite([stream.update(value) for value in r[1000:]]).all()


DATED = {
    "series": lambda day, y: pd.Series({"r": y}, name=day),
    "frame": lambda day, y: pd.DataFrame({"r": [y]}, [day]),
    "text label": lambda day, y: pd.Series({"r": y}, name=f"{day:%Y-%m-%d}"),
    "number label": lambda day, y: pd.Series({"r": y}, name=int(f"{day:%Y%m%d}")),
    "dict": lambda day, y: {"date": day.date(), "r": y},
    "number": lambda day, y: {"trade_date": int(f"{day:%Y%m%d}"), "r": y},
    "tuple": lambda day, y: (day, y),
    "polars": lambda day, y: pl.DataFrame({"Date": [day.date()], "r": [y]}),
    "zone": lambda day, y: pd.Series({"r": y}, name=day.tz_localize("Asia/Tokyo")),
}


@pytest.mark.parametrize("row", DATED.values(), ids=list(DATED))
def test_a_dated_row_is_taken_once(base, row):
    days = pd.bdate_range("2020-01-01", periods=102)
    stream = given_model("normal").stream(pd.Series(base[:100], days[:100]))
    assert stream.last_date == days[99]
    stream.update(row(days[100], 0.03))
    stream = pickle.loads(pickle.dumps(stream))
    before = stream.forecast()["volatility"]
    for day in [*days[[100, 50]], days[100] + pd.Timedelta(hours=18)]:
        with pytest.raises(ValueError, match=f"already seen the rows up to {days[100]:%Y-%m-%d}"):
            stream.update(row(day, 0.03))
    assert stream.forecast()["volatility"] == before
    stream.update(row(days[101], 0.01))
    assert stream.last_date.date() == days[101].date()


def test_an_unusable_date_warns_and_a_day_beside_its_time_is_no_repeat():
    stream = given_model("normal").stream()
    unused = [
        {"r": 0.01, "expiry_date": pd.Timestamp("2030-01-01")},
        {"r": 0.01, "date": "01/03/2023"},
        pd.Series({"r": 0.01}, name="01/03/2023"),
    ]
    for row in 2 * unused:
        with pytest.warns(UserWarning, match="date was not used"):
            stream.update(row)
    assert stream.last_date is None
    for time in ("09:00", "10:00"):
        stream.update({"date": "2024.01.31", "time": time, "r": 0.01})
    assert stream.last_date == pd.Timestamp("2024-01-31 10:00")


@pytest.mark.parametrize("model", [AutoSV(), AutoSV(lags=1), FactorSV(), MultiSV()], ids=repr)
def test_the_steps_that_rows_skip_are_absent_as_in_a_batch_call(returns, model):
    names = ["KO"] if isinstance(model, AutoSV) else ["KO", "JPM"]
    X = with_steps(returns[names]["2018":"2020-07"].reset_index(drop=True))
    later = X.iloc[[615, 616, 620, 640]]
    stream = model.fit(X[:555]).stream()
    scores = []
    for row in later.to_dict("records"):
        stream = pickle.loads(pickle.dumps(stream))
        scores.append(stream.update(row))
    assert_allclose(scores, model.score_samples(later), rtol=1e-6)
    for bad, message in (later.iloc[-1], "already seen"), ({**row, "step": 700.5}, "whole number"):
        with pytest.raises(ValueError, match=message):
            stream.update(bad)
    model.stream().update({**later.iloc[0], "step": 0})  # numbered apart from the training rows


def test_a_forecast_from_nothing_warns_that_it_starts_cold(panel):
    X = panel.iloc[-300:, 1:3]
    many = MultiSV(SVt()).fit(X)
    one = SVt().fit(X.iloc[:, 0])
    for call in (
        lambda **history: many.report([], [0.5, 0.5], **history),
        lambda **history: many.covariance([], **history),
        lambda **history: many.stream(**history).report([0.5, 0.5]),
        lambda **history: one.stream(**history).forecast(),
    ):
        with pytest.warns(HistoryWarning, match="starts cold"):
            call()
        call(history=[])
    stream = one.stream()
    for value in X.iloc[:20, 0]:
        stream.update(value)
    stream.forecast()


def test_a_month_is_a_date_and_an_unknown_entry_gets_advice():
    stream = SVt.from_params(0.9, 0.2, 0.01, 8).stream()
    stream.update({"date": "2018-11", "r": 0.01})
    assert str(stream.last_date.date()) == "2018-11-01"
    with pytest.raises(ValueError, match="any period number 'step'"):
        stream.update({"t": 5, "r": 0.01})


def test_a_stream_draws_the_paths_of_its_model_and_does_not_move(full, frame):
    stream = full.stream()
    for _, row in frame[1200:1210].iterrows():
        stream.update(row)
    options = {"future": frame[["event"]][1210:1214], "random_state": 0, "return_volatility": True}
    expected = full.simulate(frame[1200:1210], 4, 500, **options)
    for _ in range(2):
        assert_allclose(stream.simulate(4, 500, **options), expected, rtol=1e-5, atol=1e-9)
    with pytest.raises(ValueError, match="future"):
        stream.simulate(4, 500)
