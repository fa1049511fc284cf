"""The last rows of a stream of many assets, and the checks of the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.stream import WINDOW, Monitor, Place
from sksv._data.column_names import STEP_LABELS, from_text
from sksv._data.containers import MAX_SIZE, is_frame, is_missing, to_matrix
from sksv._data.date_column import is_date_entry
from sksv._data.dates import Dates
from sksv._data.layout import Layout
from sksv._data.row_date import as_mapping, row_date
from sksv._data.rows import check_extras
from sksv._data.stream_row import undated
from sksv._data.table import InputTable
from sksv._multivariate.base.fitted import FittedPanel, read_futures
from sksv._multivariate.base.rows import PanelRows
from sksv._utils.findings import collected, warn_by_asset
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


@dataclass(frozen=True)
class PanelMonitor:
    """A row makes a new one, so that a row that is refused changes nothing."""

    fitted: FittedPanel
    monitors: Sequence[Monitor]  # of the members
    recent: Floats
    lacking: frozenset[int] = frozenset()  # the assets that the last row left out

    @classmethod
    def at_end_of(cls, fitted: FittedPanel, rows: PanelRows) -> Self:
        place = Place.after(rows.last, fitted.training)
        recent = rows.timeline[-WINDOW:].copy()
        monitors = [
            Monitor.after(fitted.checks_of(member), fitted.timeline_of(member, recent), place)
            for member in range(len(fitted.members))
        ]
        return cls(fitted, monitors, recent)

    @classmethod
    def from_saved(cls, fitted: FittedPanel, saved: dict[str, Any]) -> Self:
        monitors = [
            Monitor.from_saved(fitted.checks_of(member), own["rows"].shape[1], own)
            for member, own in enumerate(saved["members"])
        ]
        return cls(fitted, monitors, saved["recent"], frozenset(saved["lacking"]))

    def saved(self) -> dict[str, Any]:
        members = [monitor.saved() for monitor in self.monitors]
        return {"members": members, "recent": self.recent, "lacking": sorted(self.lacking)}

    @property
    def place(self) -> Place:
        return self.monitors[0].place

    @cached_property
    def rows(self) -> PanelRows:
        return PanelRows.of_history(self.fitted.members, self.recent, self.lacking)

    def futures(self, future: Any, count: int) -> list[Floats]:
        """Read and check each member's regressors on the steps to come."""
        members = self.fitted.members
        pairs = zip(self.monitors, members.columns, strict=True)
        readers = [partial(own.future, columns=columns, count=count) for own, columns in pairs]
        return read_futures(readers, members, future)

    def after(self, row: PanelRow) -> tuple[Self, list[Floats]]:
        """Check a row. Return the monitor after it, and each member's timeline of that one row."""
        fitted = self.fitted
        members = fitted.members
        matrix = row.values[None]
        if row.date is not None:
            self.monitors[0].check_date(row.date)
        timelines = [fitted.timeline_of(member, matrix) for member in range(len(members))]
        monitors = []
        caught = {}
        for member, name in enumerate(members.names):
            with collected() as caught[name]:
                monitors.append(self._member_after(member, timelines[member], row.date))
        warn_by_asset(caught)
        members.cash.warn_if_moved(members.layout, matrix)
        recent = np.vstack([self.recent[1 - WINDOW :], matrix])
        return replace(self, monitors=monitors, recent=recent, lacking=row.lacking), timelines

    def _member_after(self, member: int, timeline: Floats, date: Dates | None) -> Monitor:
        members = self.fitted.members
        columns = members.columns[member]
        if columns.extras:
            check_extras(timeline, columns, f"asset {members.names[member]!r}", None)
            self.fitted.models[member].held(timeline)  # refuses an absurd regressor
        monitor = self.monitors[member].copy()
        row = timeline[0].tolist()
        if monitor.stands_out(row):
            monitor.check(row, date)
        monitor.record(row, date)
        return monitor
