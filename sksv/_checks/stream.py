"""A stream's position in time, and the monitor that checks the stream's updates as they arrive."""

import copy
import datetime as dt
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.bad_prints import ReturnScale
from sksv._checks.new_rows import Checks
from sksv._checks.stale import SHORTEST_SUSPECT_RUN
from sksv._data.calendar import Calendar, warn_of_gap
from sksv._data.columns import Columns
from sksv._data.dates import Dates
from sksv._data.future import Undated, read_future
from sksv._data.history import WARM_UP_ROWS
from sksv._data.steps import check_absent
from sksv._data.table import InputTable, calendar_of
from sksv._utils.findings import Row, collect_warnings, issue_warning, show_date, warn
from sksv._utils.messages import History
from sksv._utils.typing import Floats, Ints

# Units and stale prices are checked after this many updates, and then once in each window.
_FIRST_CHECK = 12
WINDOW = 120
# For each kind of check: a problem that recurs within this many updates gets no new warning.
_QUIET_PERIODS = {"returns": 10, "regressors": 10, "units": WINDOW, "staleness": WINDOW}


class StreamPosition(NamedTuple):
    """A stream's position in time: its last known date and period number, and its calendar."""

    date: Dates | None
    n_updates: int  # when the date was seen. After a history without dates, minus its length
    calendar: Calendar
    step: int | None = None  # the last row's period number, once any row has had one
    is_cold: bool = False  # the stream started without a history, though the model was fitted

    @classmethod
    def at_end_of(cls, last: InputTable, training: InputTable | None, has_history: bool) -> Self:
        """Return the position at the end of the rows ``last``, which precede the first update.

        ``training`` is the model's training data, if any, which supplies the calendar.
        ``has_history`` says that the user passed ``last`` as ``history``.
        """
        calendar = calendar_of(training, last)
        step = int(last.all_steps.max()) if last.has_steps else None
        if last.dates is None:
            is_cold = training is not None and not has_history and len(last) == 0
            return cls(None, -len(last), calendar, step, is_cold)
        return cls(last.dates.take([last.dates.instants.argmax()]), 0, calendar, step)

    @property
    def last_datetime(self) -> dt.datetime | None:
        """The last date as a ``datetime``, with any UTC offset, or None if no date is known."""
        if self.date is None:
            return None
        local = self.date.local[0].astype("M8[us]")
        if self.date.zone is None:
            return local.item()
        offset = local - self.date.instants[0].astype("M8[us]")
        return local.item().replace(tzinfo=dt.timezone(offset.item()))

    def check_next_date(self, date: Dates, n_updates: int) -> None:
        """Raise ValueError unless ``date`` is in a later period than the last known date.

        Warn if it is too long after that date, or too soon for the frequency. ``n_updates`` counts
        the stream's periods before ``date``, skipped ones included.
        """
        if self.date is None:
            return
        last = self.date.local[0]
        first = date.local[0]
        before, after = self.date.comparable_times(date)
        if after[0] <= before[0] or self.calendar.share_a_day(last, first):
            raise ValueError(
                f"This row is dated {show_date(first)}, and the stream has already seen "
                f"the rows up to {show_date(last)}, so it was not taken. Pass only "
                "rows after last_date. To go over earlier rows, start a stream with history=."
            )
        n_absent = n_updates - self.n_updates
        if self.calendar.is_gap(last, first, n_absent):
            warn_of_gap(last, first, ("what the stream has seen", "this update"))
        elif self.calendar.is_early(last, first):
            times = np.array([last, first])
            self.calendar.warn_if_other_frequency(times, np.array([0, 1 + n_absent]), "the stream")

    def saved(self) -> tuple[Any, ...]:
        """Return the position as a tuple of plain values, for pickling."""
        return self.date and tuple(self.date), self.n_updates, self.calendar.saved(), *self[3:]

    @classmethod
    def from_saved(cls, saved: tuple[Any, ...]) -> Self:
        """Rebuild a position from the tuple that ``saved`` returns."""
        date, n_updates, calendar, *others = saved
        return cls(date and Dates(*date), n_updates, Calendar(*calendar or ()), *others)


