"""Parsing dates from text, numbers and objects, and reading the dates of a pandas index."""

import datetime as dt
import re
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from sksv._data.column_names import letters_only
from sksv._data.containers import describe_row, is_missing
from sksv._utils.findings import warn
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Ints

_ISO = re.compile(r"\s*(\d{4}[-/.]\d{1,2}([-/.]\d{1,2})?|(19|20)\d\d[01]\d[0-3]\d)([T ].*)?$")
_NUMERIC = re.compile(r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)(?:[T ,]+(.*))?$")
# Quarters and months as statistical offices write them: 1959Q2, Q2 1959, 1959M04.
_YEAR_AND_PART = re.compile(r"([12]\d{3})[-/: ]?(Q[1-4]|M(?:0?[1-9]|1[0-2]))", re.IGNORECASE)
_QUARTER_AND_YEAR = re.compile(r"(Q[1-4])[-/ ]?(\d{4})", re.IGNORECASE)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_WORDED = re.compile(rf"(?<![a-z])({_MONTHS})[a-z]*\W*\d", re.IGNORECASE)
_CALENDAR_WORD = re.compile(rf"({_MONTHS}|mon|tue|wed|thu|fri|sat|sun)[a-z]*$|q\d$", re.IGNORECASE)
_UTC_OFFSET = r"(?<=:\d\d)(\.\d+)?\s*(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$"
_YEAR_MONTH_DAY = re.compile(r"^(\d{4})[./](\d\d)[./](\d\d)")
_TIME_OF_DAY = re.compile(r"\s*(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([ap]m)?\s*", re.IGNORECASE)
# The groups of _NUMERIC that hold the year, the month and the day.
_DAY_FIRST = (3, 2, 1)
_MONTH_FIRST = (3, 1, 2)
_YEAR_FIRST = (1, 2, 3)
# Unix times, in seconds, of about 1985 and 2099.
_EARLIEST_UNIX_TIME = 4.7e8
_LATEST_UNIX_TIME = 4.1e9
_UNITS_PER_SECOND = (1, 1e3, 1e6, 1e9)


class Dates(NamedTuple):
    """The time of each row of a table, as datetime64 arrays in UTC and in local time."""

    instants: np.ndarray  # in UTC where the dates have a zone
    local: np.ndarray  # in local time
    zone: str | None

    def take(self, rows: Any) -> "Dates":
        return Dates(self.instants[rows], self.local[rows], self.zone)

    def followed_by(self, later: "Dates") -> "Dates":
        """Return these dates followed by the ``later`` dates."""
        zone = self.zone if later.zone else None
        return Dates(
            np.concatenate(self.comparable_times(later)), np.append(self.local, later.local), zone
        )

    def comparable_times(self, other: "Dates") -> tuple[np.ndarray, np.ndarray]:
        """Return these times and the times of ``other`` as two arrays that can be compared.

        They are in UTC if both have a time zone, and otherwise in local time.
        """
        if self.zone and other.zone:
            return self.instants, other.instants
        return self.local, other.local

    def common_rows(self, other: "Dates") -> tuple[Ints, Ints]:
        """Return the row numbers, here and in ``other``, of the dates that both have, in order."""
        return common_positions(*self.comparable_times(other))

    def at_rows(self, flags: Flags) -> "Dates":
        """Return a date for each of ``flags``: these dates at the True ones, and NaT elsewhere."""
        instants = np.full(flags.size, "NaT", dtype=self.instants.dtype)
        local = np.full(flags.size, "NaT", dtype=self.local.dtype)
        instants[flags] = self.instants
        local[flags] = self.local
        return Dates(instants, local, self.zone)


def common_positions(first: np.ndarray, second: np.ndarray) -> tuple[Ints, Ints]:
    """Return the positions in ``first`` and in ``second`` of their shared values, lowest first."""
    return np.intersect1d(first, second, return_indices=True)[1:]


