"""One series, as a model takes it: the return, then its measures, market and regressors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksv._data.columns import Columns
from sksv._data.containers import describe_row
from sksv._data.table import InputTable
from sksv._utils.typing import Floats

NO_EXTRAS = Columns()


@dataclass(frozen=True)
class Rows(InputTable):
    """A table whose columns are in the order of their roles."""

    roles: Columns = NO_EXTRAS

    @property
    def values(self) -> Floats:
        """The returns."""
        return self.matrix[:, 0]

    @property
    def name(self) -> Any:
        """The label of the returns, if they have one."""
        return self.labels[0] if self.labels else None

    def clock(self) -> Floats | None:
        """Return the minute of the day of each step, if there are several rows a day."""
        if self.dates is None:
            return None
        days = self.dates.local.astype("M8[D]")
        new_days = np.count_nonzero(np.diff(days[self.order]))
        if new_days > len(self) / 1.5:
            return None
        minutes = (self.dates.local - days) // np.timedelta64(1, "m")
        return replace(self, matrix=minutes[:, None].astype(float)).timeline()[:, 0]


def check_extras(matrix: Floats, columns: Columns, name: str, index: Any) -> None:
    """Refuse a negative measure, and a return whose regressor is missing."""
    n_measures = len(columns.measures)
    measures = matrix[:, 1 : 1 + n_measures]
    regressors = matrix[:, 1 + columns.n_past :]
    negative = measures < 0
    if negative.any():
        row, column = np.argwhere(negative)[0]
        raise ValueError(
            f"The measure {columns.names[column]!r} of {name} is {measures[row, column]:g} at "
            f"{describe_row(row, index)}, but a measure must be positive. Pass a volatility or a "
            "variance, not its log or its change, and NaN where it is unknown."
        )
    unknown = np.isnan(regressors) & ~np.isnan(matrix[:, :1])
    if unknown.any():
        row, column = np.argwhere(unknown)[0]
        regressor = columns.names[columns.n_past + column]
        raise ValueError(
            f"The regressor {regressor!r} of {name} is missing (NaN) at "
            f"{describe_row(row, index)}. Fill it in (0 for no event), or set that return to NaN."
        )
