"""Standard errors from the observed information, and why some do not exist."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sksv._core.grid import CAREFUL
from sksv._fitting.fitter import Fitter
from sksv._fitting.objective import Objective
from sksv._fitting.space import Space, derivative, from_coordinate, to_coordinate
from sksv._typing import Floats, Ints

_STEP = 0.01
_LITTLE_LEVERAGE = "the returns hold too little information on leverage; try leverage=False"
# Why each coordinate would rest on its lower bound, and on its upper. That of nu is 1 / nu.
_CAUSES = {
    "phi": (
        "volatility alternates from day to day, as it does on stale or filled prices",
        "volatility drifts or shifts instead of reverting; is there a break, or a change of units?",
    ),
    "sigma": (
        "the returns show no volatility clustering, so volatility is as good as constant",
        "volatility jumps wildly, as it does on many zero or near-zero returns; "
        "try zeros='missing'",
    ),
    "rho": (_LITTLE_LEVERAGE, _LITTLE_LEVERAGE),
    "level": (
        "volatility is low after a stormy spell; try long_memory=False",
        "volatility follows its slow level one for one, as after a lasting break",
    ),
    "skew": ("returns are one-sided; check that they are returns",) * 2,
    "nu": (
        "the tails are no heavier than normal; SV0 fits as well",
        "the tails are so heavy that the variance barely exists; check for bad values",
    ),
}


class Uncertainty(NamedTuple):
    """A parameter's standard error, or NaN and the reason."""

    std_error: float
    reason: str = ""


def boundaries(space: Space, point: Floats) -> dict[str, str]:
    """Name the parameters that rest on a bound, each with its likely cause."""
    return {
        name: _CAUSES[name][int(high)] if name in _CAUSES else "check the data for bad values"
        for name, low, high in zip(space.names, *space.on_bounds(point), strict=False)
        if low != high
    }


def standard_errors(fitter: Fitter, space: Space, point: Floats) -> dict[str, Uncertainty]:
    """Invert the penalized observed information, with estimates on a bound held fixed."""
    point = np.clip(point, space.lower, space.upper)
    reasons = {name: f"on a boundary: {why}" for name, why in boundaries(space, point).items()}
    low, high = space.on_bounds(point)
    if low[space.names.index("sigma")]:
        if space.design is not None:
            reasons["sigma"] = "on a boundary: the offset leaves no volatility clustering to g"
        for name in {"phi", "rho"} & set(space.names):
            reasons[name] = "not identified while sigma is on its lower boundary"
    for name in np.array(space.names)[(low & high)[: len(space.names)]].tolist():
        reasons[name] = "held at 0, because the mean of the returns moves with their volatility"
    if space.design is not None:
        reasons |= dict.fromkeys(
            np.array(space.design.names)[space.design.constant].tolist(),
            "it is constant in the training rows",
        )
    fixed = low | high
    fixed[[space.names.index(name) for name in reasons]] = True
    free = np.flatnonzero(~fixed)
    variances = np.full(point.size, np.nan)
    variances[free] = _variances(fitter, space, point, free)
    errors = {}
    for i, name in enumerate(space.names):
        if name in reasons or not variances[i] > 0:
            flat = "the likelihood is flat here, or the fit is not at its maximum"
            errors[name] = Uncertainty(math.nan, reasons.get(name, flat))
        else:
            slope = fitter.unit(name) * derivative(name, from_coordinate(name, point[i]))
            errors[name] = Uncertainty(float(slope * math.sqrt(variances[i])))
    return errors


def interval(name: str, estimate: float, std_error: float, level: float) -> tuple[float, float]:
    """Return a Wald interval on the parameter's coordinate, which stays within its range."""
    if math.isnan(std_error):
        return math.nan, math.nan
    half = special.ndtri((1 + level) / 2) * std_error / derivative(name, estimate)
    ends = [from_coordinate(name, to_coordinate(name, estimate) + side) for side in (-half, half)]
    return min(ends), max(ends)


def _variances(fitter: Fitter, space: Space, point: Floats, free: Ints) -> Floats:
    """Difference the analytic gradient, in steps of a hundredth of a standard error."""
    objective = Objective(fitter.y, space, fitter.settings.rule, CAREFUL)
    centre = objective(point)
    unit = 1 / np.sqrt(np.maximum(centre.hessian().diagonal(), 1.0))
    room = np.minimum(point - space.lower, space.upper - point)
    rows = []
    for i in free:
        step = np.zeros(point.size)
        step[i] = min(_STEP * unit[i], room[i] / 2)
        change = objective(point + step).gradient - objective(point - step).gradient
        rows.append(change[free] * unit[free] * unit[i] / (2 * step[i]))
    information = np.array(rows)
    if "beta" not in space.names:
        # A spline takes its scale from the pilot fit, where it was estimated too.
        up, down = (_rescaled(fitter, space, point, side) for side in (_STEP, -_STEP))
        cross = (up[1] - down[1])[free] * unit[free] / (2 * _STEP)
        own = (up[0] + down[0] - 2 * centre.value) / _STEP**2
        if own > 0:
            information = information - np.outer(cross, cross) / own
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    # A flat direction spoils only the parameters that move along it.
    flat = values < 1e-7
    variances = (vectors[:, ~flat] ** 2 / values[~flat]).sum(axis=1) * unit[free] ** 2
    return np.where((vectors[:, flat] ** 2).sum(axis=1) > 1e-3, np.nan, variances)


def _rescaled(fitter: Fitter, space: Space, point: Floats, change: float) -> tuple[float, Floats]:
    """Return the objective and its gradient with the log scale of eps changed, less a line."""
    factor, moved = math.exp(-change), np.ones(point.size)
    if space.fit_mean:
        moved[space.names.index("mean")] = factor
    there = Objective(fitter.y * factor, space, fitter.settings.rule, CAREFUL)(point * moved)
    return there.value, there.gradient * moved
