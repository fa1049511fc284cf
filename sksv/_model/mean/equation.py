"""The equation of a moving mean, and how it turns values into residuals and back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from sksv._core.lags import run_lags
from sksv._model.filtering.location_scale import LocationScale
from sksv._utils.typing import Floats

_NOT_KEPT = np.empty((0, 0))
# What is known of a series that has no average, before any of it is seen.
_VAGUE = 1e4


class MeanTerms(NamedTuple):
    """Which terms a mean has."""

    lags: tuple[int, ...] = ()
    regressors: tuple[str, ...] = ()
    places: tuple[int, ...] = ()  # of those, among all of a timeline's regressors
    n_regressors: int = 0  # all of them
    n_mean_only: int = 0  # the last ones, which the offset does not have

    @property
    def names(self) -> tuple[str, ...]:
        return (*(f"lag_{lag}" for lag in self.lags), *self.regressors)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names among all estimates, where the offset may have the same column."""
        n_shared = self.n_regressors - self.n_mean_only
        pairs = zip(self.regressors, self.places, strict=True)
        own = [f"mean_{name}" if place < n_shared else name for name, place in pairs]
        return (*self.names[: len(self.lags)], *own)

    @property
    def order(self) -> int:
        return max(self.lags, default=0)

    def regressors_of(self, timeline: Floats) -> Floats:
        """Return all regressors of a timeline."""
        return timeline[:, timeline.shape[1] - self.n_regressors :]

    def narrowed(self, columns: Floats) -> Floats:
        """Drop from a timeline, or from its regressors, those that only the mean has."""
        return columns[:, : columns.shape[1] - self.n_mean_only]


class Lags(NamedTuple):
    """What is known of the last values. See ``_core/lags.py``."""

    values: Floats  # paths by lags
    doubt: Floats
    started: bool = True  # until a value is seen, they stay as they are

    def tiled(self, n_paths: int = 1) -> "Lags":
        """Return a copy, in which each path is there so many times."""
        return Lags(np.tile(self.values, (n_paths, 1)), self.doubt.copy(), self.started)


class Usual(NamedTuple):
    """What stands in for values that were never seen."""

    value: float
    autocovariances: Floats  # in units of a residual's variance
    regressors: Floats

    @classmethod
    def of(cls, terms: MeanTerms, timeline: Floats) -> Self:
        """Take the means of some rows, as if they were sure."""
        seen = timeline[~np.isnan(timeline[:, 0])]
        regressors = terms.regressors_of(seen)[:, terms.places].mean(axis=0)
        return cls(float(seen[:, 0].mean()), np.zeros(terms.order), regressors)


