"""The room that text needs, and that an axis has."""

from collections.abc import Sequence
from typing import Any

_INCHES_A_LETTER = 0.08


def inches_for(labels: Sequence[str]) -> float:
    """Guess the room that the longest label needs."""
    return _INCHES_A_LETTER * max(map(len, labels))


def points_along(axis: Any) -> float:
    """Measure an axis in the unit of font sizes."""
    ax = axis.axes
    return 72 * (ax.bbox.width if axis is ax.xaxis else ax.bbox.height) / ax.figure.dpi
