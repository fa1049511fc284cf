"""A model with a time-varying mean: its run on data, its forecast origin and its online filter.

Each wraps the corresponding object of the residuals' stochastic volatility model.
"""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Self

import numpy as np

from sksv._model.filtering.filter_run import make_run
from sksv._model.filtering.filtered_origin import SCALE_PATHS, FilteredOrigin
from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.online import BaseOnlineFilter, FilterState, OnlineFilter
from sksv._model.filtering.origin import Origin, PathBlock
from sksv._model.filtering.process import scale_moment
from sksv._model.filtering.return_model import ReturnModel
from sksv._model.filtering.run import RowForecasts, Run, Wanted
from sksv._model.filtering.simulation import Draws
from sksv._model.mean.equation import Lags, MeanEquation
from sksv._utils.typing import Flags, Floats


class MovingOrigin(Origin):
    """The forecast origin of a series with a time-varying mean: the residuals' origin, and lags.

    ``forecast`` returns the mean as a fourth row.
    """

    def __init__(self, residual: FilteredOrigin, equation: MeanEquation, lags: Lags) -> None:
        self.residual = residual
        self.equation = equation
        self.lags = lags
        self.eps_mean = residual.eps_mean
        self.eps_variance = residual.eps_variance

    @property
    def eps_quantiles(self) -> Floats:
        return self.residual.eps_quantiles

    def next_volatility(self, future: Floats) -> float:
        volatility = self.residual.next_volatility(self._residual_future(future))
        return volatility * self._next_location_scale(future).scale.item()

    def next_quantiles(self, future: Floats, scores: Floats) -> Floats:
        quantiles = self.residual.next_quantiles(self._residual_future(future), scores)
        return self._next_location_scale(future).returns(quantiles)

    def exact_forecasts(self, future: Floats, tail: Tail) -> Floats:
        rows = self.residual.exact_forecasts(self._residual_future(future[:1]), tail)
        location_scale = self._next_location_scale(future)
        losses = location_scale.loss(rows[1:], tail.side)
        return np.vstack([location_scale.volatility(rows[0]), losses])

    def forecast(
        self, future: Floats, tail: Tail, cumulative: bool, rng: np.random.Generator
    ) -> Floats:
        residual_future = self._residual_future(future)
        means = self._to_values(self._residual_means(residual_future)[:, None], future)[:, 0]
        means = means.cumsum() if cumulative else means
        if not self.equation.terms.lags:  # the mean is known, and only shifts the residuals
            rows = self.residual.forecast(residual_future, tail, cumulative, rng)
            known = self._to_values(np.zeros((len(future), 1)), future)[:, 0]
            rows[1:] -= tail.side * (known.cumsum() if cumulative else known)
            return np.vstack([rows, means])
        rows = super().forecast(future, tail, cumulative, rng)
        if not self.eps_mean:  # the residuals are then uncorrelated, and variances add up
            responses = self._impulse_responses(future)
            responses = responses.cumsum(axis=0) if cumulative else responses
            stds = self.residual.forecast(residual_future, tail, False, rng)[0]
            rows[0] = np.sqrt(responses**2 @ stds**2)
        return np.vstack([rows, means])

    def simulate(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[PathBlock]:
        days = self.residual.simulate(self._residual_future(future), n_paths, draws)
        return self._add_mean(days, future, n_paths)

    def simulate_from_scores(
        self, future: Floats, n_paths: int, draws: Draws
    ) -> Iterator[PathBlock]:
        days = self.residual.simulate_from_scores(self._residual_future(future), n_paths, draws)
        return self._add_mean(days, future, n_paths)

    def _add_mean(
        self, residuals: Iterator[PathBlock], future: Floats, n_paths: int
    ) -> Iterator[PathBlock]:
        """Yield simulated blocks of residuals as values of the series, by the mean equation.

        The blocks' arrays of residuals are overwritten. ``future`` has each day's regressors.
        """
        lags = self.lags.tiled(n_paths)
        done = 0
        for days in residuals:
            rows = slice(done, done + len(days.returns))
            centres, variances, lags = self.equation.values(days.returns, future[rows], lags)
            yield PathBlock(days.returns, days.scales * np.sqrt(variances)[:, None], centres)
            done = rows.stop

    def _residual_future(self, future: Floats) -> Floats:
        """Return the future regressors without the columns that only the mean uses."""
        return self.equation.terms.drop_mean_only(future)

    def _next_location_scale(self, future: Floats) -> LocationScale:
        """Return the location and scale that turn the next residual into the series' value."""
        locations, variances, _ = self.equation.values(np.zeros((1, 1)), future[:1], self.lags)
        return LocationScale(locations[0], np.log(variances))

    def _to_values(self, residuals: Floats, future: Floats) -> Floats:
        """Turn future residuals, days by paths, into the series' values in place. Return them.

        ``future`` has each day's regressors.
        """
        self.equation.values(residuals, future, self.lags.tiled(residuals.shape[1]))
        return residuals

    def _impulse_responses(self, future: Floats) -> Floats:
        """Return the matrix whose entry (t, s) is day t's response to a unit residual on day s."""
        without_constant = self.equation.with_coefficients(0.0, self.equation.coefficients)
        lags = self.lags._replace(values=0 * self.lags.values).tiled(len(future))
        responses = np.eye(len(future))
        without_constant.values(responses, np.zeros(future.shape), lags)
        return responses

    def _residual_means(self, future: Floats) -> Floats:
        """Return the expected residual of each future day, which is 0 unless eps has a mean.

        The first day's is exact, and later ones are simulated.
        """
        if not self.eps_mean:
            return np.zeros(len(future))
        origin = self.residual
        days = origin.simulate(future, SCALE_PATHS, Draws(np.random.default_rng(0)))
        scales = np.concatenate([each.scales.mean(axis=1) for each in days])
        offset = origin.model.future_location_scale(future[:1], origin.memory).offset.item()
        first = math.exp(offset / 2) * scale_moment(origin.grid, origin.state[None], 1.0).item()
        return self.eps_mean * first * scales / scales[0]


class MovingOnline(BaseOnlineFilter):
    """The online filter of a series with a time-varying mean: the residuals' filter, and lags."""

    origin: MovingOrigin

    def __init__(self, residual: OnlineFilter, equation: MeanEquation, lags: Lags) -> None:
        self._residual = residual
        self.origin = MovingOrigin(residual.origin, equation, lags)

    @classmethod
    def from_saved(cls, model: ReturnModel, equation: MeanEquation, saved: FilterState) -> Self:
        return cls(OnlineFilter.from_saved(model, saved), equation, Lags(*saved["lags"]))

    def update(
        self, row: list[float], absent: bool = False, check: Callable[[float], None] | None = None
    ) -> float:
        """Advance the filter by one row, and return the log density of the row's value.

        ``check`` is called with the absolute residual before anything changes, so it can refuse the
        row.
        """
        residual, location_scale, lags = self._residual_row(row)
        if check is not None:
            check(abs(residual[0]))
        log_density = self._residual.update(residual, absent)
        self.origin.lags = lags
        return 0.0 if math.isnan(row[0]) else location_scale.log_density(log_density).item()

    def abs_residual(self, row: list[float]) -> float:
        """Return the absolute residual of the next row, without advancing the filter."""
        return abs(self._residual_row(row)[0][0])

    def pseudo_residual(self, row: list[float]) -> float:
        return self._residual.pseudo_residual(self._residual_row(row)[0])

    def saved(self) -> FilterState:
        return {**self._residual.saved(), "lags": tuple(self.origin.lags)}

    def _residual_row(self, row: list[float]) -> tuple[list[float], LocationScale, Lags]:
        """Return the row with the mean removed, its location and scale, and the lags after it."""
        origin = self.origin
        timeline, location_scale, lags = origin.equation.residuals(np.array([row]), origin.lags)
        return origin.residual.model.clip_timeline(timeline)[0].tolist(), location_scale, lags


class MovingRun(Run):
    """A model with a time-varying mean, applied to a timeline. ``model`` is for the residuals."""

    def __init__(
        self,
        model: ReturnModel,
        equation: MeanEquation,
        timeline: Floats,
        absent: Flags,
        first: int,
        start: FilterState | None,
    ) -> None:
        self.timeline = timeline
        self.first = first
        self._equation = equation
        self._first_lags = None if start is None else Lags(*start["lags"])
        residuals, self._location_scale, self._lags = equation.residuals(timeline, self._first_lags)
        self.residual = make_run(model, model.clip_timeline(residuals), absent, first, start)

    @property
    def regressors(self) -> Floats:
        return self._equation.terms.regressors_of(self.timeline)

    def one_step(self, wanted: Wanted, of_history: bool = False) -> RowForecasts:
        rows = slice(self.first) if of_history else slice(self.first, None)
        out = self.residual.one_step(wanted, of_history)
        out.rescale(self._location_scale.take(rows), self.timeline[rows, 0], wanted)
        return out

    def approximate(self) -> "MovingRun":
        run = copy.copy(self)
        run.residual = self.residual.approximate()
        return run

    def volatility(self, kind: str, quantile: float | None) -> Floats:
        return self.residual.volatility(kind, quantile) * self._location_scale.scale[self.first :]

    def best_path(self) -> Floats:
        """Return the most probable (Viterbi) path of the residuals' log variance."""
        return self.residual.best_path()

    def origins(self) -> Iterator[MovingOrigin]:
        _, _, lags = self._equation.residuals(self.timeline[: self.first], self._first_lags)
        rows = self.timeline[self.first :, None]
        for origin, row in zip(self.residual.origins(), rows, strict=True):
            yield MovingOrigin(origin, self._equation, lags)
            _, _, lags = self._equation.residuals(row, lags)

    def anchor_after(self, shocks: Floats) -> tuple[MovingOrigin, Floats]:
        residual, regressors = self.residual.anchor_after(shocks)
        start = self._equation.start()
        origin = MovingOrigin(residual, self._equation, Lags(start.values, 0 * start.error_cov))
        return origin, np.append(regressors, np.zeros(self._equation.terms.n_mean_only))

    def end(self) -> MovingOrigin:
        return MovingOrigin(self.residual.end(), self._equation, self._lags)

    def online(self) -> MovingOnline:
        return MovingOnline(self.residual.online(), self._equation, self._lags)
