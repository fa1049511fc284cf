"""Gaps between dates that are longer than any that a model has seen."""

from typing import Any, NamedTuple, Self

import numpy as np

from sksv._data.table import InputTable
from sksv._utils.findings import warn
from sksv._utils.messages import History
from sksv._utils.typing import Flags, Floats, Ints

# Fewer dates say little of a calendar.
_ENOUGH_DATES = 20
# Any market that closes at weekends may also close for this many trading days, as at Easter.
_HOLIDAY = 2
# Among rows that a user passes as consecutive, a closure of this many is believed too.
_CLOSURE = 4
_CLOCK_CHANGE = 1 / 24
# A gap before the last few rows is forgotten by the end. It is named only if it is longer than
# the longest holidays, in days.
_LATEST_ROWS = 20
_LONGEST_HOLIDAY = 12
_MONDAY = np.datetime64("1970-01-05")
DAY = np.timedelta64(1, "D")


class Calendar(NamedTuple):
    """How far apart a series' rows are, in days. Days of the week without trading do not count."""

    open_days: tuple[bool, ...]  # from Monday on
    spacing: float  # the usual pause
    longest: float  # the longest pause that is no gap

    @classmethod
    def of(cls, table: InputTable) -> Self | None:
        """Learn it from dated rows, if there are enough."""
        if table.dates is None or len(table) < _ENOUGH_DATES:
            return None
        days: np.ndarray = as_days(np.sort(table.dates.local))
        steps: np.ndarray = np.diff(np.sort(table.all_steps)).astype(float)
        spacing = float(np.median(np.diff(days) / steps))
        open_days = np.bincount(_weekdays(days), minlength=7) > 0
        if spacing > 2:
            open_days[:] = True
        elif days[-1] - days[0] < 7:
            open_days[:5] = True
        bare = cls(tuple(open_days.tolist()), spacing, 0.0)
        longest = (bare.pauses(days) - (steps - 1) * spacing).max()
        if not open_days.all():
            longest = max(longest, 1 + _HOLIDAY)
        return bare._replace(longest=float(longest) + max(spacing / 2, _CLOCK_CHANGE))

    def lenient(self) -> Self:
        """Allow for a rare closure, between rows that the user says are consecutive."""
        if all(self.open_days):
            return self
        return self._replace(longest=max(self.longest, 1.5 + _CLOSURE))

    def pauses(self, days: Floats) -> Floats:
        """Return the time from each of some rising ``as_days`` to the next."""
        weeks, within = np.divmod(days, 7)
        opened = np.cumsum([0, *self.open_days])
        return np.diff(weeks * opened[-1] + np.interp(within, np.arange(8), opened))

    def is_open(self, days: Floats) -> Flags:
        """Flag the ``as_days`` that fall on a trading day of the week."""
        return np.array(self.open_days)[_weekdays(days)]

    def is_gap(self, days: Floats, absent: Any = 0) -> Flags:
        """Flag the pauses that are too long, even with ``absent`` steps in them."""
        return self.pauses(days) > self.longest + 1.5 * self.spacing * absent


def as_days(times: np.ndarray) -> Floats:
    """Count days from a Monday."""
    return (times - _MONDAY) / DAY


def _weekdays(days: Floats) -> Ints:
    return np.floor(days).astype(np.int64) % 7


def warn_if_gap_within(table: InputTable, calendar: Calendar | None, name: str) -> None:
    """Warn of the last gap among a table's own rows."""
    if calendar is None or table.dates is None or len(table) < 2:
        return
    times = table.dates.local if table.steps is None else np.sort(table.dates.local)
    days = as_days(times)
    matters = np.diff(days) > _LONGEST_HOLIDAY
    first = int(matters.argmax()) if matters.any() else len(days)
    first = max(min(first, len(days) - _LATEST_ROWS - 1), 0)
    matters[-_LATEST_ROWS:] = True
    absent = np.diff(np.sort(table.all_steps))[first:] - 1 if table.has_steps else 0
    gaps = first + np.flatnonzero(matters[first:] & calendar.lenient().is_gap(days[first:], absent))
    if gaps.size:
        warn_of_gap(times[gaps[-1]], times[gaps[-1] + 1], (f"a stretch of {name}", "the next"))


def warn_of_gap(last: np.datetime64, first: np.datetime64, names: tuple[str, str]) -> None:
    """Word a gap between the rows of two things."""
    pause = first - last
    length = f"{pause // DAY:,} days" if pause >= 2 * DAY else f"{24 * (pause / DAY):.3g} hours"
    warn(History.GAP, before=names[0], last=last, length=length, after=names[1])
