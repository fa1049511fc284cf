"""A user's series: its values, their places in time, and their labels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksv._input.dates import read_dates, spell_dates
from sksv._input.values import is_from, to_matrix
from sksv._typing import Floats, Ints

# Absent steps cost as much as rows do. These keep timestamps taken for steps from hanging.
_FREE_ABSENT, _ABSENT_PER_ROW, _MAX_ABSENT = 1_000_000, 100, 20_000_000


@dataclass(frozen=True)
class Rows:
    """Everything is in the user's row order, unless its name says otherwise."""

    values: Floats
    steps: Ints | None = None  # None when rows are consecutive and oldest first
    has_steps: bool = False  # the user gave the steps, as a first column
    dates: np.ndarray | None = None
    index: Any = None  # a pandas index
    name: Any = None
    columns: tuple[Any, ...] = ()

    @property
    def all_steps(self) -> Ints:
        return np.arange(self.values.size) if self.steps is None else self.steps

    @property
    def order(self) -> Ints:
        """The row numbers, oldest first."""
        return np.argsort(self.all_steps, kind="stable")

    def timeline(self) -> Floats:
        """Return a new array with one value for each step, oldest first, NaN where absent."""
        if self.steps is None:
            return self.values.copy()
        span = int(self.steps.max() - self.steps.min()) + 1
        check_absent(span - self.steps.size, self.steps.size)
        out = np.full(span, np.nan)
        out[self.steps - self.steps.min()] = self.values
        return out

    def from_timeline(self, result: Floats) -> Floats:
        """Pick each row's entry from a result whose last entry belongs to the last step."""
        if self.steps is None:
            return result[result.size - self.values.size :]
        return result[self.steps - self.steps.max() - 1]

    def take(self, rows: Any) -> "Rows":
        """Select rows, and keep their places in time."""
        dates, index = (None if x is None else x[rows] for x in (self.dates, self.index))
        return replace(
            self, values=self.values[rows], steps=self.all_steps[rows], dates=dates, index=index
        )

    def stepped(self) -> Floats:
        """Return the columns [step, value]."""
        return np.column_stack([self.all_steps, self.values])

    def vector(self, values: Floats, name: Any) -> Any:
        """Label one value for each row."""
        if self.index is None:
            return values
        import pandas as pd

        return pd.Series(values, index=self.index, name=name)

    def frame(self, columns: dict[Any, Any]) -> Any:
        """Label columns with one value for each row."""
        if self.index is None:
            return np.column_stack(list(columns.values()))
        import pandas as pd

        return pd.DataFrame(columns, index=self.index)


def read(X: Any, name: str = "X", *, may_be_empty: bool = False) -> Rows:
    """Read any accepted form of a series. X is never written to."""
    index = X.index if is_from("pandas", X) else None
    matrix = to_matrix(X, name, index)
    if len(matrix) == 0:
        if may_be_empty:
            return Rows(np.empty(0))
        raise ValueError(f"{name} is empty: it has 0 sample(s). Check how it was sliced.")
    labelled = index is not None or is_from("polars", X)
    columns = tuple(X.columns) if labelled and hasattr(X, "dtypes") and len(X.shape) == 2 else ()
    label = columns[-1] if columns else X.name if labelled else None
    has_steps, dates = matrix.shape[1] == 2, read_dates(index, name)
    steps = _read_steps(matrix[:, 0], name) if has_steps else None
    if dates is not None:
        in_order = dates if steps is None else dates[np.argsort(steps)]
        if not (in_order[1:] > in_order[:-1]).all():
            if has_steps:
                raise ValueError(
                    f"The steps of {name} and its dates are in different orders. "
                    "Drop the step column, and add it again with sksv.with_steps."
                )
            steps = np.argsort(np.argsort(dates))
    return Rows(matrix[:, -1], steps, has_steps, dates, index, label, columns)


def column_attributes(series: Rows) -> dict[str, Any]:
    """Return the fitted attributes in which scikit-learn expects to find the columns."""
    attributes: dict[str, Any] = {"n_features_in_": 1 + series.has_steps}
    if series.columns and all(isinstance(column, str) for column in series.columns):
        attributes["feature_names_in_"] = np.array(series.columns, dtype=object)
    return attributes


def series_tags(tags: Any) -> Any:
    """Tell scikit-learn what ``read`` accepts."""
    tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
    return tags


def _read_steps(column: Floats, name: str) -> Ints:
    whole = bool(np.all((column == np.round(column)) & (np.abs(column) < 2**53)))
    if not whole or np.any(np.diff(np.sort(column)) == 0):
        raise ValueError(
            f"{name} has two columns, but the first is not steps (distinct whole numbers). If "
            "these are two assets, pass one column at a time. To add steps, use sksv.with_steps."
        )
    if spell_dates(column):
        raise ValueError(
            f"The first column of {name} looks like dates (YYYYMMDD), not steps. Make it the index "
            "of a pandas Series, or sort by it and pass only the other column."
        )
    return column.astype(np.int64)


def check_absent(absent: int, rows: int) -> None:
    """Refuse a step column that skips too much."""
    limit = max(_FREE_ABSENT, min(_ABSENT_PER_ROW * rows, _MAX_ABSENT))
    if absent > limit:
        raise ValueError(
            f"The step column skips {absent:,} steps, and the limit for {rows:,} rows is "
            f"{limit:,}. Steps count periods (0, 1, 2, ...) and are not timestamps: pass the "
            "returns alone to sksv.with_steps."
        )
