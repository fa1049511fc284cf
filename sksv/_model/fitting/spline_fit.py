"""Fitting a spline distribution: the pilot fit that places its knots, and the choice of lambda."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from sksv._model.distributions.parametric import Student
from sksv._model.distributions.spline import Basis, place_knots
from sksv._model.distributions.spline_families import (
    LogRatioFamily,
    SplineFamily,
    WeightsFamily,
    approximating_weights,
)
from sksv._model.fitting.fitter import Fitter, smoothed_residuals
from sksv._model.fitting.newton import Minimum
from sksv._model.fitting.objective import Evaluation
from sksv._model.fitting.parametric_families import STUDENT
from sksv._model.fitting.space import Space
from sksv._utils.typing import Floats

PENALTIES: dict[str, type[SplineFamily]] = {"weights": WeightsFamily, "log-ratio": LogRatioFamily}
# The function ``pilot``, with an estimator's arguments filled in.
Pilot = Callable[[Fitter], tuple[Space, Floats]]
# A few years of returns understate the far tails. So this share of the reference mixture is a
# Student-t with 3 degrees of freedom.
_HEAVY_SHARE = 0.05
_HEAVY_NU = 3.0
_ROUGH_TOL = 1e-3
# An optimization that takes one more, unchecked step may stop at this multiple of its tolerance.
_BEFORE_LAST_STEP = 300.0
# Above this share of zero returns, any criterion favours a small lambda and a spike on zero.
_TIED_SHARE = 0.03


def spline_space(
    fitter: Fitter, basis: Basis, shape: Floats, penalty: str, order: int, lam: float
) -> Space:
    """Return the parameter space of a spline fit.

    ``shape`` has the weights of the reference mixture, ``penalty`` names the kind of roughness
    penalty, ``order`` is the order of its differences, and ``lam`` its weight.
    """
    kind = PENALTIES[penalty]
    anchor = 2.0 * fitter.n_observed
    family = kind(basis, shape, order, fitter.settings.fit_mean, anchor, lam)
    return fitter.space(family, rho_prior=kind is LogRatioFamily)


def pilot(
    fitter: Fitter, *, penalty: str, n_basis: int, order: int, knots: str | Floats
) -> tuple[Space, Floats]:
    """Fit a Student-t model, and return the spline fit's parameter space and starting point.

    The Student-t fit sets the knots and the reference mixture. ``knots`` is a rule for placing the
    knots, or the knots themselves in the units of X. ``penalty`` names the kind of roughness
    penalty, and ``order`` is the order of its differences. Its weight, lambda, is still 0 in the
    space.
    """
    space = fitter.space(STUDENT, rho_prior=PENALTIES[penalty] is LogRatioFamily)
    minimum = fitter.optimize_from_guess(space, _ROUGH_TOL, 100)
    values = space.unpack(minimum.point)
    distribution = fitter.process(space, minimum.point).distribution
    if isinstance(knots, str):
        residuals = smoothed_residuals(fitter, minimum)
        placed = place_knots(knots, n_basis, residuals / distribution.scale)
        basis = Basis(distribution.scale * placed)
    else:
        basis = Basis(knots / fitter.scale)
    shape = (1 - _HEAVY_SHARE) * approximating_weights(basis, distribution)
    shape += _HEAVY_SHARE * approximating_weights(basis, Student(distribution.scale, _HEAVY_NU))
    space = spline_space(fitter, basis, shape, penalty, order, 0.0)
    return space, space.pack(values._replace(distribution=space.family.start))


def without_zero_mean(space: Space) -> Space:
    """Return a spline fit's parameter space without the constraint that eps has mean zero."""
    return space.with_family(replace(family_of(space), centred=False))


def family_of(space: Space) -> SplineFamily:
    """Return the family of spline distributions of a spline fit's parameter space."""
    assert isinstance(space.family, SplineFamily)
    return space.family


def with_lambda(space: Space, lam: float) -> Space:
    """Return a spline fit's parameter space with ``lam`` as the roughness penalty's weight."""
    return space.with_family(replace(family_of(space), lam=lam))


def follow_lambdas(fitter: Fitter, space: Space, start: Floats, lams: Floats) -> Iterator[Minimum]:
    """Yield the optimum for each penalty weight in ``lams``, in turn.

    Each optimization starts where the one before ended, and reuses its last evaluation.
    """
    tol = _BEFORE_LAST_STEP * fitter.settings.tol
    minimum = None
    for lam in lams.tolist():
        at_lambda = with_lambda(space, lam)
        at_start = _evaluation_in(at_lambda, minimum) if minimum else None
        minimum = fitter.optimize(at_lambda, start, tol, at_start=at_start)
        yield minimum.after_last_step()
        start = minimum.point


