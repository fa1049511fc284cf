"""Figures, colours, text, and the room that it needs."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from sksv._evaluation.models import mean_moves
from sksv._utils.optional import require

# Middle tones, which show on white and on black.
GREY = "0.6"
BLUE = "#2a76c6"
RED = "#d6453a"
GREEN = "#2e9960"
_INCHES_A_LETTER = 0.08


def new_figure(size: tuple[float, float], *shape: int, **options: Any) -> Any:
    """Return the axes of a new figure."""
    pyplot = require("matplotlib.pyplot", "sksv.plot")
    return pyplot.subplots(*shape, figsize=size, layout="constrained", **options)[1]


def axes(ax: Any, size: tuple[float, float]) -> Any:
    """Return the user's axes, or new ones."""
    return new_figure(size) if ax is None else ax


def finish(ax: Any, **artists: Any) -> SimpleNamespace:
    """Add the legend, and hand back what was drawn."""
    ax.legend(fontsize="small", framealpha=0.7, edgecolor="none", loc="best")
    return SimpleNamespace(ax=ax, figure=ax.figure, **artists)


def as_text(*texts: Any) -> None:
    """Keep a user's words from being read as mathematics."""
    for text in texts:
        text.set(parse_math=False, usetex=False)


def named_legend(ax: Any, artists: Sequence[Any], names: Sequence[str], **style: Any) -> Any:
    """Add a legend with a user's names."""
    box = ax.legend(artists, ["-"] * len(names), fontsize="small", frameon=False, **style)
    # Names go in afterwards: a legend drops any label that starts with an underscore.
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)
        as_text(text)
    return box


def title(ax: Any, name: Any) -> None:
    """Put a series' name on top, if it has one."""
    if name is not None:
        as_text(ax.set_title(str(name)))


def row_noun(model: Any) -> str:
    """Say what a row of the series holds: one whose mean moves is seldom a return."""
    return "value" if mean_moves(model) else "return"


def inches_for(labels: Sequence[str]) -> float:
    """Guess the room that the longest label needs."""
    return _INCHES_A_LETTER * max(map(len, labels))


def points_along(axis: Any) -> float:
    """Measure an axis in the unit of font sizes."""
    ax = axis.axes
    return 72 * (ax.bbox.width if axis is ax.xaxis else ax.bbox.height) / ax.figure.dpi
