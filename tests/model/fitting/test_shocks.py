"""AutoSV just after a few extreme rows, as when a peg breaks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sksv import AutoSV
from sksv._core.grid import GridRule
from sksv._model.fitting.fitter import Fitter, Settings
from sksv._model.offset.terms import OffsetSpec

pytestmark = pytest.mark.filterwarnings("ignore::sksv.exceptions.DataWarning")
CALM = 3e-4
BREAK = [-0.002, -0.012, -0.02]
COLUMNS = {"plain": {}, "measure": {"measures": ["m"]}, "market": {"market": "m"}}


def broken_peg(kind, moves, n_calm, seed):
    rng = np.random.default_rng(seed)
    y = np.r_[rng.normal(0, CALM, n_calm), moves]
    X = pd.DataFrame({"y": y})
    if kind == "measure":
        variances = np.r_[np.full(n_calm, CALM), moves] ** 2
        X["m"] = (0.3 * y**2 + 0.7 * variances) * rng.lognormal(0, 0.5, y.size)
    if kind == "market":
        X["m"] = y + rng.normal(0, CALM, y.size)
    return X


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("seed", range(4))
def test_the_forecast_lies_between_the_old_level_and_the_new_moves(kind, seed):
    model = AutoSV(**COLUMNS[kind]).fit(broken_peg(kind, BREAK, 1000, seed))
    volatility = model.forecast([], 30)["volatility"]
    assert volatility.min() > CALM and volatility.max() < 0.02
    assert volatility[0] > 5 * CALM


@pytest.mark.filterwarnings("ignore::sksv.exceptions.FitWarning")
@given(
    st.sampled_from(list(COLUMNS)),
    st.lists(st.floats(5, 300) | st.floats(-300, -5), min_size=1, max_size=6),
    st.integers(250, 1000),
    st.integers(0, 100),
)
def test_any_break_fades(kind, sizes, n_calm, seed):
    moves = CALM * np.array(sizes)
    model = AutoSV(**COLUMNS[kind]).fit(broken_peg(kind, moves, n_calm, seed))
    volatility = model.forecast([], 30)["volatility"] / np.abs(moves).max()
    assert volatility.max() < 3 and volatility[9:].max() < 1


@pytest.mark.parametrize("seed", range(3))
def test_a_managed_currency_does_not_run_away(seed):
    """Months of near stillness alternate with crises, and the last row starts another."""
    sizes = np.repeat([3e-3, 1e-4, 1e-2, 1e-3, 3e-5, 2e-2, 2e-3, 1e-4], 100)
    y = np.r_[sizes * np.random.default_rng(seed).standard_t(5, sizes.size), 0.004, 0.015, 0.07]
    model = AutoSV().fit(y)
    assert model.sigma_ / np.sqrt(1 - model.phi_**2) < 1.55
    assert model.forecast([], 60)["volatility"].max() < 0.07


def growth_of_a_shock(kind, coef):
    """Draw the same paths with and without a shock before them, and follow their ratio."""
    X = broken_peg(kind, BREAK, 500, 0)
    model = AutoSV.from_params(0.9, 0.01, CALM, 8, coef=coef, reference=X[:500], **COLUMNS[kind])
    calm, shocked = (
        model.simulate(past, 150, 300, random_state=0, return_volatility=True)[1]
        for past in (X[:500], X)
    )
    distances = np.abs(np.log(shocked / calm).mean(axis=0))
    return distances[1:].max() / distances[0], distances[-1] / distances[0]


@given(st.sampled_from(list(COLUMNS)), st.floats(0, 1), st.floats(0.2, 1), st.floats(0, 2))
def test_no_coefficients_within_a_fits_bounds_let_a_shock_feed_itself(kind, level, surprise, other):
    timeline = broken_peg("plain", BREAK, 100, 0).to_numpy(copy=True)
    settings = Settings(GridRule(), True, True, offset_spec=OffsetSpec(True, surprise=True))
    highest = Fitter(timeline, settings).design.upper
    coef = {"level": level * highest[0], "recent_surprise": surprise * highest[1]}
    if kind == "measure":
        coef |= {"m_1": other / 2, "m_5": other / 4, "m_50": other / 8}
    if kind == "market":
        coef |= {"m_return": -other, "m_size": other / 2}
    largest, last = growth_of_a_shock(kind, coef)
    assert largest < 1 and last < 1


def test_a_surprise_beyond_those_bounds_would():
    largest, _ = growth_of_a_shock("plain", {"level": 0.68, "recent_surprise": 3.0})
    assert largest > 1.5
