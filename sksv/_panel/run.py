"""What a model of many assets must work out for itself. All else is written once against this.

Axes of assets run over the members, and ``futures`` has each member's regressors.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from sksv._panel.book import Book, Risk
from sksv._panel.rows import PanelRows
from sksv._process.forecasting import Tail
from sksv._process.origin import Origin
from sksv._typing import Floats, Ints


class PanelOrigin(ABC):
    """What the model knows after some rows."""

    @abstractmethod
    def covariance(self, futures: Sequence[Floats], among: Ints) -> Floats:
        """Return the next row's covariance of these members."""

    @abstractmethod
    def book_risk(self, futures: Sequence[Floats], book: Book, tail: Tail) -> Risk:
        """Return a portfolio's risk on the next row, for one alpha."""

    @abstractmethod
    def book_paths(
        self, futures: Sequence[Floats], book: Book, n_paths: int, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats]]:
        """Simulate the held members, some paths at a time.

        Yield their returns, paths by days by members, and each day's variance of the portfolio,
        summed over those paths.
        """

    @abstractmethod
    def paths(
        self, futures: Sequence[Floats], n_paths: int, rng: np.random.Generator, volatility: bool
    ) -> Iterator[Floats]:
        """Yield some paths at a time.

        The axes are: returns and, if asked, volatilities; paths; days; members.
        """

    @abstractmethod
    def long_path(self, futures: Sequence[Floats], rng: np.random.Generator) -> Floats:
        """Simulate one path, days by members."""


class PanelRun(ABC):
    """The model applied to some rows. Results are for the steps of X."""

    rows: PanelRows

    @abstractmethod
    def asset_result(self, name: str, tails: Sequence[Tail] = ()) -> Floats:
        """Do as ``Run.result``, with a last axis of members."""

    @abstractmethod
    def asset_volatility(self, kind: str) -> Floats:
        """Return steps by members."""

    @abstractmethod
    def asset_origins(self) -> list[Origin]:
        """Return what is known of each member alone after the last row."""

    @abstractmethod
    def log_densities(self) -> Floats:
        """Return each step's joint log density."""

    @abstractmethod
    def covariances(self, kind: str, among: Ints) -> Iterator[Floats]:
        """Yield each step's covariance of these members, with volatilities of this kind."""

    @abstractmethod
    def book_risk(self, book: Book, alphas: Sequence[float], side: int) -> Risk:
        """Return steps by alphas, and steps by alphas by members."""

    @abstractmethod
    def end(self) -> PanelOrigin:
        """Return what is known after the last row."""
