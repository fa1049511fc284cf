"""A user's table before any column has a role: its numbers, their order in time, and labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sksv._input import arguments
from sksv._input.dates import Dates, date_format, read_dates, unlabelled
from sksv._input.values import check_size, is_frame, is_from, to_matrix
from sksv._typing import Floats, Ints

# Absent steps cost as much as rows do. These keep timestamps taken for steps from hanging.
_FREE_ABSENT, _ABSENT_PER_ROW, _MAX_ABSENT = 1_000_000, 100, 20_000_000


@dataclass(frozen=True)
class Sheet:
    """Everything is in the user's row order, unless its name says otherwise."""

    matrix: Floats  # without the steps
    steps: Ints | None = None  # None when rows are consecutive and oldest first
    has_steps: bool = False  # the user gave the steps, as a column
    dates: Dates | None = None
    index: Any = None  # a pandas index
    labels: tuple[Any, ...] = ()  # of the matrix's columns, if they have any
    columns: tuple[Any, ...] = ()  # the labels of a frame, as the user passed it
    # If rows with neither a label nor a value were left out: the whole index, and the rows kept.
    source: tuple[Any, Ints] | None = None

    def __len__(self) -> int:
        return len(self.matrix)

    @property
    def all_steps(self) -> Ints:
        return np.arange(len(self)) if self.steps is None else self.steps

    @property
    def order(self) -> Ints:
        """The row numbers, oldest first."""
        return np.argsort(self.all_steps, kind="stable")

    @property
    def given_rows(self) -> Ints:
        """Each row's number in what the user passed."""
        return np.arange(len(self)) if self.source is None else self.source[1]

    @property
    def span(self) -> int:
        """The number of steps from the first row to the last."""
        return len(self) if self.steps is None or not len(self) else int(np.ptp(self.steps)) + 1

    def timeline(self) -> Floats:
        """Return a new matrix with one row for each step, oldest first, NaN where absent."""
        if self.steps is None or not len(self):
            return self.matrix.copy()
        check_absent(self.span - len(self), len(self))
        out = np.full((self.span, self.matrix.shape[1]), np.nan)
        out[self.steps - self.steps.min()] = self.matrix
        return out

    def from_timeline(self, result: np.ndarray) -> np.ndarray:
        """Pick each row's entry from a result whose last entry belongs to the last step."""
        if self.steps is None:
            return result[len(result) - len(self) :]
        return result[self.steps - self.steps.max() - 1]

    def take(self, rows: Any) -> Self:
        """Select rows, and keep their places in time."""
        return replace(
            self,
            matrix=self.matrix[rows],
            steps=self.all_steps[rows],
            dates=None if self.dates is None else self.dates.take(rows),
            index=None if self.index is None else self.index[rows],
            source=None,
        )

    def in_order(self) -> Self:
        """Return the rows oldest first."""
        return self if self.steps is None and self.source is None else self.take(self.order)

    def stepped(self) -> Floats:
        """Return the steps, then the matrix."""
        return np.column_stack([self.all_steps, self.matrix])

    def split_steps(self, column: int = 0, name: str = "X") -> Self:
        """Take one column of the matrix as the steps."""
        steps = _checked_steps(self.matrix[:, column], name)
        if self.dates is not None and not _rising(self.dates.instants[np.argsort(steps)]):
            raise ValueError(
                f"The steps of {name} and its dates are in different orders. "
                "Drop the step column, and add it again with sksv.with_steps."
            )
        labels = self.labels[:column] + self.labels[column + 1 :]
        matrix = np.delete(self.matrix, column, axis=1)
        return replace(self, matrix=matrix, steps=steps, has_steps=True, labels=labels)

    def split_any_steps(self, name: str = "X") -> Self:
        """Take the steps if there are any, where the width of the table cannot tell."""
        width, first = self.matrix.shape[1], self.matrix[:, 0]
        if width > 1 and "step" in self.labels:
            return self.split_steps(self.labels.index("step"), name)
        if (width == 2 or (width > 2 and not self.labels)) and could_be_steps(first):
            return self.split_steps(0, name)
        return self

    def row_weights(self, sample_weight: Any) -> Any:
        """Check a weight for each row that the user passed, or None."""
        if sample_weight is None:
            return 1.0
        weights = arguments.numbers("sample_weight", sample_weight, 1)
        if weights.size != len(self if self.source is None else self.source[0]):
            raise ValueError(
                f"sample_weight has {weights.size:,} entries. Pass one for each row of X."
            )
        return weights[self.given_rows]

    def vector(self, values: Floats, name: Any, blank: float = np.nan) -> Any:
        """Label one value for each row. Rows that were left out get ``blank``."""
        if self.index is None:
            return values
        import pandas as pd

        return pd.Series(*self._restored(values, blank), name=name)

    def frame(self, values: Floats, names: Sequence[Any]) -> Any:
        """Label a matrix that has these rows."""
        if self.index is None:
            return values
        import pandas as pd

        return pd.DataFrame(*self._restored(values, np.nan), columns=pd.Index(list(names)))

    def output(self, values: Floats, names: Sequence[Any], X: Any) -> Any:
        """Do as ``frame`` for a transformer of X: steps stay, and so do the names of polars."""
        out = (self.stepped_frame if self.has_steps else self.frame)(values, names)
        if is_from("polars", X) and len(names) > 1:
            import polars as pl

            return pl.DataFrame(out, schema=["step"] * self.has_steps + list(names), orient="row")
        return out

    def stepped_frame(self, values: Floats, names: Sequence[Any]) -> Any:
        """Do as ``frame``, with the steps as a first column."""
        if self.index is None:
            return np.column_stack([self.all_steps, values])
        frame = self.frame(values, names)
        frame.insert(0, "step", self._restored(self.all_steps, np.nan)[0])
        return frame

    def _restored(self, values: Any, blank: float) -> tuple[Any, Any]:
        if self.source is None:
            return values, self.index
        index, kept = self.source
        out = np.full((len(index), *values.shape[1:]), blank)
        out[kept] = values
        return out, index


