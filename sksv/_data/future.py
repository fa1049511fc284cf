"""Reading the ``future`` argument: the values of the regressors in the periods to forecast."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sksv._data.calendar import Calendar, outlasts_any_holiday
from sksv._data.column_names import date_rank
from sksv._data.columns import Columns
from sksv._data.containers import has_column_names, is_from
from sksv._data.dates import Dates
from sksv._data.reader import read_table
from sksv._data.table import InputTable
from sksv._utils.findings import show_date, warn
from sksv._utils.messages import History, Usage
from sksv._utils.optional import require
from sksv._utils.typing import Floats


class Undated(NamedTuple):
    """The observations without dates that a model has taken in since its last dated one."""

    n_rows: int = 0
    regressors: Floats = np.empty((0, 0))  # the regressors of the last few such observations


def read_future(
    future: Any,
    columns: Columns,
    count: int,
    past_dates: Dates | None,
    undated: Undated,
    calendar: Calendar,
) -> Floats:
    """Return the regressors of the next ``count`` periods, with shape (count, n_regressors).

    ``future`` is the user's argument, and ``columns`` names the model's regressors. If ``future``
    has dates, they are matched to the periods that follow the ``past_dates`` (those already
    observed) and any ``undated`` observations after them.
    """
    names = columns.names[columns.n_measures_and_market :]
    if not names:
        if future is not None:
            raise ValueError(
                "future= is for future values of regressors, and this model has none. Leave it out."
            )
        return np.empty((count, 0))
    if future is None:
        raise ValueError(
            f"This model needs the values of the regressors {names} for the next {count:,} "
            "period(s). Pass them as future=: a frame, a dict of columns, or an array with one row "
            "per period."
        )
    table, by_position = _read_regressors(future, columns, count)
    matrix = table.matrix
    if table.dates is not None:
        matrix = _match_by_date(table, count, past_dates, undated, calendar)
    if count == 1 and matrix.shape == (len(names), 1):
        matrix = matrix.T  # one period's regressors, passed as a 1-D array
    if matrix.shape[1] != len(names) or len(matrix) < count:
        raise ValueError(
            f"future has shape {matrix.shape}, and needs {count:,} row(s), one per period ahead, "
            f"and one column for each of the regressors {names}."
        )
    if np.isnan(matrix[:count]).any():
        raise ValueError("future has a missing value (NaN). Fill it in: 0 for no event.")
    if by_position:
        _warn_if_order_matters(matrix[:count], columns)
    return matrix[:count]


def _match_by_date(
    table: InputTable, count: int, past_dates: Dates | None, undated: Undated, calendar: Calendar
) -> Floats:
    """Return the regressors in a dated ``future`` table, from the first forecast period on.

    ``past_dates`` and ``undated`` describe the periods already observed. Their rows are dropped
    only if the table has more than the ``count`` rows needed. Warn if the table starts in the past
    or too late, and raise if it ends too early.
    """
    assert table.dates is not None
    if past_dates is not None:
        table = replace(table, dates=calendar.aligned_to_periods(table.dates, past_dates))
    is_long = len(table) > count
    if undated.n_rows == 0:
        table = _drop_closed_weekdays(table, calendar, count)
    matrix = table.matrix
    dates = table.dates
    assert dates is not None
    if is_long:
        matrix = _drop_past_rows(matrix, dates, past_dates, undated, calendar)
        if len(matrix) < count:
            raise ValueError(
                f"future ends on {show_date(dates.local[-1])}, so it has {len(matrix):,} "
                f"row(s) for the periods ahead, and needs {count:,}. Pass a longer calendar."
            )
    if past_dates is None:
        return matrix
    past_times, future_times = past_dates.comparable_times(dates)
    last = past_times.max()
    if not is_long and len(table) >= count and future_times[0] <= last:
        warn(History.FUTURE_IS_PAST, first=future_times[0], last=last)
    later = future_times[future_times > last]
    if undated.n_rows == 0 and later.size:
        is_gap = calendar.lenient().is_gap(last, later[0], 0)
        if is_gap or outlasts_any_holiday(past_times, later, 0):
            warn(History.FUTURE_IS_LATE, first=later[0], last=last)
    return matrix


def _drop_closed_weekdays(table: InputTable, calendar: Calendar, count: int) -> InputTable:
    """Return the table without the days of the week on which the series never trades.

    If fewer than ``count`` rows would be left, return the whole table, with a warning if it has
    that many.
    """
    assert table.dates is not None
    is_open = calendar.is_open(table.dates.local)
    if np.count_nonzero(is_open) >= count:
        return table.take(is_open)
    if len(table) >= count:
        warn(History.FUTURE_ON_CLOSED_DAYS, date=table.dates.local[is_open.argmin()])
    return table


def _drop_past_rows(
    matrix: Floats, dates: Dates, past_dates: Dates | None, undated: Undated, calendar: Calendar
) -> Floats:
    """Return the rows of future regressors whose periods the model has not yet observed.

    ``dates`` are the dates of ``matrix``. The model has observed the ``past_dates``, and then the
    ``undated`` observations. If the latter make it impossible to tell which rows have passed, warn
    and return all rows.
    """
    if past_dates is not None:
        past_times, future_times = past_dates.comparable_times(dates)
        n_passed = int(np.count_nonzero(future_times <= past_times.max()))
        if undated.n_rows == 0:
            return matrix[n_passed:]
        if _has_one_row_per_period(dates, n_passed, past_dates, calendar):
            n_passed += undated.n_rows
            _check_undated_updates(matrix, n_passed, undated, past_times.max())
            return matrix[n_passed:]
    if undated.n_rows:
        warn(History.FUTURE_FROM_FIRST_ROW)
    return matrix


def _has_one_row_per_period(
    dates: Dates, n_passed: int, past_dates: Dates, calendar: Calendar
) -> bool:
    """Return whether ``dates`` seem to have exactly one row for each period after ``past_dates``.

    Only then can undated updates be counted off against them. ``n_passed`` is the number of
    ``dates`` up to the last past date.
    """
    if not calendar:
        return n_passed > 0
    if not calendar.is_open(dates.local[n_passed:]).all():
        return False  # closed days, such as weekends, may have had no update
    return n_passed > 0 or calendar.follows(past_dates.local.max(), dates.local[0])


def _check_undated_updates(
    matrix: Floats, n_passed: int, undated: Undated, last_date: np.datetime64
) -> None:
    """Raise if the regressors of the undated updates differ from their rows in ``future``.

    ``matrix`` is the future table, and the last update belongs to row ``n_passed - 1`` of it.
    """
    observed = undated.regressors
    if len(matrix) < n_passed or matrix.shape[1] != observed.shape[1]:
        return  # read_future raises for a wrong shape
    differences = np.abs(matrix[n_passed - len(observed) : n_passed] - observed)
    if (differences > 1e-6 * np.abs(observed)).any():
        raise ValueError(
            f"The {undated.n_rows:,} undated update(s) since {show_date(last_date)} had other "
            "regressors than the rows of future after that date, so the stream cannot find its "
            "place in future. Pass only the rows of the periods ahead, or update with dated rows."
        )


def _read_regressors(future: Any, columns: Columns, count: int) -> tuple[InputTable, bool]:
    """Return ``future`` as a table of regressors, oldest first, and whether it had no names.

    Columns are picked by name where ``future`` has names, and otherwise by position. In a dict, a
    single number is repeated for all ``count`` periods.
    """
    keys = list(columns.regressors)
    if columns.by_name and is_from("pandas", future) and future.ndim == 1 and keys[0] in future:
        future = future.to_dict()  # one period's row, indexed by regressor
    if isinstance(future, Mapping) and any(_is_date_column(key, future, keys) for key in future):
        future = require("pandas", "A dict with dates as future").DataFrame(future)
    by_label = has_column_names(future) and (columns.by_name or set(keys) <= set(future.columns))
    by_position = not (by_label or isinstance(future, Mapping))
    if not by_position and (missing := [key for key in keys if key not in future]):
        raise ValueError(f"future lacks the regressors {missing}. Add a column for each.")
    if isinstance(future, Mapping):
        future = _stack_columns([future[key] for key in keys], count)
    table = read_table(future, "future", known=keys, only_known=by_label, allow_bool=True)
    return table.in_order(), by_position


def _warn_if_order_matters(matrix: Floats, columns: Columns) -> None:
    """Warn if unlabelled future regressors would differ if read in the column order of X.

    They are read in the order of the estimator's arguments, which the user may not expect.
    """
    positions = columns.unlabelled_positions[1 + columns.n_measures_and_market :]
    ranks = np.argsort(np.argsort(positions))
    if not np.array_equal(matrix, matrix[:, ranks]):
        warn(Usage.FUTURE_IN_OTHER_ORDER, name=list(columns.regressors))


def _is_date_column(key: Any, future: Mapping[Any, Any], keys: list[Any]) -> bool:
    """Return whether ``future[key]`` is a 1-D column with a label such as "date" or "time".

    ``keys`` are the regressors' labels, which never count. The values are not parsed.
    """
    return key not in keys and date_rank(key) > 1 and np.ndim(future[key]) == 1


def _stack_columns(values: list[Any], count: int) -> Any:
    """Join a list of columns into a frame or matrix. A single number fills all ``count`` rows."""
    if any(is_from("pandas", x) for x in values):
        import pandas as pd

        return pd.DataFrame(dict(enumerate(values)))  # a frame keeps the dates
    arrays = [np.full(count, x) if np.ndim(x) == 0 else np.asarray(x)[:count] for x in values]
    if len({array.shape for array in arrays}) > 1:
        raise ValueError(
            f"Each column of future needs {count:,} row(s), or a single number to use in all rows."
        )
    return np.column_stack(arrays)
