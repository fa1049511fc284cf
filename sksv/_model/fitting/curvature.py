"""The variances of the named estimates, from differences of the analytic gradient.

A spline has some forty coordinates that nobody asks about. The inverse of the information is
wanted only at the named ones, so it is found in a few directions: first those that the
approximate information suggests, then those in which the answer is still wrong.
"""

import math
from collections.abc import Callable

import numpy as np

from sksv._core.grid import CAREFUL
from sksv._model.fitting.fitter import Fitter
from sksv._model.fitting.objective import Objective
from sksv._model.fitting.space import Space
from sksv._utils.typing import Flags, Floats

_STEP = 0.002  # in standard errors
_SCALE_STEP = 0.03
# Directions are added until none would change a variance by this share.
_TOLERANCE = 5e-4
_SMOOTH = CAREFUL._replace(spreads=6.0, margin=4.0, negligible=1e-13, coarsen=7.0)


def named_variances(fitter: Fitter, space: Space, point: Floats, fixed: Flags) -> Floats:
    """Return one for each of ``space.names``: NaN where it is fixed, or the likelihood is flat."""
    exact, _ = fitter.forecasts(space, point)
    for accuracy in (_SMOOTH, CAREFUL):
        objective = Objective(fitter.y, space, fitter.settings.rule, accuracy)
        centre = objective(point)
        if abs(exact + centre.value - centre.penalty) < 10 * objective.noise:
            break
    guess = centre.hessian()
    count = len(space.names)
    unit = 1 / np.sqrt(np.maximum(guess.diagonal(), 1.0))
    room = np.minimum(point - space.lower, space.upper - point)
    # A weight that all but rests on its bound cannot move far enough to matter.
    free = np.flatnonzero(~fixed & ((np.arange(point.size) < count) | (room > 0.005 * unit)))
    named = free[free < count]
    # In these coordinates the approximate information is the identity.
    values, vectors = np.linalg.eigh(guess[np.ix_(free, free)] * np.outer(unit[free], unit[free]))
    whiten = unit[free, None] * vectors / np.sqrt(np.maximum(values, 1e-9))
    wanted = whiten[: named.size].T
    cross = np.zeros(free.size)
    if "beta" not in space.names:
        cross = _with_scale(objective, point, centre.value)[free] @ whiten

    def times_information(direction: Floats) -> Floats:
        step = np.zeros(point.size)
        step[free] = whiten @ direction
        size = min(_STEP, 0.5 / np.max(np.abs(step[free]) / room[free]))
        change = (objective(point + size * step).gradient - centre.gradient) / size
        return change[free] @ whiten - cross * (cross @ direction)

    variances = np.full(count, np.nan)
    variances[named] = _inverse_at(times_information, wanted)
    return variances


def _inverse_at(multiply: Callable[[Floats], Floats], wanted: Floats) -> Floats:
    """Return w' inv(H) w for each column w, where H is near the identity: Galerkin's method."""
    lengths = np.linalg.norm(wanted, axis=0)
    wanted = wanted / lengths
    basis = np.linalg.qr(wanted)[0]
    images = np.column_stack([multiply(direction) for direction in basis.T])
    while True:
        values, vectors = np.linalg.eigh((basis.T @ images + images.T @ basis) / 2)
        # A flat direction spoils only the parameters that move along it.
        flat = values < 1e-6
        parts = vectors.T @ basis.T @ wanted
        solved = vectors[:, ~flat] @ (parts[~flat] / values[~flat, None])
        found = (parts[~flat] ** 2 / values[~flat, None]).sum(axis=0)
        errors = (images - basis @ (basis.T @ images)) @ solved / np.sqrt(np.maximum(found, 1e-300))
        directions, sizes, _ = np.linalg.svd(errors, full_matrices=False)
        if sizes[0] ** 2 < _TOLERANCE or basis.shape[1] == len(basis):
            return np.where((parts[flat] ** 2).sum(axis=0) > 1e-3, np.nan, found * lengths**2)
        basis = np.column_stack([basis, directions[:, 0]])
        images = np.column_stack([images, multiply(directions[:, 0])])


def _with_scale(objective: Objective, point: Floats, value: float) -> Floats:
    """Return c, such that the information loses c c' because the scale of eps was estimated.

    A spline takes its scale from the pilot fit, and has no coordinate for it.
    """
    space = objective.space
    values = []
    gradients = []
    for change in (_SCALE_STEP, -_SCALE_STEP):
        factor = math.exp(-change)
        moved = np.ones(point.size)
        if space.fit_mean:
            moved[space.names.index("mean")] = factor
        moved[space.slopes] = factor
        there = objective.on(objective.y * factor)(point * moved)
        values.append(there.value)
        gradients.append(there.gradient * moved)
    curvature = (values[0] + values[1] - 2 * value) / _SCALE_STEP**2
    if not curvature > 0:
        return np.zeros(point.size)
    return (gradients[0] - gradients[1]) / (2 * _SCALE_STEP * math.sqrt(curvature))
