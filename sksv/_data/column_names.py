"""Column labels: recognizing the names of date and step columns, and converting labels to text."""

import ast
import re
from typing import Any

import numpy as np

STEP_LABELS = ("step", ("step", ""))
_COUNTER_NAMES = {"t", "time", "day", "period", "steps", "index", "idx", "row", "unnamed"}
_OTHER_DATE_NAMES = {
    "t",
    "ts",
    "dt",
    "ds",
    "day",
    "month",
    "period",
    "caldt",
    "datum",
    "index",
    "asof",
}


def letters_only(label: Any) -> str:
    """Return a label in lower case, with everything but the letters a to z removed."""
    return re.sub(r"[^a-z]", "", str(label).lower())


def without_empty_level(label: Any) -> Any:
    """Return ``name`` for a two-level label ``(name, "")``, and any other label unchanged."""
    is_padded = isinstance(label, tuple) and len(label) == 2 and label[1] == ""
    return label[0] if is_padded else label


def is_counter_label(label: Any) -> bool:
    """Return whether a column label, such as "t" or "day", suggests period numbers.

    A label in capitals, such as T or DAY, is taken for a ticker.
    """
    name = without_empty_level(label)
    return isinstance(name, str) and not name.isupper() and letters_only(name) in _COUNTER_NAMES


def date_rank(label: Any) -> int:
    """Rate how strongly a column label suggests dates, from 0 (not at all) to 3 (as for "date")."""
    name = without_empty_level(label)
    word = letters_only(name) if isinstance(name, str) else ""
    if word in ("date", "datetime", "timestamp", "tradedate", "tradingdate"):
        return 3
    if word == "time":
        return 2
    return int(word in _OTHER_DATE_NAMES or word.endswith(("date", "time", "timestamp")))


def as_text(label: Any) -> str:
    """Return a column label as a string. A two-level label is written as in pyarrow and polars."""
    label = without_empty_level(label)
    if isinstance(label, tuple):
        label = tuple(part.item() if isinstance(part, np.generic) else part for part in label)
    return str(label)


def from_text(label: Any) -> Any:
    """Parse text such as "('AAPL', 'range')" into a two-level label. Return others unchanged."""
    if not (isinstance(label, str) and label.startswith("(")):
        return label
    try:
        pair = ast.literal_eval(label)
    except (SyntaxError, TypeError, ValueError):
        return label
    is_pair = isinstance(pair, tuple) and len(pair) == 2
    return pair if is_pair and all(isinstance(part, str | int) for part in pair) else label
