"""Prices to returns: LogReturns and OHLCReturns."""

from itertools import permutations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline

import sksv
from sksv import AutoSV, FactorSV, LogReturns, OHLCReturns, SVt, walk_forward, with_steps
from sksv.exceptions import DataWarning

PRICES = ["Open", "High", "Low", "Close"]


@pytest.fixture
def download(bars):
    return bars["2017":].copy()


def by_hand(X):
    o, h, low, c = (np.log(X[name]) for name in PRICES)
    variance = (h - low) ** 2 / 2 - (2 * np.log(2) - 1) * (c - o) ** 2 + (o - c.shift()) ** 2
    return pd.DataFrame({"log_return": c.diff(), "range": variance})


def split(X):
    X.loc[:"2017-06", PRICES] *= 4
    X.loc[:"2018-02", "Adj Close"] *= 0.99  # a dividend
    X.loc["2018-03":, PRICES] *= 0.99
    X.loc["2018-03":, "Adj Close"] *= 0.99
    return X


DOWNLOADS = {
    "plain": lambda X: X,
    "lower case": lambda X: X.rename(columns=lambda name: name.lower().replace(" ", "_")),
    "other order": lambda X: X.iloc[:, ::-1].assign(Ticker="SPX"),
    "no adjusted close": lambda X: X[PRICES],
    "yfinance": lambda X: pd.concat({"LOW": X}, axis=1).swaplevel(axis=1),
    "grouped by ticker": lambda X: pd.concat({"SPX": X}, axis=1),
    "newest first": lambda X: X[::-1],
    "empty holidays": lambda X: X.asfreq("D"),
    "holidays of zeros": lambda X: X.asfreq("D", fill_value=0),
    "splits and dividends": split,
}


@pytest.mark.parametrize("kind", DOWNLOADS)
def test_downloads_give_the_clean_result(download, kind):
    X = DOWNLOADS[kind](download.copy())
    kept = X.copy()
    result = OHLCReturns().fit_transform(X)
    assert (
        X.equals(kept) and result.index.equals(X.index) and list(result) == ["log_return", "range"]
    )
    assert_allclose(result.loc[download.index], by_hand(download), atol=1e-12)
    assert result.notna().sum().tolist() == [len(download) - 1] * 2


def test_arrays_polars_and_a_column_of_dates(download):
    table = download.reset_index()
    for X in (
        download.to_numpy(),
        download[PRICES].to_numpy(),
        download[[*PRICES, "Volume"]].to_numpy(),
        table,
        pl.from_pandas(table),
    ):
        assert_allclose(np.asarray(OHLCReturns().fit_transform(X)), by_hand(download), atol=1e-12)
    assert (
        "range_1"
        in make_pipeline(OHLCReturns(), AutoSV(measures=["range"]))
        .fit(pl.from_pandas(table))[-1]
        .coef_
    )
    for X in (table[::-1], pl.from_pandas(table[::-1])):
        result = OHLCReturns().fit_transform(X)
        assert list(result.columns) == ["Date", "log_return", "range"]
        assert_allclose(result["range"], by_hand(download)["range"][::-1], atol=1e-12)
    with pytest.raises(ValueError, match="not oldest first"):
        OHLCReturns().fit(table.assign(Date=np.arange(len(table)))[::-1])


def test_odd_bars(download):
    X = download[PRICES].copy()
    X.iloc[[10, 20, 21]] = X.iloc[[10, 20, 21], [3, 3, 3, 3]].to_numpy()
    X.iloc[30, 0] = 10 * X.iloc[30, 0]
    X.iloc[40, 0] = 0.0
    X.iloc[50, 1] = np.nan
    result = OHLCReturns().transform(X)
    mended = X.copy()
    mended.iloc[30, 0] = X.iloc[30, 1]
    mended.iloc[40, 0] = np.clip(X.iloc[39, 3], X.iloc[40, 2], X.iloc[40, 1])
    expected = by_hand(mended)
    expected.iloc[21, 1] = np.nan
    assert_allclose(result, expected, atol=1e-12)


