"""Forecasts from a filtered state, and the stream that keeps one up to date."""

import math
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from sksv._core.grid import Grid
from sksv._estimators.fittable import FittableSV
from sksv._input import arguments
from sksv._input.values import MAX_SIZE, is_missing
from sksv._process import forecasting
from sksv._process.online import OnlineFilter
from sksv._process.process import Process
from sksv._saving import Public, migrated, stamped
from sksv._tables import Table
from sksv._typing import Floats


def forecast_table(
    process: Process,
    grid: Grid,
    state: Floats,
    horizon: Any,
    alpha: Any,
    cumulative: Any,
    random_state: Any,
) -> Table:
    """Check the arguments of a forecast, and make it."""
    horizon = arguments.whole("horizon", horizon, 1, forecasting.MAX_HORIZON)
    alpha = arguments.tail_probability(alpha)
    rng = arguments.generator(0 if random_state is None else random_state)
    if arguments.flag("cumulative", cumulative):
        rows = forecasting.sums(process, grid, state, horizon, alpha, rng)
    else:
        rows = forecasting.single_days(process, grid, state, horizon, alpha)
    return Table(
        dict(zip(("volatility", "value_at_risk", "expected_shortfall"), rows, strict=True))
    )


class Stream(metaclass=Public):
    """A filter that takes one return at a time, in constant time and memory.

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

    _model: FittableSV
    _filter: OnlineFilter

    def __init__(self) -> None:
        raise TypeError("Get a Stream from a fitted model: model.stream(history).")

    @classmethod
    def _start(cls, model: FittableSV, grid: Grid, state: Floats, started: bool) -> "Stream":
        stream = cls.__new__(cls)
        stream._model, stream._filter = model, OnlineFilter(model._process(), grid, state, started)
        return stream

    def update(self, y: float | None) -> float:
        """Take the next return. A bad value raises an error and changes nothing.

        Parameters
        ----------
        y : float or None
            The return. NaN or None lets a step pass unseen.

        Returns
        -------
        float
            Its log density given the earlier returns, and 0 if it is missing.
        """
        value = y if isinstance(y, float) else _one_number(y)
        if abs(value) > MAX_SIZE:
            raise ValueError(f"update got {y!r}. Pass a finite return, or NaN if it is missing.")
        if value == 0 and self._model.zeros_ == "missing":
            value = math.nan
        return self._filter.update(value)

    def forecast(
        self,
        horizon: int = 1,
        *,
        alpha: float = 0.01,
        cumulative: bool = False,
        random_state: Any = None,
    ) -> Table:
        """Forecast volatility and risk for the steps after the last update.

        Parameters
        ----------
        horizon : int, default=1
            The number of steps ahead, at most 100,000.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        cumulative : bool, default=False
            Describe the sum of the returns up to each step, not that step's return alone. Its
            value at risk and expected shortfall are simulated from step 2 on.
        random_state : int or NumPy generator, optional
            Seeds that simulation. The default is a fixed seed.

        Returns
        -------
        table
            Columns ``volatility``, ``value_at_risk`` and ``expected_shortfall``, with a row
            for each of the steps 1 to ``horizon``.
        """
        now = self._filter
        return forecast_table(
            now.process, now.grid, now.state, horizon, alpha, cumulative, random_state
        )

    def __getstate__(self) -> dict[str, Any]:
        now = self._filter
        mass = now.state[: now.grid.n_states].copy()
        return stamped(
            {"model": self._model, "bound": now.grid.bound, "mass": mass, "started": now.started}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = migrated(state)
        grid = Grid(state["mass"].size, state["bound"])
        mass = np.pad(state["mass"], (0, grid.size - grid.n_states))
        vars(self).update(vars(self._start(state["model"], grid, mass, state["started"])))


def _one_number(y: Any) -> float:
    if not is_missing(y) and getattr(y, "shape", None) in ((), (1,), (1, 1)):
        y = np.asarray(y).item()
    if is_missing(y):
        return math.nan
    if isinstance(y, bool) or not isinstance(y, Real | Decimal):
        raise ValueError(f"update takes one number, or NaN if it is missing; got {y!r:.60}.")
    return float(y)
