"""Forecasts and simulated paths of MultiSV, from its state after the last observation.

Each asset's path follows its univariate model, driven by normal scores that the copula draws
jointly for all assets.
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
from sksv._model.filtering.simulation import EPS_SCORES, Draws, at_scores
from sksv._multivariate.base.book import Book, BookDistribution
from sksv._multivariate.base.run import BookPaths, PanelOrigin, chunk_sizes
from sksv._multivariate.base.scenario import split_shock
from sksv._multivariate.copula.copula import Copula, unit_diagonal
from sksv._multivariate.copula.portfolio_tail import PortfolioTail
from sksv._univariate.request import ForecastRequest
from sksv._utils.findings import warn
from sksv._utils.messages import Misfit
from sksv._utils.typing import Floats, Ints

# Limits on the simulation for the covariance of multi-period returns.
_PATHS = 20_000
_MOST_DRAWS = 10_000_000


class CopulaScenario:
    """MultiSV's next day, conditional on the returns of some assets.

    ``given`` has those returns, and NaN for the other assets. Only the mild part of the shock is
    conditioned on through the copula. Any extreme remainder is passed on linearly: see
    ``split_shock``. ``origins`` and ``futures`` have each asset's forecast origin and future
    regressors, and ``covariance`` is the next day's.
    """

    def __init__(
        self,
        origins: Sequence[Origin],
        futures: Sequence[Floats],
        given: Floats,
        covariance: Floats,
    ) -> None:
        pairs = zip(origins, futures, strict=True)
        self._tables = np.array(
            [origin.next_quantiles(x, EPS_SCORES) for origin, x in pairs], dtype=float
        )
        medians = self._tables[:, EPS_SCORES.size // 2]
        self._shift, _ = split_shock(given, medians, covariance)
        self._mild = given - self._shift
        self.is_mild = not self._shift.any()
        # The pseudo-residuals if every asset moves as its regression on the known returns predicts.
        known = np.flatnonzero(~np.isnan(given))
        slopes = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known])
        self.expected_scores = self._pseudo_residuals(medians + (given - medians)[known] @ slopes)
        if ((given < self._tables[:, 0]) | (given > self._tables[:, -1])).any():
            warn(Misfit.GIVEN_BEYOND_REACH)

    def draw(
        self, copula: Copula, matrix: Floats, n_paths: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return conditional draws of the returns, paths by assets, and their pseudo-residuals.

        Pseudo-residuals are the returns' normal scores under each asset's forecast. ``matrix`` is
        the copula's correlation.
        """
        x = copula.draws_given(matrix, self._pseudo_residuals(self._mild), n_paths, rng)
        pairs = zip(self._tables, copula.normal_scores(x).T, strict=True)
        returns = np.column_stack([at_scores(*pair) for pair in pairs]) + self._shift
        return returns, self._pseudo_residuals(returns)

    def _pseudo_residuals(self, returns: Floats) -> Floats:
        pairs = zip(returns.T, self._tables, strict=True)
        return np.array([np.interp(values, table, EPS_SCORES) for values, table in pairs]).T


class JointPaths(NamedTuple):
    """Simulated returns and their conditional volatilities and means: paths by days by assets."""

    returns: Floats
    volatilities: Floats
    means: Floats | None  # None if no asset's mean moves


class JointDraws:
    """The correlated random numbers of a simulation of all assets, as days by paths by assets.

    ``scores`` are the normal scores of the returns. ``picks`` are the uniforms that choose the
    residuals of the volatility measures. Their correlations are the squares of the returns'
    correlations, because two assets that move as one must also keep the same volatility.
    """

    def __init__(self, scores: Floats, correlation: Floats, rng: np.random.Generator) -> None:
        self.scores = scores
        self.rng = rng
        self._correlation = correlation

    @cached_property
    def picks(self) -> Floats:
        root = np.linalg.cholesky(self._correlation**2)
        return special.ndtr(self.rng.standard_normal(self.scores.shape) @ root.T)


class _AssetDraws(Draws):
    """One asset's slice of the joint random numbers, handed out in the order of the days."""

    def __init__(self, joint: JointDraws, asset: int) -> None:
        super().__init__(joint.rng)
        self._joint = joint
        self._asset = asset
        self._days = slice(0, 0)

    def scores(self, days: int, paths: int) -> Floats:
        self._days = slice(self._days.stop, self._days.stop + days)
        return np.ascontiguousarray(self._joint.scores[self._days, :, self._asset])

    def uniforms(self, days: int, paths: int) -> Floats:
        """Return the asset's uniforms, days by paths, for the days of the last ``scores`` call.

        The arguments are ignored.
        """
        return np.ascontiguousarray(self._joint.picks[self._days, :, self._asset])


def _simulate_assets(
    origins: Sequence[Origin], futures: Sequence[Floats], joint: JointDraws
) -> JointPaths:
    """Simulate each asset's paths with its univariate model, on the ``joint`` random numbers.

    ``origins`` has each asset's forecast origin, and ``futures`` its regressors over the horizon.
    """
    horizon, n_paths, n_assets = joint.scores.shape
    returns, volatilities = np.empty((2, n_assets, horizon, n_paths))
    means = None
    for asset, (origin, future) in enumerate(zip(origins, futures, strict=True)):
        done = 0
        for days in origin.simulate_from_scores(future, n_paths, _AssetDraws(joint, asset)):
            span = slice(done, done + len(days.returns))
            returns[asset, span] = days.returns
            volatilities[asset, span] = days.scales
            if np.ndim(days.locations):
                means = np.zeros(returns.shape) if means is None else means
                means[asset, span] = days.locations
            done = span.stop
    return JointPaths(returns.T, volatilities.T, None if means is None else means.T)


