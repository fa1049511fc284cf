"""The slow level, measures and regressors."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from reference import Dense, given_model, plain_offsets
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

from sksv import SV0, AutoSV, MissingDataSplit, SVsp, SVspCV, SVt, with_steps
from sksv._model.offset.terms import NONE_ABSENT
from sksv._univariate.forecaster import fitted_sv

COEF = {"level": 0.3, "m_1": 0.25, "m_5": 0.2, "m_50": 0.1, "event": 0.8}
FRIDAYS = {"event": [0, 0, 1, 0, 0]}


def test_likelihood_and_volatility_equal_the_dense_recursion(distribution, extras, frame):
    options = {
        "coef": COEF,
        "measures": ["m"],
        "reference": frame[:1200],
        "n_states": 80,
        "bound": 5.0,
    }
    model = given_model(distribution, **options, **extras)
    rows = frame[600:1300]
    dense = Dense(model, rows["ret"].to_numpy(), 80, 5.0, plain_offsets(model, frame[:1200], rows))
    scores, predicted, _ = dense.filter()
    assert model.score(rows) == pytest.approx(scores.sum(), abs=1e-6)
    eps = model.innovation_
    scales = np.exp(dense.total / 2)
    variance = (
        eps.moment(2) * (predicted * scales**2).sum(1)
        - (eps.mean() * (predicted * scales).sum(1)) ** 2
    )
    assert_allclose(model.predict(rows), np.sqrt(variance), rtol=1e-6)
    var = model.value_at_risk(rows, 0.02).to_numpy()
    assert_allclose(
        (predicted * dense.distribution.cdf((-var - model.mean_)[:, None] / scales)).sum(1),
        0.02,
        rtol=1e-5,
    )


def test_smoothing_and_decoding_with_a_regressor_equal_brute_force():
    model = given_model("student", 0.8, 0.7, coef={"x": 1.5}, n_states=6, bound=2.0, rho=-0.5)
    X = pd.DataFrame({"y": [0.004, -0.04, np.nan, 0.0, 0.017], "x": [0, 1, 1, 0, -0.5]})
    g, joint = Dense(model, X["y"].to_numpy(), 6, 2.0, 1.5 * X["x"].to_numpy()).paths()
    total = g + 1.5 * X["x"].to_numpy()
    assert_allclose(model.decode(X), total[joint.argmax()], atol=1e-12)
    assert_allclose(
        model.volatility(X) ** 2,
        model.innovation_.var() * joint @ np.exp(total) / joint.sum(),
        rtol=1e-6,
    )


def test_a_fit_is_its_own_parameters(full, frame):
    assert full.log_likelihood_ == pytest.approx(full.score(frame[:1200]), abs=1e-6)
    named = {name: getattr(full, name + "_") for name in full.std_errors_ if name not in full.coef_}
    if isinstance(full, SVsp):
        named |= {"weights": full.weights_, "knots": full.knots_}
    if isinstance(full, AutoSV):
        named |= {"crash_down": full.crash_down_, "crash_up": full.crash_up_}
    twin = type(full).from_params(**named, coef=full.coef_, measures=["m"], reference=frame[:1200])
    assert twin.score(frame) == pytest.approx(full.score(frame), abs=1e-6)
    assert pickle.loads(pickle.dumps(full)).score(frame[1200:]) == full.score(frame[1200:])
    assert set(COEF) <= set(full.summary()["parameter"])


@pytest.mark.filterwarnings("ignore:The estimate of level")
def test_simulated_coefficients_are_recovered_by_intervals_that_cover(frame):
    truth = given_model("normal", 0.9, 0.2, coef=COEF, measures=["m"], reference=frame)
    covered = []
    tables = []
    for seed in range(60):
        X = frame.assign(
            ret=fitted_sv(truth).with_simulated_returns(frame.to_numpy(float), NONE_ABSENT, seed)[
                :, 0
            ]
        )
        model = SV0(long_memory=True, measures=["m"], regressors=["event"]).fit(X)
        table = pd.DataFrame(model.conf_int()).set_index("parameter").loc[list(COEF)]
        tables.append(table)
        covered.append((table["lower"] < pd.Series(COEF)) & (pd.Series(COEF) < table["upper"]))
    assert (
        np.mean(covered) == pytest.approx(0.95, abs=0.04) and np.mean(covered, axis=0).min() > 0.85
    )
    by_name = pd.concat(tables).eval("width = upper - lower").groupby("parameter")
    assert_allclose(by_name["width"].median(), 2 * 1.96 * by_name["estimate"].std(), rtol=0.3)
    # In a few years of rows the level's coefficient is biased low, as that of any slow lag is.
    X = pd.concat([frame] * 20, ignore_index=True)
    X["ret"] = fitted_sv(truth).with_simulated_returns(X.to_numpy(float), NONE_ABSENT, 0)[:, 0]
    assert model.fit(X).coef_ == pytest.approx(COEF, abs=0.1)
    # The means of a measure move together, so their sum is known better than each.
    assert sum(model.coef_[f"m_{n}"] for n in (1, 5, 50)) == pytest.approx(0.55, abs=0.05)


@pytest.mark.parametrize("change", [lambda m: 100 * m, np.square, np.sqrt, lambda m: m.fillna(0)])
def test_a_measures_unit_and_power_change_nothing(full, frame, change):
    other = frame.assign(m=change(frame["m"]))
    model = clone(full).fit(other[:1200])
    assert model.coef_ == pytest.approx(full.coef_, abs=1e-6)
    assert_allclose(model.value_at_risk(other[1200:]), full.value_at_risk(frame[1200:]), rtol=1e-6)
    paths = [
        m.simulate(X, 5, 20, future=FRIDAYS, random_state=0)
        for m, X in ((model, other), (full, frame))
    ]
    assert_allclose(*paths, atol=1e-7)


def test_columns_by_name_by_position_and_with_steps(auto, frame):
    expected = auto.score(frame[1200:])
    later = frame[1200:]
    forms = [
        later[["event", "m", "ret"]],
        later.to_numpy(float),
        with_steps(frame)[1200:],
        pl.from_pandas(later),
        with_steps(pl.from_pandas(frame))[1200:],
    ]
    assert [auto.score(X) for X in forms] == pytest.approx([expected] * 5, rel=1e-12)
    array = with_steps(frame[["m", "event", "ret"]].to_numpy(float))
    model = AutoSV(measures=[0], regressors=[1]).fit(array[:1200])
    assert model.score(array[1200:]) == pytest.approx(expected) and "x1" in model.coef_
    by_place = AutoSV(measures=[1], regressors=[2]).fit(frame[:1200])
    assert by_place.score(forms[0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    "message, change",
    [
        ("no column 'm'", lambda X: X.rename(columns={"m": "range"})),
        ("more than one candidate", lambda X: X.assign(other=X["ret"])),
        ("must be positive", lambda X: X.assign(m=np.log(X["m"]))),
        ("'event' of X is missing", lambda X: X.assign(event=X["event"].shift())),
        ("needs 3", lambda X: X.drop(columns="ret")),
    ],
)
def test_bad_columns_are_refused(auto, frame, message, change):
    for call in (clone(auto).fit, auto.score):
        with pytest.raises(ValueError, match=message):
            call(change(frame))


@pytest.mark.parametrize(
    "message, options, change",
    [
        ("is constant", {}, lambda X: X.assign(m=2.0)),
        ("has 0 values", {}, lambda X: X.assign(m=0.0)),
        ("no column names", {}, lambda X: X.to_numpy(float)),
        ("twice", {"regressors": ["m"]}, lambda X: X),
        (
            "name of another estimate",
            {"regressors": ["phi"]},
            lambda X: X.rename(columns={"event": "phi"}),
        ),
        ("Subtract a typical value", {}, lambda X: X.assign(event=X.index.year)),
        ("measures=.*regressors=.*MultiSV", {"measures": None, "regressors": None}, lambda X: X),
    ],
)
def test_columns_that_cannot_be_fitted(auto, frame, message, options, change):
    with pytest.raises(ValueError, match=message):
        clone(auto).set_params(**options).fit(change(frame))


@pytest.mark.parametrize("estimator", [SVt(), SVsp(2**15), AutoSV()], ids=repr)
def test_a_full_set_of_dummies_fits_as_one_fewer(base, estimator):
    slots = pd.get_dummies(np.arange(2000) % 4).add_prefix("s")
    X = slots.assign(y=base * np.tile([2, 1, 1, 0.7], 500))
    whole = clone(estimator).set_params(regressors=list(slots)).fit(X)
    fewer = clone(estimator).set_params(regressors=list(slots)[1:]).fit(X.drop(columns="s0"))
    assert whole.converged_ and whole.log_likelihood_ == pytest.approx(
        fewer.log_likelihood_, abs=0.3
    )
    assert whole.coef_["s0"] - whole.coef_["s1"] == pytest.approx(np.log(4), abs=0.25)
    assert whole.aic(X) == pytest.approx(fewer.aic(X.drop(columns="s0")), abs=1)
    assert 0.04 < whole.std_errors_["s0"] < 0.08


@pytest.mark.parametrize("value", [0.0, 1.0])
def test_a_constant_regressor_warns_and_changes_nothing(frame, value):
    with pytest.warns(UserWarning, match=r"\['event'\] are constant"):
        model = AutoSV(regressors=["event"]).fit(frame[["ret"]].assign(event=value))
    assert model.coef_["event"] == 0 and np.isnan(model.std_errors_["event"])
    plain = AutoSV().fit(frame["ret"])
    assert_allclose(model.predict(frame[["ret", "event"]]), plain.predict(frame["ret"]), rtol=1e-3)


def test_a_measure_that_starts_late_or_stops_does_no_harm(frame):
    X = frame[["ret", "m"]]
    plain = AutoSV().fit(X["ret"][:1200])
    late = AutoSV(measures=["m"]).fit(X.assign(m=X["m"].where(np.arange(1500) > 800))[:1200])
    assert late.log_likelihood_ > plain.log_likelihood_ - 2
    for later in (X[1200:], X[1200:].assign(m=np.nan)):
        assert late.score(later) > plain.score(X["ret"][1200:]) - 3


def test_future_goes_by_names_and_dates(auto, frame):
    model = given_model("normal", coef={"a": 2.0, "b": 0.0})
    X = pd.DataFrame({"y": [0.01], "a": 0, "b": 0})
    expected = model.forecast(X, future={"a": 1, "b": 0})
    for future in (pd.DataFrame({"b": [0], "c": 5, "a": 1}), pd.Series({"b": 0, "a": 1})):
        assert model.forecast(X, future=future).equals(expected)
    expected = auto.forecast(frame[:1302], 5, future=frame["event"][1302:1307].tolist())
    for calendar in (frame, {"event": frame["event"][::-1]}):
        assert auto.forecast(frame[:1302], 5, future=calendar).equals(expected)


def test_a_measure_in_another_unit_warns(auto, frame):
    for change in (lambda m: 1e4 * m, lambda m: 100 * np.sqrt(m)):
        with pytest.warns(UserWarning, match="The measure 'm' is about"):
            auto.predict(frame[1200:].assign(m=change(frame["m"])))


def test_a_covariate_as_x_warns_but_not_in_a_supervised_pipeline(base):
    with pytest.warns(UserWarning, match="fit ignores y.*measures= or regressors="):
        SV0().fit(base[::-1], base)
    assert make_pipeline(SV0(), Ridge()).fit(base, np.abs(base)).predict(base).shape == (2000,)


def test_future_regressors(auto, frame):
    for call in (
        lambda **k: auto.forecast(frame, 5, **k),
        lambda **k: auto.simulate(frame, 5, 2, **k),
        lambda **k: auto.sample(5, **k),
    ):
        for future, message in [
            (None, "as future="),
            ([0, 1], "needs 5 row"),
            ({"x": 1}, "lacks"),
            ([np.nan] * 5, "missing"),
        ]:
            with pytest.raises(ValueError, match=message):
                call(future=future)
    forms = [FRIDAYS, FRIDAYS["event"], pd.DataFrame(FRIDAYS).astype(bool), pl.DataFrame(FRIDAYS)]
    assert len({auto.forecast(frame, 5, future=x).to_numpy().tobytes() for x in forms}) == 1
    model = given_model("normal", coef={"event": 2.0})
    ratio = [
        model.forecast(frame[["ret", "event"]], 5, future=x)["volatility"]
        for x in (FRIDAYS, {"event": 0})
    ]
    assert_allclose(ratio[0] / ratio[1], np.exp(FRIDAYS["event"]))
    with pytest.raises(ValueError, match="this model has none"):
        given_model("normal").forecast(frame["ret"], future=[1])


@pytest.mark.parametrize("measures", [None, ["m"]])
def test_a_path_of_a_million_rows_stays_stationary(frame, measures):
    model = AutoSV(measures=measures).fit(frame[["ret", *(measures or [])]])
    sizes = np.median(np.abs(model.sample(1_000_000, random_state=0).reshape(10, -1)), axis=1)
    assert_allclose(sizes, sizes.mean(), rtol=0.12)
    assert sizes.mean() == pytest.approx(frame["ret"].abs().median(), rel=0.35)


def test_a_sampled_path_has_the_levels_of_the_likelihood():
    model = given_model("student", 0.9, 0.2, coef={"level": 0.7}, rho=-0.5, mean=1e-3)
    y, total = model.sample(20_000, random_state=0, return_states=True)
    z = model.pseudo_residuals(y)
    assert (
        abs(z.std() - 1) < 0.015
        and abs(np.corrcoef(z[1:] ** 2, total[:-1] - total[:-1].mean())[0, 1]) < 0.2
    )
    assert SVt(long_memory=True, leverage=True, fit_mean=True).fit(y).coef_[
        "level"
    ] == pytest.approx(0.7, abs=0.08)


@pytest.mark.filterwarnings("ignore:The best lambda")
@pytest.mark.parametrize(
    "cv",
    [MissingDataSplit(2, random_state=0), TimeSeriesSplit(2, test_size=100)],
    ids=["missing", "in time"],
)
def test_svspcv_agrees_with_grid_search(frame, cv):
    options = {"long_memory": True, "measures": ["m"], "regressors": ["event"], "resume": True}
    X = with_steps(frame)
    search = GridSearchCV(SVsp(**options), {"lam": [2**14, 2**18]}, cv=cv, error_score="raise").fit(
        X
    )
    model = SVspCV([2**14, 2**18], cv=cv, **options).fit(frame)
    assert_allclose(
        model.cv_results_["mean_test_score"], search.cv_results_["mean_test_score"], atol=0.02
    )
    assert not any(
        X["ret"].iloc[test].isna().any() for _, test in MissingDataSplit(random_state=0).split(X)
    )
