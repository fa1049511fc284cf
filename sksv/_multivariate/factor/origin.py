"""Forecasts and simulated paths of a factor model, from its state after the last observation.

On a path, the betas and the correlation stay at their current values. The factor follows its
univariate model, times a contagion multiplier that decays toward 1. Each specific variance follows
its univariate model's forecast, times a GARCH multiplier that all specific returns share.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from sksv._model.filtering.forecasting import SimulatedDay, forecast_from_paths, path_count
from sksv._model.filtering.origin import Origin
from sksv._model.filtering.simulation import Draws
from sksv._model.filtering.tabulated import TABLE_SCORES
from sksv._multivariate.base import moments
from sksv._multivariate.base.book import Book, BookDistribution
from sksv._multivariate.base.run import BookPaths, PanelOrigin, chunk_sizes
from sksv._multivariate.factor import risk
from sksv._multivariate.factor.distribution import FactorScenario, JointDistribution
from sksv._multivariate.factor.model import FactorModel, FactorState
from sksv._multivariate.factor.specific import update_trends
from sksv._univariate.request import ForecastRequest
from sksv._utils.typing import Floats, Ints

# The numbers of paths for a volatility forecast, and the limit on paths times days.
_FACTOR_PATHS = 40_000
_SPECIFIC_PATHS = 2_000
_MOST_DRAWS = 1_000 * _SPECIFIC_PATHS
# Half a batch of paths has about _CACHED returns, so that it fits in the CPU cache, but at least
# _FEWEST_ROWS paths times days, so that the matrix product is efficient.
_CACHED = 30_000
_FEWEST_ROWS = 100


class _Outlook(NamedTuple):
    """The inputs of a simulation: the next day's distribution, and the volatilities' later path."""

    joint: JointDistribution
    growth: Floats  # days by assets: specific volatility over the first day's (twins as spreads)
    factor_future: Floats  # the factor's regressors on each day
    contagion: Floats  # the multiplier of the factor's volatility on each day
    scenario: FactorScenario | None = None  # conditions the first day on some assets' returns
    surprise: float = 0.0  # the scenario's addition to the mean squared specific residual


class _CommonPaths(NamedTuple):
    """The simulated variables that all assets share. Each field is paths by days."""

    factor: Floats
    factor_volatility: Floats
    specific_scale: Floats  # the GARCH multiplier of specific volatilities, known the day before
    mixing: Floats  # the random multiplier that turns normal specific returns into Student-t ones


@dataclass
class FactorOrigin(PanelOrigin):
    """A factor model's forecast origin: its state after the last observation.

    ``factor`` and ``specifics`` are the forecast origins of the univariate models.
    """

    model: FactorModel
    state: FactorState
    factor: Origin
    specifics: Sequence[Origin]
    _cached: tuple[bytes, JointDistribution] | None = None

    def covariance(self, futures: Sequence[Floats], among: Ints) -> Floats:
        if len(futures[0]) == 1:
            return self.next_distribution(futures).covariance(among)
        joint, growth, factor_future, contagion, *_ = self._outlook(futures)
        factor_volatilities = contagion * _volatilities(self.factor, factor_future, _FACTOR_PATHS)
        factor_variance = np.sum(factor_volatilities**2)
        specifics = joint.specifics._replace(growth=growth).matrix(among)
        return specifics + factor_variance * np.outer(joint.betas[among], joint.betas[among])

    def book_distribution(
        self, futures: Sequence[Floats], book: Book, side: int
    ) -> BookDistribution:
        return risk.book_distribution(self.next_distribution(futures), book, side * book.weights[0])

    def book_paths(
        self,
        futures: Sequence[Floats],
        book: Book,
        n_paths: int,
        rng: np.random.Generator,
        paired: bool = False,
    ) -> Iterator[BookPaths]:
        outlook = self._outlook(futures)
        joint = outlook.joint
        weights = book.weights[0]
        exposures = outlook.growth * joint.specifics.twins.exposures(weights)
        needed, _, _ = joint.specifics.twins.with_leaders(book.held)
        exposures = exposures[:, needed]
        covariance = joint.specifics.separated_matrix(needed)
        specific_variances = np.sum(exposures @ covariance * exposures, axis=1)
        for returns, common in self._path_batches(outlook, book.held, n_paths, rng, paired):
            variances = (weights @ joint.betas * common.factor_volatility) ** 2
            yield BookPaths(returns, variances + common.specific_scale**2 * specific_variances)

    def paths(
        self,
        futures: Sequence[Floats],
        n_paths: int,
        rng: np.random.Generator,
        volatility: bool,
        given: Floats | None = None,
    ) -> Iterator[Floats]:
        outlook = self._outlook(futures)
        if given is not None:
            outlook = self._under_scenario(outlook, futures, FactorScenario(outlook.joint, given))
        specific_variances = _specific_variances(outlook) if volatility else None
        everyone = np.arange(len(self.specifics))
        for returns, common in self._path_batches(outlook, everyone, n_paths, rng):
            if specific_variances is None:
                yield returns[None]
                continue
            variances = (common.factor_volatility[..., None] * outlook.joint.betas) ** 2
            variances += common.specific_scale[..., None] ** 2 * specific_variances
            yield np.array([returns, np.sqrt(variances)])

    def long_path(self, futures: Sequence[Floats], rng: np.random.Generator) -> Floats:
        return next(self.paths(futures, 1, rng, volatility=False))[0, 0]

    def asset_forecasts(self, futures: Sequence[Floats], wanted: ForecastRequest) -> Floats:
        """Return each asset's volatility, VaR and ES, with shape (3, horizon, assets)."""
        n_paths = path_count(wanted.horizon, wanted.tail.alpha) if wanted.horizon > 1 else 0
        outlook = self._outlook(futures)
        joint = outlook.joint
        first = np.vstack(
            [joint.volatilities(), risk.asset_losses(joint, wanted.tail, shortfall=True)]
        )
        if wanted.horizon == 1:
            return first[:, None]
        # Only marginal distributions are needed, so all assets can share one specific shock.
        rng = wanted.rng()
        common = self._simulate_common(outlook, n_paths, rng)
        factor = np.ascontiguousarray(common.factor.T)
        unit_specific = (common.specific_scale * common.mixing).T * rng.standard_normal(
            factor.shape
        )
        factor_variances = np.mean(common.factor_volatility**2, axis=0)
        forecasts = []
        for member, specific_variances in enumerate(_specific_variances(outlook).T):
            beta = joint.betas[member]
            returns = (
                joint.means[member]
                + beta * factor
                + np.sqrt(specific_variances)[:, None] * unit_specific
            )
            outcomes = returns.cumsum(axis=0) if wanted.cumulative else returns
            days = map(SimulatedDay, outcomes, beta**2 * factor_variances + specific_variances)
            forecasts.append(
                forecast_from_paths(first[:, [member]], days, wanted.tail, wanted.cumulative)
            )
        return np.stack(forecasts, axis=-1)

    def next_distribution(self, futures: Sequence[Floats]) -> JointDistribution:
        """Return the joint distribution of the next day's returns. The last result is cached.

        ``futures`` has each asset's future regressors, of which only the first day is used.
        """
        first = [future[:1] for future in futures]
        key = np.hstack(first).tobytes()
        cached = self._cached  # another thread may replace it
        if cached is None or cached[0] != key:
            cached = self._cached = key, self._outlook(first).joint
        return cached[1]

    def known_scales(self, futures: Sequence[Floats]) -> Floats:
        """Return the specific volatilities' multipliers from regressors and market closures.

        ``futures`` has each asset's future regressors. The result is future days by assets.
        """
        pairs = zip(self.specifics, futures, strict=True)
        return np.column_stack([origin.known_scales(future) for origin, future in pairs])

    def _outlook(self, futures: Sequence[Floats]) -> _Outlook:
        model = self.model
        pairs = zip(self.specifics, futures, strict=True)
        volatilities = np.column_stack([_volatilities(*pair, _SPECIFIC_PATHS) for pair in pairs])
        missing = np.full((1, len(self.specifics)), np.nan)
        parts, _ = model.decomposition.advance(self.state.decomposition, missing)
        state = self.state.specific
        known_scales = self.known_scales(futures)
        present, long_run = model.specific_model.scales_ahead(
            state, volatilities, known_scales, parts.listed
        )
        totals = np.hypot(present, long_run)
        vectors, *_ = update_trends(
            model.specific_model.recipe, state.trends, state.trend_variances, missing, parts.listed
        )
        contagion = model.specific_model.contagion_ahead(state.turmoil, len(totals))
        factor_future = moments.nanmean(np.array(futures))
        std = self.factor.next_volatility(factor_future)
        quantiles = self.factor.next_quantiles(factor_future, TABLE_SCORES).astype(float)
        specifics = model.specific_covariance(
            self.state.products, present[0], long_run[0], vectors[0]
        )
        joint = model.joint_distribution(std, quantiles, contagion[0], parts.betas[0], specifics)
        return _Outlook(joint, totals / totals[0], factor_future, contagion)

    def _under_scenario(
        self, outlook: _Outlook, futures: Sequence[Floats], scenario: FactorScenario
    ) -> _Outlook:
        """Return a copy of the simulation's inputs ``outlook``, under a first-day scenario.

        Later specific volatilities rise in response to the extreme part of the scenario's shock.
        ``futures`` has each asset's future regressors.
        """
        recipe = self.model.specific_model.recipe
        specifics = outlook.joint.specifics
        scales = np.hypot(specifics.present, specifics.long_run)
        growth = outlook.growth.copy()
        shifted = scenario.known[scenario.specific_shifts[scenario.known] != 0]
        for i in shifted.tolist() if len(growth) > 1 else []:
            mild = self.model.specific_means[i] + scenario.mild_specifics[i]
            before, after = (
                _variances_after(self.specifics[i], futures[i], specific)
                for specific in (mild, mild + scenario.specific_shifts[i])
            )
            raised = specifics.present[i] * (after / before)[1:] ** (recipe.own_share / 2)
            growth[1:, i] *= np.hypot(raised, specifics.long_run[i]) / scales[i]
        shifts = np.abs(scenario.specific_shifts) / scales
        surprise = float(np.mean(np.minimum(shifts, recipe.largest_residual) ** 2))
        return outlook._replace(growth=growth, scenario=scenario, surprise=surprise)

    def _simulate_common(
        self, outlook: _Outlook, n_paths: int, rng: np.random.Generator
    ) -> _CommonPaths:
        """Simulate the factor, and the random multipliers that all specific returns share."""
        nu = self.model.nu
        future = outlook.factor_future
        scenario = outlook.scenario
        first = None if scenario is None else scenario.draw(n_paths, rng)
        contagion = outlook.contagion
        draws = Draws(rng)
        if first is not None:
            without_contagion = self.model.scale_about_mean(first[0], 1 / contagion[0])
            draws = self.factor.draws_given(future, without_contagion, rng)
        factor, volatility = self.factor.paths(future, n_paths, draws, True)
        factor = self.model.scale_about_mean(factor, contagion)
        volatility *= contagion
        mixing = (nu - 2) / rng.chisquare(nu, factor.shape[::-1])  # has a mean of 1
        if first is not None:
            factor[:, 0], mixing[0] = first
        variances = self.model.specific_model.path_variances(mixing, outlook.surprise)
        return _CommonPaths(factor, volatility, np.sqrt(variances.T), np.sqrt(mixing.T))

    def _path_batches(
        self,
        outlook: _Outlook,
        among: Ints,
        n_paths: int,
        rng: np.random.Generator,
        paired: bool = False,
    ) -> Iterator[tuple[Floats, _CommonPaths]]:
        """Yield batches of paths: the returns of the assets ``among``, and the shared variables.

        Returns are paths by days by assets. With ``paired``, the specific returns' normal draws
        come in antithetic pairs.
        """
        joint = outlook.joint
        needed, twins, places = joint.specifics.twins.with_leaders(among)
        root = np.linalg.cholesky(joint.specifics.separated_matrix(needed))
        growth = outlook.growth[:, needed]
        for common in self._common_batches(outlook, needed.size, n_paths, rng):
            size = len(common.factor)
            n_drawn = math.ceil(size / 2) if paired else size
            normals = rng.standard_normal((n_drawn * len(growth), needed.size))
            correlated = blas.dtrmm(1.0, root.T, normals.T, trans_a=True, overwrite_b=True).T
            specifics = correlated.reshape(n_drawn, *growth.shape)
            specifics *= growth
            if paired:
                specifics = np.concatenate([specifics, -specifics[: size - n_drawn]])
            specifics *= (common.specific_scale * common.mixing)[..., None]
            returns = twins.join(specifics)
            returns += joint.means[needed]
            returns += common.factor[..., None] * joint.betas[needed]
            if outlook.scenario is not None:
                outlook.scenario.impose(returns[:, 0])
            yield returns if needed.size == among.size else returns[..., places], common

    def _common_batches(
        self, outlook: _Outlook, n_members: int, n_paths: int, rng: np.random.Generator
    ) -> Iterator[_CommonPaths]:
        """Yield the simulated variables that all assets share, in batches of paths.

        They are drawn in large batches, and yielded in ones whose returns fit in the CPU cache.
        """
        per_path = len(outlook.growth) * n_members
        batch_size = 2 * max(_CACHED // per_path, math.ceil(_FEWEST_ROWS / len(outlook.growth)))
        for size in chunk_sizes(n_paths, per_path):
            common = self._simulate_common(outlook, size, rng)
            for first in range(0, size, batch_size):
                yield _CommonPaths(*(values[first : first + batch_size] for values in common))


def _volatilities(origin: Origin, future: Floats, n_paths: int) -> Floats:
    """Return a univariate model's volatility forecast for each day after its forecast origin.

    ``future`` has a row of regressors for each day. The first day's forecast is exact, and the
    later ones are simulated on at most ``n_paths`` paths.
    """
    first = origin.next_volatility(future)
    if len(future) == 1:
        return np.array([first])
    n_paths = min(n_paths, math.ceil(_MOST_DRAWS / len(future)))
    _, volatilities = origin.paths(future, n_paths, Draws(np.random.default_rng(0)), True)
    variances = np.mean(volatilities**2, axis=0)
    return first * np.sqrt(variances / variances[0])


def _variances_after(origin: Origin, future: Floats, first_return: float) -> Floats:
    """Return a univariate model's daily variance forecasts, given the first day's return.

    ``future`` has a row of regressors for each day after the forecast origin, the first included.
    """
    n_paths = min(_SPECIFIC_PATHS, math.ceil(_MOST_DRAWS / len(future)))
    draws = origin.draws_given(future, np.full(n_paths, first_return), np.random.default_rng(0))
    return np.mean(origin.paths(future, n_paths, draws, True)[1] ** 2, axis=0)


def _specific_variances(outlook: _Outlook) -> Floats:
    """Return the forecast variance of each asset's specific return, as days by assets."""
    specifics = outlook.joint.specifics
    variances = outlook.growth**2 * specifics.separated_variances()
    for follower in specifics.twins.followers:
        pair, _, _ = specifics.twins.with_leaders(np.array([follower]))
        exposures = outlook.growth[:, pair] * np.where(
            pair == follower, 1, specifics.twins.slopes[follower]
        )
        covariance = specifics.separated_matrix(pair)
        variances[:, follower] = np.sum(exposures @ covariance * exposures, axis=1)
    return variances
