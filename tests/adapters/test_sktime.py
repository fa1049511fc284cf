"""A model of one series as a forecaster of sktime."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting import MeanSquaredError
from sktime.performance_metrics.forecasting.probabilistic import PinballLoss
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

from sksv import SV0, AutoSV, MultiSV, SVt, adapters
from sksv.adapters import Garch, SVForecaster

TRUTH = SVt.from_params(0.95, 0.2, 0.5, 8, mean=1.0, mean_coef={"lag_1": 0.6, "x": 0.7})
N = 400
INDEXES = {
    "periods": pd.period_range("1980-01", periods=N + 40, freq="M"),
    "month starts": pd.date_range("1980", periods=N + 40, freq="MS"),
    "weekdays": pd.bdate_range("2010", periods=N + 40),
    "hours": pd.date_range("2020-03-12", periods=N + 40, freq="h", tz="Europe/Paris"),
    "unstated frequency": pd.DatetimeIndex(pd.date_range("2010", periods=N + 40).to_numpy()),
    "integers": pd.Index(np.arange(N + 40) + 7),
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x, market, noise = rng.normal(size=(3, N + 40))
    y = TRUTH.sample(N + 40, random_state=0, future={"x": x})[:, 0]
    y[50] = np.nan
    columns = {"y": y, "x": x, "range": np.exp(noise), "spy": market}
    return pd.DataFrame(columns, INDEXES["periods"])


@pytest.fixture(scope="module")
def y(data):
    return data["y"]


@pytest.fixture(scope="module")
def X(data):
    return data.drop(columns="y").assign(unnamed="text")


@pytest.fixture(scope="module")
def saved(y, X):
    model = AutoSV(
        lags=1, mean_regressors=["x"], regressors=["x"], measures=["range"], market="spy"
    )
    return pickle.dumps(SVForecaster(model).fit(y[:N], X[:N]))


@pytest.fixture
def full(saved):
    return pickle.loads(saved)


def as_model_rows(data):
    return data.rename(columns={"y": "return"})


def assert_forecasts_as_its_model(forecaster, rows, X):
    future = X[len(rows) :][:5]
    options = {"future": future[["x"]], "history": [], "alpha": 0.05}
    long = forecaster.estimator_.forecast(as_model_rows(rows), 5, **options).loc[[1, 2, 5]]
    short = forecaster.estimator_.forecast(as_model_rows(rows), 5, side="short", **options)
    means = forecaster.predict([1, 2, 5], future)
    assert means.name == "y" and means.index.equals(future.index[[0, 1, 4]])
    assert_allclose(means, long["mean"])
    assert_allclose(forecaster.predict_var([1, 2, 5], future)["y"], long["volatility"] ** 2)
    bounds = np.column_stack([-long["value_at_risk"], short.loc[[1, 2, 5], "value_at_risk"]])
    assert_allclose(forecaster.predict_interval([1, 2, 5], future, 0.9), bounds)


def test_forecasts_are_those_of_the_model(full, data, X):
    assert_forecasts_as_its_model(full, data[:N], X)


def test_only_the_regressors_of_the_future_are_read(full, X):
    assert_series_equal(full.predict([1, 3], X), full.predict([1, 3], X[N : N + 3][["x"]]))


def test_the_default_has_a_constant_mean_and_ignores_columns(X):
    y = pd.Series(SVt.from_params(0.95, 0.2, 0.01, 8).sample(N, random_state=0)[:, 0], X.index[:N])
    forecaster = SVForecaster().fit(y, X[:N])
    model = AutoSV().fit(y)
    table = model.forecast(y, 4, alpha=0.1, history=[]).loc[[1, 4]]
    assert_allclose(forecaster.predict([1, 4]), model.mean_)
    assert_allclose(forecaster.predict_var([1, 4])[0], table["volatility"] ** 2)
    assert_allclose(forecaster.predict_quantiles([1, 4], alpha=0.1)[0, 0.1], -table.iloc[:, 1])


def test_steps_in_the_sample_are_forecast_from_the_rows_before(full, data, X):
    rows = as_model_rows(data[: N + 1])
    model = full.estimator_
    places = [N - 4, N - 1, N]
    means = model.conditional_mean(rows, history=[])
    assert_allclose(full.predict([-3, 0, 1], X), means.iloc[places])
    deviations = model.predict(rows, history=[])
    assert_allclose(full.predict_var([-3, 0, 1], X)["y"], deviations.iloc[places] ** 2)
    quantiles = model.quantiles(rows, [0.1, 0.8], history=[]).iloc[places]
    assert_allclose(full.predict_quantiles([-3, 0, 1], X, [0.1, 0.8]), quantiles, rtol=1e-6)


def test_quantiles_neither_cross_nor_change(full, X):
    levels = [0.001, 0.2, 0.4999999, 0.5, 0.5000001, 0.999]
    quantiles = full.predict_quantiles([0, 1, 2, 6], X, levels)
    assert (np.diff(quantiles) >= 0).all()
    assert_frame_equal(quantiles, full.predict_quantiles([0, 1, 2, 6], X, levels))
    assert_allclose(full.predict_quantiles([2], X, [0.999, 0.2]), quantiles.iloc[[2], [5, 1]])


@pytest.mark.parametrize("first", [N, N - 10, 0])
def test_an_update_keeps_the_parameters(full, data, X, first):
    model = full.estimator_
    revised = data[: N + 20].copy()
    revised.iloc[first:, 0] += 0.1
    full.update(revised["y"][first:], X[first : N + 20], update_params=False)
    assert full.estimator_ is model
    assert_forecasts_as_its_model(full, revised, X)


def test_an_update_with_old_rows_moves_the_cutoff_back(full, data, y, X):
    full.update(y[300:310], X[300:310], update_params=False)
    assert_forecasts_as_its_model(full, data[:310], X)


def test_an_update_refits_on_all_rows(y):
    updated = SVForecaster(SV0(lags=1, fit_mean=True)).fit(y[:N]).update(y[N - 5 :])
    assert_frame_equal(
        updated.predict_var(2), SVForecaster(SV0(lags=1, fit_mean=True)).fit(y).predict_var(2)
    )


def test_steps_that_an_update_skips_are_missing(y):
    forecaster = SVForecaster(SV0(lags=3, fit_mean=True)).fit(y[:N])
    filled = pickle.loads(pickle.dumps(forecaster))
    forecaster.update(y[N + 1 : N + 2], update_params=False)
    filled.update(y[N : N + 2] * [np.nan, 1], update_params=False)
    assert_series_equal(forecaster.predict(1), filled.predict(1))


def test_a_refused_update_changes_nothing(full, data, y, X):
    with pytest.raises(ValueError, match="Pass them in X="):
        full.update(y[N:], update_params=False)
    with pytest.raises(ValueError, match="NaN"):
        full.update(y[N:], X[N:].assign(x=np.nan), update_params=False)
    with pytest.raises(ValueError, match="same kind of index"):
        full.update(y[N:].to_timestamp(), X[N:].to_timestamp(), update_params=False)
    assert_forecasts_as_its_model(full, data[:N], X)


@pytest.mark.parametrize("kind", INDEXES)
def test_every_index_gives_the_same_forecast(y, X, kind):
    index = INDEXES[kind]
    model = SV0(lags=1, fit_mean=True, mean_regressors=["x"])
    rows = pd.concat([y, X["x"]], axis=1).reset_index(drop=True)
    table = model.fit(rows[:N]).forecast(rows[: N + 1], 4, future=rows[N + 1 :], history=[])
    y = y.set_axis(index)
    X = X.set_axis(index)
    forecaster = SVForecaster(model).fit(y[:N], X[:N])
    forecaster.update(y.iloc[[N]], X.iloc[[N]], update_params=False)
    wanted = index[[N + 1, N + 4]]
    for fh in ([1, 4], ForecastingHorizon(wanted, is_relative=False)):
        means = forecaster.predict(fh, X)
        assert means.index.equals(wanted)
        assert_allclose(means, table.loc[[1, 4], "mean"])


def test_the_columns_of_an_array_are_named_by_number(y, X):
    columns = X[["spy", "x"]].to_numpy()
    forecaster = SVForecaster(SV0(lags=1, fit_mean=True, mean_regressors=[1])).fit(
        y.to_numpy(), columns
    )
    assert_allclose(list(forecaster.estimator_.mean_coef_.values()), [0.6, 0.7], atol=0.1)


def test_a_garch_with_lags_has_its_own_means(y):
    y = y[60:] - 2.0
    forecaster = SVForecaster(Garch(mean="AR", lags=1)).fit(y)
    paths = forecaster.estimator_.simulate(y.rename("return"), 3, 50_000, random_state=0)
    assert_allclose(forecaster.predict([1, 2, 3]), paths.mean(axis=0), atol=0.02)
    assert_allclose(forecaster.predict_quantiles([3], alpha=0.5), np.median(paths[:, 2]), atol=0.03)


@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
def test_it_runs_in_evaluate(y, X, strategy):
    cv = ExpandingWindowSplitter([1, 2, 3], initial_window=N, step_length=15)
    forecaster = SVForecaster(SV0(lags=1, fit_mean=True, mean_regressors=["x"]))
    scoring = [MeanSquaredError(), PinballLoss()]
    results = evaluate(forecaster, cv, y, X[["x"]], strategy, scoring, error_score="raise")
    scores = results.filter(like="test_")
    assert scores.shape == (3, 2) and (scores.mean() < y.var()).all()


def test_the_callers_data_and_estimator_stay_apart(y):
    model = SV0(lags=1, fit_mean=True)
    own = y.copy()
    forecaster = SVForecaster(model).fit(own)
    before = forecaster.predict(1)
    assert_series_equal(own, y)
    own.iloc[-1] = 9.0
    assert_series_equal(forecaster.predict(1), before)
    assert not hasattr(model, "phi_")


def test_bad_input_is_explained(full, y, X):
    with pytest.raises(TypeError, match="model of one series"):
        SVForecaster(MultiSV()).fit(y)
    with pytest.raises(ValueError, match=r"X lacks the columns \['z'\]"):
        SVForecaster(SV0(regressors=["z"])).fit(y, X)
    with pytest.raises(ValueError, match="too short"):
        SVForecaster().fit(y[:5])
    with pytest.raises(ValueError, match="also for those that fh skips"):
        full.predict([1, 3], X.iloc[[N, N + 2]])
    with pytest.raises(ValueError, match="neither a row of y"):
        full.predict([-N])
    with pytest.raises(NotImplementedError, match="no covariances"):
        full.predict_var(1, X, cov=True)
    holiday = y.set_axis(INDEXES["weekdays"]).drop(INDEXES["weekdays"][100])
    forecaster = SVForecaster(SV0(lags=1, fit_mean=True)).fit(holiday)
    with pytest.raises(ValueError, match="no frequency"):
        forecaster.predict(1)


def test_a_pickle_names_no_private_module(saved):
    assert b"adapters.SVForecaster" in saved
    assert b"sksv._" not in saved and b"adapters._" not in saved


def test_without_sktime_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sktime", None)
    with pytest.raises(ImportError, match="SVForecaster needs sktime: pip install sktime"):
        adapters.SVForecaster()


# Their series are a few rows of a positive random walk, of which the models rightly warn.
@pytest.mark.filterwarnings("ignore::sksv.exceptions.SksvWarning")
def test_the_quicker_checks_of_sktime():
    checks = """constructor get_test_params inheritance clone set_params valid_estimator_class_tags
    update_tag pred_int_tag predict_series_name_preserved update_with_exogenous_variables cutoff
    raises_not_fitted_error fit_does_not_overwrite_hyper_params"""
    names = [f"test_{name}" for name in checks.split()]
    results = check_estimator(SVForecaster, True, tests_to_run=names, verbose=False)
    assert len(results) > len(names) and set(results.values()) == {"PASSED"}


def variances(forecaster, fh=(1, 2, 3)):
    return np.ravel(forecaster.predict_var(list(fh)))


def test_an_array_in_an_update_follows_the_last_row(returns):
    y = returns["SP500"]["2019":"2020-03-16"].to_numpy()
    expected = SVt().fit(y[:-5]).forecast(y, 3)["volatility"] ** 2
    for updates in ([y[-5:]], [y[-5:-2], y[-2:]], [y]):
        forecaster = SVForecaster(SVt()).fit(y[:-5])
        for new in updates:
            forecaster.update(new, update_params=False)
        assert_allclose(variances(forecaster), expected)


def test_an_update_with_nan_withdraws_a_value(returns):
    y = returns["SP500"]["2019":"2020-03-16"].reset_index(drop=True)
    forecaster = SVForecaster(SVt()).fit(y)
    forecaster.update(y[-1:] * np.nan, update_params=False)
    expected = forecaster.estimator_.forecast(y.mask(y.index == y.index[-1]), 3)
    assert_allclose(variances(forecaster), expected["volatility"] ** 2)


@pytest.mark.parametrize("kind", ["holidays", "periods"])
def test_holidays_and_weekends_are_no_steps(returns, kind):
    y = returns["SP500"]["2019":"2020-01"]
    if kind == "holidays":
        holidays = pd.bdate_range(y.index[0], y.index[-1]).difference(y.index)
        y = y.asfreq(pd.offsets.CustomBusinessDay(holidays=holidays))
    else:
        y = y.to_period("D")
    n_known = len(y[: "2019-12-23" if kind == "holidays" else "2019-12-13"])
    forecaster = SVForecaster(SVt()).fit(y[:n_known])
    coming = y.index[n_known : n_known + 3]
    expected = forecaster.estimator_.forecast(y[:n_known], 3)["volatility"] ** 2
    for fh in ([1, 2, 3], ForecastingHorizon(coming, is_relative=False)):
        found = SVForecaster(SVt()).fit(y[:n_known]).predict_var(fh)
        assert found.index.equals(coming)
        assert_allclose(found.iloc[:, 0], expected)
