"""The training rows that a model keeps, and the plain values that they are saved as."""

from functools import cached_property
from typing import Any

from sksv._data.calendar import Calendar
from sksv._data.dates import Dates
from sksv._data.table import InputTable


class KeptRows(InputTable):
    """Rows that every later call is held against, so what they tell is worked out once."""

    @cached_property
    def calendar(self) -> Calendar | None:
        return Calendar.of(self)


def calendar_of(table: InputTable | None) -> Calendar | None:
    """Return the calendar of some rows, if they have one."""
    if isinstance(table, KeptRows):
        return table.calendar
    return None if table is None else Calendar.of(table)


def keep_rows(table: InputTable) -> InputTable:
    """Copy a table's rows, oldest first, with their steps and dates but no labels."""
    table = table.take(table.order)
    steps = table.steps if table.has_steps else None
    return KeptRows(table.matrix, steps, table.has_steps, table.dates)


def saved_rows(kept: InputTable) -> dict[str, Any]:
    """Return kept rows as plain values."""
    dates = None if kept.dates is None else tuple(kept.dates)
    return {"matrix": kept.matrix, "steps": kept.steps, "dates": dates}


def open_rows(saved: dict[str, Any]) -> InputTable:
    """Undo ``saved_rows``."""
    dates = None if saved["dates"] is None else Dates(*saved["dates"])
    return KeptRows(saved["matrix"], saved["steps"], saved["steps"] is not None, dates)
