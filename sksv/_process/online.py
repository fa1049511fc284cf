"""The filter, one return at a time."""

import math

import numpy as np

from sksv._core.grid import Grid
from sksv._process.process import Process
from sksv._typing import Floats


class OnlineFilter:
    """The law of the next day's g. Until a return is seen it stays as it started."""

    def __init__(self, process: Process, grid: Grid, state: Floats, started: bool) -> None:
        self.process, self.grid, self.state, self.started = process, grid, state, started
        self._y = np.empty(1)
        self._cover(process.law.scale)

    def update(self, y: float) -> float:
        """Take one return, and give its log density."""
        y -= self.process.mean
        if abs(y) > self._mesh.high:
            self._cover(abs(y))
        self._y[0] = y
        started = self.started or not math.isnan(y)
        log_density = self._chain.advance(self._y, self.state, 0 if started else 1)
        self.started = started
        return float(log_density[0])

    def _cover(self, size: float) -> None:
        mesh = self.process.mesh(self.grid, 0.0, 1e3 * size)
        self._chain, self._mesh = self.process.chain(mesh), mesh
