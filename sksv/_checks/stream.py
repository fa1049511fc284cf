"""Where a stream stands in time, and when it makes the checks of a batch call."""

import copy
import datetime as dt
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.bad_prints import Sizes
from sksv._checks.new_rows import Checks
from sksv._checks.stale import SHORTEST_SUSPECT_RUN
from sksv._data.calendar import Calendar, warn_of_gap
from sksv._data.columns import Columns
from sksv._data.dates import Dates
from sksv._data.future import Undated, read_future
from sksv._data.history import HANDFUL
from sksv._data.steps import check_absent
from sksv._data.table import InputTable, calendar_of
from sksv._utils.findings import Row, collected, pass_on, show_date, warn
from sksv._utils.messages import History
from sksv._utils.typing import Floats, Ints

# Stretches of rows are checked after this many, and from then on after each window.
_FIRST_CHECK = 12
WINDOW = 120
# A trouble that is met again within so many rows is the same one, and is not warned of again.
_EPISODES = {"returns": 10, "regressors": 10, "units": WINDOW, "staleness": WINDOW}


class Place(NamedTuple):
    """The last date that a stream knows, and how many updates it had taken by then."""

    date: Dates | None
    n_updates: int  # negative after a history without dates
    calendar: Calendar
    step: int | None = None  # of the last row, once some row has had one
    is_cold: bool = False  # it started without a history, though the model has training rows

    @classmethod
    def after(cls, last: InputTable, training: InputTable | None, has_history: bool) -> Self:
        """Stand at the end of some rows. ``has_history`` says that the user chose them."""
        calendar = calendar_of(training, last)
        step = int(last.all_steps.max()) if last.has_steps else None
        if last.dates is None:
            is_cold = training is not None and not has_history and len(last) == 0
            return cls(None, -len(last), calendar, step, is_cold)
        return cls(last.dates.take([last.dates.instants.argmax()]), 0, calendar, step)

    @property
    def moment(self) -> dt.datetime | None:
        """The last date, as Python has them."""
        if self.date is None:
            return None
        local = self.date.local[0].astype("M8[us]")
        if self.date.zone is None:
            return local.item()
        offset = local - self.date.instants[0].astype("M8[us]")
        return local.item().replace(tzinfo=dt.timezone(offset.item()))

    def refuse_if_seen(self, date: Dates) -> None:
        """Refuse the next row's date, unless it is after the last."""
        if self.date is None:
            return
        last, own = self.date.beside(date)
        if own[0] <= last[0] or self.calendar.share_a_day(self.date.local[0], date.local[0]):
            raise ValueError(
                f"This row is dated {show_date(date.local[0])}, and the stream has already seen "
                f"the rows up to {show_date(self.date.local[0])}, so it was not taken. Pass only "
                "rows after last_date. To go over earlier rows, start a stream with history=."
            )

    def warn_if_gap(self, date: Dates, n_updates: int) -> None:
        """Warn of a gap, or too short a pause, before the row that follows so many updates."""
        if self.date is None:
            return
        last = self.date.local[0]
        first = date.local[0]
        absent = n_updates - self.n_updates
        if self.calendar.is_gap(last, first, absent):
            warn_of_gap(last, first, ("what the stream has seen", "this update"))
        elif self.calendar.is_early(last, first):
            times = np.array([last, first])
            self.calendar.warn_if_other_pace(times, np.array([0, 1 + absent]), "the stream")

    def saved(self) -> tuple[Any, ...]:
        """Return it as plain values."""
        return self.date and tuple(self.date), self.n_updates, self.calendar.saved(), *self[3:]

    @classmethod
    def from_saved(cls, saved: tuple[Any, ...]) -> Self:
        """Undo ``saved``."""
        date, n_updates, calendar, *others = saved
        return cls(date and Dates(*date), n_updates, Calendar(*calendar or ()), *others)