@dataclass(frozen=True)
class CopulaOrigin(PanelOrigin):
    """MultiSV's forecast origin: the state of each asset's model and of the DCC recursion."""

    origins: Sequence[Origin]
    copula: Copula
    state: Recursion

    def covariance(self, futures: Sequence[Floats], among: Ints) -> Floats:
        if len(futures[0]) > 1:
            return self.multi_period_covariance(futures, among, _PATHS)
        volatilities = np.array(
            [self.origins[i].next_volatility(futures[i]) for i in among.tolist()]
        )
        return unit_diagonal(self.state.r)[np.ix_(among, among)] * np.outer(
            volatilities, volatilities
        )

    def asset_forecasts(self, futures: Sequence[Floats], wanted: ForecastRequest) -> Floats:
        pairs = zip(self.origins, futures, strict=True)
        forecasts = [
            wanted.compute(origin, future)[: len(FORECAST_COLUMNS)] for origin, future in pairs
        ]
        return np.stack(forecasts, axis=-1)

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
        for paths in self._path_batches(futures, held, n_paths, rng):
            by_day = np.swapaxes(paths.volatilities, 0, 1) * weights
            variances = np.column_stack(
                [
                    np.sum(exposures @ self._expected_correlation(day, held) * exposures, axis=1)
                    for day, exposures in enumerate(by_day)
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
            covariance = self.covariance([future[:1] for future in futures], everyone)
            scenario = CopulaScenario(self.origins, futures, given, covariance)
        for paths in self._path_batches(futures, everyone, n_paths, rng, scenario):
            yield np.array([paths.returns, paths.volatilities] if volatility else [paths.returns])

    def long_path(self, futures: Sequence[Floats], rng: np.random.Generator) -> Floats:
        scores = self.copula.path(self.state, len(futures[0]), rng)
        draws = JointDraws(scores[:, None], self.copula.target, rng)
        return _simulate_assets(self.origins, futures, draws).returns[0]

    def multi_period_covariance(
        self, futures: Sequence[Floats], among: Ints, most_paths: int
    ) -> Floats:
        """Return the covariance matrix of the multi-period returns of the assets ``among``.

        ``futures`` has each asset's regressors over the horizon. The daily conditional covariances
        are averaged along at most ``most_paths`` simulated paths, which is far less noisy than the
        sample covariance of the simulated returns.
        """
        n_paths = int(np.clip(_MOST_DRAWS // (len(futures[0]) * among.size), 100, most_paths))
        total = np.zeros((among.size, among.size))
        for paths in self._path_batches(futures, among, n_paths, np.random.default_rng(0)):
            for day, volatilities in enumerate(np.swapaxes(paths.volatilities, 0, 1)):
                total += self._expected_correlation(day, among) * (volatilities.T @ volatilities)
            if paths.means is not None:  # time-varying means carry each shock into later days
                means = paths.means - paths.means.mean(axis=0)
                sums = paths.returns.sum(axis=1) - paths.returns.sum(axis=1).mean(axis=0)
                shocks = sums - means.sum(axis=1)
                total += sums.T @ sums - shocks.T @ shocks
        return total / n_paths

    def _path_batches(
        self,
        futures: Sequence[Floats],
        among: Ints,
        n_paths: int,
        rng: np.random.Generator,
        scenario: CopulaScenario | None = None,
    ) -> Iterator[JointPaths]:
        """Yield batches of simulated paths of the assets ``among``.

        ``futures`` has each asset's regressors over the horizon. Any ``scenario`` fixes some of the
        first day's returns. All paths share each day's expected correlation, raised as in a falling
        market.
        """
        after_shock = None
        if scenario is not None and not scenario.is_mild:  # a crash raises all correlations
            after_shock = self.copula.next_state(self.state, scenario.expected_scores)

        def correlation(day: int) -> Floats:
            if day == 0 or after_shock is None:
                expected = self.copula.expected_correlation(self.state, day)
            else:
                expected = self.copula.expected_correlation(after_shock, day - 1)
            return self.copula.downside_correlation(expected)[np.ix_(among, among)]

        origins = [self.origins[i] for i in among.tolist()]
        futures = [futures[i] for i in among.tolist()]
        horizon = len(futures[0])
        for size in chunk_sizes(n_paths, horizon * among.size):
            x = self.copula.draws((horizon, size, among.size), rng)
            for day in range(horizon):
                x[day] = x[day] @ np.linalg.cholesky(correlation(day)).T
            joint = JointDraws(self.copula.normal_scores(x), correlation(0), rng)
            if scenario is None:
                yield _simulate_assets(origins, futures, joint)
                continue
            returns, joint.scores[0] = scenario.draw(self.copula, correlation(0), size, rng)
            paths = _simulate_assets(origins, futures, joint)
            paths.returns[:, 0] = returns  # these may lie beyond the tabulated quantiles
            yield paths

    def _expected_correlation(self, day: int, among: Ints) -> Floats:
        return self.copula.expected_correlation(self.state, day)[np.ix_(among, among)]
