"""The compiled recursion of exponentially weighted means."""

import math

from sksv._core.jit import kernel
from sksv._utils.typing import Floats


@kernel
def move_means(values: Floats, rate: float, cap: float, means: Floats, before: Floats) -> None:
    """Move ``means`` over the rows of ``values``, and keep in ``before`` what each row met.

    NaN leaves a mean as it is. If ``cap`` is above 0, a value counts as at most that many means.
    """
    for t in range(values.shape[0]):
        for i in range(values.shape[1]):
            before[t, i] = means[i]
            value = values[t, i]
            if math.isnan(value):
                continue
            if cap > 0:
                value = min(value, cap * means[i])
            means[i] += rate * (value - means[i])
