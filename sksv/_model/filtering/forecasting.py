"""Forecasts several steps ahead from simulated paths, of one series or of a portfolio."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from sksv._utils.typing import Flags, Floats

# A forecast is a matrix with these rows, and a column for each step.
FORECAST_COLUMNS = ("volatility", "value_at_risk", "expected_shortfall")
MAX_HORIZON = 100_000
MAX_DRAWS = 250_000_000
_PATHS = 100_000
_PATHS_IN_TAIL = 100
_MAX_PATHS = 10_000_000


class Tail(NamedTuple):
    """The tail of a risk forecast: its probability ``alpha``, and the side of the position."""

    alpha: float
    side: int = 1  # -1 for a short position


class Horizon(NamedTuple):
    """The number of days in each multi-period return, and the seed for simulating it."""

    length: int = 1
    seed: int = 0
    n_forecasts: int | None = None  # days to forecast. Later days only supply regressors

    def futures(self, regressors: Floats) -> tuple[Floats, Flags]:
        """Return the regressors over the horizon that starts on each day, and a flag for each day.

        The regressors are start days by days ahead by columns. A day is flagged if it can be
        forecast: it is among the first ``n_forecasts``, and no regressor is unknown within its
        horizon.
        """
        unknown = np.full((self.length, regressors.shape[1]), np.nan)
        padded = np.vstack([regressors, unknown])
        windows = np.lib.stride_tricks.sliding_window_view(padded, self.length, axis=0)[:-1]
        n_unknown = np.append(0, np.isnan(padded).any(axis=1).cumsum())
        has_forecast = (n_unknown[self.length :] == n_unknown[: -self.length])[:-1]
        has_forecast[len(has_forecast) if self.n_forecasts is None else self.n_forecasts :] = False
        return windows.swapaxes(1, 2), has_forecast


ONE_ROW = Horizon()


class SimulatedDay(NamedTuple):
    """One simulated day of many paths, reduced to what a risk forecast needs."""

    outcomes: Floats  # on each path, the day's return or the cumulative return up to it
    variance: float  # of the day's return
    cross: float = 0.0  # twice the covariance of the day's return with the cumulative return before


def variance_terms(
    variances: Any, means: Floats, others: Floats, weights: Floats | None = None
) -> tuple[Any, Any]:
    """Return what a return adds to the variance of a multi-period return, from simulated paths.

    The first term is the return's own variance: by the law of total variance, the average of its
    conditional ``variances`` plus the variance of its conditional ``means``. The second is twice
    the covariance of those means with ``others``, the rest of the multi-period return.
    ``variances`` is already averaged. The last axis of the other arrays runs over the paths, and
    ``weights`` has the paths' weights if they are unequal.
    """
    centred = means - np.average(means, -1, weights, keepdims=True)
    variance = variances + np.average(centred**2, -1, weights)
    return variance, 2 * np.average(centred * others, -1, weights)


def path_count(horizon: int, alpha: float, least: int = _PATHS) -> int:
    """Return the number of paths to simulate for a tail of probability alpha: ``least`` or more.

    Raise ValueError if the simulation would be too large.
    """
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
    """Return the volatility, value at risk and expected shortfall of paths, in shape (3, days).

    ``exact`` has the exact one-day forecasts of at least the first day, in the same layout. It
    supplies the first day's results, and the variances of all the days that it covers. With
    ``cumulative``, the results are for the return up to each day.
    """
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
