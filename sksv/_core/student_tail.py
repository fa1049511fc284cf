"""The compiled series for a Student-t's tail probability, near its centre and far out.

Most nodes of a table lie there, and a few terms are far quicker than the general function.
"""

import math

from sksv._core.jit import inlined, kernel
from sksv._utils.typing import Floats

_NEAR = 0.04  # the series about the centre is used up to this t**2
_FAR = 12.0  # the series for the far tail is used from this t**2 / nu on
_LAST_DIGIT = 1e-17


@inlined
def _hypergeometric(a: float, b: float, c: float, x: float) -> float:
    """Return Gauss's hypergeometric function 2F1(a, b; c; x), by its series for a small ``|x|``."""
    total = 1.0
    term = 1.0
    k = 0
    while abs(term) > _LAST_DIGIT:
        term *= (a + k) * (b + k) / ((c + k) * (k + 1)) * x
        total += term
        k += 1
    return total


@kernel
def log_tails_by_series(nu: float, log_beta: float, square: Floats, out: Floats) -> None:
    """Write log P(T > |t|) into ``out``, or NaN where t is neither near 0 nor far out.

    T is a Student-t with ``nu`` degrees of freedom, ``square`` is t**2 / nu, and ``log_beta`` is
    log B(nu / 2, 1 / 2).
    """
    half = nu / 2
    peak = math.exp(-log_beta)
    constant = log_beta + math.log(nu)
    for i in range(square.size):
        s = square[i]
        out[i] = math.nan
        if nu * s <= _NEAR:
            out[i] = math.log(0.5 - peak * math.sqrt(s) * _hypergeometric(0.5, half + 0.5, 1.5, -s))
        elif s >= _FAR:
            x = 1 / (1 + s)
            series = _hypergeometric(half + 0.5, 1.0, half + 1, x)
            out[i] = half * math.log(x) + math.log(math.sqrt(1 - x) * series) - constant
