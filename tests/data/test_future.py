"""The future values of regressors are matched by their names and their dates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sksv import FactorSV, SVt
from sksv.exceptions import HistoryWarning, UsageWarning


@pytest.fixture(scope="module")
def events(returns):
    """Rows that end on a Friday, with two events that raise the volatility unequally."""
    X = returns["KO"]["2017":"2019-06-07"].to_frame("ret")
    X["large"] = (np.arange(len(X)) % 13 == 0) * 1.0
    X["small"] = (np.arange(len(X)) % 7 == 0) * 1.0
    X["ret"] *= 1 + 4 * X["large"] + X["small"]
    return X


def test_days_on_which_the_series_never_trades_are_no_periods(events):
    X = events[["ret", "large"]]
    every_day = pd.DataFrame({"large": 0.0}, pd.date_range("2019-06-01", periods=20))
    every_day.loc["2019-06-10", "large"] = 1.0
    one = SVt(regressors=["large"], resume=True).fit(X)
    many = FactorSV(one).fit(X.assign(other=X["ret"].to_numpy()[::-1]))
    for model, past in (one, [[]]), (one.stream(), []), (many, [[]]), (many.stream(), []):
        expected = model.forecast(*past, 2, future={"large": [1, 0]})["volatility"]
        for future in (every_day, every_day["2019-06-08":"2019-06-11"]):
            assert_allclose(model.forecast(*past, 2, future=future)["volatility"], expected)
    with pytest.warns(HistoryWarning, match="2019-06-08, and the series never"):
        one.forecast([], 2, future=every_day["2019-06-08":"2019-06-09"])


def test_an_array_is_read_in_the_order_of_the_arguments_and_warns_if_x_has_another(events):
    model = SVt(regressors=[2, 1], resume=True).fit(events.to_numpy())

    def volatility(future):
        return model.forecast([], future=future)["volatility"][0]

    large = volatility({1: 1, 2: 0})
    assert large > 2 * volatility({1: 0, 2: 1})
    assert volatility(pd.DataFrame({1: [1], 2: [0]})) == large
    with pytest.warns(UsageWarning, match=r"order of the arguments, \[2, 1\]"):
        assert volatility(np.array([[0, 1]])) == large
    volatility(np.array([[1, 1]]))
    SVt(regressors=[1, 2], resume=True).fit(events.to_numpy()).forecast([], future=[[0, 1]])


@pytest.mark.parametrize(
    "zone, stamp",
    [
        (None, lambda days: days + pd.Timedelta("16h")),
        ("Europe/Berlin", lambda days: days.tz_localize("UTC")),
        ("Asia/Tokyo", lambda days: days.tz_localize("Asia/Tokyo").tz_convert("UTC")),
        ("America/New_York", lambda days: days),
    ],
)
def test_a_calendar_is_matched_by_day_however_it_is_stamped(events, zone, stamp):
    model = SVt(regressors=["large"], resume=True).fit(events[["ret", "large"]].tz_localize(zone))
    days = pd.bdate_range("2019-03-01", "2019-11-29")
    future = pd.DataFrame({"large": (days == "2019-06-11") * 1.0}, stamp(days))
    expected = model.forecast([], 3, future={"large": [0, 1, 0]})["volatility"]
    for form in (future, future.rename_axis("date").reset_index().to_dict("list")):
        assert_allclose(model.forecast([], 3, future=form)["volatility"], expected)
        assert_allclose(model.stream().forecast(3, future=form)["volatility"], expected)
    with pytest.warns(HistoryWarning, match="starts late"):
        model.forecast([], 3, future=future[days >= "2019-06-19"])
    with pytest.raises(ValueError, match="Pass a longer calendar"):
        model.forecast([], 3, future=future[days <= "2019-06-11"])


@pytest.mark.parametrize("own, other", [("MS", "ME"), ("ME", "MS"), ("QS", "QE"), ("W-FRI", "W")])
def test_a_calendar_is_matched_by_period_at_either_end_of_it(events, own, other):
    X = events[["ret", "large"]][:200].set_axis(pd.date_range("1960-01", periods=200, freq=own))
    model = SVt(regressors=["large"], resume=True).fit(X)
    future = pd.DataFrame({"large": 0.0}, pd.date_range("1960-01", periods=210, freq=other))
    future.iloc[200] = 1.0
    expected = model.forecast([], 2, future={"large": [1, 0]})["volatility"]
    assert_allclose(model.forecast([], 2, future=future)["volatility"], expected)
