"""Single returns that are too large to be real: a bad price, or an unadjusted split."""

from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sksv._checks.thresholds import MEDIAN_ABS_RETURN
from sksv._data.table import InputTable
from sksv._utils.findings import Locate, warn
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Floats, Ints

_RECENT = 10
# A return is suspect beyond one of these pairs: a size as a fraction, and so many deviations.
# Markets have moved by 60 deviations when a peg gave way, and stocks by 30 on their earnings. But
# few real moves are as large as a split's: in logs 0.41 for 3:2, 0.69 for 2:1, 1.39 for 4:1.
_SUSPECT = ((0.0, 100.0), (0.4, 35.0), (0.6, 25.0), (1.0, 12.0))
# The unit of returns, by the deviation that they stay under: fractions, either, or percent. This
# guess only moves those sizes. "Either" is a wild or monthly fraction, or a calm percentage.
_UNITS = ((0.06, 1.0), (0.25, 3.0), (np.inf, 100.0))
_BEYOND_RARE = 3.0
_NEW_REGIME = 15.0
# The fit has said whether a training row sways the estimates. The latest sway forecasts too.
_LATEST = 20


class Sizes(NamedTuple):
    """How large a model's returns are."""

    centre: float
    usual: float  # a standard deviation that no outlier moves
    rare: float  # a size that one return in 500 reaches

    @classmethod
    def of(cls, seen: Floats) -> Self:
        """Measure training returns, of which the largest two may be bad themselves."""
        centre = float(np.median(seen))
        sizes = np.sort(np.abs(seen[seen != 0] - centre))
        usual = sizes[sizes.size // 2] / MEDIAN_ABS_RETURN or sizes.mean()
        return cls(centre, float(usual), float(sizes[-min(3 + sizes.size // 500, sizes.size)]))

    @property
    def least_suspect(self) -> float:
        """The distance from the centre up to which no return is suspect."""
        return float(self.limit(self.usual))

    def limit(self, deviation: Any) -> Any:
        """Return the largest plausible distance from the centre on rows with this deviation."""
        unit = next((unit for bound, unit in _UNITS if self.usual < bound), 1.0)
        limits = (np.maximum(size * unit, count * deviation) for size, count in _SUSPECT)
        return np.maximum(reduce(np.minimum, limits), _BEYOND_RARE * self.rare)


def warn_if_bad_print(
    y: Floats, first: int, sizes: Sizes, training: Floats, locate: Locate
) -> bool:
    """Name the suspect returns from row ``first`` on, and say whether there are any.

    The rows before each tell whether markets were wild already. ``locate`` counts from ``first``.
    """
    rows = first + np.flatnonzero(np.abs(y[first:] - sizes.centre) > sizes.least_suspect)
    if rows.size:
        rows = rows[~_judged_at_fit(y, rows, training)]
    if rows.size == 0:
        return False
    deviations = _deviations_before(y, rows, sizes)
    distances = np.abs(y[rows] - sizes.centre)
    suspect = distances > sizes.limit(deviations)
    if not suspect.any():
        return False
    ratio = (distances / deviations)[suspect].max()
    pairs = zip(locate(rows[suspect] - first), y[rows[suspect]], strict=True)
    warn(Data.BAD_PRINT, *(row._replace(value=value) for row, value in pairs), ratio=ratio)
    return True


def warn_of_latest_prints(y: Floats, count: int, sizes: Sizes, table: InputTable) -> None:
    """Check the last ``count`` returns on a table's timeline."""
    first = max(y.size - count, 0)
    warn_if_bad_print(y, first, sizes, y[:0], lambda rows: table.rows_at(first + rows))


def _judged_at_fit(y: Floats, rows: Ints, training: Floats) -> Flags:
    """Flag the rows that repeat a training row and its successor, unless they are the latest."""
    judged = np.isin(y[rows], training[:-1]) & (rows < y.size - _LATEST)
    for i in np.flatnonzero(judged):
        successors = training[1:][training[:-1] == y[rows[i]]]
        following = y[rows[i] + 1]
        judged[i] = np.isnan(following) or following in successors
    return judged


def _deviations_before(y: Floats, rows: Ints, sizes: Sizes) -> Floats:
    """Return the usual deviation, raised halfway in logs to that of the last few moves.

    As those near ``_NEW_REGIME`` times the usual, they count in full.
    """
    moves = np.flatnonzero(np.abs(y) > 0)
    padding = np.full(_RECENT, MEDIAN_ABS_RETURN * sizes.usual)
    windows = sliding_window_view(np.append(padding, np.abs(y[moves] - sizes.centre)), _RECENT)
    recent = np.median(windows[np.searchsorted(moves, rows)], axis=1) / MEDIAN_ABS_RETURN
    rise = np.maximum(recent / sizes.usual, 1.0)
    return sizes.usual * np.maximum(np.sqrt(rise), rise * np.minimum(rise / _NEW_REGIME, 1.0))
