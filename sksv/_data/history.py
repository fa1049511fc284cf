"""The rows that a model sees before X: the user's history, its own training rows, or none."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sksv._data.alignment import after_history
from sksv._data.calendar import Calendar, warn_of_gap
from sksv._data.columns import Rows
from sksv._data.table import InputTable
from sksv._utils.findings import collected, warn
from sksv._utils.messages import History
from sksv._utils.typing import Floats, Ints

# From cold, a filter needs about this many rows to find the level of volatility.
HANDFUL = 20
# A match is judged by how many as good would occur by chance.
_MAX_FALSE_IF_CERTAIN = 0.2  # with fewer, it is real
_MAX_FALSE_IF_COMPLETE = 0.7  # with more, it is chance
# A match that breaks off needs this many rows with a move.
_MIN_NONZERO_ROWS = 3
# Only the first rows are compared, so that later ones cannot change an earlier forecast.
_ROWS_COMPARED = 50
_FLOAT32_PRECISION = 2e-7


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
    warn_of_dates_within(series, calendar, "X")
    if history is not None:
        warn_of_dates_within(history, calendar, "history")
        if len(series) == 0:
            return history
        return after_history(series, history, calendar=calendar.lenient())
    if training is None:
        return series
    if resume and len(series):
        past = rows_before(training, series, width)
        return after_history(series, past, ("the training data", "X"), calendar)
    if resume:
        return training
    if forecasting and series.span < HANDFUL:
        with collected():
            starts_later = len(series) == 0 or len(rows_before(training, series, width)) > 0
        if starts_later:
            warn(History.COLD_START)
    return series


def warn_of_dates_within(table: InputTable, calendar: Calendar, name: str) -> None:
    """Warn of rows that have another frequency than the calendar, or a gap among them."""
    if not calendar or table.dates is None or len(table) < 2:
        return
    times = table.dates.local if table.steps is None else np.sort(table.dates.local)
    steps = np.sort(table.all_steps)
    if calendar.warn_if_other_pace(times, steps, name):
        return
    row = calendar.last_gap_position(times, steps if table.has_steps else None)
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
    if series.name != "log_return" or not 1 < series.span < HANDFUL:
        return
    first, second = series.timeline()[:2, 0]
    if np.isnan(first) and not np.isnan(second):
        warn(History.FIRST_RETURN_IS_LOST)


class _Match(NamedTuple):
    """The place among the known rows where the first new rows repeat for longest."""

    start: int  # the known row of the first new one; negative if that comes before them all
    n_nonzero: int  # the number of rows that agree and have a move
    complete: bool  # every new row that was compared agrees
    reaches_end: bool  # the rows agree up to the last known one


def rows_before(training: InputTable, new: InputTable, width: int | None = None) -> InputTable:
    """Return the training rows that are the history of the new ones, oldest first.

    Without dates or steps, the first ``width`` columns say where the new rows belong.
    """
    if training.dates is not None and new.dates is not None:
        return training.take(slice(_count_before(*training.dates.beside(new.dates))))
    if training.has_steps and new.has_steps and not _steps_restart(training, new):
        return training.take(slice(_count_before(training.all_steps, new.all_steps)))
    count = _count_before_by_values(training.matrix[:, :width], new.matrix[new.order, :width])
    return replace(training.take(slice(count)), has_steps=False)


def _count_before(known: np.ndarray, new: np.ndarray) -> int:
    """Count the known times before the new ones. Days held out from among them have none."""
    first, last = np.searchsorted(known, [new.min(), new.max()])
    held_out = first < last and not np.isin(new, known[first : last + 1]).any()
    return 0 if held_out else int(first)


def _steps_restart(training: InputTable, new: InputTable) -> bool:
    """Tell steps that were counted from 0 again, for other rows than the training's first."""
    if new.all_steps.min() != 0:
        return False
    _, i, j = np.intersect1d(training.all_steps, new.all_steps, return_indices=True)
    agree = _rows_agree(training.matrix[i], new.matrix[j])
    return not agree[: _MIN_NONZERO_ROWS + 1].all()


def _count_before_by_values(known: Floats, new: Floats) -> int:
    """Count the known rows before the new ones by the values alone. All, if they are not found."""
    start = _matching_start(known, new)
    if start is not None:
        return max(start, 0)
    if len(new) > _MIN_NONZERO_ROWS and _starts_earlier(known, new):
        return 0
    return len(known)


