"""The dates in a pandas index."""

import re
from typing import Any

import numpy as np

from sksv._input.values import describe_row

_ISO = re.compile(r"\s*(\d{4}[-/]\d{1,2}([-/]\d{1,2})?|(19|20)\d\d[01]\d[0-3]\d)([T ].*)?$")
_OTHER_DATE = re.compile(
    r"\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}"
    r"|(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d",
    re.IGNORECASE,
)


def spell_dates(numbers: np.ndarray) -> bool:
    """Tell whole numbers that all read as YYYYMMDD."""
    if numbers.min() < 18000101 or numbers.max() > 21991231:
        return False
    month, day = numbers // 100 % 100, numbers % 100
    return bool(np.all((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)))


def read_dates(index: Any, name: str) -> np.ndarray | None:
    """Return distinct dates as datetime64, in UTC where zoned, or None for other labels."""
    if index is None or len(index) == 0:
        return None
    levels = (_parse(index.get_level_values(level), name) for level in range(index.nlevels))
    dates = next((level for level in levels if level is not None), None)
    if dates is None:
        return None
    if dates.hasnans:
        raise ValueError(
            f"The index of {name} has a missing or unreadable date at "
            f"{describe_row(int(dates.isna().argmax()), index)}. Correct or drop that row."
        )
    if not dates.is_unique:
        raise ValueError(
            f"The index of {name} has a repeated date at "
            f"{describe_row(int(dates.duplicated().argmax()), index)}. Pass one asset, and drop "
            f"duplicates with {name}[~{name}.index.duplicated()]."
        )
    return (dates if dates.tz is None else dates.tz_convert(None)).to_numpy()


def read_date(value: Any, index: Any) -> np.datetime64 | None:
    """Read one date as ``read_dates`` would, in the index's time zone, or return None."""
    if index is None or isinstance(value, float):
        return None
    import pandas as pd

    try:
        date = value.to_timestamp() if isinstance(value, pd.Period) else pd.Timestamp(value)
    except (TypeError, ValueError):
        return None
    zone = getattr(index, "tz", None)
    if isinstance(index[0], str) and _ISO.match(index[0]):
        # Text has an offset on each label, which changes with the season.
        zone = pd.Timestamp(index[min(index.searchsorted(str(date.date())), len(index) - 1)]).tzinfo
    return (date if date.tzinfo else date.tz_localize(zone)).to_datetime64()


def _parse(labels: Any, name: str) -> Any:
    import pandas as pd

    if isinstance(labels, pd.CategoricalIndex):
        labels = pd.Index(np.asarray(labels))
    if isinstance(labels, pd.DatetimeIndex):
        return labels
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if isinstance(labels, pd.TimedeltaIndex):
        return pd.Timestamp(0) + labels
    if labels.dtype.kind in "iu" and not labels.hasnans and spell_dates(labels.to_numpy(np.int64)):
        return pd.to_datetime(labels.astype(str), format="%Y%m%d", errors="coerce")
    if labels.dtype.kind in "iufb":
        return None
    first = labels.dropna()[:1].tolist() or [None]
    if hasattr(first[0], "toordinal") or isinstance(first[0], np.datetime64):
        return pd.to_datetime(labels.astype(object), utc=True, errors="coerce")
    if not isinstance(first[0], str):
        return None
    if _ISO.match(first[0]):
        text = labels.astype(object).str.strip()
        return pd.to_datetime(text, utc=True, format="ISO8601", errors="coerce")
    if _OTHER_DATE.search(first[0]):
        raise ValueError(
            f"The index of {name} holds dates as text, such as {first[0]!r}, whose order is "
            f"ambiguous. Convert it: {name}.index = pandas.to_datetime({name}.index, format=...)."
        )
    return None
