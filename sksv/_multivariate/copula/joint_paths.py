"""Paths of many assets. Each asset walks by its own model, on scores that the copula joins."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sksv._model.filtering.origin import Origin
from sksv._model.filtering.simulation import SCORES, Draws, at_scores
from sksv._multivariate.base.run import chunk_sizes
from sksv._multivariate.base.stress import Stress
from sksv._multivariate.copula.copula import Copula
from sksv._utils.findings import warn
from sksv._utils.messages import Misfit
from sksv._utils.typing import Floats


class Scenario:
    """``given`` has NaN for the members that are free."""

    def __init__(
        self,
        origins: Sequence[Origin],
        futures: Sequence[Floats],
        given: Floats,
        covariance: Floats,
    ) -> None:
        pairs = zip(origins, futures, strict=True)
        self._tables = np.array([own.next_quantiles(x, SCORES) for own, x in pairs], dtype=float)
        medians = self._tables[:, SCORES.size // 2]
        self._stress = Stress.split(given, medians, covariance)
        self.is_mild = not self._stress.shift.any()
        # The pseudo-residuals of a row on which all members move by their betas.
        known = self._stress.known
        slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known])
        self.usual_scores = self._scores_of(medians + (given - medians)[known] @ slopes)
        if ((given < self._tables[:, 0]) | (given > self._tables[:, -1])).any():
            warn(Misfit.GIVEN_BEYOND_REACH)

    def draw(
        self, copula: Copula, matrix: Floats, n_paths: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw returns under this correlation, paths by members, and their pseudo-residuals."""
        x = copula.draws_given(matrix, self._scores_of(self._stress.mild), n_paths, rng)
        pairs = zip(self._tables, copula.normal_scores(x).T, strict=True)
        returns = np.column_stack([at_scores(*pair) for pair in pairs]) + self._stress.shift
        return returns, self._scores_of(returns)

    def _scores_of(self, returns: Floats) -> Floats:
        pairs = zip(returns.T, self._tables, strict=True)
        return np.array([np.interp(own, table, SCORES) for own, table in pairs]).T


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
