"""The pictures of many assets show the model's own numbers, and can be read."""

import tracemalloc
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator

from sksv import SV0, FactorSV, MultiSV, plot
from sksv.exceptions import FailureWarning

ODD_NAMES = ["$x_{$", "_x", ("a", 1), 7]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def simulated(n_rows, n_assets):
    """Return a market with three sectors, which take turns along the columns."""
    rng = np.random.default_rng(0)
    sectors = rng.normal(size=(n_rows, 3))[:, np.arange(n_assets) % 3]
    shocks = rng.normal(size=(n_rows, 1)) + sectors + rng.normal(size=(n_rows, n_assets))
    scale = 0.006 * np.exp(0.5 * np.sin(np.arange(n_rows) / 20))
    names = [f"asset {i}" for i in range(n_assets)]
    return pd.DataFrame(scale[:, None] * shocks, pd.bdate_range("2020", periods=n_rows), names)


@pytest.fixture(scope="module")
def large():
    X = simulated(300, 90)
    return FactorSV(SV0(), verbose=False).fit(X), X


@pytest.fixture(scope="module", params=[FactorSV, MultiSV])
def ragged(request):
    """A book with odd names, a late listing, a holiday, cash and an asset that fails."""
    X = simulated(300, 4).set_axis(pd.Index(ODD_NAMES, tupleize_cols=False), axis=1)
    X.iloc[:60, 3] = np.nan
    X.iloc[100, 0] = np.nan
    X.insert(1, "cash", 1e-4)
    X.insert(2, "failed", np.nan)
    with pytest.warns(FailureWarning):
        return request.param(SV0(), resume=True).fit(X), X


def scaled(covariance):
    deviations = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    return covariance / deviations[..., None] / deviations[..., None, :]


def names_on(axis):
    """Draw, check that the axis' labels are apart and within the figure, and return them."""
    axis.figure.canvas.draw()
    labels = axis.get_ticklabels()
    boxes = [label.get_window_extent() for label in labels]
    assert not any(a.overlaps(b) for a, b in pairwise(boxes))
    assert min(min(box.x0, box.y0) for box in boxes) >= 0
    return [label.get_text() for label in labels]


def legend_of(drawn):
    drawn.figure.canvas.draw()
    return [text.get_text() for text in drawn.ax.get_legend().get_texts()]


def assert_refused(error, message, draw, *args, **options):
    with pytest.raises(error, match=message):
        draw(*args, **options)
    assert plt.get_fignums() == []


# The matrix


def test_the_matrix_is_the_next_rows_without_cash_and_failures(ragged):
    model, X = ragged
    drawn = plot.correlation(FrozenEstimator(model), X[200:], history=X[150:200])
    places = [list(X).index(name) for name in drawn.assets]
    covariance = model.covariance(X[200:], history=X[150:200]).to_numpy()
    expected = scaled(covariance[np.ix_(places, places)])
    assert_allclose(drawn.image.get_array(), expected)
    assert [text.get_text() for text in drawn.values] == [f"{x:.2f}" for x in expected.flat]
    labels = dict(zip(ODD_NAMES, ["$x_{$", "_x", "(a, 1)", "7"], strict=True))
    assert set(drawn.assets) == set(labels)
    assert names_on(drawn.ax.xaxis) == [labels[name] for name in drawn.assets]


def test_a_stream_has_the_matrix_of_its_model(ragged):
    model, X = ragged
    assert_refused(ValueError, "takes no X", plot.correlation, model.stream(), X)
    assert_refused(ValueError, "Pass the returns as X", plot.correlation, model)
    ax = plt.subplots()[1]
    live = plot.correlation(model.stream(), ax=ax)
    drawn = plot.correlation(model, X)
    assert live.ax is ax and live.assets == drawn.assets
    assert_allclose(live.image.get_array(), drawn.image.get_array(), atol=1e-6)


