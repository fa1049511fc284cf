"""Series as people have them: the clean result, or a message with the cause and the fix."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from reference import KNOTS, WEIGHTS, given_model
from shared import DATES, MODEL, MONTHS, ROW_METHODS

import sksv
from sksv import SV0, LogReturns, SVsp, SVspCV, SVt


def with_marker(y, marker):
    return [marker if np.isnan(value) else value for value in y]


CONTAINERS = {
    "list": lambda y: with_marker(y, None),
    "tuple": tuple,
    "column": lambda y: y[:, None],
    "strided": lambda y: np.repeat(y, 3)[::3],
    "big-endian": lambda y: y.astype(">f8"),
    "masked": lambda y: np.ma.array(np.nan_to_num(y, nan=np.inf), mask=np.isnan(y)),
    "nullable": lambda y: pd.Series(with_marker(y, pd.NA), dtype="Float64"),
    "nullable frame": lambda y: pd.DataFrame({"a": with_marker(y, pd.NA)}, dtype="Float64"),
    "arrow": lambda y: pd.Series(with_marker(y, None), dtype="float64[pyarrow]"),
    "object with None": lambda y: pd.Series(with_marker(y, None), dtype=object),
    "object with NA": lambda y: pd.Series(with_marker(y, pd.NA), dtype=object),
    "decimal": lambda y: [decimal.Decimal(value) for value in y],
    "digits": lambda y: [repr(value) for value in y.tolist()],
    "polars": lambda y: pl.Series("a", with_marker(y, None)),
    "polars frame": lambda y: pl.DataFrame({"a": with_marker(y, None)}),
    "yfinance": lambda y: pd.DataFrame({("Close", "MSFT"): y}, DATES),
    "steps": lambda y: sksv.with_steps(y)[~np.isnan(y)],
    "padded": lambda y: np.concatenate([[np.nan] * 3, y, [np.nan]]),
}


@pytest.fixture(scope="module")
def holed(base):
    y = np.where(np.arange(2000) % 50 == 7, np.nan, base)
    y.flags.writeable = False
    return y, SV0().fit(y)


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers_give_the_clean_fit(holed, kind):
    y, clean = holed
    X = CONTAINERS[kind](y)
    model = SV0().fit(X)
    assert (model.phi_, model.sigma_, model.beta_) == (clean.phi_, clean.sigma_, clean.beta_)
    assert model.score(X) == pytest.approx(clean.score(y), abs=1e-9)


def test_float32_basis_points_and_memory_maps(base, tmp_path):
    clean, points = SV0().fit(base), np.round(1e4 * base)
    np.save(tmp_path / "y.npy", base)
    assert SV0().fit(np.load(tmp_path / "y.npy", mmap_mode="r")).phi_ == clean.phi_
    assert SV0().fit(base.astype(np.float32)).phi_ == pytest.approx(clean.phi_, abs=1e-6)
    assert (
        SV0().fit(points.astype(np.int16)).phi_
        == SV0().fit(points).phi_
        == pytest.approx(clean.phi_, abs=1e-3)
    )


@pytest.mark.parametrize("method", ROW_METHODS)
def test_leading_and_trailing_nan_change_no_row(base, method):
    padded = np.concatenate([[np.nan] * 3, base[:200], [np.nan] * 5])
    assert_allclose(
        getattr(MODEL, method)(padded)[3:-5], getattr(MODEL, method)(base[:200]), rtol=1e-9
    )


INDEXES = {
    "naive": DATES,
    "zoned": DATES.tz_localize("America/New_York"),
    "period": DATES.to_period("D"),
    "date": pd.Index(DATES.date),
    "iso": DATES.strftime("%Y-%m-%d"),
    "yyyymmdd": DATES.strftime("%Y%m%d").astype(int),
    "compact": DATES.strftime("%Y%m%d %H:%M"),
    "elapsed": DATES - DATES[0],
    "iso with zone": DATES.tz_localize("Europe/Berlin").strftime("%Y-%m-%dT%H:%M:%S%z"),
    "arrow": pd.Index(DATES, dtype="timestamp[us][pyarrow]"),
    "arrow date": pd.Index(DATES.date, dtype="date32[pyarrow]"),
    "period objects": pd.Index(list(DATES.to_period("D")), dtype=object),
    "yyyymmdd floats": DATES.strftime("%Y%m%d").astype(float),
    "unix": DATES.as_unit("ms").astype("int64"),
    "yyyymm": MONTHS.strftime("%Y%m").astype(int),
    "3 Jan 2005": DATES.strftime("%d %b %Y").str.lstrip("0"),
    "Jan 03, 2005": DATES.strftime("%b %d, %Y"),
    "03Jan2005": DATES.strftime("%d%b%Y"),
    "day first": DATES.strftime("%d/%m/%Y"),
    "month first": DATES.strftime("%m/%d/%Y %I:%M %p"),
    "dotted": DATES.strftime("%d.%m.%Y"),
    "ticker and date": pd.MultiIndex.from_product([["MSFT"], DATES]),
}


@pytest.mark.parametrize("order", ["oldest first", "newest first", "shuffled"])
@pytest.mark.parametrize("kind", INDEXES)
def test_dates_set_the_order_and_stay_on_the_output(base, kind, order):
    rows = {"oldest first": np.arange(200), "newest first": np.arange(200)[::-1]}.get(
        order, np.random.default_rng(0).permutation(200)
    )
    if (kind, order) == ("unix", "shuffled"):
        rows = np.sort(rows)  # numbers in no order may be anything
    series = pd.Series(base, INDEXES[kind])
    X, history = series.iloc[200 + rows], series.iloc[rows]
    for method in ROW_METHODS:
        result = getattr(MODEL, method)(X)
        assert result.index.equals(X.index)
        assert np.array_equal(result, getattr(MODEL, method)(base[200:400])[rows])
    assert MODEL.score(X, history=history) == pytest.approx(
        MODEL.score(base[200:400], history=base[:200])
    )
    assert MODEL.score(sksv.with_steps(X)) == MODEL.score(X)
    assert_allclose(
        LogReturns().transform(np.exp(X)).iloc[:, 0],
        np.diff(base[200:400], prepend=np.nan)[rows],
        atol=1e-14,
    )


def test_shuffled_dates_give_the_same_fit_and_splits(base):
    shuffled = pd.Series(base, DATES).sample(frac=1, random_state=0)
    a, b = (SVspCV([2**14], cv=2).fit(X) for X in (base, shuffled))
    assert np.array_equal(a.weights_, b.weights_)
    assert a.cv_results_["mean_test_score"] == b.cv_results_["mean_test_score"]


def test_log_returns_keep_the_move_across_a_holiday():
    returns = LogReturns().fit_transform(pd.Series([None, 100, 110, None, None, 99], dtype="Int64"))
    assert_allclose(
        returns["log_return"], [np.nan, np.nan, np.log(1.1), np.nan, np.nan, np.log(0.9)]
    )
    assert_allclose(LogReturns().transform([[0, 1.0], [5, np.e]]), [[0, np.nan], [5, 1]])


def replaced(y, value, row=5):
    return [*y[:row], value, *y[row + 1 :]]


BAD_SERIES = {
    "is empty": lambda y: [],
    "inf at row 5": lambda y: replaced(y, np.inf),
    "several assets": lambda y: np.column_stack([y, y, y]),
    "two assets": lambda y: pd.DataFrame({"a": y, "b": y}),
    r"reshape\(-1, 1\)": lambda y: y[None],
    "'null' at row 5": lambda y: replaced(y, "null"),
    r"'\.' at row 5 \(2015-01-08": lambda y: pd.Series(replaced(y.astype(str), "."), DATES),
    r"'\$1,234.50' at row 5": lambda y: pl.Series(replaced(y.astype(str).tolist(), "$1,234.50")),
    "repeated date at row 5": lambda y: pd.Series(y, replaced(DATES, DATES[4])),
    "unreadable date at row 5": lambda y: pd.Series(y, replaced(DATES, pd.NaT)),
    "to_datetime": lambda y: pd.Series(y[:8], DATES[:8].strftime("%m/%d/%Y")),
    r"\(YYYYMM\)": lambda y: np.column_stack([MONTHS.strftime("%Y%m").astype(int), y]),
    r"several assets \('A', 'B'": lambda y: pd.Series(
        y, pd.MultiIndex.from_product([["A", "B"], range(1000)])
    ),
    "Sort it by date": lambda y: pl.DataFrame({"date": DATES.date.tolist(), "a": y}),
    "YYYYMMDD": lambda y: np.column_stack([DATES.strftime("%Y%m%d").astype(int), y]),
    "True and False": lambda y: y > 0,
    "holds dates": lambda y: DATES.to_series(),
    "different orders": lambda y: pd.DataFrame({"step": range(2000), "a": y}, DATES[::-1]),
}
MANY_COLUMNS = ("several assets", "two assets", r"reshape\(-1, 1\)")
ENTRIES = {
    "fit": lambda X: SVt().fit(X),
    "score": MODEL.score,
    "history": lambda X: MODEL.score([0.01], history=X),
    "forecast": MODEL.forecast,
    "with_steps": sksv.with_steps,
    "LogReturns": lambda X: LogReturns().fit(X),
    "backtest": lambda X: sksv.backtest(X, 0.02, 0.01),
    "walk_forward": lambda X: sksv.walk_forward(SV0(), X, start=1000),
    "compare": lambda X: sksv.compare([SV0()], X, [0.01, 0.02]),
    "bootstrap": lambda X: sksv.bootstrap(MODEL, X),
    "plot": lambda X: sksv.plot.volatility(MODEL, X),
}


@pytest.mark.parametrize("message", BAD_SERIES)
def test_every_entry_refuses_a_bad_series(base, message):
    for name, entry in ENTRIES.items():
        takes_many = name in ("with_steps", "LogReturns") and message in MANY_COLUMNS
        if (name, message) != ("history", "is empty") and not takes_many:
            with pytest.raises(ValueError, match=message):
                entry(BAD_SERIES[message](base))


@pytest.mark.parametrize("estimator", [SV0(), SVt(), SVsp(), SVspCV()], ids=repr)
@pytest.mark.parametrize(
    "X, message",
    [
        ([np.nan] * 99, "missing"),
        ([0.01] * 99, "constant"),
        ([0] * 99, "constant"),
        ([0.01, -0.02], "too short"),
    ],
)
def test_fit_refuses_what_has_no_estimate(estimator, X, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(X)


def test_negative_prices_and_overlapping_history(base):
    oil = pd.Series(
        [18.27, -36.98, 8.91], pd.to_datetime(["2020-04-17", "2020-04-20", "2020-04-21"])
    )
    with pytest.raises(ValueError, match=r"-36\.98 at row 1 \(2020-04-20"):
        LogReturns().fit_transform(oil)
    series = pd.Series(base, DATES)
    for history in (series[:101], series[500:]):
        with pytest.raises(ValueError, match="dates of history overlap or follow"):
            MODEL.value_at_risk(series[100:200], history=history)


BAD_ARGUMENTS = {
    "n_states": [1, 10**9, 50.5, "fine", None],
    "bound": [0, -5, np.inf, np.nan, "wide"],
    "leverage": ["yes", 1, None],
    "fit_mean": ["no"],
    "long_memory": ["yes"],
    "measures": [1.5, [0.1, 0.2], {"a": 1}, np.ones((5, 1))],
    "regressors": [[True], [None]],
    "resume": ["yes"],
    "zeros": ["drop", None],
    "n_init": [0, True],
    "max_iter": [0, 1.5],
    "tol": [-1, np.nan],
    "warm_start": ["no"],
    "random_state": [-1, "seed"],
    "lam": [-1, np.inf, "cv", [1, 2]],
    "n_basis": [2, 10**9],
    "order": [0, 9],
    "knots": ["cubic", [1, 2], KNOTS[::-1], KNOTS + 1, None],
    "penalty": ["ridge"],
    "lams": [[], [-1], "auto", [np.nan]],
    "cv": [0, "kfold", [], 0.5],
    "n_jobs": [0, "all"],
    "verbose": ["yes"],
}


@pytest.mark.parametrize("name", BAD_ARGUMENTS)
def test_bad_constructor_arguments(base, name):
    estimators = [e for e in (SV0(), SVt(), SVsp(), SVspCV()) if name in e.get_params()]
    for estimator in estimators:
        for value in BAD_ARGUMENTS[name]:
            with pytest.raises(ValueError, match=name):
                estimator.set_params(**{name: value}).fit(base)
    assert estimators and set(BAD_ARGUMENTS) == {*SVsp().get_params(), *SVspCV().get_params()}


@pytest.mark.parametrize(
    "name, value",
    [
        ("phi", 1),
        ("phi", "a"),
        ("sigma", 0),
        ("beta", -1),
        ("nu", 2),
        ("rho", -1),
        ("mean", np.nan),
        ("n_states", 0),
    ],
)
def test_parameters_out_of_range(name, value):
    with pytest.raises(ValueError, match=name):
        SVt.from_params(**{"phi": 0.9, "sigma": 0.2, "beta": 0.01, "nu": 5, name: value})


@pytest.mark.parametrize(
    "message, call",
    [
        ("sum to 1", lambda y: SVsp.from_params(0.9, 0.2, 2 * WEIGHTS, KNOTS)),
        ("need 21 knots", lambda y: SVsp.from_params(0.9, 0.2, WEIGHTS, KNOTS[1:])),
        ("contradicts", lambda y: given_model("normal", rho=-0.5, leverage=False)),
        ("kind", lambda y: MODEL.volatility(y, "smooth")),
        ("quantile", lambda y: MODEL.volatility(y, quantile=95)),
        ("alpha", lambda y: MODEL.value_at_risk(y, 0.99)),
        ("horizon", lambda y: MODEL.forecast(y, 0)),
        ("cumulative", lambda y: MODEL.forecast(y, 2, cumulative="yes")),
        ("n_samples", lambda y: MODEL.sample(0)),
        ("start", lambda y: sksv.walk_forward(SV0(), y, start=2000)),
        ("refit_every", lambda y: sksv.walk_forward(SV0(), y, start=9, refit_every=0)),
        ("n_boot", lambda y: sksv.bootstrap(MODEL, y, n_boot=1)),
    ],
)
def test_bad_method_arguments(base, message, call):
    with pytest.raises(ValueError, match=message):
        call(base)


@pytest.mark.filterwarnings("ignore:The estimate of")
@pytest.mark.parametrize(
    "message, change",
    [("like prices", lambda y: 50 * np.exp(y.cumsum())), ("gross returns", lambda y: 1 + y)],
)
def test_what_is_not_returns_warns(base, message, change):
    for call in (SV0().fit, MODEL.score):
        with pytest.warns(UserWarning, match=message) as caught:
            call(change(base))
        assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore:The estimate of", "ignore:The fit did not converge")
@pytest.mark.parametrize(
    "message, grid",
    [
        ("too coarse", {"n_states": 10, "bound": 5}),
        ("too coarse", {"n_states": 6}),
        ("too narrow", {"bound": 0.8}),
    ],
)
def test_a_poor_grid_warns(base, message, grid):
    with pytest.warns(UserWarning, match=message):
        SV0(**grid).fit(base)


def test_prices_and_other_units_warn_in_history_too(base):
    prices = 50 * np.exp(base.cumsum())
    for X, history, message in [
        (base, prices, "like prices"),
        (prices, base, "like prices"),
        (prices[:20], None, "times the size"),
        (100 * base, base, "percent or fractions"),
        (base, base / 100, "percent or fractions"),
    ]:
        with pytest.warns(UserWarning, match=message):
            MODEL.score(X, history=history)


def test_history_that_shares_labelled_rows_is_refused(base):
    series, expected = pd.Series(base), MODEL.score(base[1000:], history=base[:1000])
    with pytest.raises(ValueError, match="labels of history overlap"):
        MODEL.score(series[1000:], history=series)
    assert MODEL.score(pd.Series(base[1000:]), history=series[:1000]) == expected


def test_returns_of_held_out_prices_warn(base):
    with pytest.warns(UserWarning, match="put the search last"):
        LogReturns().transform(sksv.with_steps(np.exp(base.cumsum()))[::10])
