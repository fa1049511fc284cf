"""The training rows that an estimator keeps, and the plain values that they are saved as."""

from typing import Any

from sksv._input.dates import Dates
from sksv._input.table import InputTable


def remember(table: InputTable) -> dict[str, Any]:
    """Copy a table's rows, oldest first, into plain values that can be saved."""
    table = table.take(table.order)
    return {
        "matrix": table.matrix,
        "steps": table.steps if table.has_steps else None,
        "dates": None if table.dates is None else tuple(table.dates),
    }


def recall(kept: dict[str, Any]) -> InputTable:
    """Undo ``remember``."""
    dates = None if kept["dates"] is None else Dates(*kept["dates"])
    return InputTable(kept["matrix"], kept["steps"], kept["steps"] is not None, dates)
