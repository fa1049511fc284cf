"""What the assets' models and their copula know after some rows.

Paths of many assets. Each asset walks by its own model, on scores that the copula joins.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sksv._core.correlation import Recursion
from sksv._model.filtering.forecasting import FORECAST_COLUMNS
from sksv._model.filtering.origin import Origin
from sksv._model.filtering.simulation import SCORES, Draws, at_scores
from sksv._multivariate.base.book import Book, BookDistribution
from sksv._multivariate.base.run import BookPaths, PanelOrigin, chunk_sizes
from sksv._multivariate.base.scenario import Stress
from sksv._multivariate.copula.copula import Copula, unit_diagonal
from sksv._multivariate.copula.portfolio_tail import PortfolioTail
from sksv._univariate.ahead import Forecast
from sksv._utils.findings import warn
from sksv._utils.messages import Misfit
from sksv._utils.typing import Floats, Ints

# For the covariance of a sum.
_PATHS = 20_000
_MOST_DRAWS = 10_000_000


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


@dataclass(frozen=True)
class CopulaOrigin(PanelOrigin):
    """Each member's own origin, and the state of the correlation."""

    origins: Sequence[Origin]
    copula: Copula
    state: Recursion

    def covariance(self, futures: Sequence[Floats], among: Ints) -> Floats:
        if len(futures[0]) > 1:
            return self.summed_covariance(futures, among, _PATHS)
        deviations = np.array([self.origins[i].next_volatility(futures[i]) for i in among.tolist()])
        return unit_diagonal(self.state.r)[np.ix_(among, among)] * np.outer(deviations, deviations)

    def asset_forecasts(self, futures: Sequence[Floats], wanted: Forecast) -> Floats:
        pairs = zip(self.origins, futures, strict=True)
        each = [wanted.made_from(origin, own)[: len(FORECAST_COLUMNS)] for origin, own in pairs]
        return np.stack(each, axis=-1)

    def book_distribution(
        self, futures: Sequence[Floats], book: Book, side: int
    ) -> BookDistribution:
        sample = PortfolioTail(self.copula, book)
        quantiles = np.array(
            [self.origins[i].next_quantiles(futures[i], sample.scores) for i in book.held.tolist()]
        )
        return sample.distribution(unit_diagonal(self.state.r), quantiles, side * book.weights[0])

    def book_paths(
        self,
        futures: Sequence[Floats],
        book: Book,
        n_paths: int,
        rng: np.random.Generator,
        paired: bool = False,
    ) -> Iterator[BookPaths]:
        held = book.held
        weights = book.weights[0, held]
        for paths in self._chunks(futures, held, n_paths, rng):
            by_day = np.swapaxes(paths.volatilities, 0, 1) * weights
            variances = np.column_stack(
                [
                    np.sum(sizes @ self._expected(day, held) * sizes, axis=1)
                    for day, sizes in enumerate(by_day)
                ]
            )
            means = None if paths.means is None else paths.means @ weights
            yield BookPaths(paths.returns, variances, means)

    def paths(
        self,
        futures: Sequence[Floats],
        n_paths: int,
        rng: np.random.Generator,
        volatility: bool,
        given: Floats | None = None,
    ) -> Iterator[Floats]:
        everyone = np.arange(len(self.origins))
        scenario = None
        if given is not None:
            covariance = self.covariance([own[:1] for own in futures], everyone)
            scenario = Scenario(self.origins, futures, given, covariance)
        for paths in self._chunks(futures, everyone, n_paths, rng, scenario):
            yield np.array([paths.returns, paths.volatilities] if volatility else [paths.returns])

    def long_path(self, futures: Sequence[Floats], rng: np.random.Generator) -> Floats:
        scores = self.copula.path(self.state, len(futures[0]), rng)
        draws = JointDraws(scores[:, None], self.copula.target, rng)
        return walk_together(self.origins, futures, draws).returns[0]

    def summed_covariance(self, futures: Sequence[Floats], among: Ints, most_paths: int) -> Floats:
        """Average the forecasts along paths, which are far less noisy than the returns."""
        n_paths = int(np.clip(_MOST_DRAWS // (len(futures[0]) * among.size), 100, most_paths))
        total = np.zeros((among.size, among.size))
        for paths in self._chunks(futures, among, n_paths, np.random.default_rng(0)):
            for day, deviations in enumerate(np.swapaxes(paths.volatilities, 0, 1)):
                total += self._expected(day, among) * (deviations.T @ deviations)
            if paths.means is not None:  # which carry each shock into later days
                means = paths.means - paths.means.mean(axis=0)
                sums = paths.returns.sum(axis=1) - paths.returns.sum(axis=1).mean(axis=0)
                shocks = sums - means.sum(axis=1)
                total += sums.T @ sums - shocks.T @ shocks
        return total / n_paths

    def _chunks(
        self,
        futures: Sequence[Floats],
        among: Ints,
        n_paths: int,
        rng: np.random.Generator,
        scenario: Scenario | None = None,
    ) -> Iterator[JointPaths]:
        after_shock = None
        if scenario is not None and not scenario.is_mild:  # a crash raises all correlations
            after_shock = self.copula.moved(self.state, scenario.usual_scores)

        def correlation(day: int) -> Floats:
            if day == 0 or after_shock is None:
                expected = self.copula.expected(self.state, day)
            else:
                expected = self.copula.expected(after_shock, day - 1)
            return self.copula.in_a_fall(expected)[np.ix_(among, among)]

        origins = [self.origins[i] for i in among.tolist()]
        futures = [futures[i] for i in among.tolist()]
        horizon = len(futures[0])
        for size in chunk_sizes(n_paths, horizon * among.size):
            x = self.copula.draws((horizon, size, among.size), rng)
            for day in range(horizon):
                x[day] = x[day] @ np.linalg.cholesky(correlation(day)).T
            joint = JointDraws(self.copula.normal_scores(x), correlation(0), rng)
            if scenario is None:
                yield walk_together(origins, futures, joint)
                continue
            returns, joint.scores[0] = scenario.draw(self.copula, correlation(0), size, rng)
            paths = walk_together(origins, futures, joint)
            paths.returns[:, 0] = returns  # these may lie beyond the tabulated quantiles
            yield paths

    def _expected(self, day: int, among: Ints) -> Floats:
        return self.copula.expected(self.state, day)[np.ix_(among, among)]
