"""Every judgement of how dates follow each other: periods, trading days, gaps, the next dates."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._data.dates import Dates
from sksv._utils.findings import warn
from sksv._utils.messages import History
from sksv._utils.optional import require
from sksv._utils.typing import Flags, Floats, Ints

# Fewer dates say little of gaps.
_MIN_DATES = 20
# Any market that closes at weekends may also close for this many trading days, as at Easter.
_HOLIDAY_DAYS = 2
# Among rows that a user passes as consecutive, a closure of this many is believed too.
_RARE_CLOSURE_DAYS = 4
# Markets close for up to about twelve days at a time, as in Taiwan at the New Year.
_LONGEST_HOLIDAY = 12
_BEYOND_ANY_HOLIDAY = 14
_CLOCK_CHANGE = 1 / 24
# A gap before so many last rows is forgotten by the end, unless it outlasts the holidays.
_RECENT_ROWS = 20
_TRADING_DAYS = 252
# Rows have another frequency if most are this many times as far apart, or as close, as is usual.
_OTHER_FREQUENCY_RATIO = 1.7
# It takes this many pauses to tell. One that is too short will do if the quartiles are this close.
_MIN_INTERVALS = 4
_REGULAR_QUARTILE_RATIO = 1.2
# Markets differ in their holidays by this share of the year.
_HOLIDAY_TOLERANCE = 0.06
_MONDAY = np.datetime64("1970-01-05")
_DAY = np.timedelta64(1, "D")


class Calendar(NamedTuple):
    """How far apart a series' rows are, in days. Days of the week without trading do not count.

    Without enough dates it is false, and knows of no gap. Times are those on the wall.
    """

    open_days: tuple[bool, ...] = (True,) * 7  # from Monday on
    spacing: float = math.nan  # the usual pause
    max_interval: float = math.inf  # the longest pause that is no gap
    quartiles: tuple[float, float] = (0.0, math.inf)  # of the time from one step to the next
    # The rows that it was learned from, oldest first. They are not saved.
    times: np.ndarray = np.empty(0, "M8[us]")
    steps: Ints = np.empty(0, np.int64)

    @classmethod
    def of(cls, times: np.ndarray, steps: Ints) -> Self:
        """Learn it from the times and the steps of some rows."""
        calendar = cls(times=np.sort(times), steps=np.sort(steps))
        if times.size < _MIN_DATES:
            return calendar
        days = _days_since_monday(calendar.times)
        strides = np.diff(calendar.steps).astype(float)
        low, spacing, high = _quartiles(np.diff(days) / strides)
        open_days = np.bincount(_weekdays(days), minlength=7) > 0
        if spacing > 2:
            open_days[:] = True
        elif days[-1] - days[0] < 7:
            open_days[:5] = True
        calendar = calendar._replace(
            open_days=tuple(open_days.tolist()), spacing=spacing, quartiles=(low, high)
        )
        longest = (calendar._trading_intervals(days) - (strides - 1) * spacing).max()
        if not open_days.all():
            longest = max(longest, 1 + _HOLIDAY_DAYS)
        return calendar._replace(max_interval=float(longest) + max(spacing / 2, _CLOCK_CHANGE))

    def __bool__(self) -> bool:
        return self.max_interval < math.inf

    def saved(self) -> tuple[Any, ...] | None:
        return self[:4] if self else None

    def lenient(self) -> Self:
        """Allow for a rare closure, between rows that the user says are consecutive."""
        if all(self.open_days):
            return self
        return self._replace(max_interval=max(self.max_interval, 1.5 + _RARE_CLOSURE_DAYS))

    def is_open(self, times: np.ndarray) -> Flags:
        """Flag the times that fall on a trading day of the week."""
        return np.array(self.open_days)[_weekdays(_days_since_monday(times))]

    def next_trading_day(self) -> np.datetime64:
        """Return the first day after the last row's on which the market may be open."""
        days = self.times[-1].astype("M8[D]") + np.arange(1, 8)
        weekdays = _weekdays(_days_since_monday(days))
        # Few rows, or weekly ones, do not tell which weekdays trade. They do tell of weekends.
        is_open = self.is_open(days) & np.isin(
            weekdays, [*range(5), *_weekdays(_days_since_monday(self.times))]
        )
        return days[is_open.argmax()]

    def share_a_day(self, last: np.datetime64, first: np.datetime64) -> bool:
        """Tell two times on one day, in a series that has at most one row a day."""
        return self.spacing > 0.9 and bool(last.astype("M8[D]") == first.astype("M8[D]"))

    def aligned_to_periods(self, dates: Dates, known: Dates) -> Dates:
        """Put the dates of days, weeks or months on the clock of the known ones.

        A row of the same period as the last known one gets its time, however it was stamped, and
        one of the next period is not late.
        """
        if not self.spacing > 0.9:
            return dates
        last = known.take([known.instants.argmax()])
        local = dates.local
        if dates.zone and known.zone:  # they may be the same instants, shown in another zone
            days = (dates.instants - last.instants) / _DAY
            if (np.abs(days - days.round()) <= 1.01 * _CLOCK_CHANGE).all():
                local = last.local + days.round().astype(np.int64) * _DAY
        periods_ahead = self._period_numbers(local) - self._period_numbers(last.local)
        next_time = last.local + math.ceil(self.spacing) * _DAY
        local = np.select(
            [periods_ahead == 0, periods_ahead == 1],
            [last.local, np.minimum(local, next_time)],
            local,
        )
        return Dates(local, local, None)

    def follows(self, last: np.datetime64, first: np.datetime64) -> bool:
        """Tell whether ``first`` is the row right after ``last``."""
        return (
            self._trading_intervals(_days_since_monday(np.array([last, first]))).item()
            < 1.5 * self.spacing
        )

    def is_gap(self, last: np.datetime64, first: np.datetime64, n_absent: int) -> bool:
        """Tell a pause that is too long, even with ``absent`` steps in it."""
        if (first - last) / _DAY <= self.max_interval:
            return False  # the usual case, told quickly
        return self._flag_gaps(_days_since_monday(np.array([last, first])), n_absent).item()

    def is_early(self, last: np.datetime64, first: np.datetime64) -> bool:
        """Tell quickly a pause that may be too short."""
        return bool((first - last) / _DAY < self.quartiles[0])

    def warn_if_other_pace(self, times: np.ndarray, steps: Ints, name: str) -> bool:
        """Warn of rising times that have another frequency, and say whether they do."""
        if not self or times.size < 2:
            return False
        low, median, high = _quartiles(np.diff(times) / _DAY / np.diff(steps))
        is_regular = self.quartiles[1] < _REGULAR_QUARTILE_RATIO * self.quartiles[0]
        has_enough = times.size > _MIN_INTERVALS
        is_finer = high < self.quartiles[0] / _OTHER_FREQUENCY_RATIO and (has_enough or is_regular)
        is_coarser = low > self.quartiles[1] * _OTHER_FREQUENCY_RATIO and has_enough
        if is_finer or is_coarser:
            warn(
                History.OTHER_FREQUENCY,
                name=name,
                new=_duration_text(median),
                old=_duration_text(self.spacing),
            )
        return is_finer or is_coarser

    def last_gap_position(self, times: np.ndarray, steps: Ints | None) -> int | None:
        """Return the place among rising times after which the last gap that matters comes."""
        days = _days_since_monday(times)
        matters = np.diff(days) > _LONGEST_HOLIDAY
        first = int(matters.argmax()) if matters.any() else len(days)
        first = max(min(first, len(days) - _RECENT_ROWS - 1), 0)
        matters[-_RECENT_ROWS:] = True
        n_absent = 0 if steps is None else np.diff(steps)[first:] - 1
        gaps = np.flatnonzero(matters[first:] & self.lenient()._flag_gaps(days[first:], n_absent))
        return first + int(gaps[-1]) if gaps.size else None

    @property
    def before_a_skip(self) -> np.datetime64 | None:
        """The time after which the most weeks, months or years are left out, if any are."""
        days = np.diff(self.times) / _DAY
        if days.size and np.median(days) >= 6 and days.max() > 1.7 * np.median(days):
            return self.times[days.argmax()]
        return None

    def has_a_row_every(self, count: int) -> bool:
        """Tell rows that are so many days or trading days apart."""
        days = self.times.astype("M8[D]")
        if days.size < 2:
            return False
        weekdays = np.median(np.busday_count(days[:-1], days[1:]))
        return bool(np.median(np.diff(days).astype(int)) == count or 1 <= weekdays / count <= 1.1)

    @property
    def rows_a_year(self) -> float:
        """The steps of a year at the pace of the dates. Trading days, or no dates, give 252."""
        days, firsts = np.unique(self.times.astype("M8[D]"), return_index=True)
        if days.size < 2:
            return _TRADING_DAYS * (int(np.ptp(self.steps)) + 1 if days.size else 1)
        steps = np.diff(self.steps[firsts])
        intervals = np.diff(days).astype(int)
        is_typical = intervals <= max(
            _BEYOND_ANY_HOLIDAY, 2.5 * np.median(intervals)
        )  # others are holes
        steps_a_year = 365.25 * steps[is_typical].sum() / intervals[is_typical].sum()
        rows_a_day = float(np.median(steps))
        weekdays = np.busday_count(days[:-1], days[1:])
        # In a short series the share of weekends depends on where it starts.
        if intervals.sum() < 90 and np.is_busday(days).all() and np.median(weekdays) == 1:
            return _TRADING_DAYS * rows_a_day
        for days_a_year in (_TRADING_DAYS, 365):
            if abs(steps_a_year / (days_a_year * rows_a_day) - 1) < _HOLIDAY_TOLERANCE:
                return days_a_year * rows_a_day
        return float(round(steps_a_year, 0 if steps_a_year > 0.9 else 2))

    def next_times(self, count: int) -> np.ndarray:
        """Guess the times of the rows to come from the spacing of the last ones."""
        pd = require("pandas", "Drawing a forecast over dates")
        recent = pd.DatetimeIndex(self.times[-30:], freq="infer")
        interval = (recent[1:] - recent[:-1]).median()
        is_daily = pd.Timedelta(hours=20) < interval < pd.Timedelta(days=4)
        frequency = "B" if is_daily and recent.day_of_week.max() < 5 else recent.freq or interval
        return pd.date_range(recent[-1], periods=count + 1, freq=frequency)[1:].to_numpy()

    def _period_numbers(self, times: np.ndarray) -> Ints:
        """Number the days, weeks, months, quarters or years in which times fall."""
        if self.spacing < 29:
            return np.floor(_days_since_monday(times)).astype(np.int64) // (
                7 if 6 < self.spacing < 8 else 1
            )
        return times.astype("M8[M]").astype(np.int64) // round(self.spacing / 30.4)

    def _trading_intervals(self, days: Floats) -> Floats:
        """Return the trading time from each of some rising ``_days_since_monday`` to the next."""
        weeks, in_week = np.divmod(days, 7)
        open_before = np.cumsum([0, *self.open_days])
        return np.diff(weeks * open_before[-1] + np.interp(in_week, np.arange(8), open_before))

    def _flag_gaps(self, days: Floats, n_absent: Any) -> Flags:
        return self._trading_intervals(days) > self.max_interval + 1.5 * self.spacing * n_absent


