"""Paths that start with given returns."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sksv import FactorSV, MultiSV
from sksv.adapters import Garch
from sksv.exceptions import FitWarning, UsageWarning


@pytest.fixture(scope="module")
def calm(returns):
    """Five stocks and their index, up to a very calm month."""
    return returns[["AAPL", "JPM", "KO", "XOM", "MSFT", "SP500"]]["2013":"2017-10"]


@pytest.fixture(scope="module", params=[FactorSV, MultiSV])
def book(request, calm):
    return request.param().fit(calm)


def regression_day(book, calm, asset, value):
    """A day on which every asset moves by its beta to one of them."""
    covariance = book.covariance([])
    day = value * covariance[asset] / covariance[asset][asset]
    return day.to_frame(calm.index[-1] + pd.offsets.BDay()).T


def test_a_mild_shock_gives_the_plain_paths_that_land_near_it(book):
    shock = -2.5 * book.covariance([]).iloc[-1, -1] ** 0.5
    plain = book.simulate([], 2, 800_000, random_state=0)
    near = plain[np.abs(plain[:, 0, -1] / shock - 1) < 0.1]
    given = book.simulate([], 2, 50_000, given={"SP500": near[:, 0, -1].mean()}, random_state=1)
    assert len(near) > 4000 and np.ptp(given[:, 0, -1]) == 0
    levels = [0.1, 0.5, 0.9]
    found, expected = (np.quantile(x, levels, axis=0).reshape(3, -1) for x in (given, near))
    free = np.arange(12) != 5
    assert np.abs((found - expected)[:, free] / np.ptp(expected, axis=0)[free]).max() < 0.04


def test_in_a_crash_stocks_fall_by_their_betas_and_stay_wild(book, calm):
    paths = book.simulate([], 3, 40_000, given={"SP500": -0.1}, random_state=0)
    day = regression_day(book, calm, "SP500", -0.1)
    assert (paths[:, 0, -1] == -0.1).all()
    assert_allclose(paths[:, 0].mean(axis=0), day.iloc[0], rtol=0.1)
    after = book.forecast(day, 2)["volatility"]
    assert_allclose(paths[:, 1:].std(axis=0), after, rtol=0.13)
    assert after["SP500"][1] > 2 * book.forecast([])["volatility"]["SP500"][1]
    equal = np.full(6, 1 / 6)
    expected = book.forecast(day, weights=equal)["volatility"][1]
    assert (paths[:, 1] @ equal).std() == pytest.approx(expected, rel=0.13)


def test_one_stocks_crash_is_mostly_its_own(book, calm):
    paths = book.simulate([], 2, 40_000, given=pd.Series({"KO": -0.15}), random_state=0)
    day = regression_day(book, calm, "KO", -0.15)
    assert paths[:, 0].std(axis=0).max() < 0.03
    assert paths[:, 1, 2].std() == pytest.approx(
        book.forecast(day)["volatility"]["KO"][1], rel=0.15
    )


def test_several_assets_and_none(book, calm):
    row = calm.iloc[-1]
    paths, volatility = book.simulate([], 2, 10, given=row[::-1], return_volatility=True)
    assert (paths[:, 0] == row.to_numpy()).all() and (volatility > 0).all()
    plain = book.simulate([], 2, 10, random_state=0)
    assert np.array_equal(book.simulate([], 2, 10, given={}, random_state=0), plain)


@pytest.mark.parametrize("kind", [FactorSV, MultiSV])
def test_garch_margins(kind, calm):
    book = kind(Garch(o=1, dist="skewt"), resume=True, verbose=False).fit(
        calm[["JPM", "XOM", "SP500"]]
    )
    paths = book.simulate([], 2, 20_000, given={"SP500": -0.05}, random_state=0)
    after = book.forecast(regression_day(book, calm, "SP500", -0.05))["volatility"]
    assert paths[:, 1, -1].std() == pytest.approx(after["SP500"][1], rel=0.1)


def test_a_return_that_a_margin_cannot_make_warns(calm):
    book = MultiSV(Garch(), resume=True).fit(calm[["JPM", "SP500"]])
    with pytest.warns(FitWarning, match="volatility after it is too low"):
        paths = book.simulate([], 1, 1000, given={"SP500": -0.1}, random_state=0)
    assert paths[:, 0, 0].mean() < -0.09


@pytest.mark.parametrize(
    "given, error, message",
    [
        ([-0.1], TypeError, "must map assets"),
        ({"SPY": -0.1}, ValueError, "the assets are"),
        ({"KO": np.inf}, ValueError, "given\\['KO'\\]"),
        ({"KO": -10}, ValueError, "units of X"),
        (pd.Series([0.1, 0.2], ["KO", "KO"]), ValueError, "twice"),
    ],
)
def test_bad_scenarios(book, given, error, message):
    with pytest.raises(error, match=message):
        book.simulate([], 1, 10, given=given)


@pytest.mark.parametrize("kind", [FactorSV, MultiSV])
def test_a_peg_may_break(returns, kind):
    X = returns[["KO", "JPM"]]["2018":"2019"]
    model = kind().fit(X.assign(USDC=np.random.default_rng(0).normal(0, 2e-4, len(X))))
    paths = model.simulate([], 2, 2000, given={"USDC": -0.1}, random_state=0)
    assert (paths[:, 0, 2] == -0.1).all() and np.abs(paths[:, 0, :2].mean(axis=0)).max() < 0.02
    if kind is FactorSV:  # a margin of MultiSV warns too
        with pytest.warns(UsageWarning, match="betas, which are unreliable"):
            model.simulate([], 1, 10, given={"USDC": -0.015})
    with pytest.raises(ValueError, match="units of X"):
        model.simulate([], 1, 10, given={"USDC": -10})


@pytest.mark.parametrize("multiple", [-3, 3])
def test_a_leveraged_fund_is_right_in_simple_returns_and_warns_in_logs(returns, multiple):
    X = np.expm1(returns[["SP500", "KO", "JPM"]]["2018":"2019"])
    X["fund"] = multiple * X["SP500"] + np.random.default_rng(0).normal(0, 5e-4, len(X))
    paths = FactorSV(returns="simple").fit(X).simulate([], 1, 500, given={"SP500": -0.2})
    assert paths[:, 0, 3].mean() == pytest.approx(-0.2 * multiple, abs=0.02)
    in_logs = FactorSV().fit(np.log1p(X))
    with pytest.warns(UsageWarning, match="'fund': tied to 'SP500'.*returns='simple'"):
        in_logs.simulate([], 1, 10, given={"SP500": np.log(0.8)})
    in_logs.simulate([], 1, 10, given={"SP500": -0.02})
    in_logs.simulate([], 1, 10, given={"KO": -0.2})
