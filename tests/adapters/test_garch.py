"""arch's models behind sksv's methods."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy import integrate, signal

from sksv import compare, walk_forward
from sksv.adapters import Garch
from sksv.adapters._arch.search import Estimate, MultiStartSearch
from sksv.exceptions import FitWarning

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
def test_garch_risk_follows_its_distribution(periods, dist):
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


@pytest.mark.filterwarnings("ignore::sksv.exceptions.FitWarning")
def test_garch_keeps_the_most_likely_fit_whatever_arch_says_of_convergence(returns):
    y = returns["AAPL"]["2000":"2003"]
    model = Garch(vol="EGARCH", o=1, dist="t").fit(y)
    constant = arch_model(100 * y, vol="Constant", dist="t").fit(disp="off")
    assert model.score(y) > constant.loglikelihood + y.size * np.log(100)
    assert model.score(y) == pytest.approx(model.log_likelihood_)


def test_an_unstable_garch_warns_at_the_fit_and_of_its_forecasts(returns):
    y = returns["AAPL"]
    with pytest.warns(FitWarning) as caught:
        compare({"rival": Garch(vol="EGARCH", o=1)}, y["2016":"2017"], y["2018":"2020"])
    messages = " ".join(str(warning.message) for warning in caught)
    assert "rival: The fitted variance equation is not invertible" in messages
    assert "rival: The GARCH forecasts are absurd" in messages


def test_a_lost_fit_warns(base, monkeypatch):
    lost = Estimate(np.array([0.0, 500.0, 0.0, 0.0]), -8000.0, True)
    monkeypatch.setattr(MultiStartSearch, "best", lambda self: lost)
    with pytest.warns(FitWarning) as caught:
        Garch().fit(base)
    assert "below that of a constant variance" in str(caught[0].message)


def test_egarch_with_heavy_tails_says_that_it_has_no_variance(returns):
    y = returns["WMT"]["2015":]
    model = Garch(vol="EGARCH", o=1, dist="t").fit(y)
    model.forecast(y)
    with pytest.warns(FitWarning, match="no finite variance"):
        model.forecast(y, 2)
    Garch(vol="EGARCH", o=1).fit(y).forecast(y, 2)


def test_the_aic_of_lags_does_not_depend_on_the_unit(base):
    y = base[:800]
    gaps = [
        Garch(mean="AR", lags=5).fit(unit * y).aic(unit * y) - Garch().fit(unit * y).aic(unit * y)
        for unit in (1, 100)
    ]
    lagged, plain = (
        arch_model(100 * y, mean="AR", lags=lags, hold_back=5).fit(disp="off") for lags in (5, 0)
    )
    assert gaps[0] == pytest.approx(gaps[1], abs=0.01)
    # arch's two fits leave out five rows, whose unit alone would move the gap by 46.
    assert gaps[0] == pytest.approx(lagged.aic - plain.aic, abs=2.0)


def test_fits_in_threads_leave_the_warning_filters_alone(base):
    Garch().fit(base[:300])  # imports add filters
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda n: Garch().fit(base[:n]), range(300, 1100, 100)))
    assert warnings.filters == before


def test_a_bad_last_price_is_named(returns):
    y = returns["KO"]["2012":"2016"]
    model = Garch().fit(y[:-100])
    later = y[-100:].copy()
    later.iloc[-1] = -np.log(4)
    with pytest.warns(UserWarning) as caught:
        model.forecast(later)
    assert any("row 99 (2016-12-30)" in str(w.message) for w in caught)


@pytest.mark.parametrize(
    "options", [{"dist": "t"}, {"mean": "AR", "lags": 2, "o": 1}, {"vol": "EGARCH"}], ids=str
)
def test_standard_errors_are_archs(r, options):
    r = r["2017":]  # it starts calmly, and so with a negative log variance
    model = Garch(**options).fit(r)
    theirs = arch_model(r.to_numpy() / model.scale_, rescale=False, **options).fit(disp="off")
    assert model.std_errors_ == pytest.approx(theirs.std_err.to_dict(), rel=0.02)
    assert_allclose(model.parameter_covariance_.to_frame(), theirs.param_cov, rtol=0.05, atol=1e-7)
    assert model.summary()["std_error"].tolist() == list(model.std_errors_.values())
    assert "std_errors_" not in dir(model) and not hasattr(Garch(), "std_errors_")
