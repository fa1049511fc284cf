"""Paths of many assets. Each asset walks by its own model, on draws that move together."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from sksv._estimators.ahead import simulated_paths
from sksv._multi.copula import Copula
from sksv._process.forecasting import Origin
from sksv._process.simulation import Draws
from sksv._typing import Floats

_CHUNK = 4_000_000  # draws at a time


class JointDraws:
    """Days by paths by assets. The copula gives the scores of eps.

    The shocks to volatility are normal, with the squares of the returns' correlations: two assets
    that move as one must also keep one volatility.
    """

    def __init__(self, scores: Floats, correlation: Floats, rng: np.random.Generator) -> None:
        self.scores, self._rng = scores, rng
        self._factor = np.linalg.cholesky(correlation**2).T
        self.shocks, self.first = self._normals(len(scores)), special.ndtr(self._normals(1))

    @cached_property
    def picks(self) -> Floats:
        return special.ndtr(self._normals(len(self.scores)))

    def _normals(self, days: int) -> Floats:
        return self._rng.standard_normal((days, *self.scores.shape[1:])) @ self._factor


class _OwnDraws(Draws):
    """One asset's share, handed out day after day."""

    def __init__(self, joint: JointDraws, asset: int) -> None:
        self._joint, self._asset, self._used = (
            joint,
            asset,
            {"scores": 0, "shocks": 0, "first": 0, "picks": 0},
        )

    def scores(self, days: int, paths: int) -> Floats:
        return self._next("scores", days)

    def shocks(self, days: int, paths: int) -> Floats:
        return self._next("shocks", days)

    def uniforms(self, days: int, paths: int) -> Floats:
        return self._next("picks" if self._used["first"] else "first", days)

    def _next(self, kind: str, days: int) -> Floats:
        self._used[kind] += days
        source = getattr(self._joint, kind)
        return np.ascontiguousarray(
            source[self._used[kind] - days : self._used[kind], :, self._asset]
        )


def walk_together(
    origins: Sequence[Origin], futures: Sequence[Floats], joint: JointDraws, keep: bool
) -> Floats:
    """Return the returns, and with ``keep`` the volatilities, each paths by days by assets."""
    each = [
        simulated_paths(origin, future, joint.scores.shape[1], _OwnDraws(joint, asset), keep)
        for asset, (origin, future) in enumerate(zip(origins, futures, strict=True))
    ]
    return np.moveaxis(np.array(each), 0, -1)


def chunks(
    copula: Copula,
    correlation: Callable[[int], Floats],
    origins: Sequence[Origin],
    futures: Sequence[Floats],
    n_paths: int,
    rng: np.random.Generator,
    keep: bool,
) -> Iterator[Floats]:
    """Yield ``walk_together`` for some paths at a time. All share each day's ``correlation``."""
    horizon, size = len(futures[0]), len(origins)
    step = max(_CHUNK // (horizon * size), min(1000, 10 * _CHUNK // (horizon * size)), 1)
    for first in range(0, n_paths, step):
        x = copula.draws((horizon, min(step, n_paths - first), size), rng)
        for day in range(horizon):
            x[day] = x[day] @ np.linalg.cholesky(correlation(day)).T
        joint = JointDraws(copula.normal_scores(x), correlation(0), rng)
        yield walk_together(origins, futures, joint, keep)
