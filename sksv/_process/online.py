"""The filter, one row at a time."""

import math

import numpy as np

from sksv._process.model import check_offsets
from sksv._process.origin import FilteredOrigin
from sksv._typing import Floats


class OnlineFilter:
    """Keeps an origin up to date. Until a return is seen, the law of g stays as it started."""

    def __init__(self, origin: FilteredOrigin, started: bool) -> None:
        self.origin, self.started = origin, started
        self._u, self._log_density = np.empty(1), np.empty(1)
        self._cover(origin.model.process.law.scale)

    def update(self, row: Floats) -> float:
        """Take a timeline of one row, and give its return's log density."""
        origin, model = self.origin, self.origin.model
        u, log_scale, memory = row.item(0) - model.mean, 0.0, origin.memory
        seen = not math.isnan(u)
        if model.offset is not None:
            memory = memory.copy()  # a refused row must change nothing
            offsets = model.offset.run(row, memory)
            if seen:
                log_scale = offsets.item(0) / 2
                if abs(log_scale) > 100:
                    check_offsets(offsets)
                u /= math.exp(log_scale)
        if abs(u) > self._mesh.high:
            self._cover(abs(u))
        self._u[0] = u
        self.started, origin.memory = self.started or seen, memory
        if not self.started:
            return 0.0
        self._step()
        return self._log_density.item(0) - log_scale

    def _cover(self, size: float) -> None:
        process = self.origin.model.process
        self._mesh = process.mesh(self.origin.grid, 0.0, 1e3 * size)
        self._step = process.chain(self._mesh).stepper(
            self._u, self.origin.state, self._log_density
        )
