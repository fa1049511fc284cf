"""Whether a measure knows the next return, which no measure of its own row can."""

import math
from collections.abc import Sequence

import numpy as np

from sksv._utils.findings import warn
from sksv._utils.typing import Floats, Ints
from sksv.exceptions import DataWarning

_ENOUGH_ROWS = 100
_LAGS = 5
# A lead in correlation counts from this size on, and from this many standard errors.
_LEAD = 0.1
_SURE = 4.0


def warn_if_leaked(timeline: Floats, measures: Sequence[str]) -> None:
    """Warn of a measure that tells far more of the next return than persistence explains."""
    if not measures:
        return
    sizes = _ranks(np.abs(timeline[:, 0] - np.nanmedian(timeline[:, 0])))
    for name, values in zip(measures, timeline[:, 1:].T, strict=False):
        if _has_leaked(_ranks(np.where(values > 0, values, np.nan)), sizes):
            warn(
                f"A measure seems to have seen the future: {name!r} tells far more of the next "
                "row's return than a measure of its own row can, so fits and backtests look better "
                "than live forecasts will. Put each value on the row at whose end it is known, "
                "which may take shift(1), and check that each bar's close is not its open.",
                DataWarning,
            )


def _has_leaked(x: Floats, sizes: Floats) -> bool:
    """An honest measure's news tells as much of the next return as of the two after it."""
    rows = np.arange(_LAGS, x.size - 3)
    rows = rows[~np.isnan(x[rows] + sizes[rows + 1])]
    if rows.size < _ENOUGH_ROWS:
        return False
    previous, own, following, second, third = np.nan_to_num(sizes[rows + np.arange(-1, 4)[:, None]])
    news = _news(x, rows)
    if not _leads(news, following, (second + third) / 2):
        return False
    # Volatility that dies within a row or two gives that lead too. But the measure then tells
    # most of its own row, and as much of the row before as of the next.
    return bool(news @ following > news @ own) or _leads(x[rows], following, previous)


def _leads(x: Floats, first: Floats, second: Floats) -> bool:
    """Tell whether x clearly correlates more with the first than with the second."""
    products = x * (first - second)
    return bool(products.mean() > max(_LEAD, _SURE * products.std() / math.sqrt(x.size)))


def _news(x: Floats, rows: Ints) -> Floats:
    """Return what the rows before do not tell of x, with a variance of 1."""
    lags = np.nan_to_num(x[rows[:, None] - np.arange(1, _LAGS + 1)])
    rest = x[rows] - lags @ np.linalg.lstsq(lags, x[rows], rcond=None)[0]
    return (rest - rest.mean()) / max(rest.std(), 1e-6)


def _ranks(values: Floats) -> Floats:
    """Return ranks with a mean of 0 and a variance of 1, and NaN where a value is missing."""
    seen = ~np.isnan(values)
    _, places, counts = np.unique(values[seen], return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2)[places] / places.size
    out = np.full(values.size, np.nan)
    out[seen] = math.sqrt(12) * (ranks - 0.5)
    return out
