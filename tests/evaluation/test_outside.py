"""Races against a realized variance, and with forecasts that were made elsewhere."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sksv import SV0, compare, plot, walk_forward
from sksv.exceptions import UsageWarning

TRUTH = SV0.from_params(phi=0.98, sigma=0.2, beta=0.01)
DAYS = pd.bdate_range("2015", periods=1600)


@pytest.fixture(scope="module")
def rows():
    """A return, and a noisy measure of the 60% of its variance that falls in trading hours."""
    y, logs = TRUTH.sample(1600, random_state=0, return_states=True)
    noise = np.random.default_rng(0).chisquare(20, 1600) / 20
    return pd.DataFrame({"y": y[:, 0], "rv": 0.6e-4 * np.exp(logs) * noise}, DAYS)


@pytest.fixture(scope="module")
def ewma(rows):
    return rows["y"].pow(2).ewm(alpha=0.06).mean().shift() ** 0.5


def race_of(models, rows, **options):
    return compare(models, rows["y"][:1000], rows["y"][1000:], **options)


@pytest.mark.parametrize("horizon", [1, 5])
def test_losses_are_against_the_scaled_sums_of_the_measure(rows, ewma, horizon):
    rv = rows["rv"].copy()
    rv.iloc[[10, 1100]] = np.nan
    models = {"sv": TRUTH, "ewma": horizon**0.5 * ewma}
    race = race_of(models, rows, realized=rv.dropna()[::-1], horizon=horizon)
    scale = (rows["y"] ** 2)[rv.notna()][:999].sum() / rv[:1000].sum()
    sums = (scale * rv).rolling(horizon).sum().shift(1 - horizon)[1000:]
    variances = (
        pd.DataFrame({"sv": TRUTH.predict(rows["y"], horizon=horizon), "ewma": models["ewma"]})[
            1000:
        ]
        ** 2
    )
    expected = {
        "qlike": variances.rdiv(sums, axis=0) + np.log(variances),
        "mse": variances.rsub(sums, axis=0) ** 2,
    }
    for loss, values in expected.items():
        assert_allclose(race.losses[loss], values, rtol=1e-5)
        assert_allclose(race[loss], values.mean(), rtol=1e-5)
    assert f"scaled by {scale:.3g}" in str(race) and f"{horizon} test" in str(race)
    assert race["log_score"][0] == race_of({"sv": TRUTH}, rows, horizon=horizon)["log_score"][0]
    assert race.test("sv", "ewma", "qlike").mean_difference < 0 and "sv" in race.mcs("mse").included
    assert pickle.loads(pickle.dumps(race)).test("sv", "ewma", "mse").p_value < 1
    assert list(plot.cumulative_score(race, "ewma", loss="mse").lines) == ["sv"]


def test_without_dates_a_measure_goes_by_position_and_is_scaled_only_on_training_rows(rows):
    y, rv = rows.to_numpy().T
    expected = race_of([TRUTH], rows, realized=rows["rv"])["qlike"]
    assert compare([TRUTH], y[:1000], y[1000:], realized=rv)["qlike"] == pytest.approx(expected)
    race = compare([TRUTH], y[:1000], y[1000:], realized=rv[1000:])
    variances = TRUTH.predict(y)[1000:] ** 2
    assert race["mse"][0] == pytest.approx(np.mean((rv[1000:] - variances) ** 2))
    assert "as given" in str(race)


def test_a_measure_in_another_unit_is_never_used_silently(rows):
    rv = rows["rv"]
    cases = [
        *(("another unit", own) for own in (1e4 * rv, 252 * rv, rv**0.5, 1e4 * rv[1000:])),
        ("to 599 of X_test", rv.mask(rv.index >= DAYS[1500], 1e4 * rv)),
        ("of X_train, so there", rv.mask(rv.index == DAYS[500], 0.25)),
        ("negative", np.log(rv)),
        ("no value on any row", rv[:1000]),
        ("has 5 rows", rv.to_numpy()[:5]),
        ("2 columns", rows),
    ]
    for cause, given in cases:
        with pytest.raises(ValueError, match=cause):
            race_of([TRUTH], rows, realized=given)
    percent = SV0.from_params(phi=0.98, sigma=0.2, beta=1.0)
    with pytest.warns(UsageWarning, match="pass its square"):
        race_of([percent], 100 * rows, realized=100 * rv**0.5)
    with pytest.warns(UsageWarning, match="pass its square root"):
        race_of([percent.predict(100 * rows["y"]) ** 2 / 1.3], 100 * rows)


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_walk_enters_as_its_model_does(rows, horizon):
    options = {"alpha": 0.05, "side": "short", "horizon": horizon}
    walk = walk_forward(TRUTH, rows["y"], start=900, refit_every=None, **options)
    entrants = {
        "model": TRUTH,
        "frame": walk[::-1],
        "polars": pl.from_pandas(walk.rename_axis("date").reset_index()),
        "table": walk_forward(TRUTH, rows["y"].to_numpy(), start=1000, refit_every=None, **options),
    }
    table = race_of(entrants, rows, **options).to_frame()
    assert table[["log_likelihood", "aic", "bic"]][1:].isna().all(axis=None)
    figures = table.drop(columns=["log_likelihood", "aic", "bic", "dm_p"])
    assert_allclose(figures, figures.iloc[[0] * 4], rtol=1e-5)
    with pytest.raises(ValueError, match=r"forecast with alpha=0\.05, and compare has 0\.01"):
        race_of({"walk": walk}, rows, horizon=horizon)
    with pytest.raises(ValueError, match="and compare has 2"):
        race_of({"walk": walk["volatility"]}, rows, horizon=2)


def test_an_entrant_has_only_the_losses_that_its_columns_allow(rows, ewma):
    entrants = {"vol": ewma, "var": pd.DataFrame({"value_at_risk": 2.4 * ewma}), "sv": TRUTH}
    race = race_of(entrants, rows)
    losses = race.to_frame()[["log_score", "qlike", "pinball", "fz0", "kupiec_p"]]
    assert losses.notna().to_numpy().tolist() == [[0, 1, 0, 0, 0], [0, 0, 1, 0, 1], [1] * 5]
    assert race["exceedances"][1] == (rows["y"] < -2.4 * ewma)[1000:].sum()
    in_set = race.mcs("qlike")
    assert {*in_set.included, *in_set.excluded} == {"vol", "sv"} and race.best == "sv"
    assert list(race.estimates()) == ["parameter", "sv", "sv std_error"]
    with pytest.raises(ValueError, match="'vol' has no finite log_score"):
        race.test("sv", "vol")
    alone = race_of([ewma.rename("ewma"), ewma.to_numpy()[1000:]], rows)
    assert alone.best is None and alone["model"].tolist() == ["ewma", "forecast"]
    assert alone["qlike"][0] == alone["qlike"][1] == race["qlike"][0]


def test_rows_that_an_entrant_lacks_are_left_out_for_all(rows, ewma):
    with pytest.warns(UsageWarning, match="late has no forecast for 30 of the test rows"):
        race = race_of({"sv": TRUTH, "late": ewma[1030:]}, rows)
    assert race["log_score"][0] == pytest.approx(TRUTH.score_samples(rows["y"])[1030:].sum())


def test_bad_entrants_are_refused_or_warned_of(rows, ewma):
    y = rows["y"]
    errors = [
        *(("another unit", own) for own in (100 * ewma, ewma**2, 252**0.5 * ewma)),
        ("must be positive", pd.DataFrame({"value_at_risk": -2.4 * ewma})),
        ("must exceed its", {"value_at_risk": 2.4 * ewma, "expected_shortfall": 2 * ewma}),
        ("none of the columns", ewma.to_frame("sigma")),
        ("no forecast for any row", ewma[:1000]),
        ("has 599 rows", ewma.to_numpy()[1001:]),
    ]
    for cause, given in errors:
        with pytest.raises(ValueError, match=cause):
            race_of({"x": given}, rows)
    scores = TRUTH.score_samples(y).to_frame("log_score") - np.log(100)
    doubts = [
        ("probably seen", ewma.shift(-1).ffill(), 1),
        ("probably seen", y.rolling(20).std(), 1),
        ("probably seen", (y**2).rolling(10).sum().shift(-9) ** 0.5, 10),
        ("return over 5 period", ewma, 5),
        ("in percent, a log density", scores, 1),
    ]
    for doubt, given, horizon in doubts:
        with pytest.warns(UsageWarning, match=doubt):
            race_of({"x": given}, rows, horizon=horizon)


def test_a_forecast_that_has_seen_its_rows_measure_warns(rows):
    har = np.sqrt((rows["rv"] + rows["rv"].rolling(5).mean()) / 1.2)
    assert race_of([har.shift()], rows, realized=rows["rv"])["mse"][0] > 0
    with pytest.warns(UsageWarning, match="probably seen"):
        race_of([har], rows, realized=rows["rv"])