class Monitor:
    """The checker of a stream's updates. It stores the latest rows and the position in time.

    A row is a list of the return, measures, market and regressors. To keep updates fast,
    ``needs_check`` decides by a few comparisons whether a row needs the full ``check``.
    """

    def __init__(self, checks: Checks, width: int, place: StreamPosition) -> None:
        self._checks = checks._replace(checks_few_values=True, training=np.empty(0))
        self._width = width
        self.place = place
        self._low, self._high = checks.safe_interval
        self._regressor_limits = _safe_regressor_ranges(checks)
        self._rows: list[list[float]] = []
        self._n_updates = 0  # the number of updates so far
        self._last_check = 0  # the number of updates at the last periodic check
        self._next_check = _FIRST_CHECK  # the number of updates at which the next one is due
        self._last_return = math.nan
        self._repeats = 0  # how many times in succession the last return has occurred
        self._last_problem = dict.fromkeys(_QUIET_PERIODS, -math.inf)
        self._in_other_unit = False  # the last periodic check found returns in another unit

    @classmethod
    def at_end_of(cls, checks: Checks, timeline: Floats, place: StreamPosition) -> Self:
        """Return a monitor that continues from the already checked past rows ``timeline``.

        ``timeline`` has one row per period, oldest first. ``place`` is the position in time at its
        end.
        """
        monitor = cls(checks, timeline.shape[1], place)
        monitor._rows = timeline[-WINDOW:].tolist()
        return monitor

    def copy(self) -> Self:
        """Return a copy that can check and record rows without changing this monitor."""
        duplicate = copy.copy(self)
        duplicate._rows = self._rows[-WINDOW:]
        duplicate._last_problem = dict(self._last_problem)
        return duplicate

    def needs_check(self, row: list[float]) -> bool:
        """Return whether the row needs ``check``: it is extreme or stale, or a check is due."""
        y = row[0]
        if y < self._low or y > self._high or self._n_updates >= self._next_check:
            return True
        for column, lowest, highest in self._regressor_limits:
            if row[column] < lowest or row[column] > highest:
                return True
        if y != self._last_return:
            return False
        return self._checks.warns_if_stale and (self._repeats + 1) % SHORTEST_SUSPECT_RUN == 0

    def check(self, row: list[float], date: Dates | None) -> None:
        """Check a new row together with the latest ones, without repeating a recent warning.

        The row is not stored: ``record`` does that. The schedule of the periodic checks is
        advanced. ``date`` is only for messages.
        """
        checks = self._checks
        del self._rows[:-WINDOW]
        rows = np.array([*self._rows, row])
        y = rows[:, 0]
        if self._n_updates >= self._next_check:
            new = rows[self._last_check - self._n_updates - 1 :]
            self._last_check = self._n_updates
            self._next_check = self._n_updates + WINDOW
            self._in_other_unit = bool(self._check_once("units", checks.check_units, new))
            self._check_once("staleness", checks.check_staleness, y)
        elif row[0] == self._last_return:
            self._check_once("staleness", checks.check_staleness, y)

        def locate(_: Ints) -> list[Row]:
            time = None if date is None else date.local[0]
            return [Row(self._n_updates + 1, time, "update {:,}")]

        if row[0] < self._low or row[0] > self._high:
            self._next_check = min(self._next_check, self._n_updates + _FIRST_CHECK)
            if not self._in_other_unit:  # after a warning about the unit, outliers are no news
                self._check_once("returns", checks.check_outliers, y, y.size - 1, locate)
        if self._regressor_limits:
            first_regressor = self._regressor_limits[0][0]
            self._check_once(
                "regressors", checks.check_regressors, rows[-1:, first_regressor:], locate
            )

    def check_place(self, date: Dates | None, step: int | None) -> int:
        """Check the next row's date and period number, and return how many periods it skips.

        Raise ValueError if the row is not later than the last one, and warn of a gap in the dates.
        """
        n_absent = self._absent_before(step)
        if date is not None:
            self.place.check_next_date(date, self._n_updates + n_absent)
        return n_absent

    def _absent_before(self, step: int | None) -> int:
        """Return how many periods are skipped before the period number ``step``, or 0 if unknown.

        Raise if ``step`` is not after the last one, except at the first update.
        """
        last = self.place.step
        if step is None or last is None:
            return 0
        if step > last:
            check_absent(step - last - 1, 1)
            return step - last - 1
        if self._n_updates:  # the first update may be numbered independently of the history
            raise ValueError(
                f"This row has step {step}, and the stream has already seen the rows up to step "
                f"{last}, so it was not taken. Pass only later rows, or leave out their steps."
            )
        return 0

    def record(self, row: list[float], date: Dates | None, step: int | None = None) -> None:
        """Store a row that the stream has accepted, and advance the position in time."""
        self._rows.append(row)
        self._n_updates += 1
        y = row[0]
        if y == self._last_return:
            self._repeats += 1
        elif y == y:  # NaN does not interrupt a run of repeated returns
            self._last_return = y
            self._repeats = 1
        if date is not None:
            self.place = self.place._replace(date=date, n_updates=self._n_updates)
        if step is not None:
            self.place = self.place._replace(step=step)
        elif self.place.step is not None:
            self.place = self.place._replace(step=self.place.step + 1)

    def future_regressors(self, future: Any, columns: Columns, count: int) -> Floats:
        """Return the checked regressors of the next ``count`` periods, read from ``future``.

        Also warn if the stream has seen too little history to forecast from.
        """
        if self.place.is_cold and self._n_updates < WARM_UP_ROWS:
            warn(History.COLD_START)
        undated = Undated()
        n_undated = self._n_updates - self.place.n_updates
        if n_undated and columns.regressors:
            rows = np.array(self._rows[-min(n_undated, WINDOW) :]).reshape(-1, self._width)
            undated = Undated(n_undated, rows[:, 1 + columns.n_measures_and_market :])
        place = self.place
        regressors = read_future(future, columns, count, place.date, undated, place.calendar)
        self._checks.check_future(regressors)
        return regressors

    def saved(self) -> dict[str, Any]:
        """Return the monitor's state as plain values, in a size that does not grow with updates."""
        rows = np.full((WINDOW, self._width), np.nan)
        recent = np.array(self._rows[-WINDOW:]).reshape(-1, self._width)
        rows[WINDOW - len(recent) :] = recent
        return {
            "sizes": tuple(self._checks.sizes),
            "place": self.place.saved(),
            "rows": rows,
            "counts": (self._n_updates, self._last_check, self._next_check, self._repeats),
            "last_return": self._last_return,
            "foreign": self._in_other_unit,
            "last_met": {name: float(count) for name, count in self._last_problem.items()},
        }

    @classmethod
    def from_saved(cls, checks: Checks, width: int, saved: dict[str, Any] | None) -> Self:
        """Rebuild a monitor from the dict that ``saved`` returns.

        Streams from older versions have no such dict (None), and do not know their date.
        """
        if saved is None:
            return cls(checks, width, StreamPosition(None, -1, Calendar()))
        checks = checks._replace(sizes=ReturnScale(*saved["sizes"]))
        monitor = cls(checks, width, StreamPosition.from_saved(saved["place"]))
        monitor._rows = saved["rows"].tolist()
        counts = saved["counts"]
        monitor._n_updates, monitor._last_check, monitor._next_check, monitor._repeats = counts
        monitor._last_return = saved["last_return"]
        monitor._in_other_unit = saved["foreign"]
        monitor._last_problem = dict(saved["last_met"])
        return monitor

    def _check_once(self, name: str, check: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``check(*arguments)``, and drop its warnings if check ``name`` failed recently.

        Each failure is recorded, and restarts the quiet period.
        """
        with collect_warnings() as findings:
            result = check(*arguments)
        if not findings:
            return result
        if self._n_updates - self._last_problem[name] > _QUIET_PERIODS[name]:
            for finding in findings:
                issue_warning(finding)
        self._last_problem[name] = self._n_updates
        return result


def _safe_regressor_ranges(checks: Checks) -> list[tuple[int, float, float]]:
    """Return each regressor's column in a row, and the lowest and highest unsuspicious value."""
    if checks.offset is None:
        return []
    ranges = checks.offset.ranges
    first = checks.offset.terms.first_regressor
    places = range(first, first + ranges.low.size)
    return list(zip(places, ranges.lowest.tolist(), ranges.highest.tolist(), strict=True))