def read_sheet(
    X: Any,
    name: str = "X",
    *,
    may_be_empty: bool = False,
    flags: bool = False,
    checked: bool = True,
) -> Sheet:
    """Read any accepted container. With ``flags``, a lone column may hold True and False.

    Unless ``checked``, the caller must refuse infinite values.
    """
    index, source = X.index if is_from("pandas", X) else None, None
    matrix = to_matrix(X, name, index, flags)
    if checked:
        check_size(matrix, name, index)
    if index is not None and (empty := np.flatnonzero(np.isnan(matrix).all(axis=1))).size:
        blank = empty[unlabelled(index[empty])]
        if blank.size:
            kept = np.delete(np.arange(len(matrix)), blank)
            matrix, index, source = matrix[kept], index[kept], (index, kept)
    if len(matrix) == 0:
        if may_be_empty:
            return Sheet(matrix)
        raise ValueError(f"{name} is empty: it has 0 sample(s). Check how it was sliced.")
    labels = columns = tuple(X.columns) if is_frame(X) else ()
    if not columns and (index is not None or is_from("polars", X)):
        labels = (X.name,)
    if labels in ((None,), ("",), tuple(range(len(labels)))):
        labels = ()
    dates, steps = read_dates(index, name), None
    if dates is not None and not _rising(dates.instants):
        steps = np.argsort(np.argsort(dates.instants))
    return Sheet(matrix, steps, False, dates, index, labels, columns, source)


def column_attributes(sheet: Sheet) -> dict[str, Any]:
    """Return the fitted attributes in which scikit-learn expects to find the columns."""
    attributes: dict[str, Any] = {"n_features_in_": sheet.matrix.shape[1] + sheet.has_steps}
    if sheet.columns and all(isinstance(column, str) for column in sheet.columns):
        attributes["feature_names_in_"] = np.array(sheet.columns, dtype=object)
    return attributes


def series_tags(tags: Any) -> Any:
    """Tell scikit-learn what ``read_sheet`` accepts."""
    tags.input_tags.allow_nan = tags.input_tags.one_d_array = True
    return tags


def could_be_steps(column: Floats) -> bool:
    """Tell distinct whole numbers."""
    whole = bool(np.all((column == np.round(column)) & (np.abs(column) < 2**53)))
    return whole and not np.any(np.diff(np.sort(column)) == 0)


def check_absent(absent: int, rows: int) -> None:
    """Refuse a step column that skips too much."""
    limit = max(_FREE_ABSENT, min(_ABSENT_PER_ROW * rows, _MAX_ABSENT))
    if absent > limit:
        raise ValueError(
            f"The step column skips {absent:,} steps, and the limit for {rows:,} rows is "
            f"{limit:,}. Steps count periods (0, 1, 2, ...) and are not timestamps: pass the "
            "returns alone to sksv.with_steps."
        )


def _rising(times: np.ndarray) -> bool:
    return bool((times[1:] > times[:-1]).all())


def _checked_steps(column: Floats, name: str) -> Ints:
    if not could_be_steps(column):
        raise ValueError(
            f"The steps of {name} must be distinct whole numbers: see sksv.with_steps."
        )
    if form := date_format(column):
        raise ValueError(
            f"The first column of {name} looks like dates ({form}), not steps. Make it the index "
            "of a pandas Series, or sort by it and pass only the other column."
        )
    return column.astype(np.int64)
