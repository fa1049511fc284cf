"""Standard errors from the observed information, and why some do not exist."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sksv._model.fitting.curvature import named_variances
from sksv._model.fitting.fitter import Fitter
from sksv._model.fitting.space import Space, derivative, from_coordinate, to_coordinate
from sksv._model.offset.terms import CLOSED, SURPRISE
from sksv._utils.typing import Floats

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
        "these rows show no sign that volatility follows its slow moving average",
        "volatility follows its slow moving average one for one, as after a lasting break",
    ),
    SURPRISE: (
        "volatility does not rise after a surprise",
        "extreme moves came in a row, and with a larger value surprises would feed themselves",
    ),
    CLOSED: ("returns are no larger after rows of NaN, as if values were merely lost",) * 2,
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
            reasons["sigma"] = "on a boundary: the terms in coef_ explain all the clustering"
        for name in {"phi", "rho"} & set(space.names):
            reasons[name] = "not identified while sigma is on its lower boundary"
    for name in np.array(space.names)[(low & high)[: len(space.names)]].tolist():
        reasons[name] = "held at 0, because the mean of the returns moves with their volatility"
    if space.design is not None:
        constant = np.array(space.design.names)[space.design.constant].tolist()
        reasons |= dict.fromkeys(constant, "it is constant in the training rows")
    fixed = low | high
    fixed[[space.names.index(name) for name in reasons]] = True
    variances = named_variances(fitter, space, point, fixed)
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
    bound = 1.0 if name in ("level", "skew") else math.inf
    lowest = 0.0 if name == CLOSED else -bound
    return max(min(ends), lowest), min(max(ends), bound)
