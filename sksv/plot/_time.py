"""The time axis: steps, or dates in their own zone, also on axes that pandas has drawn on."""

import warnings
from typing import Any

import numpy as np

from sksv._data.dates import Dates
from sksv._data.table import InputTable
from sksv._utils.optional import require
from sksv.plot._canvas import as_text

_TRADING_DAYS = 252
# Markets differ in their holidays by this share of the year.
_HOLIDAYS = 0.06
_LONGEST_HOLIDAY = 14


def in_order(series: InputTable, values: Any) -> np.ndarray:
    """Sort a result for the user's rows by time."""
    return np.asarray(values)[series.given_rows[series.order]]


def time_axis(ax: Any, series: InputTable) -> np.ndarray:
    """Label the axis, and return the place of each row on it, oldest first."""
    ax.margins(x=0.01)
    if series.dates is None:
        ax.set_xlabel("step")
        return series.all_steps[series.order]
    return date_axis(ax, series.dates.take(series.order))


def date_axis(ax: Any, dates: Dates) -> np.ndarray:
    """Do as ``time_axis`` for dates that are in order."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if dates.zone:
        as_text(ax.set_xlabel(f"time ({dates.zone})"))
    if getattr(ax, "freq", None) is not None:
        return _periods(ax, dates.local)
    zone = _zone(dates.zone)
    locator = AutoDateLocator(tz=zone)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz=zone))
    return dates.local if zone is None else dates.instants


def rows_a_year(series: InputTable) -> float:
    """Count the steps of a year at the pace of the dates. Trading days count as 252."""
    if series.dates is None:
        return _TRADING_DAYS
    days, firsts = np.unique(series.dates.local[series.order].astype("M8[D]"), return_index=True)
    if days.size < 2:
        return _TRADING_DAYS * series.span
    steps = np.diff(series.all_steps[series.order][firsts])
    gaps = np.diff(days).astype(int)
    usual = gaps <= max(_LONGEST_HOLIDAY, 2.5 * np.median(gaps))  # the rest are holes in the data
    pace = 365.25 * steps[usual].sum() / gaps[usual].sum()
    rows_a_day = float(np.median(steps))
    weekdays = np.busday_count(days[:-1], days[1:])
    # In a short series the share of weekends depends on where it starts.
    if gaps.sum() < 90 and np.is_busday(days).all() and np.median(weekdays) == 1:
        return _TRADING_DAYS * rows_a_day
    for days_a_year in (_TRADING_DAYS, 365):
        if abs(pace / (days_a_year * rows_a_day) - 1) < _HOLIDAYS:
            return days_a_year * rows_a_day
    return float(round(pace, 0 if pace > 0.9 else 2))


def later_dates(dates: Dates, count: int) -> Dates:
    """Guess the dates of the rows to come from the spacing of the last ones."""
    pd = require("pandas", "Drawing a forecast over dates")
    recent = pd.DatetimeIndex(dates.local[-30:])
    spacing = (recent[1:] - recent[:-1]).median()
    if pd.Timedelta(hours=20) < spacing < pd.Timedelta(days=4) and recent.day_of_week.max() < 5:
        spacing = pd.offsets.BDay()
    elif len(recent) > 2:
        with warnings.catch_warnings(action="ignore"):  # pandas will give an offset, as good here
            spacing = recent.inferred_freq or spacing
    local = pd.date_range(recent[-1], periods=count + 1, freq=spacing)[1:].to_numpy()
    return Dates(local + (dates.instants[-1] - dates.local[-1]), local, dates.zone)


def _zone(name: str | None) -> Any:
    if not name:
        return None
    pd = require("pandas", "Drawing times in a zone")
    try:
        return pd.Timestamp(0, tz=name).tzinfo
    except (KeyError, ValueError, TypeError):  # offsets in text name no zone
        return None


def _periods(ax: Any, local: np.ndarray) -> np.ndarray:
    """On a regular index pandas counts periods, and has its own ticks for them."""
    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of business days as periods
        places = np.asarray(ax.xaxis.convert_units(pd.DatetimeIndex(local)), dtype=float)
    # Rows that share a period are spread over it. pandas marks a period by its last row.
    _, first, inverse, counts = np.unique(
        places, return_index=True, return_inverse=True, return_counts=True
    )
    return places - 1 + (np.arange(places.size) - first[inverse] + 1) / counts[inverse]
