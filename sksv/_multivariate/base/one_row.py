"""One row of many assets, for a stream."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sksv._data.column_names import STEP_LABELS, from_text
from sksv._data.containers import MAX_SIZE, is_frame, is_missing, to_matrix
from sksv._data.date_column import is_date_entry
from sksv._data.dates import Dates
from sksv._data.layout import Layout
from sksv._data.row_date import as_mapping, row_date
from sksv._data.stream_row import undated
from sksv._data.table import InputTable
from sksv._multivariate.base.fitted import FittedPanel
from sksv._utils.typing import Floats

_NAME = "The row"


class PanelRow(NamedTuple):
    """Columns are in the order of fit."""

    values: Floats
    date: Dates | None
    lacking: frozenset[int]  # the assets that were left out


def read_row(row: Any, fitted: FittedPanel) -> PanelRow:
    """Read a mapping, a Series, a sequence or a frame of one row."""
    layout = fitted.members.layout
    layout = layout._replace(labels=layout.labels or tuple(range(layout.width)))
    labels, values = _entries(row, layout, by_name=bool(fitted.members.layout.labels))
    cells = np.fromiter(values, object)[None]
    table = InputTable(to_matrix(cells, _NAME, None, flags=True), labels=labels)
    table, present = layout.conform(table, _NAME, fitted.kind, may_lack=True)
    absurd = np.flatnonzero(np.abs(table.matrix[0]) > MAX_SIZE)
    if absurd.size:
        raise ValueError(
            f"{_NAME} has {table.matrix[0, absurd[0]]:g} for {layout.labels[absurd[0]]!r}, perhaps "
            "from a zero price. Pass finite numbers, or NaN for what is missing."
        )
    lacking = frozenset(range(len(layout.assets))) - set(present)
    return PanelRow(table.matrix[0], row_date(row), lacking)


def _entries(row: Any, layout: Layout, by_name: bool) -> tuple[tuple[Any, ...], list[Any]]:
    """Return the labels, unless the values go by position, and the values without any date."""
    if is_missing(row) or (isinstance(row, float) and row != row):
        return (), [np.nan] * layout.width
    if isinstance(row, Mapping) or hasattr(row, "iloc") or is_frame(row):
        known = set(layout.labels)
        entries = {
            key if key in known else from_text(key): value
            for key, value in as_mapping(row).items()
            if key in known or not (key in STEP_LABELS or is_date_entry(key, value))
        }
        if not entries:
            raise ValueError(f"{_NAME} is empty. Pass None for a row on which nothing traded.")
        names_others = by_name and list(entries) != list(range(layout.width))
        is_named = names_others or entries.keys() <= known
        return tuple(entries) if is_named else (), list(entries.values())
    if not isinstance(row, list | tuple) and np.shape(row)[:-1] in ((), (1,)) and np.ndim(row):
        row = np.ma.ravel(row).tolist()
    values = (undated(row) or row) if isinstance(row, list | tuple) else None
    if values is None or len(values) != layout.width:
        raise ValueError(
            f"update takes one row: a mapping or a Series by name, or {layout.width:,} numbers in "
            f"the column order of the training data; got {row!r:.60}."
        )
    return (), list(values)
