"""What the assets' models and their copula know after some rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sksv._core.correlation import Recursion
from sksv._multi import joint_paths
from sksv._multi.copula import Copula, unit_diagonal
from sksv._multi.portfolio_tail import PortfolioTail
from sksv._panel.book import Book, Risk
from sksv._panel.run import PanelOrigin
from sksv._process.forecasting import Tail
from sksv._process.origin import Origin
from sksv._typing import Floats, Ints


@dataclass(frozen=True)
class CopulaOrigin(PanelOrigin):
    """Each member's own origin, and the state of the correlation."""

    origins: Sequence[Origin]
    copula: Copula
    state: Recursion

    def covariance(self, futures: Sequence[Floats], among: Ints) -> Floats:
        deviations = self._volatilities(futures, among)
        return unit_diagonal(self.state.r)[np.ix_(among, among)] * np.outer(deviations, deviations)

    def book_risk(self, futures: Sequence[Floats], book: Book, tail: Tail) -> Risk:
        sample = PortfolioTail(self.copula, book)
        quantiles = np.array(
            [self.origins[i].next_quantiles(futures[i], sample.scores) for i in book.held.tolist()]
        )
        weights = tail.side * book.weights[0]
        return sample.risk(unit_diagonal(self.state.r), quantiles, weights, [tail.alpha])

    def book_paths(
        self, futures: Sequence[Floats], book: Book, n_paths: int, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        held = book.held
        weights = book.weights[0, held]
        exposures = weights * self._volatilities(futures, held)

        def correlation(day: int) -> Floats:
            return self.copula.for_tail(self._expected(day), held, exposures)

        origins = [self.origins[i] for i in held.tolist()]
        own = [futures[i] for i in held.tolist()]
        chunks = joint_paths.chunks(self.copula, correlation, origins, own, n_paths, rng, True)
        for returns, deviations in chunks:
            by_day = np.swapaxes(deviations, 0, 1) * weights
            variances = [
                np.sum(sizes @ self._expected(day)[np.ix_(held, held)] * sizes)
                for day, sizes in enumerate(by_day)
            ]
            yield returns, np.array(variances)

    def paths(
        self, futures: Sequence[Floats], n_paths: int, rng: np.random.Generator, volatility: bool
    ) -> Iterator[Floats]:
        def correlation(day: int) -> Floats:
            return self.copula.in_a_fall(self._expected(day))

        return joint_paths.chunks(
            self.copula, correlation, self.origins, futures, n_paths, rng, volatility
        )

    def long_path(self, futures: Sequence[Floats], rng: np.random.Generator) -> Floats:
        scores = self.copula.path(self.state, len(futures[0]), rng)
        draws = joint_paths.JointDraws(scores[:, None], self.copula.target, rng)
        return joint_paths.walk_together(self.origins, futures, draws, volatility=False)[0, 0]

    def _volatilities(self, futures: Sequence[Floats], among: Ints) -> Floats:
        return np.array([self.origins[i].next_volatility(futures[i]) for i in among.tolist()])

    def _expected(self, day: int) -> Floats:
        return self.copula.expected(self.state, day)
