"""The dates in a pandas index."""

import re
from typing import Any, NamedTuple

import numpy as np

from sksv._input.values import describe_row
from sksv._warnings import warn
from sksv.exceptions import DataWarning

_ISO = re.compile(r"\s*(\d{4}[-/.]\d{1,2}([-/.]\d{1,2})?|(19|20)\d\d[01]\d[0-3]\d)([T ].*)?$")
_NUMERIC = re.compile(r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)(?:[T ,]+(.*))?$")
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_WORDED = re.compile(rf"(?<![a-z])({_MONTHS})[a-z]*\W*\d", re.IGNORECASE)
_CALENDAR_WORD = re.compile(rf"({_MONTHS}|mon|tue|wed|thu|fri|sat|sun)[a-z]*$|q\d$", re.IGNORECASE)
_UTC_OFFSET = r"(?<=:\d\d)(\.\d+)?\s*(?:Z|UTC|[-+]\d\d(?::?\d\d)?)$"


class Dates(NamedTuple):
    """Each row's time, as datetime64."""

    instants: np.ndarray  # in UTC where the dates have a zone
    local: np.ndarray  # as the clock on the wall shows it
    zone: str | None

    def take(self, rows: Any) -> "Dates":
        return Dates(self.instants[rows], self.local[rows], self.zone)

    def beside(self, other: "Dates") -> tuple[np.ndarray, np.ndarray]:
        """Return both on one clock. Dates without a zone are taken to be in the other's."""
        if self.zone and other.zone:
            return self.instants, other.instants
        return self.local, other.local


def date_format(numbers: np.ndarray) -> str | None:
    """Name the way in which whole numbers all spell dates, if they do."""
    low, high = numbers.min(), numbers.max()
    if low >= 18000101 and high <= 21991231:
        month, day, form = numbers // 100 % 100, numbers % 100, "YYYYMMDD"
    elif low >= 180001 and high <= 219912 and low // 100 < high // 100:
        # Within one year they could as well be the steps of a long series.
        month, day, form = numbers % 100, np.ones(1), "YYYYMM"
    else:
        return None
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (numbers % 1 == 0)
    return form if valid.all() else None


def unlabelled(index: Any) -> np.ndarray:
    """Flag the rows whose label is missing or blank."""
    flags = np.zeros(len(index), dtype=bool)
    for level in map(index.get_level_values, range(index.nlevels)):
        flags |= np.asarray(level.isna())
        if level.dtype.kind in "OU":
            flags |= np.array([isinstance(x, str) and not x.strip() for x in level], dtype=bool)
    return flags


def read_dates(index: Any, name: str) -> Dates | None:
    """Return the index's distinct dates, or None for other labels."""
    if index is None or len(index) == 0:
        return None
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    parsed = ((level, _parse(level, name)) for level in levels)
    dated, dates = next((pair for pair in parsed if pair[1] is not None), (None, None))
    if dates is not None:
        _check(dates.instants, index, name)
    if len(levels) > 1:
        _check_one_asset([level for level in levels if level is not dated], name)
    return dates


def read_date(value: Any) -> Dates | None:
    """Read one date, or return None."""
    if isinstance(value, float):
        return None
    import pandas as pd

    try:
        date = value.to_timestamp() if isinstance(value, pd.Period) else pd.Timestamp(value)
    except (TypeError, ValueError):
        return None
    return _from_index(pd.DatetimeIndex([date]))


def is_rising(times: np.ndarray) -> bool:
    """Tell times of which each is later than the one before."""
    return bool((times[1:] > times[:-1]).all())


def show_date(date: np.datetime64) -> str:
    """Write a date, with its time of day only if it has one."""
    return str(date.astype("M8[s]")).replace("T", " ").removesuffix(" 00:00:00")


def _check(instants: np.ndarray, index: Any, name: str) -> None:
    import pandas as pd

    dates = pd.DatetimeIndex(instants)
    if dates.hasnans:
        raise ValueError(
            f"The index of {name} has a missing or unreadable date at "
            f"{describe_row(int(dates.isna().argmax()), index)}. Correct or drop that row."
        )
    if not dates.is_unique:
        raise ValueError(
            f"The index of {name} has a repeated date at "
            f"{describe_row(int(dates.duplicated().argmax()), index)}. Pass one asset (or one "
            f"column an asset, to sksv.MultiSV), and drop duplicates with "
            f"{name}[~{name}.index.duplicated()]."
        )


def _check_one_asset(levels: list[Any], name: str) -> None:
    """Catch a panel in long form. ``levels`` are those of a MultiIndex that hold no dates."""
    varying = [level for level in levels if level.nunique() > 1]
    symbols = [
        level
        for level in varying
        if isinstance(level[0], str)
        and not all(_CALENDAR_WORD.match(str(x)) for x in level.unique())
    ]
    fix = "Pass one asset, or unstack it to a column an asset and use sksv.MultiSV."
    if symbols:
        shown = ", ".join(map(repr, symbols[0].unique()[:2].tolist()))
        if len(varying) > 1 and not any(
            level.is_unique for level in varying if level.dtype.kind in "iuf"
        ):
            raise ValueError(f"The index of {name} holds several assets ({shown}). {fix}")
        warn(
            f"The index of {name} may hold several assets ({shown}), read as one series. {fix}",
            DataWarning,
        )
    elif len(varying) > 1 and varying[0].dtype.kind in "iuf":
        years = varying[0].min() >= 1800 and varying[0].max() < 2200
        if not years and not any(level.is_unique for level in varying):
            warn(
                f"The index of {name} may hold several numbered assets, read as one series. {fix}",
                DataWarning,
            )


