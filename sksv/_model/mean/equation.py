"""The equation of a time-varying mean, which turns a series' values into residuals and back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from sksv._core.lags import run_lags
from sksv._model.filtering.location_scale import LocationScale
from sksv._utils.typing import Floats

_EMPTY = np.empty((0, 0))
# The prior variance of a non-stationary series, in units of a residual's variance.
_VAGUE_VARIANCE = 1e4


class MeanTerms(NamedTuple):
    """The lags and the regressors in a mean equation."""

    lags: tuple[int, ...] = ()
    regressors: tuple[str, ...] = ()
    places: tuple[int, ...] = ()  # the positions of the mean's regressors among all regressors
    n_regressors: int = 0  # in the timeline, for the mean or the offset
    n_mean_only: int = 0  # the number of last regressors, which the offset does not use

    @property
    def names(self) -> tuple[str, ...]:
        return (*(f"lag_{lag}" for lag in self.lags), *self.regressors)

    @property
    def labels(self) -> tuple[str, ...]:
        """The coefficients' names in reports, with "mean_" before a regressor the offset shares."""
        n_shared = self.n_regressors - self.n_mean_only
        pairs = zip(self.regressors, self.places, strict=True)
        labels = [f"mean_{name}" if place < n_shared else name for name, place in pairs]
        return (*self.names[: len(self.lags)], *labels)

    @property
    def order(self) -> int:
        return max(self.lags, default=0)

    def regressors_of(self, timeline: Floats) -> Floats:
        """Return all regressor columns of a timeline, whether the mean or the offset uses them."""
        return timeline[:, timeline.shape[1] - self.n_regressors :]

    def drop_mean_only(self, columns: Floats) -> Floats:
        """Return a timeline, or its regressors, without the columns that only the mean uses."""
        return columns[:, : columns.shape[1] - self.n_mean_only]


class Lags(NamedTuple):
    """The state of an autoregression: its last values, with estimates for any that were missing.

    See ``_core/lags.py`` for the recursion.
    """

    values: Floats  # paths by lags
    error_cov: Floats  # of the values, in units of a residual's variance
    started: bool = True  # whether a value has been observed. Until then the lags are fixed

    def tiled(self, n_paths: int = 1) -> "Lags":
        """Return a copy in which the lagged values are repeated for ``n_paths`` paths."""
        return Lags(np.tile(self.values, (n_paths, 1)), self.error_cov.copy(), self.started)


class SeriesMoments(NamedTuple):
    """A series' mean and autocovariances, and its regressors' means, to fill in missing values."""

    value: float
    autocovariances: Floats  # in units of a residual's variance
    regressors: Floats

    @classmethod
    def from_timeline(cls, terms: MeanTerms, timeline: Floats) -> Self:
        """Return the means over the days that have a value, with autocovariances of 0."""
        observed = timeline[~np.isnan(timeline[:, 0])]
        regressors = terms.regressors_of(observed)[:, terms.places].mean(axis=0)
        return cls(float(observed[:, 0].mean()), np.zeros(terms.order), regressors)


