"""``Batch``, a table of asset returns as skfolio passes it to ``fit`` or ``partial_fit``."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from sksv._checks.returns import warn_if_differenced_backwards
from sksv._data.containers import check_magnitude
from sksv._data.dates import Dates
from sksv._data.reader import read_table
from sksv._data.table import InputTable, open_rows, saved_rows
from sksv._multivariate.base.moments import nanmean
from sksv._utils.findings import show_date
from sksv._utils.typing import Flags, Floats


@dataclass(frozen=True)
class Batch:
    """A table of returns, periods by assets and oldest first, with NaN where an asset is inactive.

    It holds either the X of one call, or all the returns that an adapter has received.
    """

    matrix: Floats
    dates: Dates | None
    labels: tuple[Any, ...]
    active: Flags  # the columns that are active on the last row

    @classmethod
    def read(cls, X: Any, active_mask: Any) -> Self:
        """Validate X and the mask, sort the rows by time, and set inactive returns to NaN."""
        shape = check_array(X, ensure_all_finite=False, input_name="X").shape
        table = read_table(X, checked=False)
        mask = _read_mask(active_mask, shape)[table.original_row_numbers]
        warn_if_differenced_backwards(table)
        table = replace(table, matrix=np.where(mask, table.matrix, np.nan))
        check_magnitude(table.matrix, "X", table.index)
        last = mask[table.order[-1]]
        table = table.in_order()
        return cls(table.matrix, table.dates, table.labels, last)

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        rows = open_rows(saved["rows"])
        return cls(rows.matrix, rows.dates, saved["labels"], saved["active"])

    def saved(self) -> dict[str, Any]:
        rows = saved_rows(InputTable(self.matrix, dates=self.dates))
        return {"rows": rows, "labels": self.labels, "active": self.active}

    def followed_by(self, new: Self) -> Self:
        """Return this batch with ``new`` appended. The columns must match, and the dates rise."""
        if self.labels and new.labels and self.labels != new.labels:
            raise ValueError(
                "X has other columns than the earlier rows, or has them in another order. Pass "
                "the same columns, with NaN for an asset that is not listed, or call fit."
            )
        dates = None
        if self.dates is not None and new.dates is not None:
            dates = _joined_dates(self.dates, new.dates)
        matrix = np.vstack([self.matrix, new.matrix])
        return replace(self, matrix=matrix, dates=dates, active=new.active)

    def keep_columns(self, columns: Flags) -> Self:
        """Return a copy with NaN in every column for which ``columns`` is False."""
        return replace(self, matrix=np.where(columns, self.matrix, np.nan))

    def means(self) -> Floats:
        """Return each column's mean, or 0 if it has no value."""
        return np.nan_to_num(nanmean(self.matrix))

    def frame(self) -> pd.DataFrame:
        """Return the batch as a DataFrame, with its dates and column labels if it has any."""
        index = None if self.dates is None else _as_index(self.dates)
        return pd.DataFrame(self.matrix, index, pd.Index(self.labels) if self.labels else None)


def _read_mask(active_mask: Any, shape: tuple[int, ...]) -> Flags:
    """Return ``active_mask`` as a validated boolean array of X's shape. None means all True."""
    if active_mask is None:
        return np.ones(shape, dtype=bool)
    mask = np.asarray(active_mask)
    if mask.shape != shape:
        raise ValueError(
            f"active_mask has the shape {mask.shape}, and X has {shape}. Pass True or False for "
            "each entry of X."
        )
    if pd.isna(mask).any() or not np.isin(mask, (False, True)).all():
        raise ValueError("active_mask must hold only True and False. Fill any gaps in it.")
    return mask.astype(bool)


def _joined_dates(earlier: Dates, later: Dates) -> Dates:
    """Concatenate two sets of dates. Raise an error unless ``later`` is all after ``earlier``."""
    old, new = earlier.comparable_times(later)
    if new[0] <= old[-1]:
        raise ValueError(
            f"X starts on {show_date(later.local[0])}, and the rows up to "
            f"{show_date(earlier.local[-1])} have been taken already. Pass only later rows to "
            "partial_fit, or call fit to start afresh."
        )
    local = np.concatenate([earlier.local, later.local])
    return Dates(np.concatenate([old, new]), local, earlier.zone and later.zone)


def _as_index(dates: Dates) -> pd.DatetimeIndex:
    """Return the dates as a pandas index in their time zone, or in UTC if that zone is unknown."""
    if dates.zone is None:
        return pd.DatetimeIndex(dates.local)
    utc = pd.DatetimeIndex(dates.instants, tz="UTC")
    try:
        return utc.tz_convert(dates.zone)
    except (KeyError, ValueError):  # not every zone can be found again by its name
        return utc