def _from_index(dates: Any) -> Dates:
    if dates.tz is None:
        return Dates(dates.to_numpy(), dates.to_numpy(), None)
    utc, local = dates.tz_convert(None).to_numpy(), dates.tz_localize(None).to_numpy()
    return Dates(utc, local, str(dates.tz))


def _parse(labels: Any, name: str) -> Dates | None:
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
    known = labels.dropna()
    if len(known) == 0 or labels.dtype.kind == "b" or isinstance(labels, pd.RangeIndex):
        return None
    if labels.dtype.kind in "iuf":
        form = date_format(known.to_numpy(float))
        if form is None:
            return _from_epoch(labels)
        text = pd.Index(
            np.nan_to_num(labels.to_numpy(float, na_value=np.nan)).astype(np.int64)
        ).astype(str)
        pattern = "%Y%m%d" if form == "YYYYMMDD" else "%Y%m"
        return _from_index(pd.to_datetime(text, format=pattern, errors="coerce"))
    first = known[:1].tolist()[0]
    if isinstance(first, str):
        return _parse_text(labels.astype(object).str.strip(), first.strip(), name)
    if hasattr(first, "toordinal") or isinstance(first, np.datetime64 | pd.Period):
        objects = [x.to_timestamp() if isinstance(x, pd.Period) else x for x in labels.tolist()]
        dates = _from_index(pd.to_datetime(objects, utc=True, errors="coerce").tz_convert(None))
        if getattr(first, "tzinfo", None) is None:
            return dates
        local = [x.replace(tzinfo=None) if hasattr(x, "tzinfo") else None for x in objects]
        return Dates(dates.instants, pd.to_datetime(local).to_numpy(), str(first.tzinfo))
    return None


def _from_epoch(labels: Any) -> Dates | None:
    """Read numbers that rise or fall throughout, and are all Unix times of 1985 to 2099."""
    import pandas as pd

    if labels.is_monotonic_increasing or labels.is_monotonic_decreasing:
        for unit, per_second in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
            if 4.7e8 < labels.min() / per_second <= labels.max() / per_second < 4.1e9:
                return _from_index(pd.DatetimeIndex(pd.to_datetime(labels, unit=unit)))
    return None


def _parse_text(text: Any, first: str, name: str) -> Dates | None:
    if _ISO.match(first):
        return _convert(text, "ISO8601")
    if re.fullmatch(r"\d{6}", first) and text.dropna().str.fullmatch(r"\d{6}").all():
        return _parse(text.astype(float), name)
    numeric = _NUMERIC.match(first)
    if numeric:
        orders = [(3, 2, 1), (3, 1, 2)] + [(1, 2, 3)] * (len(numeric[3]) == 2)
        readings = [
            _convert(_as_iso(text, order), "mixed" if numeric[4] else "ISO8601") for order in orders
        ]
    elif _WORDED.search(first):
        readings = [_convert(text, "mixed")]
    else:
        return None
    failures = [int(np.isnat(dates.instants).sum()) for dates in readings]
    best = [
        dates for dates, count in zip(readings, failures, strict=True) if count == min(failures)
    ]
    if min(failures):
        return best[0]  # the caller names the unreadable row
    if not re.search(r"\d{4}", first):
        # With two digits for the year, only the rows' own order can confirm the reading.
        steps = [np.sign(np.diff(dates.instants).astype(np.int64)) for dates in best]
        best = [dates for dates, step in zip(best, steps, strict=True) if np.unique(step).size < 2]
    if best and all(np.array_equal(dates.instants, best[0].instants) for dates in best):
        return best[0]
    raise ValueError(
        f"The index of {name} holds dates as text, such as {first!r}, that can be read in more "
        f"than one way. Convert it: {name}.index = pandas.to_datetime({name}.index, format=...)."
    )


def _as_iso(text: Any, order: tuple[int, int, int]) -> Any:
    """Rewrite dates of three numbers, given the places of the year, the month and the day."""

    def rewrite(match: re.Match) -> str:
        year, month, day = (int(match[place]) for place in order)
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        return f"{year}-{month:02}-{day:02} {match[4] or ''}".strip() if month <= 12 else "?"

    return text.str.replace(_NUMERIC, rewrite, regex=True)


def _convert(text: Any, form: str) -> Dates:
    import pandas as pd

    bare = text.str.replace(_UTC_OFFSET, r"\1", regex=True)
    zoned = not bare.equals(text)
    times = [
        pd.to_datetime(labels, utc=True, format=form, errors="coerce").tz_convert(None).to_numpy()
        for labels in [text, bare][: 1 + zoned]
    ]
    return Dates(times[0], times[-1], "local time" if zoned else None)
