"""Paths of many assets. Each asset walks by its own model, on draws that move together."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from sksv._multi.copula import Copula
from sksv._process.origin import Origin
from sksv._process.simulation import Draws
from sksv._typing import Floats

_CHUNK = 4_000_000  # draws at a time


class JointDraws:
    """Days by paths by assets. The copula gives the scores of eps.

    The shocks to volatility are normal, with the squares of the returns' correlations: two assets
    that move as one must also keep one volatility.
    """

    def __init__(self, scores: Floats, correlation: Floats, rng: np.random.Generator) -> None:
        self.scores = scores
        self._rng = rng
        self._factor = np.linalg.cholesky(correlation**2).T
        self.shocks = self._normals(len(scores))
        self.first = special.ndtr(self._normals(1))

    @cached_property
    def picks(self) -> Floats:
        return special.ndtr(self._normals(len(self.scores)))

    def _normals(self, days: int) -> Floats:
        return self._rng.standard_normal((days, *self.scores.shape[1:])) @ self._factor


class _OwnDraws(Draws):
    """One asset's share, handed out day after day."""

    def __init__(self, joint: JointDraws, asset: int) -> None:
        self._joint = joint
        self._asset = asset
        self._used = {"scores": 0, "shocks": 0, "first": 0, "picks": 0}

    def scores(self, days: int, paths: int) -> Floats:
        return self._next("scores", days)

    def shocks(self, days: int, paths: int) -> Floats:
        return self._next("shocks", days)

    def uniforms(self, days: int, paths: int) -> Floats:
        return self._next("picks" if self._used["first"] else "first", days)

    def _next(self, kind: str, days: int) -> Floats:
        rows = slice(self._used[kind], self._used[kind] + days)
        self._used[kind] = rows.stop
        return np.ascontiguousarray(getattr(self._joint, kind)[rows, :, self._asset])


def walk_together(
    origins: Sequence[Origin], futures: Sequence[Floats], joint: JointDraws, volatility: bool
) -> Floats:
    """Return the returns, and if asked the volatilities, each paths by days by assets."""
    each = [
        origin.paths(future, joint.scores.shape[1], _OwnDraws(joint, asset), volatility)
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
    volatility: bool,
) -> Iterator[Floats]:
    """Yield ``walk_together`` for some paths at a time. All share each day's ``correlation``."""
    horizon = len(futures[0])
    size = len(origins)
    step = max(_CHUNK // (horizon * size), min(1000, 10 * _CHUNK // (horizon * size)), 1)
    for first in range(0, n_paths, step):
        x = copula.draws((horizon, min(step, n_paths - first), size), rng)
        for day in range(horizon):
            x[day] = x[day] @ np.linalg.cholesky(correlation(day)).T
        joint = JointDraws(copula.normal_scores(x), correlation(0), rng)
        yield walk_together(origins, futures, joint, volatility)
