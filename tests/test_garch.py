"""arch's models behind sksv's methods."""

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import integrate, signal

from sksv import walk_forward
from sksv.adapters import Garch

ARCH = [
    {},
    {"o": 1, "dist": "skewt"},
    {"vol": "EGARCH", "o": 1, "dist": "t"},
    {"mean": "AR", "lags": 2, "dist": "ged"},
    {"mean": "HAR", "lags": [1, 5], "vol": "HARCH", "p": [1, 5]},
    {"mean": "Zero", "vol": "APARCH", "o": 1},
]


@pytest.mark.parametrize("options", ARCH, ids=str)
def test_garch_equals_arch_and_is_causal(periods, options):
    train, test = periods("MSFT")
    model = Garch(**options).fit(train)
    theirs = arch_model(100 * train, **options).fit(disp="off")
    assert model.score(train) == pytest.approx(model.log_likelihood_, abs=1e-8)
    assert model.score(train) == pytest.approx(
        theirs.loglikelihood + theirs.nobs * np.log(100), abs=0.01
    )
    assert_allclose(100 * model.predict(train), theirs.conditional_volatility, rtol=2e-3)
    assert 1e4 * model.forecast(train)["volatility"][0] ** 2 == pytest.approx(
        theirs.forecast().variance.iloc[-1, 0], rel=2e-3
    )
    assert_allclose(
        model.value_at_risk(np.append(test[:20], 5 * test[20:99]))[:21],
        model.value_at_risk(test)[:21],
    )
    assert Garch(**options).fit(1e5 * train).params_ == pytest.approx(
        model.params_, rel=1e-2, abs=1e-4
    )


@pytest.mark.parametrize("dist", ["normal", "t", "skewt", "ged"])
def test_garch_risk_follows_its_law(periods, dist):
    y = periods("SP500")[0]
    model = Garch(dist=dist, resume=True).fit(y)
    for side, sign in (("long", -1), ("short", 1)):
        var, es = (
            f([np.nan], 0.025, side=side)[0]
            for f in (model.value_at_risk, model.expected_shortfall)
        )
        assert model.pseudo_residuals([sign * var])[0] == pytest.approx(sign * 1.959964, abs=1e-5)
        tail = integrate.fixed_quad(
            lambda u, side=side: (
                3 * u**2 * model.value_at_risk([np.nan], 0.025 * u**3, side=side)[0]
            ),
            0,
            1,
            n=12,
        )[0]
        assert es == pytest.approx(tail, rel=1e-3)


def test_garch_skips_missing_rows_and_walks(frame):
    y = frame["ret"]
    model = Garch(o=1).fit(y[:1200])
    assert (
        model.score(y) == pytest.approx(model.score(y.dropna())) and model.predict(y).notna().all()
    )
    walk = walk_forward(Garch(o=1), y, start=1200, refit_every=None)
    assert_allclose(walk["value_at_risk"], model.value_at_risk(y[1200:], history=y[:1200]))
    sums = walk_forward(Garch(o=1), y[:1203], start=1200, horizon=10)["volatility"].iloc[0]
    variances = (
        arch_model(100 * y[:1200].dropna(), o=1).fit(disp="off").forecast(horizon=10).variance
    )
    assert 100 * sums == pytest.approx(np.sqrt(variances.iloc[-1].sum()), rel=0.01)


def test_garch_paths_follow_the_lags_of_the_mean(base):
    y = signal.lfilter([1], [1, -0.5, 0.3], base[:600])
    y[-2:] = [-0.02, 0.03]
    paths = Garch(mean="AR", lags=2).fit(y).simulate(y, 3, 20_000, random_state=0)
    expected = arch_model(100 * y, mean="AR", lags=2).fit(disp="off").forecast(horizon=3).mean
    assert_allclose(100 * paths.mean(axis=0), expected.iloc[-1], atol=0.05)
