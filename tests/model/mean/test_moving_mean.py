"""Lags and regressors in the mean."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import Dense
from scipy import linalg, stats
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, TimeSeriesSplit

import sksv
from sksv import SV0, AutoSV, FactorSV, MissingDataSplit, MultiSV, Portfolio, SVsp, SVspCV, SVt
from sksv._core.grid import CAREFUL, GridRule
from sksv._model.fitting.fitter import Fitter, Settings
from sksv._model.fitting.objective import Objective
from sksv._model.fitting.parametric_families import STUDENT
from sksv._model.mean.equation import MeanTerms
from sksv._model.offset.terms import OffsetSpec
from sksv.exceptions import DataWarning, FitWarning

AR2 = {"lag_1": 0.9, "lag_2": -0.3}
TRUTH = SVt.from_params(0.95, 0.2, 0.5, 8, rho=-0.4, mean=1.0, mean_coef={**AR2, "x": 0.7})
PLAIN = SV0.from_params(0.0, 1e-6, 0.5, mean=1.0, mean_coef=AR2)  # a Gaussian AR(2)


def simulated(size, seed=0):
    x = np.random.default_rng([seed, 1]).normal(size=size)
    y = TRUTH.sample(size, random_state=seed, future={"x": x})[:, 0]
    return pd.DataFrame({"y": y, "x": x}, pd.bdate_range("2010", periods=size))


@pytest.fixture(scope="module")
def X():
    X = simulated(900)
    X.iloc[[100, 101, 300, 805], 0] = np.nan
    return X


@pytest.fixture(scope="module")
def model(X):
    return AutoSV(lags=2, mean_regressors=["x"], regressors=["x"]).fit(X[:800])


@pytest.fixture(scope="module")
def inflation():
    from arch.data import core_cpi

    return 100 * np.log(core_cpi.load().iloc[:, 0]).diff().iloc[1:]


def test_the_likelihood_is_the_dense_one_of_the_residuals():
    X = simulated(200)
    y, x = X.to_numpy().T
    means = 1.0 + 0.9 * y[1:-1] - 0.3 * y[:-2] + 0.7 * x[2:]
    assert_allclose(TRUTH.conditional_mean(X)[2:], means)
    residuals = np.append(y[:2] - TRUTH.conditional_mean(X)[:2], y[2:] - means)
    bare = SVt.from_params(0.95, 0.2, 0.5, 8, rho=-0.4)
    # The first two rows lack lags: their variances over a shock's, by the Yule-Walker equations.
    first = 1.3 / (0.7 * (1.3**2 - 0.9**2))
    offsets = np.append(np.log([first, first * (1 - (0.9 / 1.3) ** 2)]), np.zeros(198))
    expected = Dense(bare, residuals, 150, 6.0, offsets).filter()[0]
    assert_allclose(TRUTH.score_samples(X), expected, atol=1e-6)


def test_with_gaps_the_likelihood_is_the_exact_gaussian_one():
    y = PLAIN.sample(60, random_state=0)[:, 0]
    y[[0, 10, 11, 12, 20, 22, 59]] = np.nan
    responses = [1.0, 0.9]
    for _ in range(400):
        responses.append(0.9 * responses[-1] - 0.3 * responses[-2])
    covariance = 0.25 * linalg.toeplitz(np.correlate(responses, responses, "full")[401:461])
    seen = ~np.isnan(y)
    distribution = stats.multivariate_normal(
        np.full(seen.sum(), 2.5), covariance[np.ix_(seen, seen)]
    )
    assert PLAIN.score(y) == pytest.approx(distribution.logpdf(y[seen]), abs=1e-4)


@pytest.mark.parametrize("fit_mean", [False, True])
def test_the_gradient_matches_finite_differences(X, fit_mean):
    terms = MeanTerms((1, 3), ("x",), (0,), 1, 1)
    settings = Settings(
        GridRule(60, 4.0), True, fit_mean, offset_spec=OffsetSpec(True), mean_terms=terms
    )
    fitter = Fitter(X[:400].to_numpy(), settings)
    space = fitter.space(STUDENT)
    objective = Objective(fitter.y, space, settings.rule, CAREFUL)
    point = fitter.optimize_from_guess(space).point + 0.03
    steps = 1e-5 * np.eye(point.size)
    expected = [(objective(point + x).value - objective(point - x).value) / 2e-5 for x in steps]
    assert_allclose(objective(point).gradient, expected, rtol=1e-4, atol=1e-3)


def test_intervals_cover_and_are_no_wider_than_the_spread():
    true = np.array([1.0, 0.9, -0.3, 0.7])
    names = ["mean", "lag_1", "lag_2", "x"]
    fits = [
        SVt(lags=2, mean_regressors=["x"], fit_mean=True).fit(simulated(500, i)) for i in range(60)
    ]
    errors = np.array([[fit.mean_, *fit.mean_coef_.values()] for fit in fits]) - true
    claimed = np.array([[fit.std_errors_[name] for name in names] for fit in fits])
    assert 0.91 < np.mean(np.abs(errors) < 1.96 * claimed) < 0.985
    assert_allclose(claimed.mean(axis=0), np.sqrt(np.mean(errors**2, axis=0)), rtol=0.22)


@pytest.mark.parametrize("cumulative", [False, True])
def test_forecasts_of_an_ar2_have_the_closed_form(cumulative):
    values = [3.0, 5.0]
    responses = [0.0, 1.0]
    for _ in range(8):
        values.append(1.0 + 0.9 * values[-1] - 0.3 * values[-2])
        responses.append(0.9 * responses[-1] - 0.3 * responses[-2])
    means, responses = (
        np.cumsum(x) if cumulative else np.array(x) for x in (values[2:], responses[1:9])
    )
    deviations = 0.5 * np.sqrt(np.cumsum(responses**2))
    table = PLAIN.forecast([2.0, 3.0, 5.0], 8, alpha=0.05, cumulative=cumulative)
    assert_allclose(table["mean"], means)
    assert_allclose(table["volatility"], deviations, rtol=1e-6)
    assert_allclose((table["value_at_risk"] + means) / deviations, 1.645, atol=0.025)


@pytest.mark.parametrize("n_rows", [20, 6])  # the last of six is missing
def test_one_step_results_forecasts_and_paths_agree(model, X, n_rows):
    later = X[800 : 800 + n_rows]
    ahead = X[800 + n_rows :][:3]
    table = model.forecast(later, 3, future=ahead[["x"]], side="short")
    row = X[800 : 801 + n_rows]
    expected = [
        model.predict(row),
        model.value_at_risk(row, side="short"),
        model.expected_shortfall(row, side="short"),
        model.conditional_mean(row),
    ]
    assert_allclose(table.iloc[0], [x.iloc[-1] for x in expected])
    paths = model.simulate(later, 3, 100_000, future=ahead[["x"]], random_state=0)
    assert_allclose(paths.mean(axis=0), table["mean"], atol=0.012)
    assert_allclose(paths.std(axis=0), table["volatility"], rtol=0.02)
    assert_allclose(np.quantile(paths, 0.99, axis=0), table["value_at_risk"], atol=0.06)


def test_streams_pickles_and_given_parameters(model, X):
    later = X[800:820]
    stream = model.stream()
    scores = []
    for _, row in later.iterrows():
        stream = pickle.loads(pickle.dumps(stream))
        scores.append(stream.update(row))
    assert_allclose(scores, model.score_samples(later), atol=1e-9)
    expected = model.forecast(later, 2, future=X[["x"]])
    assert_allclose(pd.DataFrame(stream.forecast(2, future=X[["x"]])), expected, rtol=1e-6)
    names = "phi sigma beta nu skew rho mean coef mean_coef crash_down crash_up".split()  # noqa: SIM905
    twin = AutoSV.from_params(**{x: getattr(model, f"{x}_") for x in names}, reference=X[:800])
    for other in (twin, pickle.loads(pickle.dumps(model))):
        assert other.score(X[:800]) == pytest.approx(model.log_likelihood_, abs=1e-8)
    assert {"lag_2", "mean_x", "x"} <= set(model.summary()["parameter"])


def test_no_row_sees_a_later_one_and_a_gap_costs_no_row(model, X):
    later = X[800:830]
    changed = later.assign(y=later["y"].where(np.arange(30) < 10, 0.0))
    for method in (model.conditional_mean, model.value_at_risk):
        assert_allclose(method(changed)[:11], method(later)[:11], rtol=1e-12)
    assert np.count_nonzero(model.score_samples(later)) == 29
    assert model.predict(later).iloc[6] > 1.2 * model.predict(later).iloc[5]


@pytest.mark.filterwarnings("ignore:The returns are autocorrelated")
def test_aic_chooses_the_lags_in_any_unit():
    y = SV0.from_params(0.95, 0.2, 0.01, mean_coef=AR2).sample(600, random_state=1)
    gaps = [
        np.diff([SV0(lags=k).fit(unit * y).aic(unit * y) for k in (0, 1, 2, 8)])
        for unit in (1, 1e4)
    ]
    assert_allclose(*gaps, atol=1e-3)
    assert np.sign(gaps[0]).tolist() == [-1, -1, 1]


@pytest.mark.filterwarnings("ignore:The best lambda")
@pytest.mark.parametrize(
    "estimator",
    [
        SV0(fit_mean=True, n_init=2, random_state=0),
        SVsp(),
        SVsp(fit_mean=True, long_memory=True, penalty="log-ratio"),
        SVspCV([2**12, 2**16], cv=2, fit_mean=True),
    ],
    ids=repr,
)
def test_the_papers_models(estimator, X):
    X = X - [0 if estimator.fit_mean else 2.5, 0]
    fitted = estimator.set_params(lags=2, mean_regressors=["x"]).fit(X)
    assert fitted.mean_coef_ == pytest.approx({**AR2, "x": 0.7}, abs=0.07)
    assert 0.01 < fitted.std_errors_["lag_1"] < 0.04
    table = fitted.forecast(X, 2, future={"x": 0})
    paths = fitted.simulate(X, 2, 50_000, future={"x": 0}, random_state=0)
    assert_allclose(table["mean"], paths.mean(axis=0), atol=0.012)
    assert abs(fitted.pseudo_residuals(X).std() - 1) < 0.06 and np.isfinite(fitted.decode(X)).all()
    before = fitted.log_likelihood_
    assert fitted.set_params(warm_start=True).fit(X).log_likelihood_ == pytest.approx(
        before, abs=0.5
    )


def test_regressors_alone_only_shift_the_distribution(X):
    given = SV0.from_params(0.95, 0.2, 0.5, mean=1.0, mean_coef={"x": 2.0})
    bare = SV0.from_params(0.95, 0.2, 0.5)
    table = given.forecast(X, 2, future={"x": [1, -1]})
    expected = bare.forecast(X["y"] - 1 - 2 * X["x"], 2)
    assert_allclose(table["mean"], [3, -1])
    assert_allclose(table["value_at_risk"] + table["mean"], expected["value_at_risk"])


def test_inflation_and_a_level_of_yields_warn_of_nothing(inflation):
    from arch.data import default

    model = AutoSV(lags=3).fit(inflation[:445])
    assert model.score(inflation[445:]) > 280
    fan = sksv.plot.forecast(model, inflation, 12)
    assert_allclose(fan.mean.get_ydata(), model.forecast(inflation, 12)["mean"])
    months = pd.date_range(inflation.index[-1], periods=13, freq="MS")
    assert list(fan.mean.get_xdata()) == list(months[1:])
    assert fan.returns.get_xdata()[-1] == months[0] and fan.returns.get_label() == "values"
    plt.close("all")
    yields = default.load()["AAA"]
    level = AutoSV(lags=[1, 2, 3]).fit(yields[:900])
    assert sum(level.mean_coef_.values()) == pytest.approx(1, abs=0.01)
    assert abs(level.pseudo_residuals(yields[900:]).std() - 1) < 0.1
    with pytest.warns(FitWarning, match="lags=3"):
        SVt(fit_mean=True).fit(inflation[400:])
    with pytest.warns(FitWarning, match="Add more lags"):
        AutoSV(lags=1).fit(default.load()["BAA"])


@pytest.mark.filterwarnings("ignore:.*(The returns are autocorrelated|almost always positive)")
def test_the_tools(model, X):
    models = {"moving": model, "fixed": SVt(fit_mean=True)}
    race = sksv.compare(models, X[:800], X[800:], verbose=False)
    assert race["log_score"][0] == pytest.approx(model.score(X[800:]))
    errors = (X["y"][800:] - model.conditional_mean(X[800:])) / model.predict(X[800:])
    assert race["qlike"][0] == pytest.approx(
        (errors**2 + 2 * np.log(model.predict(X[800:]))).mean()
    )
    walk = sksv.walk_forward(model, X[:804], start=800, horizon=2, verbose=False)
    sums = model.forecast(X[800:801], 2, cumulative=True, future=X[["x"]]).iloc[-1]
    assert_allclose(walk.iloc[1][sums.index], sums, rtol=0.04, atol=0.06)
    table = sksv.bootstrap(model, X[:800], n_boot=8, random_state=0, verbose=False)
    assert np.mean(table.samples["lag_1"]) == pytest.approx(model.mean_coef_["lag_1"], abs=0.03)
    for cv in (TimeSeriesSplit(2), MissingDataSplit(3, test_size=0.3, random_state=0)):
        search = GridSearchCV(SV0(fit_mean=True, mean_regressors=["x"]), {"lags": [0, 2]}, cv=cv)
        assert search.fit(sksv.with_steps(X)).best_params_ == {"lags": 2}


@pytest.mark.parametrize(
    "search",
    [
        GridSearchCV(SV0(fit_mean=True), [{"lags": [2]}], cv=TimeSeriesSplit(2)),
        RandomizedSearchCV(SV0(fit_mean=True), {"lags": [2]}, n_iter=1, cv=TimeSeriesSplit(2)),
    ],
    ids=["list of grids", "random"],
)
def test_a_walk_has_the_mean_of_searched_lags(search, X):
    walk, plain = (
        sksv.walk_forward(model, X["y"][:500], start=480, verbose=False)
        for model in (search, SV0(fit_mean=True, lags=2))
    )
    assert_allclose(walk["mean"], plain["mean"])


def test_a_stream_with_regressors_names_a_value_far_from_its_forecast(X):
    stream = SV0(lags=2, mean_regressors=["x"], regressors=["x"], fit_mean=True).fit(X).stream(X)
    stream.update({"y": 1.0, "x": 0.5})
    with pytest.warns(DataWarning) as caught:
        stream.update({"y": 1.0, "x": 200.0})  # an ordinary value, for another x
    assert any("far from its forecast" in str(warning.message) for warning in caught)


def test_the_picture_of_volatility_leaves_out_rows_without_lags(model, X):
    cold, warm = (sksv.plot.volatility(model, rows).volatility for rows in (X[:50], X[800:]))
    plt.close("all")
    assert np.isnan(cold.get_ydata()[:2]).all()
    assert_allclose(cold.get_ydata()[2:], model.volatility(X[:50])[2:])
    assert_allclose(warm.get_ydata(), model.volatility(X[800:]))


def test_many_assets(X):
    panel = pd.DataFrame({"a": X["y"], "b": X["y"] + simulated(900, 1)["y"], "x": X["x"]})
    each = SV0(lags=2, mean_regressors=["x"], fit_mean=True, resume=True)
    book = MultiSV(each, returns="changes").fit(panel[:800])
    stream = book.stream()
    scores = [stream.update(row) for _, row in panel[800:810].iterrows()]
    assert_allclose(scores, book.score_samples(panel[800:810]), rtol=1e-6)
    options = {"horizon": 4, "cumulative": True, "future": {"x": 1}, "alpha": 0.05}
    own = book.named_estimators_["a"].forecast([], **options)
    joint = book.forecast([], weights=[1, 0], **options)
    assert_allclose(joint["volatility"], own["volatility"], rtol=0.03)
    assert_allclose(joint["value_at_risk"], own["value_at_risk"], rtol=0.02)
    series = Portfolio({"a": 1}, each, returns="changes").fit(panel[:800])
    assert_allclose(pd.DataFrame(series.forecast([], **options)), pd.DataFrame(own), rtol=1e-6)
    with pytest.raises(ValueError, match="use MultiSV"):
        FactorSV(each).fit(panel)


def test_bad_means(model, X):
    explosive = SV0.from_params(0.9, 0.2, 1.0, mean_coef={"lag_1": 1.03}).sample(
        200, random_state=0
    )
    with pytest.warns(FitWarning, match="explosive"):
        AutoSV(lags=1).fit(explosive)
    for columns, options, message in [
        (
            {"c": 2.0},
            {"mean_regressors": ["x", "c"]},
            "the constant, 'c' are constant or collinear",
        ),
        ({"c": 2 * X["x"]}, {"mean_regressors": ["x", "c"]}, "'x', 'c' are constant or collinear"),
        ({"x": X["y"].fillna(0)}, {"mean_regressors": ["x"]}, "explain X exactly"),
        ({}, {"mean_regressors": ["x"], "lags": 300}, "fewer or shorter lags"),
        ({"lag_1": X["x"] ** 2}, {"mean_regressors": ["x", "lag_1"], "lags": 1}, "Rename"),
    ]:
        with pytest.raises(ValueError, match=message):
            AutoSV(**options).fit(X.assign(**columns))
    with pytest.raises(ValueError, match="future="):
        model.forecast(X)


def test_the_slips_of_an_economist(inflation):
    from arch.data import default

    assert AutoSV(lags=3).fit(inflation[:187]).zeros_ == "observed"
    model = AutoSV(lags=3).fit(inflation[:600])
    with pytest.warns(DataWarning, match="times the size that the model expects"):
        model.predict(inflation[600:] / 100)
    yields = default.load()["AAA"]
    level = AutoSV(lags=2).fit(yields[:600])
    with pytest.warns(DataWarning, match="far from its forecast: at row 0"):
        level.predict(yields[600:] / 100)
    stream = level.stream()
    with pytest.raises(DataWarning, match="far from its forecast: at this update"):
        stream.update(yields.iloc[600] / 100)  # the tests make a warning an error
    scores = [stream.update(value) for value in yields.iloc[600:]]  # 1980 is no slip
    assert_allclose(scores, level.score_samples(yields[600:]), atol=1e-6)
    assert sksv.backtest(yields, level.value_at_risk(yields), 0.01, summed=False).rate < 0.03
    with pytest.warns(DataWarning, match="skip some periods"):
        AutoSV(lags=2).fit(yields[:600].drop(yields.index[500:503]))
    with pytest.warns(FitWarning, match="fit_mean=True"):
        SVt(lags=1).fit(np.random.default_rng(0).normal(0.5, 1, 500))
    X = inflation.to_frame().assign(january=inflation.index.month == 1)
    seasonal = AutoSV(lags=3, mean_regressors=["january"]).fit(X[:600])
    with pytest.warns(UserWarning, match="future starts late"):
        seasonal.forecast([], 3, future=X[["january"]][605:])


def test_a_rounded_rate_that_stands_still_stops_the_fit_and_names_the_cure():
    from arch.data import frenchdata

    rate = frenchdata.load()["RF"].to_numpy()
    with pytest.warns(UserWarning) as caught:
        assert AutoSV(lags=2, zeros="missing").fit(rate).n_iter_ < 60
    assert any("add uniform noise" in str(each.message) for each in caught)
    assert (
        AutoSV(lags=2)
        .fit(rate + np.random.default_rng(0).uniform(-0.005, 0.005, rate.size))
        .converged_
    )
