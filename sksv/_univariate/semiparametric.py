"""The base of the spline models ``SVsp`` and ``SVspCV``."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from sksv._model.distributions.spline import KNOT_RULES, Spline
from sksv._model.fitting import spline_fit
from sksv._model.fitting.fitter import Fit, Fitter, residuals_are_off_centre
from sksv._model.fitting.newton import Minimum
from sksv._model.fitting.spline_fit import PENALTIES, Pilot
from sksv._univariate.base import BaseSV
from sksv._univariate.fitted.parameters import SPLINE_SETTINGS, Parameters, SplineDistribution
from sksv._utils import arguments
from sksv._utils.typing import Floats

MIN_BASIS = 5
_MAX_BASIS = 201
MAX_LAMBDA = 1e15


class BaseSpline(BaseSV):
    """The base of models whose innovation density is a penalized mixture of B-splines."""

    n_basis: int
    order: int
    knots: Any
    penalty: str

    weights_: Floats
    knots_: Floats
    lam_: float
    edf_: float

    def _pilot(self) -> Pilot:
        """Check the spline's arguments, and return a function that runs the pilot fit.

        The pilot is a Student-t fit, which gives the spline's parameter space and a starting point.
        """
        n_basis = arguments.whole("n_basis", self.n_basis, MIN_BASIS, _MAX_BASIS)
        if isinstance(self.knots, str):
            knots: Any = arguments.choice("knots", self.knots, KNOT_RULES, "an array")
        else:
            knots = check_knots(self.knots)
        penalty = arguments.choice("penalty", self.penalty, tuple(PENALTIES))
        order = arguments.whole("order", self.order, 1, 4)
        return partial(spline_fit.pilot, penalty=penalty, n_basis=n_basis, order=order, knots=knots)

    def _check_distribution_arguments(self) -> None:
        self._pilot()

    def _fit_at_lambda(self, fitter: Fitter, lam: float | None, previous: Parameters | None) -> Fit:
        """Fit with the penalty weight ``lam``, or choose the weight if ``lam`` is None.

        The optimiser starts from ``previous`` parameters, if they have as many spline weights.
        """
        space, start = self._pilot()(fitter)
        optimum = None
        if lam is None:
            # No warm start: a search from the previous lambda can stop at another local optimum.
            optimum = spline_fit.choose_lambda(fitter, space, start)
            space = optimum.space
        else:
            space = spline_fit.with_lambda(space, lam)
        family = spline_fit.family_of(space)
        distribution = previous.distribution if previous else None
        if (
            previous
            and isinstance(distribution, SplineDistribution)
            and distribution.weights.size == family.basis.size
        ):
            optimum = fitter.optimize(
                space, previous.to_point(fitter, space, family.point_of(distribution.weights))
            )
        elif optimum is None:
            optimum = fitter.optimize(space, start)
        return fitter.finish(refit_if_off_centre(fitter, optimum, start))

    def _distribution_of_fit(self, fitter: Fitter, fit: Fit) -> SplineDistribution:
        family = spline_fit.family_of(fit.space)
        distribution = fitter.process(fit.space, fit.point).distribution
        assert isinstance(distribution, Spline)
        is_rule = isinstance(self.knots, str)
        knots = family.basis.knots * fitter.scale if is_rule else check_knots(self.knots)
        edf = spline_fit.degrees_of_freedom(fit.space, fit.point, fit.evaluation.hessian())
        return SplineDistribution(
            distribution.weights,
            knots,
            family.lam,
            edf,
            family.shape,
            self.penalty,
            family.order,
            family.centred,
        )

    def _distribution_from(self, state: Mapping[str, Any]) -> SplineDistribution:
        return SplineDistribution(
            np.array(state["weights_"]),
            np.array(state["knots_"]),
            state["lam_"],
            state["edf_"],
            **{name: state[name] for name in SPLINE_SETTINGS if name in state},
        )


def refit_if_off_centre(fitter: Fitter, optimum: Minimum, start: Floats) -> Minimum:
    """Return a spline fit's optimum, or a refit if the residuals reject a mean of zero.

    Only a fit that constrained the innovation's mean to zero is refitted, without that constraint.
    The refit begins at ``start``, the starting point from the pilot Student-t fit.
    """
    centred = spline_fit.family_of(optimum.space).centred
    if not (centred and residuals_are_off_centre(fitter, optimum)):
        return optimum
    space = spline_fit.without_zero_mean(optimum.space)
    return fitter.optimize(space, np.append(start[: space.n_common], space.family.start))


def check_knots(value: Any) -> Floats:
    """Check a user's array of knots, and return a copy."""
    knots = arguments.numbers("knots", value, MIN_BASIS + 4)
    if knots.size > _MAX_BASIS + 4:
        raise ValueError(f"knots has {knots.size:,} entries. Pass at most {_MAX_BASIS + 4}.")
    if not (np.diff(knots) > 0).all() or not knots[2] < 0 < knots[-3]:
        raise ValueError(
            "knots must be strictly increasing, with at least three on each side of zero."
        )
    return knots
