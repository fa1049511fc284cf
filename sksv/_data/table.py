"""The user's table as arrays, before its columns have roles, and the stored training rows."""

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
    """A user's table as a float matrix, with its dates, labels and the time order of its rows.

    Arrays are in the user's row order, except where a name says otherwise. A step is a row's period
    number. The timeline is the matrix with one row per period, oldest first, gaps included.
    """

    matrix: Floats  # the values, without any step or date column
    steps: Ints | None = None  # each row's period number; None if consecutive and oldest first
    has_steps: bool = False  # the user gave the steps, as a column
    dates: Dates | None = None
    index: Any = None  # a pandas index
    labels: tuple[Any, ...] = ()  # of the matrix's columns, if they have any
    columns: tuple[Any, ...] = ()  # the labels of a frame, as the user passed it
    date_places: tuple[int, ...] = ()  # the positions in ``columns`` of any date and time columns
    # If rows with neither a label nor a value were left out: the whole index, and the rows kept.
    source: tuple[Any, Ints] | None = None

    def __len__(self) -> int:
        return len(self.matrix)

    @property
    def all_steps(self) -> Ints:
        """The period number of each row: 0, 1, 2, ... if the rows are consecutive and in order."""
        return np.arange(len(self)) if self.steps is None else self.steps

    @property
    def order(self) -> Ints:
        """The row numbers, oldest first."""
        return np.argsort(self.all_steps, kind="stable")

    @property
    def original_row_numbers(self) -> Ints:
        """Each row's position in the user's original table, before blank rows were dropped."""
        return np.arange(len(self)) if self.source is None else self.source[1]

    @property
    def span(self) -> int:
        """The number of periods that the table covers from first to last, gaps included."""
        if self.steps is None or not len(self):
            return len(self)
        return int(np.ptp(self.steps)) + 1

    @property
    def calendar(self) -> Calendar:
        """The trading calendar inferred from the table's dates. It is falsy without dates."""
        if self.dates is None:
            return Calendar()
        return Calendar.from_times(self.dates.local, self.all_steps)

    def timeline(self) -> Floats:
        """Return a new matrix with one row per period, oldest first, NaN for skipped periods."""
        if self.steps is None or not len(self):
            return self.matrix.copy()
        check_absent(self.span - len(self), len(self))
        out = np.full((self.span, self.matrix.shape[1]), np.nan)
        out[self.steps - self.steps.min()] = self.matrix
        return out

    @property
    def absent(self) -> Flags:
        """Whether each period from the first to the last, oldest first, has no row in the table.

        Such a period is unobserved, which differs from a row of NaN, when the market was closed.
        """
        flags = np.full(self.span, self.span > len(self))
        if self.steps is not None and self.span > len(self):
            flags[self.steps - self.steps.min()] = False
        return flags

    def from_timeline(self, result: np.ndarray) -> np.ndarray:
        """Return the entries of a per-period ``result`` for the table's rows, in their order.

        ``result`` is oldest first, and ends at the table's last period. It may start earlier than
        the table.
        """
        if self.steps is None:
            return result[len(result) - len(self) :]
        return result[self.steps - self.steps.max() - 1]

    def rows_at(self, positions: Ints) -> list[Row]:
        """Return the user's row number and date of the periods at ``positions``, for messages.

        Positions count periods from 0 at the oldest row, gaps included.
        """
        steps = self.all_steps - self.all_steps.min()
        order = self.order
        rows = order[np.searchsorted(steps, positions, sorter=order)]
        dates = [None] * rows.size if self.dates is None else self.dates.local[rows]
        return list(map(Row, self.original_row_numbers[rows].tolist(), dates))

    def take(self, rows: Any) -> Self:
        """Return a table of the selected ``rows``, which keep their period numbers and dates."""
        return replace(
            self,
            matrix=self.matrix[rows],
            steps=self.all_steps[rows],
            dates=None if self.dates is None else self.dates.take(rows),
            index=None if self.index is None else self.index[rows],
            source=None,
        )

    def in_order(self) -> Self:
        """Return the table with its rows sorted oldest first."""
        return self if self.steps is None and self.source is None else self.take(self.order)

    def matrix_with_steps(self) -> Floats:
        """Return the matrix with the period numbers added as its first column."""
        return np.column_stack([self.all_steps, self.matrix])

    def split_steps(self, column: int = 0, name: str = "X") -> Self:
        """Return the table with one column removed from the matrix and used as period numbers."""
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
        """Return the table with its step column (period numbers) split off, if it has one.

        This is for tables whose width does not show whether there is one. The column labels decide
        if they can, then ``expected`` (whether the caller expects one, or None), and then the
        values.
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
        """Validate ``sample_weight``, and return the weight of each row, or 1.0 if it is None.

        The weights of blank rows, which were dropped on reading, are left out.
        """
        if sample_weight is None:
            return 1.0
        weights = arguments.numbers("sample_weight", sample_weight, 1)
        n_given = len(self) if self.source is None else len(self.source[0])
        if weights.size != n_given:
            raise ValueError(
                f"sample_weight has {weights.size:,} entries. Pass one for each row of X."
            )
        return weights[self.original_row_numbers]


class StoredRows(InputTable):
    """The training rows that a fitted model stores. Their calendar is computed only once."""

    @cached_property
    def calendar(self) -> Calendar:
        return super().calendar


def calendar_of(training: InputTable | None, last: InputTable) -> Calendar:
    """Return the calendar of the training rows or, if they have too few dates, of ``last``.

    ``last`` is the table with the latest observations.
    """
    return training.calendar if training and training.calendar else last.calendar


def rows_to_store(table: InputTable) -> InputTable:
    """Return a copy of a table for a model to store: values, period numbers and dates only.

    The rows are sorted oldest first. The index and the column labels are dropped.
    """
    table = table.take(table.order)
    steps = table.steps if table.has_steps else None
    return StoredRows(table.matrix, steps, table.has_steps, table.dates)


def saved_rows(rows: InputTable) -> dict[str, Any]:
    """Return a model's stored rows as a dict of plain values to save: matrix, steps and dates."""
    dates = None if rows.dates is None else tuple(rows.dates)
    return {"matrix": rows.matrix, "steps": rows.steps, "dates": dates}


def open_rows(saved: dict[str, Any]) -> InputTable:
    """Rebuild a model's stored rows from the dict that ``saved_rows`` returned."""
    dates = None if saved["dates"] is None else Dates(*saved["dates"])
    return StoredRows(saved["matrix"], saved["steps"], saved["steps"] is not None, dates)
