"""Ticks for an axis of asset names. This imports matplotlib, so import it only when drawing."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.ticker import Formatter, Locator

from sksv.plot._canvas import axis_points, show_literally

_LINE_HEIGHT = 1.25  # in font sizes


class NameLocator(Locator):
    """A tick locator for the positions 0 to ``count - 1``, which skips some if labels would touch.

    ``size`` is the labels' font size. The ticks are chosen again at each draw, so they follow a
    zoom.
    """

    axis: Any

    def __init__(self, count: int, size: float) -> None:
        self.count = count
        self.size = size

    def __call__(self) -> list[int]:
        return self.tick_values(*sorted(self.axis.get_view_interval()))

    def tick_values(self, vmin: float, vmax: float) -> list[int]:
        n_lines = max(axis_points(self.axis) / (_LINE_HEIGHT * self.size), 1)
        stride = max(math.ceil((vmax - vmin) / n_lines), 1)
        return [place for place in range(0, self.count, stride) if vmin <= place <= vmax]


class NameFormatter(Formatter):
    """A tick formatter that shows the label of the nearest position, also under the pointer."""

    axis: Any

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = labels

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.labels[round(x)] if 0 <= round(x) < len(self.labels) else ""

    def format_ticks(self, values: Any) -> list[str]:
        # Ticks are made as they are needed, and a new one would parse its label as mathtext.
        show_literally(*(tick.label1 for tick in self.axis.get_major_ticks(len(values))))
        return super().format_ticks(values)
