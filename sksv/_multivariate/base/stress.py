"""A shock to some members, split into the part that a model's law can speak for, and the rest.

Far out, a fitted law says only which of its tails happens to be the heaviest. It might put a crash
of the index down to the index's own noise. So other assets follow that part by their betas.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from sksv._utils.typing import Floats, Ints

_MILD = 4.0  # forecast deviations


class Stress(NamedTuple):
    """``mild + shift`` is the shock. ``mild`` has NaN for the members that are free."""

    mild: Floats
    shift: Floats  # of every member
    per_covariance: Floats  # any variable shifts by its covariances with the known ones times this

    @classmethod
    def split(cls, given: Floats, centres: Floats, covariance: Floats) -> Self:
        """Take a shock apart, under the next row's centres and covariance."""
        known = np.flatnonzero(~np.isnan(given))
        gaps = (given - centres)[known]
        solved = linalg.cho_solve(linalg.cho_factor(covariance[np.ix_(known, known)]), gaps)
        # Each further asset adds 1 to the squared distance of an ordinary row.
        limit = _MILD**2 + known.size - 1
        beyond = 1 - math.sqrt(limit / max(gaps @ solved, limit))
        shift = covariance[:, known] @ (beyond * solved)
        return cls(given - shift, shift, beyond * solved)

    @property
    def known(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.mild))
