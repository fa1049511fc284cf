"""SV0 and SVt."""

from typing import Any, ClassVar, Self

import numpy as np

from sksv._docstrings import documented
from sksv._estimators.base import BaseSV
from sksv._fitting.fitter import Fit, Fitter
from sksv._fitting.space import Space, from_coordinate, to_coordinate
from sksv._innovations.base import Family, Law
from sksv._innovations.normal import Normal, NormalFamily
from sksv._innovations.student import Student, StudentFamily
from sksv._input import arguments
from sksv._input.series import Series
from sksv._typing import Floats


class Parametric(BaseSV):
    """A model whose law has a few named parameters, of which ``beta`` is the scale."""

    _family: ClassVar[Family]
    beta_: float

    def _estimate(
        self, fitter: Fitter, series: Series, zeros: str, warm: bool
    ) -> tuple[Fit, dict[str, Any]]:
        space = fitter.space(self._family)
        found = fitter.climb(space, self._locate(fitter)[1]) if warm else fitter.search(space)
        return fitter.finish(space, found), {}

    def _describe(self, fitter: Fitter, fit: Fit) -> tuple[dict[str, Any], dict[str, Any]]:
        pairs = zip(self._family.names, fit.space.unpack(fit.point)[2].tolist(), strict=True)
        return {name + "_": from_coordinate(name, x) * fitter.unit(name) for name, x in pairs}, {}

    def _locate(self, fitter: Fitter) -> tuple[Space, Floats]:
        space, names = fitter.space(self._family), self._family.names
        law = [to_coordinate(name, getattr(self, name + "_") / fitter.unit(name)) for name in names]
        return space, self._pack(fitter, space, np.array(law))

    def _parameter_names(self) -> tuple[str, ...]:
        return super()._parameter_names() + self._family.names


def _check_beta(beta: Any) -> float:
    return arguments.number("beta", beta, 1e-100, 1e100, "[]")


@documented
class SV0(Parametric):
    """Stochastic volatility with normal innovations.

    ``y = eps * exp(g / 2)``, where g is a Gaussian AR(1) and eps is ``beta`` times a
    standard normal.

    Parameters
    ----------
    {options}

    Attributes
    ----------
    beta_ : float
        The scale of eps, in the units of X.
    {attributes}

    Examples
    --------
    >>> from sksv import SV0
    >>> returns = SV0.from_params(phi=0.97, sigma=0.2, beta=0.01).sample(5000, random_state=0)
    >>> model = SV0().fit(returns)
    >>> round(model.phi_, 2), round(model.beta_, 2)
    (0.97, 0.01)
    """

    _family = NormalFamily()

    @classmethod
    @documented
    def from_params(
        cls,
        phi: float,
        sigma: float,
        beta: float,
        *,
        rho: float | None = None,
        mean: float | None = None,
        **options: Any,
    ) -> Self:
        """Make a usable model without fitting.

        Parameters
        ----------
        {dynamics}
        beta : float
            The scale of eps.
        {extras}

        Returns
        -------
        SV0
        """
        return cls._from_values(phi, sigma, rho, mean, {"beta_": _check_beta(beta)}, options)

    def _law(self) -> Law:
        return Normal(self.beta_)


@documented
class SVt(Parametric):
    """Stochastic volatility with Student-t innovations.

    ``y = eps * exp(g / 2)``, where g is a Gaussian AR(1) and eps is ``beta`` times a plain
    Student-t, which is not rescaled to unit variance.

    Parameters
    ----------
    {options}

    Attributes
    ----------
    beta_ : float
        The scale of eps, in the units of X.
    nu_ : float
        The degrees of freedom. A fit keeps them between 2.05 and 500.
    {attributes}

    Examples
    --------
    >>> from sksv import SVt
    >>> truth = SVt.from_params(phi=0.98, sigma=0.15, beta=0.01, nu=6)
    >>> returns = truth.sample(5000, random_state=0)
    >>> model = SVt().fit(returns[:4000])
    >>> model.value_at_risk(returns[4000:], alpha=0.01, history=returns[:4000]).shape
    (1000,)
    """

    _family = StudentFamily()
    nu_: float

    @classmethod
    @documented
    def from_params(
        cls,
        phi: float,
        sigma: float,
        beta: float,
        nu: float,
        *,
        rho: float | None = None,
        mean: float | None = None,
        **options: Any,
    ) -> Self:
        """Make a usable model without fitting.

        Parameters
        ----------
        {dynamics}
        beta : float
            The scale of eps.
        nu : float
            The degrees of freedom, above 2.
        {extras}

        Returns
        -------
        SVt
        """
        law = {"beta_": _check_beta(beta), "nu_": arguments.number("nu", nu, 2, 1e12, "(]")}
        return cls._from_values(phi, sigma, rho, mean, law, options)

    def _law(self) -> Law:
        return Student(self.beta_, self.nu_)
