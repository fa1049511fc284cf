"""The parameters of a stochastic volatility model, in the units of X."""

from typing import Any, NamedTuple

import numpy as np

from sksv._core.grid import Dynamics, GridRule
from sksv._fitted.laws import FittedLaw
from sksv._fitting.fitter import Fit, Fitter
from sksv._fitting.offset_fit import complete_offset
from sksv._fitting.space import Space, Values
from sksv._offset.offset import Offset
from sksv._offset.terms import Recipe
from sksv._process.model import ReturnModel
from sksv._process.process import Process
from sksv._typing import Floats


class Parameters(NamedTuple):
    """The estimator shows these as its public attributes."""

    dynamics: Dynamics
    mean: float
    offset: Offset | None
    law: FittedLaw

    @classmethod
    def of(cls, fitter: Fitter, fit: Fit, law: FittedLaw, timeline: Floats) -> "Parameters":
        """Read them off a fit of this timeline."""
        values = fit.space.unpack(fit.point)
        mean = fitter.mean(values)
        offset = None
        if fitter.design is not None:
            coefficients = fitter.design.coefficients(values.terms)
            offset = complete_offset(fitter.design.terms, coefficients, timeline, mean)
        return cls(values.dynamics, mean, offset, law)

    @property
    def coef(self) -> dict[str, float]:
        return dict(self.offset.coefficients) if self.offset else {}

    @property
    def recipe(self) -> Recipe:
        return self.offset.terms.recipe if self.offset else Recipe()

    def model(self, rule: GridRule) -> ReturnModel:
        return ReturnModel(Process(self.dynamics, self.law.law(), rule), self.mean, self.offset)

    def attributes(self) -> dict[str, Any]:
        phi, sigma, rho = self.dynamics
        own = {"phi_": phi, "sigma_": sigma, "rho_": rho, "mean_": self.mean, "coef_": self.coef}
        return own | self.law.attributes()

    def point(self, fitter: Fitter, space: Space, law_coordinates: Floats) -> Floats:
        """Return them as a point of a fit, which may have other terms than these."""
        coef = self.coef
        terms = [coef.get(name, 0.0) / fitter.unit(name) for name in fitter.settings.recipe.names]
        mean = (self.mean - fitter.centre) / fitter.scale
        return space.pack(Values(self.dynamics, mean, np.array(terms), law_coordinates))
