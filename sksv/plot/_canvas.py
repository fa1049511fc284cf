"""Helpers for all plots: colours, new figures, legends, titles, and the size of text."""

from __future__ import annotations

from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from sksv._evaluation.models import has_time_varying_mean
from sksv._utils.optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.legend import Legend
    from matplotlib.text import Text

# Middle tones, which show on white and on black.
GREY = "0.6"
BLUE = "#2a76c6"
RED = "#d6453a"
GREEN = "#2e9960"
_INCHES_A_LETTER = 0.08


def new_figure(size: tuple[float, float], *shape: int, **options: Any) -> Any:
    """Create a figure of ``size`` inches, and return its axes: an array if ``shape`` is a grid."""
    pyplot = require("matplotlib.pyplot", "sksv.plot")
    return pyplot.subplots(*shape, figsize=size, layout="constrained", **options)[1]


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return ``ax``, or if it is None the axes of a new figure of ``size`` inches."""
    return new_figure(size) if ax is None else ax


def legend_and_artists(ax: Axes, **artists: Any) -> SimpleNamespace:
    """Add a legend, and return a namespace of ``ax``, its figure and the named artists."""
    ax.legend(fontsize="small", framealpha=0.7, edgecolor="none", loc="best")
    return SimpleNamespace(ax=ax, figure=ax.figure, **artists)


def show_literally(*texts: Text) -> None:
    """Make matplotlib show these Text objects literally, without parsing mathtext or TeX."""
    for text in texts:
        text.set(parse_math=False, usetex=False)


def named_legend(ax: Axes, artists: Sequence[Any], names: Sequence[str], **style: Any) -> Legend:
    """Add and return a legend that shows ``names`` literally, whatever characters they have."""
    box = ax.legend(artists, ["-"] * len(names), fontsize="small", frameon=False, **style)
    # Names go in afterwards: a legend drops any label that starts with an underscore.
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(name)
        show_literally(text)
    return box


def set_series_title(ax: Axes, name: Any) -> None:
    """Set the title of the axes to the name of a series, unless that name is None."""
    if name is not None:
        show_literally(ax.set_title(str(name)))


def data_noun(model: Any) -> str:
    """Return the word for the data in labels: "return", or "value" if the mean varies over time.

    A series whose model has lags or mean regressors is seldom a series of returns.
    """
    return "value" if has_time_varying_mean(model) else "return"


def label_inches(labels: Sequence[str]) -> float:
    """Return a rough width of the longest label, in inches."""
    return _INCHES_A_LETTER * max(map(len, labels))


def axis_points(axis: Axis) -> float:
    """Return the length of an x-axis or y-axis in points, the unit of font sizes."""
    ax = axis.axes
    return 72 * (ax.bbox.width if axis is ax.xaxis else ax.bbox.height) / ax.figure.dpi
