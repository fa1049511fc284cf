"""Reads the external inputs of ``compare``: realized variances, and forecasts made elsewhere."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sksv._checks import external as checks
from sksv._data.columns import SeriesTable
from sksv._data.containers import from_arrow, is_frame
from sksv._data.marks import marked_settings
from sksv._data.reader import read_table
from sksv._data.table import InputTable
from sksv._evaluation.backtest_input import multi_period_returns
from sksv._evaluation.blocks import RESULTS
from sksv._model.filtering.forecasting import Tail
from sksv._utils.findings import warn
from sksv._utils.messages import Usage
from sksv._utils.typing import Floats

_COLUMNS = (*RESULTS, "mean")
_ENOUGH_ROWS = 20  # training rows with a realized variance, to estimate its scale
_SCALED = (
    "qlike and mse are against the realized variance, scaled by {ratio:.3g} to match the squared "
    "returns on {count:,} training rows."
)
_AS_GIVEN = (
    "qlike and mse are against the realized variance as given, since it lacks training rows to be "
    "scaled on. The test rows' squared returns are {ratio:.3g} times as large."
)


def is_forecast(candidate: Any) -> bool:
    """Return whether an item of ``compare``'s models is a table of forecasts, not an estimator."""
    return isinstance(candidate, Mapping) or (
        hasattr(candidate, "shape") and not hasattr(candidate, "fit")
    )


def read_realized(given: Any, train: SeriesTable, test: SeriesTable) -> tuple[Floats, str]:
    """Check the user's realized variances. Return one for each test period, and a note on scale.

    If they cover enough training rows, they are scaled to match the squared returns there.
    """
    table = read_table(given, "realized")
    if table.matrix.shape[1] != 1:
        raise ValueError(
            f"realized has {table.matrix.shape[1]} columns. Pass one, of variances, beside any "
            "column of dates."
        )
    before, later = (variances[:, 0] for variances in _on_timelines(table, "realized", train, test))
    if not np.isfinite(later).any():
        raise ValueError("realized has no value on any row of X_test. Check its dates and times.")
    if (table.matrix < 0).any():
        raise ValueError("realized has a negative value. Pass variances, and not their logs.")
    squares = [rows.timeline()[:, 0] ** 2 for rows in (train, test)]
    for variances, square in zip((before, later), squares, strict=True):
        # A non-zero return implies some variance.
        variances[(variances == 0) & (square > 0)] = np.nan
    is_covered = ~np.isnan(before + squares[0])
    can_scale = is_covered.sum() >= _ENOUGH_ROWS
    scaled_on = (squares[0], before) if can_scale else (squares[1], later)
    ratio = checks.checked_variance_ratio(*scaled_on)
    checks.check_stretches(squares[0], before, "X_train")
    checks.check_stretches(squares[1], later, "X_test")
    checks.warn_if_volatility(np.concatenate(squares), np.append(before, later))
    if can_scale:
        return ratio * later, _SCALED.format(ratio=ratio, count=is_covered.sum())
    return later, _AS_GIVEN.format(ratio=ratio)


def read_forecasts(
    given: Any,
    name: str,
    train: SeriesTable,
    test: SeriesTable,
    tail: Tail,
    horizon: int,
    realized: Floats | None,
) -> dict[str, Floats]:
    """Check external forecasts, and return each column by name, with a value per test period.

    A column of ``walk_forward`` that was not given is all NaN. A further entry, "known", is NaN in
    the periods in which any given column is missing. ``name`` names the forecasts in messages, and
    ``realized`` has any realized variances of the test periods, to check them against.
    """
    _check_marks(given, name, tail, horizon)
    table, columns = _forecast_table(from_arrow(given), name)
    _, later = _on_timelines(table, name, train, test)
    forecasts = {key: x for key, x in zip(columns, later.T, strict=True) if not np.isnan(x).all()}
    if not forecasts.keys() - {"mean"}:
        raise ValueError(f"{name} has no forecast for any row of X_test. Check its dates.")
    returns = test.timeline()[:, 0]
    outcomes = checks.Outcomes(returns, multi_period_returns(returns, horizon), realized)
    known = np.sum(list(forecasts.values()), axis=0)
    missing = np.flatnonzero(np.isnan(known) & ~np.isnan(outcomes.sums))
    if missing.size:
        first = test.rows_at(missing[:1])[0]._replace(wording="row {} of X_test")
        warn(Usage.FORECASTS_ARE_MISSING, first, name=name, count=missing.size)
    checks.check_forecasts(forecasts, outcomes, tail, horizon, name)
    return {**dict.fromkeys(_COLUMNS, np.full(known.size, math.nan)), **forecasts, "known": known}


