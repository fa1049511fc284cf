"""Where a stream stands in time."""

import datetime as dt
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._data.calendar import DAY, Calendar, as_days, warn_of_gap
from sksv._data.dates import Dates
from sksv._data.kept_rows import calendar_of
from sksv._data.table import InputTable
from sksv._utils.findings import show_date


class Place(NamedTuple):
    """The last date that a stream knows, and how many updates it had taken by then."""

    date: Dates | None
    n_updates: int  # negative after a history without dates
    calendar: Calendar | None

    @classmethod
    def after(cls, last: InputTable, training: InputTable | None) -> Self:
        """Stand at the end of some rows."""
        calendar = calendar_of(training) or calendar_of(last)
        if last.dates is None:
            return cls(None, -len(last), calendar)
        return cls(last.dates.take([last.dates.instants.argmax()]), 0, calendar)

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
        is_daily = self.calendar is not None and self.calendar.spacing > 0.9
        days = np.array([self.date.local[0], date.local[0]]).astype("M8[D]") if is_daily else None
        if own[0] <= last[0] or (days is not None and days[0] == days[1]):
            raise ValueError(
                f"This row is dated {show_date(date.local[0])}, and the stream has already seen "
                f"the rows up to {show_date(self.date.local[0])}, so it was not taken. Pass only "
                "rows after last_date. To go over earlier rows, start a stream with history=."
            )

    def warn_if_gap(self, date: Dates, n_updates: int) -> None:
        """Warn of a gap before the date of the row that follows so many updates."""
        if self.date is None or self.calendar is None:
            return
        last = self.date.local[0]
        first = date.local[0]
        if (first - last) / DAY <= self.calendar.longest:
            return  # the usual case, told quickly
        if self.calendar.is_gap(
            as_days(np.array([last, first])), n_updates - self.n_updates
        ).item():
            warn_of_gap(last, first, ("what the stream has seen", "this update"))

    def saved(self) -> tuple[Any, ...]:
        """Return it as plain values."""
        return (
            self.date and tuple(self.date),
            self.n_updates,
            self.calendar and tuple(self.calendar),
        )

    @classmethod
    def from_saved(cls, saved: tuple[Any, ...]) -> Self:
        """Undo ``saved``."""
        date, n_updates, calendar = saved
        return cls(date and Dates(*date), n_updates, calendar and Calendar(*calendar))
