"""What the label of a column says of it."""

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


def plain(label: Any) -> str:
    """Return a label without case, digits, spaces or punctuation."""
    return re.sub(r"[^a-z]", "", str(label).lower())


def flat(label: Any) -> Any:
    """Drop the empty second level that pandas gives a column that belongs to no asset."""
    is_padded = isinstance(label, tuple) and len(label) == 2 and label[1] == ""
    return label[0] if is_padded else label


def is_counter_label(label: Any) -> bool:
    """Tell a name for the number of a period. In capitals, such as T or DAY, it is a ticker."""
    name = flat(label)
    return isinstance(name, str) and not name.isupper() and plain(name) in _COUNTER_NAMES


def date_rank(label: Any) -> int:
    """Say how surely a label names the rows' dates, from 0 for not at all up to 3."""
    name = flat(label)
    word = plain(name) if isinstance(name, str) else ""
    if word in ("date", "datetime", "timestamp", "tradedate", "tradingdate"):
        return 3
    if word == "time":
        return 2
    return int(word in _OTHER_DATE_NAMES or word.endswith(("date", "time", "timestamp")))


def as_text(label: Any) -> str:
    """Write a label as a string. A pair is written as pyarrow and polars write it."""
    label = flat(label)
    if isinstance(label, tuple):
        label = tuple(part.item() if isinstance(part, np.generic) else part for part in label)
    return str(label)


def from_text(label: Any) -> Any:
    """Undo ``as_text`` for a pair, such as (asset, field). Any other label stays as it is."""
    if not (isinstance(label, str) and label.startswith("(")):
        return label
    try:
        pair = ast.literal_eval(label)
    except (SyntaxError, TypeError, ValueError):
        return label
    is_pair = isinstance(pair, tuple) and len(pair) == 2
    return pair if is_pair and all(isinstance(part, str | int) for part in pair) else label
