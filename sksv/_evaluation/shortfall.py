"""Tests of expected shortfall. Each is exact for an exponential tail, and widened for a heavier.

They return a normal score, positive when losses are deeper than forecast, and a two-sided p-value.
"""

import numpy as np
from scipy import special, stats

from sksv._utils.typing import Floats

_FEWEST_LOSSES = 5
_SCORES = np.linspace(-8.0, 8.0, 641)


def beyond_var_test(excess: Floats) -> tuple[float, float]:
    """Test that losses beyond VaR, in units of ES - VaR, have mean 1. The law is a gamma."""
    if excess.size == 0:
        return 0.0, 1.0
    shape = _gamma_shape(excess)
    below, above = (f(shape, shape * excess.mean()) for f in (special.gammainc, special.gammaincc))
    return _two_sided(below, above)


def without_var_test(losses: Floats, alpha: float) -> tuple[float, float]:
    """Test that losses, in units of their forecast ES at ``alpha``, have an ES of 1.

    The largest loss outside the tail stands in for the VaR. If the chance of exceeding it is U, and
    the tail is exponential with mean m, the ES lies ``m * (1 + log(U / alpha))`` above it. U has a
    beta law, and the mean excess is m times an independent gamma, so their ratio is free of m.
    """
    count = max(round(alpha * losses.size), _FEWEST_LOSSES)
    if losses.size < 2 * count - 1:
        return 0.0, 1.0
    ordered = np.sort(losses)
    threshold = ordered[-count - 1]
    excess = ordered[-count:] - threshold
    if not excess.any():  # the tail is one value, which is then its mean
        return (0.0, 1.0) if np.isclose(threshold, 1) else _two_sided(threshold > 1, threshold < 1)
    chances = stats.beta.ppf(special.ndtr(_SCORES), count + 1, losses.size - count)
    distances = 1 + np.log(chances / alpha)
    weights = special.softmax(-(_SCORES**2) / 2)
    shape = _gamma_shape(excess)
    ratio = (1 - threshold) / excess.mean()
    # For each U: the chances that ratio * gamma is below its distance, and above it.
    edges = np.maximum(shape * distances / (ratio or 1e-12), 0.0)
    under, over = (weights @ f(shape, edges) for f in (special.gammainc, special.gammaincc))
    return _two_sided(under, over) if ratio >= 0 else _two_sided(over, under)


def _gamma_shape(excess: Floats) -> float:
    return excess.size / max(excess.var() / excess.mean() ** 2, 1.0)


def _two_sided(below: float, above: float) -> tuple[float, float]:
    """Combine the chances of shallower losses and of deeper ones."""
    tail = float(min(below, above))
    score = special.ndtri(max(tail, 1e-300))
    return float(np.copysign(score, float(below) - float(above))), 2 * tail
