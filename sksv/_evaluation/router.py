"""Hands each of several models the columns of X that it names, and no others."""

from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from sksv._checks.returns import warn_if_differenced_backwards, warn_if_renamed
from sksv._data.columns import ARGUMENTS, Columns, named_columns
from sksv._data.reader import read_table
from sksv._data.rows import Rows, read
from sksv._data.table import InputTable
from sksv._evaluation.models import fitted_columns
from sksv._univariate.forecaster import Forecaster
from sksv._univariate.wrappers import is_fixed, unwrapped
from sksv._utils.typing import Floats


class ColumnRouter:
    """The return is the one column that no model names. ``rows`` is X, with all its columns."""

    def __init__(self, models: Iterable[Any], X: Any, name: str) -> None:
        table = read_table(X, name)
        self._labelled = bool(table.labels)
        self._keys = _keys_of(table, name)
        each = [self._columns_in_x(model) for model in models]
        # A column that has several roles gets the first of these.
        measures = _union([columns.measures for columns in each], ())
        market = _union([columns.market for columns in each], measures)
        regressors = _union([columns.regressors for columns in each], measures + market)
        self._all = Columns(measures, regressors, market=market)
        self.rows = read(table, name, self._all)
        warn_if_differenced_backwards(self.rows)

    def read(self, X: Any, name: str) -> Rows:
        """Read later rows with the same columns."""
        rows = read(X, name, self.rows.roles)
        warn_if_differenced_backwards(rows)
        warn_if_renamed(rows, None if self.rows.name is None else str(self.rows.name))
        return rows

    def data(self, model: Any, rows: Rows) -> Any:
        """Return an array for a model of returns alone, and a frame for one that names columns."""
        keys = self._columns_in_x(model).extras
        if not keys:
            return rows.stepped()[:, :2] if rows.has_steps else rows.values.copy()
        places = np.array([0, *(1 + self._all.extras.index(key) for key in keys)])
        takes_all = places.size == rows.matrix.shape[1]
        named = _columns_of(model)
        if not takes_all and not named.positions:
            # A position would point elsewhere once columns are dropped, so it becomes a label.
            keys = named.extras
        labels = [self.rows.name or "return", *keys]
        as_in_x = np.argsort([self.rows.roles.positions[place] for place in places])
        labels = [labels[i] for i in as_in_x]
        matrix = rows.matrix[:, places[as_in_x]]
        if rows.has_steps:
            labels = ["step", *labels]
            matrix = np.column_stack([rows.all_steps, matrix])
        return matrix if takes_all and not self._labelled else labelled(matrix, labels)

    def _columns_in_x(self, model: Any) -> Columns:
        """Return a model's columns by the labels of X, or else by positions from the front."""
        columns = _columns_of(model)
        by_position = columns.positions and not (columns.labelled and self._labelled)
        keys = tuple(map(self._key, columns.positions[1:] if by_position else columns.extras))
        return columns.with_extras(keys)

    def _key(self, key: Any) -> Any:
        """Turn a position into the label at that place, unless it is a label itself."""
        count = len(self._keys)
        is_position = isinstance(key, int) and key not in self._keys and -count <= key < count
        return self._keys[key] if is_position else key


def _union(groups: list[tuple[Any, ...]], taken: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(dict.fromkeys(key for keys in groups for key in keys if key not in taken))


def _keys_of(table: InputTable, name: str) -> Sequence[Any]:
    """Return the labels or else the positions of a table's columns, without any steps."""
    if labels := [label for label in table.labels if label != "step"]:
        return labels
    width = table.matrix.shape[1]
    has_steps = width > 2 and table.split_any_steps(name).has_steps
    return range(width - has_steps)


def _columns_of(model: Any) -> Columns:
    """Return the columns that a model names, or will when it is fitted."""
    if is_fixed(model):
        return fitted_columns(unwrapped(model))
    inner = getattr(model, "estimator", model)
    if not isinstance(inner, Forecaster):
        return Columns()
    grid = getattr(model, "param_grid", None)

    def argument(name: str) -> Any:
        if isinstance(grid, Mapping) and name in grid:
            return grid[name][0]  # all candidates get the same columns
        return getattr(inner, name, None)

    return named_columns(*map(argument, ARGUMENTS))


def labelled(matrix: Floats, labels: list[Any]) -> Any:
    """Return a frame, or without pandas a table that sksv's models take."""
    if find_spec("pandas") is None:
        return InputTable(matrix, labels=tuple(labels))
    import pandas as pd

    return pd.DataFrame(matrix, columns=pd.Index(labels, tupleize_cols=False))