def _days_since_monday(times: np.ndarray) -> Floats:
    """Count days from a Monday."""
    return (times - _MONDAY) / _DAY


def _quartiles(x: Floats) -> list[float]:
    """Do as np.quantile, which takes ten times as long on a few values."""
    ordered = np.sort(x)
    median = (ordered[(x.size - 1) // 2] + ordered[x.size // 2]) / 2
    return [float(ordered[x.size // 4]), float(median), float(ordered[-1 - x.size // 4])]


def _duration_text(days: float) -> str:
    return f"{int(days):,} days" if days >= 2 else f"{24 * days:.3g} hours"


def _weekdays(days: Floats) -> Ints:
    return np.floor(days).astype(np.int64) % 7


def outlasts_any_holiday(before: np.ndarray, after: np.ndarray, n_absent: int) -> bool:
    """Tell a pause between two sets of times that is a gap by any calendar."""
    interval = after.min() - before.max()
    if interval <= _BEYOND_ANY_HOLIDAY * _DAY:
        return False
    spacings = np.concatenate([np.diff(np.sort(before)[-50:]), np.diff(np.sort(after)[:50])])
    return bool(spacings.size and interval > (2.5 + 1.5 * n_absent) * np.median(spacings))


def rows_are_skipped(past: Dates | None, later: Dates | None) -> bool:
    """Tell a pause that is longer than any weekend or holiday of the past's last year."""
    if past is None or later is None or past.local.size < _MIN_DATES:
        return False
    before, after = past.beside(later)
    spacings = np.diff(before[-300:])
    slack = max(3 * _DAY, np.median(spacings) // 2)
    return bool(after.min() - before[-1] > spacings.max() + slack)


def warn_of_gap(last: np.datetime64, first: np.datetime64, names: tuple[str, str]) -> None:
    """Report a gap between the rows of two things."""
    length = _duration_text(float((first - last) / _DAY))
    warn(History.GAP, before=names[0], last=last, length=length, after=names[1])


def every_step(like: Any, first: Any, last: Any) -> Any:
    """Return the steps from ``first`` to ``last`` by the frequency that a pandas index states."""
    import pandas as pd

    if isinstance(like, pd.PeriodIndex):
        return pd.period_range(first, last, name=like.name)
    if not isinstance(like, pd.DatetimeIndex):
        return pd.RangeIndex(first, last + 1, name=like.name)
    if like.freq is None:
        raise no_frequency()
    return pd.date_range(first, last, freq=like.freq, name=like.name, unit=like.unit)


def no_frequency() -> ValueError:
    """Word the refusal to guess the dates that label a result."""
    return ValueError(
        "The dates of y have no frequency, so the steps after them have no dates. Give them one, "
        'as with y.asfreq("B"), or number the rows with y.reset_index(drop=True).'
    )


def skips_days(index: Any) -> bool:
    """Tell a pandas index with holidays of its own, or daily periods that leave out weekends."""
    import pandas as pd

    has_holidays = isinstance(getattr(index, "freq", None), pd.offsets.CustomBusinessDay)
    return has_holidays or not all(_period_index_calendar(index).open_days)


def trading_steps(index: Any, last: Any) -> Any:
    """Return the steps after a pandas index, up to ``last``."""
    steps = every_step(index, index[-1], last)[1:]
    calendar = _period_index_calendar(index)
    return steps[calendar.is_open(steps.to_timestamp().to_numpy())] if calendar else steps


def next_steps(index: Any, count: int) -> Any:
    """Return so many steps after a pandas index."""
    if index.dtype.kind == "M" and index.freq is None:
        raise no_frequency()
    # A week has at least one trading day.
    reach = count * (1 if all(_period_index_calendar(index).open_days) else 7)
    last = index[-1] + reach * (index.freq if index.dtype.kind == "M" else 1)
    return trading_steps(index, last)[:count]


def _period_index_calendar(index: Any) -> Calendar:
    """Learn the calendar of daily periods. Any other index states all there is to know."""
    if str(index.dtype) != "period[D]":
        return Calendar()
    return Calendar.of(index.to_timestamp().to_numpy(), np.arange(len(index)))
