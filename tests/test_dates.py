"""Dates in any form set the order of the rows, and stay on the results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shared import DATES, MODEL, MONTHS, ROW_METHODS

import sksv
from sksv import SV0, LogReturns, MissingDataSplit, SVspCV, with_steps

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
    for method in ROW_METHODS:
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
    X = pd.concat([clean[:700], blank, clean[700:], blank])
    model = SV0().fit(X)
    assert (
        model.score(X)
        == model.score(with_steps(X))
        == model.score_samples(X).sum()
        == pytest.approx(SV0().fit(clean).log_likelihood_)
    )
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
