"""Checks for single returns that are too large to be real: a bad price, or an unadjusted split."""

from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sksv._checks.thresholds import MEDIAN_ABS_RETURN
from sksv._data.table import InputTable
from sksv._utils.findings import Locate, warn
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Floats, Ints

_N_RECENT = 10  # the non-zero returns from which recent volatility is estimated
# A return is suspect if it exceeds both numbers of a pair: a magnitude as a fraction, and a number
# of standard deviations. Markets have moved by 60 standard deviations when a peg gave way, and
# stocks by 30 on their earnings. But few real returns are as large as a split's: in logs 0.41 for
# 3:2, 0.69 for 2:1, 1.39 for 4:1.
_SUSPECT = ((0.0, 100.0), (0.4, 35.0), (0.6, 25.0), (1.0, 12.0))
# Pairs of an upper limit on the returns' standard deviation, and the multiplier that then applies
# to the magnitudes above. They stand for fractions, an unclear unit (volatile or monthly fractions,
# or calm percentages), and percent.
_UNITS = ((0.06, 1.0), (0.25, 3.0), (np.inf, 100.0))
_TAIL_MULTIPLE = 3.0  # a suspect return is also at least this many times ``ReturnScale.tail``
_NEW_REGIME = 15.0  # recent volatility of this many times the typical level counts in full
# The fit already checked the training returns' effect on the estimates. This many of the latest
# are checked again, because they also drive the forecasts.
_N_LATEST = 20


class ReturnScale(NamedTuple):
    """The robust location, scale and tail of a model's returns, by which outliers are judged."""

    median: float  # the median
    robust_std: float  # a robust standard deviation, from the median absolute deviation
    tail: float  # the distance from the median that one return in 500 reaches

    @classmethod
    def from_returns(cls, returns: Floats) -> Self:
        """Estimate from training returns without NaN. The largest two may be bad prints."""
        centre = float(np.median(returns))
        distances = np.sort(np.abs(returns[returns != 0] - centre))
        usual = distances[distances.size // 2] / MEDIAN_ABS_RETURN or distances.mean()
        return cls(
            centre, float(usual), float(distances[-min(3 + distances.size // 500, distances.size)])
        )

    @property
    def safe_distance(self) -> float:
        """The distance from the median up to which no return is suspect."""
        return float(self.max_distance(self.robust_std))

    def max_distance(self, std: Any) -> Any:
        """Return a return's largest plausible distance from the median, at volatility ``std``."""
        unit = next((unit for bound, unit in _UNITS if self.robust_std < bound), 1.0)
        limits = (np.maximum(size * unit, count * std) for size, count in _SUSPECT)
        return np.maximum(reduce(np.minimum, limits), _TAIL_MULTIPLE * self.tail)


def warn_if_bad_print(
    y: Floats, first: int, sizes: ReturnScale, training: Floats, locate: Locate
) -> bool:
    """Warn of implausibly large returns in ``y[first:]``, and return whether there are any.

    ``sizes`` gives the returns' typical scale, and the limit is higher after volatile days. Returns
    that repeat the ``training`` returns are skipped, unless they are among the latest. ``locate``
    maps positions, counted from ``first``, to the user's rows.
    """
    rows = first + np.flatnonzero(np.abs(y[first:] - sizes.median) > sizes.safe_distance)
    if rows.size:
        rows = rows[~_was_checked_at_fit(y, rows, training)]
    if rows.size == 0:
        return False
    stds = _stds_before(y, rows, sizes)
    distances = np.abs(y[rows] - sizes.median)
    suspect = distances > sizes.max_distance(stds)
    if not suspect.any():
        return False
    ratio = (distances / stds)[suspect].max()
    pairs = zip(locate(rows[suspect] - first), y[rows[suspect]], strict=True)
    warn(Data.BAD_PRINT, *(row._replace(value=value) for row, value in pairs), ratio=ratio)
    return True


def warn_of_latest_prints(y: Floats, count: int, sizes: ReturnScale, table: InputTable) -> None:
    """Warn of implausibly large values among the last ``count`` returns of ``y``.

    ``y`` has one return per period of ``table``, oldest first.
    """
    first = max(y.size - count, 0)
    warn_if_bad_print(y, first, sizes, y[:0], lambda rows: table.rows_at(first + rows))


def _was_checked_at_fit(y: Floats, rows: Ints, training: Floats) -> Flags:
    """Flag which of the positions ``rows`` in ``y`` hold training returns, checked at the fit.

    A return is recognised by its value and the next one. The latest returns are never flagged.
    """
    checked = np.isin(y[rows], training[:-1]) & (rows < y.size - _N_LATEST)
    for i in np.flatnonzero(checked):
        successors = training[1:][training[:-1] == y[rows[i]]]
        following = y[rows[i] + 1]
        checked[i] = np.isnan(following) or following in successors
    return checked


def _stds_before(y: Floats, rows: Ints, sizes: ReturnScale) -> Floats:
    """Return the standard deviation by which to judge the return at each position in ``rows``.

    It is the geometric mean of the typical standard deviation and that of the last few non-zero
    returns, and never below the typical one. As recent volatility nears ``_NEW_REGIME`` times the
    typical level, it counts in full.
    """
    nonzero = np.flatnonzero(np.abs(y) > 0)
    padding = np.full(_N_RECENT, MEDIAN_ABS_RETURN * sizes.robust_std)
    windows = sliding_window_view(np.append(padding, np.abs(y[nonzero] - sizes.median)), _N_RECENT)
    recent = np.median(windows[np.searchsorted(nonzero, rows)], axis=1) / MEDIAN_ABS_RETURN
    ratio = np.maximum(recent / sizes.robust_std, 1.0)
    return sizes.robust_std * np.maximum(
        np.sqrt(ratio), ratio * np.minimum(ratio / _NEW_REGIME, 1.0)
    )
