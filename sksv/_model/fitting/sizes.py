"""The unit in which a fit works."""

import math

import numpy as np

from sksv._utils.typing import Floats


def typical_size(y: Floats) -> float:
    """Return about the deviation that a return would have at the average g."""
    size = np.abs(y[np.abs(y) > 0])
    return 1.89 * math.exp(np.log(np.maximum(size, 1e-8 * np.median(size))).mean())
