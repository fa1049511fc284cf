"""SVsp, and what it shares with its cross-validated twin."""

from typing import Any, Self

import numpy as np

from sksv._docstrings import documented
from sksv._estimators.base import BaseSV
from sksv._fitting import smoothing
from sksv._fitting.fitter import Fit, Fitter
from sksv._fitting.smoothing import PENALTIES, Design
from sksv._fitting.space import Space
from sksv._innovations.base import Law
from sksv._innovations.basis import Basis
from sksv._innovations.knots import KNOT_RULES
from sksv._innovations.spline import Spline
from sksv._input import arguments
from sksv._input.series import Series
from sksv._typing import Floats

_MIN_BASIS, _MAX_BASIS = 5, 201
MAX_LAMBDA = 1e15


class BaseSpline(BaseSV):
    """A model whose law is a penalized mixture of B-spline densities."""

    n_basis: int
    order: int
    knots: Any
    penalty: str

    weights_: Floats
    knots_: Floats
    lam_: float
    edf_: float

    def _design(self) -> Design:
        n_basis = arguments.whole("n_basis", self.n_basis, _MIN_BASIS, _MAX_BASIS)
        if isinstance(self.knots, str):
            knots: Any = arguments.choice("knots", self.knots, KNOT_RULES, "an array")
        else:
            knots = _check_knots(self.knots)
        penalty = arguments.choice("penalty", self.penalty, tuple(PENALTIES))
        return Design(penalty, n_basis, arguments.whole("order", self.order, 1, 4), knots)

    def _check_law_arguments(self) -> None:
        self._design()

    def _fit_at(self, fitter: Fitter, lam: float | None, warm: bool) -> Fit:
        """Fit at one lambda, or choose it if it is None."""
        space, start = smoothing.pilot(fitter, self._design())
        found = None
        if lam is None:
            # Always from cold: a walk from the last lambda can stick at another local best.
            space, found = smoothing.choose_lambda(fitter, space, start)
        else:
            space = smoothing.with_lambda(space, lam)
        family = smoothing.family_of(space)
        if warm and self.weights_.size == family.basis.size:
            found = fitter.climb(space, self._pack(fitter, space, family.point_of(self.weights_)))
        elif found is None:
            found = fitter.climb(space, start)
        return fitter.finish(space, found)

    def _describe(self, fitter: Fitter, fit: Fit) -> tuple[dict[str, Any], dict[str, Any]]:
        family, law = smoothing.family_of(fit.space), fit.process.law
        assert isinstance(law, Spline)
        knots = self._design().knots
        attributes = {
            "weights_": law.weights,
            "knots_": family.basis.knots * fitter.scale if isinstance(knots, str) else knots,
            "lam_": family.lam,
            "edf_": smoothing.degrees_of_freedom(fit.space, fit.point, fit.hessian()),
        }
        return attributes, {"shape": family.shape, "penalty": self.penalty, "order": family.order}

    def _locate(self, fitter: Fitter) -> tuple[Space, Floats]:
        assert self._training is not None
        used, basis = self._training, Basis(self.knots_ / fitter.scale)
        design = Design(used["penalty"], basis.size, used["order"], self.knots_)
        space = smoothing.spline_space(fitter, design, basis, used["shape"], self.lam_)
        return space, self._pack(fitter, space, smoothing.family_of(space).point_of(self.weights_))

    def _law(self) -> Law:
        return Spline(Basis(self.knots_), self.weights_)

    def _law_notes(self) -> list[str]:
        skewness, kurtosis = self.innovation_.stats("sk")
        return [
            f"Density: {self.weights_.size} splines, lambda {self.lam_:g}, {self.edf_:.1f} "
            f"effective parameters, skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f}."
        ]

    def _n_parameters(self) -> float:
        return super()._n_parameters() + self.edf_


def _check_knots(value: Any) -> Floats:
    knots = arguments.numbers("knots", value, _MIN_BASIS + 4)
    if knots.size > _MAX_BASIS + 4:
        raise ValueError(f"knots has {knots.size:,} entries. Pass at most {_MAX_BASIS + 4}.")
    if not (np.diff(knots) > 0).all() or not knots[2] < 0 < knots[-3]:
        raise ValueError(
            "knots must be strictly increasing, with at least three on each side of zero."
        )
    return knots


@documented
class SVsp(BaseSpline):
    """Stochastic volatility with a density of innovations learned from the data.

    ``y = eps * exp(g / 2)``, where g is a Gaussian AR(1) and the density of eps is a penalized
    mixture of cubic B-spline densities. A first Student-t fit sets the knots and the scale.
    With ``fit_mean``, eps is constrained to mean zero, so that ``mean_`` is the mean of returns.

    Parameters
    ----------
    lam : float or "auto", default="auto"
        The weight of the penalty. "auto" picks a power of two without cross-validation.
    {spline}
    {options}

    Attributes
    ----------
    {spline_attributes}
    {attributes}

    See Also
    --------
    SVspCV : Chooses lambda by cross-validation.

    Examples
    --------
    >>> from sksv import SVsp
    >>> from sksv.datasets import make_skewed
    >>> model = SVsp(penalty="log-ratio").fit(make_skewed(3000, random_state=0))
    >>> model.weights_.shape, bool(model.innovation_.median() > model.innovation_.mean())
    ((41,), True)
    """

    lam: float | str

    def __init__(
        self,
        lam: float | str = "auto",
        *,
        n_basis: int = 41,
        order: int = 2,
        knots: Any = "sinh",
        penalty: str = "weights",
        n_states: int | str = "auto",
        bound: float | str = "auto",
        leverage: bool = False,
        fit_mean: bool = False,
        zeros: str = "auto",
        n_init: int = 1,
        max_iter: int = 200,
        tol: float = 1e-6,
        warm_start: bool = False,
        random_state: Any = None,
    ) -> None:
        self._store(locals())

    @classmethod
    @documented
    def from_params(
        cls,
        phi: float,
        sigma: float,
        weights: Any,
        knots: Any,
        *,
        rho: float | None = None,
        mean: float | None = None,
        **options: Any,
    ) -> Self:
        """Make a usable model without fitting.

        Parameters
        ----------
        {dynamics}
        weights : array-like of shape (n_basis,)
            The weight of each B-spline density. They sum to 1.
        knots : array-like of shape (n_basis + 4,)
            Increasing knots on both sides of zero, as in ``knots_``.
        {extras}

        Returns
        -------
        SVsp
        """
        knots, weights = _check_knots(knots), arguments.numbers("weights", weights, _MIN_BASIS)
        if weights.size != knots.size - 4:
            raise ValueError(
                f"{weights.size} weights need {weights.size + 4} knots; got {knots.size} knots."
            )
        if weights.min() < 0 or abs(weights.sum() - 1) > 1e-6:
            raise ValueError("weights must not be negative, and must sum to 1.")
        law = {"weights_": weights / weights.sum(), "knots_": knots, "edf_": weights.size - 1.0}
        model = cls._from_values(phi, sigma, rho, mean, law, {**options, "knots": knots.copy()})
        model.lam_ = model._lambda() or 0.0
        return model

    def _lambda(self) -> float | None:
        if arguments.is_word(self.lam, "auto"):
            return None
        return arguments.number("lam", self.lam, 0, MAX_LAMBDA, "[]", "'auto'")

    def _check_law_arguments(self) -> None:
        super()._check_law_arguments()
        self._lambda()

    def _estimate(
        self, fitter: Fitter, series: Series, zeros: str, warm: bool
    ) -> tuple[Fit, dict[str, Any]]:
        return self._fit_at(fitter, self._lambda(), warm), {}
