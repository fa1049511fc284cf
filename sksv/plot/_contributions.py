"""Each asset's part of a portfolio's expected shortfall."""

import math
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from sksv._data.containers import is_frame, is_from
from sksv._evaluation.backtest_input import marks_of
from sksv._utils import arguments
from sksv._utils.typing import Floats, Ints
from sksv.plot._book import label_of, name_axis
from sksv.plot._canvas import BLUE, GREY, RED, axes, inches_for, points_along

_FONT_SIZES = (6, 9)  # the smallest and the largest
# The others' bar is cut at this many times the longest asset's, or it would flatten all the rest.
_LONGEST_OTHERS = 2.0


def contributions(report: Any, *, n_largest: int = 20, ax: Any = None) -> SimpleNamespace:
    """Draw each asset's part of a portfolio's expected shortfall. A hedge's part is negative.

    Of a stress test, it draws each asset's part of the gain, with the largest loss on top.
    The bars sum to the total, and each is marked with its share. An asset with no part is left out.

    Parameters
    ----------
    report : table or DataFrame
        From the ``report`` or ``stress`` method of a model of many assets, or of its stream.
    n_largest : int, default=20
        The most assets that get a bar of their own: the largest in size, with a quarter of the
        places kept for each sign. The others are gathered in a grey bar for each sign, which
        runs off the axis if it would dwarf the rest.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    namespace
        ``bars`` (from the top, with the grey ones last), ``shares`` (a list of their texts, which
        is empty if they do not fit), ``assets`` (those with a bar of their own), ``ax`` and
        ``figure``.
    """
    names, parts, is_gain = _read_report(report)
    losses = -parts if is_gain else parts
    shown = _largest(losses, arguments.whole("n_largest", n_largest, 1))
    own = [(label_of(names[i]), parts[i], RED if losses[i] > 0 else BLUE) for i in shown]
    labels, widths, colours = zip(*own, *_gathered(np.delete(parts, shown), is_gain), strict=True)
    ax = axes(ax, (6 + inches_for(labels), min(1.6 + 0.23 * len(labels), 20)))
    bars = ax.barh(np.arange(len(labels)), widths, color=colours, height=0.72)
    ax.axvline(0, color=GREY, lw=1)
    size = float(np.clip(0.72 * points_along(ax.yaxis) / len(labels), *_FONT_SIZES))
    name_axis(ax.yaxis, labels, size)
    whole = "gain" if is_gain else "expected shortfall"
    ax.set(ylim=(len(labels) - 0.4, -0.6), xlabel=f"part of the {whole}")
    ax.set_title(_heading(marks_of(report), parts.sum()), fontsize="medium")
    ax.locator_params(axis="x", nbins=6)
    ax.set_xlim(_limits(np.array(widths), _LONGEST_OTHERS * np.abs(parts).max()))
    shares = _write_shares(ax, np.array(widths), size)
    assets = [names[i] for i in shown]
    return SimpleNamespace(ax=ax, figure=ax.figure, bars=bars, shares=shares, assets=assets)


def _read_report(report: Any) -> tuple[list[Any], Floats, bool]:
    """Return the assets' names and parts, and whether those are a stress test's gains."""
    is_table = isinstance(report, Mapping) or is_frame(report)
    is_indexed = is_from("pandas", report) and "asset" not in report
    column = "contribution" if is_table and "es_contribution" not in report else "es_contribution"
    if not (is_table and column in report and (is_indexed or "asset" in report)):
        raise TypeError(
            "report must have a line for each asset, and the column es_contribution or "
            "contribution. Pass what model.report, model.stress or those of a stream returned."
        )
    names = list(report.index if is_indexed else report["asset"])
    parts = arguments.numbers(f"The report's {column}", report[column], 1)
    if not parts.any():
        raise ValueError("No asset of this report has any risk. Give a weight to one that has.")
    return names, parts, column == "contribution"


def _largest(parts: Floats, count: int) -> Ints:
    """Choose the assets that get a bar, from the largest contributor to the largest hedge."""
    by_size = np.argsort(-np.abs(parts), kind="stable")[: np.count_nonzero(parts)]
    # By size alone, a book's hedges could all go unseen.
    kept = [i for sign in (1, -1) for i in by_size[sign * parts[by_size] > 0][: count // 4]]
    chosen = np.array(list(dict.fromkeys([*kept, *by_size]))[:count])
    return chosen[np.argsort(-parts[chosen], kind="stable")]


def _gathered(parts: Floats, is_gain: bool) -> list[tuple[str, float, str]]:
    """Sum each sign on its own, so that neither hides the other."""
    groups = {"contributor": parts[parts > 0], "hedge": parts[parts < 0]}
    if is_gain:
        groups = {"loser": parts[parts < 0], "winner": parts[parts > 0]}
    return [
        (f"{group.size:,} other {kind}" + "s" * (group.size > 1), group.sum(), GREY)
        for kind, group in groups.items()
        if group.size
    ]


def _heading(facts: Mapping[str, Any], total: float) -> str:
    """Name the total. A frame keeps its attrs when a user drops lines, or changes the unit."""
    figure = f"{total:,.0f}" if abs(total) >= 1000 else f"{total:.4g}"
    if math.isclose(total, facts.get("gain", math.nan), rel_tol=1e-6):
        return f"Gain over the scenario: {figure}"
    if not math.isclose(total, facts.get("expected_shortfall", math.nan), rel_tol=1e-6):
        return f"Sum of these parts: {figure}"
    side = ", short" * (facts["side"] == "short")
    return f"{100 * facts['es_alpha']:g}% expected shortfall{side}: {figure}"


def _limits(widths: Floats, longest: float) -> tuple[float, float]:
    """Span the bars, with room for their shares, but go no further than ``longest``."""
    ends = np.array([min(widths.min(), 0), max(widths.max(), 0)])
    room = 0.2 * np.ptp(ends.clip(-longest, longest))
    low, high = np.sign(ends) * np.where(np.abs(ends) > longest, longest, np.abs(ends) + room)
    return low, high


def _write_shares(ax: Any, widths: Floats, size: float) -> list[Any]:
    """Mark each bar's end, if there is room. A bar that is cut always has a mark, inside it."""
    has_room = points_along(ax.yaxis) / len(widths) >= size
    texts = []
    for place, (width, end) in enumerate(zip(widths, widths.clip(*ax.get_xlim()), strict=True)):
        text = _share(width, widths.sum())
        side = np.sign(width)
        style = {"textcoords": "offset points", "va": "center_baseline", "size": size}
        if end != width:
            text = f"{text} \N{RIGHTWARDS ARROW}" if side > 0 else f"\N{LEFTWARDS ARROW} {text}"
            side = -side
            style["color"] = "black"
        if has_room or end != width:
            align = "left" if side > 0 else "right"
            texts.append(ax.annotate(text, (end, place), (3 * side, 0), ha=align, **style))
    return texts


def _share(part: float, total: float) -> str:
    if total <= 0:  # shares of a gain would have the wrong signs
        return f"{part:.3g}"
    return f"{part / total:z.2%}" if abs(part) < 0.01 * total else f"{part / total:.1%}"
