"""The bar chart of each asset's contribution to expected shortfall, or to a stress test's P&L."""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from sksv._data.containers import is_frame, is_from
from sksv._data.marks import marks_of
from sksv._utils import arguments
from sksv._utils.typing import Floats, Ints
from sksv.plot._canvas import BLUE, GREY, RED, axes_or_new, axis_points, label_inches
from sksv.plot._many_assets import label_axis, short_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

_FONT_SIZES = (6, 9)  # the smallest and the largest
# A grey bar of remaining assets is cut at this many times the longest single asset's bar.
# Otherwise it would make all other bars too short to read.
_LONGEST_OTHERS = 2.0


def contributions(report: Any, *, n_largest: int = 20, ax: Axes | None = None) -> SimpleNamespace:
    """Draw each asset's contribution to a portfolio's expected shortfall. A hedge's is negative.

    For a stress test, draw each asset's profit or loss, with the largest loss on top. The bars sum
    to the total, and each is marked with its share of the total, or with its value if the total is
    not positive. An asset that contributes nothing is left out.

    Parameters
    ----------
    report : table or DataFrame
        From the ``report`` or ``stress`` method of a model of many assets, or of its stream.
    n_largest : int, default=20
        The most assets that get a bar of their own: the largest in absolute value, with a quarter
        of the places reserved for each sign. The others are summed in a grey bar for each sign,
        which runs off the axis if it would dwarf the rest.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``bars`` (from the top, with the grey ones last), ``shares`` (a list of their texts, which
        is empty if they do not fit), ``assets`` (those with a bar of their own), ``ax`` and
        ``figure``.
    """
    names, parts, is_stress_test = _read_report(report)
    losses = -parts if is_stress_test else parts
    shown = _largest_contributors(losses, arguments.whole("n_largest", n_largest, 1))
    asset_bars = [(short_label(names[i]), parts[i], RED if losses[i] > 0 else BLUE) for i in shown]
    grey_bars = _remainder_bars(np.delete(parts, shown), is_stress_test)
    labels, widths, colours = zip(*asset_bars, *grey_bars, strict=True)
    ax = axes_or_new(ax, (6 + label_inches(labels), min(1.6 + 0.23 * len(labels), 20)))
    bars = ax.barh(np.arange(len(labels)), widths, color=colours, height=0.72)
    ax.axvline(0, color=GREY, lw=1)
    size = float(np.clip(0.72 * axis_points(ax.yaxis) / len(labels), *_FONT_SIZES))
    label_axis(ax.yaxis, labels, size)
    whole = "gain or loss" if is_stress_test else "expected shortfall"
    ax.set(ylim=(len(labels) - 0.4, -0.6), xlabel=f"contribution to the {whole}")
    ax.set_title(_heading(marks_of(report), parts.sum()), fontsize="medium")
    ax.locator_params(axis="x", nbins=6)
    ax.set_xlim(_limits(np.array(widths), _LONGEST_OTHERS * np.abs(parts).max()))
    shares = _write_shares(ax, np.array(widths), size)
    assets = [names[i] for i in shown]
    return SimpleNamespace(ax=ax, figure=ax.figure, bars=bars, shares=shares, assets=assets)


def _read_report(report: Any) -> tuple[list[Any], Floats, bool]:
    """Return a report's asset names, their contributions, and whether it is a stress test."""
    is_table = isinstance(report, Mapping) or is_frame(report)
    is_indexed = is_from("pandas", report) and "asset" not in report
    column = "contribution" if is_table and "es_contribution" not in report else "es_contribution"
    if not (is_table and column in report and (is_indexed or "asset" in report)):
        raise TypeError(
            "report must have a row for each asset, and the column es_contribution or "
            "contribution. Pass the result of model.report or model.stress. A stream's works too."
        )
    names = list(report.index if is_indexed else report["asset"])
    parts = arguments.numbers(f"The report's {column}", report[column], 1)
    if not parts.any():
        raise ValueError("No asset of this report has any risk. Give a weight to one that has.")
    return names, parts, column == "contribution"


