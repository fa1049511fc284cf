"""``Stream``, the online filter that updates a model's state one observation at a time."""

import math
from datetime import datetime
from typing import Any

import numpy as np

from sksv._checks.stream import Monitor
from sksv._data.stream_row import RowReader, row_date, row_step
from sksv._model.filtering.online import BaseOnlineFilter
from sksv._model.filtering.simulation import Draws
from sksv._univariate import request
from sksv._univariate.forecaster import Forecaster, fitted_sv
from sksv._utils import arguments
from sksv._utils.saving import PickledByPublicName, split_format_version, with_format_version
from sksv._utils.tables import Table
from sksv._utils.typing import Floats

_NUMBERS = frozenset({float, np.float64})
_CONTAINERS = frozenset({dict, list, tuple})


class Stream(metaclass=PickledByPublicName):
    """An online filter that takes one observation at a time, in constant time and memory.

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

    def _start(self, estimator: Forecaster, online: BaseOnlineFilter, monitor: Monitor) -> None:
        fitted = fitted_sv(estimator)
        self._estimator = estimator  # to be saved, and for its seed
        self._filter = online
        self._columns = fitted.columns
        self._read = RowReader(fitted.columns)
        self._stale = {0.0, *fitted.zeros.aliases} if fitted.zeros.policy == "missing" else set()
        self._model = fitted
        self._monitor = monitor

    @property
    def last_date(self) -> datetime | None:
        """The date of the last row that had one, in an update or in the history."""
        return self._monitor.place.last_datetime

    def update(self, y: Any) -> float:
        """Filter the next observation. A bad value raises an error and changes nothing.

        Parameters
        ----------
        y : float, mapping, sequence or None
            The return. With measures or regressors, the whole row: a mapping by the names of
            the columns, or a sequence in their order at fit. NaN or None is a missing return,
            which ``AutoSV`` takes for a closed market.
            A row may have a date, as its pandas label or as an entry. It is then refused unless it
            is after ``last_date``, so that a job that runs twice takes no row twice. An entry
            called "step" places it in time likewise. Skipped steps count as periods without data,
            and not as a closed market.

        Returns
        -------
        float
            The return's log density given the earlier rows, and 0 if it is missing.
        """
        row = self._read(y)
        if row[0] in self._stale:
            row[0] = math.nan
        monitor = self._monitor
        is_plain = type(y) in _NUMBERS or (type(y) in _CONTAINERS and len(y) == len(row))
        date = step = None
        n_absent = 0
        if not is_plain:
            date = row_date(y, self._columns.extras)
            step = row_step(y, self._columns.extras)
            n_absent = monitor.check_place(date, step)
        clipped = row
        if monitor.needs_check(row):
            if not math.isnan(row[0]):  # without a return, the regressors have no effect
                clipped = self._model.clip_regressors(np.array([row]))[0].tolist()
            monitor.check(row, date)
        for _ in range(n_absent):
            self._filter.update([math.nan] * len(row), absent=True)
            monitor.record([math.nan] * len(row), None)
        log_density = self._model.update_filter(self._filter, clipped)
        monitor.record(row, date, step)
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
            Whether the loss is that of a long or a short position. A short one loses when the
            return is positive.
        cumulative : bool, default=False
            Describe the cumulative return up to each step, not that step's return alone. Its value
            at risk and expected shortfall are simulated from step 2 on.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            The seed for the figures that need simulation. The default is a fixed seed.

        Returns
        -------
        table
            Columns ``volatility``, ``value_at_risk`` and ``expected_shortfall``, with a row
            for each of the steps 1 to ``horizon``. A model with ``lags`` or ``mean_regressors``
            adds ``mean``.
        """
        wanted = request.checked_forecast(horizon, alpha, side, cumulative, random_state)
        regressors = self._monitor.future_regressors(future, self._columns, wanted.horizon)
        return request.forecast_table(wanted.compute(self._filter.origin, regressors))

    def simulate(
        self,
        horizon: int,
        n_paths: int,
        *,
        future: Any = None,
        random_state: Any = None,
        return_volatility: bool = False,
    ) -> Floats | tuple[Floats, Floats]:
        """Simulate many paths of the returns after the last update.

        Parameters
        ----------
        horizon : int
            The number of steps on each path.
        n_paths : int
            The number of independent paths.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            The seed. The default is the model's own ``random_state``: if that is a number,
            each call gives the same paths.
        return_volatility : bool, default=False
            Also return the volatility on each step of each path.

        Returns
        -------
        returns : ndarray of shape (n_paths, horizon)
        volatility : ndarray of shape (n_paths, horizon)
            Only with ``return_volatility``.
        """
        horizon, n_paths = request.checked_simulation_size(horizon, n_paths)
        return_volatility = arguments.flag("return_volatility", return_volatility)
        regressors = self._monitor.future_regressors(future, self._columns, horizon)
        seed = self._estimator.random_state if random_state is None else random_state
        draws = Draws(arguments.generator(seed))
        paths = self._filter.origin.paths(regressors, n_paths, draws, return_volatility)
        return (paths[0], paths[1]) if return_volatility else paths[0]

    def __getstate__(self) -> dict[str, Any]:
        state = {"model": self._estimator, **self._filter.saved(), "monitor": self._monitor.saved()}
        return with_format_version(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, _ = split_format_version(state)
        fitted = fitted_sv(state["model"])
        width = 1 + len(fitted.columns.extras)
        monitor = Monitor.from_saved(fitted.checks, width, state.get("monitor"))
        self._start(state["model"], fitted.reopen_online(state), monitor)


def start_stream(estimator: Forecaster, online: BaseOnlineFilter, monitor: Monitor) -> Stream:
    """Return a ``Stream`` that continues from an online filter and the monitor of its input.

    The stream keeps ``estimator``, so pass a copy that nothing else will change.
    """
    stream = Stream.__new__(Stream)
    stream._start(estimator, online, monitor)
    return stream
