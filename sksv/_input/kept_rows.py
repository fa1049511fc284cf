"""The training rows that a model keeps, and the plain values that they are saved as."""

from typing import Any

from sksv._input.dates import Dates
from sksv._input.table import InputTable


def keep_rows(table: InputTable) -> InputTable:
    """Copy a table's rows, oldest first, with their steps and dates but no labels."""
    table = table.take(table.order)
    steps = table.steps if table.has_steps else None
    return InputTable(table.matrix, steps, table.has_steps, table.dates)


def saved_rows(kept: InputTable) -> dict[str, Any]:
    """Return kept rows as plain values."""
    dates = None if kept.dates is None else tuple(kept.dates)
    return {"matrix": kept.matrix, "steps": kept.steps, "dates": dates}


def open_rows(saved: dict[str, Any]) -> InputTable:
    """Undo ``saved_rows``."""
    dates = None if saved["dates"] is None else Dates(*saved["dates"])
    return InputTable(saved["matrix"], saved["steps"], saved["steps"] is not None, dates)