def digit_date_format(numbers: np.ndarray) -> str | None:
    """Return "YYYYMMDD" or "YYYYMM" if all the numbers are dates in that format, or else None.

    Six-digit numbers count only if they span more than one year.
    """
    low = numbers.min()
    high = numbers.max()
    if low >= 1800_01_01 and high <= 2199_12_31:
        form = "YYYYMMDD"
        month = numbers // 100 % 100
        day = numbers % 100
    elif low >= 1800_01 and high <= 2199_12 and low // 100 < high // 100:
        # Numbers within one year could also be the period numbers of a long series.
        form = "YYYYMM"
        month = numbers % 100
        day = np.ones(1)
    else:
        return None
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (numbers % 1 == 0)
    return form if valid.all() else None


def is_blank_label(index: Any) -> np.ndarray:
    """Return whether each label of a pandas index is missing or blank, on any level."""
    flags = np.zeros(len(index), dtype=bool)
    for level in map(index.get_level_values, range(index.nlevels)):
        flags |= np.asarray(level.isna())
        if level.dtype.kind in "OU":
            flags |= np.array([isinstance(x, str) and not x.strip() for x in level], dtype=bool)
    return flags


def read_dates(index: Any, name: str) -> Dates | None:
    """Return the dates of a pandas index, or None if its labels are not dates.

    Raise if a date is missing or repeated. Raise or warn if a MultiIndex seems to hold several
    assets.
    """
    if index is None or len(index) == 0:
        return None
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    dates = None
    for place, level in enumerate(levels):
        dates = dates_from_labels(level, f"The index of {name}")
        if dates is not None:
            del levels[place]
            break
    for place, level in enumerate(levels):
        if dates is not None and letters_only(level.name) == "time":
            timed = add_times_of_day(dates, level.tolist())
            if timed is not None:
                dates = timed
                del levels[place]
                break
    if dates is not None:
        fix = f"Drop duplicates with {name}[~{name}.index.duplicated()]."
        check_distinct_dates(dates, index, f"The index of {name}", fix)
    if index.nlevels > 1:
        _check_one_asset(levels, name)
    return dates


def read_date(value: Any) -> Dates | None:
    """Return a single value as ``Dates`` of length one, or None if it is not a date."""
    if isinstance(value, float):
        return None
    if find_spec("pandas") is None:
        if not isinstance(value, str | dt.date | np.datetime64):
            return None
        missing_parts = {4: "-01-01", 7: "-01"}  # of a year, and of a month
        return dates_from_iso([str(value) + missing_parts.get(len(str(value)), "")])
    import pandas as pd

    try:
        date = value.to_timestamp() if isinstance(value, pd.Period) else pd.Timestamp(value)
    except (TypeError, ValueError):
        return None
    return _from_index(pd.DatetimeIndex([date]))


def is_rising(times: np.ndarray) -> bool:
    """Return whether the times are strictly increasing."""
    return bool((times[1:] > times[:-1]).all())


def check_distinct_dates(dates: Dates, labels: Any, where: str, fix: str) -> None:
    """Raise if a date is missing or repeated.

    For the message, ``labels`` name the rows, ``where`` names the index or column, and ``fix`` says
    how to remove repeated dates.
    """
    instants = dates.instants
    unknown = np.isnat(instants)
    if unknown.any():
        raise ValueError(
            f"{where} has a missing or unreadable date at "
            f"{describe_row(int(unknown.argmax()), labels)}. Correct or drop that row."
        )
    if is_rising(instants):
        return
    _, firsts = np.unique(instants, return_index=True)
    if firsts.size < instants.size:
        row = int(np.setdiff1d(np.arange(instants.size), firsts)[0])
        raise ValueError(
            f"{where} has a repeated date at {describe_row(row, labels)}. {fix} If the rows hold "
            "several assets, pass one of them, or pivot to one column per asset and use "
            "sksv.FactorSV or sksv.MultiSV."
        )


def looks_like_date(text: str) -> bool:
    """Return whether text has the pattern of a date. It need not be a valid date."""
    text = _period_as_iso(text.strip())
    return bool(_ISO.match(text) or _NUMERIC.match(text) or _WORDED.search(text))


def as_numbers(values: Any) -> np.ndarray:
    """Return a numeric index or column as an array, with NaN for missing values.

    Integers stay integers, because a float cannot hold a time in nanoseconds exactly.
    """
    array = values.to_numpy()
    if array.dtype.kind in "iuf":
        return array
    return np.array([np.nan if is_missing(x) else x for x in array], dtype=float)


