"""The rows that a model sees before X: the user's history, its own training rows, or none."""

from typing import Any

import numpy as np

from sksv._data.alignment import after_history
from sksv._data.calendar import Calendar, warn_of_gap
from sksv._data.resume import rows_before
from sksv._data.rows import Rows
from sksv._data.table import InputTable
from sksv._utils.findings import collected, warn
from sksv._utils.messages import History

# From cold, a filter needs about this many rows to find the level of volatility.
_HANDFUL = 20


def continued(
    series: InputTable,
    history: InputTable | None,
    training: InputTable | None,
    resume: bool,
    forecasting: bool,
    width: int | None = None,
) -> InputTable:
    """Return the history, or else the training rows if the model resumes, and then X.

    Without dates or steps, the first ``width`` columns place X among the training rows.
    """
    calendar = Calendar() if training is None else training.calendar
    _warn_if_gap_within(series, calendar, "X")
    if history is not None:
        _warn_if_gap_within(history, calendar, "history")
    if history is not None and len(series):
        return after_history(series, history, calendar=calendar.lenient())
    if history is not None:
        return history
    if training is None:
        return series
    if resume and len(series):
        past = rows_before(training, series, width)
        return after_history(series, past, ("the training data", "X"), calendar)
    if resume:
        return training
    if forecasting and 0 < series.span < _HANDFUL:
        with collected():
            starts_later = len(rows_before(training, series, width)) > 0
        if starts_later:
            warn(History.COLD_START)
    return series


def _warn_if_gap_within(table: InputTable, calendar: Calendar, name: str) -> None:
    if not calendar or table.dates is None or len(table) < 2:
        return
    times = table.dates.local if table.steps is None else np.sort(table.dates.local)
    row = calendar.last_gap(times, np.sort(table.all_steps) if table.has_steps else None)
    if row is not None:
        warn_of_gap(times[row], times[row + 1], (f"a stretch of {name}", "the next"))


def given_history(history: Any) -> dict[str, Any]:
    """Pass ``history`` on only if there is one. A user's subclass need not take the argument."""
    return {} if history is None else {"history": history}


def last_rows(
    series: InputTable, history: InputTable | None, training: InputTable | None, resume: bool
) -> InputTable:
    """Return the table whose rows end the timeline of ``continued``. It may be empty."""
    if len(series):
        return series
    if history is not None:
        return history
    return training if resume and training is not None else series


def warn_if_first_return_is_lost(series: Rows) -> None:
    """Warn of a few new rows from a transformer that did not know the price before them."""
    if series.name != "log_return" or not 1 < series.span < _HANDFUL:
        return
    first, second = series.timeline()[:2, 0]
    if np.isnan(first) and not np.isnan(second):
        warn(History.FIRST_RETURN_IS_LOST)
