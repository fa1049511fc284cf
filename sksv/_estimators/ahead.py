"""Checks the arguments of a forecast or a simulation from an origin, and makes it."""

from typing import Any

import numpy as np

from sksv._input import arguments
from sksv._input.columns import Columns
from sksv._input.dates import Dates
from sksv._input.future import read_future
from sksv._process.forecasting import MAX_DRAWS, MAX_HORIZON, Origin, Tail
from sksv._process.simulation import Draws
from sksv._tables import Table
from sksv._typing import Floats

FORECAST_COLUMNS = ("volatility", "value_at_risk", "expected_shortfall")


def forecast_tail(alpha: Any, side: Any) -> Tail:
    """Check the risk that a table of three columns describes."""
    if arguments.listed(alpha) is not None:
        raise ValueError(
            "alpha must be one number here, because the result has one column for each measure "
            "of risk. Call once for each alpha, or take quantiles of the paths from simulate."
        )
    return Tail(arguments.tail_probability(alpha), arguments.side(side))


def forecast_table(
    origin: Origin,
    columns: Columns,
    horizon: Any,
    tails: Tail,
    cumulative: Any,
    future: Any,
    random_state: Any,
    dates: Dates | None = None,
) -> Table:
    """Forecast the steps after an origin."""
    horizon = arguments.whole("horizon", horizon, 1, MAX_HORIZON)
    regressors = read_future(future, columns, horizon, dates)
    rng = arguments.generator(0 if random_state is None else random_state)
    method = origin.sums if arguments.flag("cumulative", cumulative) else origin.single_days
    return Table(dict(zip(FORECAST_COLUMNS, method(regressors, tails, rng), strict=True)))


def simulation_size(horizon: Any, n_paths: Any, n_assets: int = 1) -> tuple[int, int]:
    """Check the size of a simulation."""
    horizon = arguments.whole("horizon", horizon, 1, MAX_DRAWS)
    n_paths = arguments.whole("n_paths", n_paths, 1, MAX_DRAWS)
    if horizon * n_paths * n_assets > MAX_DRAWS:
        raise ValueError(
            f"horizon and n_paths ask for {horizon * n_paths * n_assets:,} returns, and the limit "
            f"is {MAX_DRAWS:,}. Simulate in batches, each with its own random_state."
        )
    return horizon, n_paths


def simulated_paths(
    origin: Origin, future: Floats, n_paths: int, draws: Draws, keep: bool
) -> list[Floats]:
    """Return the returns, paths by days, and then their volatilities if ``keep``."""
    out: list[Floats] = [np.empty((n_paths, len(future))) for _ in range(1 + keep)]
    first = 0
    for days in origin.walk(future, n_paths, draws):
        rows = slice(first, first := first + len(days.returns))
        out[0][:, rows] = days.returns.T
        if keep:
            out[1][:, rows] = np.sqrt(origin.eps_variance) * days.scales.T
    return out


def refuse_horizon_as_data(X: Any, method: str) -> None:
    """Catch ``forecast(10)``, which is how other packages are called."""
    if isinstance(X, int | np.integer):
        raise TypeError(
            f"{method} takes the past returns first, and then the horizon: "
            f"{method}(returns, horizon={X}). With resume=True, [] stands for no new returns."
        )
