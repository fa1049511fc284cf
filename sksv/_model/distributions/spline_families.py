"""The roughness penalty of a spline distribution, and the two families of splines that use it."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from sksv._model.distributions.base import Distribution, Family, FamilyPoint, Penalty
from sksv._model.distributions.spline import Basis, Spline
from sksv._utils.typing import Floats

# The multinomial logit of a weight that the data do not need runs to minus infinity.
MIN_WEIGHT = 1e-8
# Curvature given to the directions that leave the distribution unchanged. It moves no optimum.
_FLAT_CURVATURE = 1e3
_MAX_CENTRING_STEPS = 100
# A vector r that stands for the penalty r @ r / 2, and its derivatives by the coordinates.
_Residuals = tuple[Floats, Floats]


def roughness_penalty(a: Floats, jacobian: Floats, lam: float, order: int) -> _Residuals:
    """Return the paper's roughness penalty on the spline weights ``a``, in least-squares form.

        penalty = lam / 2 * sum_k (Delta^order a_k)^2        Delta a_k = a_k - a_(k-1)

    The result is the vector r for which the penalty is ``r @ r / 2``, and the derivatives of r by
    the optimiser's coordinates. ``jacobian`` has the derivatives of ``a`` by those coordinates.
    ``a`` may also be log ratios of weights.
    """
    root = math.sqrt(lam)
    return root * np.diff(a, order), root * np.diff(jacobian, order, axis=0)


def approximating_weights(basis: Basis, distribution: Distribution) -> Floats:
    """Return positive B-spline weights whose mixture approximates a distribution.

    The distribution's ``density`` must return logs.
    """
    centres = basis.supports[:, 1:4].mean(axis=1)
    target = np.maximum(np.exp(distribution.density(centres)), MIN_WEIGHT * basis.heights)
    weights = target / basis.heights
    # Coefficients equal to the density would blur it. These rounds sharpen it again.
    for _ in range(4):
        weights = weights * target / basis.density(weights, centres)
    weights = np.maximum(weights / weights.sum(), MIN_WEIGHT)
    return weights / weights.sum()


@dataclass(frozen=True)
class SplineFamily(Family):
    """The base class of the families of B-spline mixtures with a roughness penalty.

    ``lam`` is the penalty's weight, and ``order`` the order of its differences. ``shape`` has the
    weights of a reference mixture, near whose scale a second penalty, of strength ``anchor``, keeps
    the fit.

    The likelihood barely tells the scale of eps from the level of g. Without that penalty, a fit
    inflates eps to dodge the roughness penalty, or to put a spike on zero returns, and phi runs to
    1.
    """

    basis: Basis
    shape: Floats
    order: int
    centred: bool  # every distribution has mean zero, which separates it from the mean of returns
    anchor: float  # the precision of the penalty that keeps the mean of log|eps| fixed
    lam: float

    # The powers of two that lam="auto" may take, and the one it tries first.
    exponents: ClassVar[range]
    first_exponent: ClassVar[int]
    bounds: ClassVar[tuple[float, float]]  # the lower and upper bound of every coordinate

    @property
    def lower(self) -> Floats:  # type: ignore[override]
        return np.full(self.basis.size, self.bounds[0])

    @property
    def upper(self) -> Floats:  # type: ignore[override]
        return np.full(self.basis.size, self.bounds[1])

    @property
    def start(self) -> Floats:  # type: ignore[override]
        return self.point_of(self.shape)

    @abstractmethod
    def point_of(self, weights: Floats) -> Floats:
        """Return the optimiser's coordinates for these mixture weights."""

    def random_start(self, rng: Any) -> Floats:
        return self.point_of(self.shape * np.exp(rng.normal(0.0, 0.3, self.basis.size)))

    @cached_property
    def _tilts(self) -> Floats:
        """The directions in which the logits are moved to meet the constraints, a column each.

        The first is a constant. If the mixture must have mean zero, the second is a linear ramp.
        """
        columns = [np.ones(self.basis.size)]
        if self.centred:
            columns.append(np.linspace(-1, 1, self.basis.size))
        return np.column_stack(columns)

    @cached_property
    def _constraints(self) -> Floats:
        """The matrix that maps weights to their sum and, if centred, the distribution's mean."""
        rows: list[Floats] = [np.ones(self.basis.size)]
        if self.centred:
            rows.append(self.basis.means)
        return np.vstack(rows)

    @cached_property
    def _log_magnitudes(self) -> Floats:
        """A smoothed log|mean| of each B-spline, less its average under the reference weights."""
        magnitudes = np.abs(self.basis.means)
        logs = np.log(np.hypot(magnitudes, 0.3 * self.shape @ magnitudes))
        return logs - self.shape @ logs

    def _link(self, logits: Floats) -> tuple[Floats, Floats, Floats]:
        """Turn logits into mixture weights by softmax, after any linear tilt to a mean of zero.

        Return the weights, the derivatives of their logs by the logits, and the tilted logits.
        """
        if self.centred:
            logits, weights = self._tilt_to_zero_mean(logits)
        else:
            weights = special.softmax(logits)
        return weights, self._projection(self._constraints * weights), logits

    def _tilt_to_zero_mean(self, logits: Floats) -> tuple[Floats, Floats]:
        """Return the logits, tilted linearly until the mixture has mean zero, and their weights."""
        ramp = self._tilts[:, 1]
        means = self.basis.means
        weights = special.softmax(logits)
        for _ in range(_MAX_CENTRING_STEPS):
            mean = weights @ means
            step = mean / (weights @ (ramp * (means - mean)))
            logits = logits - min(max(step, -2.0), 2.0) * ramp
            weights = special.softmax(logits)
            if abs(step) < 1e-9:
                break
        return logits, weights

    def _projection(self, constraints: Floats) -> Floats:
        """Return the matrix that projects a vector onto ``constraints @ vector == 0``.

        The projection is oblique: it adds a constant and, if the mixture must have mean zero, a
        linear ramp.
        """
        tilting = np.linalg.solve(constraints @ self._tilts, constraints)
        return np.eye(self.basis.size) - self._tilts @ tilting

    def _penalized(
        self, weights: Floats, jacobian: Floats, roughness: _Residuals, drift: _Residuals
    ) -> FamilyPoint:
        """Return the spline distribution with these weights, its Jacobian and its total penalty.

        The penalties are on ``roughness``, on a change in the scale of eps, and on ``drift``:
        movement of the optimiser's coordinates that leaves the distribution unchanged. Both
        arguments are a residual vector r, for the penalty ``r @ r / 2``, and its derivatives.
        ``jacobian`` has the derivatives of the weights by the coordinates.
        """
        by_weight = math.sqrt(self.anchor) * self._log_magnitudes
        anchoring = ([by_weight @ weights], by_weight @ jacobian)
        stiffness = math.sqrt(_FLAT_CURVATURE)
        residuals = np.concatenate([roughness[0], anchoring[0], stiffness * drift[0]])
        slopes = np.vstack([roughness[1], anchoring[1], stiffness * drift[1]])
        penalty = Penalty(
            value=float(residuals @ residuals) / 2,
            gradient=residuals @ slopes,
            hessian=slopes.T @ slopes,
        )
        return FamilyPoint(Spline(self.basis, weights), jacobian, penalty)


