"""Distributions given by a table of quantiles at normal scores (standard normal quantiles)."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from sksv._model.filtering.forecasting import Tail
from sksv._utils.typing import Floats

# A table has a distribution's quantiles at these normal scores.
TABLE_SCORES = np.linspace(-7.0, 7.0, 113)
# A sample's quantiles are taken at these normal scores. Closer or further out, they are too noisy.
_KNOTS = np.linspace(-4.0, 4.0, 33)
_N_TAIL_POINTS = 200


class TabulatedDistribution:
    """A distribution interpolated through its quantiles ``values`` at the normal ``scores``.

    The score is a monotone cubic in ``asinh`` of the standardized value, and linear beyond the
    ends.
    """

    def __init__(self, values: Floats, scores: Floats) -> None:
        low, self._median, high = np.interp([-1.0, 0.0, 1.0], scores, values)
        self._scale = (high - low) / 2
        self._x = np.arcsinh((values - self._median) / self._scale)
        self._scores = scores

    def score(self, value: float) -> tuple[float, float]:
        """Return a value's log density and its normal score."""
        x = math.asinh((value - self._median) / self._scale)
        right = int(self._x.searchsorted(x))
        if 2 <= right <= self._x.size - 2:
            near = slice(right - 2, right + 2)
            z, slope = _pchip_middle(self._x[near].tolist(), self._scores[near].tolist(), x)
        else:
            first, last = self._x[[0, -1]]
            within = min(max(x, first), last)
            is_inside = first < x < last
            slope = self._curve(x, 1) if is_inside else self._end_slopes[int(x > 0)]
            z = float(self._curve(within) + slope * (x - within))
        stretch = math.hypot(self._scale, value - self._median)
        return math.log(slope / stretch / math.sqrt(2 * math.pi)) - z**2 / 2, z

    def quantiles(self, scores: Floats) -> Floats:
        """Return the distribution's quantiles at these normal scores."""
        x = np.linspace(self._curve.x[0], self._curve.x[-1], 400)
        known = self._curve(x)
        below = np.minimum(scores - known[0], 0.0) / self._end_slopes[0]
        above = np.maximum(scores - known[-1], 0.0) / self._end_slopes[1]
        return self._median + self._scale * np.sinh(np.interp(scores, known, x) + below + above)

    @cached_property
    def _curve(self) -> PchipInterpolator:
        return PchipInterpolator(self._x, self._scores)

    @property
    def _end_slopes(self) -> Floats:
        """The slopes of the first and last chords, for extrapolation. The cubic's may be 0."""
        return (np.diff(self._scores) / np.diff(self._x))[[0, -1]]


def _pchip_middle(x: list[float], y: list[float], at: float) -> tuple[float, float]:
    """Return the value and slope at ``at`` of the monotone cubic through four increasing points.

    ``at`` lies between the middle two. The result equals ``PchipInterpolator``'s, which takes far
    longer to construct, and every day that is scored needs a new curve.
    """
    steps = [x[i + 1] - x[i] for i in range(3)]
    chords = [(y[i + 1] - y[i]) / steps[i] for i in range(3)]
    left, right = (
        3 * (a + b) / ((2 * b + a) / chords[i] + (b + 2 * a) / chords[i + 1])
        for i, (a, b) in enumerate(pairwise(steps))
    )
    t = (at - x[1]) / steps[1]
    cubic = left + right - 2 * chords[1]
    square = chords[1] - left - cubic
    value = y[1] + steps[1] * t * (left + t * (square + t * cubic))
    return value, left + t * (2 * square + 3 * t * cubic)


def sample_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """Return the quantiles of a weighted sample at the probabilities ``levels``."""
    order = np.argsort(values)
    weights = weights[order]
    below = weights.cumsum()
    return np.interp(levels * below[-1], below - weights / 2, values[order])


def table_of_sample(values: Floats, weights: Floats) -> Floats:
    """Return a weighted sample's smoothed quantiles at ``TABLE_SCORES``, tails extrapolated."""
    at_knots = sample_quantiles(values, weights, special.ndtr(_KNOTS))
    return TabulatedDistribution(at_knots, _KNOTS).quantiles(TABLE_SCORES)


def smooth_quantiles(values: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Smooth a sample's quantiles ``values`` at the normal ``scores`` with a polynomial.

    Return the strictly increasing quantiles and their scores. Ties are dropped. Without smoothing,
    a density derived from the quantiles would be noisy.
    """
    low, median, high = np.interp([-1.0, 0.0, 1.0], scores, values)
    x = np.arcsinh((values - median) / (high - low))
    curve = np.polynomial.Polynomial.fit(scores, x, 6, w=np.exp(-(scores**2) / 4))
    x, rising = np.unique(np.maximum.accumulate(curve(scores)), return_index=True)
    return median + (high - low) * np.sinh(x), scores[rising]


def tail_of_tables(tables: Floats, tail: Tail) -> tuple[Floats, Floats]:
    """Return the VaR and expected shortfall for each row of quantiles at ``TABLE_SCORES``."""
    losses = -tables if tail.side > 0 else tables[:, ::-1]
    edges = np.linspace(TABLE_SCORES[0], special.ndtri(tail.alpha), _N_TAIL_POINTS + 1)
    probabilities = np.diff(special.ndtr(edges))
    scores = np.append((edges[1:] + edges[:-1]) / 2, edges[-1])
    shares = np.array([np.interp(scores, TABLE_SCORES, one) for one in np.eye(TABLE_SCORES.size)])
    return losses @ shares[:, -1], losses @ (shares[:, :-1] @ probabilities / probabilities.sum())