@dataclass(frozen=True)
class MeanEquation:
    """A mean equation with its coefficients: a constant, autoregressive lags and regressors."""

    terms: MeanTerms
    constant: float
    coefficients: Mapping[str, float]
    moments: SeriesMoments

    @classmethod
    def without_data(
        cls, terms: MeanTerms, constant: float, coefficients: Mapping[str, float]
    ) -> Self:
        """Return an equation whose unobserved lags have the stationary distribution.

        If the autoregression is not stationary, they have a mean of 0 and a very large variance.
        """
        vague = SeriesMoments(
            0.0, np.full(terms.order, _VAGUE_VARIANCE), np.zeros(len(terms.regressors))
        )
        equation = cls(terms, constant, coefficients, vague)
        if terms.order == 0 or equation.largest_root > 1 - 1e-6:
            return equation
        shock = np.diag(np.arange(terms.order) == 0).astype(float)
        covariance = linalg.solve_discrete_lyapunov(equation._companion(), shock)
        value = constant / (1 - equation.persistence)
        return replace(equation, moments=vague._replace(value=value, autocovariances=covariance[0]))

    def with_moments_from(self, timeline: Floats) -> Self:
        """Return a copy whose means and autocovariances for missing values come from a timeline."""
        observed = ~np.isnan(timeline[:, 0])
        usual = SeriesMoments.from_timeline(self.terms, timeline)
        x = np.where(observed, timeline[:, 0] - usual.value, 0.0)
        lags = range(self.terms.order)
        products = np.array([np.einsum("t,t", x[k:], x[: x.size - k]) for k in lags])
        products = products / observed.sum()
        magnitudes = np.abs(replace(self, moments=usual).residuals(timeline)[0][observed, 0])
        variance = max(1.25 * float(magnitudes.mean()), 1e-150) ** 2
        return replace(self, moments=usual._replace(autocovariances=products / variance))

    @property
    def largest_root(self) -> float:
        """The largest modulus of the autoregression's roots: a shock's long-run growth factor."""
        return float(np.abs(np.linalg.eigvals(self._companion())).max()) if self.terms.lags else 0.0

    @property
    def persistence(self) -> float:
        """The sum of the lags' coefficients."""
        return float(self._lag_coefficients.sum())

    def start(self) -> Lags:
        """Return the autoregression's state before any value is observed."""
        values = np.full((1, self.terms.order), self.moments.value)
        error_cov = linalg.toeplitz(self.moments.autocovariances) if self.terms.lags else _EMPTY
        return Lags(values, np.array(error_cov, order="C"), started=False)

    def residuals(
        self, timeline: Floats, lags: Lags | None = None, kept: Floats = _EMPTY
    ) -> tuple[Floats, LocationScale, Lags]:
        """Remove the mean from a timeline, starting from the state ``lags``.

        Return the residuals' timeline (without the regressors that only the mean uses), the
        location and scale that turn residuals back into values, and the lags after the last row. If
        ``kept`` has rows, each is filled with the lags before that day.
        """
        y = timeline[:, :1].copy()
        regressors = self.terms.regressors_of(timeline)
        locations, variances, lags = self._recurse(y, regressors, lags or self.start(), False, kept)
        location_scale = LocationScale(locations[:, 0], np.log(variances))
        out = self.terms.drop_mean_only(timeline).copy()
        out[:, 0] = location_scale.standardise(y[:, 0])
        return out, location_scale, lags

    def values(self, shocks: Floats, regressors: Floats, lags: Lags) -> tuple[Floats, Floats, Lags]:
        """Turn the residuals ``shocks``, days by paths, into values of the series, in place.

        Return the conditional means (days by paths), the factor by which missing lags raise each
        day's variance, and the lags after the last day.
        """
        return self._recurse(shocks, regressors, lags, True, _EMPTY)

    def with_coefficients(self, constant: float, coefficients: Mapping[str, float]) -> Self:
        return replace(self, constant=constant, coefficients=dict(coefficients))

    def saved(self) -> dict[str, Any]:
        """Return the equation as plain values, without its constant and coefficients."""
        return {"terms": tuple(self.terms), "usual": tuple(self.moments)}

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        """Rebuild an equation from ``saved``. ``with_coefficients`` then sets its coefficients."""
        return cls(MeanTerms(*saved["terms"]), 0.0, {}, SeriesMoments(*saved["usual"]))

    def filled_regressors(self, regressors: Floats) -> Floats:
        """Return the regressors that the mean uses, with NaN replaced by each regressor's mean."""
        columns = regressors[:, self.terms.places]
        return np.where(np.isnan(columns), self.moments.regressors, columns)

    @cached_property
    def _lag_coefficients(self) -> Floats:
        coef = np.zeros(self.terms.order)
        for lag, name in zip(self.terms.lags, self.terms.names, strict=False):
            coef[lag - 1] = self.coefficients[name]
        return coef

    def _companion(self) -> Floats:
        return np.vstack([self._lag_coefficients, np.eye(self.terms.order)[:-1]])

    def _recurse(
        self, y: Floats, regressors: Floats, lags: Lags, simulate: bool, kept: Floats
    ) -> tuple[Floats, Floats, Lags]:
        """Run the autoregression over y, days by paths. ``lags`` is the starting state.

        With ``simulate``, y has residuals, which are turned into values in place. Return the
        conditional means, the factor by which missing lags raise each day's variance, and the lags
        after the last day. If ``kept`` has rows, each is filled with the lags before that day.
        """
        slopes = np.array([self.coefficients[name] for name in self.terms.regressors])
        known = self.constant + np.einsum("tj,j->t", self.filled_regressors(regressors), slopes)
        locations = np.empty(y.shape)
        variances = np.empty(len(y))
        gains = np.empty(self.terms.order)
        observed = ~np.isnan(y[:, 0])
        n_leading = 0 if lags.started else int(observed.argmax()) if observed.any() else len(y)
        for rows in [*(slice(t, t + 1) for t in range(n_leading)), slice(n_leading, None)]:
            after = lags.tiled()
            run_lags(
                y[rows],
                known[rows],
                self._lag_coefficients,
                simulate,
                after.values,
                after.error_cov,
                gains,
                locations[rows],
                variances[rows],
                kept[rows],
            )
        return locations, variances, after._replace(started=lags.started or bool(observed.any()))
