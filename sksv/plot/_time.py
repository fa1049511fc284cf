"""The time axis: steps, or dates in their own zone, also on axes that pandas has drawn on."""

from typing import Any

import numpy as np

from sksv._data.dates import Dates
from sksv._data.table import InputTable
from sksv._utils.optional import require
from sksv.plot._canvas import as_text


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

    if ax.freq == "B":  # some versions of pandas warn when they count these
        places = np.busday_count("1970-01-01", local.astype("M8[D]"))
    else:
        places = np.asarray(ax.xaxis.convert_units(pd.DatetimeIndex(local)), dtype=float)
    # Rows that share a period are spread over it. pandas marks a period by its last row.
    _, first, inverse, counts = np.unique(
        places, return_index=True, return_inverse=True, return_counts=True
    )
    return places - 1 + (np.arange(places.size) - first[inverse] + 1) / counts[inverse]
