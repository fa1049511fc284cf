"""The values of the regressors on which their coefficients can be trusted."""

from typing import NamedTuple, Self

import numpy as np

from sksv._utils.typing import Flags, Floats

# A regressor may leave its range by between these many of the range's widths: by as much as
# changes the log variance by 1.
_MARGINS = (0.5, 1.0)


class Ranges(NamedTuple):
    """Each regressor's training range, and the wider one in which it is extrapolated."""

    low: Floats
    high: Floats
    lowest: Floats
    highest: Floats

    @classmethod
    def around(cls, extremes: Floats, coef: Floats) -> Self:
        """Widen the lowest and the highest training values. A constant regressor has no limit."""
        low, high = extremes
        width = high - low
        effect = np.abs(coef) * width
        margin = width * np.clip(1 / np.maximum(effect, 1e-9), *_MARGINS)
        margin[effect == 0] = np.inf
        return cls(low, high, low - margin, high + margin)

    def far(self, regressors: Floats) -> Flags:
        """Flag the values that are too far out."""
        return (regressors < self.lowest) | (regressors > self.highest)

    def held(self, regressors: Floats) -> Floats:
        """Replace those values by the nearest that the training rows had."""
        far = self.far(regressors)
        if not far.any():
            return regressors
        return np.where(far, regressors.clip(self.low, self.high), regressors)
