"""The trading calendar inferred from a series' dates: frequency, open days, gaps, future dates."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._data.dates import Dates
from sksv._utils.findings import warn
from sksv._utils.messages import History
from sksv._utils.optional import require
from sksv._utils.typing import Flags, Floats, Ints

# With fewer dates than this, gaps cannot be told from ordinary intervals.
_MIN_DATES = 20
# Any market that closes at weekends may also close for this many trading days, as at Easter.
_HOLIDAY_DAYS = 2
# Between rows that a user passes as consecutive, a closure of this many trading days is no gap.
_RARE_CLOSURE_DAYS = 4
# Markets close for up to about twelve days at a time, as in Taiwan at the New Year.
_LONGEST_HOLIDAY = 12
_BEYOND_ANY_HOLIDAY = 14
_CLOCK_CHANGE = 1 / 24
# A gap more than this many rows before the end hardly affects the last forecast, so it is reported
# only if it outlasts the longest holiday.
_RECENT_ROWS = 20
_TRADING_DAYS = 252
# Data have another frequency if most of their intervals are longer or shorter than the calendar's
# by this factor.
_OTHER_FREQUENCY_RATIO = 1.7
# The number of intervals that it takes to detect another frequency.
_MIN_INTERVALS = 4
# If the ratio of the calendar's quartiles is below this, one short interval is evidence enough.
_REGULAR_QUARTILE_RATIO = 1.2
# Holidays differ by market, so a count of days a year within this fraction of 252 or 365 is rounded
# to that number.
_HOLIDAY_TOLERANCE = 0.06
_MONDAY = np.datetime64("1970-01-05")
_DAY = np.timedelta64(1, "D")


class Calendar(NamedTuple):
    """A series' trading weekdays and the typical interval between its rows, inferred from dates.

    Times are local, and intervals are in days. A calendar learned from too few dates is falsy, and
    never reports a gap.
    """

    open_days: tuple[bool, ...] = (True,) * 7  # from Monday on
    spacing: float = math.nan  # the median interval between consecutive periods
    max_interval: float = math.inf  # the longest interval, in trading days, that is not a gap
    quartiles: tuple[float, float] = (0.0, math.inf)  # lower and upper, of the intervals
    # The times and period numbers that the calendar was inferred from, oldest first. Not saved.
    times: np.ndarray = np.empty(0, "M8[us]")
    steps: Ints = np.empty(0, np.int64)

    @classmethod
    def from_times(cls, times: np.ndarray, steps: Ints) -> Self:
        """Infer a calendar from the local times of some rows and their steps (period numbers)."""
        calendar = cls(times=np.sort(times), steps=np.sort(steps))
        if times.size < _MIN_DATES:
            return calendar
        days = _days_since_monday(calendar.times)
        strides = np.diff(calendar.steps).astype(float)
        low, spacing, high = _quartiles(np.diff(days) / strides)
        open_days = np.bincount(_weekdays(times), minlength=7) > 0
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
        """Return the calendar's fields as a tuple, without its dates, or None if it is falsy."""
        return self[:4] if self else None

    def lenient(self) -> Self:
        """Return a calendar that also accepts a rare market closure of a few days as no gap.

        This is for rows that the user passed as consecutive. A market that trades every day of the
        week gets no such allowance.
        """
        if all(self.open_days):
            return self
        return self._replace(max_interval=max(self.max_interval, 1.5 + _RARE_CLOSURE_DAYS))

    def is_open(self, times: np.ndarray) -> Flags:
        """Return whether each time falls on a day of the week on which the series trades."""
        return np.array(self.open_days)[_weekdays(times)]

    def next_trading_day(self) -> np.datetime64:
        """Return the first day after the series' last date on which the market may be open."""
        days = self.times[-1].astype("M8[D]") + np.arange(1, 8)
        # Short or weekly series count every day as open, so allow a weekend day only if it occurs.
        is_open = self.is_open(days) & np.isin(_weekdays(days), [*range(5), *_weekdays(self.times)])
        return days[is_open.argmax()]

    def share_a_day(self, last: np.datetime64, first: np.datetime64) -> bool:
        """Return whether two times fall on the same day, for a series of at most one row a day.

        The result is always False for an intraday series, or if the calendar is falsy.
        """
        return self.spacing > 0.9 and bool(last.astype("M8[D]") == first.astype("M8[D]"))

    def aligned_to_periods(self, dates: Dates, known: Dates) -> Dates:
        """Return ``dates`` restamped so that they compare with ``known`` dates period by period.

        A date in the same day, week or month as the last known date gets that date's time. A date
        in the next period is moved back to at most one interval after it, so that it does not look
        like a gap. For an intraday series, ``dates`` are returned unchanged.
        """
        if not self.spacing > 0.9:
            return dates
        last = known.take([known.instants.argmax()])
        local = dates.local
        if dates.zone and known.zone:  # the same time of day may be shown in another time zone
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
        """Return whether the time ``first`` is at most about one period after the time ``last``.

        Days of the week on which the series never trades are not counted.
        """
        days = _days_since_monday(np.array([last, first]))
        return self._trading_intervals(days).item() < 1.5 * self.spacing

    def is_gap(self, last: np.datetime64, first: np.datetime64, n_absent: int) -> bool:
        """Return whether the interval from ``last`` to ``first`` is too long for adjacent rows.

        The interval may be longer by the ``n_absent`` periods that are known to lie within it.
        """
        if (first - last) / _DAY <= self.max_interval:
            return False  # fast path for the typical case
        return self._flag_gaps(_days_since_monday(np.array([last, first])), n_absent).item()

    def is_early(self, last: np.datetime64, first: np.datetime64) -> bool:
        """Return whether ``first`` is unusually soon after ``last``, the previous row's time.

        That means sooner than the lower quartile of the intervals between rows. This is a cheap
        test of whether the frequency needs to be checked.
        """
        return bool((first - last) / _DAY < self.quartiles[0])

    def warn_if_other_frequency(self, times: np.ndarray, steps: Ints, name: str) -> bool:
        """Warn if sorted ``times`` have another frequency than the calendar, and return whether so.

        ``steps`` are the period numbers of those times, and ``name`` is what to call the data.
        """
        if not self or times.size < 2:
            return False
        low, median, high = _quartiles(np.diff(times) / _DAY / np.diff(steps))
        is_regular = self.quartiles[1] < _REGULAR_QUARTILE_RATIO * self.quartiles[0]
        has_enough = times.size > _MIN_INTERVALS
        is_finer = high < self.quartiles[0] / _OTHER_FREQUENCY_RATIO and (has_enough or is_regular)
        is_coarser = low > self.quartiles[1] * _OTHER_FREQUENCY_RATIO and has_enough
        if is_finer or is_coarser:
            old = _duration_text(self.spacing)
            warn(History.OTHER_FREQUENCY, name=name, new=_duration_text(median), old=old)
        return is_finer or is_coarser

    def last_gap_position(self, times: np.ndarray, steps: Ints | None) -> int | None:
        """Return the index in sorted ``times`` of the row before the last notable gap, or None.

        A gap is notable if it lies among the most recent rows, or outlasts the longest holiday.
        ``steps`` are the rows' period numbers, if the user gave any.
        """
        days = _days_since_monday(times)
        matters = np.diff(days) > _LONGEST_HOLIDAY
        first = int(matters.argmax()) if matters.any() else len(days)
        first = max(min(first, len(days) - _RECENT_ROWS - 1), 0)
        matters[-_RECENT_ROWS:] = True
        n_absent = 0 if steps is None else np.diff(steps)[first:] - 1
        gaps = np.flatnonzero(matters[first:] & self.lenient()._flag_gaps(days[first:], n_absent))
        return first + int(gaps[-1]) if gaps.size else None

    @property
    def last_time_before_gap(self) -> np.datetime64 | None:
        """The last time before the longest gap in a weekly or slower series, or else None.

        A gap is an interval of over 1.7 times the median interval.
        """
        days = np.diff(self.times) / _DAY
        if days.size and np.median(days) >= 6 and days.max() > 1.7 * np.median(days):
            return self.times[days.argmax()]
        return None

    def has_a_row_every(self, count: int) -> bool:
        """Return whether the rows are typically ``count`` calendar days or weekdays apart."""
        days = self.times.astype("M8[D]")
        if days.size < 2:
            return False
        weekdays = np.median(np.busday_count(days[:-1], days[1:]))
        return bool(np.median(np.diff(days).astype(int)) == count or 1 <= weekdays / count <= 1.1)

    @property
    def rows_a_year(self) -> float:
        """The number of periods in a year, estimated from the dates.

        It is 252 for daily data on trading days, and for data without dates.
        """
        days, firsts = np.unique(self.times.astype("M8[D]"), return_index=True)
        if days.size < 2:
            return _TRADING_DAYS * (int(np.ptp(self.steps)) + 1 if days.size else 1)
        steps = np.diff(self.steps[firsts])
        intervals = np.diff(days).astype(int)
        # Longer intervals are gaps in the data, and would lower the estimate.
        is_typical = intervals <= max(_BEYOND_ANY_HOLIDAY, 2.5 * np.median(intervals))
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
        """Return the likely times of the next ``count`` rows, from the spacing of recent rows."""
        pd = require("pandas", "Drawing a forecast over dates")
        recent = pd.DatetimeIndex(self.times[-30:], freq="infer")
        interval = (recent[1:] - recent[:-1]).median()
        is_daily = pd.Timedelta(hours=20) < interval < pd.Timedelta(days=4)
        frequency = "B" if is_daily and recent.day_of_week.max() < 5 else recent.freq or interval
        return pd.date_range(recent[-1], periods=count + 1, freq=frequency)[1:].to_numpy()

    def _period_numbers(self, times: np.ndarray) -> Ints:
        """Return the serial number of the day, week, month, quarter or year of each time.

        The calendar's spacing decides which of these periods is used.
        """
        if self.spacing < 29:
            days_a_period = 7 if 6 < self.spacing < 8 else 1
            return np.floor(_days_since_monday(times)).astype(np.int64) // days_a_period
        return times.astype("M8[M]").astype(np.int64) // round(self.spacing / 30.4)

    def _trading_intervals(self, days: Floats) -> Floats:
        """Return the intervals between sorted times, in days, leaving out weekly closed days.

        ``days`` are the times, as days since a Monday. The closed days are usually the weekend.
        """
        weeks, in_week = np.divmod(days, 7)
        open_before = np.cumsum([0, *self.open_days])
        return np.diff(weeks * open_before[-1] + np.interp(in_week, np.arange(8), open_before))

    def _flag_gaps(self, days: Floats, n_absent: Any) -> Flags:
        """Return whether each interval between sorted times (days since a Monday) is a gap.

        ``n_absent`` is the number of periods known to lie in each interval, which may be that much
        longer.
        """
        return self._trading_intervals(days) > self.max_interval + 1.5 * self.spacing * n_absent


