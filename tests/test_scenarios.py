"""Quantiles, short positions and simulated paths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import KNOTS, WEIGHTS, given_model
from scipy import stats

from sksv import AutoSV, SVsp, backtest, walk_forward
from sksv.adapters import Garch

LEVELS = [1e-9, 0.001, 0.3, 0.5, 0.6, 0.975, 1 - 1e-9]
FUTURE = {"event": [0, 1, 0, 0, 0, 0]}


def test_quantiles_invert_the_residuals(full, frame):
    row, past = frame[1300:1301], frame[:1300]
    quantiles = full.quantiles(row, LEVELS, history=past)
    assert list(quantiles) == LEVELS
    residuals = [
        full.pseudo_residuals(
            frame[1290:1301].assign(ret=[*past["ret"][-10:], q]), history=past[:-10]
        ).iloc[-1]
        for q in quantiles.iloc[0]
    ]
    assert_allclose(residuals, stats.norm.ppf(LEVELS), atol=2e-4)


def test_the_short_side_is_the_mirrored_model(base):
    options = {"phi": 0.95, "sigma": 0.2, "coef": {"level": 0.5}}
    model = SVsp.from_params(weights=WEIGHTS, knots=KNOTS, rho=-0.5, mean=1e-3, **options)
    mirror = SVsp.from_params(
        weights=WEIGHTS[::-1], knots=-KNOTS[::-1], rho=0.5, mean=-1e-3, **options
    )
    y = base[:200]
    for name in ("value_at_risk", "expected_shortfall"):
        both = getattr(model, name)(y, [0.01, 0.5], side="short")
        assert_allclose(
            both.T, [getattr(mirror, name)(-y, alpha) for alpha in (0.01, 0.5)], rtol=1e-6
        )
    for cumulative in (False, True):
        short, long = (
            model.forecast(y, 4, side="short", cumulative=cumulative),
            mirror.forecast(-y, 4, cumulative=cumulative),
        )
        assert_allclose(pd.DataFrame(short), pd.DataFrame(long), rtol=0.03)


def assert_paths_agree(model, X, **options):
    paths, deviations = model.simulate(
        X, 6, 200_000, random_state=1, return_volatility=True, **options
    )
    for cumulative, side in [(False, "long"), (False, "short"), (True, "long"), (True, "short")]:
        table = model.forecast(X, 6, alpha=0.05, side=side, cumulative=cumulative, **options)
        gains = (paths.cumsum(axis=1) if cumulative else paths) * (1 if side == "long" else -1)
        worst = np.partition(gains, 10_000, axis=0)[:10_000]
        assert_allclose(
            table.T, [gains.std(axis=0), -worst.max(axis=0), -worst.mean(axis=0)], rtol=0.03
        )
    assert_allclose(np.sqrt(np.mean(deviations**2, axis=0)), paths.std(axis=0), rtol=0.015)


def test_paths_agree_with_forecasts(full, frame):
    assert_paths_agree(full, frame, future=FUTURE)


@pytest.mark.parametrize(
    "options", [{"o": 1, "dist": "skewt"}, {"mean": "AR", "lags": 2, "vol": "EGARCH"}], ids=str
)
def test_garch_paths_agree_with_forecasts(frame, options):
    assert_paths_agree(Garch(**options).fit(frame["ret"][:600]), frame["ret"][:600])


def test_simulated_paths_are_calibrated_under_the_filter(base):
    model = given_model("student", 0.9, 0.2, coef={"level": 0.8}, rho=-0.6)
    history = np.append(base[:15], [-0.05, 0.06])
    streams = [
        (model.stream(history), path) for path in model.simulate(history, 30, 150, random_state=0)
    ]
    scores = np.array([[stream.update(y) for y in path] for stream, path in streams])
    z = np.array([model.pseudo_residuals(path, history=history) for _, path in streams])
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.01 and np.isfinite(scores).all()


def test_seeds_and_bad_arguments(base):
    model = AutoSV(random_state=0).fit(base)
    assert np.array_equal(model.simulate(base, 3, 5), model.simulate([], 3, 5))
    assert len(np.unique(model.simulate(base, 3, 5, random_state=1))) == 15
    for message, call in [
        ("side", lambda: model.value_at_risk(base, side="sell")),
        ("levels", lambda: model.quantiles(base, [0.5, 1])),
        ("alpha", lambda: model.value_at_risk(base, [])),
        ("one number here", lambda: model.forecast(base, alpha=[0.01, 0.05])),
        ("in batches", lambda: model.simulate(base, 10**5, 10**5)),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_walk_with_a_horizon_equals_forecasts_row_by_row(auto, frame):
    X = frame[:1220]
    walk = walk_forward(auto, X, start=1200, horizon=5, alpha=0.05, side="short")
    for row in (1200, 1215):
        options = {"future": X[row : row + 5], "random_state": 0}
        expected = auto.forecast(
            X[:row], 5, alpha=0.05, side="short", cumulative=True, **options
        ).iloc[-1]
        got, sums = walk.iloc[row - 1200], auto.simulate(X[:row], 5, 200_000, **options).sum(axis=1)
        assert_allclose(got[expected.index], expected, rtol=0.05)
        assert got["realized"] == pytest.approx(X["ret"][row : row + 5].sum())
        assert stats.norm.cdf(got["pseudo_residual"]) == pytest.approx(
            np.mean(sums < got["realized"]), abs=0.015
        )
        assert np.exp(got["log_score"]) == pytest.approx(
            np.mean(np.abs(sums - got["realized"]) < 0.002) / 0.004, rel=0.08
        )
    assert walk[-4:].isna().all(axis=None)  # their regressors are not all known
    changed = X.assign(ret=X["ret"].where(np.arange(1220) < 1210, 3 * X["ret"]))
    again = walk_forward(auto, changed, start=1200, horizon=5, alpha=0.05, side="short")
    assert_allclose(again["value_at_risk"][:11], walk["value_at_risk"][:11], rtol=1e-10)


@pytest.mark.parametrize("form", [np.asarray, pd.Series])
def test_backtests_of_sums_do_not_count_overlapping_windows(form):
    model = given_model("normal")
    y = model.sample(400, random_state=0)[:, 0]
    walk = walk_forward(model, form(y), start=100, horizon=5, alpha=0.1, refit_every=None)
    sums, var = np.asarray(walk["realized"]).tolist(), walk["value_at_risk"]
    expected = backtest(sums[::5], var.tolist()[::5], 0.1)
    assert expected.n_obs == 60
    for result in (
        backtest(form(y)[100:], var, 0.1),
        backtest(walk["realized"], var, 0.1),
        backtest(sums, var, 0.1),
        backtest(sums[::5], var[::5], 0.1),
        backtest(y[100:], var.tolist(), 0.1, horizon=5),
    ):
        assert result.p_values == pytest.approx(expected.p_values) and "overlap" in str(result)
    with pytest.warns(UserWarning, match="look like overlapping sums"):
        backtest(sums, var.tolist(), 0.1)


@pytest.mark.parametrize(
    "count, light", [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_traffic_light_has_basels_zones(count, light):
    y = np.where(np.arange(250) % 25 == 0, np.arange(250) < 25 * count, 0.0)
    assert backtest(y, 0.5, 0.01, side="short").traffic_light == light
