"""Forecasts and paths of a series whose mean moves, from those of its residuals."""

import math
from collections.abc import Iterator

import numpy as np

from sksv._model.filtering.filtered_origin import FilteredOrigin
from sksv._model.filtering.filtering import average
from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.origin import Days, Origin
from sksv._model.filtering.simulation import Draws
from sksv._model.mean.equation import Lags, MeanEquation
from sksv._utils.typing import Floats

_SCALE_PATHS = 20_000


class MovingOrigin(Origin):
    """The residuals' origin, and the last values. A forecast has the mean as a fourth row."""

    def __init__(self, residual: FilteredOrigin, equation: MeanEquation, lags: Lags) -> None:
        self.residual = residual
        self.equation = equation
        self.lags = lags
        self.eps_mean = residual.eps_mean
        self.eps_variance = residual.eps_variance

    @property
    def quantiles(self) -> Floats:
        return self.residual.quantiles

    def next_volatility(self, future: Floats) -> float:
        of_residual = self.residual.next_volatility(self._narrowed(future))
        return of_residual * self._next(future).scale.item()

    def next_quantiles(self, future: Floats, scores: Floats) -> Floats:
        of_residual = self.residual.next_quantiles(self._narrowed(future), scores)
        return self._next(future).returns(of_residual)

    def exact_days(self, future: Floats, tail: Tail) -> Floats:
        rows = self.residual.exact_days(self._narrowed(future[:1]), tail)
        converter = self._next(future)
        return np.vstack([converter.volatility(rows[0]), converter.loss(rows[1:], tail.side)])

    def forecast(
        self, future: Floats, tail: Tail, cumulative: bool, rng: np.random.Generator
    ) -> Floats:
        own = self._narrowed(future)
        means = self._values(self._residual_means(own)[:, None], future)[:, 0]
        means = means.cumsum() if cumulative else means
        if not self.equation.terms.lags:  # the mean is known, and only shifts the residuals
            rows = self.residual.forecast(own, tail, cumulative, rng)
            known = self._values(np.zeros((len(future), 1)), future)[:, 0]
            rows[1:] -= tail.side * (known.cumsum() if cumulative else known)
            return np.vstack([rows, means])
        rows = super().forecast(future, tail, cumulative, rng)
        if not self.eps_mean:  # the residuals are then uncorrelated, and variances add up
            responses = self._responses(future)
            responses = responses.cumsum(axis=0) if cumulative else responses
            deviations = self.residual.forecast(own, tail, False, rng)[0]
            rows[0] = np.sqrt(responses**2 @ deviations**2)
        return np.vstack([rows, means])

    def walk(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        days = self.residual.walk(self._narrowed(future), n_paths, draws)
        return self._carried(days, future, n_paths)

    def walk_on_scores(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        days = self.residual.walk_on_scores(self._narrowed(future), n_paths, draws)
        return self._carried(days, future, n_paths)

    def _carried(self, residuals: Iterator[Days], future: Floats, n_paths: int) -> Iterator[Days]:
        lags = self.lags.tiled(n_paths)
        done = 0
        for days in residuals:
            rows = slice(done, done + len(days.returns))
            centres, variances, lags = self.equation.values(days.returns, future[rows], lags)
            yield Days(days.returns, days.scales * np.sqrt(variances)[:, None], centres)
            done = rows.stop

    def _narrowed(self, future: Floats) -> Floats:
        return self.equation.terms.narrowed(future)

    def _next(self, future: Floats) -> LocationScale:
        locations, variances, _ = self.equation.values(np.zeros((1, 1)), future[:1], self.lags)
        return LocationScale(locations[0], np.log(variances))

    def _values(self, residuals: Floats, future: Floats) -> Floats:
        """Turn residuals, days by paths, into values."""
        self.equation.values(residuals, future, self.lags.tiled(residuals.shape[1]))
        return residuals

    def _responses(self, future: Floats) -> Floats:
        """Return days by days: what a unit residual on the second adds to the first."""
        bare = self.equation.with_coefficients(0.0, self.equation.coefficients)
        lags = self.lags._replace(values=0 * self.lags.values).tiled(len(future))
        responses = np.eye(len(future))
        bare.values(responses, np.zeros(future.shape), lags)
        return responses

    def _residual_means(self, future: Floats) -> Floats:
        """They are 0, unless eps has a location of its own. The first is then exact."""
        if not self.eps_mean:
            return np.zeros(len(future))
        origin = self.residual
        days = origin.walk(future, _SCALE_PATHS, Draws(np.random.default_rng(0)))
        scales = np.concatenate([each.scales.mean(axis=1) for each in days])
        offset = origin.model.ahead(future[:1], origin.memory).offset.item()
        first = math.exp(offset / 2) * average(origin.grid, origin.state[None], 1.0).item()
        return self.eps_mean * first * scales / scales[0]
