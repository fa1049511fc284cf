"""Which of the training rows come before new rows."""

from dataclasses import replace
from typing import Any

import numpy as np

from sksv._input.table import InputTable
from sksv._typing import Floats
from sksv._warnings import warn
from sksv.exceptions import HistoryWarning

# Below this many chance matches a match is sure, and above the second it is a coincidence.
_SURE, _COINCIDENCE = 0.2, 0.7
_PARTIAL_MATCH = 3


def rows_before(training: InputTable, new: InputTable, width: int | None = None) -> InputTable:
    """Return the training rows that are the history of the new ones, oldest first.

    Without dates or steps, the first ``width`` columns say where the new rows belong.
    """
    if training.dates is not None and new.dates is not None:
        return training.take(slice(_count_before(*training.dates.beside(new.dates))))
    if training.has_steps and new.has_steps and not _renumbered(training, new):
        return training.take(slice(_count_before(training.all_steps, new.all_steps)))
    count = _locate(training.matrix[:, :width], new.matrix[new.order, :width])
    return replace(training.take(slice(count)), has_steps=False)


def _count_before(known: np.ndarray, new: np.ndarray) -> int:
    """Count the known times before the new ones. Days held out from among them have none."""
    first, last = np.searchsorted(known, [new.min(), new.max()])
    return 0 if first < last and not np.isin(new, known[first : last + 1]).any() else int(first)


def _renumbered(training: InputTable, new: InputTable) -> bool:
    """Tell steps that were counted from 0 again, for other rows than the training's first."""
    if new.all_steps.min() != 0:
        return False
    _, i, j = np.intersect1d(training.all_steps, new.all_steps, return_indices=True)
    agree = _agree(training.matrix[i], new.matrix[j])
    return not agree[: _PARTIAL_MATCH + 1].all()


def _locate(known: Floats, new: Floats) -> int:
    """Count the known rows before the new ones by the values alone. All, if they are not found.

    Only the first rows are compared, so that later ones cannot change an earlier forecast.
    """
    found = _find(known, new)
    if found is None and len(new) > _PARTIAL_MATCH and _find(new, known, quiet=True) is not None:
        return 0  # X starts before the training rows
    return len(known) if found is None else max(found, 0)


def _find(known: Floats, new: Floats, quiet: bool = False) -> int | None:
    """Return the row of ``known`` at which ``new`` starts, if its first rows repeat there."""
    telling = np.flatnonzero((np.abs(new) > 0).any(axis=1))
    if telling.size == 0:
        return None
    lead = int(telling[0])
    new = new[lead : lead + 50]
    starts = np.flatnonzero(_agree(known, new[:1]))
    if starts.size == 0:
        return None
    lengths = np.zeros(starts.size, dtype=int)
    for row in range(len(new)):
        going = np.flatnonzero((lengths == row) & (starts + row < len(known)))
        lengths[going] += _agree(known[starts[going] + row], new[row : row + 1])
    best = starts.size - 1 - int(lengths[::-1].argmax())  # of equal matches, the latest
    start, length = int(starts[best]), int(lengths[best])
    evidence = np.count_nonzero(telling < lead + length)
    if evidence < _PARTIAL_MATCH and (quiet or length < min(len(new), len(known) - start)):
        return None
    # Rounded values repeat by chance. A match that runs on past the end had only one place to be.
    chance = _tie_rate(known) ** evidence * (
        len(known) if start + length < len(known) or length == len(new) else 1
    )
    if chance > _SURE and length == len(new) and not quiet:
        taken = "to follow them" if chance > _COINCIDENCE else f"to start at row {start - lead}"
        warn(
            "X has few rows and no dates, and values like these occur among the training rows by "
            f"chance. It was taken {taken}. To be sure, pass history=, or dates.",
            HistoryWarning,
        )
    return start - lead if chance < (_COINCIDENCE if length == len(new) else _SURE) else None


def _tie_rate(known: Floats) -> float:
    """Return the chance that two rows are equal, zeros aside."""
    sums = np.nansum(known, axis=1)
    counts = np.unique(sums[sums != 0], return_counts=True)[1]
    return float((counts * (counts - 1)).sum() / max(counts.sum(), 1) ** 2)


def _agree(known: Floats, new: Floats) -> Any:
    """Compare rows. A missing value on one side fits anything, unless nothing else is compared."""
    unknown = np.isnan(known) | np.isnan(new)
    close = np.abs(known - new) <= 2e-7 * np.abs(new)  # as close as float32 comes
    blank = ~(np.abs(known) > 0).any(axis=1) & ~(np.abs(new) > 0).any(axis=1)
    return blank | ((close | unknown).all(axis=1) & close.any(axis=1))
