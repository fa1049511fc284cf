"""A Portfolio of daily weights, on a universe that changes."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sksv import (
    SV0,
    AutoSV,
    FactorSV,
    MultiSV,
    Portfolio,
    backtest,
    compare,
    daily_weights,
    plot,
    walk_forward,
)
from sksv.exceptions import FailureWarning


@pytest.fixture(scope="module")
def X(returns):
    return returns[["KO", "JPM", "XOM", "AAPL"]]["2017":"2019"]


@pytest.fixture(scope="module")
def weights(X):
    """It first trades in February 2017, and is flat in June 2019."""
    ends = X.resample("ME").last().index
    targets = pd.DataFrame(np.random.default_rng(0).uniform(-0.3, 0.6, (36, 4)), ends, X.columns)
    targets.loc["2019-05-31"] = 0.0
    return daily_weights(targets, X)


@pytest.fixture(scope="module")
def book(X, weights):
    return Portfolio(weights).fit(X[:500])


def test_its_figures_are_the_models_for_each_rows_weights(book, X, weights):
    assert isinstance(book.model_, FactorSV) and book.weights_ == weights.iloc[500].to_dict()
    later = X[500:]
    assert_allclose(book.realized(later), (np.expm1(later) * weights[500:]).sum(axis=1))
    walk = walk_forward(Portfolio(weights), X, start=500, refit_every=None)
    for found in (book.value_at_risk(later), walk["value_at_risk"]):
        assert_allclose(found, book.model_.value_at_risk(later, weights=weights))
    assert_allclose(walk["volatility"], book.model_.predict(later, weights=weights))
    fixed = Portfolio(weights.iloc[600], FrozenEstimator(book.model_)).fit(X[:500])
    assert walk["log_score"].iloc[100] == pytest.approx(fixed.score_samples(later).iloc[100])
    result = backtest(book.realized(X), walk["value_at_risk"], 0.01)
    assert result.n_obs == len(later) - len(X.loc["2019-06"])


def test_a_sum_is_forecast_for_the_weights_of_its_first_row(book, X, weights):
    walk = walk_forward(FrozenEstimator(book), X[:540], start=500, horizon=5)
    fixed = Portfolio(weights.iloc[520], FrozenEstimator(book.model_)).fit(X[:500])
    expected = fixed.value_at_risk(X[500:540], horizon=5).iloc[20]
    assert walk["value_at_risk"].iloc[20] == pytest.approx(expected)
    assert walk["realized"].iloc[20] == pytest.approx(book.realized(X[520:525]).sum())


def test_races_searches_and_plots_match_the_weights_by_date(book, X, weights):
    own = Portfolio(weights[100:], AutoSV())
    search = GridSearchCV(own, {"model": [SV0(resume=True)]}, cv=TimeSeriesSplit(2))
    models = {"joint": Portfolio(weights[100:]), "own": own, "search": search}
    race = compare(models, X[:500], X[500:], refit_every=150)
    scored = race.losses["log_score"].dropna()
    assert len(scored) == len(X) - 500 - len(X.loc["2019-06"])
    assert_allclose(-scored["joint"][:50], book.score_samples(X[500:550]), atol=1e-6)
    drawn = plot.value_at_risk(book, X[500:])
    assert_allclose(drawn.returns.get_ydata(), book.realized(X[500:]))
    plt.close("all")
    with pytest.raises(ValueError, match="one portfolio at a time"):
        compare([Portfolio(weights), Portfolio(weights.shift(fill_value=0))], X[:500], X[500:])


def test_polars_and_a_saved_copy_give_the_same(book, X, weights):
    expected = book.value_at_risk(X[500:520])
    assert_allclose(pickle.loads(pickle.dumps(book)).value_at_risk(X[500:520]), expected)
    rows, given = (pl.from_pandas(x[:520].reset_index()) for x in (X, weights))
    assert_allclose(walk_forward(Portfolio(given), rows, start=500)["value_at_risk"], expected)


@pytest.mark.parametrize("model", [None, AutoSV()], ids=repr)
def test_no_figure_lies_beyond_the_weights(X, weights, model):
    book = Portfolio(weights[:600], model).fit(X[:500])
    tomorrow = book.forecast(X[500:550])["value_at_risk"][1]
    assert tomorrow == pytest.approx(book.value_at_risk(X[500:551]).iloc[-1], rel=1e-6)
    for call in (book.value_at_risk, book.realized):
        with pytest.raises(ValueError, match=r"weights end at 2019-05-22.*daily_weights"):
            call(X[500:601])
    for call in (book.forecast, lambda rows: book.simulate(rows, 2, 5)):
        with pytest.raises(ValueError, match="at='close'"):
            call(X[500:600])


def test_weights_that_cannot_be_matched_are_refused(X, weights):
    cases = {
        "weights has several rows and no dates": (weights.to_numpy(), X),
        "X has no dates": (weights, X.reset_index(drop=True)),
        "weights lacks.*daily_weights": (weights.resample("W").last(), X),
        "NaN": (weights.shift(), X),
    }
    for cause, (given, rows) in cases.items():
        with pytest.raises(ValueError, match=cause):
            Portfolio(given).fit(rows)


def test_rows_before_the_first_weights_have_no_figure(X, weights):
    book = Portfolio(weights[510:]).fit(X[:500])
    for result in (
        book.value_at_risk(X[500:520]),
        book.predict(X[500:520]),
        book.realized(X[500:520]),
    ):
        assert result.isna().tolist() == [True] * 10 + [False] * 10


def listed_late(X, bought):
    """AAPL is listed on row 520. XOM is sold on row 300, and delisted soon after."""
    X = X[:700].copy()
    X.iloc[:520, 3] = np.nan
    X.iloc[310:, 2] = np.nan
    rows = [[0.4, 0.3, 0.3, 0.0], [0.6, 0.4, 0.0, 0.0], [0.4, 0.3, 0.0, 0.3]]
    return X, daily_weights(pd.DataFrame(rows, X.index[[0, 299, bought - 1]], X.columns), X)


@pytest.mark.parametrize("model", [None, MultiSV(SV0())], ids=repr)
@pytest.mark.parametrize("window", [None, 230])
def test_a_new_asset_enters_as_soon_as_it_has_enough_rows(X, model, window):
    X, weights = listed_late(X, bought=530)
    book = Portfolio(weights, model)
    with pytest.warns(FailureWarning, match="Asset 'AAPL': held, but without a model") as caught:
        walk = walk_forward(book, X[:590], start=500, refit_every=45, window=window)
    assert len(caught) == 1
    is_blank = (np.arange(500, 590) >= 530) & (np.arange(500, 590) < 570)
    assert (walk.isna().to_numpy() == is_blank[:, None]).all()
    past = X[570 - (window or 570) : 570]
    assert_allclose(
        walk["value_at_risk"][70:], book.fit(past).value_at_risk(X[570:590], history=past)
    )


def test_an_asset_that_is_ready_when_it_is_bought_loses_no_row(X):
    X, weights = listed_late(X, bought=600)
    walk = walk_forward(Portfolio(weights), X, start=500, refit_every=None)
    assert walk.notna().all(axis=None)
    race = compare([Portfolio(weights)], X[:500], X[500:])
    assert race["log_score"][0] == pytest.approx(walk["log_score"].sum())


def test_a_delisted_asset_that_was_never_held_changes_nothing(X, weights):
    weights = weights.assign(XOM=0.0)
    X = X[:560].assign(XOM=X["XOM"][:200])
    walks = (
        walk_forward(Portfolio(weights), rows, start=500, refit_every=30)
        for rows in (X, X.drop(columns="XOM"))
    )
    assert_allclose(*walks)
