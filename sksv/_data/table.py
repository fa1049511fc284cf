"""A user's table before any column has a role, and the training rows that a model keeps."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sksv._data.calendar import Calendar
from sksv._data.column_names import STEP_LABELS, is_counter_label
from sksv._data.dates import Dates, is_rising
from sksv._data.steps import check_absent, checked_steps, could_be_steps, starts_with_steps
from sksv._utils import arguments
from sksv._utils.findings import Row
from sksv._utils.typing import Flags, Floats, Ints


@dataclass(frozen=True)
class InputTable:
    """Everything is in the user's row order, unless its name says otherwise."""

    matrix: Floats  # without the steps
    steps: Ints | None = None  # None when rows are consecutive and oldest first
    has_steps: bool = False  # the user gave the steps, as a column
    dates: Dates | None = None
    index: Any = None  # a pandas index
    labels: tuple[Any, ...] = ()  # of the matrix's columns, if they have any
    columns: tuple[Any, ...] = ()  # the labels of a frame, as the user passed it
    date_places: tuple[int, ...] = ()  # where among those its dates are, if not in the index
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
        if self.steps is None or not len(self):
            return len(self)
        return int(np.ptp(self.steps)) + 1

    @property
    def calendar(self) -> Calendar:
        return Calendar() if self.dates is None else Calendar.of(self.dates.local, self.all_steps)

    def timeline(self) -> Floats:
        """Return a new matrix with one row for each step, oldest first, NaN where absent."""
        if self.steps is None or not len(self):
            return self.matrix.copy()
        check_absent(self.span - len(self), len(self))
        out = np.full((self.span, self.matrix.shape[1]), np.nan)
        out[self.steps - self.steps.min()] = self.matrix
        return out

    @property
    def absent(self) -> Flags:
        """Flag the steps of the timeline that have no row. They are unseen, but not closed."""
        flags = np.full(self.span, self.span > len(self))
        if self.steps is not None and self.span > len(self):
            flags[self.steps - self.steps.min()] = False
        return flags

    def from_timeline(self, result: np.ndarray) -> np.ndarray:
        """Pick each row's entry from a result whose last entry belongs to the last step."""
        if self.steps is None:
            return result[len(result) - len(self) :]
        return result[self.steps - self.steps.max() - 1]

    def rows_at(self, positions: Ints) -> list[Row]:
        """Find the user's rows at some positions of the timeline."""
        steps = self.all_steps - self.all_steps.min()
        order = self.order
        rows = order[np.searchsorted(steps, positions, sorter=order)]
        dates = [None] * rows.size if self.dates is None else self.dates.local[rows]
        return list(map(Row, self.given_rows[rows].tolist(), dates))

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
        steps = checked_steps(self.matrix[:, column], name)
        if self.dates is not None and not is_rising(self.dates.instants[np.argsort(steps)]):
            raise ValueError(
                f"The step column of {name} and its dates are in different orders. "
                "Drop the step column, and add it again with sksv.with_steps."
            )
        labels = self.labels[:column] + self.labels[column + 1 :]
        matrix = np.delete(self.matrix, column, axis=1)
        return replace(self, matrix=matrix, steps=steps, has_steps=True, labels=labels)

    def split_any_steps(self, name: str = "X", expected: bool | None = None) -> Self:
        """Take the steps if there are any, where the width of the table cannot tell.

        A label decides if there is one, then whether steps are ``expected``, and then the values.
        """
        width = self.matrix.shape[1]
        if width == 1:
            return self
        named = [place for place, label in enumerate(self.labels) if label in STEP_LABELS]
        if named:
            return self.split_steps(named[0], name)
        label = self.labels[0] if self.labels else None
        if self.labels and width > 2 and not is_counter_label(label):
            return self
        first = self.matrix[:, 0]
        if expected is None or first.min() == 0:
            has_steps = starts_with_steps(self.matrix, label)
        else:
            has_steps = expected and could_be_steps(first)
        return self.split_steps(0, name) if has_steps else self

    def row_weights(self, sample_weight: Any) -> Any:
        """Check a weight for each row that the user passed, or None."""
        if sample_weight is None:
            return 1.0
        weights = arguments.numbers("sample_weight", sample_weight, 1)
        n_given = len(self) if self.source is None else len(self.source[0])
        if weights.size != n_given:
            raise ValueError(
                f"sample_weight has {weights.size:,} entries. Pass one for each row of X."
            )
        return weights[self.given_rows]


class StoredRows(InputTable):
    """Rows that every later call is held against, so what they tell is worked out once."""

    @cached_property
    def calendar(self) -> Calendar:
        return super().calendar


def calendar_of(training: InputTable | None, last: InputTable) -> Calendar:
    """Return that of the training rows, or if they tell none, that of the last rows seen."""
    return training.calendar if training and training.calendar else last.calendar


def keep_rows(table: InputTable) -> InputTable:
    """Copy a table's rows, oldest first, with their steps and dates but no labels."""
    table = table.take(table.order)
    steps = table.steps if table.has_steps else None
    return StoredRows(table.matrix, steps, table.has_steps, table.dates)


def saved_rows(rows: InputTable) -> dict[str, Any]:
    """Return kept rows as plain values."""
    dates = None if rows.dates is None else tuple(rows.dates)
    return {"matrix": rows.matrix, "steps": rows.steps, "dates": dates}


def open_rows(saved: dict[str, Any]) -> InputTable:
    """Undo ``saved_rows``."""
    dates = None if saved["dates"] is None else Dates(*saved["dates"])
    return StoredRows(saved["matrix"], saved["steps"], saved["steps"] is not None, dates)