def dates_from_numbers(numbers: np.ndarray) -> Dates | None:
    """Return numbers as dates if all are like 20240131, like 202401, or Unix times in one unit.

    Otherwise return None. NaN becomes NaT.
    """
    is_present = ~np.isnan(numbers)
    present = numbers[is_present]
    if present.size == 0:
        return None
    form = digit_date_format(present.astype(float))
    parsed = _from_digits(present.astype(np.int64), form) if form else _from_unix_times(present)
    return None if parsed is None else Dates(parsed, parsed, None).at_rows(is_present)


def dates_from_iso(texts: list[str]) -> Dates | None:
    """Parse ISO dates such as "2024-01-31 16:00" without pandas. Return None if any text fails."""
    dashed = (_YEAR_MONTH_DAY.sub(r"\1-\2-\3", _period_as_iso(text.strip())) for text in texts)
    try:
        times = [dt.datetime.fromisoformat(text) for text in dashed]
    except ValueError:
        return None
    local = np.array([time.replace(tzinfo=None) for time in times], dtype="M8[us]")
    if times[0].tzinfo is None:
        return Dates(local, local, None)
    offsets = np.array([time.utcoffset() for time in times], dtype="m8[us]")
    return Dates(local - offsets, local, "local time")


def _period_as_iso(text: str) -> str:
    """Rewrite a quarter or month such as 1959Q2 as its first day. Return other text unchanged."""
    match = _YEAR_AND_PART.fullmatch(_QUARTER_AND_YEAR.sub(r"\2\1", text))
    if match is None:
        return text
    year, part = match.groups()
    number = int(part[1:])
    month = 3 * number - 2 if part[0] in "Qq" else number
    return f"{year}-{month:02}-01"


def add_times_of_day(days: Dates, times: list[Any]) -> Dates | None:
    """Return ``days`` with the times of day ``times`` added, one to each date.

    Return None if the dates already have times of day, or if ``times`` are not times of day.
    """
    has_date = ~np.isnat(days.local)
    if (days.local != days.local.astype("M8[D]"))[has_date].any():
        return None
    seconds = np.array([_seconds_since_midnight(time) for time in times])
    if np.isnan(seconds).all() and np.unique(days.local[has_date]).size < has_date.sum():
        seconds = _seconds_of_digits(times)
    if np.isnan(seconds[has_date]).all():
        return None
    elapsed = np.round(seconds * 1e6).astype("m8[us]")
    return Dates(days.instants + elapsed, days.local + elapsed, days.zone)


def _seconds_since_midnight(time: Any) -> float:
    """Return a time of day, such as "9:30 am", as seconds since midnight, or NaN if it is none."""
    if isinstance(time, dt.timedelta):
        return time.total_seconds()
    match = _TIME_OF_DAY.fullmatch(str(time)) if isinstance(time, str | dt.time) else None
    if match is None:
        return np.nan
    hour = int(match[1])
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "pm")
    return 3600 * hour + 60 * int(match[2]) + float(match[3] or 0)


