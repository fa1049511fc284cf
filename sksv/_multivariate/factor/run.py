"""A factor model applied to data: to all days at once, or one day at a time as an online filter.

A multi-period return is given the form of a one-day return, ``means + betas * f + e``, so the same
code finds its tails. Its f comes from the factor's univariate model. Its e is normal, given the
daily Student-t mixing variables, which all assets share.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sksv._model.filtering.forecasting import Horizon
from sksv._model.filtering.online import BaseOnlineFilter, FilterState
from sksv._model.filtering.run import RowForecasts, Run, Wanted
from sksv._model.filtering.tabulated import TABLE_SCORES
from sksv._multivariate.base.book import Book, BookDistribution
from sksv._multivariate.base.each_asset import run_each
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelOnline, PanelRun
from sksv._multivariate.factor import risk
from sksv._multivariate.factor.distribution import Compounding, JointDistribution, MultiPeriodShape
from sksv._multivariate.factor.model import FactorModel, FactorState
from sksv._multivariate.factor.origin import FactorOrigin
from sksv._multivariate.factor.specific import SpecificScales, SpecificState
from sksv._univariate.fitted.base import RunStart
from sksv._utils.typing import Floats, Ints

# The numbers of paths for the daily volatility forecasts: a few from each day, and many from one
# typical day, which correct the error of the few.
_FACTOR_PATHS = (256, 16_384)
_SPECIFIC_PATHS = (64, 4096)
_MIXING_PATHS = 65_536
_MIXING_DRAWS = 2_000_000
_MOST_VOLATILITIES = 100_000_000


class FactorOnline(PanelOnline):
    """A factor model's online filter, which takes one day at a time.

    It holds the model's state, and the online filters of the factor and the specific returns.
    """

    def __init__(
        self,
        model: FactorModel,
        state: FactorState,
        factor: BaseOnlineFilter,
        specifics: Sequence[BaseOnlineFilter],
    ) -> None:
        self._model = model
        self._factor = factor
        self._specifics = specifics
        self._set_state(state)

    def origin(self) -> FactorOrigin:
        return self._origin

    def update(self, timelines: Sequence[Floats], absent: bool = False) -> float:
        model = self._model
        state = self._origin.state
        regressors = [
            timeline[:, 1 + model.columns.n_measures_and_market :] for timeline in timelines
        ]
        returns = np.column_stack([timeline[:, 0] for timeline in timelines])
        log_density = self._origin.next_distribution(regressors).log_density(returns[0])
        parts, decomposition_state = model.decomposition.advance(state.decomposition, returns)
        pairs = zip(self._specifics, regressors, strict=True)
        volatilities = np.array([[online.origin.next_volatility(x) for online, x in pairs]])
        known_scales = self._origin.known_scales(regressors)
        scales, specific_state = model.specific_scales(state, parts, volatilities, known_scales)
        products = model.specific_model.products_after(state.products, scales.residuals)
        factor = model.factor_timeline(parts.factor, timelines)
        self._factor.update(model.factor.clip_regressors(factor)[0].tolist(), absent)
        for member, timeline in enumerate(timelines):
            _, *extras = model.specifics[member].clip_regressors(timeline)[0].tolist()
            self._specifics[member].update(
                [parts.specifics.item(member), *extras], absent or parts.hidden.item(member)
            )
        self._set_state(FactorState(decomposition_state, specific_state, products))
        return log_density

    def saved(self) -> FilterState:
        return {
            **self._origin.state.saved(),
            "factor": self._factor.saved(),
            "rests": [online.saved() for online in self._specifics],
        }

    def _set_state(self, state: FactorState) -> None:
        specifics = [online.origin for online in self._specifics]
        self._origin = FactorOrigin(self._model, state, self._factor.origin, specifics)


class SeriesResults(NamedTuple):
    """The results of filtering one series (the factor, or a specific return) with its model."""

    predicted: Floats  # the one-day volatility forecasts, history included
    known_scales: Floats  # the multipliers in those that are due to regressors and market closures
    volatility: Floats  # the predicted, filtered or smoothed volatility, on the days of X
    quantiles: Floats  # the days of X by TABLE_SCORES; no columns unless they were asked for
    end: Any  # the Origin after the last day or, for a stream, the online filter there


class FactorRun(PanelRun):
    """A factor model applied to the days of X and their history, for forecasts over any horizon.

    ``timelines`` has each asset's checked data, with NaN for zero returns that count as missing.
    Any ``start`` is the saved online filter after the first ``rows.n_filtered`` days, which are
    then not filtered again.
    """

    def __init__(
        self,
        model: FactorModel,
        rows: PanelRows,
        timelines: Sequence[Floats],
        n_jobs: int | None,
        start: FilterState | None,
    ) -> None:
        self.rows = rows
        self._model = model
        self._n_jobs = n_jobs
        self._start = start or {}
        self._before = model.start if start is None else FactorState.from_saved(start)
        self._new_rows = rows.without_first(rows.n_filtered)
        self._first = self._new_rows.first
        timelines = [timeline[rows.n_filtered :] for timeline in timelines]
        self._returns = np.column_stack([timeline[:, 0] for timeline in timelines])
        self._parts, self._decomposition_state = model.decomposition.advance(
            self._before.decomposition, self._returns
        )
        self._factor_timeline = model.factor_timeline(self._parts.factor, timelines)

    def forecast_rows(self, wanted: Wanted) -> RowForecasts:
        out = RowForecasts()
        if wanted.mean:
            model = self._model
            factor_means = self._parts.betas[self._first :] * model.factor.constant_mean
            means = model.decomposition.twins.join(model.specific_means + factor_means)
            out.mean = self.rows.horizon.length * means
        if wanted.pseudo_residual:
            distributions = self._distributions(quantiles=True)
            pairs = zip(distributions, self._returns[self._first :], strict=True)
            out.pseudo_residual = np.array([risk.asset_residuals(*pair) for pair in pairs])
        if wanted.tails:
            shortfall = wanted.expected_shortfall
            losses = np.array(
                [
                    [risk.asset_losses(joint, tail, shortfall) for tail in wanted.tails]
                    for joint in self._distributions(quantiles=True)
                ]
            )
            out.value_at_risk = losses[:, :, 0]
            if shortfall:
                out.expected_shortfall = losses[:, :, 1]
        return out

    def asset_volatility(self, kind: str) -> Floats:
        return np.array([joint.volatilities() for joint in self._distributions(kind)])

    def log_densities(self) -> Floats:
        pairs = zip(self._distributions(quantiles=True), self._returns[self._first :], strict=True)
        return np.array([joint.log_density(row) for joint, row in pairs])

    def covariances(self, kind: str, among: Ints) -> Iterator[Floats]:
        return (joint.covariance(among) for joint in self._distributions(kind))

    def book_distributions(self, book: Book, side: int) -> Iterator[BookDistribution]:
        pairs = zip(self._distributions(quantiles=True), book.weights, strict=True)
        return (risk.book_distribution(joint, book, side * weights) for joint, weights in pairs)

    def end(self) -> FactorOrigin:
        return FactorOrigin(self._model, *self._final_states(online=False))

    def online(self) -> FactorOnline:
        return FactorOnline(self._model, *self._final_states(online=True))

    def _final_states(self, online: bool) -> tuple[FactorState, Any, list[Any]]:
        """Return the final states of the recursions, the factor and the specific returns.

        The last two are forecast origins or, with ``online``, online filters.
        """
        function = partial(_filter_series, "predicted", False, online=online)
        specifics = self._each_specific(function)
        factor = function(self._factor_run())
        scales, specific_state = self._scales(specifics)
        specific_model = self._model.specific_model
        products = specific_model.products_after(self._before.products, scales.residuals)
        state = FactorState(self._decomposition_state, specific_state, products)
        return state, factor.end, [result.end for result in specifics]

    def _distributions(
        self, kind: str = "predicted", quantiles: bool = False
    ) -> Iterator[JointDistribution]:
        """Iterate over the joint distribution of the horizon's returns, from each day of X.

        ``kind`` picks smoothed, filtered or predicted volatilities, for a horizon of one day.
        Without ``quantiles``, only means and covariances are available. Each distribution is valid
        only until the next one is requested.
        """
        if self.rows.horizon.length > 1:
            return self._multi_period_distributions(quantiles)
        return self._one_day_distributions(kind, quantiles)

    def _one_day_distributions(self, kind: str, quantiles: bool) -> Iterator[JointDistribution]:
        model = self._model
        first = self._first
        results = self._each_specific(partial(_filter_series, kind, False))
        factor = _filter_series(kind, quantiles, self._factor_run())
        scales, _ = self._scales(results)
        # Filtering or smoothing changes a specific scale by the same ratio as its model's forecast.
        hindsight = np.column_stack([each.volatility / each.predicted[first:] for each in results])
        present = scales.present[first:] * hindsight
        for day, products in enumerate(self._products(scales)):
            row = first + day
            specifics = model.specific_covariance(
                products, present[day], scales.long_run[row], scales.trends[row]
            )
            yield model.joint_distribution(
                factor.volatility[day],
                factor.quantiles[day],
                scales.contagion[row],
                self._parts.betas[row],
                specifics,
            )

    def _multi_period_distributions(self, quantiles: bool) -> Iterator[JointDistribution]:
        model = self._model
        first = self._first
        horizon = self.rows.horizon
        size = self.rows.series.span * horizon.length * len(self.rows.members)
        if size > _MOST_VOLATILITIES:
            raise ValueError(
                "The number of days in X, times the horizon, times the number of assets must be "
                f"at most {_MOST_VOLATILITIES:,}; got {size:,}. Pass X in parts, with history=, "
                "or shorten the horizon."
            )
        results, volatilities, known_scales = zip(
            *self._each_specific(partial(_daily_forecasts, horizon)), strict=True
        )
        scales, _ = self._scales(results)
        contagion = model.specific_model.contagion_ahead(
            scales.states.turmoil[first:], horizon.length
        )
        sums = self._factor_run().multi_period(horizon)
        factor_stds = np.linalg.norm(contagion * sums.daily_volatilities(*_FACTOR_PATHS), axis=1)
        tables = sums.tables(contagion) if quantiles else np.empty((factor_stds.size, 0))
        shape = None
        nu = np.nan
        if quantiles:
            shape, nu = _multi_period_shape(model, horizon, *sums.ordinary_days())
        for day, products in enumerate(self._products(scales)):
            row = first + day
            present, long_run = model.specific_model.scales_ahead(
                SpecificState(*(values[row] for values in scales.states[:3])),
                np.column_stack([values[day] for values in volatilities]),
                np.column_stack([values[day] for values in known_scales]),
                self._parts.listed[row],
            )
            totals = np.hypot(present, long_run)
            factor_std = np.nan if np.isnan(totals).any() else factor_stds[day]
            specifics = model.specific_covariance(
                products, present[0], long_run[0], scales.trends[row]
            )
            specifics = specifics._replace(growth=totals / totals[0])
            joint = model.joint_distribution(
                factor_std, tables[day], 1.0, self._parts.betas[row], specifics
            )
            yield joint._replace(means=horizon.length * joint.means, nu=nu, shape=shape)

    def _products(self, scales: SpecificScales) -> Iterator[Floats]:
        """Yield the moving mean of the specific residuals' outer products before each day of X."""
        first = self._first
        specific_model = self._model.specific_model
        before = specific_model.products_after(self._before.products, scales.residuals[:first])
        return specific_model.daily_products(before, scales.residuals[first:])

    def _factor_run(self) -> Run:
        """Apply the factor's model to the factor. The data were checked asset by asset."""
        rows = self._new_rows
        absent = np.asarray(rows.absent.all(axis=1))
        timeline = self._factor_timeline.copy()
        start = RunStart(0, self._start.get("factor"))
        return self._model.factor.run_timeline(timeline, absent, rows.first, [], start)

    def _each_specific(self, function: Callable[[Run], Any]) -> list[Any]:
        """Apply each specific return's model to its data, and return ``function`` of each run."""
        rows = self._new_rows
        timeline = rows.timeline.copy()
        timeline[:, rows.members.return_columns] = self._parts.specifics
        absent = rows.absent | self._parts.hidden
        specific_rows = replace(rows, timeline=timeline, absent=absent, user_tables=[])
        functions = [function] * len(rows.members)
        starts = self._start.get("rests")
        return run_each(self._model.specifics, specific_rows, functions, self._n_jobs, starts)

    def _scales(self, specifics: Sequence[SeriesResults]) -> tuple[SpecificScales, SpecificState]:
        volatilities = np.column_stack([result.predicted for result in specifics])
        known_scales = np.column_stack([result.known_scales for result in specifics])
        return self._model.specific_scales(self._before, self._parts, volatilities, known_scales)


