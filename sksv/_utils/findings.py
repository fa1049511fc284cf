"""Warnings as data, so that they can be collected, merged or dropped before they are raised."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sksv._utils.messages import CATEGORIES
from sksv._utils.typing import Ints

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
# The most rows and assets that a message lists.
_MOST_ROWS = 10
_MOST_ASSETS = 8


class Row(NamedTuple):
    """A row of the user's table, as a warning names it: by its number and any date."""

    number: int
    date: np.datetime64 | None = None
    wording: str = "row {}"
    value: float | None = None  # the row's value, if the message is to show it

    def __str__(self) -> str:
        value = "" if self.value is None else f"{self.value:.3g} at "
        date = "" if self.date is None else f" ({show_date(self.date)})"
        return value + self.wording.format(self.number) + date


# Maps positions in an array that is being checked to the rows of the user's table.
Locate = Callable[[Ints], list[Row]]


class _RowList(tuple[Row, ...]):
    """Rows that format as a shortened list. The format spec is the separator: ``{rows: and }``."""

    def __format__(self, separator: str) -> str:
        more = f" and {len(self) - _MOST_ROWS:,} more" if len(self) > _MOST_ROWS else ""
        return (separator or ", ").join(map(str, self[:_MOST_ROWS])) + more


class Finding(NamedTuple):
    """A warning that has not been raised yet.

    ``within`` names the parts of a larger job in which it arose, such as an asset, outermost first.
    """

    kind: Enum  # from messages.py
    rows: tuple[Row, ...]
    figures: Mapping[str, Any]  # the values of the message's other fields
    within: tuple[str, ...] = ()

    @property
    def subject(self) -> tuple[Any, ...]:
        """The key by which warnings count as the same, whatever their rows and numbers."""
        return self.kind, self.figures.get("name"), self.figures.get("assets"), self.within

    def with_prefix(self, part: str) -> "Finding":
        """Return the warning with ``part`` of a larger job as a prefix of its message."""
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
    """Issue a warning of a kind from messages.py, with the rows and fields that its text needs.

    Inside ``collect_warnings()`` it is stored, and not raised.
    """
    issue_warning(Finding(kind, rows, figures))


def issue_warning(finding: Finding) -> None:
    """Add a warning to the innermost ``collect_warnings()``, or raise it at the user's line."""
    findings = _collector.get()
    if findings is not None:
        findings.append(finding)
        return
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(str(finding), CATEGORIES[type(finding.kind)], stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[Finding]]:
    """Yield a list that collects sksv's warnings in the ``with`` block. None is raised."""
    findings: list[Finding] = []
    token = _collector.set(findings)
    try:
        yield findings
    finally:
        _collector.reset(token)


@contextmanager
def deduplicate_warnings() -> Iterator[None]:
    """Collect the warnings of a ``with`` block, then issue them without repeats.

    A repeat has the same kind, name, assets and prefix as an earlier warning.
    """
    with collect_warnings() as findings:
        yield
    for finding in _first_of_each_subject(findings):
        issue_warning(finding)


def _first_of_each_subject(findings: Iterable[Finding]) -> Iterator[Finding]:
    """Yield the warnings without repeats: the first of each kind, name, assets and prefix."""
    subjects = []  # not a set, since a subject may contain a list
    for finding in findings:
        if finding.subject not in subjects:
            subjects.append(finding.subject)
            yield finding


def issue_merged_warnings(
    by_task: Mapping[Any, Sequence[Finding]],
    where: Callable[[list[Any]], str],
    join_rows: bool = False,
) -> None:
    """Issue the warnings of several tasks, merging those of one kind, name, assets and prefix.

    ``where`` turns the keys of the tasks that had a warning into the prefix of its message. The
    first task's warning is shown. With ``join_rows`` it lists the rows of all tasks, which must
    refer to one table.
    """
    pairs = [(task, finding) for task, findings in by_task.items() for finding in findings]
    for first in _first_of_each_subject(finding for _, finding in pairs):
        group = [(task, finding) for task, finding in pairs if finding.subject == first.subject]
        if join_rows:
            rows = {(row.wording, row.number): row for _, other in group for row in other.rows}
            first = first._replace(rows=tuple(rows.values()))
        issue_warning(first.with_prefix(where(list(dict.fromkeys(task for task, _ in group)))))


def warn_by_asset(by_asset: Mapping[Any, Sequence[Finding]]) -> None:
    """Issue the warnings collected for each asset, merging like ones and naming their assets."""

    def where(assets: list[Any]) -> str:
        return name_assets(assets) + (" (shown for the first)" if len(assets) > 1 else "")

    issue_merged_warnings(by_asset, where)


def name_assets(assets: Sequence[Any]) -> str:
    """Return text that lists the first few assets, such as "Assets 'A', 'B'"."""
    shown = ", ".join(map(repr, assets[:_MOST_ASSETS]))
    if len(assets) > _MOST_ASSETS:
        shown += f" and {len(assets) - _MOST_ASSETS} more"
    return f"Asset {shown}" if len(assets) == 1 else f"Assets {shown}"


def show_date(date: np.datetime64) -> str:
    """Return a date as ISO text, with the time of day unless that is midnight."""
    return str(date.astype("M8[s]")).replace("T", " ").removesuffix(" 00:00:00")
