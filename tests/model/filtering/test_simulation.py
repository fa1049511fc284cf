"""Samples and simulated paths."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import Dense, distribution_of, given_model
from scipy import stats

from sksv import AutoSV
from sksv.adapters import Garch


def test_sample_follows_the_model(model):
    y, g = model.sample(50_000, random_state=0, return_states=True)
    assert y.shape == (50_000, 1) and np.array_equal(y, model.sample(50_000, random_state=0))
    z = stats.norm.ppf(distribution_of(model).cdf((y[:, 0] - model.mean_) * np.exp(-g / 2)))
    shocks = (g[1:] - model.phi_ * g[:-1]) / model.sigma_
    assert min(stats.kstest(x, "norm").pvalue for x in (z, shocks)) > 0.001
    assert np.corrcoef(z[:-1], shocks)[0, 1] == pytest.approx(model.rho_, abs=0.015)


def test_sample_continues_from_its_history(base):
    model = given_model("normal", rho=-0.6)
    history = np.append(base[:20], [-0.06, -0.08])
    dense = Dense(model, history, 150, 7.0)
    expected = dense.filter()[2] @ dense.g
    first = [
        model.sample(1, seed, history=history, return_states=True)[1][0] for seed in range(300)
    ]
    assert expected > 1 and np.mean(first) == pytest.approx(expected, abs=3 * stats.sem(first))


FUTURE = {"event": [0, 1, 0, 0, 0, 0]}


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
    paths = model.simulate(history, 30, 150, random_state=0)
    z = np.array([model.pseudo_residuals(path, history=history) for path in paths])
    assert stats.kstest(z.ravel(), "norm").pvalue > 0.01
    for path in paths[np.argsort(np.abs(z).max(axis=1))[-5:]]:  # the wildest
        stream = model.stream(history)
        scores = [stream.update(y) for y in path]
        assert np.isfinite(scores).all()
        assert_allclose(scores, model.score_samples(path, history=history), rtol=1e-9)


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