class WeightsFamily(SplineFamily):
    """The B-spline mixtures with the paper's roughness penalty, on differences of the weights.

    The coordinates are the unnormalised weights, the exponentials of the paper's logits. In them
    the problem is close to quadratic, and unneeded weights stop at a bound.
    """

    exponents = range(6, 27)
    first_exponent = 15
    bounds = (MIN_WEIGHT, 2.0)

    def point_of(self, weights: Floats) -> Floats:
        logits = np.log(np.maximum(weights, MIN_WEIGHT))
        linked, _, _ = self._link(logits)
        return np.maximum(linked, MIN_WEIGHT)

    def evaluate(self, point: Floats) -> FamilyPoint:
        weights, by_logit, _ = self._link(np.log(point))
        jacobian = weights[:, None] * by_logit / point
        drift = self._constraints @ point
        drift[0] -= 1.0  # the sum should be one, and the mean zero
        roughness = roughness_penalty(weights, jacobian, self.lam, self.order)
        return self._penalized(weights, jacobian, roughness, (drift, self._constraints))

    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        return -0.95 * point, np.full(point.size, 0.1)


class LogRatioFamily(SplineFamily):
    """The B-spline mixtures with a roughness penalty on differences of ``log(weights / shape)``.

    Those log ratios, to the weights of the reference mixture, are also the coordinates.
    """

    exponents = range(0, 17, 2)
    first_exponent = 8
    bounds = (-60.0, 60.0)

    def point_of(self, weights: Floats) -> Floats:
        ratios = np.log(np.maximum(weights, 1e-30) / self.shape)
        return self._projection(self._constraints * self.shape) @ ratios

    def evaluate(self, point: Floats) -> FamilyPoint:
        log_shape = np.log(self.shape)
        weights, by_logit, logits = self._link(log_shape + point)
        jacobian = weights[:, None] * by_logit
        by_drift = self._constraints * self.shape
        roughness = roughness_penalty(logits - log_shape, by_logit, self.lam, self.order)
        return self._penalized(weights, jacobian, roughness, (by_drift @ point, by_drift))

    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        return np.full(point.size, -3.0), np.full(point.size, 3.0)