@pytest.mark.parametrize(
    "message, change",
    [
        ("no columns for the high price", lambda X: X.drop(columns="High")),
        ("2 columns for the close", lambda X: X.assign(close=X["Close"])),
        ("zero or negative price", lambda X: X.assign(Close=-X["Close"])),
        ("adjusted alike", lambda X: X.assign(Close=X["Close"] / 2)),
        ("closes alone", lambda X: X["Close"]),
    ],
)
def test_bad_downloads(download, message, change):
    with pytest.raises(ValueError, match=message):
        OHLCReturns().fit(change(download))


def test_bars_of_many_assets(download):
    other = download.iloc[100:] ** 2
    X = (
        pd.concat({"A": download, "B": other}, axis=1, sort=True)
        .swaplevel(axis=1)
        .sort_index(axis=1)
    )
    transformer = OHLCReturns(resume=True).fit(X[:300])
    result = transformer.transform(X.iloc[300:, ::-1])
    assert list(map(str, result)) == transformer.get_feature_names_out().tolist()
    assert_allclose(result["A"], by_hand(download)[300:], atol=1e-12)
    assert_allclose(result["B"], by_hand(other)[200:], atol=1e-12)


def test_log_returns_of_many_assets(prices):
    X = prices.iloc[-50:, :3].copy()
    X.iloc[:10, 0] = np.nan
    X.iloc[20, 1] = np.nan
    expected = pd.concat([np.log(X[name].dropna()).diff() for name in X], axis=1, sort=True)
    for width in (2, 3):
        assert_allclose(
            LogReturns().fit_transform(X.iloc[:, :width].to_numpy()), expected.iloc[:, :width]
        )
    transformer = LogReturns(resume=True).set_output(transform="pandas").fit(X[:21])
    pd.testing.assert_frame_equal(
        transformer.transform(X.iloc[21:, ::-1]),
        expected[21:],
        check_freq=False,
        check_column_type=False,
    )
    assert list(LogReturns().transform(with_steps(X))) == ["step", *X]
    with pytest.raises(ValueError, match="of column 'AMD'"):
        LogReturns().fit(X.assign(AMD=0.0))


def test_prices_that_do_not_continue_the_training_prices(bars):
    transformer = OHLCReturns(resume=True).fit(bars[:"2007"])
    clean = OHLCReturns().transform(bars)
    assert_allclose(
        transformer.transform(bars["2007-12-31":] / 4), clean["2007-12-31":], atol=1e-12
    )
    with pytest.warns(UserWarning, match="far from the last training price"):
        transformer.transform(bars["2008":] / 4)
    assert transformer.transform(bars["2008-01-10":]).iloc[0].isna().all()
    transformer.fit(bars["2010":"2012"].reset_index())
    for year, joined in (("2004", False), ("2013", True), ("2017", False)):
        assert transformer.transform(bars.loc[year].reset_index()).iloc[0].notna().all() == joined


def test_bars_that_run_backwards(download):
    for X in (
        download[PRICES].to_numpy()[::-1],
        download[["Close", "High", "Low", "Open"]].to_numpy(),
    ):
        with pytest.raises(ValueError, match="newest first or the open and the close are swapped"):
            OHLCReturns().fit(X)


def test_log_returns_keep_the_move_across_a_holiday():
    returns = LogReturns().fit_transform(pd.Series([None, 100, 110, None, None, 99], dtype="Int64"))
    assert_allclose(
        returns["log_return"], [np.nan, np.nan, np.log(1.1), np.nan, np.nan, np.log(0.9)]
    )
    assert_allclose(LogReturns().transform([[0, 1.0], [5, np.e]]), [[0, np.nan], [5, 1]])


def test_returns_of_held_out_prices_warn(base):
    with pytest.warns(UserWarning, match="put the search last"):
        LogReturns().transform(sksv.with_steps(np.exp(base.cumsum()))[::10])


def test_a_close_far_outside_its_bar_has_no_range(download):
    X = download[PRICES].copy()
    X.loc[X.index[60], ["Open", "High", "Low"]] *= 1.1
    expected = by_hand(X)
    expected.iloc[60, 1] = np.nan
    assert_allclose(OHLCReturns().transform(X), expected, atol=1e-12)


