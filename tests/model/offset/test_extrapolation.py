"""Regressors beyond their training range, and measures along simulated paths."""

import pickle
import warnings

import numpy as np
import pytest
from arch.data import nasdaq
from numpy.testing import assert_allclose

from sksv import AutoSV, OHLCReturns, SVt, walk_forward
from sksv._core.terms import RATES
from sksv._model.offset.paths import fit_measure_regressions
from sksv._model.offset.terms import OffsetSpec, learn_terms
from sksv.exceptions import DataWarning, SksvWarning

FAR = "far outside its training range: 'lagged'"


@pytest.fixture(scope="module")
def gappy_measures():
    X = OHLCReturns().transform(nasdaq.load())["2005":"2012"]
    y = X["log_return"]
    rows = np.arange(len(X))
    return X.assign(
        down=y.clip(upper=0) ** 2,
        jump=(y**2).where(y.abs() > 0.025, 0),
        weekly=X["range"].where(rows % 5 == 0),
        stopped=X["range"].where(rows < 800),
    )


def settled_size(model):
    return np.abs(model.simulate([], 600, 200, random_state=0)[:, 400:]).mean()


@pytest.mark.parametrize("kind", [AutoSV, SVt])
@pytest.mark.parametrize("names", ["down", "down range", "jump", "weekly", "stopped"])
def test_simulated_volatility_settles_at_the_training_level(gappy_measures, kind, names):
    X = gappy_measures[["log_return", *names.split()]]
    model = kind(measures=names.split(), resume=True).fit(X)
    assert settled_size(model) == pytest.approx(X["log_return"].abs().mean(), rel=0.2)


@pytest.mark.parametrize("names", ["range", "range down", "most"])
@pytest.mark.parametrize("first", [2521, 1000, 3300, 4200])
def test_a_measure_does_not_make_a_long_forecast_swell(names, first):
    X = OHLCReturns().transform(nasdaq.load())[first : first + 285]
    X["down"] = X["log_return"].clip(upper=0) ** 2
    X["most"] = X["range"].where(np.arange(285) % 4 > 0)
    X = X[["log_return", *names.split()]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SksvWarning)  # 125 rows may end on a boundary
        model = AutoSV(measures=names.split()).fit(X[:125])
        volatility = model.forecast(X[125:], 63)["volatility"]
    assert volatility.max() < 1.5 * max(volatility[1], X["log_return"][:125].std())


@pytest.mark.parametrize("missing", [0.0, 0.5])
def test_the_expected_means_of_a_measure_stay_within_their_first_distance_from_rest(missing):
    """The measure oscillates, which a free regression would carry into the paths."""
    rng = np.random.default_rng(0)
    wave = np.sin(np.arange(150) / 6)
    timeline = np.column_stack([rng.standard_normal(150), np.exp(wave + rng.normal(0, 0.1, 150))])
    timeline[rng.random(150) < missing, 1] = np.nan
    terms = learn_terms(OffsetSpec(True, ("m",)), timeline, False)
    rows = fit_measure_regressions(terms, timeline, timeline[:, 0], np.zeros(150), 1.0).regressions
    transition = rows[:, :3]
    if not missing:  # one regression, of the measure itself
        transition = np.diag(1 - np.array(RATES)) + np.outer(RATES, rows[0, :3])
    assert transition.shape == (3, 3)
    assert transition.min() >= 0 and transition.sum(axis=1).max() < 1


@pytest.fixture(scope="module", params=["square", "range"])
def lagged(request, bars):
    """Rows with yesterday's volatility as a regressor, and a model of their calm years."""
    X = OHLCReturns().transform(bars)
    x = X["log_return"] ** 2 if request.param == "square" else X["range"]
    X = X[["log_return"]].assign(lagged=x.shift())["2003":"2008-10-14"]
    return X, AutoSV(regressors=["lagged"]).fit(X[:"2007"])


def test_a_far_regressor_warns_and_gives_a_sane_forecast_in_every_call(lagged):
    X, model = lagged
    later = X["2008":]
    with pytest.warns(DataWarning, match=FAR + r".* at row \d+ \(2008-"):
        var = model.value_at_risk(later)
    ratio = var / AutoSV().fit(X["log_return"][:"2007"]).value_at_risk(later["log_return"])
    assert ratio.between(0.25, 2).all() and 0.5 < ratio.iloc[-1] < 1.5
    stream = model.stream()
    with pytest.warns(DataWarning, match=FAR + ".* at update"):
        for row in later[:-1].to_dict("records"):
            stream.update(row)
    with pytest.warns(DataWarning, match=FAR + ".* step 1 of future"):
        assert stream.forecast(future=X[-1:])["value_at_risk"][0] == pytest.approx(var.iloc[-1])
    with pytest.warns(DataWarning, match=FAR):
        walk = walk_forward(model, X, start="2008", refit_every=None)
    assert_allclose(walk["value_at_risk"], var)


def test_a_far_future_is_held_at_the_edge_and_a_near_one_extrapolated(lagged):
    X, model = lagged
    top = X["lagged"][:"2007"].max()
    for call in (
        lambda x: model.forecast([], 2, future={"lagged": x})["volatility"],
        lambda x: model.simulate([], 2, 3, future={"lagged": x}, random_state=0),
        lambda x: model.sample(2, 0, future={"lagged": x}),
    ):
        with pytest.warns(DataWarning, match=FAR) as caught:
            assert_allclose(call(10 * top), call(top))
        assert len(caught) == 1
    edge, near = (model.forecast([], future=[x])["volatility"][0] for x in (top, 1.4 * top))
    assert near / edge == pytest.approx(np.exp(0.2 * top * model.coef_["lagged"]))


def as_format_2(model):
    """Open a model from a state without the regressors' extremes, and with unsound regressions."""
    state = {**pickle.loads(pickle.dumps(model.__getstate__())), "format_version": 2}
    constants = state["constants"]
    state["training"] |= {name: constants.pop(name) for name in ("grid", "leverage", "fit_mean")}
    del constants["offset"]["regressor_extremes"]
    constants["offset"]["laws"] = constants["offset"]["laws"] + 1
    old = type(model)()
    old.__setstate__(state)
    return old


def test_models_of_format_2_get_the_corrections(lagged, gappy_measures):
    with pytest.warns(DataWarning, match=FAR):
        assert 0.04 < as_format_2(lagged[1]).value_at_risk(lagged[0]).iloc[-1] < 0.25
    model = AutoSV(measures=["down"]).fit(gappy_measures[["log_return", "down"]])
    model.crash_down_ = model.crash_up_ = 0.0  # format 2 has none
    assert settled_size(as_format_2(model)) == pytest.approx(settled_size(model))
