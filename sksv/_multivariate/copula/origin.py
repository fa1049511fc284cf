"""What the assets' models and their copula know after some rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sksv._core.correlation import Recursion
from sksv._model.filtering.forecasting import FORECAST_COLUMNS
from sksv._model.filtering.origin import Origin
from sksv._multivariate.base.book import Book, BookDistribution
from sksv._multivariate.base.run import BookPaths, PanelOrigin
from sksv._multivariate.copula import joint_paths
from sksv._multivariate.copula.copula import Copula, unit_diagonal
from sksv._multivariate.copula.joint_paths import Scenario
from sksv._multivariate.copula.portfolio_tail import PortfolioTail
from sksv._univariate.ahead import Forecast
from sksv._utils.typing import Floats, Ints

# For the covariance of a sum.
_PATHS = 20_000
_MOST_DRAWS = 10_000_000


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
        draws = joint_paths.JointDraws(scores[:, None], self.copula.target, rng)
        return joint_paths.walk_together(self.origins, futures, draws).returns[0]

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
    ) -> Iterator[joint_paths.JointPaths]:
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
        own = [futures[i] for i in among.tolist()]
        return joint_paths.chunks(self.copula, correlation, origins, own, n_paths, rng, scenario)

    def _expected(self, day: int, among: Ints) -> Floats:
        return self.copula.expected(self.state, day)[np.ix_(among, among)]