def _check_marks(given: Any, name: str, tail: Tail, horizon: int) -> None:
    """Raise an error if forecasts record another horizon, alpha or side than the comparison's."""
    marks = marked_settings(given)
    wanted: dict[str, Any] = {"horizon": horizon}
    if {"value_at_risk", "expected_shortfall"} & set(_column_names(given)):
        wanted |= {"alpha": tail.alpha, "side": "long" if tail.side > 0 else "short"}
    for key, value in wanted.items():
        if marks.get(key) not in (None, value):
            raise ValueError(
                f"{name} was forecast with {key}={marks[key]!r}, and compare has {value!r}. "
                "Give both the same."
            )


def _on_timelines(
    table: InputTable, name: str, train: SeriesTable, test: SeriesTable
) -> tuple[Floats, Floats]:
    """Return a table's values for each training period, and for each test period.

    Rows are matched by date, or else by position. A period without a match gets NaN.
    """
    parts = (train, test)
    n_rows = len(train) + len(test)
    if table.dates is not None and test.dates is not None:
        values = [_by_date(table, rows) for rows in parts]
    elif len(table) in (len(test), n_rows):
        blank = np.full((n_rows - len(table), table.matrix.shape[1]), np.nan)
        values = np.split(np.vstack([blank, table.matrix]), [len(train)])
    else:
        raise ValueError(
            f"{name} has {len(table):,} rows, and X_test has {len(test):,}. Pass one for "
            "each, with or without those of X_train before them, or give all of them dates."
        )
    before, later = (
        replace(rows, matrix=matrix).timeline() for rows, matrix in zip(parts, values, strict=True)
    )
    return before, later


def _by_date(table: InputTable, rows: SeriesTable) -> Floats:
    """Return the values of ``table`` on the dates of ``rows``, with NaN where it has none."""
    out = np.full((len(rows), table.matrix.shape[1]), np.nan)
    if rows.dates is not None and table.dates is not None:
        in_rows, in_table = rows.dates.common_rows(table.dates)
        out[in_rows] = table.matrix[in_table]
    return out


def _column_names(given: Any) -> list[Any]:
    """Return the column names of forecasts. A series not named as a forecast is "volatility"."""
    if is_frame(given) or isinstance(given, Mapping):
        return list(getattr(given, "columns", given))
    name = getattr(given, "name", None)
    return [name if name in _COLUMNS else "volatility"]


def _forecast_table(given: Any, name: str) -> tuple[InputTable, list[str]]:
    """Return the recognised columns of external forecasts as a table, and their names."""
    columns = [key for key in _COLUMNS if key in _column_names(given)]
    if not columns:
        raise ValueError(
            f"{name} has none of the columns {list(RESULTS)}. Name them so, or pass a Series of "
            "volatility forecasts."
        )
    if isinstance(given, Mapping):
        tables = [read_table(given[key], name) for key in columns]
        if len({len(table) for table in tables}) > 1:
            raise ValueError(f"The columns of {name} have different lengths. Pass them as a frame.")
        return replace(tables[0], matrix=np.hstack([table.matrix for table in tables])), columns
    table = read_table(given, name, known=columns, only_known=is_frame(given))
    if table.matrix.shape[1] != len(columns):
        raise ValueError(
            f"{name} has several columns without names. Pass a frame, or a dict by name."
        )
    return table, columns