def _days_since_monday(times: np.ndarray) -> Floats:
    """Return times as fractional days since the start of Monday, 5 January 1970."""
    return (times - _MONDAY) / _DAY


def _quartiles(x: Floats) -> list[float]:
    """Return the lower quartile, the median and the upper quartile of ``x``.

    On a few values, np.quantile takes ten times as long.
    """
    ordered = np.sort(x)
    median = (ordered[(x.size - 1) // 2] + ordered[x.size // 2]) / 2
    return [float(ordered[x.size // 4]), float(median), float(ordered[-1 - x.size // 4])]


def _duration_text(days: float) -> str:
    """Return a duration as text for a message, such as "3 days" or "6 hours"."""
    return f"{int(days):,} days" if days >= 2 else f"{24 * days:.3g} hours"


def _weekdays(times: np.ndarray) -> Ints:
    """Return the day of the week of each time, with 0 for Monday."""
    return np.floor(_days_since_monday(times)).astype(np.int64) % 7


def outlasts_any_holiday(before: np.ndarray, after: np.ndarray, n_absent: int) -> bool:
    """Return whether the times ``after`` start so long after ``before`` that it must be a gap.

    The interval must exceed two weeks, and be well beyond the typical spacing of the times,
    allowing for ``n_absent`` periods that are known to lie in it. No calendar is needed.
    """
    interval = after.min() - before.max()
    if interval <= _BEYOND_ANY_HOLIDAY * _DAY:
        return False
    spacings = np.concatenate([np.diff(np.sort(before)[-50:]), np.diff(np.sort(after)[:50])])
    return bool(spacings.size and interval > (2.5 + 1.5 * n_absent) * np.median(spacings))


def rows_are_skipped(past: Dates | None, later: Dates | None) -> bool:
    """Return whether rows seem to be missing between the ``past`` dates and the ``later`` dates.

    That is so if the interval between them is clearly longer than any among the last 300 past
    dates, weekends and holidays included. With few dates or none, the result is False.
    """
    if past is None or later is None or past.local.size < _MIN_DATES:
        return False
    before, after = past.comparable_times(later)
    spacings = np.diff(before[-300:])
    slack = max(3 * _DAY, np.median(spacings) // 2)
    return bool(after.min() - before[-1] > spacings.max() + slack)


def warn_of_gap(last: np.datetime64, first: np.datetime64, names: tuple[str, str]) -> None:
    """Warn of a gap between data that end at ``last`` and data that start at ``first``.

    ``names`` are what to call the earlier and the later data.
    """
    length = _duration_text(float((first - last) / _DAY))
    warn(History.GAP, before=names[0], last=last, length=length, after=names[1])


def index_range(like: Any, first: Any, last: Any) -> Any:
    """Return a pandas index from ``first`` to ``last``, of the type and frequency of ``like``."""
    import pandas as pd

    if isinstance(like, pd.PeriodIndex):
        return pd.period_range(first, last, name=like.name)
    if not isinstance(like, pd.DatetimeIndex):
        return pd.RangeIndex(first, last + 1, name=like.name)
    if like.freq is None:
        raise no_frequency_error()
    return pd.date_range(first, last, freq=like.freq, name=like.name, unit=like.unit)


def no_frequency_error() -> ValueError:
    """Return the error for a date index without a frequency, from which no later dates follow."""
    return ValueError(
        "The dates of y have no frequency, so the dates of the forecasts are unknown. Set one, "
        'as with y.asfreq("B"), or number the rows with y.reset_index(drop=True).'
    )


def skips_days(index: Any) -> bool:
    """Return whether a pandas index has custom holidays, or daily periods that skip a weekday."""
    import pandas as pd

    has_holidays = isinstance(getattr(index, "freq", None), pd.offsets.CustomBusinessDay)
    return has_holidays or not all(_period_index_calendar(index).open_days)


def trading_steps(index: Any, last: Any) -> Any:
    """Return the labels that continue a pandas index up to ``last``, without non-trading days.

    Only a daily PeriodIndex or an index's own frequency can show which days those are.
    """
    steps = index_range(index, index[-1], last)[1:]
    calendar = _period_index_calendar(index)
    return steps[calendar.is_open(steps.to_timestamp().to_numpy())] if calendar else steps


def next_steps(index: Any, count: int) -> Any:
    """Return the next ``count`` labels that continue a pandas index, without non-trading days."""
    if index.dtype.kind == "M" and index.freq is None:
        raise no_frequency_error()
    # A week has at least one trading day.
    reach = count * (1 if all(_period_index_calendar(index).open_days) else 7)
    last = index[-1] + reach * (index.freq if index.dtype.kind == "M" else 1)
    return trading_steps(index, last)[:count]


def _period_index_calendar(index: Any) -> Calendar:
    """Infer the calendar of a daily PeriodIndex. For any other index, return an empty calendar.

    Only daily periods need one: any other index states its frequency in full.
    """
    if str(index.dtype) != "period[D]":
        return Calendar()
    return Calendar.from_times(index.to_timestamp().to_numpy(), np.arange(len(index)))
