"""The interfaces of a model of many assets: applied to data, as a forecast origin, and online.

Axes of assets run over the modelled assets, and ``futures`` has each one's future regressors.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sksv._model.filtering.run import RowForecasts, Wanted
from sksv._multivariate.base.book import Book, BookDistribution
from sksv._multivariate.base.rows import PanelRows
from sksv._univariate.request import ForecastRequest
from sksv._utils.typing import Floats, Ints

_CHUNK = 4_000_000  # the number of simulated returns in a batch


class BookPaths(NamedTuple):
    """A batch of simulated paths of a portfolio's assets, with the portfolio's moments.

    The variances and means are paths by days, each conditional on its path's earlier days.
    """

    returns: Floats  # paths by days by held assets
    variances: Floats
    means: Floats | None = None  # None unless the means vary over time


def chunk_sizes(n_paths: int, per_path: int) -> list[int]:
    """Return the sizes of batches of paths that fit in memory, at ``per_path`` returns a path."""
    most = max(_CHUNK // per_path, min(1000, 10 * _CHUNK // per_path), 1)
    return [min(most, n_paths - first) for first in range(0, n_paths, most)]


class PanelOrigin(ABC):
    """A forecast origin: the state of a model of many assets after its last observation."""

    @abstractmethod
    def covariance(self, futures: Sequence[Floats], among: Ints) -> Floats:
        """Return the covariance matrix of the assets ``among``, for a multi-period return.

        The returns are summed over all the periods of ``futures``, each asset's future regressors.
        """

    @abstractmethod
    def asset_forecasts(self, futures: Sequence[Floats], wanted: ForecastRequest) -> Floats:
        """Return each asset's volatility, VaR and ES, with shape (3, horizon, assets).

        ``futures`` has each asset's regressors over the horizon.
        """

    @abstractmethod
    def book_distribution(
        self, futures: Sequence[Floats], book: Book, side: int
    ) -> BookDistribution:
        """Return the distribution of a portfolio's P&L in the next period, without its cash.

        ``futures`` has each asset's future regressors. ``side`` is 1 for long, and -1 for short.
        """

    @abstractmethod
    def book_paths(
        self,
        futures: Sequence[Floats],
        book: Book,
        n_paths: int,
        rng: np.random.Generator,
        paired: bool = False,
    ) -> Iterator[BookPaths]:
        """Yield batches of simulated paths of the assets that a portfolio holds.

        ``futures`` has each asset's regressors on each day of the paths. If ``paired``, paths may
        come in antithetic pairs. That is quicker, and as good for a tail.
        """

    @abstractmethod
    def paths(
        self,
        futures: Sequence[Floats],
        n_paths: int,
        rng: np.random.Generator,
        volatility: bool,
        given: Floats | None = None,
    ) -> Iterator[Floats]:
        """Yield batches of simulated paths of all modelled assets.

        The axes are: returns and, if ``volatility``, volatilities; paths; days; assets. The first
        day is conditional on the returns in ``given`` that are not NaN. ``futures`` has each
        asset's regressors on each day of the paths.
        """

    @abstractmethod
    def long_path(self, futures: Sequence[Floats], rng: np.random.Generator) -> Floats:
        """Return one simulated path of returns, days by modelled assets.

        ``futures`` has each asset's regressors on each day of the path.
        """


class PanelOnline(ABC):
    """An online filter: a model of many assets that takes one observation at a time."""

    @abstractmethod
    def origin(self) -> PanelOrigin:
        """Return the current forecast origin, which is valid until the next update."""

    def check(self, timelines: Sequence[Floats], member: int) -> None:
        """Warn of problems in an asset's next observation that only its filter can detect.

        ``timelines`` has the next row of each modelled asset, and ``member`` is the one to check.
        """
        return

    @abstractmethod
    def update(self, timelines: Sequence[Floats], absent: bool = False) -> float:
        """Take the next observation, and return its joint log density.

        ``timelines`` has one checked row for each modelled asset. ``absent`` marks a period that
        had no row, as opposed to a closed market.
        """

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """Return the filter's state as plain values, for pickling."""


class PanelRun(ABC):
    """A fitted model of many assets applied to data. Results are for the periods of X."""

    rows: PanelRows

    @abstractmethod
    def forecast_rows(self, wanted: Wanted) -> RowForecasts:
        """Forecast each modelled asset alone in each period. The last axis runs over the assets.

        ``wanted`` may ask for means, pseudo-residuals, values at risk and expected shortfalls.
        """

    @abstractmethod
    def asset_volatility(self, kind: str) -> Floats:
        """Return smoothed, filtered or predicted volatilities, periods by modelled assets."""

    @abstractmethod
    def log_densities(self) -> Floats:
        """Return the joint log density of each period's returns, given the earlier periods."""

    @abstractmethod
    def covariances(self, kind: str, among: Ints) -> Iterator[Floats]:
        """Yield each period's covariance matrix of the assets ``among``.

        ``kind`` says whether the volatilities are smoothed, filtered or predicted.
        """

    @abstractmethod
    def book_distributions(self, book: Book, side: int) -> Iterator[BookDistribution]:
        """Yield the distribution of a portfolio's P&L in each period, without its cash.

        ``side`` is 1 for long, and -1 for short. Each distribution is valid only until the next one
        is requested.
        """

    @abstractmethod
    def end(self) -> PanelOrigin:
        """Return the forecast origin after the last period."""

    @abstractmethod
    def online(self) -> PanelOnline:
        """Return an online filter that continues from the last period."""