def test_an_array_in_any_order_is_right_or_refused(download):
    X = download[-60:].assign(**{"Adj Close": lambda X: X["Close"] * np.repeat([0.9, 0.92], 30)})
    expected = OHLCReturns().transform(X)
    right = []
    for order in permutations(range(6)):
        try:
            assert_allclose(OHLCReturns().transform(X.to_numpy()[:, order]), expected, atol=1e-12)
        except ValueError:
            continue
        right.append(order)
    assert {(0, 1, 2, 3, 4, 5), (0, 1, 2, 3, 5, 4)} <= set(right)
    for rows in (1, 3, 60):
        with pytest.raises(ValueError, match="seem to be columns 2 and 3"):
            OHLCReturns().fit(X.sort_index(axis=1).to_numpy()[:rows])


def test_further_columns_of_an_array_are_no_steps_or_adjusted_closes(download):
    yen = (100 * download[[*PRICES, "Volume"]]).round()[:9]
    assert_allclose(OHLCReturns().transform(yen.to_numpy()), by_hand(yen), atol=1e-12)
    calm = download[PRICES] ** 0.05
    average = calm.assign(vwap=calm.mean(axis=1)).to_numpy()
    assert_allclose(OHLCReturns().transform(average), by_hand(calm), atol=1e-12)
    thin = download[PRICES].assign(Volume=np.arange(len(download)) % 7 + 1.0).to_numpy()
    last = OHLCReturns(resume=True).fit(thin[:-1]).transform(thin[-1:])
    assert_allclose(last, by_hand(download)[-1:], atol=1e-12)


def unfinished(bars, day):
    """The download as it was soon after that day's open."""
    X = bars["2011":day].copy()
    X.iloc[-1, 1:5] = X.iloc[-1, 0]
    return X


@pytest.mark.parametrize("day", ["2011-08-08", "2011-08-09", "2011-08-16"])
@pytest.mark.parametrize("factors", [(1, 1), (0.25, 0.25), (1, 0.99), (0.99, 0.99), (10, 9.9)])
def test_an_unfinished_bar_is_no_adjustment(bars, day, factors):
    fresh = bars[day:"2011"] * [*[factors[0]] * 4, factors[1], 1]
    expected = OHLCReturns().transform(bars[:"2011"])[day:]
    for old in (unfinished(bars, day), bars["2011":day]):
        assert_allclose(OHLCReturns(resume=True).fit(old).transform(fresh), expected, atol=1e-9)


def test_an_unfinished_close_is_no_adjustment(bars):
    close = bars["Close"][:"2011"]
    expected = np.log(close).diff()

    def check(old, start, factor=1.0):
        result = LogReturns(resume=True).fit(old).transform(factor * close[start:])
        assert_allclose(result["log_return"], expected[start:], atol=1e-9)

    for day in ("2011-08-08", "2011-08-09"):
        check(unfinished(bars, day)["Close"], day)
        for factor in (0.25, 2 / 3, 10, 0.99, 1 / 1.1):
            check(close[:day], day, factor)
    # A small fall could be a dividend, unless a finished row is shared too.
    old = unfinished(bars, "2011-08-16")["Close"]
    check(old, "2011-08-15", 0.99)
    for factor in (1, 0.25):
        with pytest.warns(DataWarning, match="one row earlier"):
            check(old, "2011-08-16", factor)


def test_a_close_that_is_really_the_open_warns(download):
    noise = 1 + 2e-5 * np.random.default_rng(0).normal(size=len(download))
    X = download[PRICES].assign(Close=download["Open"] * noise)
    partly = pd.concat([download[PRICES][:400], X[400:]])
    many = pd.concat({"A": download[PRICES], "EUR": X}, axis=1)
    for given in (X, X[::-1], partly, X.to_numpy(), many):
        with pytest.warns(DataWarning, match=r"close( of \['EUR'\])? is really the open"):
            OHLCReturns().transform(given)
    OHLCReturns().transform(X.assign(Close=X["Open"].shift(-1)))
    OHLCReturns().transform(download.assign(Open=download["Close"]))


