"""What the models with a few named parameters share."""

from typing import Any, ClassVar

import numpy as np

from sksv._estimators.base import BaseSV
from sksv._fitting.fitter import Fit, Fitter
from sksv._fitting.space import Space, from_coordinate, to_coordinate
from sksv._innovations.base import Family
from sksv._input import arguments
from sksv._input.rows import Rows
from sksv._input.stale import Zeros
from sksv._typing import Floats


class Parametric(BaseSV):
    """A model whose law has a few named parameters, of which ``beta`` is the scale."""

    _family: ClassVar[Family]
    beta_: float

    def _estimate(
        self, fitter: Fitter, series: Rows, zeros: Zeros, warm: bool
    ) -> tuple[Fit, dict[str, Any]]:
        space = fitter.space(self._family)
        found = fitter.climb(space, self._locate(fitter)[1]) if warm else fitter.search(space)
        return fitter.finish(space, found), {}

    def _describe(self, fitter: Fitter, fit: Fit) -> tuple[dict[str, Any], dict[str, Any]]:
        pairs = zip(self._family.names, fit.space.unpack(fit.point).law.tolist(), strict=True)
        return {name + "_": from_coordinate(name, x) * fitter.unit(name) for name, x in pairs}, {}

    def _locate(self, fitter: Fitter) -> tuple[Space, Floats]:
        space, names = fitter.space(self._family), self._family.names
        law = [to_coordinate(name, getattr(self, name + "_") / fitter.unit(name)) for name in names]
        return space, self._pack(fitter, space, np.array(law))

    def _law_estimates(self) -> dict[str, float]:
        return {name: getattr(self, name + "_") for name in self._family.names}


def check_beta(beta: Any) -> float:
    """Check a given scale of eps."""
    return arguments.number("beta", beta, 1e-100, 1e100, "[]")


def check_nu(nu: Any) -> float:
    """Check given degrees of freedom."""
    return arguments.number("nu", nu, 2, 1e12, "(]")
