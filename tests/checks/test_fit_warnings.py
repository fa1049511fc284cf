"""A fit that would mislead says so, and an ordinary fit says nothing."""

import warnings

import numpy as np
import pandas as pd
import pytest
from arch.data import core_cpi
from numpy.testing import assert_allclose
from shared import BEST, DATES, MODELS
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from sksv import (
    SV0,
    AutoSV,
    LogReturns,
    SVsp,
    SVt,
)


@pytest.mark.parametrize("row", [-1, -2, -4])
def test_a_bad_print_near_the_end_is_named(base, row):
    y = base.copy()
    y[row] = np.log(0.5)
    with pytest.warns(UserWarning, match=f"rest on a row or two: row {2000 + row}"):
        AutoSV().fit(y)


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


@pytest.mark.filterwarnings("ignore:The estimate of", "ignore:The fit did not converge")
@pytest.mark.parametrize(
    "message, grid",
    [
        ("too coarse", {"n_states": 10, "bound": 5}),
        ("too coarse", {"n_states": 6}),
        ("too narrow", {"bound": 0.8}),
    ],
)
def test_a_poor_grid_warns(base, message, grid):
    with pytest.warns(UserWarning, match=message):
        SV0(**grid).fit(base)


@pytest.mark.parametrize("estimator", MODELS, ids=repr)
def test_running_out_of_iterations_is_not_convergence(periods, estimator):
    y = periods("MRK")[0]
    model = clone(estimator).set_params(max_iter=1)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model.fit(y)
    assert (model.converged_, model.n_iter_) == (False, 1)
    assert "NOT converge" in str(model.summary())
