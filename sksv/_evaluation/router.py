"""Hands each of several models the columns of X that it names, and no others."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import numpy as np

from sksv._evaluation.entrants import columns_of
from sksv._input.columns import Columns
from sksv._input.reading import read_table
from sksv._input.rows import Rows, read
from sksv._input.screening import warn_if_differenced_backwards, warn_if_renamed
from sksv._input.table import InputTable


class ColumnRouter:
    """The return is the one column that no model names."""

    def __init__(self, models: Iterable[Any], X: Any, name: str) -> None:
        table = read_table(X, name)
        self._labelled = bool(table.labels)
        steps = table.matrix.shape[1] > 2 and table.split_any_steps(name).has_steps
        self._keys = [x for x in table.labels if x != "step"] or range(
            table.matrix.shape[1] - steps
        )
        each = [self._named(model) for model in models]
        measures = dict.fromkeys(key for columns in each for key in columns.measures)
        others = dict.fromkeys(
            k for columns in each for k in columns.regressors if k not in measures
        )
        self._all = Columns(tuple(measures), tuple(others))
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
        keys = self._named(model).extras
        if not keys:
            return rows.stepped()[:, :2] if rows.has_steps else rows.values.copy()
        own = [0, *(1 + self._all.extras.index(key) for key in keys)]
        order = np.argsort([self.rows.roles.positions[column] for column in own])
        matrix = rows.matrix[:, np.array(own)[order]]
        if len(own) < rows.matrix.shape[1] and not columns_of(model).positions:
            keys = columns_of(model).extras  # as labels, its positions outlast the dropped columns
        labels = [[self.rows.name or "return", *keys][i] for i in order]
        if rows.has_steps:
            matrix, labels = np.column_stack([rows.all_steps, matrix]), ["step", *labels]
        if not self._labelled and len(own) == rows.matrix.shape[1]:
            return matrix
        if find_spec("pandas") is None:
            return InputTable(matrix, labels=tuple(labels))
        import pandas as pd

        return pd.DataFrame(matrix, columns=pd.Index(labels, tupleize_cols=False))

    def _named(self, model: Any) -> Columns:
        """Return a model's columns by the labels of X, or else by positions from the front."""
        columns = columns_of(model)
        by_place = columns.positions and not (columns.labelled and self._labelled)
        keys = tuple(map(self._key, columns.positions[1:] if by_place else columns.extras))
        return Columns(keys[: len(columns.measures)], keys[len(columns.measures) :])

    def _key(self, key: Any) -> Any:
        is_place = (
            isinstance(key, int) and key not in self._keys and abs(key + 0.5) < len(self._keys)
        )
        return self._keys[key] if is_place else key