def test_a_large_matrix_is_in_clusters_and_names_what_fits(large):
    model, X = large
    drawn = plot.correlation(model, pl.from_pandas(X[X.columns[::-1]]))
    sectors = [int(name.split()[1]) % 3 for name in drawn.assets]
    assert np.count_nonzero(np.diff(sectors)) == 2 and drawn.values == []
    covariance = model.covariance(X).loc[drawn.assets, drawn.assets].to_numpy()
    assert_allclose(drawn.image.get_array(), scaled(covariance))
    assert names_on(drawn.ax.xaxis) == drawn.assets[::2]
    drawn.figure.set_size_inches(4, 3)
    assert 5 < len(names_on(drawn.ax.yaxis)) < 20
    drawn.ax.set_ylim(19.5, 9.5)
    assert names_on(drawn.ax.yaxis) == drawn.assets[10:20]


# Correlations through time


def test_the_average_is_of_the_listed_assets_in_time_order(ragged):
    model, X = ragged
    backwards = X[::-1].copy()
    drawn = plot.correlations(model, backwards, [("_x", "$x_{$"), (("a", 1), 7)])
    risky = [0, 3, 4, 5]
    matrices = scaled(model.covariances(X)[:, risky][:, :, risky])
    matrices[:60, :, 3] = np.nan
    above = matrices[:, *np.triu_indices(4, 1)]
    assert_allclose(drawn.average.get_ydata(), np.nanmean(above, axis=1))
    assert_allclose(drawn.lines["_x", "$x_{$"].get_ydata(), matrices[:, 0, 1])
    assert_allclose(drawn.lines[("a", 1), 7].get_ydata(), matrices[:, 2, 3])
    assert drawn.average.get_xdata()[0] == X.index[0]
    assert legend_of(drawn) == ["average of all pairs", "_x and $x_{$", "(a, 1) and 7"]
    assert backwards.equals(X[::-1])


def test_a_delisted_asset_leaves_at_once(large):
    model, X = large
    X = X.copy()
    X.iloc[250:, 0] = np.nan
    (line,) = plot.correlations(model, X, ("asset 0", "asset 1")).lines.values()
    assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == list(range(250, 300))


def test_the_average_holds_one_matrix_at_a_time(large):
    model, X = large
    ax = plt.subplots()[1]
    tracemalloc.start()
    plot.correlations(model, X, ax=ax)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * X.size * X.shape[1] / 3


def test_bad_pairs_are_refused(ragged):
    for pairs, message in [
        ([("_x", "nobody")], "'nobody', which is not an asset"),
        (("_x", "nobody"), "'nobody', which is not an asset"),
        ([("_x", "cash")], "is cash"),
        ([("_x", "failed")], "could not be fitted"),
        ("_x", "list of pairs"),
        ([("_x", 7, "$x_{$")], "list of pairs"),
    ]:
        assert_refused(ValueError, message, plot.correlations, *ragged, pairs)


def test_correlations_need_two_assets(base):
    X = base[:300, None]
    model = MultiSV(SV0()).fit(X)
    for draw in (plot.correlation, plot.correlations):
        assert_refused(ValueError, "needs two assets", draw, model, X)
        assert_refused(TypeError, "many assets; got SV0", draw, model.estimators_[0], X)
    assert_refused(TypeError, "keeps no past rows", plot.correlations, model.stream(), X)


# Betas


def test_a_small_book_has_a_line_for_each_beta(ragged):
    model, X = ragged
    drawn = plot.betas(model, X[::-1], "$x_{$")
    expected = model.betas(X, "$x_{$").to_numpy(copy=True)[:, 3:]
    expected[:60, 2] = np.nan
    assert list(drawn.lines) == ODD_NAMES[1:] and drawn.median is None
    assert_allclose(np.transpose([line.get_ydata() for line in drawn.lines.values()]), expected)
    assert legend_of(drawn) == ["_x", "(a, 1)", "7"] and drawn.ax.get_ylabel() == "beta to $x_{$"
    assert list(plot.betas(model, X, {"_x": 1.0}, ("a", 1)).lines) == [("a", 1)]


