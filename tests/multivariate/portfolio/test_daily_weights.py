"""daily_weights, against a ledger in money."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sksv import daily_weights
from sksv.exceptions import HistoryWarning, UsageWarning

TARGETS = pd.DataFrame(
    [
        [0.5, 0.2, 0.0, np.nan],  # with cash
        [1.5, -0.8, 0.9, 0.4],  # on a Saturday, with leverage
        [0.1, 0.1, 0.1, 0.1],  # on a Sunday, and replaced before any trading
        [np.nan, -0.5, -0.3, 0.2],  # on a holiday
        [np.nan] * 4,
        [0.3, 0.3, 0.3, 0.1],  # on the day before the crash
    ],
    pd.to_datetime(
        ["2019-10-31", "2019-11-30", "2020-01-19", "2020-01-20", "2020-02-21", "2020-03-13"]
    ),
    ["KO", "PEP", "XOM", "AMD"],
)


@pytest.fixture(scope="module")
def X(returns):
    X = returns[["AMD", "JPM", "KO", "PEP", "XOM"]]["2019-10":"2020-04-17"].copy()
    X.loc[["2019-11-29", "2019-12-02", "2020-03-17"], "KO"] = np.nan
    return X


def ledger(targets, X, drift=True):
    """Keep shares and cash, and return the weights going into each row."""
    prices = np.exp(X.fillna(0).cumsum())
    last = pd.Series(1.0, X.columns)
    shares = 0 * last
    cash = 1e6
    done = None
    rows = []
    for date, close in prices.iterrows():
        capital = cash + shares @ last
        due = targets[targets.index < date]
        if len(due) and (due.index[-1] != done or not drift):
            done = due.index[-1]
            shares = capital * due.iloc[-1].reindex(X.columns).fillna(0) / last
            cash = capital - shares @ last
        rows.append(shares * last / capital)
        last = close
    return pd.DataFrame(rows, X.index)


@pytest.mark.parametrize("drift", [True, False])
def test_the_weights_are_those_of_a_ledger(X, drift):
    expected = ledger(TARGETS, X, drift)
    pd.testing.assert_frame_equal(daily_weights(TARGETS, X, drift=drift), expected)
    assert_allclose(daily_weights(TARGETS, np.expm1(X), drift=drift, returns="simple"), expected)
    assert_allclose(daily_weights(TARGETS, X, drift=drift, at="close")[:-1], expected[1:])


def test_holdings_do_not_drift_or_go_bankrupt(X):
    found = daily_weights(1e4 * TARGETS, 100 * X, returns="changes")
    assert_allclose(found, 1e4 * ledger(TARGETS, X, drift=False))


@pytest.mark.parametrize(
    ("last", "n_rows", "traded"),
    [("2019-11-29", 40, True), ("2019-11-29", 2, True), ("2019-11-27", 40, False)],
)
def test_the_last_close_takes_a_weekends_decision_and_none_from_a_trading_day(
    X, last, n_rows, traded
):
    found = daily_weights(TARGETS, X[:last][-n_rows:], at="close").iloc[-1]
    assert (found["KO"] == 1.5) == traded
    if n_rows > 2:
        assert_allclose(found, ledger(TARGETS, X)[last:].iloc[1])


def test_containers_orders_and_clocks_change_nothing(X):
    expected = daily_weights(TARGETS, X)
    assert_allclose(daily_weights(TARGETS[::-1], X[::-1])[::-1], expected)
    found = daily_weights(
        *(pl.from_pandas(x.rename_axis("date").reset_index()) for x in (TARGETS, X))
    )
    assert found.columns == ["date", *X] and found["date"].to_list() == X.index.to_list()
    assert_allclose(found.drop("date"), expected)
    stamped = X.set_axis((X.index + pd.Timedelta(hours=16)).tz_localize("America/New_York"))
    assert_allclose(daily_weights(TARGETS, stamped), expected)


def test_hours_follow_a_time_and_wait_out_a_date():
    hours = pd.to_datetime(
        [f"2024-03-{day} {hour}:00" for day in (11, 12) for hour in (10, 11, 12)]
    )
    X = pd.DataFrame({"A": np.zeros(6)}, hours)
    for date, n_before in (("2024-03-11 11:00", 2), ("2024-03-11", 3)):
        found = daily_weights(pd.DataFrame({"A": [1.0]}, pd.to_datetime([date])), X)
        assert found["A"].tolist() == [0] * n_before + [1] * (6 - n_before)


def test_later_rows_and_decisions_change_no_weight(X):
    changed = X.mul(np.where(X.index < "2020-03-13", 1, 2), axis=0)
    found = daily_weights(TARGETS[:-1], changed)[:"2020-03-13"]
    assert_allclose(found, daily_weights(TARGETS, X)[:"2020-03-13"])


@pytest.mark.parametrize("drift", [True, False])
def test_a_book_that_loses_its_capital_names_the_date(drift):
    X = pd.DataFrame({"A": [0.0, 0.01, -0.01, 0.4, 0.0]}, pd.bdate_range("2024-03-04", periods=5))
    with pytest.raises(ValueError, match="gone at the close of 2024-03-07"):
        daily_weights(pd.DataFrame({"A": [-3.0]}, X.index[:1]), X, drift=drift)


def test_a_decision_long_before_the_first_row_warns(X):
    with pytest.warns(HistoryWarning, match="2019-11-30 still holds"):
        daily_weights(TARGETS, X["2019-12-16":])
    assert_allclose(daily_weights(TARGETS, X["2019-12-02":]), ledger(TARGETS, X)["2019-12-02":])


def test_bad_input_is_refused(X):
    calls = {
        "targets has no dates": lambda: daily_weights(TARGETS.reset_index(drop=True), X),
        "X has no dates": lambda: daily_weights(TARGETS, X.reset_index(drop=True)),
        r"targets names \['KO'\]": lambda: daily_weights(TARGETS, X.drop(columns="KO")),
        "periods": lambda: daily_weights(TARGETS[:2].to_period("M"), X),
        "as fractions": lambda: daily_weights(TARGETS, 100 * X, returns="simple"),
        "at must be": lambda: daily_weights(TARGETS, X, at="noon"),
    }
    for cause, call in calls.items():
        with pytest.raises(ValueError, match=cause):
            call()


def test_decisions_in_place_of_daily_weights_are_sent_here(factor, panel):
    with pytest.raises(ValueError, match="daily_weights"):
        factor.value_at_risk(panel[1000:], weights=TARGETS.fillna(0))


def test_targets_that_may_mean_something_else_warn(X):
    hours = pd.DataFrame({"KO": np.zeros(48)}, pd.date_range("2019-10-31", periods=48, freq="h"))
    cases = {
        "not percent or money": (100 * TARGETS[:1], X[:"2019-11-01"]),
        "sells everything": (TARGETS.reindex(X.index), X),
        "made at 00:00": (TARGETS[["KO"]][:1], hours),
    }
    for doubt, given in cases.items():
        with pytest.warns(UsageWarning, match=doubt):
            daily_weights(*given)