def _evaluation_in(space: Space, minimum: Minimum) -> Evaluation | None:
    """Return the objective's value and derivatives at ``minimum``, in a space with another lambda.

    Only the penalty changes, so the data are not filtered again. The result is None if the
    optimization did not converge.
    """
    if minimum.next_step is None:
        return None
    old, new = (each.penalty_at(minimum.point) for each in (minimum.space, space))
    _, updated_hessian = minimum.next_step
    hessian = updated_hessian + new.hessian - old.hessian
    if lapack.dpotrf(hessian)[1]:  # not positive definite, after the BFGS updates
        hessian = minimum.evaluation.hessian() + new.hessian - old.hessian
    value = minimum.evaluation.value + new.value - old.value
    gradient = minimum.evaluation.gradient + new.gradient - old.gradient
    return Evaluation(value, gradient, lambda: hessian, new.value)


def choose_lambda(fitter: Fitter, space: Space, start: Floats) -> Minimum:
    """Select lambda, the roughness penalty's weight, and return the optimum with that lambda.

    The search steps through powers of two for as long as the selection criterion improves.
    """
    family = family_of(space)
    exponents = family.exponents
    if fitter.zero_share > _TIED_SHARE:
        exponents = exponents[exponents.index(family.first_exponent) :]
    best = exponents.index(family.first_exponent)
    criteria: dict[int, float] = {}
    rough_fits: dict[int, tuple[Floats, int]] = {}  # each one's point and number of iterations

    def criterion(i: int) -> float:
        if i not in criteria:
            trial = with_lambda(space, 2.0 ** exponents[i])
            point = rough_fits[best][0] if rough_fits else start
            minimum = fitter.optimize(trial, point, _ROUGH_TOL)
            criteria[i] = _criterion(minimum, fitter.n_observed)
            rough_fits[i] = (minimum.point, minimum.n_iter)
        return criteria[i]

    for step in (1, -1):
        while 0 <= best + step < len(exponents) and criterion(best) < criterion(best + step):
            best += step
    chosen = with_lambda(space, 2.0 ** exponents[best])
    point, n_iter = rough_fits[best]
    minimum = fitter.optimize(chosen, point, None, fitter.settings.max_iter - n_iter)
    return minimum._replace(n_iter=n_iter + minimum.n_iter)


def degrees_of_freedom(space: Space, point: Floats, hessian: Floats) -> float:
    """Return the spline density's effective number of parameters, with the pilot fit's included.

    ``hessian`` is the Hessian of the negative penalized log-likelihood at ``point``.
    """
    family = family_of(space)
    distribution = slice(space.n_common, None)
    penalty = family.evaluate(point[distribution]).penalty
    assert penalty is not None
    unit = 1 / np.sqrt(np.maximum(hessian.diagonal()[distribution], 1e-12))
    total = hessian[distribution, distribution] * unit * unit[:, None] + 1e-10 * np.eye(unit.size)
    data = (hessian[distribution, distribution] - penalty.hessian) * unit * unit[:, None]
    # The pilot gives the scale, and for the log-ratio penalty the tail weight too.
    n_from_pilot = 2 if isinstance(family, LogRatioFamily) else 1
    return float(
        min(np.linalg.solve(total, data).trace() + n_from_pilot, unit.size - 1 - family.centred)
    )


def _criterion(minimum: Minimum, n_seen: int) -> float:
    """Return one fit's criterion for selecting the roughness penalty's weight. Larger is better.

    ``n_seen`` is the number of observed returns.
    """
    space = minimum.space
    family = family_of(space)
    evaluation = minimum.evaluation
    if isinstance(family, LogRatioFamily):
        # The penalty is quadratic in the coordinates: Laplace's marginal likelihood.
        distribution = slice(space.n_common, None)
        rank = family.basis.size - family.order
        log_determinant = np.linalg.slogdet(evaluation.hessian()[distribution, distribution])[1]
        return -evaluation.value + (rank * math.log(family.lam) - log_determinant) / 2
    # Weights rest on their bound, where that approximation fails: Hannan and Quinn's criterion.
    edf = degrees_of_freedom(space, minimum.point, evaluation.hessian())
    return evaluation.penalty - evaluation.value - math.log(math.log(n_seen)) * edf