def _largest_contributors(parts: Floats, count: int) -> Ints:
    """Return the indices of up to ``count`` assets that get a bar, by decreasing contribution.

    They are the largest in absolute value, with a quarter of the places reserved for each sign.
    """
    by_magnitude = np.argsort(-np.abs(parts), kind="stable")[: np.count_nonzero(parts)]
    # By absolute value alone, all of a portfolio's hedges could be left out.
    reserved = [
        i for sign in (1, -1) for i in by_magnitude[sign * parts[by_magnitude] > 0][: count // 4]
    ]
    chosen = np.array(list(dict.fromkeys([*reserved, *by_magnitude]))[:count])
    return chosen[np.argsort(-parts[chosen], kind="stable")]


def _remainder_bars(parts: Floats, is_stress_test: bool) -> list[tuple[str, float, str]]:
    """Return the (label, width, colour) of the grey bars that total the remaining assets.

    Positive and negative contributions get a bar each, so that they do not cancel.
    """
    groups = {"contributor": parts[parts > 0], "hedge": parts[parts < 0]}
    if is_stress_test:
        groups = {"loser": parts[parts < 0], "winner": parts[parts > 0]}
    return [
        (f"{group.size:,} other {kind}" + "s" * (group.size > 1), group.sum(), GREY)
        for kind, group in groups.items()
        if group.size
    ]


def _heading(attrs: Mapping[str, Any], total: float) -> str:
    """Return the chart's title, which states the total of the contributions.

    The total is named as the ES or the P&L only if it matches the report's ``attrs``. A
    DataFrame keeps its attrs when a user drops rows or changes the unit.
    """
    figure = f"{total:,.0f}" if abs(total) >= 1000 else f"{total:.4g}"
    if math.isclose(total, attrs.get("gain", math.nan), rel_tol=1e-6):
        return f"Gain over the scenario: {figure}"
    if not math.isclose(total, attrs.get("expected_shortfall", math.nan), rel_tol=1e-6):
        return f"Sum of these parts: {figure}"
    side = ", short" * (attrs["side"] == "short")
    return f"{100 * attrs['es_alpha']:g}% expected shortfall{side}: {figure}"


def _limits(widths: Floats, longest: float) -> tuple[float, float]:
    """Return x-limits that span the bars and their labels, but cut bars longer than ``longest``."""
    ends = np.array([min(widths.min(), 0), max(widths.max(), 0)])
    room = 0.2 * np.ptp(ends.clip(-longest, longest))
    low, high = np.sign(ends) * np.where(np.abs(ends) > longest, longest, np.abs(ends) + room)
    return low, high


def _write_shares(ax: Axes, widths: Floats, size: float) -> list[Annotation]:
    """Write each bar's share of the total at its end, if there is room, and return the texts.

    ``widths`` are the signed lengths of the horizontal bars, and ``size`` is the font size. A bar
    that runs off the axis always gets its text, inside the bar and with an arrow.
    """
    has_room = axis_points(ax.yaxis) / len(widths) >= size
    texts = []
    for place, (width, end) in enumerate(zip(widths, widths.clip(*ax.get_xlim()), strict=True)):
        text = _format_share(width, widths.sum())
        side = np.sign(width)
        style: dict[str, Any] = {
            "textcoords": "offset points",
            "va": "center_baseline",
            "size": size,
        }
        if end != width:
            text = f"{text} \N{RIGHTWARDS ARROW}" if side > 0 else f"\N{LEFTWARDS ARROW} {text}"
            side = -side
            style["color"] = "black"
        if has_room or end != width:
            align = "left" if side > 0 else "right"
            texts.append(ax.annotate(text, (end, place), (3 * side, 0), ha=align, **style))
    return texts


def _format_share(part: float, total: float) -> str:
    """Format ``part`` as a percentage of ``total``, or as a number if the total is not positive."""
    if total <= 0:  # shares of a negative total would have the wrong signs
        return f"{part:.3g}"
    return f"{part / total:z.2%}" if abs(part) < 0.01 * total else f"{part / total:.1%}"
