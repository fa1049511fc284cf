"""The compiled series for a Student-t's tail near its centre and far out.

Most nodes of a table lie there, and a few terms are far quicker than the general function.
``square`` is t**2 / nu.
"""

import math

from sksv._core.jit import inlined, kernel
from sksv._utils.typing import Floats

_NEAR = 0.04  # t**2, up to which the centre's series is used
_FAR = 12.0  # the square from which the far one is
_LAST_DIGIT = 1e-17


@inlined
def _hypergeometric(a: float, b: float, c: float, x: float) -> float:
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
    """Put log P(T > |t|) in ``out``, or NaN in between. ``log_beta`` is of nu / 2 and 1 / 2."""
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
