"""What a model of many assets knows of one book after some rows."""

from collections.abc import Iterator

import numpy as np

from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.origin import Days, SeriesOrigin
from sksv._model.filtering.simulation import SCORES, Draws
from sksv._multivariate.base import portfolio
from sksv._multivariate.base.book import Book
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.run import PanelOrigin
from sksv._multivariate.portfolio.distribution import Distribution
from sksv._univariate.ahead import Forecast
from sksv._utils.typing import Floats


class JointOrigin(SeriesOrigin):
    """``future`` has all members' regressors side by side. The book has one row of weights."""

    eps_mean = 0.0
    eps_variance = 1.0

    def __init__(self, fitted: FittedPanel, origin: PanelOrigin, book: Book) -> None:
        self._fitted = fitted
        self._origin = origin
        self._book = book
        self._walked: tuple[Floats, float, float] | None = None

    @property
    def quantiles(self) -> Floats:
        """Every day of the last walk is taken to have the shape of its first."""
        assert self._walked is not None
        future, centre, scale = self._walked
        law = self._origin.book_law(self._by_member(future), self._book, 1)
        return (Distribution(*law.table()).quantiles(SCORES) + self._cash_gain - centre) / scale

    def exact_days(self, future: Floats, tail: Tail) -> Floats:
        return self.forecast(future[:1], tail, False, np.random.default_rng(0))

    def forecast(
        self, future: Floats, tail: Tail, cumulative: bool, rng: np.random.Generator
    ) -> Floats:
        wanted = Forecast(len(future), tail, cumulative, rng)
        rows = portfolio.forecast(self._origin, self._book, self._by_member(future), wanted)
        if cumulative:
            self._fitted.warn_if_sums_are_off(self._book, rows[0])
        return rows

    def walk(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        book = self._book
        book.check_units()
        gains = []
        variances = []
        means = []
        for paths in self._origin.book_paths(self._by_member(future), book, n_paths, draws.rng):
            gains.append(book.gains(paths.returns) @ book.weights[0, book.held])
            variances.append(paths.variances)
            if paths.means is not None:
                means.append(paths.means)
        scales = np.sqrt(np.vstack(variances).T)
        centres = np.vstack(means).T if means else 0.0
        if not means:
            self._fitted.warn_if_sums_are_off(book, np.sqrt(np.arange(1, len(future) + 1)))
        self._walked = future, float(np.ravel(centres)[0]), float(np.sqrt(np.mean(scales[0] ** 2)))
        yield Days(np.vstack(gains).T + self._cash_gain, scales, centres)

    @property
    def _cash_gain(self) -> float:
        return float(self._book.cash_losses(-1).sum())

    def _by_member(self, future: Floats) -> list[Floats]:
        return np.hsplit(future, self._book.weights.shape[1])
