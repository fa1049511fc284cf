"""What checks find. A finding stays data until it reaches the user's call, as a warning."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sksv._utils.messages import CATEGORIES
from sksv._utils.typing import Ints

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_MOST_ROWS = 10  # that a message names
_MOST_ASSETS = 8


class Row(NamedTuple):
    """A row of what the user passed."""

    number: int
    date: np.datetime64 | None = None
    wording: str = "row {}"
    value: float | None = None  # if it is to be shown

    def __str__(self) -> str:
        value = "" if self.value is None else f"{self.value:.3g} at "
        date = "" if self.date is None else f" ({show_date(self.date)})"
        return value + self.wording.format(self.number) + date


# Finds the user's rows at some positions of an array that is checked.
Locate = Callable[[Ints], list[Row]]


class _RowList(tuple[Row, ...]):
    def __format__(self, separator: str) -> str:
        more = f" and {len(self) - _MOST_ROWS:,} more" if len(self) > _MOST_ROWS else ""
        return (separator or ", ").join(map(str, self[:_MOST_ROWS])) + more


class Finding(NamedTuple):
    """One trouble. ``within`` names the part of a larger job that met it, outermost first."""

    kind: Enum  # from messages.py
    rows: tuple[Row, ...]
    figures: Mapping[str, Any]
    within: tuple[str, ...] = ()

    @property
    def subject(self) -> tuple[Any, ...]:
        """What findings of the same trouble share, whatever their rows and numbers."""
        return self.kind, self.figures.get("name"), self.figures.get("assets"), self.within

    def inside(self, part: str) -> "Finding":
        return self._replace(within=(part, *self.within))

    def __str__(self) -> str:
        figures = {
            name: show_date(figure) if isinstance(figure, np.datetime64) else figure
            for name, figure in self.figures.items()
        }
        if "assets" in figures:
            figures["assets"] = name_assets(figures["assets"])
        text = self.kind.value.format(rows=_RowList(self.rows), **figures)
        return ": ".join([*self.within, text])


# Unlike warnings.catch_warnings, a context variable is safe among threads.
_collector: ContextVar[list[Finding] | None] = ContextVar("sksv_findings", default=None)


def warn(kind: Enum, *rows: Row, **figures: Any) -> None:
    """Report a new finding."""
    pass_on(Finding(kind, rows, figures))


def pass_on(finding: Finding) -> None:
    """Hand a finding to whoever collects them, or else warn at the line that called sksv."""
    found = _collector.get()
    if found is not None:
        found.append(finding)
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(str(finding), CATEGORIES[type(finding.kind)], stacklevel=level)


@contextmanager
def collected() -> Iterator[list[Finding]]:
    """Hold findings back, to be merged, dropped, or returned by a worker."""
    found: list[Finding] = []
    token = _collector.set(found)
    try:
        yield found
    finally:
        _collector.reset(token)


@contextmanager
def once_each() -> Iterator[None]:
    """Pass on only the first finding of each subject."""
    with collected() as found:
        yield
    subjects = []
    for finding in found:
        if finding.subject not in subjects:
            subjects.append(finding.subject)
            pass_on(finding)


def pass_on_merged(
    by_task: Mapping[Any, Sequence[Finding]],
    where: Callable[[list[Any]], str],
    join_rows: bool = False,
) -> None:
    """Pass on the first finding of each subject. ``where`` words the tasks that met it.

    With ``join_rows``, all tasks name rows of one table, and the finding gets those of all.
    """
    groups: list[list[tuple[Any, Finding]]] = []
    for task, findings in by_task.items():
        for finding in findings:
            group = next((own for own in groups if own[0][1].subject == finding.subject), None)
            if group is None:
                groups.append(group := [])
            group.append((task, finding))
    for group in groups:
        first = group[0][1]
        if join_rows:
            rows = {(row.wording, row.number): row for _, own in group for row in own.rows}
            first = first._replace(rows=tuple(rows.values()))
        pass_on(first.inside(where(list(dict.fromkeys(task for task, _ in group)))))


def warn_by_asset(by_asset: Mapping[Any, Sequence[Finding]]) -> None:
    """Warn once of each trouble, and name the assets that have it."""

    def where(assets: list[Any]) -> str:
        return name_assets(assets) + (" (shown for the first)" if len(assets) > 1 else "")

    pass_on_merged(by_asset, where)


def name_assets(assets: Sequence[Any]) -> str:
    """List the first few."""
    shown = ", ".join(map(repr, assets[:_MOST_ASSETS]))
    if len(assets) > _MOST_ASSETS:
        shown += f" and {len(assets) - _MOST_ASSETS} more"
    return f"Asset {shown}" if len(assets) == 1 else f"Assets {shown}"


def show_date(date: np.datetime64) -> str:
    """Write a date, with its time of day only if it has one."""
    return str(date.astype("M8[s]")).replace("T", " ").removesuffix(" 00:00:00")
