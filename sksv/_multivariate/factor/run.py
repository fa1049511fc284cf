"""A factor model applied to some rows, or to one row at a time.

A factor model's forecasts of the sum of several rows, from before each row.

A sum has the form of one row, ``means + betas * f + e``, so the same code finds its tails. Its f
comes from the factor's own model. Its e is normal given the days' mixing, which all members share.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from sksv._model.filtering.forecasting import Horizon
from sksv._model.filtering.online import Online, Saved
from sksv._model.filtering.run import RowForecasts, Run, Wanted
from sksv._model.filtering.tabulated import SCORES
from sksv._multivariate.base.book import Book, BookDistribution
from sksv._multivariate.base.each_asset import run_each
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelOnline, PanelRun
from sksv._multivariate.factor import risk
from sksv._multivariate.factor.distribution import Compounding, RowDistribution, SumShape
from sksv._multivariate.factor.model import FactorModel, State
from sksv._multivariate.factor.origin import FactorOrigin
from sksv._multivariate.factor.specific import Levels, Scales, SpecificRows
from sksv._univariate.fitted.base import Start
from sksv._utils.typing import Floats, Ints

# The paths of each row's daily volatilities, and those of the ordinary row that corrects them.
_FACTOR_PATHS = (256, 16_384)
_SPECIFIC_PATHS = (64, 4096)
_MIXING_PATHS = 65_536
_MIXING_DRAWS = 2_000_000
_MOST_VOLATILITIES = 100_000_000


class FactorOnline(PanelOnline):
    """The state, and the filters of the factor's model and of the specific returns'."""

    def __init__(
        self, model: FactorModel, state: State, factor: Online, specifics: Sequence[Online]
    ) -> None:
        self._model = model
        self._factor = factor
        self._specifics = specifics
        self._move_to(state)

    @classmethod
    def from_saved(cls, model: FactorModel, saved: Saved) -> Self:
        state = State.from_saved(saved)
        pairs = zip(model.specifics, saved["rests"], strict=True)
        specifics = [own.reopen_online(plain) for own, plain in pairs]
        return cls(model, state, model.factor.reopen_online(saved["factor"]), specifics)

    def origin(self) -> FactorOrigin:
        return self._origin

    def update(self, timelines: Sequence[Floats], absent: bool = False) -> float:
        model = self._model
        state = self._origin.state
        regressors = [own[:, 1 + model.columns.n_past :] for own in timelines]
        returns = np.column_stack([own[:, 0] for own in timelines])
        log_density = self._origin.next_distribution(regressors).log_density(returns[0])
        parts, memory = model.decomposition.advance(state.memory, returns)
        pairs = zip(self._specifics, regressors, strict=True)
        volatilities = np.array([[own.origin.next_volatility(x) for own, x in pairs]])
        known = self._origin.known_scales(regressors)
        rows = SpecificRows(
            parts.specifics - model.specific_means, volatilities, known, parts.listed
        )
        scales, levels = model.specific_model.scales(state.levels, rows)
        products = model.specific_model.products_after(state.products, scales.residuals)
        factor = model.factor_timeline(parts.factor, timelines)
        self._factor.update(model.factor.held(factor)[0].tolist(), absent)
        for member, timeline in enumerate(timelines):
            _, *extras = model.specifics[member].held(timeline)[0].tolist()
            self._specifics[member].update(
                [parts.specifics.item(member), *extras], absent or parts.hidden.item(member)
            )
        self._move_to(State(memory, levels, products))
        return log_density

    def saved(self) -> Saved:
        return {
            **self._origin.state.saved(),
            "factor": self._factor.saved(),
            "rests": [own.saved() for own in self._specifics],
        }

    def _move_to(self, state: State) -> None:
        specifics = [own.origin for own in self._specifics]
        self._origin = FactorOrigin(self._model, state, self._factor.origin, specifics)


class Pass(NamedTuple):
    """What one model of one series says."""

    predicted: Floats  # the volatility of all rows
    known: Floats  # what regressors and closed rows do to it
    of_kind: Floats  # that of the rows of X, of the kind that was asked for
    quantiles: Floats  # of the rows of X
    end: Any  # its Origin or, for a stream, its Online


class FactorRun(PanelRun):
    """``timelines`` are the members' own, checked, and with any stale returns missing.

    ``start`` is what a filter saved after the rows that are taken. Its arrays leave those rows out.
    """

    def __init__(
        self,
        model: FactorModel,
        rows: PanelRows,
        timelines: Sequence[Floats],
        n_jobs: int | None,
        start: Saved | None,
    ) -> None:
        self.rows = rows
        self._model = model
        self._n_jobs = n_jobs
        self._start = start or {}
        self._before = model.start if start is None else State.from_saved(start)
        self._new_rows = rows.without_first(rows.n_taken)
        self._first = self._new_rows.first
        timelines = [own[rows.n_taken :] for own in timelines]
        self._returns = np.column_stack([own[:, 0] for own in timelines])
        self._parts, self._memory = model.decomposition.advance(self._before.memory, self._returns)
        self._factor_timeline = model.factor_timeline(self._parts.factor, timelines)

    def forecast_rows(self, wanted: Wanted) -> RowForecasts:
        out = RowForecasts()
        if wanted.mean:
            model = self._model
            of_factor = self._parts.betas[self._first :] * model.factor.constant_mean
            means = model.decomposition.twins.joined(model.specific_means + of_factor)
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
        factor, specifics = self._passes("predicted", quantiles=False)
        return FactorOrigin(
            self._model, self._state(specifics), factor.end, [x.end for x in specifics]
        )

    def online(self) -> FactorOnline:
        function = partial(one_pass, "predicted", False, online=True)
        specifics = self._each_specific(function)
        factor = function(self._factor_run())
        filters = [own.end for own in specifics]
        return FactorOnline(self._model, self._state(specifics), factor.end, filters)

    def _state(self, specifics: Sequence[Pass]) -> State:
        scales, levels = self._scales(specifics)
        specific_model = self._model.specific_model
        products = specific_model.products_after(self._before.products, scales.residuals)
        return State(self._memory, levels, products)

    def _distributions(
        self, kind: str = "predicted", quantiles: bool = False
    ) -> Iterator[RowDistribution]:
        """Yield each step's distribution. It holds until the next is asked for."""
        first = self._first
        factor, specifics = self._passes(kind, quantiles)
        scales, _ = self._scales(specifics)
        # Hindsight changes each specific return's scale as it changes its own model's volatility.
        hindsight = np.column_stack([own.of_kind / own.predicted[first:] for own in specifics])
        present = scales.present[first:] * hindsight
        for step, products in enumerate(self._products(scales)):
            yield self._model.row_distribution(
                factor.of_kind[step],
                factor.quantiles[step],
                scales.contagion[first + step],
                self._parts.betas[first + step],
                products,
                present[step],
                scales.long_run[first + step],
                scales.trends[first + step],
            )

    def _products(self, scales: Scales) -> Iterator[Floats]:
        """Yield the specific returns' Q before each step."""
        first = self._first
        specific_model = self._model.specific_model
        before = specific_model.products_after(self._before.products, scales.residuals[:first])
        return specific_model.products_on_each(before, scales.residuals[first:])

    def _passes(self, kind: str, quantiles: bool) -> tuple[Pass, list[Pass]]:
        specifics = self._each_specific(partial(one_pass, kind, False))
        return one_pass(kind, quantiles, self._factor_run()), specifics

    def _factor_run(self) -> Run:
        """Run the factor's model. Its rows need no more checks, and nor do the specific returns."""
        rows = self._new_rows
        absent = np.asarray(rows.absent.all(axis=1))
        timeline = self._factor_timeline.copy()
        start = Start(0, self._start.get("factor"))
        return self._model.factor.run_timeline(timeline, absent, rows.first, [], start)

    def _each_specific(self, function: Callable[[Run], Any]) -> list[Any]:
        rows = self._new_rows
        timeline = rows.timeline.copy()
        timeline[:, rows.members.return_columns] = self._parts.specifics
        own = replace(rows, timeline=timeline, absent=rows.absent | self._parts.hidden, given=[])
        functions = [function] * len(rows.members)
        starts = self._start.get("rests")
        return run_each(self._model.specifics, own, functions, self._n_jobs, starts)

    def _scales(self, specifics: Sequence[Pass]) -> tuple[Scales, Levels]:
        model = self._model
        rows = SpecificRows(
            self._parts.specifics - model.specific_means,
            np.column_stack([own.predicted for own in specifics]),
            np.column_stack([own.known for own in specifics]),
            self._parts.listed,
        )
        return model.specific_model.scales(self._before.levels, rows)


