"""How a sum's quantiles move when its days are turned from log to simple returns, or back."""

import numpy as np
from scipy import special

from sksv._model.filtering.tabulated import SCORES, sample_quantiles
from sksv._utils.typing import Floats

# The sum's standard deviations, with a sign, between which the moves are interpolated.
_SIZES = 0.1 * np.sinh(np.linspace(-4.5, 4.5, 24))
_LEVELS = special.ndtr(SCORES.clip(-3.5, 3.5))
_RUIN = 1e-9  # what is left after a simple return of -1 or less


class Compounding:
    """``days`` are days by paths, of mean zero and any size."""

    def __init__(self, days: Floats, weights: Floats) -> None:
        self._days = days / np.sqrt(np.average(np.sum(days**2, axis=0), weights=weights))
        self._weights = weights
        self._tables: dict[str, Floats] = {}

    def moves(self, sizes: Floats, returns: str) -> Floats:
        """Return sizes by SCORES, for days that are ``returns`` and turn into the other kind."""
        if returns not in self._tables:
            self._tables[returns] = self._table(returns)
        table = self._tables[returns]
        places = np.interp(sizes, _SIZES, np.arange(_SIZES.size))
        below = np.minimum(places.astype(np.int64), _SIZES.size - 2)
        shares = (places - below)[:, None]
        return sizes[:, None] * ((1 - shares) * table[below] + shares * table[below + 1])

    def _table(self, returns: str) -> Floats:
        """Return the moves in standard deviations."""
        rows = []
        for size in _SIZES:
            days = size * self._days
            if returns == "log":
                turned = np.expm1(np.minimum(days, 50.0))
            else:
                turned = np.log(np.maximum(1 + days, _RUIN))
            rows.append(self._quantiles(turned / size))
        return np.array(rows) - self._quantiles(self._days)

    def _quantiles(self, days: Floats) -> Floats:
        return sample_quantiles(days.sum(axis=0), self._weights, _LEVELS)
