"""Lines through time for chosen assets, and their legend."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sksv._utils.typing import Floats
from sksv.plot._canvas import named_legend
from sksv.plot._room import inches_for, points_along

_DASHES = ("-", "--", ":", "-.")
_N_COLOURS = 10  # in matplotlib's usual cycles
_KEY_INCHES = 0.5  # a legend's sample of a line, and its gaps


def summary_line(ax: Any, time: np.ndarray, values: Floats, label: str) -> Any:
    """Draw the whole book's line in the theme's ink, which no chosen line has."""
    ink = ax.xaxis.label.get_color()
    return ax.plot(time, values, color=ink, lw=1.6, zorder=3, label=label)[0]


def chosen_lines(
    ax: Any, time: np.ndarray, values: Floats, labels: Mapping[Any, str]
) -> dict[Any, Any]:
    """Draw each column under its key. Dashes tell lines apart once the colours run out."""
    lines = {}
    for column, (key, label) in enumerate(labels.items()):
        dashes = _DASHES[column // _N_COLOURS % len(_DASHES)]
        (lines[key],) = ax.plot(time, values[:, column], lw=1.0, ls=dashes, label=label)
    return lines


def legend(ax: Any, artists: Sequence[Any]) -> None:
    """Name the artists in a strip of room at the top, where that hides no line."""
    labels = [artist.get_label() for artist in artists]
    n_fit = points_along(ax.xaxis) / 72 // (inches_for(labels) + _KEY_INCHES)
    box = named_legend(ax, artists, labels, loc="upper left", ncols=max(int(n_fit), 1))
    box.set_in_layout(False)
    if ax.get_autoscaley_on():
        share = min(box.get_window_extent().height / ax.bbox.height, 0.5)
        low, high = ax.get_ylim()
        ax.set_ylim(low, low + (high - low) / (1 - share), auto=None)