class FactorSums(FactorRun):
    """Its forecasts are for the horizon of its rows."""

    def _distributions(
        self, kind: str = "predicted", quantiles: bool = False
    ) -> Iterator[RowDistribution]:
        model = self._model
        first = self._first
        horizon = self.rows.horizon
        self._check_size()
        passes, volatilities, known = zip(
            *self._each_specific(partial(_days_ahead, horizon)), strict=True
        )
        scales, _ = self._scales(passes)
        contagion = model.specific_model.contagion_ahead(
            scales.levels.turmoil[first:], horizon.length
        )
        sums = self._factor_run().sums(horizon)
        deviations = np.linalg.norm(contagion * sums.daily_volatilities(*_FACTOR_PATHS), axis=1)
        tables = sums.tables(contagion) if quantiles else np.empty((deviations.size, 0))
        shape, nu = _shape(model, horizon, *sums.ordinary_days()) if quantiles else (None, np.nan)
        for step, products in enumerate(self._products(scales)):
            row = first + step
            present, long_run = model.specific_model.scales_ahead(
                Levels(*(own[row] for own in scales.levels[:3])),
                np.column_stack([own[step] for own in volatilities]),
                np.column_stack([own[step] for own in known]),
                self._parts.listed[row],
            )
            totals = np.hypot(present, long_run)
            deviation = np.nan if np.isnan(totals).any() else deviations[step]
            betas = self._parts.betas[row]
            joint = model.row_distribution(
                deviation,
                tables[step],
                1.0,
                betas,
                products,
                present[0],
                long_run[0],
                scales.trends[row],
            )
            yield joint._replace(
                means=horizon.length * joint.means,
                specifics=joint.specifics._replace(growth=totals / totals[0]),
                nu=nu,
                shape=shape,
            )

    def _check_size(self) -> None:
        size = self.rows.series.span * self.rows.horizon.length * len(self.rows.members)
        if size > _MOST_VOLATILITIES:
            raise ValueError(
                f"Rows times horizon times assets must be at most {_MOST_VOLATILITIES:,}; got "
                f"{size:,}. Pass X in parts, with history=, or shorten the horizon."
            )