def _seconds_of_digits(times: list[Any]) -> np.ndarray:
    """Return times of day written as HHMMSS or HHMM, such as 93000, as seconds since midnight.

    The result is all NaN unless every value is such a time.
    """
    unknown = np.full(len(times), np.nan)
    try:
        digits = np.array(times, dtype=float)
    except (TypeError, ValueError):
        return unknown
    if not (digits > 2400).any():
        digits = digits * 100
    hours, rest = np.divmod(digits, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    if ((hours < 0) | (hours > 24) | (minutes > 59) | (seconds > 59) | (digits % 1 > 0)).any():
        return unknown
    return 3600 * hours + 60 * minutes + seconds


def _from_digits(digits: np.ndarray, form: str) -> np.ndarray:
    """Convert integers in the ``form`` "YYYYMMDD" or "YYYYMM" to datetime64, NaT if invalid."""
    if form == "YYYYMM":
        digits = digits * 100 + 1
    months = ((digits // 10_000 - 1970) * 12 + digits // 100 % 100 - 1).astype("M8[M]")
    days = months + (digits % 100 - 1).astype("m8[D]")
    times = days.astype("M8[us]")
    times[days.astype("M8[M]") != months] = "NaT"
    return times


def _from_unix_times(numbers: np.ndarray) -> np.ndarray | None:
    """Convert Unix times in s, ms, us or ns to datetime64, or return None if no unit fits all."""
    for per_second in _UNITS_PER_SECOND:
        earliest = numbers.min() / per_second
        latest = numbers.max() / per_second
        if earliest > _EARLIEST_UNIX_TIME and latest < _LATEST_UNIX_TIME:
            if per_second == 1e9:
                return numbers.astype(np.int64).astype("M8[ns]")
            return np.round(numbers * (1e6 / per_second)).astype(np.int64).astype("M8[us]")
    return None


def _check_one_asset(levels: list[Any], name: str) -> None:
    """Raise or warn if a MultiIndex seems to stack several assets, as a panel in long form does.

    ``levels`` are the levels of the index that do not hold dates.
    """
    varying = [level for level in levels if level.nunique() > 1]
    symbols = [level for level in varying if _holds_symbols(level)]
    fix = "Pass one asset, or unstack to one column per asset and use FactorSV or MultiSV."
    if symbols:
        shown = ", ".join(map(repr, symbols[0].unique()[:2].tolist()))
        has_row_numbers = any(_is_numeric(level) and level.is_unique for level in varying)
        if len(varying) > 1 and not has_row_numbers:
            raise ValueError(f"The index of {name} holds several assets ({shown}). {fix}")
        warn(Data.SYMBOLS_IN_INDEX, name=name, shown=shown, fix=fix)
    elif len(varying) > 1 and _is_numeric(varying[0]):
        are_years = varying[0].min() >= 1800 and varying[0].max() < 2200
        if not are_years and not any(level.is_unique for level in varying):
            warn(Data.IDS_IN_INDEX, name=name, fix=fix)


def _holds_symbols(level: Any) -> bool:
    """Return whether an index level holds text other than names of months, weekdays or quarters."""
    if not isinstance(level[0], str):
        return False
    return not all(_CALENDAR_WORD.match(str(x)) for x in level.unique())


def _is_numeric(labels: Any) -> bool:
    return labels.dtype.kind in "iuf"


def _from_index(dates: Any) -> Dates:
    """Convert a pandas DatetimeIndex to ``Dates``."""
    if dates.tz is None:
        return Dates(dates.to_numpy(), dates.to_numpy(), None)
    utc = dates.tz_convert(None).to_numpy()
    local = dates.tz_localize(None).to_numpy()
    return Dates(utc, local, str(dates.tz))


def dates_from_labels(labels: Any, where: str) -> Dates | None:
    """Return a one-level pandas index as dates, or None if its labels are not dates.

    A label that cannot be read becomes NaT. ``where`` names the index in messages.
    """
    import pandas as pd

    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(labels.astype(object).tolist())
    if labels.dtype == object:
        labels = labels.infer_objects()
    if isinstance(labels, pd.DatetimeIndex):
        return _from_index(labels)
    if isinstance(labels, pd.PeriodIndex):
        return _from_index(labels.to_timestamp())
    if isinstance(labels, pd.TimedeltaIndex):
        return _from_index(pd.Timestamp(0) + labels)
    present = labels.dropna()
    if len(present) == 0 or labels.dtype.kind == "b" or isinstance(labels, pd.RangeIndex):
        return None
    if _is_numeric(labels):
        # Large numbers in an index are taken for Unix times only if they are sorted.
        in_order = labels.is_monotonic_increasing or labels.is_monotonic_decreasing
        if in_order or digit_date_format(present.to_numpy(float)):
            return dates_from_numbers(as_numbers(labels))
        return None
    first = present[:1].tolist()[0]
    if isinstance(first, str):
        return _parse_text(labels.astype(object).str.strip(), first.strip(), where)
    if isinstance(first, dt.date | np.datetime64 | pd.Period):
        return _from_objects(labels, getattr(first, "tzinfo", None))
    return None


def _from_objects(labels: Any, zone: Any) -> Dates:
    """Convert an index of date, datetime or Period objects. ``zone`` is its first time zone."""
    import pandas as pd

    objects = [x.to_timestamp() if isinstance(x, pd.Period) else x for x in labels.tolist()]
    utc = pd.to_datetime(objects, utc=True, errors="coerce").tz_convert(None)
    if zone is None:
        return _from_index(utc)
    local = [x.replace(tzinfo=None) if isinstance(x, dt.datetime) else None for x in objects]
    return Dates(utc.to_numpy(), pd.to_datetime(local).to_numpy(), str(zone))


def _parse_text(text: Any, first: str, where: str) -> Dates | None:
    """Parse an index of strings as dates, or return None if its ``first`` label is not like one.

    ``where`` names the index in the error for ambiguous dates.
    """
    if _ISO.match(first):
        return _parse_with_format(text, "ISO8601")
    if _period_as_iso(first) != first:
        return _parse_with_format(text.map(_period_as_iso, na_action="ignore"), "ISO8601")
    if re.fullmatch(r"\d{6}", first) and text.dropna().str.fullmatch(r"\d{6}").all():
        return dates_from_labels(text.astype(float), where)
    numeric = _NUMERIC.match(first)
    if numeric:
        return _unambiguous_reading(_numeric_readings(text, numeric), first, where)
    if _WORDED.search(first):
        return _unambiguous_reading([_parse_with_format(text, "mixed")], first, where)
    return None


def _numeric_readings(text: Any, first: re.Match) -> list[Dates]:
    """Parse dates such as 01/02/03 in each possible order of day, month and year.

    ``first`` is the match of the first date. A four-digit year at its end rules out year first.
    """
    _, _, last_number, time_of_day = first.groups()
    orders = [_DAY_FIRST, _MONTH_FIRST]
    if len(last_number) == 2:
        orders.append(_YEAR_FIRST)
    form = "mixed" if time_of_day else "ISO8601"
    return [_parse_with_format(_as_iso(text, order), form) for order in orders]


def _unambiguous_reading(readings: list[Dates], first: str, where: str) -> Dates:
    """Return the only one of several parsings of date strings that is valid for every row.

    Raise if the dates are ambiguous. If no parsing is valid for every row, return the one with the
    fewest NaT. ``first`` is the text of the first date, and ``where`` names the index in messages.
    """
    complete = [dates for dates in readings if not np.isnat(dates.instants).any()]
    if not complete:
        # The caller names the unreadable row.
        return min(readings, key=lambda dates: np.isnat(dates.instants).sum())
    if not re.search(r"\d{4}", first):
        # With a two-digit year, a parsing is accepted only if it puts the rows in time order.
        complete = [dates for dates in complete if _is_monotonic(dates)]
    if complete and all(np.array_equal(x.instants, complete[0].instants) for x in complete):
        return complete[0]
    raise ValueError(
        f"{where} holds dates as text, such as {first!r}, that can be read in more than one way. "
        "Convert it with to_datetime, and give the format."
    )


def _is_monotonic(dates: Dates) -> bool:
    """Return whether the dates are all rising, all falling, or all equal."""
    directions = np.sign(np.diff(dates.instants).astype(np.int64))
    return np.unique(directions).size < 2


def _as_iso(text: Any, order: tuple[int, int, int]) -> Any:
    """Rewrite an index of dates such as 01/02/03 in ISO format.

    ``order`` says which of the three numbers, counted from 1, are the year, the month and the day.
    """

    def rewrite(match: re.Match) -> str:
        year, month, day = (int(match[place]) for place in order)
        if month > 12:
            return "?"  # make it unreadable, or pandas might swap the month and the day
        if year < 69:  # as strptime reads two digits
            year += 2000
        elif year < 100:
            year += 1900
        time_of_day = match[4] or ""
        return f"{year}-{month:02}-{day:02} {time_of_day}".strip()

    return text.str.replace(_NUMERIC, rewrite, regex=True)


def _parse_with_format(text: Any, form: str) -> Dates:
    """Parse an index of strings with the pandas date format ``form``, with NaT where that fails.

    The local time is the text without its UTC offset.
    """
    import pandas as pd

    def to_times(labels: Any) -> np.ndarray:
        parsed = pd.to_datetime(labels, utc=True, format=form, errors="coerce")
        return parsed.tz_convert(None).to_numpy()

    without_offset = text.str.replace(_UTC_OFFSET, r"\1", regex=True)
    instants = to_times(text)
    if without_offset.equals(text):
        return Dates(instants, instants, None)
    return Dates(instants, to_times(without_offset), "local time")
