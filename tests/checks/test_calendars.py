"""Assets that do not trade on the same rows."""

import numpy as np
import pandas as pd
import pytest

from sksv import SV0, FactorSV, LogReturns, MultiSV
from sksv.exceptions import DataWarning


@pytest.fixture(params=[MultiSV, FactorSV])
def model(request):
    return request.param(SV0(resume=True))


@pytest.fixture(scope="module")
def banks(prices):
    return prices[["JPM", "BAC"]]["2015":"2018"]


def correlation(model):
    matrix = np.asarray(model.covariance([]))
    return matrix[0, 1] / np.sqrt(matrix[0, 0] * matrix[1, 1])


def test_two_time_zones_joined_on_timestamps(model, banks):
    returns = np.log(banks).diff()
    zones = ["America/New_York", "Europe/London"]
    both = [returns[name].tz_localize(zone) for name, zone in zip(returns, zones, strict=True)]
    with pytest.warns(DataWarning, match="hardly ever have a return on the same row"):
        model.fit(pd.concat(both, axis=1, sort=True))
    model.fit(pd.concat([series.tz_localize(None) for series in both], axis=1))
    assert correlation(model) == pytest.approx(returns.corr().iloc[0, 1], abs=0.06)


@pytest.mark.parametrize("filled", [False, True])
def test_an_asset_that_is_priced_on_fridays(model, banks, filled):
    weekly = banks.assign(BAC=banks["BAC"][banks.index.day_of_week == 4])
    with pytest.warns(DataWarning) as caught:
        model.fit(LogReturns().transform(weekly.ffill() if filled else weekly))
    assert any("'BAC': most returns follow rows with a" in str(w.message) for w in caught)
    returns = LogReturns().transform(weekly.dropna())
    assert correlation(model.fit(returns)) == pytest.approx(returns.corr().iloc[0, 1], abs=0.08)


def test_listings_holidays_and_a_halt_are_quiet(model, returns):
    X = returns[["JPM", "BAC", "KO", "XOM"]]["2015":"2018"].copy()
    X.iloc[500:, 0] = X.iloc[:520, 1] = X.iloc[300:500, 2] = X.iloc[::17, 3] = np.nan
    assert np.isfinite(model.fit(X).value_at_risk(X[-40:], weights=[0, 1, 1, 1])).all()


def test_closed_markets_at_weekends(model, banks):
    X = np.log(banks).diff().asfreq("D")
    X["coin"] = SV0.from_params(0.9, 0.2, 0.03).sample(len(X), random_state=0)
    later = X[-14:]
    weights = pd.Series({"JPM": 0.45, "BAC": 0.45, "coin": 0.1})
    model.fit(X[:-14])
    for call in (
        lambda: model.value_at_risk(later, weights=weights),
        lambda: model.forecast(later, weights=weights),
        lambda: model.simulate(later, 7, 10),
    ):
        with pytest.warns(DataWarning, match="'BAC', 'JPM': regularly closed"):
            call()
    var = model.value_at_risk(later, weights=later.notna() * weights)
    coin = -0.1 * np.expm1(-model.value_at_risk(later)["coin"])
    weekend = later.index.day_of_week >= 5
    assert var[weekend].to_numpy() == pytest.approx(coin[weekend].to_numpy(), rel=0.01)
