"""MultiSV's forecasts of the sum of several rows, from before each row.

An asset's come from its own model. A book's have no shortcut: they are simulated from each row, on
the same random numbers.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sksv._model.filtering.run import Run, Wanted
from sksv._model.filtering.tabulated import smoothed
from sksv._multivariate.base.book import Book, BookDistribution, Risk, Riskless
from sksv._multivariate.base.book_risk import count_paths
from sksv._multivariate.copula.origin import CopulaOrigin
from sksv._multivariate.copula.portfolio_tail import Sample
from sksv._multivariate.copula.run import CopulaRun, with_residuals
from sksv._utils.typing import Flags, Floats, Ints

_COVARIANCE_PATHS = 2_000
_TABLE_SCORES = np.linspace(-3.25, 3.25, 53)


class _Start(NamedTuple):
    """What is known before a step."""

    origin: CopulaOrigin
    futures: Sequence[Floats]
    has_forecast: Flags  # each member


class CopulaSums(CopulaRun):
    """Its forecasts are for the horizon of its rows."""

    def asset_volatility(self, kind: str) -> Floats:
        return self.forecast_rows(Wanted(volatility=True)).volatility

    def covariances(self, kind: str, among: Ints) -> Iterator[Floats]:
        for origin, futures, has_forecast in self._starts():
            # Those of other rows must not decide which members share the random numbers.
            known = np.flatnonzero(has_forecast)
            matrix = np.full((has_forecast.size,) * 2, np.nan)
            if known.size:
                own = origin.summed_covariance(futures, known, _COVARIANCE_PATHS)
                matrix[np.ix_(known, known)] = own
            yield matrix[np.ix_(among, among)]

    def book_distributions(self, book: Book, side: int) -> Iterator[BookDistribution]:
        for start, weights in zip(self._starts(), book.weights, strict=True):
            if not start.has_forecast[weights != 0].all():
                yield Riskless(weights.size, np.nan)
            elif weights.any():
                own = replace(book, weights=side * weights[None])
                yield _Simulated(start, own, self.rows.horizon.seed)
            else:
                yield Riskless(weights.size)

    def _starts(self) -> Iterator[_Start]:
        residuals, members = self._with_residuals(_with_origins)
        origins = [own for own, _ in members]
        futures, wanted = zip(*(self.rows.horizon.futures(x) for _, x in members), strict=True)
        state, residuals = self._before_x(residuals)
        for step, row in enumerate(residuals):
            now = [own.popleft() for own in origins]  # each grows by its tables as it walks
            has_forecast = [own is not None and x[step] for own, x in zip(now, wanted, strict=True)]
            origin = CopulaOrigin(now, self.copula, state)
            yield _Start(origin, [own[step] for own in futures], np.array(has_forecast))
            state = self.copula.moved(state, row)


@dataclass(frozen=True)
class _Simulated(BookDistribution):
    """It takes as many paths as each tail needs."""

    start: _Start
    book: Book
    seed: int
    _samples: dict[int, Sample] = field(default_factory=dict)

    def risk(self, alphas: Sequence[float]) -> Risk:
        each = [self._sample(alpha).risk([alpha]) for alpha in alphas]
        return Risk(*map(np.concatenate, zip(*each, strict=True)))

    def table(self) -> tuple[Floats, Floats]:
        return smoothed(*self._sample(0.5).table(_TABLE_SCORES))

    def _sample(self, alpha: float) -> Sample:
        book = self.book
        n_paths = count_paths(book, book.horizon, alpha)
        if n_paths not in self._samples:
            rng = np.random.default_rng(self.seed)
            chunks = self.start.origin.book_paths(self.start.futures, book, n_paths, rng)
            gains = np.vstack([book.gains_since(own.returns)[:, -1] for own in chunks])
            parts = gains * book.weights[0, book.held]
            chances = np.full(n_paths, 1 / n_paths)
            self._samples[n_paths] = Sample(parts, chances, book.held, book.weights.size)
        return self._samples[n_paths]


def _with_origins(run: Run) -> tuple[Floats, tuple[deque, Floats]]:
    residuals, _ = with_residuals(Wanted(), run)
    return residuals, (deque(run.origins()), run.regressors[run.first :])
