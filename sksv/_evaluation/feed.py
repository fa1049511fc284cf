"""Hands each of several models the columns of X that it names, and no others."""

from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any

import numpy as np

from sksv._evaluation.entrants import columns_of
from sksv._input.columns import Columns
from sksv._input.rows import Rows, read
from sksv._input.screening import warn_if_differenced_backwards
from sksv._input.sheet import Sheet, read_sheet


class Feed:
    """The return is the one column that no model names."""

    def __init__(self, models: Iterable[Any], X: Any, name: str) -> None:
        sheet = read_sheet(X, name)
        self._labelled = bool(sheet.labels)
        each = [self._named(model) for model in models]
        measures = dict.fromkeys(key for columns in each for key in columns.measures)
        others = dict.fromkeys(
            k for columns in each for k in columns.regressors if k not in measures
        )
        self._all = Columns(tuple(measures), tuple(others))
        self.rows = read(sheet, name, self._all)
        warn_if_differenced_backwards(self.rows)

    def read(self, X: Any, name: str) -> Rows:
        """Read later rows with the same columns."""
        rows = read(X, name, self.rows.roles)
        warn_if_differenced_backwards(rows)
        return rows

    def data(self, model: Any, rows: Rows) -> Any:
        """Return an array for a model of returns alone, and a frame for one that names columns."""
        keys = self._named(model).extras
        if not keys:
            return rows.stepped()[:, :2] if rows.has_steps else rows.values.copy()
        own = [0, *(1 + self._all.extras.index(key) for key in keys)]
        order = np.argsort([self.rows.roles.positions[column] for column in own])
        matrix = rows.matrix[:, np.array(own)[order]]
        labels = [[self.rows.name or "return", *keys][i] for i in order]
        if rows.has_steps:
            matrix, labels = np.column_stack([rows.all_steps, matrix]), ["step", *labels]
        if not self._labelled and len(own) == rows.matrix.shape[1]:
            return matrix
        if find_spec("pandas") is None:
            return Sheet(matrix, labels=tuple(labels))
        import pandas as pd

        return pd.DataFrame(matrix, columns=pd.Index(labels, tupleize_cols=False))

    def _named(self, model: Any) -> Columns:
        columns = columns_of(model)
        if columns.positions and not (columns.labelled and self._labelled):
            places, count = columns.positions[1:], len(columns.measures)
            return Columns(places[:count], places[count:])
        return columns
