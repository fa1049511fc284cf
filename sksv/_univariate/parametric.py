"""The base of the models whose innovation distribution has a few named parameters."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from sksv._checks.stale import ZeroPolicy
from sksv._data.columns import SeriesTable
from sksv._model.fitting.fitter import Fit, Fitter
from sksv._model.fitting.parametric_families import ParametricFamily
from sksv._model.fitting.space import from_coordinate
from sksv._univariate.base import BaseSV
from sksv._univariate.fitted.parameters import Parameters, ParametricDistribution
from sksv._utils import arguments


class Parametric(BaseSV):
    """The base of models whose innovation has a few named parameters, with scale ``beta``."""

    _family: ClassVar[ParametricFamily]
    _how_to_fit = "Call fit, or use from_params."
    beta_: float

    @classmethod
    def _distribution_with(cls, values: Sequence[float]) -> ParametricDistribution:
        """Return the innovation distribution with these values of ``_family.names``."""
        named = dict(zip(cls._family.names, values, strict=True))
        return ParametricDistribution(cls._family, named)

    def _estimate(
        self, fitter: Fitter, series: SeriesTable, zeros: ZeroPolicy, previous: Parameters | None
    ) -> tuple[Fit, dict[str, Any]]:
        if previous is None:
            optimum = fitter.optimize_from_guess(fitter.space(self._family))
        else:
            space, distribution = previous.distribution.space_and_coordinates(fitter)
            optimum = fitter.optimize(space, previous.to_point(fitter, space, distribution))
        return fitter.finish(optimum), {}

    def _distribution_of_fit(self, fitter: Fitter, fit: Fit) -> ParametricDistribution:
        coordinates = fit.space.unpack(fit.point).distribution.tolist()
        pairs = zip(self._family.names, coordinates, strict=True)
        return self._distribution_with(
            [from_coordinate(name, x) * fitter.unit(name) for name, x in pairs]
        )

    def _distribution_from(self, state: Mapping[str, Any]) -> ParametricDistribution:
        return self._distribution_with([state[f"{name}_"] for name in self._family.names])


def check_beta(beta: Any) -> float:
    """Check and return ``beta``, the scale of the innovation, as given to ``from_params``."""
    return arguments.number("beta", beta, 1e-100, 1e100, "[]")


def check_nu(nu: Any) -> float:
    """Check and return ``nu``, the degrees of freedom, as given to ``from_params``."""
    return arguments.number("nu", nu, 2, 1e12, "(]")
