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
from sksv._model.fitting.space import Space
from sksv._utils.typing import Floats

_N_SECANT_PAIRS = 2
_MAX_BACKTRACKS = 8
# The approximate Hessian is recomputed while a step predicts a larger decrease than this, and at
# fixed intervals.
_RENEW_ABOVE = 0.02
_RENEW_EVERY = 8
# The threshold for an earlier optimization's Hessian, whose BFGS updates are worth keeping.
_RENEW_CARRIED_ABOVE = 1.0


class Minimum(NamedTuple):
    """The result of a minimisation in a parameter space: where it stopped, and if it converged."""

    space: Space
    point: Floats
    evaluation: Evaluation
    converged: bool
    n_iter: int
    # After convergence: the last Newton step, which was computed but not taken, and its Hessian,
    # which has the BFGS updates so far.
    next_step: tuple[Floats, Floats] | None = None

    def after_last_step(self) -> "Minimum":
        """Return a converged optimum, moved by the Newton step that the optimiser did not take.

        That step is too small to need checking. An optimum without one is returned as it is.
        """
        if self.next_step is None:
            return self
        step, hessian = self.next_step
        space = self.space
        point = np.clip(self.point + step, space.lower, space.upper)
        value = self.evaluation.value - _predicted_decrease(self.evaluation.gradient, hessian, step)
        evaluation = self.evaluation._replace(value=value, penalty=space.penalty_at(point).value)
        return Minimum(space, point, evaluation, True, self.n_iter + 1)


def minimize(
    objective: Objective,
    start: Floats,
    max_iter: int,
    tol: float,
    diverges: Callable[[Floats], bool],
    current: Evaluation | None = None,
) -> Minimum:
    """Minimise the objective within its bounds, by Newton steps with a line search.

    It converges when a full step predicts a decrease below ``tol``, and gives up at a point where
    ``diverges`` is true. ``current`` is the evaluation at ``start``, if an earlier optimization
    ended there.
    """
    space = objective.space
    point = np.clip(start, space.lower, space.upper)
    renew_above = _RENEW_ABOVE if current is None else _RENEW_CARRIED_ABOVE
    current = current or objective(point)
    pairs: deque[tuple[Floats, Floats]] = deque(maxlen=_N_SECANT_PAIRS)
    hessian = current.hessian()
    n_iter = 0
    while not diverges(point):
        down, up = space.step_limits(point)
        down = np.maximum(down, space.lower - point)
        up = np.minimum(up, space.upper - point)
        step = _bounded_step(hessian, current.gradient, down, up)
        predicted_decrease = _predicted_decrease(current.gradient, hessian, step)
        if predicted_decrease < tol:
            return Minimum(space, point, current, True, n_iter, (step, hessian))
        if n_iter == max_iter:
            break
        n_iter += 1
        accepted = _line_search(objective, point, current, step)
        if accepted is None:
            if not pairs:
                return Minimum(space, point, current, False, n_iter)
            pairs.clear()
            hessian = current.hessian()
            continue
        pairs.append((accepted[0] - point, accepted[1].gradient - current.gradient))
        point, current = accepted
        if predicted_decrease > renew_above or n_iter % _RENEW_EVERY == 0:
            hessian = current.hessian()
            for pair in pairs:
                hessian = _bfgs_update(hessian, *pair)
        else:
            hessian = _bfgs_update(hessian, *pairs[-1])
    return Minimum(space, point, current, False, n_iter)


def _predicted_decrease(gradient: Floats, hessian: Floats, step: Floats) -> float:
    """Return the decrease of the objective over a step, by its quadratic approximation."""
    return -float(gradient @ step + step @ hessian @ step / 2)


def _line_search(
    objective: Objective, point: Floats, current: Evaluation, step: Floats
) -> tuple[Floats, Evaluation] | None:
    """Shorten ``step`` until the objective falls enough. Return the new point and its evaluation.

    ``current`` is the evaluation at ``point``, where the step starts. The result is None if no
    trial meets Armijo's condition.
    """
    for _ in range(_MAX_BACKTRACKS):
        trial = np.clip(point + step, objective.space.lower, objective.space.upper)
        at_trial = objective(trial)
        slope = float(current.gradient @ step)
        change = at_trial.value - current.value
        if abs(change) < objective.noise:
            # Gradients measure a small change more precisely than values do.
            change = (slope + float(at_trial.gradient @ step)) / 2
        if change < 1e-4 * slope and np.isfinite(at_trial.gradient).all():
            return trial, at_trial
        parabola = -slope / (2 * (change - slope)) if change > slope else 0.0
        step = step * min(max(parabola, 0.1), 0.5)
    return None


def _bfgs_update(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """Return the Hessian after a BFGS update, with Powell's damping to keep it positive definite.

    ``change`` is the change of the gradient over ``step``.
    """
    expected = hessian @ step
    curvature = step @ expected
    observed = step @ change
    if curvature <= 0:
        return hessian
    if observed < 0.2 * curvature:
        share = 0.8 * curvature / (curvature - observed)
        change = share * change + (1 - share) * expected
        observed = 0.2 * curvature
    return (
        hessian - expected[:, None] * (expected / curvature) + change[:, None] * (change / observed)
    )


def _bounded_step(hessian: Floats, gradient: Floats, down: Floats, up: Floats) -> Floats:
    """Return the step between ``down`` and ``up`` that minimises the quadratic approximation."""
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
