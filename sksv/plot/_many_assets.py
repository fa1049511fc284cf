"""Helpers for the plots of many assets: reading models and asset names, and drawing lines."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sksv._checks.assets import MAX_DAYS_UNCHANGED
from sksv._multivariate.base.estimator import fitted_panel
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.stream import PanelStream
from sksv._univariate.wrappers import unwrap_fitted
from sksv._utils.findings import collect_warnings
from sksv._utils.typing import Flags, Floats
from sksv.plot._canvas import axis_points, label_inches, named_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.lines import Line2D

# In characters. A longer label would squeeze the plot out of its figure.
_LONGEST_LABEL = 28
_DASHES = ("-", "--", ":", "-.")
_N_COLOURS = 10  # in matplotlib's default colour cycle
_KEY_INCHES = 0.5  # the width of a legend's line sample, with its padding


def short_label(name: Any) -> str:
    """Return an asset's name as a short one-line label.

    A long name is shortened in the middle, since names tend to differ at their ends.
    """
    parts = name if isinstance(name, tuple) else (name,)
    text = " ".join(", ".join(map(str, parts)).split())
    if isinstance(name, tuple):
        text = f"({text})"
    if len(text) <= _LONGEST_LABEL:
        return text
    half = _LONGEST_LABEL // 2
    return text[:half] + "\N{HORIZONTAL ELLIPSIS}" + text[1 - half :]


def label_axis(axis: Axis, labels: Sequence[str], size: float) -> None:
    """Label the positions 0, 1, 2, ... of an axis, in a font of ``size`` points.

    Only as many labels as fit are shown, so zooming in shows more.
    """
    from sksv.plot._ticks import NameFormatter, NameLocator  # this imports matplotlib

    axis.set_major_locator(NameLocator(len(labels), size))
    axis.set_major_formatter(NameFormatter(labels))
    axis.set_tick_params(labelsize=size, length=2)
    axis.set_tick_params(which="minor", length=0)
    axis.grid(visible=False, which="both")


def unwrap_panel_model(model: Any) -> PanelForecaster:
    """Return the model of many assets, unwrapped from any fitted search. Refuse anything else."""
    model = unwrap_fitted(model)
    if isinstance(model, PanelForecaster):
        return model
    if isinstance(model, PanelStream):
        raise TypeError("A stream keeps no past rows to draw. Pass its model, and the rows as X.")
    given = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
    raise TypeError(
        f"This takes a fitted model of many assets; got {given}. Pass FactorSV().fit(X) or "
        "MultiSV().fit(X), where X has a column for each asset."
    )


def read_panel(model: PanelForecaster, X: Any, history: Any, **options: Any) -> PanelRows:
    """Return X as the model reads it, without warnings, to get its dates and asset names."""
    with collect_warnings():  # the call that computes the plotted values gives the same warnings
        return fitted_panel(model).read(X, history, **options)


def is_asset(rows: PanelRows, name: Any) -> bool:
    """Return whether ``name`` is the name of one asset in ``rows``. It may be any object."""
    if isinstance(name, tuple) and not all(isinstance(part, Hashable) for part in name):
        return False
    return isinstance(name, Hashable) and name in set(rows.names)


def as_list(value: Any) -> list[Any] | None:
    """Return the items of an iterable as a list, or None for a string or a non-iterable."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else None


def modelled_index(rows: PanelRows, name: Any, argument: str) -> int:
    """Return the index of the asset ``name`` among the modelled assets, or raise an error.

    ``argument`` is the name of the user's argument, for the error message.
    """
    members = rows.members
    if not is_asset(rows, name):
        raise ValueError(
            f"{argument} names {name!r:.60}, which is not an asset of X. Choose from "
            f"{rows.names!r:.200}."
        )
    if name in set(members.names):
        return members.names.index(name)
    is_cash = name in members.cash.named(members.layout)
    cause = "is cash, and has no risk" if is_cash else "could not be fitted (see failures_)"
    raise ValueError(f"{argument} names {name!r}, which {cause}. Leave it out.")


def listed_mask(rows: PanelRows) -> Flags:
    """Return a mask of the periods of X by modelled assets, True where an asset counts as listed.

    It is False during a long stretch of zero or missing returns, as before a listing or after a
    delisting, and throughout for an asset whose price never changes.
    """
    moved = np.abs(rows.returns) > 0
    steps = np.arange(len(moved))[:, None]
    last_move = np.maximum.accumulate(np.where(moved, steps, -1))
    next_move = np.minimum.accumulate(np.where(moved, steps, len(moved))[::-1])[::-1]
    is_short = next_move - last_move - 1 <= MAX_DAYS_UNCHANGED
    return (is_short & moved.any(axis=0))[rows.first :]


def draw_summary_line(ax: Axes, time: np.ndarray, values: Floats, label: str) -> Line2D:
    """Draw and return a thick line for a summary of all assets, such as their median.

    It has the colour of the theme's text, which no single asset's line has.
    """
    ink = ax.xaxis.label.get_color()
    return ax.plot(time, values, color=ink, lw=1.6, zorder=3, label=label)[0]


def draw_lines(
    ax: Axes, time: np.ndarray, values: Floats, labels: Mapping[Any, str]
) -> dict[Any, Line2D]:
    """Draw a line for each column of ``values``, and return the lines by the keys of ``labels``.

    Dash patterns tell the lines apart once the colours run out.
    """
    lines = {}
    for column, (key, label) in enumerate(labels.items()):
        dashes = _DASHES[column // _N_COLOURS % len(_DASHES)]
        (lines[key],) = ax.plot(time, values[:, column], lw=1.0, ls=dashes, label=label)
    return lines


def top_legend(ax: Axes, artists: Sequence[Any]) -> None:
    """Add a legend at the top, and extend an autoscaled y-axis so that the legend hides no line."""
    labels = [artist.get_label() for artist in artists]
    n_fit = axis_points(ax.xaxis) / 72 // (label_inches(labels) + _KEY_INCHES)
    box = named_legend(ax, artists, labels, loc="upper left", ncols=max(int(n_fit), 1))
    box.set_in_layout(False)
    if ax.get_autoscaley_on():
        share = min(box.get_window_extent().height / ax.bbox.height, 0.5)
        low, high = ax.get_ylim()
        ax.set_ylim(low, low + (high - low) / (1 - share), auto=None)