def one_pass(kind: str, quantiles: bool, run: Run, online: bool = False) -> Pass:
    wanted = Wanted(volatility=True)
    before = run.one_step(wanted, of_history=True).volatility
    forecasts = run.one_step(wanted._replace(scores=SCORES) if quantiles else wanted)
    predicted = forecasts.volatility
    return Pass(
        np.append(before, predicted),
        run.known_scales(),
        predicted if kind == "predicted" else run.volatility(kind, None),
        forecasts.quantiles.astype(float) if quantiles else np.empty((predicted.size, 0)),
        run.online() if online else run.end(),
    )


def _days_ahead(horizon: Horizon, run: Run) -> tuple[Pass, Floats, Floats]:
    """Return a specific return's pass, and its volatilities and known scales as steps by days."""
    own = one_pass("predicted", False, run)
    volatilities = run.sums(horizon).daily_volatilities(*_SPECIFIC_PATHS)
    volatilities *= own.predicted[run.first :, None] / volatilities[:, :1]
    # Only the first day of a sum can be known to follow a closed market.
    regressors = run.regressors[run.first :]
    if_open = own.end.known_scales(np.vstack([regressors[:1], regressors]))[1:]
    known = np.nan_to_num(horizon.futures(if_open[:, None])[0][:, :, 0], nan=1.0)
    known[:, 0] = own.known[run.first :]
    return own, volatilities, known


def _shape(
    model: FactorModel, horizon: Horizon, factor: Floats, weights: Floats
) -> tuple[SumShape, float]:
    """Return a sum's shape, and the nu whose mixing varies as much. ``factor`` is days by paths."""
    rng = np.random.default_rng(horizon.seed)
    size = (horizon.length, min(_MIXING_PATHS, max(_MIXING_DRAWS // horizon.length, 1000)))
    mixing = (model.nu - 2) / rng.chisquare(model.nu, size)
    days = model.specific_model.path_variances(mixing) * mixing / horizon.length
    variances = days.sum(axis=0)
    specific = np.sqrt(days) * rng.standard_normal(size)
    shape = SumShape(
        _mixture_quantiles(np.sqrt(variances)),
        Compounding(factor, weights),
        Compounding(specific[:, : weights.size], np.ones(min(size[1], weights.size))),
    )
    return shape, 1 + 2 / np.var(np.log(variances))


def _mixture_quantiles(deviations: Floats) -> Floats:
    """Return those at SCORES of a normal variable that has any one of these deviations."""
    counts, edges = np.histogram(np.log(deviations), 1000)
    nodes = np.exp((edges[1:] + edges[:-1]) / 2)
    values = np.sinh(np.linspace(np.arcsinh(8 * nodes[-1]), 0.0, 300))
    below = special.ndtr(-values[:, None] / nodes) @ counts / counts.sum()
    return np.sign(SCORES) * np.interp(-np.abs(SCORES), special.ndtri(below), values)
