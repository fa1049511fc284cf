"""Prices to returns: LogReturns and OHLCReturns."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import sksv
from sksv import AutoSV, LogReturns, OHLCReturns, with_steps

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
        with pytest.raises(ValueError, match="not oldest first"):
            OHLCReturns().fit(X)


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
    assert list(result) == transformer.get_feature_names_out().tolist()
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
