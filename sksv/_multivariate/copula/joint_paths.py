"""Paths of many assets. Each asset walks by its own model, on scores that the copula joins."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sksv._model.filtering.origin import Origin
from sksv._model.filtering.simulation import Draws
from sksv._multivariate.base.run import chunk_sizes
from sksv._multivariate.copula.copula import Copula
from sksv._multivariate.copula.scenario import Scenario
from sksv._utils.typing import Floats


class JointPaths(NamedTuple):
    """Each field is paths by days by assets. Forecasts are from the path's earlier days."""

    returns: Floats
    volatilities: Floats
    means: Floats | None  # None if no asset's mean moves


class JointDraws:
    """Days by paths by assets.

    The residuals of measures are picked with the squares of the returns' correlations: two assets
    that move as one must also keep one volatility.
    """

    def __init__(self, scores: Floats, correlation: Floats, rng: np.random.Generator) -> None:
        self.scores = scores
        self.rng = rng
        self._correlation = correlation

    @cached_property
    def picks(self) -> Floats:
        root = np.linalg.cholesky(self._correlation**2)
        return special.ndtr(self.rng.standard_normal(self.scores.shape) @ root.T)


class _OwnDraws(Draws):
    """One asset's share, handed out day after day."""

    def __init__(self, joint: JointDraws, asset: int) -> None:
        super().__init__(joint.rng)
        self._joint = joint
        self._asset = asset
        self._days = slice(0, 0)

    def scores(self, days: int, paths: int) -> Floats:
        self._days = slice(self._days.stop, self._days.stop + days)
        return np.ascontiguousarray(self._joint.scores[self._days, :, self._asset])

    def uniforms(self, days: int, paths: int) -> Floats:
        """Return those of the days whose scores were drawn last."""
        return np.ascontiguousarray(self._joint.picks[self._days, :, self._asset])


def walk_together(
    origins: Sequence[Origin], futures: Sequence[Floats], joint: JointDraws
) -> JointPaths:
    """Walk each asset on its share of the draws."""
    horizon, n_paths, n_assets = joint.scores.shape
    returns, volatilities = np.empty((2, n_assets, horizon, n_paths))
    means = None
    for asset, (origin, future) in enumerate(zip(origins, futures, strict=True)):
        done = 0
        for days in origin.walk_on_scores(future, n_paths, _OwnDraws(joint, asset)):
            rows = slice(done, done + len(days.returns))
            returns[asset, rows] = days.returns
            volatilities[asset, rows] = days.scales
            if np.ndim(days.centres):
                means = np.zeros(returns.shape) if means is None else means
                means[asset, rows] = days.centres
            done = rows.stop
    return JointPaths(returns.T, volatilities.T, None if means is None else means.T)


def chunks(
    copula: Copula,
    correlation: Callable[[int], Floats],
    origins: Sequence[Origin],
    futures: Sequence[Floats],
    n_paths: int,
    rng: np.random.Generator,
    scenario: Scenario | None,
) -> Iterator[JointPaths]:
    """Yield some paths at a time. All share each day's ``correlation``."""
    horizon = len(futures[0])
    for size in chunk_sizes(n_paths, horizon * len(origins)):
        x = copula.draws((horizon, size, len(origins)), rng)
        for day in range(horizon):
            x[day] = x[day] @ np.linalg.cholesky(correlation(day)).T
        joint = JointDraws(copula.normal_scores(x), correlation(0), rng)
        if scenario is None:
            yield walk_together(origins, futures, joint)
            continue
        returns, joint.scores[0] = scenario.draw(copula, correlation(0), size, rng)
        paths = walk_together(origins, futures, joint)
        paths.returns[:, 0] = returns  # which may be beyond the reach of the scores
        yield paths
