"""The pictures show the model's own numbers."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date
from numpy.testing import assert_allclose
from reference import given_model
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV

from sksv import SV0, MissingDataSplit, SVsp, SVspCV, SVt, compare, plot, walk_forward, with_steps
from sksv._data.reader import read_series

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
    lams = [2**26, 1, 2**15]
    cv = MissingDataSplit(3, random_state=0)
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


def test_volatility_fills_its_panel_with_the_slow_level(auto, frame):
    drawn = plot.volatility(auto, frame, annualize=True)
    assert_allclose(drawn.volatility.get_ydata(), np.sqrt(252) * auto.volatility(frame))
    assert drawn.ax.get_ylim()[0] == 0 and drawn.returns.axes is not drawn.ax
    expected = np.sqrt(252 * (frame["ret"] ** 2).ewm(halflife=50).mean().shift())
    assert_allclose(drawn.slow_level.get_ydata()[-400:], expected[-400:], rtol=0.02)


def test_the_cone_has_the_cumulative_quantiles_over_dates(auto, frame):
    options = {"cumulative": True, "future": {"event": 0}}
    drawn = plot.forecast(FrozenEstimator(auto), frame, 10, levels=[0.9], **options)
    corners = drawn.bands[0].get_paths()[0].vertices
    last = corners[corners[:, 0] == corners[:, 0].max()]
    long, short = (
        auto.forecast(frame, 10, alpha=0.05, side=side, **options)["value_at_risk"][10]
        for side in ("long", "short")
    )
    assert_allclose(np.unique(last[:, 1]), [-long, short], rtol=0.04)
    assert num2date(last[0, 0]).date() == (frame.index[-1] + pd.offsets.BDay(10)).date()


def test_a_frozen_model_has_its_own_upper_band(base):
    model = given_model("spline", rho=-0.5, mean=1e-3)
    assert_allclose(
        *(
            plot.forecast(m, base, 3).bands[0].get_paths()[0].vertices
            for m in (model, FrozenEstimator(model))
        )
    )


def test_diagnostics(auto, frame):
    page = plot.diagnostics(auto, frame[:1200].rename(columns={"ret": "return"}))
    z = auto.pseudo_residuals(frame[:1200])
    assert page.p_values == pytest.approx(auto.summary().p_values)
    assert page.squares.bars[0].get_height() == pytest.approx((z**2).autocorr(), abs=0.003)


def test_names_stay_text_in_a_race_and_in_effects(frame):
    result = compare({NAME: SV0(), "_b": SVt()}, frame["ret"][:1200], frame["ret"][1200:][::-1])
    drawn = plot.cumulative_score(result, NAME)
    drawn.figure.canvas.draw()
    assert [text.get_text() for text in drawn.ax.get_legend().get_texts()] == ["_b", NAME]
    losses = result.losses["log_score"].sort_index()
    assert_allclose(drawn.lines["_b"].get_ydata(), (losses[NAME] - losses["_b"]).cumsum())
    model = SV0(regressors=[NAME]).fit(frame[["ret", "event"]].rename(columns={"event": NAME}))
    drawn = plot.effects(model)
    drawn.figure.canvas.draw()
    assert drawn.ax.get_yticklabels()[0].get_text() == NAME
    assert drawn.points.get_xdata()[0] == pytest.approx(np.exp(model.coef_[NAME] / 2))


def test_a_coefficient_set_by_hand_has_no_interval(frame):
    model = SV0(regressors=["event"]).fit(frame[["ret", "event"]])
    (interval,) = plot.effects(model).intervals.get_segments()
    half = 1.959964 * model.std_errors_["event"]
    assert_allclose(2 * np.log(interval[:, 0]), model.coef_["event"] + np.array([-half, half]))
    model.coef_["event"] = 2.0
    drawn = plot.effects(model)
    assert_allclose(drawn.points.get_xdata(), np.e)
    assert not any(segment.size for segment in drawn.intervals.get_segments())


@pytest.mark.parametrize("form", [np.asarray, pd.Series])
def test_a_walk(base, form):
    result = walk_forward(given_model("normal"), form(base), start=1900, alpha=0.1, side="short")
    drawn = plot.walk_forward(result, form(base))
    assert_allclose(drawn.expected_shortfall.get_ydata(), result["expected_shortfall"])
    assert_allclose(
        drawn.exceedances.get_offsets()[:, 1], base[1900:][base[1900:] > result["value_at_risk"]]
    )


def test_dates_are_drawn_in_their_zone(base):
    X = pd.Series(
        base[:300], pd.date_range("2020-01-06 09:00", periods=300, freq="min", tz="Asia/Tokyo")
    )
    drawn = plot.value_at_risk(given_model("normal"), X)
    drawn.figure.canvas.draw()
    assert "Asia/Tokyo" in drawn.ax.get_xlabel() and "12:00" in [
        x.get_text() for x in drawn.ax.get_xticklabels()
    ]


@pytest.mark.parametrize(
    "freq, zone", [("B", None), ("D", None), ("min", None), ("h", "Asia/Tokyo"), ("ME", None)]
)
def test_an_axis_that_pandas_drew(base, freq, zone):
    X = pd.Series(base[:100], pd.date_range("2020-01-06", periods=100, freq=freq, tz=zone))
    ax = X.plot()
    line = plot.value_at_risk(given_model("normal"), X, ax=ax).value_at_risk
    ax.figure.canvas.draw()
    assert_allclose(line.get_xydata()[:, 0], ax.lines[0].get_xydata()[:, 0], rtol=1e-12)


@pytest.mark.parametrize("form", [lambda X: X, np.asarray, lambda X: with_steps(np.asarray(X))])
def test_a_walk_is_drawn_from_its_own_columns(frame, form):
    X = frame[["m", "ret", "event"]].astype(float)[:400]
    model = SV0(measures=[0], regressors=[2])
    result = walk_forward(model, form(X), start=350, refit_every=None)
    for given in (X, X["ret"]):
        assert_allclose(plot.walk_forward(result, form(given)).returns.get_ydata(), X["ret"][350:])


HOURS = pd.date_range("2020-01-06 10:00", periods=3000, freq="h")


@pytest.mark.parametrize(
    "dates, per_year",
    [
        *(
            (pd.date_range("1900", periods=100, freq=freq), per_year)
            for freq, per_year in {
                "2W": 26,
                "4W": 13,
                "SME": 24,
                "W": 52,
                "ME": 12,
                "2ME": 6,
                "2QE": 2,
                "2YE": 0.5,
                "3D": 122,
                "B": 252,
                "D": 365,
            }.items()
        ),
        (pd.bdate_range("2020-01-06", periods=5), 252),
        (pd.bdate_range("2020", periods=900).delete(slice(200, 700)), 252),
        (pd.bdate_range("2020", periods=300, freq="C", weekmask="Mon Tue Wed Thu Fri Sat"), 313),
        (HOURS, 365 * 24),
        (HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 10) & (HOURS.hour < 17)], 252 * 7),
    ],
)
def test_a_year_has_as_many_rows_as_the_dates_say(dates, per_year):
    assert read_series(pd.Series(0.01, dates)).calendar.rows_a_year == per_year


def test_fortnights_are_annualised_by_26(base):
    y = pd.Series(base[:100], pd.date_range("2000", periods=100, freq="2W"))
    model = given_model("normal")
    drawn = plot.volatility(model, y, annualize=True)
    assert_allclose(drawn.volatility.get_ydata(), np.sqrt(26) * model.volatility(y))


def test_the_levels_of_a_moving_mean_are_not_called_returns():
    model = SV0.from_params(0.9, 0.2, 0.1, mean=0.5, mean_coef={"lag_1": 0.9})
    drawn = plot.value_at_risk(model, model.sample(200, random_state=0))
    assert (drawn.ax.get_ylabel(), drawn.returns.get_label()) == ("value", "values")


@pytest.mark.parametrize("form", ["dates", "newest first", "array"])
def test_a_sums_value_at_risk_is_drawn_from_a_model_or_from_its_result(r, form):
    model = given_model("student")
    X = {"dates": r[:200], "newest first": r[:200][::-1], "array": r[:200].to_numpy()}[form]
    var = model.value_at_risk(X, 0.1, side="short", horizon=5)
    sums = r[:200].rolling(5).sum().shift(-4)
    limits = model.value_at_risk(r[:200], 0.1, side="short", horizon=5)
    of_model = plot.value_at_risk(model, X, 0.1, side="short", horizon=5)
    of_sums = plot.value_at_risk(limits, sums)
    for drawn in (of_model, plot.value_at_risk(var, X), of_sums):
        assert_allclose(drawn.returns.get_ydata(), sums)
        assert_allclose(drawn.value_at_risk.get_ydata(), limits)
        assert_allclose(drawn.exceedances.get_offsets()[:, 1], sums[sums > limits])
    with pytest.raises(ValueError, match="forecast for 5"):
        plot.value_at_risk(var, X, horizon=10)
    with pytest.raises(ValueError, match="one column of a value at risk"):
        plot.value_at_risk(model.expected_shortfall(r[:200], horizon=5), X)
    with pytest.raises(ValueError, match="Pass alpha"):
        plot.value_at_risk(np.ones(200), X)
