"""The date of one row for a stream, read in microseconds."""

from datetime import date
from typing import Any

import numpy as np

from sksv._input.dates import Dates, read_date


def row_date(row: Any) -> Dates | None:
    """Return the date of a row of a pandas frame, or of a frame or Series of one row."""
    if not hasattr(row, "iloc"):
        return None
    label: Any = row.name if row.ndim == 1 else None
    if not _is_date(label) and len(row) == 1:
        label = row.index[0]
    if not _is_date(label):
        return None
    if not hasattr(label, "to_datetime64"):
        return read_date(label)
    instants: np.ndarray = np.array([label.to_datetime64()])
    if label.tzinfo is None:
        return Dates(instants, instants, None)
    return Dates(instants, instants + np.timedelta64(label.utcoffset()), str(label.tzinfo))


def _is_date(label: Any) -> bool:
    is_period = hasattr(label, "to_timestamp")
    return (isinstance(label, date) or is_period) and label == label  # NaT is not
