"""What the pictures of many assets share: their model, rows, names, and lines through time."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sksv._checks.assets import SILENT_ROWS
from sksv._multivariate.base.estimator import fitted_panel
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.stream import PanelStream
from sksv._univariate.wrappers import unwrapped
from sksv._utils.findings import collected
from sksv._utils.typing import Flags, Floats
from sksv.plot._canvas import inches_for, named_legend, points_along

# A longer name would squeeze the picture out of its figure.
_LONGEST = 28
_DASHES = ("-", "--", ":", "-.")
_N_COLOURS = 10  # in matplotlib's usual cycles
_KEY_INCHES = 0.5  # a legend's sample of a line, and its gaps


def label_of(name: Any) -> str:
    """Write a name on one short line. A long one keeps both ends, where names tend to differ."""
    parts = name if isinstance(name, tuple) else (name,)
    text = " ".join(", ".join(map(str, parts)).split())
    if isinstance(name, tuple):
        text = f"({text})"
    if len(text) <= _LONGEST:
        return text
    half = _LONGEST // 2
    return text[:half] + "\N{HORIZONTAL ELLIPSIS}" + text[1 - half :]


def name_axis(axis: Any, labels: Sequence[str], size: float) -> None:
    """Put labels at 0, 1, 2 and so on: as many as fit, so that zooming in shows more."""
    from sksv.plot._ticks import NameFormatter, NameLocator  # it needs matplotlib

    axis.set_major_locator(NameLocator(len(labels), size))
    axis.set_major_formatter(NameFormatter(labels))
    axis.set_tick_params(labelsize=size, length=2)
    axis.set_tick_params(which="minor", length=0)
    axis.grid(visible=False, which="both")


def chosen_panel(model: Any) -> PanelForecaster:
    """Return a model of many assets, or the one that a fitted search chose."""
    model = unwrapped(model)
    if isinstance(model, PanelForecaster):
        return model
    if isinstance(model, PanelStream):
        raise TypeError("A stream keeps no past rows to draw. Pass its model, and the rows as X.")
    given = f"the class {model.__name__}" if isinstance(model, type) else type(model).__name__
    raise TypeError(
        f"This takes a fitted model of many assets; got {given}. Pass FactorSV().fit(X) or "
        "MultiSV().fit(X), where X has a column for each asset."
    )


def rows_of(model: PanelForecaster, X: Any, history: Any, **options: Any) -> PanelRows:
    """Read X as the model does, for the labels of a result that has none."""
    with collected():  # the call for the result gives the warnings
        return fitted_panel(model).read(X, history, **options)


def is_asset(rows: PanelRows, name: Any) -> bool:
    """Tell the name of an asset of X from anything else, such as a list of names."""
    if isinstance(name, tuple) and not all(isinstance(part, Hashable) for part in name):
        return False
    return isinstance(name, Hashable) and name in set(rows.names)


def items_of(value: Any) -> list[Any] | None:
    """Return what a list, a set or the like holds, and None for a text or a single value."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else None


def member_of(rows: PanelRows, name: Any, argument: str) -> int:
    """Find an asset among those that have a model."""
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


def listed(rows: PanelRows) -> Flags:
    """Flag the steps of X by members, but for long pauses, as before a listing or after its end."""
    moved = np.abs(rows.returns) > 0
    steps = np.arange(len(moved))[:, None]
    last_move = np.maximum.accumulate(np.where(moved, steps, -1))
    next_move = np.minimum.accumulate(np.where(moved, steps, len(moved))[::-1])[::-1]
    is_short = next_move - last_move - 1 <= SILENT_ROWS
    return (is_short & moved.any(axis=0))[rows.first :]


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