def ranges_after(download, moves):
    """Append flat bars with these moves, and return their results."""
    closes = download["Close"].iloc[-1] * np.cumprod(moves)
    flat = pd.DataFrame(dict.fromkeys(PRICES, closes), pd.bdate_range("2019", periods=len(moves)))
    return OHLCReturns().transform(pd.concat([download[PRICES], flat]))[-len(moves) :]


def test_locked_days_keep_their_gap_and_copied_closes_do_not(download):
    locked = np.array([0.9, 0.9, 1.0, 0.9, 1.1])
    expected = np.where(locked == 1, np.nan, np.log(locked) ** 2)
    assert_allclose(ranges_after(download, locked)["range"], expected)
    copied = ranges_after(download, [1.004, 0.995, 0.95, 1.03])
    assert copied["range"].notna().tolist() == [True, False, False, False]


@pytest.mark.parametrize("move", [0, 1e-7, -1e-7, 2e-5])
def test_a_placeholder_bar_has_no_range(download, move):
    result = ranges_after(download, [1 + move]).iloc[0]
    assert np.isnan(result["range"]) and (result["log_return"] == 0) == (abs(move) < 1e-6)


@pytest.mark.parametrize("fields", [["PX_OPEN", "PX_HIGH", "PX_LOW", "PX_LAST"], list("ohlc")])
@pytest.mark.parametrize("tickers", [["LOW", "C"], list("OHLC")])
def test_vendors_names_on_either_level(download, fields, tickers):
    X = pd.concat(dict.fromkeys(tickers, download[PRICES].set_axis(fields, axis=1)), axis=1)
    for given in (X, X.swaplevel(axis=1), X.reset_index()):
        assert_allclose(OHLCReturns().transform(given)["C"], by_hand(download), atol=1e-12)


@pytest.mark.parametrize("form", ["%H:%M:%S", "%H:%M", "%I:%M %p", "%H%M%S"])
def test_a_separate_date_and_time(download, form):
    times = pd.date_range("2020-01-02", periods=len(download), freq="h")
    X = download[PRICES].set_axis([f"<{name.upper()}>" for name in PRICES], axis=1)
    X = X.reset_index(drop=True)
    X = X.assign(**{"<DATE>": times.strftime("%Y.%m.%d"), "<TIME>": times.strftime(form)})
    expected = by_hand(download)["range"]
    for given in (X, pl.from_pandas(X)):
        assert_allclose(OHLCReturns().transform(given)["range"], expected, atol=1e-12)
        assert_allclose(OHLCReturns().transform(given[::-1])["range"], expected[::-1], atol=1e-12)


def test_tushare(download):
    one = download[PRICES].rename(columns=str.lower).reset_index(drop=True)
    one = one.assign(ts_code="000001.SZ", trade_date=download.index.strftime("%Y%m%d"))[::-1]
    assert_allclose(OHLCReturns().transform(one)["range"][::-1], by_hand(download)["range"])
    two = pd.concat([one, one.assign(ts_code="600000.SH")])
    for X in (two, two.astype({"trade_date": int}), pl.from_pandas(two)):
        with pytest.raises(ValueError, match=r"'trade_date' of X has a repeated date.*several"):
            OHLCReturns().fit(X)
    with pytest.warns(DataWarning, match="'ts_code' of X names several assets"):
        OHLCReturns().fit(two[::-1].drop(columns="trade_date"))


@pytest.mark.parametrize(
    "model, names", [(AutoSV(), ["KO"]), (FactorSV(), ["KO", "JPM"])], ids=repr
)
def test_newest_first_returns_that_lose_their_dates_are_noticed(prices, model, names):
    X = prices[names]["2019":"2020-03-16"]
    for transformer in (
        make_column_transformer((LogReturns(), names)),
        LogReturns().set_output(transform="polars"),
    ):
        pipeline = make_pipeline(transformer, model)
        pipeline.fit(X)
        with pytest.warns(DataWarning, match="fitted backward in time"):
            pipeline.fit(X[::-1])


def test_a_window_that_ends_on_a_holiday_is_not_taken_for_newest_first(base):
    y = base[:300].copy()
    y[199] = np.nan
    assert not walk_forward(SVt(), y, start=200, refit_every=None).attrs["failures"]
