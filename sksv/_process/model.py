"""The whole model of a return: a process, with a mean and an offset.

Dividing a demeaned row by ``exp(offset / 2)`` leaves the process, which is all that the core sees.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sksv._offset.offset import Offset
from sksv._process.process import Process
from sksv._process.simulation import quantile_table
from sksv._typing import Floats

_NO_MEMORY = np.empty(0)
# Beyond this, a scale squared would overflow.
_LARGEST_OFFSET = 300.0


@dataclass(frozen=True)
class ReturnModel:
    """``y = mean + eps * exp((offset + g) / 2)``."""

    process: Process
    mean: float
    offset: Offset | None = None

    @property
    def typical_scale(self) -> float:
        """The scale of a return on an average row."""
        return self.process.law.scale * math.exp(self.offset.usual / 2 if self.offset else 0.0)

    @cached_property
    def quantiles(self) -> Floats:
        return quantile_table(self.process.law)

    def start(self) -> Floats:
        """Return the offset's memory before any row."""
        return self.offset.terms.start() if self.offset else _NO_MEMORY

    def scales(self, timeline: Floats, memory: Floats) -> Floats:
        """Return each row's ``exp(offset / 2)``, and move ``memory`` over the rows in place."""
        if self.offset is None:
            return np.broadcast_to(1.0, len(timeline))
        return np.exp(check_offsets(self.offset.run(timeline, memory)) / 2)


def check_offsets(offsets: Floats) -> Floats:
    """Refuse offsets that only a regressor in the wrong unit gives."""
    if (np.abs(offsets) > _LARGEST_OFFSET).any():
        raise ValueError(
            "The regressors multiply a row's variance by "
            f"exp({offsets[np.nanargmax(np.abs(offsets))]:.3g}). Pass them in the units that the "
            "model was fitted on."
        )
    return offsets
