"""The filter, one row at a time."""

import math

import numpy as np

from sksv._process.filtered_origin import FilteredOrigin


class OnlineFilter:
    """Keeps an origin up to date. Until a return is seen, the law of g stays as it started."""

    def __init__(self, origin: FilteredOrigin, width: int, started: bool) -> None:
        self.origin = origin
        self.started = started
        self._row = np.empty((1, width))
        self._u = np.empty(1)
        self._log_density = np.empty(1)
        self._cover(origin.model.process.law.scale)

    def update(self, row: list[float]) -> float:
        """Take a row of the timeline, and give its return's log density."""
        origin = self.origin
        self._row[0] = row
        memory = origin.memory.copy()  # a refused row must change nothing
        location_scale = origin.model.over_row(self._row, memory)
        y = row[0]
        if math.isnan(y):
            origin.memory = memory
            if self.started:
                self._u[0] = y
                self._step()
            return 0.0
        u = location_scale.standardise(y)
        if abs(u) > self._mesh.high:
            self._cover(abs(u))
        origin.memory = memory
        self.started = True
        self._u[0] = u
        self._step()
        return location_scale.log_density(self._log_density.item(0))

    def _cover(self, size: float) -> None:
        """Tabulate the density for values of u up to well beyond this size."""
        process = self.origin.model.process
        self._mesh = process.mesh(self.origin.grid, 0.0, 1e3 * size)
        chain = process.chain(self._mesh)
        self._step = chain.stepper(self._u, self.origin.state, self._log_density)
