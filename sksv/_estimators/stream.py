"""The stream, which keeps a model's filtered state up to date."""

import math
from typing import Any

import numpy as np

from sksv._core.grid import Grid
from sksv._estimators import ahead
from sksv._estimators.forecaster import Forecaster, fitted_sv
from sksv._fitted.units import screen
from sksv._input.future import read_future
from sksv._input.one_row import RowReader
from sksv._input.screening import largest_plausible
from sksv._process.filtered_origin import FilteredOrigin
from sksv._process.online import OnlineFilter
from sksv._saving.names import Public
from sksv._saving.state import opened, stamped
from sksv._tables import Table
from sksv._warnings import collected, warn

# Units are checked after this many rows, and from then on after each window.
_FIRST_CHECK = 12
_WINDOW = 120


class Stream(metaclass=Public):
    """A filter that takes one row at a time, in constant time and memory.

    Get one from a model's ``stream`` method. It can be pickled. Give each thread its own.

    Examples
    --------
    >>> from sksv import SV0
    >>> stream = SV0.from_params(phi=0.97, sigma=0.2, beta=0.01).stream()
    >>> calm = stream.forecast()["volatility"][0]
    >>> log_density = stream.update(-0.05)
    >>> bool(stream.forecast()["volatility"][0] > calm)
    True
    """

    def __init__(self) -> None:
        raise TypeError("Get a Stream from a fitted model: model.stream(history).")

    def _start(self, estimator: Forecaster, online: OnlineFilter) -> None:
        fitted = fitted_sv(estimator)
        model = online.origin.model
        self._estimator = estimator  # only to be saved
        self._filter = online
        self._columns = fitted.columns
        self._read = RowReader(fitted.columns)
        self._stale = {0.0, *fitted.zeros.aliases} if fitted.zeros.way == "missing" else set()
        self._largest = largest_plausible(model.typical_scale, model.process.dynamics.spread)
        self._recent: list[list[float]] = []
        self._due = _FIRST_CHECK
        self._warned = False

    def update(self, y: Any) -> float:
        """Take the next row. A bad value raises an error and changes nothing.

        Parameters
        ----------
        y : float, mapping, sequence or None
            The return. With measures or regressors, the whole row: a mapping by the names of
            the columns, or a sequence in their order at fit. NaN or None lets a step pass unseen.

        Returns
        -------
        float
            The return's log density given the earlier rows, and 0 if it is missing.
        """
        row = self._read(y)
        if row[0] in self._stale:
            row[0] = math.nan
        if abs(row[0]) > self._largest:
            self._warned = self._screen([row])
            self._due = min(self._due, len(self._recent) + _FIRST_CHECK)
        if len(self._recent) >= self._due:
            recent = [*self._recent, row]
            self._recent = []
            self._due = _WINDOW
            self._warned = self._screen(recent)
        log_density = self._filter.update(row)
        self._recent.append(row)
        return log_density

    def forecast(
        self,
        horizon: int = 1,
        *,
        alpha: float = 0.01,
        side: str = "long",
        cumulative: bool = False,
        future: Any = None,
        random_state: Any = None,
    ) -> Table:
        """Forecast volatility and risk for the steps after the last update.

        Parameters
        ----------
        horizon : int, default=1
            The number of steps ahead, at most 100,000.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        side : {"long", "short"}, default="long"
            The position whose loss is meant. A short one loses when the return is positive.
        cumulative : bool, default=False
            Describe the sum of the returns up to each step, not that step's return alone. Its
            value at risk and expected shortfall are simulated from step 2 on.
        future : DataFrame, dict or array-like, optional
            The values of the regressors on each step ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            Seeds what is simulated. The default is a fixed seed.

        Returns
        -------
        table
            Columns ``volatility``, ``value_at_risk`` and ``expected_shortfall``, with a row
            for each of the steps 1 to ``horizon``.
        """
        wanted = ahead.checked_forecast(horizon, alpha, side, cumulative, random_state)
        regressors = read_future(future, self._columns, wanted.horizon)
        return ahead.forecast_table(wanted.made_from(self._filter.origin, regressors))

    def _screen(self, rows: list[list[float]]) -> bool:
        """Warn as a call on these rows would, unless the last window has done so already."""
        with collected() as caught:
            screen(self._filter.origin.model, np.array(rows))
        if not self._warned:
            for message, category in caught:
                warn(message, category)
        return bool(caught)

    def __getstate__(self) -> dict[str, Any]:
        now = self._filter.origin
        state = {
            "model": self._estimator,
            "bound": now.grid.bound,
            "mass": now.state[: now.grid.n_states].copy(),
            "memory": now.memory.copy(),
            "started": self._filter.started,
        }
        return stamped(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, _ = opened(state)
        grid = Grid(state["mass"].size, state["bound"])
        mass = np.pad(state["mass"], (0, grid.size - grid.n_states))
        memory = np.array(state.get("memory", []), dtype=float)  # format 1 has none
        fitted = fitted_sv(state["model"])
        origin = FilteredOrigin(fitted.model, grid, mass, memory)
        width = 1 + len(fitted.columns.extras)
        self._start(state["model"], OnlineFilter(origin, width, state["started"]))


def start_stream(estimator: Forecaster, online: OnlineFilter) -> Stream:
    """Make the stream of an estimator that nobody else holds."""
    stream = Stream.__new__(Stream)
    stream._start(estimator, online)
    return stream
