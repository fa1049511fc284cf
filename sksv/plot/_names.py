"""The names of assets, as labels."""

from collections.abc import Sequence
from typing import Any

# A longer name would squeeze the picture out of its figure.
_LONGEST = 28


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
