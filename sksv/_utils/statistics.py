"""Summary statistics that ignore missing values."""

import math

import numpy as np

from sksv._utils.typing import Floats


def nan_median(values: Floats) -> float:
    """Return the median of the values that are not NaN, or NaN if there is none.

    Unlike ``np.nanmedian`` it never warns, and it is several times quicker on short arrays.
    """
    known = values[~np.isnan(values)]
    if known.size == 0:
        return math.nan
    known.sort()
    return (float(known[(known.size - 1) // 2]) + float(known[known.size // 2])) / 2
