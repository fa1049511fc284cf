"""Every form of input gives the result of a clean array, or a message with a cause and a fix."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from shared import DATES, MODEL, MONTHS, ROW_METHODS

import sksv
from sksv import (
    SV0,
    LogReturns,
    SVsp,
    SVspCV,
    SVt,
)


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
    clean = SV0().fit(base)
    points = np.round(1e4 * base)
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
    "one column of dates": lambda y: pl.DataFrame({"a": DATES, "b": DATES, "c": y}),
    "'date' of .* repeated date at row 5": lambda y: pl.DataFrame(
        {"date": replaced(DATES.date, DATES.date[4]), "a": y}
    ),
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


def test_another_name_warns(returns):
    model = SV0().fit(returns[["MSFT"]])
    for X in (returns[["AMD"]], returns["AMD"]):
        with pytest.warns(UserWarning, match="named 'AMD'.*fitted on 'MSFT'"):
            model.score(X)
    assert model.score(returns["MSFT"].rename("log_return")) == model.score(
        returns["MSFT"].to_numpy()
    )


def test_a_series_may_be_named_by_a_number(base):
    column = pd.DataFrame({10107: base, 14593: base[::-1]})[10107]
    assert SV0().fit(column).score(column) == SV0().fit(base).score(base)


def test_an_unused_range_is_named(bars):
    rows = sksv.OHLCReturns().transform(bars)
    with pytest.raises(ValueError, match=r"measures=\['range'\].* X\['log_return'\] alone"):
        SV0().fit(rows)
    with pytest.raises(ValueError, match=r"X_train\['log_return'\] alone"):
        sksv.compare([SV0(), SVt()], rows[:1000], rows[1000:])
