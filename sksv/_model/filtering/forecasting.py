"""Forecasts several steps ahead from simulated paths, of one series or of a portfolio."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sksv._utils.typing import Floats

# A forecast is a matrix with these rows, and a column for each step.
FORECAST_COLUMNS = ("volatility", "value_at_risk", "expected_shortfall")
MAX_HORIZON = 100_000
MAX_DRAWS = 250_000_000
# Each row of a walk forward has a simulation of its own, so it gets fewer paths.
PATHS_A_ROW = 10_000
_PATHS = 100_000
_PATHS_IN_TAIL = 100
_MAX_PATHS = 10_000_000


class Tail(NamedTuple):
    """Which risk to forecast."""

    alpha: float
    side: int = 1  # -1 for a short position


class SimulatedDay(NamedTuple):
    """What a forecast needs of one day of many paths."""

    outcomes: Floats  # on each path, the day's return or else the sum up to it
    variance: float  # of the day's return
    cross: float = 0.0  # twice its covariance with the sum before it


def path_count(horizon: int, alpha: float, least: int = _PATHS) -> int:
    """Choose enough paths for a tail, and refuse too much work."""
    paths = max(least, math.ceil(_PATHS_IN_TAIL / alpha))
    if paths > _MAX_PATHS or paths * horizon > MAX_DRAWS:
        raise ValueError(
            f"A forecast with horizon={horizon:,} and alpha={alpha:g} would simulate "
            f"{paths:,} paths of {horizon:,} steps. The limits are {_MAX_PATHS:,} paths and "
            f"{MAX_DRAWS:,} draws: shorten the horizon or raise alpha."
        )
    return paths


def sample_risk(returns: Floats, tail: Tail) -> tuple[float, float]:
    """Return the value at risk and the expected shortfall of a sample."""
    count = round(tail.alpha * returns.size)
    ordered = np.partition(returns if tail.side > 0 else -returns, count)
    worst = ordered[:count]
    return -(worst.max() + ordered[count]) / 2, -worst.mean()


def forecast_from_paths(
    exact: Floats, days: Iterable[SimulatedDay], tail: Tail, cumulative: bool
) -> Floats:
    """Complete a forecast. ``exact`` is that of the first single days, at least one of them."""
    variances = []
    risks = []
    for step, day in enumerate(days):
        variance = exact[0, step] ** 2 if step < exact.shape[1] else day.variance
        variances.append(variance + day.cross if cumulative else variance)
        risks.append(sample_risk(day.outcomes, tail))
    volatility = np.sqrt(np.cumsum(variances) if cumulative else variances)
    out = np.vstack([volatility, np.transpose(risks)])
    out[:, 0] = exact[:, 0]
    return out
