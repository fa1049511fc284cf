"""Checks of the arguments of forecasts and simulations, for one series and for many assets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sksv._model.filtering.forecasting import (
    FORECAST_COLUMNS,
    MAX_DRAWS,
    MAX_HORIZON,
    Horizon,
    Tail,
)
from sksv._model.filtering.origin import Origin
from sksv._utils import arguments
from sksv._utils.tables import Table
from sksv._utils.typing import Floats

DEFAULT_SEED = 0
_MAX_ROW_HORIZON = 25_000
_MIN_MULTI_PERIOD_ALPHA = 1e-5


class ForecastRequest(NamedTuple):
    """The checked arguments of a call of ``forecast``."""

    horizon: int
    tail: Tail
    cumulative: bool
    random_state: Any

    @property
    def steps(self) -> range:
        return range(1, self.horizon + 1)

    def rng(self) -> np.random.Generator:
        """Return a random generator, seeded by ``random_state`` or else by a fixed default."""
        return arguments.generator(DEFAULT_SEED if self.random_state is None else self.random_state)

    def compute(self, origin: Origin, future: Floats) -> Floats:
        """Compute the requested forecast of one series from ``origin``, the model's latest state.

        ``future`` has the regressors of each period ahead. The result has a row each for
        volatility, VaR, ES and any time-varying mean, and a column for each period.
        """
        return origin.forecast(future, self.tail, self.cumulative, self.rng())


def checked_forecast(
    horizon: Any, alpha: Any, side: Any, cumulative: Any, random_state: Any
) -> ForecastRequest:
    """Check the arguments of ``forecast``."""
    return ForecastRequest(
        arguments.whole("horizon", horizon, 1, MAX_HORIZON),
        checked_tail(alpha, side),
        arguments.flag("cumulative", cumulative),
        arguments.seed(random_state),
    )


def checked_horizon(horizon: Any, tails: Sequence[Tail] = (), random_state: Any = None) -> Horizon:
    """Check the horizon of row-by-row forecasts, and return it with a seed for simulation.

    Multi-period returns are simulated, so a horizon above 1 is refused if any of the ``tails`` to
    forecast has a very small probability.
    """
    length = arguments.whole("horizon", horizon, 1, _MAX_ROW_HORIZON)
    alpha = min((tail.alpha for tail in tails), default=0.5)
    if length > 1 and alpha < _MIN_MULTI_PERIOD_ALPHA * (1 - 1e-9):
        raise ValueError(
            f"With horizon={length:,}, multi-period returns are simulated, and the tail "
            f"probability must be at least {_MIN_MULTI_PERIOD_ALPHA:g}; got {alpha:g}. Raise alpha."
        )
    rng = arguments.generator(DEFAULT_SEED if random_state is None else random_state)
    return Horizon(length, int(rng.integers(2**32)))


def tails_of_quantiles(levels: Sequence[float]) -> list[Tail]:
    """Return a tail for each quantile level, whose VaR is that quantile up to its sign.

    Levels up to 0.5 give the tail of a long position, and higher ones that of a short position.
    """
    return [Tail(level) if level <= 0.5 else Tail(1 - level, -1) for level in levels]


def checked_tail(alpha: Any, side: Any) -> Tail:
    """Check a single tail probability and a side ("long" or "short"), and return their ``Tail``."""
    if arguments.listed(alpha) is not None:
        raise ValueError(
            "alpha must be one number here, because the result has one column for each measure "
            "of risk. Call once for each alpha, or take quantiles of the paths from simulate."
        )
    return Tail(arguments.tail_probability(alpha), arguments.side(side))


def checked_tails(alpha: Any, side: Any) -> list[Tail]:
    """Check one or more tail probabilities and a side, and return a ``Tail`` for each."""
    return [Tail(each, arguments.side(side)) for each in arguments.tail_probabilities(alpha)]


def forecast_table(rows: Floats) -> Table:
    """Turn the rows of a forecast (volatility, VaR, ES and any mean) into a table's columns."""
    return Table(dict(zip((*FORECAST_COLUMNS, "mean"), rows, strict=False)))


def checked_simulation_size(horizon: Any, n_paths: Any, n_assets: int = 1) -> tuple[int, int]:
    """Return the checked ``horizon`` and ``n_paths``, and refuse a simulation that is too large."""
    horizon = arguments.whole("horizon", horizon, 1, MAX_DRAWS)
    n_paths = arguments.whole("n_paths", n_paths, 1, MAX_DRAWS)
    if horizon * n_paths * n_assets > MAX_DRAWS:
        raise ValueError(
            f"horizon and n_paths ask for {horizon * n_paths * n_assets:,} returns, and the limit "
            f"is {MAX_DRAWS:,}. Simulate in batches, each with its own random_state."
        )
    return horizon, n_paths


def refuse_horizon_as_data(X: Any, method: str) -> None:
    """Raise TypeError if X is an integer, as in the ``forecast(10)`` of other packages."""
    if isinstance(X, int | np.integer):
        raise TypeError(
            f"{method} takes the past returns first, and then the horizon: "
            f"{method}(returns, horizon={X}). With resume=True, [] stands for no new returns."
        )
