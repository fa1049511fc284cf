"""Reads bars that have no column names, and refuses those that are in another order."""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from sksv._checks.prices import CLOSE, HIGH, LOW, OPEN, ROUNDING
from sksv._data.reader import read_table
from sksv._data.table import InputTable
from sksv._utils.typing import Floats

# In a wrong order, a price lies outside the supposed range on at least half of the rows.
_MISPLACED_SHARE = 0.4
_WIDEST_RANGE = 0.5  # in logs. Beyond it, the supposed high is a volume


def read_array(X: Any, has_steps: bool | None, was_adjusted: bool) -> InputTable:
    """Return the five ``FIELDS``. The other arguments say what a fit saw, where that is known."""
    table = read_table(X)
    if table.matrix.shape[1] > 4:
        if has_steps is None and _outside(_logs(table.matrix), HIGH, LOW)[OPEN] == 0:
            has_steps = False  # it starts with the opens, even if they are whole numbers
        table = table.split_any_steps(expected=has_steps)
    matrix = table.matrix
    if not 4 <= matrix.shape[1] <= 6:
        raise ValueError(
            f"X has {matrix.shape[1]} column(s) and no names. Pass a frame, or the columns open, "
            "high, low, close and optionally the adjusted close. For closes alone use "
            "sksv.LogReturns."
        )
    logs = _logs(matrix)
    _check_order(logs)
    further = range(CLOSE + 1, matrix.shape[1])
    adjusted = next((i for i in further if _is_adjusted(logs, i, was_adjusted)), CLOSE)
    return replace(table, matrix=matrix[:, [OPEN, HIGH, LOW, CLOSE, adjusted]], labels=())


def _logs(matrix: Floats) -> Floats:
    return np.log(np.where(matrix > 0, matrix, np.nan))


def _median(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(np.median(known)) if known.size else np.nan


def _outside(logs: Floats, high: int, low: int) -> Floats:
    """Return, for each column, the share of its values that do not lie between these two."""
    top = np.maximum(logs[:, [high]], logs[:, [low]])
    bottom = np.minimum(logs[:, [high]], logs[:, [low]])
    outside = (logs > top + ROUNDING) | (logs < bottom - ROUNDING)
    compared = ~np.isnan(logs + top)
    return outside.sum(axis=0) / np.maximum(compared.sum(axis=0), 1)


def _ranges(logs: Floats) -> dict[tuple[int, int], float]:
    """Find the pairs of columns that hold two others between them, and their usual distance."""
    ranges = {}
    for high, low in permutations(range(logs.shape[1]), 2):
        width = _median(logs[:, high] - logs[:, low])
        if 0 < width < _WIDEST_RANGE:
            inside = (_outside(logs, high, low) <= 0.1) & ~np.isnan(logs).all(axis=0)
            if inside.sum() >= 4:
                ranges[high, low] = width
    return ranges


def _check_order(logs: Floats) -> None:
    """Refuse an array whose high and low are other columns than the second and the third."""
    ranges = _ranges(logs)
    if not ranges:
        return
    high, low = min(ranges, key=ranges.__getitem__)
    outside = _outside(logs, HIGH, LOW)
    # One or two opens outside the range are bad prints.
    open_counts = outside[OPEN] * len(logs) > 2
    misplaced = outside[CLOSE] > _MISPLACED_SHARE
    misplaced |= open_counts and outside[OPEN] > _MISPLACED_SHARE
    own_width = _median(np.abs(logs[:, HIGH] - logs[:, LOW]))
    too_wide = len(logs) >= 20 and ranges[high, low] < 0.9 * own_width
    if misplaced or too_wide or own_width > 10 * _WIDEST_RANGE:
        raise ValueError(
            "X has no column names, so it must hold the open, high, low and close in that order, "
            f"but the high and the low seem to be columns {high} and {low}, counting from 0. Pass "
            "a DataFrame with named columns, or reorder them: yfinance sorts its columns by name."
        )


def _is_adjusted(logs: Floats, column: int, was_adjusted: bool) -> bool:
    """Tell an adjusted close from a volume or an average price."""
    ratios = logs[:, column] - logs[:, CLOSE]
    quoted = ~np.isnan(ratios)
    if quoted.sum() < 2:
        return was_adjusted and bool((ratios <= 0).any())
    # An adjusted close keeps its ratio to the close on most days, up to rounding.
    change = _median(np.abs(np.diff(ratios[quoted])))
    move = _median(np.abs(np.diff(logs[quoted, CLOSE])))
    return change < min(1e-3, 0.2 * move + ROUNDING)
