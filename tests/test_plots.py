"""The pictures show the model's own numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import given_model
from sklearn.model_selection import GridSearchCV

from sksv import MissingDataSplit, SVsp, SVspCV, plot, with_steps

NAME = "<b>$x_{$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def series(base):
    return pd.Series(base[:300], pd.period_range("2020-01-01", periods=300, freq="D"), name=NAME)


@pytest.mark.parametrize("draw", [plot.volatility, plot.value_at_risk, plot.forecast, plot.qq])
def test_a_name_stays_text_on_the_given_axes(series, draw):
    ax = plt.subplots()[1]
    drawn = draw(given_model("spline"), series, ax=ax)
    drawn.figure.canvas.draw()
    assert drawn.ax is ax and ax.get_title() == NAME


def test_volatility_is_in_time_order_on_a_date_axis(model, series):
    line = plot.volatility(model, series[::-1]).volatility
    assert_allclose(line.get_ydata(), model.volatility(series))
    assert line.get_xdata()[0] == np.datetime64("2020-01-01")


def test_exceedances_are_marked(model, series):
    marks = plot.value_at_risk(model, series, 0.1).exceedances.get_offsets()
    assert_allclose(marks[:, 1], series[series < -model.value_at_risk(series, 0.1)])


def test_the_fan_has_the_predictive_quantiles_on_both_sides(model, base):
    corners = plot.forecast(model, base, 3, levels=[0.9]).bands[0].get_paths()[0].vertices
    edges = np.unique(corners[corners[:, 0] == 1, 1])
    residuals = [model.pseudo_residuals([edge], history=base)[0] for edge in edges]
    assert_allclose(residuals, [-1.644854, 1.644854], atol=1e-4)


@pytest.mark.parametrize("log", [False, True])
def test_the_weighted_splines_add_up_to_the_density(log):
    drawn = plot.density(given_model("spline"), log=log)
    total = np.nansum([line.get_ydata() for line in drawn.splines], axis=0)
    assert_allclose(total, drawn.density.get_ydata(), atol=1e-8)
    assert drawn.ax.get_yscale() == ("log" if log else "linear")
    drawn = plot.density(given_model("student"), log=log)
    assert_allclose(drawn.student.get_ydata(), drawn.density.get_ydata(), rtol=0.1)


def test_the_cross_validation_curve(base):
    lams, cv = [2**26, 1, 2**15], MissingDataSplit(3, random_state=0)
    for search in (SVspCV(lams, cv=cv), GridSearchCV(SVsp(), {"lam": lams}, cv=cv)):
        means = search.fit(with_steps(base)).cv_results_["mean_test_score"]
        assert_allclose(
            plot.cv_curve(search).curve.get_ydata(), means[[1, 2, 0]] - means.max(), atol=1e-9
        )
    assert_allclose(
        plot.volatility(search, base).volatility.get_ydata(),
        search.best_estimator_.volatility(base),
    )
    with pytest.raises(ValueError, match="fitted SVspCV"):
        plot.cv_curve(SVspCV())
