"""The parameters of a stochastic volatility model and of its innovations, in the units of X."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sksv._core.grid import Dynamics
from sksv._model.distributions.base import Distribution
from sksv._model.distributions.crash import WithCrash
from sksv._model.distributions.parametric import Skewed
from sksv._model.distributions.spline import Basis, Spline
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.fitting import spline_fit
from sksv._model.fitting.fitter import Fit, Fitter
from sksv._model.fitting.parametric_families import ParametricFamily
from sksv._model.fitting.space import Space, Values, to_coordinate
from sksv._model.mean.equation import MeanEquation, MeanTerms
from sksv._model.offset.offset import Offset
from sksv._model.offset.paths import (
    MarketRegression,
    MeasureRegressions,
    fit_market_regression,
    fit_measure_regressions,
    settles_at_training_level,
)
from sksv._model.offset.terms import OffsetSpec, Terms, learn_terms
from sksv._utils.typing import Flags, Floats

SPLINE_SETTINGS = ("shape", "penalty", "order", "centred")


@dataclass(frozen=True)
class ParametricDistribution:
    """An innovation distribution with a few named parameters, estimated or given.

    ``estimates`` are in the order of ``family.names``. ``crashes`` has the probabilities
    ``crash_down`` and ``crash_up`` that AutoSV adds to its skewed Student-t. Either may be 0.
    """

    family: ParametricFamily
    estimates: dict[str, float]
    crashes: dict[str, float] = field(default_factory=dict)

    n_unnamed_parameters = 0

    def distribution(self) -> Distribution:
        """Build the ``Distribution`` that evaluates densities and tails at these parameters."""
        distribution = self.family.build(*self.estimates.values())
        if not any(self.crashes.values()):
            return distribution
        assert isinstance(distribution, Skewed)
        return WithCrash(distribution, **self.crashes)

    def attributes(self) -> dict[str, Any]:
        """Return the estimator's fitted attributes that describe the distribution, by name."""
        return {f"{name}_": value for name, value in (self.estimates | self.crashes).items()}

    def space_and_coordinates(self, fitter: Fitter) -> tuple[Space, Floats]:
        """Return the optimiser's parameter space, and ``estimates`` on the optimiser's scale."""
        pairs = self.estimates.items()
        coordinates = [to_coordinate(name, x / fitter.unit(name)) for name, x in pairs]
        return fitter.space(self.family), np.array(coordinates)

    def saved(self) -> dict[str, Any]:
        """Return no settings to pickle: the fitted attributes define this distribution."""
        return {}

    def notes(self) -> list[str]:
        """Return the summary's note on the probabilities of a crash, unless both are 0."""
        note = "Allowance for a crash: {crash_down:.3%} of periods down, and {crash_up:.3%} up."
        return [note.format(**self.crashes)] if any(self.crashes.values()) else []


@dataclass(frozen=True)
class SplineDistribution:
    """A mixture of B-spline densities, and the penalty that it was fitted with."""

    weights: Floats
    knots: Floats
    lam: float
    edf: float
    shape: Floats | None = None  # the weights that the penalty shrinks toward, if fitted
    penalty: str = "weights"
    order: int = 2
    centred: bool = False  # whether the fit constrained its mean to zero

    def distribution(self) -> Distribution:
        """Build the ``Distribution`` that evaluates the spline's densities and tails."""
        return Spline(Basis(self.knots), self.weights)

    def attributes(self) -> dict[str, Any]:
        """Return the estimator's fitted attributes that describe the spline, by name."""
        # Copies, because users may edit the attributes in place.
        arrays = {"weights_": self.weights.copy(), "knots_": self.knots.copy()}
        return {**arrays, "lam_": self.lam, "edf_": self.edf}

    def space_and_coordinates(self, fitter: Fitter) -> tuple[Space, Floats]:
        """Return the optimiser's parameter space, and ``weights`` on the optimiser's scale."""
        assert self.shape is not None
        basis = Basis(self.knots / fitter.scale)
        space = spline_fit.spline_space(
            fitter, basis, self.shape, self.penalty, self.order, self.lam
        )
        if not self.centred:
            space = spline_fit.without_zero_mean(space)
        return space, spline_fit.family_of(space).point_of(self.weights)

    def saved(self) -> dict[str, Any]:
        """Return the settings of the fit that are pickled beside the fitted attributes."""
        return {} if self.shape is None else {name: getattr(self, name) for name in SPLINE_SETTINGS}

    @property
    def estimates(self) -> dict[str, float]:
        """The named parameters, such as ``beta``, of which a spline has none."""
        return {}

    @property
    def n_unnamed_parameters(self) -> float:
        """The effective number of parameters that ``estimates`` omits: the spline's weights."""
        return self.edf

    def notes(self) -> list[str]:
        """Return the summary's note on the spline's size, penalty and shape."""
        skewness, kurtosis = self.distribution().frozen().stats("sk")
        return [
            f"Density: {self.weights.size} splines, lambda {self.lam:g}, {self.edf:.1f} "
            f"effective parameters, skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f}."
        ]


