"""Aligning two series in time: joining a history to later data, and matching rows by date."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from sksv._data.calendar import Calendar, outlasts_any_holiday, warn_of_gap
from sksv._data.columns import SeriesTable
from sksv._data.dates import Dates, common_positions, read_date
from sksv._data.reader import read_series
from sksv._data.steps import check_absent
from sksv._data.table import InputTable
from sksv._utils import arguments
from sksv._utils.findings import show_date, warn
from sksv._utils.messages import Usage
from sksv._utils.typing import Ints


def prepend_history(
    series: InputTable,
    past: InputTable,
    names: tuple[str, str] = ("history", "X"),
    calendar: Calendar | None = None,
) -> InputTable:
    """Return one table with the rows of ``past`` followed by the rows of ``series``.

    Raise if the two overlap, and warn of a gap between their dates. ``names`` are what messages
    call ``past`` and ``series``. ``calendar`` decides what counts as a gap; by default it is
    learned from ``past``.
    """
    if len(past) == 0:
        return series
    dated = past.dates is not None and series.dates is not None
    if not dated and _have_rows_in_common(past, series):
        raise _overlap_error("labels", names, past.index[-1], series.index[0])
    n_absent = 0
    if past.has_steps and series.has_steps:
        last = int(past.all_steps.max())
        first = int(series.all_steps.min())
        if first > last:
            n_absent = first - last - 1
        elif not (dated or _numbered_separately(past, series)):
            raise _overlap_error("steps", names, last, first)
    if past.dates is not None and series.dates is not None:
        calendar = calendar or past.calendar.lenient()
        _check_dates(past.dates, series.dates, n_absent, names, calendar)
    check_absent(n_absent, len(past) + len(series))
    earlier = past.all_steps - past.all_steps.min()
    later = series.all_steps - series.all_steps.min() + past.span + n_absent
    return InputTable(np.concatenate([past.matrix, series.matrix]), np.append(earlier, later))


def _check_dates(
    past: Dates, later: Dates, n_absent: int, names: tuple[str, str], calendar: Calendar
) -> None:
    """Raise unless the ``later`` dates start after the ``past`` ones end, and warn of a gap.

    ``n_absent`` periods are known to lie between the two, and do not count as a gap. A single later
    date also gets a warning if it follows too soon for the frequency of ``calendar``.
    """
    before, after = past.comparable_times(later)
    last = before.max()
    first = after.min()
    if last >= first:
        raise _overlap_error("dates", names, show_date(last), show_date(first))
    ends = np.array([past.local.max(), later.local.min()])
    if after.size == 1:  # a single row has no frequency, so use its distance from the past
        calendar.warn_if_other_frequency(ends, np.array([0, 1 + n_absent]), names[1])
    is_gap = calendar.is_gap(ends[0], ends[1], n_absent)
    if is_gap or outlasts_any_holiday(before, after, n_absent):
        warn_of_gap(last, first, names)


def aligned_with(series: SeriesTable, other: Any, name: str) -> SeriesTable:
    """Return ``series`` with its values replaced by the matching values of ``other``.

    Rows are matched by date, step (period number) or index label, or else by position. Rows without
    a match in ``other`` get NaN. Raise if ``other`` has a row that ``series`` lacks. ``name`` is
    what messages call ``other``.
    """
    other_series = read_series(other, name)
    tables = (series, other_series)
    has_date_index = any(table.dates is not None and not table.date_places for table in tables)
    if series.dates is not None and other_series.dates is not None:
        kind = "dates"
        rows, other_rows = series.dates.common_rows(other_series.dates)
    elif series.has_steps and other_series.has_steps:
        kind = "steps"
        rows, other_rows = common_positions(series.all_steps, other_series.all_steps)
    elif not has_date_index and _have_unique_index(*tables):
        kind = "labels"
        rows, other_rows = _rows_with_common_labels(series, other_series)
    elif len(other_series) == len(series):
        return replace(series, matrix=other_series.matrix)
    else:
        raise ValueError(
            f"{name} has {other_series.values.size:,} rows and the returns have "
            f"{series.values.size:,}. Pass one forecast for each return."
        )
    if n_unmatched := len(other_series) - other_rows.size:
        raise ValueError(
            f"{name} has {n_unmatched:,} {kind} that the returns lack. "
            f"Pass forecasts for the same {kind}, or plain arrays to match by position."
        )
    values = np.full(series.values.size, np.nan)
    values[rows] = other_series.values[other_rows]
    return replace(series, matrix=values[:, None])


def first_row_from(series: InputTable, start: Any) -> int:
    """Return the number of the first row on or after ``start``, which is a date or a row number.

    ``series`` must be in time order. Raise if that row is the first one, or is past the end.
    """
    dates = series.dates
    date = None if dates is None or isinstance(start, Integral) else read_date(start)
    if dates is None or date is None:
        return _checked_row_number(series, start)
    times, start_time = dates.comparable_times(date)
    row = int(np.count_nonzero(times < start_time))
    if not 0 < row < len(series):
        raise ValueError(
            f"start={start!r} must lie within the dates of X, after {show_date(dates.local[0])} "
            f"and up to {show_date(dates.local[-1])}."
        )
    return row


def _checked_row_number(series: InputTable, start: Any) -> int:
    """Validate ``start`` as a row number and return it. Warn if it could also mean a year."""
    row = arguments.whole("start", start, 1, len(series) - 1, "a date (if X has dates)")
    if series.dates is None:
        return row
    years = 1970 + series.dates.local.astype("M8[Y]").astype(int)
    if row in years:
        warn(Usage.START_MAY_BE_A_YEAR, row=row, date=series.dates.local[row])
    return row


def _have_unique_index(*tables: InputTable) -> bool:
    """Return whether every table has a pandas index without duplicates."""
    return all(series.index is not None and series.index.is_unique for series in tables)


def _rows_with_common_labels(first: InputTable, second: InputTable) -> tuple[Ints, Ints]:
    """Return the row numbers, in ``first`` and in ``second``, of their shared index labels."""
    rows = first.index.get_indexer(second.index)
    return rows[rows >= 0], np.flatnonzero(rows >= 0)


def _have_rows_in_common(past: InputTable, series: InputTable) -> bool:
    """Return whether two tables share index labels and have the same values at those labels.

    Shared labels alone prove nothing, since both indexes may simply count from 0. Nor do shared
    rows that hold only zeros and NaN.
    """
    if not _have_unique_index(past, series):
        return False
    i, j = _rows_with_common_labels(past, series)
    same = np.array_equal(past.matrix[i], series.matrix[j], equal_nan=True)
    return same and bool(np.any(np.abs(past.matrix[i]) > 0))


def _numbered_separately(past: InputTable, series: InputTable) -> bool:
    """Return whether ``series`` numbers its periods from 0 again, with other data than ``past``.

    That is so after ``with_steps(a)`` and ``with_steps(b)``, whose rows do not really overlap.
    """
    i, j = common_positions(past.all_steps, series.all_steps)
    same_rows = np.array_equal(past.matrix[i], series.matrix[j], equal_nan=True)
    return series.all_steps.min() == 0 and not same_rows


def _overlap_error(kind: str, names: tuple[str, str], last: Any, first: Any) -> ValueError:
    """Return the error for earlier data that end at ``last``, not before later data's ``first``.

    ``kind`` is "dates", "steps" or "labels". ``names`` are what to call the earlier and the later
    data.
    """
    past, later = names
    return ValueError(
        f"The {kind} of {past} overlap or follow those of {later}: {past} ends at {last} and "
        f"{later} starts at {first}. Slice them so that {past} ends before {later} starts."
    )
