"""One row for a stream, read in microseconds."""

import math
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from sksv._data.columns import Columns
from sksv._data.containers import MAX_SIZE, is_missing
from sksv._data.date_column import is_date_entry
from sksv._data.row_date import as_mapping
from sksv._data.rows import check_extras


class RowReader:
    """Turns a number, a mapping or a sequence into [return, measures, regressors]."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._keys = columns.extras
        self._width = 1 + len(self._keys)
        self._first_regressor = 1 + columns.n_past
        self._n_measures = len(columns.measures)
        self._positions = columns.positions or _positions_without_fit(self._keys)

    def __call__(self, row: Any) -> list[float]:
        # For a model of returns alone, a Series of one value is read as a number.
        if hasattr(row, "keys") and (self._keys or getattr(row, "size", None) != 1):
            values = self._from_mapping(row)
        elif self._keys:
            values = self._from_sequence(row)
        elif isinstance(row, float):
            values = [row]
        elif isinstance(row, list | tuple) and len(row) == 1:
            values = [row[0]]
        elif hasattr(row, "iter_rows") or undated(row) is not None:
            values = self._from_sequence(row)
        else:
            values = [row]
        numbers = [x if isinstance(x, float) else self._number(x, i) for i, x in enumerate(values)]
        # check_extras is slow, so it is called only to word an error.
        suspect = False
        for i, x in enumerate(numbers):
            if abs(x) > MAX_SIZE:
                raise ValueError(
                    f"update got {x!r}. Pass finite numbers, or NaN for what is missing."
                )
            if i >= self._first_regressor:
                suspect = suspect or x != x  # a missing regressor
            elif 0 < i <= self._n_measures and x < 0:  # a negative measure
                suspect = True
        if suspect:
            check_extras(np.array([numbers]), self._columns, "the input to update", None)
        return numbers

    def _from_mapping(self, row: Any) -> list[Any]:
        if type(row) is not dict:
            row = as_mapping(row)
        others = [key for key in row if key not in self._keys and key != "step"]
        n_values = len(row) - 1 if "step" in row and "step" not in self._keys else len(row)
        if len(others) == 1 and n_values == self._width:
            return [row[others[0]], *[row[key] for key in self._keys]]
        dates = [key for key in others if is_date_entry(key, row[key])]
        if dates:
            return self._from_mapping({key: row[key] for key in row if key not in dates})
        unnamed = not self._columns.by_name or list(row) == list(range(self._width))
        if unnamed and len(row) == self._width:
            return self._from_sequence(list(row.values()))
        raise ValueError(
            f"update needs the return and the columns {list(self._keys)}, and no others; got "
            f"{list(row)!r:.200}."
        )

    def _from_sequence(self, row: Any) -> list[Any]:
        if hasattr(row, "iter_rows") and len(row) == 1:  # a polars frame
            return self._from_mapping(row.row(0, named=True))
        if isinstance(row, np.ndarray) and row.shape in ((self._width,), (1, self._width)):
            row = row.ravel().tolist()
        if isinstance(row, list | tuple) and len(row) > self._width:
            row = undated(row) or row
        if isinstance(row, list | tuple) and len(row) == self._width:
            return [row[i] for i in self._positions]
        if is_missing(row) or (isinstance(row, float) and math.isnan(row)):
            return [math.nan] * self._width
        raise ValueError(
            f"update needs the whole row: the return and {list(self._keys)}, as a dict or as "
            f"{self._width} numbers in the column order of the training data; got {row!r:.60}."
        )

    def _number(self, x: Any, column: int) -> float:
        if not is_missing(x) and getattr(x, "shape", None) in ((), (1,), (1, 1)):
            x = np.asarray(x).item()
        if is_missing(x):
            return math.nan
        misplaced_flag = isinstance(x, bool) and column < self._first_regressor
        if misplaced_flag or not isinstance(x, Real | Decimal):
            raise ValueError(f"update takes one number, or NaN if it is missing; got {x!r:.60}.")
        return float(x)


def _positions_without_fit(keys: tuple[Any, ...]) -> tuple[int, ...]:
    """Place the return and the extras in a sequence, for a model that has seen no data."""
    width = 1 + len(keys)
    if not all(isinstance(key, int) for key in keys):
        return tuple(range(width))
    places = [key % width for key in keys]
    return_place = next(i for i in range(width) if i not in places)
    return (return_place, *places)


def undated(row: Any) -> list[Any] | None:
    """Return a list or a tuple without its date, if it has one."""
    if not isinstance(row, list | tuple):
        return None
    values = [x for x in row if not is_date_entry(None, x)]
    return values if len(values) < len(row) else None