FittedDistribution = ParametricDistribution | SplineDistribution


def complete_offset(
    terms: Terms,
    coefficients: Mapping[str, float],
    timeline: Floats,
    absent: Flags,
    mean: float,
    saved: MeasureRegressions | None = None,
) -> Offset:
    """Return the offset (the observed part of the log variance) with these coefficients.

    From ``timeline`` (the data, one row per period) it learns the regressors' means and ranges, and
    the regressions that simulate future volatility measures and market returns. ``absent`` flags
    the periods that had no row, and ``mean`` is the mean of the returns. The ``saved`` regressions
    of an old model's measures are kept if they are sound.
    """
    returns = timeline[:, 0]
    regressors = terms.regressors(timeline)
    used = regressors[~np.isnan(returns)]
    extremes = np.array([used.min(axis=0), used.max(axis=0)])
    offset = Offset(terms, dict(coefficients), used.mean(axis=0), extremes)
    if not (terms.spec.measures or terms.spec.market):
        return offset
    u = LocationScale(mean, offset.run(timeline, absent, terms.start())).standardise(returns)
    unit = float(1.5 * np.median(np.abs(u[np.abs(u) > 0])))
    regressions = MeasureRegressions(unit)
    if terms.spec.measures:
        regressor_offsets = offset.regressor_part(regressors)
        regressions = fit_measure_regressions(terms, timeline, u, regressor_offsets, unit)
        if (
            saved is not None
            and saved.regressions.shape == regressions.regressions.shape  # one for each measure
            and settles_at_training_level(saved, terms, offset.coef, timeline, u, regressor_offsets)
        ):
            regressions = saved
    market_regression = MarketRegression()
    if terms.spec.market:
        market_regression = fit_market_regression(terms.scaled_market(timeline), u / unit)
    return replace(offset, measure_regressions=regressions, market_regression=market_regression)


class Parameters(NamedTuple):
    """All parameters of a stochastic volatility model: the estimator's fitted attributes."""

    dynamics: Dynamics
    mean: float
    offset: Offset | None
    distribution: FittedDistribution
    equation: MeanEquation | None = None  # a time-varying mean, with intercept ``mean``

    @classmethod
    def from_fit(
        cls, fitter: Fitter, fit: Fit, distribution: FittedDistribution, timeline: Floats
    ) -> "Parameters":
        """Return the parameters that a fit to ``timeline`` estimated, in the units of X."""
        values = fit.space.unpack(fit.point)
        mean = fitter.mean(values)
        equation = fitter.equation(values)
        terms = fitter.design.terms if fitter.design else None
        if equation is not None:
            equation = equation.with_moments_from(timeline)
            timeline = equation.residuals(timeline)[0]
            terms = terms and learn_terms(terms.spec, timeline, fitter.settings.fit_mean)
        offset = None
        if fitter.design is not None and terms is not None:
            coefficients = fitter.design.coefficients(values.terms)
            residual_mean = 0.0 if equation else mean
            offset = complete_offset(terms, coefficients, timeline, fitter.absent, residual_mean)
        return cls(values.dynamics, mean, offset, distribution, equation)

    @property
    def mean_coef(self) -> dict[str, float]:
        return dict(self.equation.coefficients) if self.equation else {}

    @property
    def mean_terms(self) -> MeanTerms:
        return self.equation.terms if self.equation else MeanTerms()

    @property
    def coef(self) -> dict[str, float]:
        return dict(self.offset.coefficients) if self.offset else {}

    @property
    def offset_spec(self) -> OffsetSpec:
        return self.offset.terms.spec if self.offset else OffsetSpec()

    def to_point(self, fitter: Fitter, space: Space, distribution_coordinates: Floats) -> Floats:
        """Return the parameters as a vector of the optimiser's coordinates in ``space``.

        ``distribution_coordinates`` is the innovation distribution's part of that vector.
        ``fitter`` may have other terms than these parameters. New terms get a coefficient of 0.
        """
        coef = self.coef
        terms = [
            coef.get(name, 0.0) / fitter.unit(name) for name in fitter.settings.offset_spec.names
        ]
        mean = (self.mean - fitter.centre) / fitter.scale
        slopes: Floats = np.empty(0)
        if fitter.mean_design is not None:
            slopes = fitter.mean_design.coordinates(self.mean_coef)
        if self.mean_terms != fitter.settings.mean_terms:  # they do not suit another equation
            mean = 0.0
            slopes = 0 * slopes
        return space.pack(
            Values(self.dynamics, mean, np.array(terms), distribution_coordinates, slopes)
        )
