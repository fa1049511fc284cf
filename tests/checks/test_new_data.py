"""What is said of new rows: bad prints, gaps, zeros and leaks. And where a calendar is read."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shared import MODEL

from sksv import SV0, AutoSV, FactorSV, MultiSV, OHLCReturns, SVt, compare, with_steps
from sksv.exceptions import DataWarning, HistoryWarning

BAD = [np.log(0.01), np.log(100), np.log(1 / 4), -0.75, np.log(1 / 2)]


@pytest.fixture(scope="module")
def apple(r):
    return AutoSV().fit(r[:"2018"])


def fed(stream, rows, pickled=False):
    for row in rows:
        stream.update(row)
        stream = pickle.loads(pickle.dumps(stream)) if pickled else stream
    return stream


@pytest.mark.parametrize("bad", BAD)
@pytest.mark.parametrize("row, length", [(0, 1), (0, 200), (3, 5), (100, 200), (199, 200)])
def test_a_bad_print_is_named_in_every_call(apple, r, bad, row, length):
    X = r["2019":][:length].copy()
    X.iloc[row] = bad
    named = rf"at row {row} \({X.index[row].date()}\).*unadjusted split"
    for call in (
        apple.forecast,
        apple.value_at_risk,
        lambda X: apple.simulate(X, 2, 2),
        apple.stream,
        lambda X: apple.forecast([], history=X),
    ):
        with pytest.warns(DataWarning, match=named) as caught:
            call(X)
        assert len(caught) == 1
    with pytest.warns(DataWarning, match=rf"at update {row + 1}\.") as caught:
        fed(apple.stream(), X)
    assert len(caught) == 1


def test_a_split_is_named_in_percent_in_a_crisis_and_with_given_parameters(r):
    X = r[:"2020-03-17"].copy()
    X.iloc[-1] = np.log(1 / 4)
    for model, rows in ((SV0().fit(100 * r[:"2018"]), 100 * X), (MODEL, X)):
        with pytest.warns(DataWarning, match="2020-03-17"):
            model.forecast(rows)


def test_a_bad_price_is_named_in_a_wild_series(base):
    with pytest.warns(DataWarning, match="at row 50"):
        SV0().fit(8 * base).forecast(np.append(8 * base[:50], np.log(0.01)))


def test_bad_prints_of_many_assets_are_one_warning(returns):
    X = returns[["KO", "PEP"]]["2016":"2018"].copy()
    model = MultiSV(SV0()).fit(X[:-50])
    X.iloc[-1, 0] = -4.6
    X.iloc[-9, 1] = -1.4
    with pytest.warns(DataWarning, match="Assets '...?', '...?'.*unadjusted split") as caught:
        model.predict(X[-50:])
    assert len(caught) == 1


@pytest.mark.parametrize("unit", [1, 100])
@pytest.mark.parametrize(
    "name, year", [("SP500", 2020), ("AAPL", 2000), ("PG", 2000), ("MRK", 2004), ("BAC", 2009)]
)
def test_real_crashes_are_quiet(returns, name, year, unit):
    y = unit * returns[name]
    model = AutoSV(zeros="observed").fit(y[str(year - 5) : str(year - 2)])
    later = y[str(year - 1) : str(year)]
    model.forecast(later)
    fed(model.stream(), later)


def test_a_crash_like_that_of_1987_is_quiet(returns):
    model = AutoSV().fit(returns["SP500"]["1991":"1996"])
    for rows in ([-0.229], [-0.03, -0.024, -0.053, -0.229, 0.052, 0.087]):
        model.forecast(rows)
        fed(model.stream(), rows)


@pytest.mark.parametrize("pickled", [False, True])
def test_a_stream_fed_zeros_warns_once_and_soon(apple, pickled):
    with pytest.warns(DataWarning, match="many zeros") as caught:
        stream = fed(apple.stream(), [0.0] * 16, pickled)
    assert len(caught) == 1
    fed(stream, [0.0] * 300)


def test_a_stream_warns_of_scattered_zeros_unless_they_are_accepted(apple, r):
    y = r["2019":].to_numpy() * (np.arange(len(r["2019":])) % 2)
    with pytest.warns(DataWarning, match="many zeros"):
        fed(apple.stream(), y)
    fed(SV0(zeros="observed").fit(r[:"2018"]).stream(), y)


def test_a_gap_that_training_never_had_warns(returns):
    y = returns["SP500"]
    train = y["2015":"2020-02"]
    model = AutoSV().fit(train)
    day = y["2020-03-13":"2020-03-13"]
    for call in (
        lambda: model.forecast(day),
        lambda: model.forecast(y["2020-03-05":"2020-03-13"]),
        lambda: model.forecast(day, history=train),
        lambda: MODEL.forecast(day, history=train),
        lambda: model.forecast(pd.concat([train, day])),
        lambda: model.predict(pd.concat([train, y["2020-03-13":"2020"]])),
        lambda: model.stream(pd.concat([train, day])),
        lambda: model.stream().update(day),
    ):
        with pytest.warns(HistoryWarning, match="long gap.*2020-02-28") as caught:
            call()
        assert len(caught) == 1
    model.forecast(day.reindex(y["2020-03":"2020-03-13"].index))
    stepped = with_steps(y["2015":"2020-03-13"])
    AutoSV().fit(stepped[:"2020-02"]).forecast(stepped[-1:])
    fed(model.stream(), [None] * 9 + [day])


@pytest.mark.parametrize("freq, skipped", [("D", 1), ("h", 3), ("W", 1), ("MS", 1), ("B", 3)])
def test_gaps_at_any_frequency(base, freq, skipped):
    y = pd.Series(base[:330], pd.date_range("1990-01-01", periods=330, freq=freq, tz="Europe/Rome"))
    model = SV0(resume=True).fit(y[:300])
    model.predict(y[300:])
    with pytest.warns(HistoryWarning, match="long gap"):
        model.predict(y[300 + skipped :])


def test_holidays_are_no_gaps_after_a_short_training(base):
    y = pd.Series(base[:100], pd.bdate_range("2021-01-04", periods=100))
    SV0(resume=True).fit(y[:"2021-04-01"]).predict(y["2021-04-06":])


def test_a_calendar_is_read_from_the_day_after_the_last_known(auto, frame):
    ahead = {"future": frame["event"][1200:1205].tolist()}
    for call in (
        lambda **k: auto.forecast([], 5, **k)["volatility"],
        lambda **k: auto.forecast([], 5, history=frame[900:1200], **k)["volatility"],
        lambda **k: auto.simulate([], 5, 3, random_state=0, **k),
        lambda **k: auto.sample(5, 0, **k),
        lambda **k: auto.stream().forecast(5, **k)["volatility"],
    ):
        for calendar in (frame[1:], frame[1200:]):
            assert_allclose(call(future=calendar), call(**ahead))


@pytest.mark.parametrize("dated", [False, True])
def test_a_stream_finds_its_place_in_a_calendar(auto, frame, dated):
    X = frame[1200:1207]
    rows = [row for _, row in X.iterrows()] if dated else X.to_dict("records")
    stream = fed(auto.stream(), rows, pickled=True)
    expected = auto.forecast(X, 5, future=frame)["volatility"]
    for calendar in (frame, frame[1200:], frame[1207:1212]):
        assert_allclose(stream.forecast(5, future=calendar)["volatility"], expected)


def test_a_calendar_without_a_known_place_is_not_read_in_silence(auto, frame):
    stream = fed(auto.stream(), frame[1200:1207].to_dict("records"))
    with pytest.raises(ValueError, match="cannot find its place"):
        stream.forecast(future=frame.drop(frame.index[1201]))
    every_day = frame.asfreq("D", method="ffill")
    for call in (
        lambda: stream.forecast(future=frame[1207:]),
        lambda: stream.forecast(future=every_day),
        lambda: auto.stream(frame.to_numpy(float)).forecast(future=frame),
        lambda: auto.forecast(frame[1200:1207].to_numpy(float), future=frame),
    ):
        with pytest.warns(HistoryWarning, match="read from its first row"):
            call()
    with pytest.warns(HistoryWarning, match="starts in the past"):
        auto.forecast([], 5, future=frame[1199:1204])


@pytest.mark.filterwarnings("ignore:The estimate of")
def test_a_measure_that_knows_the_next_return_warns_at_fit(bars):
    X = OHLCReturns().transform(bars)["2005":"2010"]
    opens = np.log(bars["Open"]).diff()
    for leaked in (
        X.assign(range=X["range"].shift(-1)),
        X.assign(log_return=opens),
        X.assign(range=X["range"] + X["log_return"].shift(-1) ** 2),
    ):
        with pytest.warns(DataWarning, match="seen the future: 'range'"):
            AutoSV(measures=["range"]).fit(leaked)
    for honest in (X["range"].shift(), X["range"].rolling(5).mean(), bars["Volume"]):
        AutoSV(measures=["range"]).fit(X.assign(range=honest))


@pytest.mark.filterwarnings("ignore::sksv.exceptions.FitWarning")
@pytest.mark.parametrize("old, new", [("W-FRI", "B"), ("B", "W-FRI"), ("BME", "W-FRI")])
def test_rows_of_another_frequency_are_noticed(returns, old, new):
    X = returns[["KO", "JPM"]]
    train = X["2012":"2018-11-30"].resample(old).sum(min_count=1)
    later = X["2018-12-01":"2019-03"]
    other = later.resample(new).sum(min_count=1)
    one = SVt(resume=True).fit(train["KO"])
    stream = one.stream()
    for call in (
        lambda: one.predict(other["KO"]),
        lambda: one.predict(other["KO"][:1]),
        lambda: one.forecast([], history=other["KO"]),
        lambda: FactorSV(one).fit(train).predict(other),
        lambda: compare([SVt()], train["KO"], other["KO"]),
        lambda: stream.update(other["KO"][:1]),
    ):
        with pytest.warns(HistoryWarning, match="another frequency|long gap"):
            call()
    with pytest.warns(HistoryWarning) as caught:
        one.predict(other["KO"])
    assert "another frequency" in str(caught[0].message)
    one.predict(later["KO"].resample(old).sum(min_count=1))
