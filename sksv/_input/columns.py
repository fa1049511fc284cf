"""Which column is the return, which are measures, and which are regressors."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sksv._input.steps import could_be_steps
from sksv._input.table import InputTable

_ROLES = (
    "Name a column that gauges volatility in measures=, and one that is known before its row in "
    "regressors=. For several assets use sksv.MultiSV, or pass one column at a time. "
    "For open, high, low and close use sksv.OHLCReturns."
)


class Columns(NamedTuple):
    """The roles of a model's columns. Positions do not count a step column."""

    measures: tuple[Any, ...] = ()  # labels, or positions where there are none
    regressors: tuple[Any, ...] = ()
    positions: tuple[int, ...] = ()  # where a fit found the return, then each of those
    labelled: bool = False  # a fit found labels, and ``measures`` and ``regressors`` are those

    @property
    def extras(self) -> tuple[Any, ...]:
        return self.measures + self.regressors

    @property
    def by_name(self) -> bool:
        """Whether the extras are known by labels, and not by positions."""
        return self.labelled or not all(map(_is_position, self.extras))

    @property
    def names(self) -> list[str]:
        """What to call the measures and the regressors."""
        return [
            f"x{key}" if _is_position(key) and not self.labelled else str(key)
            for key in self.extras
        ]

    def find(self, table: InputTable, name: str) -> tuple[InputTable, list[int]]:
        """Split off any steps. Also return where the return and then the extras are."""
        keys, labels = self.extras, table.labels
        width, wanted = table.matrix.shape[1], len(keys) + 1
        by_label = bool(labels) and (self.labelled or not self.positions)
        if by_label:
            for key in keys:
                self._check_label(key, labels, name)
        elif not self.positions and not all(map(_is_position, keys)):
            raise ValueError(
                f"{name} has no column names, so {list(keys)} cannot be found. Pass a DataFrame, "
                "or give measures and regressors by position."
            )
        free = [i for i in range(width) if not (by_label and labels[i] in keys)]
        if width == wanted + 1:
            step = labels.index("step") if "step" in labels else free[0]
            if could_be_steps(table.matrix[:, step]):
                table, width = table.split_steps(step, name), wanted
        if width != wanted:
            raise self._width_error(table, name, [labels[i] for i in free] if by_label else [])
        if self.positions and not by_label:
            return table, list(self.positions)
        places = [_place(key, table.labels, width, name) for key in keys]
        if len(set(places)) < len(places):
            raise ValueError(
                f"measures and regressors name one column of {name} twice: {list(keys)}."
            )
        return table, [*sorted(set(range(width)) - set(places)), *places]

    def settled(self, table: InputTable, places: list[int]) -> "Columns":
        """Remember what a fit found, so that later input may come with or without labels."""
        keys = tuple(table.labels[i] for i in places[1:]) if table.labels else tuple(places[1:])
        count = len(self.measures)
        return Columns(keys[:count], keys[count:], tuple(places), bool(table.labels))

    def _check_label(self, key: Any, labels: tuple[Any, ...], name: str) -> None:
        if labels.count(key) > 1:
            raise ValueError(f"{name} has two columns called {key!r}. Drop or rename one.")
        if key not in labels and (self.labelled or not _is_position(key)):
            role = "measures" if key in self.measures else "regressors"
            raise ValueError(
                f"{name} has no column {key!r}, which is among the {role}. Its columns are "
                f"{_some(labels)}. Pass a frame with the return and {_some(self.extras)}."
            )

    def _width_error(self, table: InputTable, name: str, free: list[Any]) -> ValueError:
        shape, keys = table.matrix.shape, self.extras
        if shape[1] <= len(keys):
            return ValueError(
                f"{name} has {shape[1]} column(s), and needs {len(keys) + 1}: the return, and "
                f"the measures and regressors {_some(keys)}."
            )
        if keys:
            left = _some(free) if free else f"{shape[1] - len(keys)} columns"
            return ValueError(
                f"{name} has more than one candidate for the return: {left}. Drop the others. "
                + _ROLES
            )
        if shape[0] == 1 and shape[1] > 2 and not table.labels:
            return ValueError(
                f"{name} has shape {shape}: one row. Time runs down the rows, so reshape it "
                f"with {name}.reshape(-1, 1)."
            )
        if shape[1] == 2:
            return ValueError(
                f"{name} has two columns, but the first is not steps (distinct whole numbers, as "
                f"from sksv.with_steps). Are these two assets? {_ROLES}"
            )
        return ValueError(
            f"{name} has shape {shape}, which looks like several assets, and a model takes one "
            f"series. {_ROLES}"
        )


def named_columns(measures: Any, regressors: Any) -> Columns:
    """Check a model's ``measures`` and ``regressors``."""
    columns = Columns(_keys("measures", measures), _keys("regressors", regressors))
    if len(set(columns.extras)) < len(columns.extras):
        raise ValueError(
            f"measures and regressors name a column twice: {list(columns.extras)}. Give each one "
            "role."
        )
    return columns


def _keys(name: str, value: Any) -> tuple[Any, ...]:
    if value is None:
        return ()
    if isinstance(value, str) or _is_position(value):
        value = [value]
    listed = isinstance(value, Iterable) and not isinstance(value, Mapping | set | bytes)
    if listed and not hasattr(value, "iloc") and iter(value) is not value:
        keys = tuple(key.item() if isinstance(key, np.generic) else key for key in value)
        if all(
            isinstance(key, Hashable) and not isinstance(key, bool | float | None) for key in keys
        ):
            return keys
    raise ValueError(
        f"{name} must be None or a list of names or positions of columns of X, in which the "
        f"values themselves travel; got {value!r:.60}."
    )


def _is_position(key: Any) -> bool:
    return isinstance(key, Integral) and not isinstance(key, bool)


def _place(key: Any, labels: tuple[Any, ...], width: int, name: str) -> int:
    if key in labels:
        return labels.index(key)
    if not -width <= key < width:
        raise ValueError(
            f"measures or regressors name column {key}, but {name} has {width} columns, counted "
            "from 0 and without any steps."
        )
    return key % width


def _some(labels: Any) -> str:
    return str([*labels[:8], "..."] if len(labels) > 8 else list(labels))
