"""The layout of a table of many assets: which columns belong to which asset."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sksv._data.columns import Columns
from sksv._data.table import InputTable
from sksv._utils.typing import Ints

MAX_ASSETS = 2000


class Layout(NamedTuple):
    """The columns of the training table, without any step column, grouped by asset."""

    labels: tuple[Any, ...]  # empty if the columns had no labels
    width: int
    assets: tuple[Any, ...]
    places: tuple[tuple[int, ...], ...]  # the positions of each asset's columns
    fields: tuple[tuple[Any, ...], ...]  # the names of those columns, for each asset's model
    from_pandas: bool  # the labels are those of a pandas frame

    def asset_table(self, table: InputTable, asset: int) -> InputTable:
        """Return the columns of asset number ``asset``, from a table that has this layout."""
        matrix = table.matrix[:, self.places[asset]]
        return replace(table, matrix=matrix, labels=self.fields[asset], columns=(), index=None)

    def return_places(self, asset: int, extras: tuple[Any, ...]) -> list[int]:
        """Return the positions of an asset's columns that could be its return (normally one).

        ``extras`` are the names of the measures, market and regressors, which are ruled out.
        """
        pairs = zip(self.places[asset], self.fields[asset], strict=True)
        return [place for place, field in pairs if field not in extras]

    def asset_columns(self, extras: tuple[Any, ...]) -> Ints:
        """Return the position of each asset's return column, or its first column if it has none.

        ``extras`` are the names of the volatility measures, market and regressors.
        """
        candidates = (
            self.return_places(asset, extras) or places for asset, places in enumerate(self.places)
        )
        return np.array([places[0] for places in candidates])

    def conform(
        self, table: InputTable, name: str, kind: str, may_lack: bool = False
    ) -> tuple[InputTable, list[int]]:
        """Return the table with its columns in training order, and the indices of its assets.

        The indices refer to ``self.assets``, and are listed in the order that the table had them.
        With ``may_lack``, an asset may be left out entirely, and its columns are filled with NaN.
        ``name`` and ``kind`` are what messages call the table and the estimator.
        """
        if len(table) == 0:
            return InputTable(np.empty((0, self.width))), list(range(len(self.assets)))
        if not (self.labels and table.labels):
            if table.matrix.shape[1] != self.width:
                raise ValueError(
                    f"{name} has {table.matrix.shape[1]} features, but {kind} is expecting "
                    f"{self.width} features as input. Pass the same columns as to fit."
                )
            return table, list(range(len(self.assets)))
        _check_distinct(table.labels, name)
        position_of = {label: i for i, label in enumerate(table.labels)}
        known = set(self.labels)
        if new := [label for label in position_of if label not in known]:
            raise ValueError(
                f"{name} has columns that fit did not see: {new!r:.200}. Drop them, or fit again."
            )
        missing = {place for place, label in enumerate(self.labels) if label not in position_of}
        unshared = self._unshared_columns() if may_lack and missing else []
        left_out = [asset for asset, places in enumerate(unshared) if places <= missing]
        if needed := missing - {place for i in left_out for place in unshared[i]}:
            raise missing_columns_error([self.labels[place] for place in sorted(needed)], name)
        columns = [position_of.get(label, -1) for label in self.labels]
        matrix = table.matrix[:, columns]
        matrix[:, sorted(missing)] = np.nan
        present = set(range(len(self.assets))) - set(left_out)
        order = sorted(present, key=lambda i: (columns[self.places[i][0]], i))
        return replace(table, matrix=matrix, labels=self.labels), order

    def _unshared_columns(self) -> list[set[int]]:
        """Return the positions of each asset's columns, except those that all assets share."""
        shared = set(self.places[0]) & set(self.places[-1]) if len(self.places) > 1 else set()
        return [set(places) - shared for places in self.places]


def missing_columns_error(labels: list[Any], name: str) -> ValueError:
    """Return the error for the table ``name``, which lacks the columns ``labels``."""
    return ValueError(
        f"{name} lacks the columns {labels!r:.200}. Add them, as NaN if they have no data. Only an "
        "asset that has no weight in a portfolio may be left out."
    )


def find_layout(table: InputTable, columns: Columns, kind: str) -> Layout:
    """Group the columns of a training table by asset.

    ``columns`` are the volatility measures, market and regressors that each asset's model names.
    ``kind`` is what messages call the estimator.
    """
    labels = table.labels
    width = table.matrix.shape[1]
    keys = columns.extras
    _check_distinct(labels, "X")
    groups: dict[Any, dict[int, Any]] = {}
    level = _field_level(labels, keys, kind)
    if level is not None:
        for place, label in enumerate(labels):
            groups.setdefault(label[1 - level], {})[place] = label[level]
        if not keys:
            groups = {asset: dict.fromkeys(group, asset) for asset, group in groups.items()}
    else:
        if missing := [key for key in keys if key not in labels]:
            raise ValueError(
                f"X has no columns {missing}, which the estimator names beside the return. "
                "Give X two levels of columns, (asset, field), or one column of that name which "
                "all assets share."
            )
        shared = {labels.index(key): key for key in keys}
        for place, label in enumerate(labels or range(width)):
            if place not in shared:
                groups[label] = {place: label if labels else None, **shared}
    if not 0 < len(groups) <= MAX_ASSETS:
        raise ValueError(
            f"X has {len(groups):,} assets, and {kind} takes 1 to {MAX_ASSETS:,}. Pass one row "
            "per period and one column per asset. Fit a larger portfolio in parts, or its assets "
            "one by one."
        )
    places = tuple(tuple(group) for group in groups.values())
    fields = tuple(tuple(group.values()) for group in groups.values())
    from_pandas = table.index is not None and bool(labels)
    return Layout(labels, width, tuple(groups), places, fields, from_pandas)


def _field_level(labels: tuple[Any, ...], keys: tuple[Any, ...], kind: str) -> int | None:
    """Return which level (0 or 1) of two-level labels names the fields, not the assets, or None.

    A field is a kind of column, such as "range". ``keys`` are the fields that the model names
    beside the return. ``kind`` is what messages call the estimator.
    """
    if not labels or not all(isinstance(label, tuple) and len(label) == 2 for label in labels):
        return None
    levels = [{label[i] for label in labels} for i in (0, 1)]
    if keys:
        return next((i for i in (1, 0) if set(keys) <= levels[i]), None)
    if 1 not in map(len, levels) and max(map(len, levels)) < len(labels):
        raise ValueError(
            f"X has several fields for each asset: {sorted(map(str, levels[1]))!r:.100}. Name "
            f"those that are not the return, as in {kind}(AutoSV(measures=['range'])), or drop "
            "them."
        )
    return next((i for i in (1, 0) if len(levels[i]) == 1), None)


def _check_distinct(labels: tuple[Any, ...], name: str) -> None:
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise ValueError(f"{name} has two columns called {twice!r}. Drop or rename one.")
