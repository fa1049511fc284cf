"""A Newton-type minimiser within bounds.

The objective supplies an approximate Hessian, and recent secant pairs correct it.
scipy's bounded methods take no such Hessian, and need about ten times the evaluations.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import lsq_linear

from sksv._model.fitting.objective import Evaluation, Objective
from sksv._utils.typing import Floats

_MEMORY = 2
_SHORTENINGS = 8
# The approximate Hessian is renewed while a step promises more than this, and now and then.
_RENEW_ABOVE = 0.02
_RENEW_EVERY = 8
_RENEW_CARRIED_ABOVE = 1.0  # one from an earlier climb has its corrections, which are worth keeping


class Step(NamedTuple):
    """A step that was not taken."""

    change: Floats
    promise: float  # what it should gain
    hessian: Floats  # with the corrections so far


class Minimum(NamedTuple):
    """Where the minimiser stopped."""

    point: Floats
    evaluation: Evaluation
    converged: bool
    n_iter: int
    next_step: Step | None = None  # if it converged


def minimize(
    objective: Objective,
    start: Floats,
    max_iter: int,
    tol: float,
    hopeless: Callable[[Floats], bool],
    here: Evaluation | None = None,
) -> Minimum:
    """Step until a full Newton step promises less than ``tol``, or a point is hopeless.

    ``here`` is the evaluation at the start, if an earlier climb ended there.
    """
    space = objective.space
    point = np.clip(start, space.lower, space.upper)
    renew_above = _RENEW_ABOVE if here is None else _RENEW_CARRIED_ABOVE
    here = here or objective(point)
    pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    hessian = here.hessian()
    n_iter = 0
    while not hopeless(point):
        down, up = space.step_limits(point)
        down = np.maximum(down, space.lower - point)
        up = np.minimum(up, space.upper - point)
        step = _bounded_step(hessian, here.gradient, down, up)
        promise = -float(here.gradient @ step + step @ hessian @ step / 2)
        if promise < tol:
            return Minimum(point, here, True, n_iter, Step(step, promise, hessian))
        if n_iter == max_iter:
            break
        n_iter += 1
        found = _line_search(objective, point, here, step)
        if found is None:
            if not pairs:
                return Minimum(point, here, False, n_iter)
            pairs.clear()
            hessian = here.hessian()
            continue
        pairs.append((found[0] - point, found[1].gradient - here.gradient))
        point, here = found
        if promise > renew_above or n_iter % _RENEW_EVERY == 0:
            hessian = here.hessian()
            for pair in pairs:
                hessian = _corrected(hessian, *pair)
        else:
            hessian = _corrected(hessian, *pairs[-1])
    return Minimum(point, here, False, n_iter)


def _line_search(
    objective: Objective, point: Floats, here: Evaluation, step: Floats
) -> tuple[Floats, Evaluation] | None:
    for _ in range(_SHORTENINGS):
        trial = np.clip(point + step, objective.space.lower, objective.space.upper)
        there = objective(trial)
        slope = float(here.gradient @ step)
        change = there.value - here.value
        if abs(change) < objective.noise:
            # Gradients measure a small change more precisely than values do.
            change = (slope + float(there.gradient @ step)) / 2
        if change < 1e-4 * slope and np.isfinite(there.gradient).all():
            return trial, there
        parabola = -slope / (2 * (change - slope)) if change > slope else 0.0
        step = step * min(max(parabola, 0.1), 0.5)
    return None


def _corrected(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """Apply the BFGS update, with Powell's damping to keep the matrix positive definite."""
    expected = hessian @ step
    curvature = step @ expected
    seen = step @ change
    if curvature <= 0:
        return hessian
    if seen < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - seen)
        change = share * change + (1 - share) * expected
        seen = 0.2 * curvature
    return hessian - expected[:, None] * (expected / curvature) + change[:, None] * (change / seen)


def _bounded_step(hessian: Floats, gradient: Floats, down: Floats, up: Floats) -> Floats:
    """Minimise the quadratic model within a box."""
    unit = 1 / np.sqrt(np.maximum(hessian.diagonal(), 1e-12))
    matrix = hessian * unit * unit[:, None]
    matrix.flat[:: unit.size + 1] += 1e-11
    gradient = gradient * unit
    down = down / unit
    up = up / unit
    # The primal-dual active set method nearly always ends in a few solves, but it can cycle.
    low = (down == 0) & (gradient > 0)
    high = (up == 0) & (gradient < 0)
    for _ in range(20):
        step = np.where(low, down, np.where(high, up, 0.0))
        free = ~(low | high)
        if free.any():
            rows = matrix[free]
            _, step[free], failed = lapack.dposv(rows[:, free], -(gradient[free] + rows @ step))
            if failed:
                break
        target = step - np.where(free, 0.0, gradient + matrix @ step)
        now_low = (target < down) & ~high
        now_high = (target > up) & ~low
        if (now_low == low).all() and (now_high == high).all():
            return step * unit
        low = now_low
        high = now_high
    values, vectors = np.linalg.eigh(matrix)
    root = np.sqrt(np.maximum(values, 1e-11))
    bounds = (down, np.maximum(up, down + 1e-300))
    fit = lsq_linear(root[:, None] * vectors.T, -(gradient @ vectors) / root, bounds, method="bvls")
    return fit.x * unit