@dataclass(frozen=True)
class MeanEquation:
    """Terms with their coefficients."""

    terms: MeanTerms
    constant: float
    coefficients: Mapping[str, float]
    usual: Usual

    @classmethod
    def without_data(
        cls, terms: MeanTerms, constant: float, coefficients: Mapping[str, float]
    ) -> Self:
        """Start from the autoregression's own stationary distribution, if it has one."""
        vague = Usual(0.0, np.full(terms.order, _VAGUE), np.zeros(len(terms.regressors)))
        equation = cls(terms, constant, coefficients, vague)
        if terms.order == 0 or equation.largest_root > 1 - 1e-6:
            return equation
        shock = np.diag(np.arange(terms.order) == 0).astype(float)
        covariance = linalg.solve_discrete_lyapunov(equation._companion(), shock)
        value = constant / (1 - equation.persistence)
        return replace(equation, usual=vague._replace(value=value, autocovariances=covariance[0]))

    def learned_on(self, timeline: Floats) -> Self:
        """Take the usual values from some rows."""
        seen = ~np.isnan(timeline[:, 0])
        usual = Usual.of(self.terms, timeline)
        x = np.where(seen, timeline[:, 0] - usual.value, 0.0)
        lags = range(self.terms.order)
        products = np.array([np.einsum("t,t", x[k:], x[: x.size - k]) for k in lags]) / seen.sum()
        sizes = np.abs(replace(self, usual=usual).residuals(timeline)[0][seen, 0])
        variance = max(1.25 * float(sizes.mean()), 1e-150) ** 2
        return replace(self, usual=usual._replace(autocovariances=products / variance))

    @property
    def largest_root(self) -> float:
        """The factor by which a shock grows each row, in the long run."""
        return float(np.abs(np.linalg.eigvals(self._companion())).max()) if self.terms.lags else 0.0

    @property
    def persistence(self) -> float:
        """The sum of the lags' coefficients."""
        return float(self._of_lags.sum())

    def start(self) -> Lags:
        values = np.full((1, self.terms.order), self.usual.value)
        doubt = linalg.toeplitz(self.usual.autocovariances) if self.terms.lags else _NOT_KEPT
        return Lags(values, np.array(doubt, order="C"), started=False)

    def residuals(
        self, timeline: Floats, lags: Lags | None = None, kept: Floats = _NOT_KEPT
    ) -> tuple[Floats, LocationScale, Lags]:
        """Return the residuals' timeline, what turns them into values, and the lags afterwards.

        Any rows of ``kept`` get the lags before each row.
        """
        y = timeline[:, :1].copy()
        regressors = self.terms.regressors_of(timeline)
        locations, variances, lags = self._run(y, regressors, lags or self.start(), False, kept)
        location_scale = LocationScale(locations[:, 0], np.log(variances))
        out = self.terms.narrowed(timeline).copy()
        out[:, 0] = location_scale.standardise(y[:, 0])
        return out, location_scale, lags

    def values(self, shocks: Floats, regressors: Floats, lags: Lags) -> tuple[Floats, Floats, Lags]:
        """Turn residuals, rows by paths, into values in place. Return as ``_run`` does."""
        return self._run(shocks, regressors, lags, True, _NOT_KEPT)

    def with_coefficients(self, constant: float, coefficients: Mapping[str, float]) -> Self:
        return replace(self, constant=constant, coefficients=dict(coefficients))

    def saved(self) -> dict[str, Any]:
        """Return all but the coefficients, as plain values."""
        return {"terms": tuple(self.terms), "usual": tuple(self.usual)}

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        """Undo ``saved``. The coefficients are still to be given."""
        return cls(MeanTerms(*saved["terms"]), 0.0, {}, Usual(*saved["usual"]))

    def filled(self, regressors: Floats) -> Floats:
        """Return the mean's own regressors, with the usual values on rows that lack them."""
        own = regressors[:, self.terms.places]
        return np.where(np.isnan(own), self.usual.regressors, own)

    @cached_property
    def _of_lags(self) -> Floats:
        coef = np.zeros(self.terms.order)
        for lag, name in zip(self.terms.lags, self.terms.names, strict=False):
            coef[lag - 1] = self.coefficients[name]
        return coef

    def _companion(self) -> Floats:
        return np.vstack([self._of_lags, np.eye(self.terms.order)[:-1]])

    def _run(
        self, y: Floats, regressors: Floats, lags: Lags, simulate: bool, kept: Floats
    ) -> tuple[Floats, Floats, Lags]:
        """Return the rows' locations, the factors on their variances, and new lags."""
        slopes = np.array([self.coefficients[name] for name in self.terms.regressors])
        known = self.constant + np.einsum("tj,j->t", self.filled(regressors), slopes)
        locations = np.empty(y.shape)
        variances = np.empty(len(y))
        gains = np.empty(self.terms.order)
        seen = ~np.isnan(y[:, 0])
        n_held = 0 if lags.started else int(seen.argmax()) if seen.any() else len(y)
        for rows in [*(slice(t, t + 1) for t in range(n_held)), slice(n_held, None)]:
            after = lags.tiled()
            run_lags(
                y[rows],
                known[rows],
                self._of_lags,
                simulate,
                after.values,
                after.doubt,
                gains,
                locations[rows],
                variances[rows],
                kept[rows],
            )
        return locations, variances, after._replace(started=lags.started or bool(seen.any()))