def _matching_start(known: Floats, new: Floats) -> int | None:
    """Return the row of ``known`` at which ``new`` starts, if its first rows repeat there."""
    match = _longest_match(known, new)
    if match is None:
        return None
    breaks_off = not (match.complete or match.reaches_end)
    if breaks_off and match.n_nonzero < _MIN_NONZERO_ROWS:
        return None
    n_false = _expected_false_matches(match, known)
    if match.complete and n_false > _MAX_FALSE_IF_CERTAIN:
        _warn_of_uncertain_match(match, n_false)
    return match.start if _is_genuine(match, n_false) else None


def _starts_earlier(known: Floats, new: Floats) -> bool:
    """Tell new rows among which the first known rows repeat."""
    match = _longest_match(new, known)
    if match is None or match.n_nonzero < _MIN_NONZERO_ROWS:
        return False
    return _is_genuine(match, _expected_false_matches(match, new))


def _longest_match(known: Floats, new: Floats) -> _Match | None:
    # Zeros and missing rows occur anywhere, so the comparison begins at the first move.
    is_nonzero = _has_nonzero(new)
    if not is_nonzero.any():
        return None
    skipped = int(is_nonzero.argmax())
    compared = new[skipped : skipped + _ROWS_COMPARED]
    candidates = np.flatnonzero(_rows_agree(known, compared[:1]))
    if candidates.size == 0:
        return None
    lengths = _match_lengths(known, compared, candidates)
    best = np.flatnonzero(lengths == lengths.max())[-1]  # of equal matches, the latest
    first = int(candidates[best])
    length = int(lengths[best])
    return _Match(
        start=first - skipped,
        n_nonzero=int(np.count_nonzero(is_nonzero[skipped : skipped + length])),
        complete=length == len(compared),
        reaches_end=first + length == len(known),
    )


def _match_lengths(known: Floats, new: Floats, starts: Ints) -> Ints:
    """Count, from each of the ``starts`` in ``known``, the rows on end that agree with ``new``."""
    rows = starts[:, None] + np.arange(len(new))
    agree = _rows_agree(known[np.minimum(rows, len(known) - 1)], new) & (rows < len(known))
    return np.logical_and.accumulate(agree, axis=1).sum(axis=1)


def _expected_false_matches(match: _Match, known: Floats) -> float:
    """Return how many matches as good are expected by chance, as rounded values repeat."""
    # A match that runs on past the last known row had only one place to be.
    runs_past_end = match.reaches_end and not match.complete
    n_positions = 1 if runs_past_end else len(known)
    return _tie_probability(known) ** match.n_nonzero * n_positions


def _is_genuine(match: _Match, n_false: float) -> bool:
    """Judge a match. A complete one gets the benefit of the doubt."""
    return n_false < (_MAX_FALSE_IF_COMPLETE if match.complete else _MAX_FALSE_IF_CERTAIN)


def _warn_of_uncertain_match(match: _Match, n_false: float) -> None:
    if n_false > _MAX_FALSE_IF_COMPLETE:
        assumed = "comes after the training data"
    elif match.start < 0:
        assumed = f"starts {-match.start} row(s) before the training data, and then repeats it"
    else:
        assumed = f"repeats the training data from row {match.start} on"
    warn(History.PLACE_IS_UNSURE, assumed=assumed)


def _tie_probability(known: Floats) -> float:
    """Return the chance that two rows are equal, zeros aside."""
    sums = np.nansum(known, axis=1)
    _, counts = np.unique(sums[sums != 0], return_counts=True)
    equal_pairs = (counts * (counts - 1)).sum()
    return float(equal_pairs / max(counts.sum(), 1) ** 2)


def _has_nonzero(rows: Floats) -> Any:
    """Flag the rows with a value that is neither zero nor missing."""
    return (np.abs(rows) > 0).any(axis=-1)


def _rows_agree(known: Floats, new: Floats) -> Any:
    """Compare rows. A missing value on one side fits anything, unless nothing else is compared."""
    unknown = np.isnan(known) | np.isnan(new)
    close = np.abs(known - new) <= _FLOAT32_PRECISION * np.abs(new)
    same_values = (close | unknown).all(axis=-1) & close.any(axis=-1)
    both_blank = ~_has_nonzero(known) & ~_has_nonzero(new)
    return same_values | both_blank
