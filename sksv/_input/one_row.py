"""One row for a stream, read in microseconds."""

import math
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from sksv._input.columns import Columns
from sksv._input.rows import check_extras
from sksv._input.values import MAX_SIZE, is_missing


class RowReader:
    """Turns a number, a mapping or a sequence into [return, measures, regressors]."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._keys = columns, columns.extras
        self._width, self._first_regressor = 1 + len(self._keys), 1 + len(columns.measures)
        self._positions = columns.positions
        if not self._positions:  # from_params saw no data
            given = [key % self._width for key in self._keys if isinstance(key, int)]
            places = given if len(given) == len(self._keys) else list(range(1, self._width))
            self._positions = (min(set(range(self._width)) - set(places)), *places)

    def __call__(self, row: Any) -> list[float]:
        if hasattr(row, "keys") and (self._keys or not hasattr(row, "shape")):
            values = self._from_mapping(row)
        elif not self._keys:
            values = [row[0] if isinstance(row, list | tuple) and len(row) == 1 else row]
        else:
            values = self._from_sequence(row)
        numbers = [x if isinstance(x, float) else self._number(x, i) for i, x in enumerate(values)]
        suspect = False
        for i, x in enumerate(numbers):
            if abs(x) > MAX_SIZE:
                raise ValueError(
                    f"update got {x!r}. Pass finite numbers, or NaN for what is missing."
                )
            suspect = suspect or (x != x if i >= self._first_regressor else i > 0 and x < 0)
        if suspect:
            check_extras(np.array([numbers]), self._columns, "update's row", None)
        return numbers

    def _from_mapping(self, row: Any) -> list[Any]:
        if type(row) is not dict:
            if hasattr(row, "iloc") and row.ndim == 2:
                if len(row) != 1:
                    raise ValueError(f"update takes one row at a time; got {len(row):,} rows.")
                row = row.iloc[0]
            row = dict(
                zip(row.index.tolist(), row.tolist(), strict=True) if hasattr(row, "iloc") else row
            )
        others = [key for key in row if key not in self._keys and key != "step"]
        if len(others) == 1 and len(row) - ("step" in row) == self._width:
            return [row[others[0]], *[row[key] for key in self._keys]]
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
        if isinstance(row, list | tuple) and len(row) == self._width:
            return [row[i] for i in self._positions]
        if is_missing(row) or (isinstance(row, float) and math.isnan(row)):
            return [math.nan] * self._width
        raise ValueError(
            f"update needs the whole row: the return and {list(self._keys)}, as a mapping or as "
            f"{self._width} numbers in the order of fit; got {row!r:.60}."
        )

    def _number(self, x: Any, column: int) -> float:
        if not is_missing(x) and getattr(x, "shape", None) in ((), (1,), (1, 1)):
            x = np.asarray(x).item()
        if is_missing(x):
            return math.nan
        if not isinstance(x, Real | Decimal) or (
            isinstance(x, bool) and column < self._first_regressor
        ):
            raise ValueError(f"update takes one number, or NaN if it is missing; got {x!r:.60}.")
        return float(x)