def _filter_series(kind: str, quantiles: bool, run: Run, online: bool = False) -> SeriesResults:
    """Filter one series, and return its volatilities, any quantiles, and its final state.

    ``kind`` picks smoothed, filtered or predicted volatilities. The final state is a forecast
    origin or, with ``online``, an online filter.
    """
    wanted = Wanted(volatility=True)
    before = run.one_step(wanted, of_history=True).volatility
    forecasts = run.one_step(wanted._replace(scores=TABLE_SCORES) if quantiles else wanted)
    predicted = forecasts.volatility
    return SeriesResults(
        np.append(before, predicted),
        run.known_scales(),
        predicted if kind == "predicted" else run.volatility(kind, None),
        forecasts.quantiles.astype(float) if quantiles else np.empty((predicted.size, 0)),
        run.online() if online else run.end(),
    )


def _daily_forecasts(horizon: Horizon, run: Run) -> tuple[SeriesResults, Floats, Floats]:
    """Filter one specific return, and forecast its daily volatility from each day of X.

    Return the filter's results, the forecasts, and the multipliers in them that are due to
    regressors and market closures. The last two are the days of X by the days of the horizon.
    """
    result = _filter_series("predicted", False, run)
    volatilities = run.multi_period(horizon).daily_volatilities(*_SPECIFIC_PATHS)
    volatilities *= result.predicted[run.first :, None] / volatilities[:, :1]
    # Only the first day of the horizon can be known to follow a market closure.
    regressors = run.regressors[run.first :]
    if_open = result.end.known_scales(np.vstack([regressors[:1], regressors]))[1:]
    known_scales = np.nan_to_num(horizon.futures(if_open[:, None])[0][:, :, 0], nan=1.0)
    known_scales[:, 0] = result.known_scales[run.first :]
    return result, volatilities, known_scales


