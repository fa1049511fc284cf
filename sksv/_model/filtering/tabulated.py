"""Distributions that are known by their quantiles at some normal scores."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special
from scipy.interpolate import PchipInterpolator

from sksv._model.filtering.forecasting import Tail
from sksv._utils.typing import Floats

# A table has a distribution's quantiles at these.
SCORES = np.linspace(-7.0, 7.0, 113)
# A sample's quantiles are smooth at this distance, and known this far out.
_KNOTS = np.linspace(-4.0, 4.0, 33)
_N_TAIL_POINTS = 200


class TabulatedDistribution:
    """Scores are interpolated in ``asinh`` of the value, and go on in straight lines beyond."""

    def __init__(self, values: Floats, scores: Floats) -> None:
        low, self._centre, high = np.interp([-1.0, 0.0, 1.0], scores, values)
        self._scale = (high - low) / 2
        self._places = np.arcsinh((values - self._centre) / self._scale)
        self._scores = scores

    def score(self, value: float) -> tuple[float, float]:
        """Return a value's log density and its normal score."""
        place = math.asinh((value - self._centre) / self._scale)
        right = int(self._places.searchsorted(place))
        if 2 <= right <= self._places.size - 2:
            near = slice(right - 2, right + 2)
            z, slope = _middle_piece(
                self._places[near].tolist(), self._scores[near].tolist(), place
            )
        else:
            first, last = self._places[[0, -1]]
            within = min(max(place, first), last)
            is_inside = first < place < last
            slope = self._curve(place, 1) if is_inside else self._end_slopes[int(place > 0)]
            z = float(self._curve(within) + slope * (place - within))
        stretch = math.hypot(self._scale, value - self._centre)
        return math.log(slope / stretch / math.sqrt(2 * math.pi)) - z**2 / 2, z

    def quantiles(self, scores: Floats) -> Floats:
        """Return the values at some normal scores."""
        places = np.linspace(self._curve.x[0], self._curve.x[-1], 400)
        known = self._curve(places)
        below = np.minimum(scores - known[0], 0.0) / self._end_slopes[0]
        above = np.maximum(scores - known[-1], 0.0) / self._end_slopes[1]
        return self._centre + self._scale * np.sinh(
            np.interp(scores, known, places) + below + above
        )

    @cached_property
    def _curve(self) -> PchipInterpolator:
        return PchipInterpolator(self._places, self._scores)

    @property
    def _end_slopes(self) -> Floats:
        """The curve's own slope at an end may be 0."""
        return (np.diff(self._scores) / np.diff(self._places))[[0, -1]]


def _middle_piece(x: list[float], y: list[float], at: float) -> tuple[float, float]:
    """Return the value and slope of SciPy's curve through four rising points, in far less time."""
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
    """Return those of a weighted sample."""
    order = np.argsort(values)
    weights = weights[order]
    below = weights.cumsum()
    return np.interp(levels * below[-1], below - weights / 2, values[order])


def table_of_sample(values: Floats, weights: Floats) -> Floats:
    """Return a smooth table, whose tails go on beyond the sample."""
    at_knots = sample_quantiles(values, weights, special.ndtr(_KNOTS))
    return TabulatedDistribution(at_knots, _KNOTS).quantiles(SCORES)


def smoothed(values: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Take the noise out of a plain sample's quantiles, which its density would magnify."""
    low, centre, high = np.interp([-1.0, 0.0, 1.0], scores, values)
    places = np.arcsinh((values - centre) / (high - low))
    curve = np.polynomial.Polynomial.fit(scores, places, 6, w=np.exp(-(scores**2) / 4))
    places, rising = np.unique(np.maximum.accumulate(curve(scores)), return_index=True)
    return centre + (high - low) * np.sinh(places), scores[rising]


def tail_of_tables(tables: Floats, tail: Tail) -> tuple[Floats, Floats]:
    """Return each row's value at risk and expected shortfall."""
    losses = -tables if tail.side > 0 else tables[:, ::-1]
    edges = np.linspace(SCORES[0], special.ndtri(tail.alpha), _N_TAIL_POINTS + 1)
    chances = np.diff(special.ndtr(edges))
    scores = np.append((edges[1:] + edges[:-1]) / 2, edges[-1])
    shares = np.array([np.interp(scores, SCORES, one) for one in np.eye(SCORES.size)])
    return losses @ shares[:, -1], losses @ (shares[:, :-1] @ chances / chances.sum())
