"""The last rows of a stream of many assets, and the checks of the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from sksv._checks.stream import WINDOW, Monitor, Place
from sksv._data.columns import check_extras
from sksv._data.stream_row import PanelRow
from sksv._data.table import InputTable
from sksv._multivariate.base.fitted import FittedPanel, read_futures
from sksv._multivariate.base.rows import PanelRows
from sksv._utils.findings import collected, warn_by_asset
from sksv._utils.typing import Floats


@dataclass(frozen=True)
class PanelMonitor:
    """A row makes a new one, so that a row that is refused changes nothing."""

    fitted: FittedPanel
    monitors: Sequence[Monitor]  # of the members
    recent: Floats
    lacking: frozenset[int] = frozenset()  # the assets that the last row left out

    @classmethod
    def at_end_of(cls, fitted: FittedPanel, rows: PanelRows, has_history: bool) -> Self:
        place = Place.after(rows.last, fitted.training, has_history)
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
        rows = PanelRows.of_history(self.fitted.members, InputTable(self.recent))
        return replace(rows, left_out=self.lacking)

    def futures(self, future: Any, count: int) -> list[Floats]:
        """Read and check each member's regressors on the steps to come."""
        members = self.fitted.members
        pairs = zip(self.monitors, members.columns, strict=True)
        readers = [partial(own.future, columns=columns, count=count) for own, columns in pairs]
        return read_futures(readers, members, future)

    def after(self, row: PanelRow) -> tuple[Self, list[Floats], int]:
        """Check a row. Return the next monitor, its members' timelines, and the absent steps."""
        fitted = self.fitted
        members = fitted.members
        matrix = row.values[None]
        n_absent = self.monitors[0].check_place(row.date, row.step)
        timelines = [fitted.timeline_of(member, matrix) for member in range(len(members))]
        monitors = []
        caught = {}
        for member, name in enumerate(members.names):
            with collected() as caught[name]:
                monitors.append(self._member_after(member, timelines[member], row, n_absent))
        warn_by_asset(caught)
        members.cash.warn_if_moved(members.layout, matrix)
        fitted.warn_if_left_out(row.lacking)
        absent = np.full((min(n_absent, WINDOW), matrix.shape[1]), np.nan)
        recent = np.vstack([self.recent, absent, matrix])[-WINDOW:]
        moved = replace(self, monitors=monitors, recent=recent, lacking=row.lacking)
        return moved, timelines, n_absent

    def _member_after(
        self, member: int, timeline: Floats, whole: PanelRow, n_absent: int
    ) -> Monitor:
        members = self.fitted.members
        columns = members.columns[member]
        if columns.extras:
            check_extras(timeline, columns, f"asset {members.names[member]!r}", None)
            self.fitted.models[member].held(timeline)  # refuses an absurd regressor
        monitor = self.monitors[member].copy()
        row = timeline[0].tolist()
        for _ in range(n_absent):
            monitor.record([np.nan] * len(row), None)
        if monitor.stands_out(row):
            monitor.check(row, whole.date)
        monitor.record(row, whole.date, whole.step)
        return monitor