def _multi_period_shape(
    model: FactorModel, horizon: Horizon, factor: Floats, weights: Floats
) -> tuple[MultiPeriodShape, float]:
    """Simulate the shape of a multi-period return's distribution.

    Return that shape, and the degrees of freedom of a Student-t whose mixing variable varies as
    much as the multi-period one. ``factor`` has simulated factor returns, days by paths, and
    ``weights`` are the paths' weights.
    """
    rng = np.random.default_rng(horizon.seed)
    size = (horizon.length, min(_MIXING_PATHS, max(_MIXING_DRAWS // horizon.length, 1000)))
    mixing = (model.nu - 2) / rng.chisquare(model.nu, size)
    days = model.specific_model.path_variances(mixing) * mixing / horizon.length
    variances = days.sum(axis=0)
    specific = np.sqrt(days) * rng.standard_normal(size)
    shape = MultiPeriodShape(
        _mixture_quantiles(np.sqrt(variances)),
        Compounding(factor, weights),
        Compounding(specific[:, : weights.size], np.ones(min(size[1], weights.size))),
    )
    return shape, 1 + 2 / np.var(np.log(variances))


def _mixture_quantiles(stds: Floats) -> Floats:
    """Return the quantiles at ``TABLE_SCORES`` of an equal mixture of ``N(0, stds**2)``."""
    counts, edges = np.histogram(np.log(stds), 1000)
    nodes = np.exp((edges[1:] + edges[:-1]) / 2)
    values = np.sinh(np.linspace(np.arcsinh(8 * nodes[-1]), 0.0, 300))
    cdf = special.ndtr(-values[:, None] / nodes) @ counts / counts.sum()
    return np.sign(TABLE_SCORES) * np.interp(-np.abs(TABLE_SCORES), special.ndtri(cdf), values)
