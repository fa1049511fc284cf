"""Online filters for one series, which take one row of the timeline at a time."""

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

FilterState = dict[str, Any]  # an online filter's state, as plain values


class BaseOnlineFilter(ABC):
    """An online filter: it updates the forecast ``origin`` with one day's row at a time."""

    origin: Origin

    @abstractmethod
    def update(self, row: list[float], absent: bool = False) -> float:
        """Advance the filter by one row, and return the log density of the row's return.

        ``absent`` marks a period that had no row in the data, as opposed to a closed market.
        """

    @abstractmethod
    def pseudo_residual(self, row: list[float]) -> float:
        """Return the pseudo-residual of the next row's return, without advancing the filter."""

    @abstractmethod
    def saved(self) -> FilterState:
        """Return the filter's state as plain values."""


class OnlineFilter(BaseOnlineFilter):
    """The online filter of a stochastic volatility model.

    ``started`` says whether a return has been observed. Until then, the distribution of g is fixed.
    """

    origin: FilteredOrigin

    def __init__(self, origin: FilteredOrigin, started: bool) -> None:
        self.origin = origin
        self.started = started
        self._u = np.empty(1)
        self._log_density = np.empty(1)
        # The range of abs(u) that the tables cover. It is empty until the first is built.
        self._low = math.inf
        self._high = -math.inf
        self._tails: Lookup | None = None

    @classmethod
    def from_saved(cls, model: ReturnModel, saved: FilterState) -> Self:
        grid = Grid(saved["mass"].size, saved["bound"])
        state = np.append(saved["mass"], np.zeros(grid.size - grid.n_states))
        memory = np.array(saved.get("memory", []), dtype=float)  # format 1 has none
        return cls(FilteredOrigin(model, grid, state, memory), saved["started"])

    def update(self, row: list[float], absent: bool = False) -> float:
        origin = self.origin
        memory = origin.memory.copy()  # a refused row must change nothing
        location_scale = origin.model.row_location_scale(np.array([row]), memory, absent)
        y = row[0]
        if math.isnan(y):
            origin.memory = memory
            if self.started:
                if self._low > self._high:
                    self._tabulate_for(0.0)
                self._u[0] = y
                self._step()
            return 0.0
        u = location_scale.standardise(y)
        if not self._low <= abs(u) <= self._high:
            self._tabulate_for(abs(u))
        origin.memory = memory
        self.started = True
        self._u[0] = u
        self._step()
        return location_scale.log_density(self._log_density.item(0))

    def pseudo_residual(self, row: list[float]) -> float:
        if math.isnan(row[0]):
            return math.nan
        origin = self.origin
        location_scale = origin.model.row_location_scale(np.array([row]), origin.memory.copy())
        u = np.array([location_scale.standardise(row[0])])
        if not self._low <= abs(u[0]) <= self._high:
            self._tabulate_for(abs(u[0]))
        if self._tails is None:
            self._tails = origin.model.process.tail_table(self._mesh)
        return normal_score(u, log_mixture(self._tails, origin.state[None], u)).item()

    def saved(self) -> FilterState:
        origin = self.origin
        return {
            "bound": origin.grid.bound,
            "mass": origin.state[: origin.grid.n_states].copy(),
            "memory": origin.memory.copy(),
            "started": self.started,
        }

    def _tabulate_for(self, magnitude: float) -> None:
        """Build the filter's density table so that it covers ``abs(u) == magnitude``.

        u is the standardized return. The first table covers only this magnitude, which is all that
        a single update needs. Later tables cover every magnitude from 0 to well beyond it.
        """
        process = self.origin.model.process
        is_first = self._low > self._high
        low = magnitude if is_first else 0.0
        high = magnitude if is_first else 1e3 * max(magnitude, process.distribution.scale)
        self._mesh = process.mesh(self.origin.grid, low, high)
        self._tails = None
        chain = process.chain(self._mesh)
        self._step = chain.stepper(self._u, self.origin.state, self._log_density)
        self._low = low
        self._high = high
