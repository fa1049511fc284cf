"""Fitting a spline distribution: the pilot fit that places it, and the choice of lambda."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from sksv._model.distributions.spline import Basis, place_knots
from sksv._model.distributions.spline_families import (
    LogRatioFamily,
    SplineFamily,
    WeightsFamily,
    weights_like,
)
from sksv._model.distributions.student import Student, StudentFamily
from sksv._model.fitting.fitter import Fitter, after_last_step, smoothed_residuals
from sksv._model.fitting.newton import Minimum
from sksv._model.fitting.objective import Evaluation
from sksv._model.fitting.space import Space
from sksv._utils.typing import Floats

PENALTIES: dict[str, type[SplineFamily]] = {"weights": WeightsFamily, "log-ratio": LogRatioFamily}
# ``pilot``, with an estimator's arguments filled in.
Pilot = Callable[[Fitter], tuple[Space, Floats]]
# A few years of returns understate the far tails. This share of the shape is a Student-t(3).
_HEAVY_SHARE = 0.05
_HEAVY_NU = 3.0
_ROUGH_TOL = 1e-3
# A climb that takes one more step may stop at this multiple of its tolerance.
_BEFORE_LAST_STEP = 300.0
# With more zeros than this, any criterion favours a small lambda and a spike on them.
_TIED_SHARE = 0.03


def spline_space(
    fitter: Fitter, basis: Basis, shape: Floats, penalty: str, order: int, lam: float
) -> Space:
    """Return the coordinates of a spline fit whose penalty draws the weights toward ``shape``."""
    kind = PENALTIES[penalty]
    anchor = 2.0 * fitter.n_seen
    family = kind(basis, shape, order, fitter.settings.fit_mean, anchor, lam)
    return fitter.space(family, rho_prior=kind is LogRatioFamily)


def pilot(
    fitter: Fitter, *, penalty: str, n_basis: int, order: int, knots: str | Floats
) -> tuple[Space, Floats]:
    """Fit SVt, and return the spline coordinates that it suggests and a start in them.

    ``knots`` is a rule for placing them, or the knots themselves in the units of X.
    """
    space = fitter.space(StudentFamily(), rho_prior=PENALTIES[penalty] is LogRatioFamily)
    found = fitter.search(space, _ROUGH_TOL, 100)
    values = space.unpack(found.point)
    distribution = fitter.process(space, found.point).distribution
    if isinstance(knots, str):
        residuals = smoothed_residuals(fitter, space, found.point)
        placed = place_knots(knots, n_basis, residuals / distribution.scale)
        basis = Basis(distribution.scale * placed)
    else:
        basis = Basis(knots / fitter.scale)
    shape = (1 - _HEAVY_SHARE) * weights_like(basis, distribution)
    shape += _HEAVY_SHARE * weights_like(basis, Student(distribution.scale, _HEAVY_NU))
    space = spline_space(fitter, basis, shape, penalty, order, 0.0)
    return space, space.pack(values._replace(distribution=space.family.start))


def off_centre(space: Space) -> Space:
    """Free the location of a spline fit's distribution."""
    return space.with_family(replace(family_of(space), centred=False))


def family_of(space: Space) -> SplineFamily:
    """Return the family of a spline fit."""
    assert isinstance(space.family, SplineFamily)
    return space.family


def with_lambda(space: Space, lam: float) -> Space:
    """Change the weight of the penalty."""
    return space.with_family(replace(family_of(space), lam=lam))


def follow_lambdas(
    fitter: Fitter, space: Space, start: Floats, lams: Floats
) -> Iterator[tuple[Space, Minimum]]:
    """Yield the fit at each lambda in turn. Each climb starts from the last one's evaluation."""
    tol = _BEFORE_LAST_STEP * fitter.settings.tol
    here = None
    for i, lam in enumerate(lams.tolist()):
        space = with_lambda(space, lam)
        found = fitter.climb(space, start, tol, here=here)
        yield space, after_last_step(space, found)
        start = found.point
        here = _evaluation_at(space, found, lams[i + 1]) if i + 1 < lams.size else None


def _evaluation_at(space: Space, found: Minimum, lam: float) -> Evaluation | None:
    """Return that of a converged climb's end under another lambda, without a pass over the rows."""
    if found.next_step is None:
        return None
    old, new = (own.penalty_at(found.point) for own in (space, with_lambda(space, lam)))
    hessian = found.next_step.hessian + new.hessian - old.hessian
    if lapack.dpotrf(hessian)[1]:  # the corrections took more than the smaller penalty leaves
        hessian = found.evaluation.hessian() + new.hessian - old.hessian
    value = found.evaluation.value + new.value - old.value
    gradient = found.evaluation.gradient + new.gradient - old.gradient
    return Evaluation(value, gradient, lambda: hessian, new.value)


def choose_lambda(fitter: Fitter, space: Space, start: Floats) -> tuple[Space, Minimum]:
    """Walk along powers of two while the criterion improves, and return the best fit."""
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
            found = fitter.climb(trial, rough_fits[best][0] if rough_fits else start, _ROUGH_TOL)
            criteria[i] = _criterion(trial, found, fitter.n_seen)
            rough_fits[i] = (found.point, found.n_iter)
        return criteria[i]

    for step in (1, -1):
        while 0 <= best + step < len(exponents) and criterion(best) < criterion(best + step):
            best += step
    chosen = with_lambda(space, 2.0 ** exponents[best])
    point, n_iter = rough_fits[best]
    found = fitter.climb(chosen, point, None, fitter.settings.max_iter - n_iter)
    return chosen, found._replace(n_iter=n_iter + found.n_iter)


def degrees_of_freedom(space: Space, point: Floats, hessian: Floats) -> float:
    """Return the effective number of parameters of the density, those of the pilot included."""
    family = family_of(space)
    distribution = slice(space.n_own, None)
    penalty = family.member(point[distribution]).penalty
    assert penalty is not None
    unit = 1 / np.sqrt(np.maximum(hessian.diagonal()[distribution], 1e-12))
    total = hessian[distribution, distribution] * unit * unit[:, None] + 1e-10 * np.eye(unit.size)
    data = (hessian[distribution, distribution] - penalty.hessian) * unit * unit[:, None]
    # The pilot gives the scale, and for the log-ratio penalty the tail weight too.
    given = 2 if isinstance(family, LogRatioFamily) else 1
    return float(min(np.linalg.solve(total, data).trace() + given, unit.size - 1 - family.centred))


def _criterion(space: Space, found: Minimum, n_seen: int) -> float:
    family = family_of(space)
    reached = found.evaluation
    if isinstance(family, LogRatioFamily):
        # The penalty is quadratic in the coordinates: Laplace's marginal likelihood.
        distribution = slice(space.n_own, None)
        rank = family.basis.size - family.order
        log_determinant = np.linalg.slogdet(reached.hessian()[distribution, distribution])[1]
        return -reached.value + (rank * math.log(family.lam) - log_determinant) / 2
    # Weights rest on their bound, where that approximation fails: Hannan and Quinn's criterion.
    edf = degrees_of_freedom(space, found.point, reached.hessian())
    return reached.penalty - reached.value - math.log(math.log(n_seen)) * edf
