"""Standard errors from the observed information, and the reasons why a parameter has none."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from sksv._core.grid import CAREFUL
from sksv._model.fitting.fitter import Fitter
from sksv._model.fitting.objective import Objective
from sksv._model.fitting.space import Space, derivative, from_coordinate, to_coordinate
from sksv._model.offset.terms import CLOSED, SURPRISE
from sksv._utils.typing import Flags, Floats

_STEP = 0.002  # of a finite difference, in standard errors
_SCALE_STEP = 0.03
# Directions are added until none would change a variance by this share.
_TOLERANCE = 5e-4
_SMOOTH = CAREFUL._replace(n_stds=6.0, margin=4.0, negligible=1e-13, coarsen=7.0)
_LITTLE_LEVERAGE = "the returns hold too little information on leverage; try leverage=False"
# Why each coordinate would rest on its lower bound, and on its upper. nu's coordinate is 1 / nu.
_CAUSES = {
    "phi": (
        "volatility alternates from day to day, as it does on stale or filled prices",
        "volatility drifts or shifts instead of reverting, as after a break or a change of units",
    ),
    "sigma": (
        "the returns show no volatility clustering, so volatility is as good as constant",
        "volatility jumps wildly, as it does on many zero or near-zero returns; "
        "try zeros='missing'",
    ),
    "rho": (_LITTLE_LEVERAGE, _LITTLE_LEVERAGE),
    "level": (
        "these rows show no sign that volatility follows its slow moving average",
        "volatility follows its slow moving average one for one, as after a lasting break",
    ),
    SURPRISE: (
        "volatility does not rise after a surprise",
        "extreme returns came in a row, and with a larger value surprises would feed themselves",
    ),
    CLOSED: ("returns are no larger after rows of NaN, as if values were merely lost",) * 2,
    "skew": ("returns are one-sided; check that they are returns",) * 2,
    "nu": (
        "the tails are no heavier than normal; SV0 fits as well",
        "the tails are so heavy that the variance barely exists; check for bad values",
    ),
}


def covariance_of_named(fitter: Fitter, space: Space, point: Floats, fixed: Flags) -> Floats:
    """Return the covariance matrix of the optimiser's coordinates that ``space.names`` lists.

    ``point`` is the estimate. The matrix has NaN for a coordinate that the mask ``fixed`` flags, or
    along which the likelihood is flat.

    A spline has some forty more coordinates, whose standard errors are not needed. So differences
    of the gradient are taken in only a few directions: first the ones that the approximate
    information suggests, and then the ones in which the answer is still wrong.
    """
    exact, _ = fitter.run_filter(space, point)
    for accuracy in (_SMOOTH, CAREFUL):
        objective = Objective(fitter.y, space, fitter.settings.rule, accuracy)
        at_estimate = objective(point)
        if abs(exact + at_estimate.value - at_estimate.penalty) < 10 * objective.noise:
            break
    approximate = at_estimate.hessian()
    count = len(space.names)
    unit = 1 / np.sqrt(np.maximum(approximate.diagonal(), 1.0))
    room = np.minimum(point - space.lower, space.upper - point)
    # A weight that all but rests on its bound cannot move far enough to matter.
    free = np.flatnonzero(~fixed & ((np.arange(point.size) < count) | (room > 0.005 * unit)))
    named = free[free < count]
    # In these coordinates the approximate information is the identity.
    values, vectors = np.linalg.eigh(
        approximate[np.ix_(free, free)] * np.outer(unit[free], unit[free])
    )
    whiten = unit[free, None] * vectors / np.sqrt(np.maximum(values, 1e-9))
    wanted = whiten[: named.size].T
    cross = np.zeros(free.size)
    if "beta" not in space.names:
        cross = _scale_correction(objective, point, at_estimate.value)[free] @ whiten

    def times_information(direction: Floats) -> Floats:
        step = np.zeros(point.size)
        step[free] = whiten @ direction
        size = min(_STEP, 0.5 / np.max(np.abs(step[free]) / room[free]))
        change = (objective(point + size * step).gradient - at_estimate.gradient) / size
        return change[free] @ whiten - cross * (cross @ direction)

    covariance = np.full((count, count), np.nan)
    covariance[np.ix_(named, named)] = _projected_inverse(times_information, wanted)
    return covariance


def _projected_inverse(multiply: Callable[[Floats], Floats], wanted: Floats) -> Floats:
    """Return W' inv(H) W for the matrix W = ``wanted``, by Galerkin's method.

    ``multiply`` returns H times a vector, and H is near the identity. A column of W that has a part
    in a flat direction of H gets NaN.
    """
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
        variances = (parts[~flat] ** 2 / values[~flat, None]).sum(axis=0)
        errors = (
            (images - basis @ (basis.T @ images)) @ solved / np.sqrt(np.maximum(variances, 1e-300))
        )
        directions, sizes, _ = np.linalg.svd(errors, full_matrices=False)
        if sizes[0] ** 2 < _TOLERANCE or basis.shape[1] == len(basis):
            lengths = np.where((parts[flat] ** 2).sum(axis=0) > 1e-3, np.nan, lengths)
            halves = parts[~flat] / np.sqrt(values[~flat, None]) * lengths
            return halves.T @ halves
        basis = np.column_stack([basis, directions[:, 0]])
        images = np.column_stack([images, multiply(directions[:, 0])])


def _scale_correction(objective: Objective, point: Floats, value: float) -> Floats:
    """Return the vector c such that the information loses c c' because eps's scale was estimated.

    A spline takes its scale from the pilot fit, and has no coordinate for it. ``value`` is the
    objective at ``point``.
    """
    space = objective.space
    values = []
    gradients = []
    for change in (_SCALE_STEP, -_SCALE_STEP):
        factor = math.exp(-change)
        factors = np.ones(point.size)
        if space.fit_mean:
            factors[space.names.index("mean")] = factor
        factors[space.slopes] = factor
        rescaled = objective.with_returns(objective.y * factor)(point * factors)
        values.append(rescaled.value)
        gradients.append(rescaled.gradient * factors)
    curvature = (values[0] + values[1] - 2 * value) / _SCALE_STEP**2
    if not curvature > 0:
        return np.zeros(point.size)
    return (gradients[0] - gradients[1]) / (2 * _SCALE_STEP * math.sqrt(curvature))


class Uncertainty(NamedTuple):
    """The covariance matrix of the named parameters' estimates.

    A parameter without a standard error has NaN in its row and column, and an entry in ``reasons``.
    """

    names: list[str]
    covariance: Floats
    reasons: dict[str, str]

    @classmethod
    def from_covariance(cls, names: list[str], covariance: Floats, reasons: dict[str, str]) -> Self:
        """Build an ``Uncertainty``, with NaN for parameters in ``reasons`` or without a variance.

        A parameter whose variance is not positive and finite gets a reason too.
        """
        flat = "the likelihood is flat here, or the fit is not at its maximum"
        pairs = zip(names, covariance.diagonal(), strict=True)
        lacking = [name for name, x in pairs if name in reasons or not 0 < x < math.inf]
        mask = np.where(np.isin(names, lacking), np.nan, 1.0)
        reasons = {name: reasons.get(name, flat) for name in lacking}
        return cls(names, covariance * np.outer(mask, mask), reasons)

    @property
    def std_errors(self) -> dict[str, float]:
        return dict(zip(self.names, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))


def boundaries(space: Space, point: Floats) -> dict[str, str]:
    """Return the likely cause, by parameter name, for each estimate that rests on a bound.

    ``point`` has the optimiser's coordinates. A parameter fixed by equal bounds is left out.
    """
    return {
        name: _CAUSES[name][int(high)] if name in _CAUSES else "check the data for bad values"
        for name, low, high in zip(space.names, *space.on_bounds(point), strict=False)
        if low != high
    }


def standard_errors(fitter: Fitter, space: Space, point: Floats) -> Uncertainty:
    """Return the estimates' covariance in the units of X, and why any standard error is missing.

    It is the inverse of the penalized observed information, with estimates on a bound fixed.
    """
    point = np.clip(point, space.lower, space.upper)
    reasons = {name: f"on a boundary: {why}" for name, why in boundaries(space, point).items()}
    low, high = space.on_bounds(point)
    if low[space.names.index("sigma")]:
        if space.design is not None:
            reasons["sigma"] = "on a boundary: the terms in coef_ explain all the clustering"
        for name in {"phi", "rho"} & set(space.names):
            reasons[name] = "not identified while sigma is on its lower boundary"
    for name in np.array(space.names)[(low & high)[: len(space.names)]].tolist():
        reasons[name] = "fixed at 0, because the mean of the returns moves with their volatility"
    if space.design is not None:
        constant = np.array(space.design.names)[space.design.constant].tolist()
        reasons |= dict.fromkeys(constant, "it is constant in the training rows")
    fixed = low | high
    fixed[[space.names.index(name) for name in reasons]] = True
    names = list(space.names)
    slopes = np.array([fitter.unit(name) for name in names])
    slopes *= [derivative(name, from_coordinate(name, point[i])) for i, name in enumerate(names)]
    slopes[np.array(names) == "nu"] *= -1  # its coordinate is 1 / nu
    covariance = covariance_of_named(fitter, space, point, fixed)
    return Uncertainty.from_covariance(names, covariance * np.outer(slopes, slopes), reasons)


def interval(name: str, estimate: float, std_error: float, level: float) -> tuple[float, float]:
    """Return the lower and upper end of a parameter's Wald confidence interval.

    ``level`` is the confidence level. The interval is symmetric in the optimiser's coordinate, and
    stays within the parameter's range.
    """
    if math.isnan(std_error):
        return math.nan, math.nan
    half = special.ndtri((1 + level) / 2) * std_error / derivative(name, estimate)
    ends = [from_coordinate(name, to_coordinate(name, estimate) + side) for side in (-half, half)]
    bound = 1.0 if name in ("level", "skew") else math.inf
    lowest = 0.0 if name == CLOSED else -bound
    return max(min(ends), lowest), min(max(ends), bound)
