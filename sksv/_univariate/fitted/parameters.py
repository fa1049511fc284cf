"""The parameters of a stochastic volatility model, in the units of X."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sksv._core.grid import Dynamics, GridRule
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.process import Process
from sksv._model.filtering.return_model import ReturnModel
from sksv._model.fitting.fitter import Fit, Fitter
from sksv._model.fitting.space import Space, Values
from sksv._model.mean.equation import MeanEquation, MeanTerms
from sksv._model.offset.offset import Offset
from sksv._model.offset.paths import (
    MarketRegression,
    MeasureRegressions,
    fit_market_regression,
    fit_measure_regressions,
)
from sksv._model.offset.terms import Recipe, Terms, learn_terms
from sksv._univariate.fitted.innovations import FittedDistribution
from sksv._utils.typing import Flags, Floats


def complete_offset(
    terms: Terms, coefficients: Mapping[str, float], timeline: Floats, absent: Flags, mean: float
) -> Offset:
    """Learn the regressors' means and extremes, and how the measures and the market go on."""
    returns = timeline[:, 0]
    regressors = terms.regressors(timeline)
    used = regressors[~np.isnan(returns)]
    extremes = np.array([used.min(axis=0), used.max(axis=0)])
    offset = Offset(terms, dict(coefficients), used.mean(axis=0), extremes)
    if not (terms.recipe.measures or terms.recipe.market):
        return offset
    u = LocationScale(mean, offset.run(timeline, absent, terms.start())).standardise(returns)
    unit = float(1.5 * np.median(np.abs(u[np.abs(u) > 0])))
    regressions = MeasureRegressions(unit)
    if terms.recipe.measures:
        of_levels = offset.coef[: 1 + 3 * len(terms.recipe.measures)]
        regressions = fit_measure_regressions(
            terms, of_levels, timeline, u, offset.known(regressors), unit
        )
    market_regression = MarketRegression()
    if terms.recipe.market:
        market_regression = fit_market_regression(terms.scaled_market(timeline), u / unit)
    return replace(offset, measure_regressions=regressions, market_regression=market_regression)


class Parameters(NamedTuple):
    """The estimator shows these as its public attributes."""

    dynamics: Dynamics
    mean: float
    offset: Offset | None
    distribution: FittedDistribution
    equation: MeanEquation | None = None  # of a mean that moves. Its constant is ``mean``

    @classmethod
    def of(
        cls, fitter: Fitter, fit: Fit, distribution: FittedDistribution, timeline: Floats
    ) -> "Parameters":
        """Read them off a fit of this timeline."""
        values = fit.space.unpack(fit.point)
        mean = fitter.mean(values)
        equation = fitter.equation(values)
        terms = fitter.design.terms if fitter.design else None
        if equation is not None:
            equation = equation.learned_on(timeline)
            timeline = equation.residuals(timeline)[0]
            terms = terms and learn_terms(terms.recipe, timeline, fitter.settings.fit_mean)
        offset = None
        if fitter.design is not None and terms is not None:
            coefficients = fitter.design.coefficients(values.terms)
            centre = 0.0 if equation else mean
            offset = complete_offset(terms, coefficients, timeline, fitter.absent, centre)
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
    def recipe(self) -> Recipe:
        return self.offset.terms.recipe if self.offset else Recipe()

    def model(self, rule: GridRule) -> ReturnModel:
        """Return that of the returns or, if their mean moves, of their residuals."""
        process = Process(self.dynamics, self.distribution.distribution(), rule)
        return ReturnModel(process, 0.0 if self.equation else self.mean, self.offset)

    def attributes(self) -> dict[str, Any]:
        phi, sigma, rho = self.dynamics
        own = {"phi_": phi, "sigma_": sigma, "rho_": rho, "mean_": self.mean, "coef_": self.coef}
        return own | {"mean_coef_": self.mean_coef} | self.distribution.attributes()

    def point(self, fitter: Fitter, space: Space, distribution_coordinates: Floats) -> Floats:
        """Return them as a point of a fit, which may have other terms than these."""
        coef = self.coef
        terms = [coef.get(name, 0.0) / fitter.unit(name) for name in fitter.settings.recipe.names]
        mean = (self.mean - fitter.centre) / fitter.scale
        slopes: Floats = np.empty(0)
        if fitter.mean_design is not None:
            slopes = fitter.mean_design.coordinates(self.mean_coef)
        if self.mean_terms != fitter.settings.mean_terms:  # no start for another equation
            mean = 0.0
            slopes = 0 * slopes
        return space.pack(
            Values(self.dynamics, mean, np.array(terms), distribution_coordinates, slopes)
        )
