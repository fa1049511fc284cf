"""The last rows of a stream of many assets, and the checks of the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from sksv._checks.stream import WINDOW, Monitor, Place
from sksv._data.columns import check_extras
from sksv._data.dates import Dates
from sksv._data.stream_row import PanelRow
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