def test_a_large_book_has_a_median_and_bands(large):
    model, X = large
    drawn = plot.betas(model, pl.from_pandas(X[100:]), "asset 0", {"asset 5"}, history=X[:100])
    expected = model.betas(X[100:], "asset 0", history=X[:100]).drop(columns="asset 0")
    assert_allclose(drawn.median.get_ydata(), expected.median(axis=1))
    assert_allclose(drawn.lines["asset 5"].get_ydata(), expected["asset 5"])
    for band, levels in zip(drawn.bands, ([0.05, 0.95], [0.25, 0.75]), strict=True):
        corners = band.get_paths()[0].vertices
        assert_allclose(
            np.unique(corners[corners[:, 0] == 9, 1]), expected.iloc[9].quantile(levels)
        )
    drawn.figure.canvas.draw()
    highest = drawn.ax.transData.transform((0, drawn.ax.dataLim.ymax))[1]
    assert drawn.ax.get_legend().get_window_extent().y0 > highest


def test_an_array_has_betas_by_position(base):
    X = base[:600].reshape(300, 2)
    model = MultiSV(SV0()).fit(X)
    assert_allclose(plot.betas(model, X, 1).lines[0].get_ydata(), model.betas(X, 1)[:, 0])


def test_bad_betas_are_refused(ragged):
    assert_refused(ValueError, "against must be", plot.betas, *ragged, "nobody")
    assert_refused(ValueError, "assets names 'nobody'", plot.betas, *ragged, "_x", ["nobody"])
    assert_refused(ValueError, "no beta to draw", plot.betas, *ragged, "_x", [])
    assert_refused(TypeError, "many assets", plot.betas, SV0(), ragged[1], "_x")


# Contributions


def test_each_position_has_a_bar(ragged):
    model, X = ragged
    weights = {"$x_{$": 1.0, ("a", 1): 0.5, 7: -0.3}
    report = model.report(X, weights)
    for given in (report, model.report(X.to_numpy(), weights), model.stream().report(weights)):
        drawn = plot.contributions(given)
        assert drawn.assets == list(weights)
        assert_allclose(drawn.bars.datavalues, report["es_contribution"].iloc[[0, 4, 5]], rtol=1e-4)
    assert names_on(drawn.ax.yaxis) == ["$x_{$", "(a, 1)", "7"]
    total = report.attrs["expected_shortfall"]
    assert drawn.ax.get_title() == f"2.5% expected shortfall: {total:.4g}"
    assert drawn.shares[0].get_text() == f"{report['es_contribution'].iloc[0] / total:.1%}"
    assert plot.contributions(report[:2]).ax.get_title().startswith("Sum of these parts")


def test_the_others_are_gathered_and_small_hedges_show(large):
    model, X = large
    report = model.report(X, np.where(np.arange(90) < 80, 0.01, -0.002))
    parts = report["es_contribution"].sort_values(ascending=False)
    drawn = plot.contributions(report, n_largest=8)
    assert drawn.assets == [*parts.index[:6], *parts.index[-2:]]
    assert drawn.bars.datavalues.sum() == pytest.approx(report.attrs["expected_shortfall"])
    assert names_on(drawn.ax.yaxis)[-2:] == ["74 other contributors", "8 other hedges"]
    assert drawn.ax.get_xlim()[1] == pytest.approx(2 * parts.max())
    assert drawn.shares[-2].get_text().endswith("\N{RIGHTWARDS ARROW}")
    crowded = plot.contributions(report, n_largest=90, ax=plt.subplots()[1])
    assert len(names_on(crowded.ax.yaxis)) < len(crowded.bars) == 90 and crowded.shares == []


def test_long_names_leave_room_for_the_bars():
    names = [f"{'a very long name ' * 9}\n{i}" for i in range(3)]
    drawn = plot.contributions(pl.DataFrame({"asset": names, "es_contribution": [3.0, 2.0, 1.0]}))
    assert [name[-1] for name in names_on(drawn.ax.yaxis)] == ["0", "1", "2"]
    assert drawn.ax.get_position().width > 0.6


def test_bad_reports_are_refused():
    report = {"asset": ["a"], "es_contribution": [0.0]}
    assert_refused(ValueError, "any risk", plot.contributions, report)
    report["es_contribution"] = [1.0]
    assert_refused(ValueError, "n_largest must be", plot.contributions, report, n_largest=0)
    for other in (FactorSV(), np.ones((3, 2)), simulated(5, 2), {"es_contribution": [1.0]}):
        assert_refused(TypeError, r"model\.report", plot.contributions, other)
