"""What a model of many assets must work out for itself. All else is written once against this.

Axes of assets run over the members, and ``futures`` has each member's regressors.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sksv._model.filtering.run import RowForecasts, Wanted
from sksv._multivariate.base.book import Book, BookDistribution
from sksv._multivariate.base.rows import PanelRows
from sksv._univariate.ahead import Forecast
from sksv._utils.typing import Floats, Ints

_CHUNK = 4_000_000  # simulated returns at a time


class BookPaths(NamedTuple):
    """Some paths of a portfolio. Its moments are paths by days, given a path's earlier days."""

    returns: Floats  # paths by days by held members
    variances: Floats
    means: Floats | None = None  # None if no member's mean moves


def chunk_sizes(n_paths: int, per_path: int) -> list[int]:
    """Split paths of so many returns each into batches that are quick and fit in memory."""
    most = max(_CHUNK // per_path, min(1000, 10 * _CHUNK // per_path), 1)
    return [min(most, n_paths - first) for first in range(0, n_paths, most)]


class PanelOrigin(ABC):
    """What the model knows after some rows."""

    @abstractmethod
    def covariance(self, futures: Sequence[Floats], among: Ints) -> Floats:
        """Return these members' covariance of the sum over all the steps of ``futures``."""

    @abstractmethod
    def asset_forecasts(self, futures: Sequence[Floats], wanted: Forecast) -> Floats:
        """Forecast each member alone: ``FORECAST_COLUMNS`` by steps by members."""

    @abstractmethod
    def book_distribution(
        self, futures: Sequence[Floats], book: Book, side: int
    ) -> BookDistribution:
        """Return that of the next row."""

    @abstractmethod
    def book_paths(
        self,
        futures: Sequence[Floats],
        book: Book,
        n_paths: int,
        rng: np.random.Generator,
        paired: bool = False,
    ) -> Iterator[BookPaths]:
        """Simulate the held members, some paths at a time.

        If ``paired``, two paths may share some draws with opposite signs. That is quicker, and as
        good for a tail.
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
        """Yield some paths at a time.

        The axes are: returns and, if asked, volatilities; paths; days; members. The first day is
        drawn ``given`` the members' returns that are not NaN there.
        """

    @abstractmethod
    def long_path(self, futures: Sequence[Floats], rng: np.random.Generator) -> Floats:
        """Simulate one path, days by members."""


class PanelOnline(ABC):
    """The model, one row at a time."""

    @abstractmethod
    def origin(self) -> PanelOrigin:
        """Return what is known now. It holds until the next update."""

    def check(self, timelines: Sequence[Floats], names: Sequence[Any]) -> None:
        """Make any check of the next row for which it takes the members' filters."""
        return

    @abstractmethod
    def update(self, timelines: Sequence[Floats], absent: bool = False) -> float:
        """Take each member's checked timeline of one row, and give the joint log density.

        An ``absent`` row is no closed market.
        """

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """Return its state as plain values."""


class PanelRun(ABC):
    """The model applied to some rows. Results are for the steps of X."""

    rows: PanelRows

    @abstractmethod
    def forecast_rows(self, wanted: Wanted) -> RowForecasts:
        """Forecast each modelled asset alone on each row. The last axis runs over the assets.

        It gives means, pseudo-residuals, values at risk and expected shortfalls.
        """

    @abstractmethod
    def asset_volatility(self, kind: str) -> Floats:
        """Return steps by members."""

    @abstractmethod
    def log_densities(self) -> Floats:
        """Return each step's joint log density."""

    @abstractmethod
    def covariances(self, kind: str, among: Ints) -> Iterator[Floats]:
        """Yield each step's covariance of these members, with volatilities of this kind."""

    @abstractmethod
    def book_distributions(self, book: Book, side: int) -> Iterator[BookDistribution]:
        """Yield each step's. It holds until the next is asked for."""

    @abstractmethod
    def end(self) -> PanelOrigin:
        """Return what is known after the last row."""

    @abstractmethod
    def online(self) -> PanelOnline:
        """Return a filter that goes on from the last row."""
