"""Forecasts several steps ahead, for any model that can simulate paths."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sksv._process.simulation import SCORES, Draws
from sksv._typing import Floats

MAX_HORIZON = 100_000
PATHS, _PATHS_IN_TAIL = 100_000, 100
_MAX_PATHS, MAX_DRAWS = 10_000_000, 250_000_000
# Each row of a walk forward has a simulation of its own, so it gets fewer paths.
PATHS_A_ROW = 10_000


class Tail(NamedTuple):
    """Which risk to forecast."""

    alpha: float
    side: int = 1  # -1 for a short position


class Days(NamedTuple):
    """Some consecutive days of many paths: ``returns = centres + scales * eps``."""

    returns: Floats
    scales: Floats
    centres: Any  # one number, if it is the same on all paths


class Origin(ABC):
    """What a model knows after some rows. ``future`` has the regressors of each step to come."""

    # Of eps: its mean, its variance, and its quantiles at SCORES.
    eps_mean: float
    eps_variance: float

    @property
    @abstractmethod
    def quantiles(self) -> Floats: ...

    @abstractmethod
    def exact_days(self, future: Floats, tails: Tail) -> Floats:
        """Do as ``single_days`` for as many steps as have an exact form: at least one."""

    @abstractmethod
    def walk(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        """Simulate, and yield the days in order."""

    def single_days(self, future: Floats, tails: Tail, rng: np.random.Generator) -> Floats:
        """Return rows of volatility, value at risk and expected shortfall, a column a step."""
        return _simulated(self, future, tails, rng, summed=False)

    def sums(self, future: Floats, tails: Tail, rng: np.random.Generator) -> Floats:
        """Do as ``single_days`` for the summed return."""
        return _simulated(self, future, tails, rng, summed=True)


def path_count(horizon: int, alpha: float, least: int = PATHS) -> int:
    """Choose enough paths for a tail, and refuse too much work."""
    paths = max(least, math.ceil(_PATHS_IN_TAIL / alpha))
    if paths > _MAX_PATHS or paths * horizon > MAX_DRAWS:
        raise ValueError(
            f"A forecast with horizon={horizon:,} and alpha={alpha:g} would simulate "
            f"{paths:,} paths of {horizon:,} steps. The limits are {_MAX_PATHS:,} paths and "
            f"{MAX_DRAWS:,} draws: shorten the horizon or raise alpha."
        )
    return paths


def sample_risk(returns: Floats, tails: Tail) -> tuple[float, float]:
    """Return the value at risk and the expected shortfall of a sample."""
    count = round(tails.alpha * returns.size)
    ordered = np.partition(returns if tails.side > 0 else -returns, count)
    return -(ordered[:count].max() + ordered[count]) / 2, -ordered[:count].mean()


def judge_sum(
    origin: Origin, future: Floats, tails: Tail, realized: float, rng: np.random.Generator
) -> list[float]:
    """Forecast the sum over ``future``: its log density, volatility, VaR, ES and normal score."""
    variance, paths = 0.0, path_count(len(future), tails.alpha, PATHS_A_ROW)
    for step in _steps(origin, future, paths, rng):
        variance += step.variance + step.cross
    # Given all else, the last day's law is known. That gives a density, and a smooth tail.
    table = origin.quantiles
    eps = (realized - (step.summed - step.returns) - step.centres) / step.scales
    score = residual = math.nan
    if not math.isnan(realized):
        node = np.searchsorted(table, eps).clip(1, table.size - 1)
        slope = np.maximum(table[node] - table[node - 1], 1e-300) / (SCORES[1] - SCORES[0])
        z = np.clip(SCORES[node] + (eps - table[node]) / slope, -30.0, 30.0)
        score = math.log(
            np.mean(np.exp(-(z**2) / 2) / (slope * step.scales)) / math.sqrt(2 * math.pi)
        )
        outward = -1.0 if z.mean() > 0 else 1.0
        residual = outward * special.ndtri(special.ndtr(outward * z).mean())
    return [score, math.sqrt(variance), *sample_risk(step.summed, tails), residual]


class _Step(NamedTuple):
    returns: Floats
    scales: Floats
    centres: Any
    summed: Floats  # this day included
    variance: float  # of this day's return
    cross: float  # twice its covariance with the sum before it


def _steps(origin: Origin, future: Floats, paths: int, rng: np.random.Generator) -> Iterator[_Step]:
    """Walk day by day. Variances average the scales, which are far less noisy than returns."""
    summed = np.zeros(paths)
    for days in origin.walk(future, paths, Draws(rng)):
        for day, (returns, scales) in enumerate(zip(days.returns, days.scales, strict=True)):
            centres = days.centres[day] if np.ndim(days.centres) else days.centres
            variance, cross = origin.eps_variance * float(np.mean(scales**2)), 0.0
            if origin.eps_mean or np.ndim(centres):  # else returns are uncorrelated
                expected = centres + origin.eps_mean * scales
                variance += float(expected.var())
                cross = 2 * float(np.mean((summed - summed.mean()) * expected))
            summed = summed + returns
            yield _Step(returns, scales, centres, summed, variance, cross)


def _simulated(
    origin: Origin, future: Floats, tails: Tail, rng: np.random.Generator, summed: bool
) -> Floats:
    """Simulate only what has no exact form."""
    horizon = len(future)
    paths = path_count(horizon, tails.alpha) if horizon > 1 else 0
    exact = origin.exact_days(future, tails)
    if horizon == 1:
        return exact
    out = np.empty((3, horizon))
    for day, step in enumerate(_steps(origin, future, paths, rng)):
        out[0, day] = exact[0, day] ** 2 if day < exact.shape[1] else step.variance
        out[0, day] += step.cross * summed
        out[1:, day] = sample_risk(step.summed if summed else step.returns, tails)
    out[0] = np.sqrt(out[0].cumsum() if summed else out[0])
    out[:, 0] = exact[:, 0]
    return out
