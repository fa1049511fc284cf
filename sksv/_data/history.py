"""Choosing the data that precede X in a model's filter: a history, the training data, or none."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sksv._data.alignment import prepend_history
from sksv._data.calendar import Calendar, warn_of_gap
from sksv._data.columns import SeriesTable
from sksv._data.dates import common_positions
from sksv._data.table import InputTable
from sksv._utils.findings import collect_warnings, warn
from sksv._utils.messages import History
from sksv._utils.typing import Floats, Ints

# Without a history, a filter needs about this many observations to find the level of volatility.
WARM_UP_ROWS = 20
# Data without dates are located in the training data by their values. Such a match is judged by
# the expected number of coincidental matches that are as long.
_MAX_FALSE_IF_CERTAIN = 0.2  # below this, any match is accepted without a warning
_MAX_FALSE_IF_COMPLETE = 0.7  # above this, even a complete match is rejected
# A partial match must have at least this many rows with a non-zero value.
_MIN_NONZERO_ROWS = 3
# Only the first rows are compared, so that later ones cannot change an earlier forecast.
_ROWS_COMPARED = 50
_FLOAT32_PRECISION = 2e-7


def with_earlier_rows(
    series: InputTable,
    history: InputTable | None,
    training: InputTable | None,
    resume: bool,
    forecasting: bool,
    width: int | None = None,
) -> InputTable:
    """Return ``series`` (X) with the earlier rows that the filter should run through first.

    These are the ``history`` if one is given, or else, with ``resume`` (continue from the training
    data), the ``training`` rows that precede X. Without dates or period numbers, X is located among
    the training rows by the values in its first ``width`` columns. With ``forecasting``, warn if a
    short X starts with no earlier rows.
    """
    calendar = Calendar() if training is None else training.calendar
    warn_of_gap_or_other_frequency(series, calendar, "X")
    if history is not None:
        warn_of_gap_or_other_frequency(history, calendar, "history")
        if len(series) == 0:
            return history
        return prepend_history(series, history, calendar=calendar.lenient())
    if training is None:
        return series
    if resume and len(series):
        past = rows_before(training, series, width)
        return prepend_history(series, past, ("the training data", "X"), calendar)
    if resume:
        return training
    if forecasting and series.span < WARM_UP_ROWS:
        with collect_warnings():
            starts_later = len(series) == 0 or len(rows_before(training, series, width)) > 0
        if starts_later:
            warn(History.COLD_START)
    return series


def warn_of_gap_or_other_frequency(table: InputTable, calendar: Calendar, name: str) -> None:
    """Warn if a table's dates have another frequency than ``calendar``, or contain a gap.

    ``name`` is what the warning calls the table.
    """
    if not calendar or table.dates is None or len(table) < 2:
        return
    times = table.dates.local if table.steps is None else np.sort(table.dates.local)
    steps = np.sort(table.all_steps)
    if calendar.warn_if_other_frequency(times, steps, name):
        return
    row = calendar.last_gap_position(times, steps if table.has_steps else None)
    if row is not None:
        warn_of_gap(times[row], times[row + 1], (f"a stretch of {name}", "the next"))


def history_kwargs(history: Any) -> dict[str, Any]:
    """Return the keyword arguments ``{"history": history}``, or none if ``history`` is None.

    A method of a user's subclass need not accept that argument.
    """
    return {} if history is None else {"history": history}


def last_rows(
    series: InputTable, history: InputTable | None, training: InputTable | None, resume: bool
) -> InputTable:
    """Return the table with the latest observations: X, else the history, else the training data.

    ``series`` is X. The training data count only with ``resume``, which says that the model
    continues from them. The result may be empty.
    """
    if len(series):
        return series
    if history is not None:
        return history
    return training if resume and training is not None else series


def warn_if_first_return_is_lost(series: SeriesTable) -> None:
    """Warn if a short series of log returns starts with NaN, as it does without the prior price.

    That happens when a transformer such as ``LogReturns`` is used on new prices without ``resume``.
    """
    if series.name != "log_return" or not 1 < series.span < WARM_UP_ROWS:
        return
    first, second = series.timeline()[:2, 0]
    if np.isnan(first) and not np.isnan(second):
        warn(History.FIRST_RETURN_IS_LOST)


class _Match(NamedTuple):
    """The longest stretch of known rows that equals the first rows of some new data."""

    start: int  # the first new row's position in the known rows; negative if it precedes them
    n_nonzero: int  # the number of matching rows that have a non-zero value
    complete: bool  # every new row that was compared agrees
    n_false: float  # the expected number of coincidental matches that are as long

    @property
    def is_genuine(self) -> bool:
        """Whether the match is unlikely enough to be a coincidence that it is accepted.

        The limit is more lenient if every compared row agrees.
        """
        return self.n_false < (_MAX_FALSE_IF_COMPLETE if self.complete else _MAX_FALSE_IF_CERTAIN)


def rows_before(training: InputTable, new: InputTable, width: int | None = None) -> InputTable:
    """Return the training rows that precede the ``new`` rows in time, oldest first.

    ``training`` must be in time order. Without dates or period numbers, the new rows are located by
    the values in their first ``width`` columns. If they are not found, all training rows precede
    them. None do if the new rows were held out from among them, as in cross-validation.
    """
    if training.dates is not None and new.dates is not None:
        return training.take(slice(_count_before(*training.dates.comparable_times(new.dates))))
    if training.has_steps and new.has_steps and not _steps_restart(training, new):
        return training.take(slice(_count_before(training.all_steps, new.all_steps)))
    count = _count_before_by_values(training.matrix[:, :width], new.matrix[new.order, :width])
    return replace(training.take(slice(count)), has_steps=False)


def _count_before(known: np.ndarray, new: np.ndarray) -> int:
    """Return the number of sorted ``known`` times that precede all the ``new`` times.

    Return 0 if the new times were held out from among the known ones, as in cross-validation.
    """
    first, last = np.searchsorted(known, [new.min(), new.max()])
    held_out = first < last and not np.isin(new, known[first : last + 1]).any()
    return 0 if held_out else int(first)


def _steps_restart(training: InputTable, new: InputTable) -> bool:
    """Return whether ``new`` numbers its periods from 0 again, rather than as ``training`` does.

    That is so if its numbers start at 0, and the first rows that have the same number in both
    tables have different values.
    """
    if new.all_steps.min() != 0:
        return False
    i, j = common_positions(training.all_steps, new.all_steps)
    agree = _rows_agree(training.matrix[i], new.matrix[j])
    return not agree[: _MIN_NONZERO_ROWS + 1].all()


def _count_before_by_values(known: Floats, new: Floats) -> int:
    """Return the number of ``known`` rows that precede the ``new`` rows, by matching values.

    If the new rows are not found among the known rows, they are taken to follow them all. Warn
    of a match that may be a coincidence.
    """
    match = _longest_match(known, new)
    if match and match.complete and match.n_false > _MAX_FALSE_IF_CERTAIN:
        _warn_of_uncertain_match(match)
    if match and match.is_genuine:
        return max(match.start, 0)
    # If instead the first known rows occur in ``new``, the new rows start first.
    reverse = _longest_match(new, known) if len(new) > _MIN_NONZERO_ROWS else None
    if reverse and reverse.n_nonzero >= _MIN_NONZERO_ROWS and reverse.is_genuine:
        return 0
    return len(known)


def _longest_match(known: Floats, new: Floats) -> _Match | None:
    """Return the longest stretch of ``known`` rows that equals the start of ``new``, or None.

    A match that breaks off after only a few non-zero rows does not count.
    """
    # Zeros and missing rows occur anywhere, so the comparison begins at the first non-zero row.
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
    n_nonzero = int(np.count_nonzero(is_nonzero[skipped : skipped + length]))
    complete = length == len(compared)
    runs_past_end = first + length == len(known) and not complete
    if not (complete or runs_past_end) and n_nonzero < _MIN_NONZERO_ROWS:
        return None
    # Coincidences occur because rounded returns repeat. A match that runs past the last known row
    # can start at only one position.
    n_false = _tie_probability(known) ** n_nonzero * (1 if runs_past_end else len(known))
    return _Match(first - skipped, n_nonzero, complete, n_false)


def _match_lengths(known: Floats, new: Floats, starts: Ints) -> Ints:
    """Return how many consecutive rows of ``known`` equal ``new``, from each of the ``starts``."""
    rows = starts[:, None] + np.arange(len(new))
    agree = _rows_agree(known[np.minimum(rows, len(known) - 1)], new) & (rows < len(known))
    return np.logical_and.accumulate(agree, axis=1).sum(axis=1)


def _warn_of_uncertain_match(match: _Match) -> None:
    """Warn that X may match the training data by coincidence, and say where X is assumed to be."""
    if match.n_false > _MAX_FALSE_IF_COMPLETE:
        assumed = "comes after the training data"
    elif match.start < 0:
        assumed = f"starts {-match.start} row(s) before the training data, and then repeats it"
    else:
        assumed = f"repeats the training data from row {match.start} on"
    warn(History.PLACE_IS_UNSURE, assumed=assumed)


def _tie_probability(known: Floats) -> float:
    """Return the probability that two non-zero rows drawn at random have the same sum."""
    sums = np.nansum(known, axis=1)
    _, counts = np.unique(sums[sums != 0], return_counts=True)
    equal_pairs = (counts * (counts - 1)).sum()
    return float(equal_pairs / max(counts.sum(), 1) ** 2)


def _has_nonzero(rows: Floats) -> Any:
    """Return whether each row has a value that is neither zero nor missing."""
    return (np.abs(rows) > 0).any(axis=-1)


def _rows_agree(known: Floats, new: Floats) -> Any:
    """Return whether each pair of rows is equal, to float32 precision.

    A missing value matches anything, provided that another value of the row matches. Two rows that
    hold only zeros and NaN also agree.
    """
    unknown = np.isnan(known) | np.isnan(new)
    close = np.abs(known - new) <= _FLOAT32_PRECISION * np.abs(new)
    same_values = (close | unknown).all(axis=-1) & close.any(axis=-1)
    both_blank = ~_has_nonzero(known) & ~_has_nonzero(new)
    return same_values | both_blank
