"""The time axis of a plot: period numbers, or dates in their time zone.

It also works on axes on which pandas has drawn.
"""

from __future__ import annotations

from datetime import tzinfo
from typing import TYPE_CHECKING, Any

import numpy as np

from sksv._data.dates import Dates
from sksv._data.table import InputTable
from sksv._utils.optional import require
from sksv.plot._canvas import show_literally

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sort_by_time(series: InputTable, values: Any) -> np.ndarray:
    """Return ``values``, which has an entry for each of the user's rows, sorted by time."""
    return np.asarray(values)[series.original_row_numbers[series.order]]


def time_axis(ax: Axes, series: InputTable) -> np.ndarray:
    """Set up the x-axis for dates or period numbers. Return each row's x-value, oldest first."""
    ax.margins(x=0.01)
    if series.dates is None:
        ax.set_xlabel("period")
        return series.all_steps[series.order]
    return date_axis(ax, series.dates.take(series.order))


def date_axis(ax: Axes, dates: Dates) -> np.ndarray:
    """Set up the x-axis for ``dates``, which are sorted, and return the x-value of each date."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    if dates.zone:
        show_literally(ax.set_xlabel(f"time ({dates.zone})"))
    if getattr(ax, "freq", None) is not None:
        return _pandas_positions(ax, dates.local)
    zone = _zone(dates.zone)
    locator = AutoDateLocator(tz=zone)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz=zone))
    return dates.local if zone is None else dates.instants


def _zone(name: str | None) -> tzinfo | None:
    """Return the tzinfo for the name of a time zone, or None if it is missing or unknown."""
    if not name:
        return None
    pd = require("pandas", "Drawing times in a zone")
    try:
        return pd.Timestamp(0, tz=name).tzinfo
    except (KeyError, ValueError, TypeError):  # the name may be a UTC offset that pandas rejects
        return None


def _pandas_positions(ax: Any, local: np.ndarray) -> np.ndarray:
    """Return the x-values of local times on axes where pandas has drawn a regular time series.

    On such axes, pandas counts in periods of the index's frequency and sets the ticks.
    """
    import pandas as pd

    if ax.freq == "B":  # some versions of pandas warn when they count business days
        places = np.busday_count("1970-01-01", local.astype("M8[D]"))
    else:
        places = np.asarray(ax.xaxis.convert_units(pd.DatetimeIndex(local)), dtype=float)
    # Rows that share a period are spread over it. pandas marks a period by its last row.
    _, first, inverse, counts = np.unique(
        places, return_index=True, return_inverse=True, return_counts=True
    )
    return places - 1 + (np.arange(places.size) - first[inverse] + 1) / counts[inverse]
