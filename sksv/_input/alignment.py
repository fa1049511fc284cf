"""How one series stands in time to another."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from sksv._input import arguments
from sksv._input.dates import read_date
from sksv._input.rows import Rows, check_absent, read
from sksv._typing import Floats, Ints


def read_history(history: Any) -> Rows:
    """Read the ``history`` argument, which may be None or empty."""
    return read([] if history is None else history, "history", may_be_empty=True)


def after_history(series: Rows, past: Rows, names: tuple[str, str] = ("history", "X")) -> Floats:
    """Return the timeline of the past and then of the series."""
    if past.values.size == 0:
        return series.timeline()
    dated, gap = past.dates is not None and series.dates is not None, 0
    if (
        past.dates is not None
        and series.dates is not None
        and past.dates.max() >= series.dates.min()
    ):
        ends = past.index[past.dates.argmax()], series.index[series.dates.argmin()]
        raise _overlap("dates", names, *ends)
    if not dated and _share_rows(past, series):
        raise _overlap("labels", names, past.index[-1], series.index[0])
    if past.has_steps and series.has_steps:
        last, first = int(past.all_steps.max()), int(series.all_steps.min())
        if first > last:
            gap = first - last - 1
        elif not (dated or _numbered_separately(past, series)):
            raise _overlap("steps", names, last, first)
    check_absent(gap, past.values.size + series.values.size)
    return np.concatenate([past.timeline(), np.full(gap, np.nan), series.timeline()])


def aligned_with(series: Rows, other: Any, name: str) -> Rows:
    """Put other values on the rows of a series: by date, step or label, or else by position."""
    given = read(other, name)
    rows: Ints
    own: Ints
    if series.dates is not None and given.dates is not None:
        kind, (_, rows, own) = (
            "dates",
            np.intersect1d(series.dates, given.dates, return_indices=True),
        )
    elif series.has_steps and given.has_steps:
        kind, (_, rows, own) = (
            "steps",
            np.intersect1d(series.all_steps, given.all_steps, return_indices=True),
        )
    elif series.dates is None and given.dates is None and _have_labels(series, given):
        kind, (rows, own) = "labels", _common_labels(series, given)
    elif given.values.size == series.values.size:
        return replace(series, values=given.values)
    else:
        raise ValueError(
            f"{name} has {given.values.size:,} rows and the returns have "
            f"{series.values.size:,}. Pass one forecast for each return."
        )
    if own.size < given.values.size:
        raise ValueError(
            f"{name} has {given.values.size - own.size:,} {kind} that the returns lack. "
            f"Pass forecasts for the returns' own {kind}, or plain arrays to match by position."
        )
    values = np.full(series.values.size, np.nan)
    values[rows] = given.values[own]
    return replace(series, values=values)


def first_row_from(series: Rows, start: Any) -> int:
    """Turn ``start``, a row number or a date, into a row of a series that is in time order."""
    last = series.values.size - 1
    date = None if isinstance(start, Integral) else read_date(start, series.index)
    if date is None or series.dates is None:
        return arguments.whole("start", start, 1, last, "a date (if X has dates)")
    row = int(np.count_nonzero(series.dates < date))
    if not 0 < row <= last:
        raise ValueError(
            f"start={start!r} must lie within the dates of X, after {series.index[0]} and up to "
            f"{series.index[-1]}."
        )
    return row


def _have_labels(*both: Rows) -> bool:
    return all(series.index is not None and series.index.is_unique for series in both)


def _common_labels(first: Rows, second: Rows) -> tuple[Ints, Ints]:
    rows = first.index.get_indexer(second.index)
    return rows[rows >= 0], np.flatnonzero(rows >= 0)


def _share_rows(past: Rows, series: Rows) -> bool:
    """Tell labels that name the same returns from two indexes that merely both count from 0."""
    if not _have_labels(past, series):
        return False
    i, j = _common_labels(past, series)
    same = np.array_equal(past.values[i], series.values[j], equal_nan=True)
    return same and bool(np.any(np.abs(past.values[i]) > 0))


def _numbered_separately(past: Rows, series: Rows) -> bool:
    """Tell ``with_steps(a)`` followed by ``with_steps(b)`` from rows that really overlap."""
    _, i, j = np.intersect1d(past.all_steps, series.all_steps, return_indices=True)
    same_rows = np.array_equal(past.values[i], series.values[j], equal_nan=True)
    return series.all_steps.min() == 0 and not same_rows


def _overlap(what: str, names: tuple[str, str], last: Any, first: Any) -> ValueError:
    past, later = names
    return ValueError(
        f"The {what} of {past} overlap or follow those of {later}: {past} ends at {last} and "
        f"{later} starts at {first}. As {past}, pass only the returns before {later}."
    )