class Monitor:
    """Keeps the last rows. Plain comparisons tell it when a row is worth a check."""

    def __init__(self, checks: Checks, width: int, place: Place) -> None:
        self._checks = checks._replace(judges_few=True, training=np.empty(0))
        self._width = width
        self._place = place
        self._low, self._high = checks.ordinary_returns
        self._limits = _regressor_limits(checks)
        self._rows: list[list[float]] = []
        self._count = 0  # of updates
        self._checked = 0  # the count at the last check of a stretch
        self._due = _FIRST_CHECK  # and at the next
        self._last_return = math.nan
        self._repeats = 0  # of that return, on end
        self._last_met = dict.fromkeys(_EPISODES, -math.inf)
        self._foreign = False  # the last stretch of returns was in another unit

    @classmethod
    def after(cls, checks: Checks, timeline: Floats, place: Place) -> Self:
        """Start at the end of some rows, which have been checked."""
        monitor = cls(checks, timeline.shape[1], place)
        monitor._rows = timeline[-WINDOW:].tolist()
        return monitor

    @property
    def place(self) -> Place:
        return self._place

    def copy(self) -> Self:
        """Return one that can be checked against without any change to this one."""
        twin = copy.copy(self)
        twin._rows = self._rows[-WINDOW:]
        twin._last_met = dict(self._last_met)
        return twin

    def stands_out(self, row: list[float]) -> bool:
        """Tell whether ``check`` is needed before this row."""
        y = row[0]
        if y < self._low or y > self._high or self._count >= self._due:
            return True
        for column, lowest, highest in self._limits:
            if row[column] < lowest or row[column] > highest:
                return True
        return y == self._last_return and self._ends_a_run()

    def check(self, row: list[float], date: Dates | None) -> None:
        """Warn as a batch call on the last rows and this one would, but once of each trouble."""
        checks = self._checks
        del self._rows[:-WINDOW]
        rows = np.array([*self._rows, row])
        y = rows[:, 0]
        if self._count >= self._due:
            new = rows[self._checked - self._count - 1 :]
            self._checked = self._count
            self._due = self._count + WINDOW
            self._foreign = bool(self._once("units", checks.units, new))
            self._once("staleness", checks.staleness, y)
        elif row[0] == self._last_return:
            self._once("staleness", checks.staleness, y)

        def locate(_: Ints) -> list[Row]:
            return [Row(self._count + 1, None if date is None else date.local[0], "update {:,}")]

        if row[0] < self._low or row[0] > self._high:
            self._due = min(self._due, self._count + _FIRST_CHECK)
            if not self._foreign:  # else single returns add nothing
                self._once("returns", checks.returns, y, y.size - 1, locate)
        if self._limits:
            first_regressor = self._limits[0][0]
            self._once("regressors", checks.regressors, rows[-1:, first_regressor:], locate)

    def check_place(self, date: Dates | None, step: int | None) -> int:
        """Refuse a row that has been seen, and warn of a gap. Count the absent steps before it."""
        absent = self._absent_before(step)
        if date is not None:
            self._place.refuse_if_seen(date)
            self._place.warn_if_gap(date, self._count + absent)
        return absent

    def _absent_before(self, step: int | None) -> int:
        last = self._place.step
        if step is None or last is None:
            return 0
        if step > last:
            check_absent(step - last - 1, 1)
            return step - last - 1
        if self._count:  # a first row may have been numbered apart from the history
            raise ValueError(
                f"This row has step {step}, and the stream has already seen the rows up to step "
                f"{last}, so it was not taken. Pass only later rows, or leave out their steps."
            )
        return 0

    def record(self, row: list[float], date: Dates | None, step: int | None = None) -> None:
        """Keep a row that the stream has taken."""
        self._rows.append(row)
        self._count += 1
        y = row[0]
        if y == self._last_return:
            self._repeats += 1
        elif y == y:  # a missing return ends no run
            self._last_return = y
            self._repeats = 1
        if date is not None:
            self._place = self._place._replace(date=date, n_updates=self._count)
        if step is not None:
            self._place = self._place._replace(step=step)
        elif self._place.step is not None:
            self._place = self._place._replace(step=self._place.step + 1)

    def future(self, future: Any, columns: Columns, count: int) -> Floats:
        """Read and check the regressors of the next ``count`` steps."""
        if self._place.is_cold and self._count < HANDFUL:
            warn(History.COLD_START)
        undated = Undated()
        n_undated = self._count - self._place.n_updates
        if n_undated and columns.regressors:
            rows = np.array(self._rows[-min(n_undated, WINDOW) :]).reshape(-1, self._width)
            undated = Undated(n_undated, rows[:, 1 + columns.n_past :])
        place = self._place
        regressors = read_future(future, columns, count, place.date, undated, place.calendar)
        self._checks.future(regressors)
        return regressors

    def saved(self) -> dict[str, Any]:
        """Return its state as plain values, in a size that updates do not change."""
        rows = np.full((WINDOW, self._width), np.nan)
        kept = np.array(self._rows[-WINDOW:]).reshape(-1, self._width)
        rows[WINDOW - len(kept) :] = kept
        return {
            "sizes": tuple(self._checks.sizes),
            "place": self._place.saved(),
            "rows": rows,
            "counts": (self._count, self._checked, self._due, self._repeats),
            "last_return": self._last_return,
            "foreign": self._foreign,
            "last_met": {name: float(count) for name, count in self._last_met.items()},
        }

    @classmethod
    def from_saved(cls, checks: Checks, width: int, saved: dict[str, Any] | None) -> Self:
        """Undo ``saved``. Older streams have no such state, and do not know their date."""
        if saved is None:
            return cls(checks, width, Place(None, -1, Calendar()))
        checks = checks._replace(sizes=Sizes(*saved["sizes"]))
        monitor = cls(checks, width, Place.from_saved(saved["place"]))
        monitor._rows = saved["rows"].tolist()
        monitor._count, monitor._checked, monitor._due, monitor._repeats = saved["counts"]
        monitor._last_return = saved["last_return"]
        monitor._foreign = saved["foreign"]
        monitor._last_met = dict(saved["last_met"])
        return monitor

    def _ends_a_run(self) -> bool:
        """Tell whether one more repeat makes a run that is worth a look."""
        return self._checks.minds_stale and (self._repeats + 1) % SHORTEST_SUSPECT_RUN == 0

    def _once(self, name: str, check: Callable[..., Any], *arguments: Any) -> Any:
        with collected() as caught:
            result = check(*arguments)
        if not caught:
            return result
        if self._count - self._last_met[name] > _EPISODES[name]:
            for finding in caught:
                pass_on(finding)
        self._last_met[name] = self._count
        return result


def _regressor_limits(checks: Checks) -> list[tuple[int, float, float]]:
    """Return each regressor's place in a row, and the values between which it is not far out."""
    if checks.offset is None:
        return []
    ranges = checks.offset.ranges
    first = checks.offset.terms.first_regressor
    places = range(first, first + ranges.low.size)
    return list(zip(places, ranges.lowest.tolist(), ranges.highest.tolist(), strict=True))
