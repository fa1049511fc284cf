"""Dates in any form set the order of the rows, and stay on the results."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from shared import DATES, MODEL, MONTHS, ROW_METHODS
from sklearn.pipeline import make_pipeline

import sksv
from sksv import SV0, LogReturns, MissingDataSplit, MultiSV, SVspCV, SVt, with_steps
from sksv.exceptions import DataWarning

INDEXES = {
    "naive": DATES,
    "zoned": DATES.tz_localize("America/New_York"),
    "period": DATES.to_period("D"),
    "date": pd.Index(DATES.date),
    "iso": DATES.strftime("%Y-%m-%d"),
    "yyyymmdd": DATES.strftime("%Y%m%d").astype(int),
    "compact": DATES.strftime("%Y%m%d %H:%M"),
    "elapsed": DATES - DATES[0],
    "iso with zone": DATES.tz_localize("Europe/Berlin").strftime("%Y-%m-%dT%H:%M:%S%z"),
    "arrow": pd.Index(DATES, dtype="timestamp[us][pyarrow]"),
    "arrow date": pd.Index(DATES.date, dtype="date32[pyarrow]"),
    "period objects": pd.Index(list(DATES.to_period("D")), dtype=object),
    "yyyymmdd floats": DATES.strftime("%Y%m%d").astype(float),
    "unix": DATES.as_unit("ms").astype("int64"),
    "yyyymm": MONTHS.strftime("%Y%m").astype(int),
    "3 Jan 2005": DATES.strftime("%d %b %Y").str.lstrip("0"),
    "Jan 03, 2005": DATES.strftime("%b %d, %Y"),
    "03Jan2005": DATES.strftime("%d%b%Y"),
    "day first": DATES.strftime("%d/%m/%Y"),
    "month first": DATES.strftime("%m/%d/%Y %I:%M %p"),
    "dotted": DATES.strftime("%d.%m.%Y"),
    "ticker and date": pd.MultiIndex.from_product([["MSFT"], DATES]),
}


@pytest.mark.parametrize("order", ["oldest first", "newest first", "shuffled"])
@pytest.mark.parametrize("kind", INDEXES)
def test_dates_set_the_order_and_stay_on_the_output(base, kind, order):
    rows = {"oldest first": np.arange(200), "newest first": np.arange(200)[::-1]}.get(
        order, np.random.default_rng(0).permutation(200)
    )
    if (kind, order) == ("unix", "shuffled"):
        rows = np.sort(rows)  # numbers in no order may be anything
    series = pd.Series(base, INDEXES[kind])
    X = series.iloc[200 + rows]
    history = series.iloc[rows]
    # All methods share one reader, so one kind of index tries them all.
    for method in ROW_METHODS if kind == next(iter(INDEXES)) else ["predict"]:
        result = getattr(MODEL, method)(X)
        assert result.index.equals(X.index)
        assert np.array_equal(result, getattr(MODEL, method)(base[200:400])[rows])
    assert MODEL.score(X, history=history) == pytest.approx(
        MODEL.score(base[200:400], history=base[:200])
    )
    assert MODEL.score(sksv.with_steps(X)) == MODEL.score(X)
    assert_allclose(
        LogReturns().transform(np.exp(X)).iloc[:, 0],
        np.diff(base[200:400], prepend=np.nan)[rows],
        atol=1e-14,
    )


def test_shuffled_dates_give_the_same_fit_and_splits(base):
    shuffled = pd.Series(base, DATES).sample(frac=1, random_state=0)
    a, b = (SVspCV([2**14], cv=2).fit(X) for X in (base, shuffled))
    assert np.array_equal(a.weights_, b.weights_)
    assert a.cv_results_["mean_test_score"] == b.cv_results_["mean_test_score"]


@pytest.mark.parametrize(
    "labels",
    [DATES, DATES.strftime("%d/%m/%Y"), DATES.strftime("%Y%m%d").astype(float)],
    ids=["dates", "text", "floats"],
)
def test_rows_without_a_date_or_a_value_are_ignored(base, labels):
    clean = pd.Series(base, labels)[::-1]
    blank = pd.Series(np.nan, labels[:1].where([False]))
    X = pd.concat([clean.iloc[:700], blank, clean.iloc[700:], blank])
    model = SV0().fit(X)
    assert (
        model.score(X)
        == model.score(with_steps(X))
        == pytest.approx(model.score_samples(X).sum(), rel=1e-14)  # summed in another order
    )
    assert model.score(X) == pytest.approx(SV0().fit(clean).log_likelihood_)
    assert model.predict(X).index.equals(X.index) and model.predict(X).dropna().equals(
        model.predict(clean)
    )
    assert all(
        X.iloc[test].notna().all() for _, test in MissingDataSplit(5, 0.5).split(with_steps(X))
    )


def test_two_digit_years_need_the_rows_order(base):
    model = SV0.from_params(0.97, 0.2, 0.01, rho=-0.5)
    for form in ("%d-%b-%y", "%m/%d/%y"):
        assert model.score(pd.Series(base, DATES.strftime(form))[::-1]) == pytest.approx(
            model.score(base)
        )
    with pytest.raises(ValueError, match="more than one way"):
        model.score(pd.Series(base, pd.bdate_range("1965", periods=2000).strftime("%m/%d/%y")))


def test_other_indexes_of_two_levels(base):
    model = SV0.from_params(0.97, 0.2, 0.01)
    for levels in ([range(1900, 2000), range(20)], [["A"], range(2000)]):
        assert model.score(pd.Series(base, pd.MultiIndex.from_product(levels))) == model.score(base)
    for index in (
        pd.MultiIndex.from_product([[10107, 14593], range(1000)]),
        [np.repeat(["A", "B"], 1000), DATES],
    ):
        with pytest.warns(UserWarning, match="may hold several"):
            model.score(pd.Series(base, index))


SHUFFLED = np.random.default_rng(0).permutation(200)
IN_POLARS = ["naive", "zoned", "date", "iso", "yyyymmdd", "iso with zone", "unix", "day first"]


@pytest.mark.parametrize("kind", [x for x in INDEXES if x not in ("elapsed", "ticker and date")])
def test_a_column_of_dates_sets_the_order(base, kind):
    frame = pd.DataFrame({"ret": base, "Date": INDEXES[kind]})
    X = frame.iloc[200 + SHUFFLED]
    history = frame.iloc[SHUFFLED]
    expected = MODEL.predict(base[200:400], history=base[:200])[SHUFFLED]
    result = MODEL.predict(X, history=history)
    assert result.index.equals(X.index) and np.array_equal(result, expected)
    assert np.array_equal(MODEL.predict(with_steps(X), history=history), expected)
    if kind in IN_POLARS:
        X, history = map(pl.from_pandas, (X, history))
        assert np.array_equal(MODEL.predict(with_steps(X), history=history), expected)
    with pytest.raises(ValueError, match="dates of history overlap"):
        MODEL.predict(history, history=X)


@pytest.mark.parametrize("form", ["%YQ%q", "%Y-Q%q", "%Y q%q", "Q%q %Y", "%YM%m"])
def test_quarters_and_months_as_text_are_dates(base, form):
    periods = pd.period_range("1959Q2", periods=200, freq="Q")
    labels = periods.strftime(form)
    y = base[:200]
    newest_first = pd.Series(y, labels)[::-1]
    column = {"quarter": labels.tolist()[::-1], "ret": y[::-1]}
    for X in (newest_first, pd.DataFrame(column), pl.DataFrame(column)):
        assert np.array_equal(MODEL.predict(X), MODEL.predict(y)[::-1])
    stream = MODEL.stream(newest_first[1:])
    stream.update(newest_first[:1])
    assert pd.Period(stream.last_date, "Q") == periods[-1]
    with pytest.raises(ValueError, match="unreadable date at row 1"):
        MODEL.predict(newest_first.rename({labels[-2]: "2008Q5"}))


def test_what_is_and_is_not_a_column_of_dates(base):
    series = pd.Series(base[:200], DATES[:200], name="ret")[::-1]
    score = MODEL.score(series)
    blank = pd.DataFrame({"ret": [np.nan]})
    for X in (
        series.reset_index(name="ret").rename(columns={"index": "when"}),
        pd.DataFrame({"Unnamed: 0": series.index.strftime("%Y-%m-%d"), "ret": series.to_numpy()}),
        series.to_frame().assign(date=series.index),
        pd.concat([series.reset_index(), blank]),
        pl.from_pandas(pd.concat([series.reset_index(), blank])),
    ):
        assert MODEL.score(X) == score and len(MODEL.predict(X)) == len(X)
    assert len(MODEL.forecast(series.reset_index()[:0], history=series)["volatility"]) == 1
    with pytest.raises(ValueError, match="index hold dates in different orders"):
        MODEL.score(series.to_frame().assign(date=DATES[:200]))
    with pytest.warns(DataWarning, match="neither YYYYMMDD nor Unix times"):
        MODEL.score(pd.DataFrame({"date": 42000 + (DATES - DATES[0]).days, "ret": base}))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_dates_pass_through_log_returns_into_a_model(base, library, monkeypatch):
    prices = np.exp(base[:600].reshape(-1, 2).cumsum(axis=0))[::-1]
    columns = {"A": prices[:, 0], "day": DATES.date[299::-1].tolist(), "B": prices[:, 1]}
    expected = MultiSV(SV0()).fit_transform(LogReturns().transform(prices[::-1]))[::-1]
    X = pd.DataFrame(columns) if library == "pandas" else pl.DataFrame(columns)
    if library == "polars":
        monkeypatch.setitem(sys.modules, "pandas", None)  # as if it were not installed
    for output in ("default", library):
        transformer = LogReturns().set_output(transform=output)
        many = make_pipeline(transformer, MultiSV(SV0())).fit(X)
        assert_allclose(many.predict(X), expected, rtol=1e-6)
        assert many[-1].feature_names_in_.tolist() == ["day", "A", "B"]
        one = make_pipeline(transformer, SV0()).fit(X[["day", "A"]])
        assert_allclose(one.predict(X[["day", "A"]]), expected[:, 0], rtol=1e-6)
        assert one[0].n_features_in_ == one[-1].n_features_in_ == 2
    returns = LogReturns().transform(X[["day", "A"]])
    walk = sksv.walk_forward(MODEL, returns, start=str(DATES.date[290]))
    assert_allclose(walk["volatility"], MODEL.predict(returns)[:10])


def test_a_stream_takes_a_row_with_its_date(base):
    X = pd.DataFrame({"date": DATES[:2], "ret": base[:2], "event": [1.0, 0.0]})
    with_event = SV0.from_params(0.9, 0.2, 0.01, regressors=["event"], coef={"event": 0.5})
    for model, frame in ((with_event, X), (MODEL, X[["date", "ret"]])):
        first = frame.iloc[0].to_dict()
        for row in (
            frame.iloc[0],
            frame[:1],
            pl.from_pandas(frame[:1]),
            tuple(first.values()),
            first,
            {**first, "date": "2015-01-01", "time": "16:00"},
            {**first, "date": 20150101},
        ):
            assert model.stream().update(row) == pytest.approx(model.score(frame[:1]))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_future_and_weights_may_have_a_column_of_dates(base, convert):
    def by_column(X):
        return convert(X.rename_axis("date")[::-1].reset_index())

    X = pd.DataFrame({"A": base[:300], "B": base[300:600], "event": np.arange(300) % 3 == 0})
    X.index = DATES[:300]
    model = MultiSV(SV0(regressors=["event"])).fit(X[:290])
    for fitted, past in ((model, X[:290]), (model.estimators_[0], X[["A", "event"]][:290])):
        expected = fitted.forecast(past, 3, future=X[["event"]][290:293])["volatility"]
        assert_allclose(fitted.forecast(past, 3, future=by_column(X))["volatility"], expected)
    weights = X[["B", "A"]].abs()
    assert_allclose(
        model.volatility(by_column(X[200:]), weights=by_column(weights)),
        model.volatility(X[200:], weights=weights)[::-1],
    )


def test_tools_take_a_column_of_dates(base):
    series = pd.Series(base[:600], DATES[:600].rename("date"), name="ret")
    frame = series[::-1].reset_index()
    walks = [sksv.walk_forward(MODEL, X, start="2016-06-01") for X in (series, frame)]
    assert_allclose(walks[0], walks[1][::-1])
    a = sksv.backtest(series, walks[0]["value_at_risk"], 0.01)
    b = sksv.backtest(frame, walks[1]["value_at_risk"], 0.01)
    assert a.p_values == b.p_values
    with pytest.raises(ValueError, match="after 2015-01-01"):
        sksv.walk_forward(MODEL, pl.from_pandas(frame), start="2030")


def test_a_pyarrow_table_with_dates_is_read_as_a_frame(panel, factor):
    import pyarrow as pa

    def table(frame):
        return pa.Table.from_pandas(frame[::-1].reset_index())

    later = panel[1000:]
    assert_allclose(factor.predict(table(later))[::-1], factor.predict(later))
    one = panel.iloc[:, 1:2]
    assert SVt().fit(table(one)).phi_ == pytest.approx(SVt().fit(one).phi_)
    returns = LogReturns().fit_transform(table(np.exp(one.cumsum())))
    assert_allclose(np.asarray(returns["log_return"])[-2::-1], one.iloc[1:, 0], atol=1e-12)


def test_a_pyarrow_table_keeps_its_dates_in_daily_weights_and_with_steps(panel):
    import pyarrow as pa

    X = panel[:30].rename_axis("date")
    table = pa.Table.from_pandas(X.reset_index())
    targets = pd.DataFrame({X.columns[0]: [0.5]}, X.index[[3]])
    weights = sksv.daily_weights(targets, table)
    assert weights.columns == ["date", *X.columns]
    assert weights["date"].to_list() == X.index.tolist()
    assert_allclose(weights.drop("date").to_numpy(), sksv.daily_weights(targets, X))
    assert with_steps(table).equals(with_steps(pl.from_arrow(table)))
