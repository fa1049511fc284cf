"""Input that would give a wrong number gets the right one, or a warning."""

import warnings

import numpy as np
import pandas as pd
import pytest
from arch.data import core_cpi
from numpy.testing import assert_allclose
from reference import KNOTS, WEIGHTS
from scipy import integrate, special
from shared import BEST, DATES
from sklearn.base import clone

from sksv import SV0, AutoSV, LogReturns, MissingDataSplit, SVsp, SVt, walk_forward, with_steps


@pytest.mark.parametrize("estimator", [SV0(), BEST, AutoSV()], ids=repr)
@pytest.mark.parametrize(
    "shift",
    [lambda x: x.mean(), lambda x: 1e-4, lambda x: x.groupby(x.index.year).transform("mean")],
    ids=["mean", "rate", "yearly"],
)
def test_demeaned_stale_prices_are_missing(prices, estimator, shift):
    x = np.log(prices["KO"]["2010":"2016"].asfreq("D").ffill()).diff()
    with pytest.warns(UserWarning, match="treated as missing.*describe the days with a move"):
        model = clone(estimator).fit(x - shift(x))
    expected = clone(estimator).fit((x - shift(x)).where(x != 0))
    assert model.score(x - shift(x)) == pytest.approx(expected.log_likelihood_)
    assert model.forecast(x - shift(x))["volatility"][1] == pytest.approx(0.0074, rel=0.12)
    assert model.stream().update((x - shift(x))[x == 0].iloc[-1]) == 0


def test_stale_prices_less_a_monthly_rate_are_missing(base):
    stale = np.random.default_rng(0).random(2000) < 0.25
    y = np.where(stale, 0.0, base) - np.repeat(np.linspace(1e-4, 2e-4, 100), 20)
    with pytest.warns(UserWarning, match="treated as missing"):
        assert SV0().fit(y).sigma_ == pytest.approx(
            SV0().fit(np.where(stale, np.nan, y)).sigma_, rel=0.03
        )


@pytest.mark.parametrize("row", [-1, -2, -4])
def test_a_bad_print_near_the_end_is_named(base, row):
    y = base.copy()
    y[row] = np.log(0.5)
    with pytest.warns(UserWarning, match=f"rest on a row or two: row {2000 + row}"):
        AutoSV().fit(y)


@pytest.mark.filterwarnings("ignore:The estimate of")
def test_returns_at_a_daily_limit_are_not_stale(base):
    assert SV0().fit(base.clip(*np.quantile(base, [0.1, 0.9]))).zeros_ == "observed"


def test_rounded_returns_are_not_stale(base):
    assert SV0(fit_mean=True).fit(np.round(base, 3) + 5e-4).zeros_ == "observed"


@pytest.mark.parametrize("factor", [0.5, 0.1, 10])
def test_one_bad_print(returns, factor):
    clean = returns["MSFT"]["2000":"2007"]
    bad = clean.where(np.arange(len(clean)) != 1000, np.log(factor))
    assert_allclose(AutoSV().fit(bad).forecast(bad), AutoSV().fit(clean).forecast(clean), rtol=0.15)
    for estimator in (SVsp(), BEST):
        with pytest.warns(
            UserWarning, match=r"rests on a row or two: without row 1000 \(2003-12-26\)"
        ):
            clone(estimator).fit(bad)


@pytest.mark.parametrize("estimator", [BEST, SVsp(fit_mean=True), AutoSV()], ids=repr)
def test_inflation_gets_no_invented_tail(estimator):
    y = 100 * core_cpi.load().squeeze().pct_change()
    with pytest.warns(UserWarning, match="autocorrelated"):
        model = clone(estimator).fit(y)
    assert 0.1 < model.value_at_risk(y).median() < model.expected_shortfall(y).median() < 0.4
    assert np.isfinite(model.summary()["std_error"][0])


def test_a_time_of_day_pattern_warns_until_it_is_modelled(base):
    index = (
        DATES[:100].to_numpy()[:, None]
        + pd.timedelta_range("9:30:00", periods=20, freq="15min").to_numpy()
    ).ravel()
    y = pd.Series(base.copy(), pd.DatetimeIndex(index).tz_localize("America/New_York"))
    opening = np.arange(2000) % 20 == 0
    assert AutoSV().fit(y).converged_
    y[opening] *= 4
    with pytest.warns(UserWarning, match="time of day: at 09:30.*regressors="):
        AutoSV().fit(y)
    X = pd.get_dummies(y.index.time).set_index(y.index).assign(y=y)
    var = AutoSV(regressors=list(X)[:-1]).fit(X).value_at_risk(X)
    assert np.mean((-y > var)[opening]) < 0.04


def test_forecasts_of_the_wrong_size_warn(prices):
    x = np.log(prices["KO"]["2010":"2016"].asfreq("D").ffill()).diff()
    nearly_stale = x + np.random.default_rng(0).normal(2e-4, 1e-7, len(x))
    with pytest.warns(UserWarning, match="forecasts of volatility are off"):
        SV0().fit(nearly_stale)


@pytest.mark.parametrize("estimator", [SVt(), AutoSV()], ids=repr)
def test_ordinary_fits_warn_of_nothing(returns, base, estimator):
    with warnings.catch_warnings(action="error"):
        assert all(
            clone(estimator).fit(returns[name]["2008":"2015"]).converged_ for name in returns
        )
        light = clone(estimator).fit(np.sign(base) * np.abs(base) ** 0.7)
    assert "no heavier than normal" in str(light.summary())


def test_differences_of_newest_first_prices_warn(prices):
    backwards = prices["SP500"]["2010":][::-1]
    with pytest.warns(UserWarning, match="wrong sign"):
        AutoSV().fit(np.log(backwards).diff())
    assert AutoSV().fit(LogReturns().transform(backwards)).rho_ < -0.5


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


@pytest.mark.parametrize("unit", [1e-8, 1e-3, 1e4])
@pytest.mark.parametrize(
    "make",
    [
        lambda u: SVsp.from_params(0.9, 0.2, WEIGHTS, KNOTS * u),
        lambda u: AutoSV.from_params(0.9, 0.2, 0.01 * u, 30, -0.2),
    ],
    ids=["spline", "skewed"],
)
def test_entropy_and_expectations_at_any_scale(make, unit):
    law, x = make(unit).innovation_, np.linspace(-0.16, 0.16, 64001) * unit
    assert law.entropy() == pytest.approx(
        integrate.simpson(special.entr(law.pdf(x)), x=x), abs=1e-6
    )
    assert law.expect(np.square) == pytest.approx(law.moment(2), rel=1e-6)
    tail = x[:24001]
    expected = integrate.simpson(tail * law.pdf(tail), x=tail) / law.cdf(tail[-1])
    assert law.expect(ub=tail[-1], conditional=True) == pytest.approx(expected, rel=1e-5)
