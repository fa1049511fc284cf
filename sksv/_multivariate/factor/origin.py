"""What a factor model knows after some rows, and the paths that follow from it.

On a path the betas and the correlation stay as they are now. The factor walks by its own model,
widened by a contagion that fades. Each specific return's variance follows its own model's forecast,
times a GARCH scale that all specific returns share.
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
from sksv._model.filtering.tabulated import SCORES
from sksv._multivariate.base.book import Book, BookDistribution
from sksv._multivariate.base.run import BookPaths, PanelOrigin, chunk_sizes
from sksv._multivariate.factor import moments, risk
from sksv._multivariate.factor.distribution import RowDistribution, Scenario
from sksv._multivariate.factor.model import FactorModel, State
from sksv._multivariate.factor.specific import follow_trends
from sksv._univariate.ahead import Forecast
from sksv._utils.typing import Floats, Ints

# The paths from which volatility is forecast, and the most draws on them.
_FACTOR_PATHS = 40_000
_SPECIFIC_PATHS = 2_000
_MOST_DRAWS = 1_000 * _SPECIFIC_PATHS
# Half a batch has about so many returns, or else the rows for a quick product of matrices.
_CACHED = 30_000
_FEWEST_ROWS = 100


class _Outlook(NamedTuple):
    """The next row's distribution, and how the specific returns' volatilities go on from it."""

    joint: RowDistribution
    growth: Floats  # days by members, with twins separated: 1 on the first day
    factor_future: Floats
    contagion: Floats  # what multiplies the factor's volatility on each day
    scenario: Scenario | None = None  # for the first day
    surprise: float = 0.0  # what that adds to the specific returns' mean square


class _Common(NamedTuple):
    """What all members share on some paths. Each field is paths by days."""

    factor: Floats
    factor_volatility: Floats
    specific_scale: Floats  # known before the day
    mixing: Floats  # makes normal specific returns Student-t


@dataclass
class FactorOrigin(PanelOrigin):
    """The state, and the origins of the factor's model and of the specific returns'."""

    model: FactorModel
    state: State
    factor: Origin
    specifics: Sequence[Origin]
    _kept: tuple[bytes, RowDistribution] | None = None

    def covariance(self, futures: Sequence[Floats], among: Ints) -> Floats:
        if len(futures[0]) == 1:
            return self.next_distribution(futures).covariance(among)
        joint, growth, factor_future, contagion, *_ = self._outlook(futures)
        of_factor = contagion * _volatilities(self.factor, factor_future, _FACTOR_PATHS)
        factor_variance = np.sum(of_factor**2)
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
        needed, _, _ = joint.specifics.twins.covering(book.held)
        exposures = exposures[:, needed]
        of_specifics = np.sum(exposures @ joint.specifics.separated(needed) * exposures, axis=1)
        for returns, common in self._chunks(outlook, book.held, n_paths, rng, paired):
            of_factor = (weights @ joint.betas * common.factor_volatility) ** 2
            yield BookPaths(returns, of_factor + common.specific_scale**2 * of_specifics)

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
            outlook = self._stressed(outlook, futures, Scenario(outlook.joint, given))
        specific_variances = _specific_variances(outlook) if volatility else None
        for returns, common in self._chunks(outlook, np.arange(len(self.specifics)), n_paths, rng):
            if specific_variances is None:
                yield returns[None]
                continue
            variances = (common.factor_volatility[..., None] * outlook.joint.betas) ** 2
            variances += common.specific_scale[..., None] ** 2 * specific_variances
            yield np.array([returns, np.sqrt(variances)])

    def long_path(self, futures: Sequence[Floats], rng: np.random.Generator) -> Floats:
        return next(self.paths(futures, 1, rng, volatility=False))[0, 0]

    def asset_forecasts(self, futures: Sequence[Floats], wanted: Forecast) -> Floats:
        """Return ``FORECAST_COLUMNS`` by steps by members."""
        n_paths = path_count(wanted.horizon, wanted.tail.alpha) if wanted.horizon > 1 else 0
        outlook = self._outlook(futures)
        joint = outlook.joint
        first = np.vstack(
            [joint.volatilities(), risk.asset_losses(joint, wanted.tail, shortfall=True)]
        )
        if wanted.horizon == 1:
            return first[:, None]
        # Each member is forecast alone, so all can share one specific return of unit variance.
        rng = wanted.rng()
        common = self._common(outlook, n_paths, rng)
        factor = np.ascontiguousarray(common.factor.T)
        unit_specific = (common.specific_scale * common.mixing).T * rng.standard_normal(
            factor.shape
        )
        factor_variances = np.mean(common.factor_volatility**2, axis=0)
        each = []
        for member, of_specific in enumerate(_specific_variances(outlook).T):
            beta = joint.betas[member]
            returns = (
                joint.means[member] + beta * factor + np.sqrt(of_specific)[:, None] * unit_specific
            )
            outcomes = returns.cumsum(axis=0) if wanted.cumulative else returns
            days = map(SimulatedDay, outcomes, beta**2 * factor_variances + of_specific)
            each.append(
                forecast_from_paths(first[:, [member]], days, wanted.tail, wanted.cumulative)
            )
        return np.stack(each, axis=-1)

    def next_distribution(self, futures: Sequence[Floats]) -> RowDistribution:
        """Return the distribution of the next row. The last one is kept, as for several reports."""
        first = [own[:1] for own in futures]
        key = np.hstack(first).tobytes()
        kept = self._kept  # another thread may replace it
        if kept is None or kept[0] != key:
            kept = self._kept = key, self._outlook(first).joint
        return kept[1]

    def known_scales(self, futures: Sequence[Floats]) -> Floats:
        """Return steps by members: what regressors and closed rows do to specific volatility."""
        pairs = zip(self.specifics, futures, strict=True)
        return np.column_stack([own.known_scales(future) for own, future in pairs])

    def _outlook(self, futures: Sequence[Floats]) -> _Outlook:
        model = self.model
        pairs = zip(self.specifics, futures, strict=True)
        volatilities = np.column_stack([_volatilities(*pair, _SPECIFIC_PATHS) for pair in pairs])
        unseen = np.full((1, len(self.specifics)), np.nan)
        parts, _ = model.decomposition.advance(self.state.memory, unseen)
        levels = self.state.levels
        known = self.known_scales(futures)
        present, long_run = model.specific_model.scales_ahead(
            levels, volatilities, known, parts.listed
        )
        totals = np.hypot(present, long_run)
        vectors, *_ = follow_trends(
            model.specific_model.recipe, levels.trends, levels.trend_variances, unseen, parts.listed
        )
        contagion = model.specific_model.contagion_ahead(levels.turmoil, len(totals))
        factor_future = moments.mean(np.array(futures))
        joint = model.row_distribution(
            self.factor.next_volatility(factor_future),
            self.factor.next_quantiles(factor_future, SCORES).astype(float),
            contagion[0],
            parts.betas[0],
            self.state.products,
            present[0],
            long_run[0],
            vectors[0],
        )
        return _Outlook(joint, totals / totals[0], factor_future, contagion)

    def _stressed(
        self, outlook: _Outlook, futures: Sequence[Floats], scenario: Scenario
    ) -> _Outlook:
        """Let the specific volatilities answer to the part of a shock that no plain path has."""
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

    def _common(self, outlook: _Outlook, n_paths: int, rng: np.random.Generator) -> _Common:
        nu = self.model.nu
        future = outlook.factor_future
        scenario = outlook.scenario
        first = None if scenario is None else scenario.draw(n_paths, rng)
        contagion = outlook.contagion
        draws = Draws(rng)
        if first is not None:
            own = self.model.widened(first[0], 1 / contagion[0])
            draws = self.factor.draws_given(future, own, rng)
        factor, volatility = self.factor.paths(future, n_paths, draws, True)
        factor = self.model.widened(factor, contagion)
        volatility *= contagion
        mixing = (nu - 2) / rng.chisquare(nu, factor.shape[::-1])  # has a mean of 1
        if first is not None:
            factor[:, 0], mixing[0] = first
        variances = self.model.specific_model.path_variances(mixing, outlook.surprise)
        return _Common(factor, volatility, np.sqrt(variances.T), np.sqrt(mixing.T))

    def _chunks(
        self,
        outlook: _Outlook,
        among: Ints,
        n_paths: int,
        rng: np.random.Generator,
        paired: bool = False,
    ) -> Iterator[tuple[Floats, _Common]]:
        """Yield some members' returns on some paths at a time, and what they share."""
        joint = outlook.joint
        needed, twins, places = joint.specifics.twins.covering(among)
        root = np.linalg.cholesky(joint.specifics.separated(needed))
        growth = outlook.growth[:, needed]
        for common in self._commons(outlook, needed.size, n_paths, rng):
            size = len(common.factor)
            n_drawn = math.ceil(size / 2) if paired else size
            normals = rng.standard_normal((n_drawn * len(growth), needed.size))
            correlated = blas.dtrmm(1.0, root.T, normals.T, trans_a=True, overwrite_b=True).T
            specifics = correlated.reshape(n_drawn, *growth.shape)
            specifics *= growth
            if paired:
                specifics = np.concatenate([specifics, -specifics[: size - n_drawn]])
            specifics *= (common.specific_scale * common.mixing)[..., None]
            returns = twins.joined(specifics)
            returns += joint.means[needed]
            returns += common.factor[..., None] * joint.betas[needed]
            if outlook.scenario is not None:
                outlook.scenario.impose(returns[:, 0])
            yield returns if needed.size == among.size else returns[..., places], common

    def _commons(
        self, outlook: _Outlook, n_members: int, n_paths: int, rng: np.random.Generator
    ) -> Iterator[_Common]:
        """Draw many paths at once, and yield so few that their returns stay in the cache."""
        per_path = len(outlook.growth) * n_members
        step = 2 * max(_CACHED // per_path, math.ceil(_FEWEST_ROWS / len(outlook.growth)))
        for size in chunk_sizes(n_paths, per_path):
            common = self._common(outlook, size, rng)
            for first in range(0, size, step):
                yield _Common(*(own[first : first + step] for own in common))


def _volatilities(origin: Origin, future: Floats, n_paths: int) -> Floats:
    """Forecast one series' volatility on each step. The first is exact."""
    first = origin.next_volatility(future)
    if len(future) == 1:
        return np.array([first])
    n_paths = min(n_paths, math.ceil(_MOST_DRAWS / len(future)))
    _, volatilities = origin.paths(future, n_paths, Draws(np.random.default_rng(0)), True)
    variances = np.mean(volatilities**2, axis=0)
    return first * np.sqrt(variances / variances[0])


def _variances_after(origin: Origin, future: Floats, first: float) -> Floats:
    """Forecast one series' variance on each step, given its first value."""
    n_paths = min(_SPECIFIC_PATHS, math.ceil(_MOST_DRAWS / len(future)))
    draws = origin.draws_given(future, np.full(n_paths, first), np.random.default_rng(0))
    return np.mean(origin.paths(future, n_paths, draws, True)[1] ** 2, axis=0)


def _specific_variances(outlook: _Outlook) -> Floats:
    """Return days by members, with twins joined."""
    specifics = outlook.joint.specifics
    variances = outlook.growth**2 * specifics.separated_variances()
    for follower in specifics.twins.followers:
        pair, _, _ = specifics.twins.covering(np.array([follower]))
        exposures = outlook.growth[:, pair] * np.where(
            pair == follower, 1, specifics.twins.slopes[follower]
        )
        variances[:, follower] = np.sum(exposures @ specifics.separated(pair) * exposures, axis=1)
    return variances
