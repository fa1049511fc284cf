"""A model of one series, one row at a time. A row is [return, measures, regressors]."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from sksv._core.grid import Grid
from sksv._core.lookup import Lookup, log_mixture
from sksv._model.distributions.base import normal_score
from sksv._model.filtering.filtered_origin import FilteredOrigin
from sksv._model.filtering.origin import Origin
from sksv._model.filtering.return_model import ReturnModel

Saved = dict[str, Any]  # what a filter knows, as plain values


class Online(ABC):
    """Keeps an origin up to date."""

    origin: Origin

    @abstractmethod
    def update(self, row: list[float], absent: bool = False) -> float:
        """Take a row, and give its return's log density. An ``absent`` one is no closed market."""

    @abstractmethod
    def residual(self, row: list[float]) -> float:
        """Return the pseudo-residual of a row that has not been taken yet."""

    @abstractmethod
    def saved(self) -> Saved:
        """Return its state as plain values."""


class OnlineFilter(Online):
    """Until a return is seen, the distribution of g stays as it started."""

    origin: FilteredOrigin

    def __init__(self, origin: FilteredOrigin, started: bool) -> None:
        self.origin = origin
        self.started = started
        self._u = np.empty(1)
        self._log_density = np.empty(1)
        # The sizes of u that the tables serve. There are none yet.
        self._low = math.inf
        self._high = -math.inf
        self._tails: Lookup | None = None

    @classmethod
    def from_saved(cls, model: ReturnModel, saved: Saved) -> Self:
        grid = Grid(saved["mass"].size, saved["bound"])
        mass = np.append(saved["mass"], np.zeros(grid.size - grid.n_states))
        memory = np.array(saved.get("memory", []), dtype=float)  # format 1 has none
        return cls(FilteredOrigin(model, grid, mass, memory), saved["started"])

    def update(self, row: list[float], absent: bool = False) -> float:
        origin = self.origin
        memory = origin.memory.copy()  # a refused row must change nothing
        location_scale = origin.model.over_row(np.array([row]), memory, absent)
        y = row[0]
        if math.isnan(y):
            origin.memory = memory
            if self.started:
                if self._low > self._high:
                    self._cover(0.0)
                self._u[0] = y
                self._step()
            return 0.0
        u = location_scale.standardise(y)
        if not self._low <= abs(u) <= self._high:
            self._cover(abs(u))
        origin.memory = memory
        self.started = True
        self._u[0] = u
        self._step()
        return location_scale.log_density(self._log_density.item(0))

    def residual(self, row: list[float]) -> float:
        if math.isnan(row[0]):
            return math.nan
        origin = self.origin
        location_scale = origin.model.over_row(np.array([row]), origin.memory.copy())
        u = np.array([location_scale.standardise(row[0])])
        if not self._low <= abs(u[0]) <= self._high:
            self._cover(abs(u[0]))
        if self._tails is None:
            self._tails = origin.model.process.tail_table(self._mesh)
        return normal_score(u, log_mixture(self._tails, origin.state[None], u)).item()

    def saved(self) -> Saved:
        origin = self.origin
        return {
            "bound": origin.grid.bound,
            "mass": origin.state[: origin.grid.n_states].copy(),
            "memory": origin.memory.copy(),
            "started": self.started,
        }

    def _cover(self, size: float) -> None:
        """Tabulate the density for this size of u. A daily job needs no more than that.

        From the second time on, cover every size up to well beyond it.
        """
        process = self.origin.model.process
        is_first = self._low > self._high
        low = size if is_first else 0.0
        high = size if is_first else 1e3 * max(size, process.distribution.scale)
        self._mesh = process.mesh(self.origin.grid, low, high)
        self._tails = None
        chain = process.chain(self._mesh)
        self._step = chain.stepper(self._u, self.origin.state, self._log_density)
        self._low = low
        self._high = high
