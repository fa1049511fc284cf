"""Common random numbers for simulating many forecast origins, with importance sampling.

A multi-period return is extreme if all its days drift one way, or if one day is an outlier. So half
the paths get a wider drift, half get one outlying day, and the weights correct for both. The
numbers that matter most come from a Sobol sequence. At a 1% tail, one such path is worth about ten
plain ones.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.stats import qmc

from sksv._model.filtering.simulation import Draws
from sksv._utils.typing import Floats

_BATCH = 1024
# The standard deviations of a path's widened drift, and of the outlying day's normal score.
_DRIFT_STD = 2.0
_OUTLIER_STD = 2.5
# Some models have infinite variance. Clipping the normal scores keeps their estimates stable.
_MAX_SCORE = 5.0
_N_BASIS = 3  # the drift, slope and curvature of a path's normal scores over the days
# Batches are cached for the next origin, up to this many paths and this many paths times days.
_CACHED_PATHS = 16_384
_CACHED_DAYS = 5_000_000


class SharedDraws(Draws):
    """Stored random numbers for weighted paths, which are handed out in the order of the days.

    ``numbers`` has the "scores", "shocks" and "uniforms", each days by paths.
    """

    weights: Floats

    def __init__(self, numbers: dict[str, Floats], weights: Floats, n_origins: int = 1) -> None:
        self.weights = weights
        self._numbers = numbers
        self._n_origins = n_origins
        self._days_used = dict.fromkeys(numbers, 0)

    def restarted(self, n_origins: int = 1) -> "SharedDraws":
        """Return the same random numbers from the first day on, tiled ``n_origins`` times.

        Each forecast origin that is simulated gets one copy of all the paths.
        """
        return SharedDraws(self._numbers, self.weights, n_origins)

    def first_paths(self, n_paths: int) -> "SharedDraws":
        """Return the random numbers and the weights of the first ``n_paths`` paths."""
        numbers = {kind: values[:, :n_paths] for kind, values in self._numbers.items()}
        return SharedDraws(numbers, self.weights[:n_paths])

    def scores(self, days: int, paths: int) -> Floats:
        return self._next("scores", days)

    def shocks(self, days: int, paths: int) -> Floats:
        return self._next("shocks", days)

    def uniforms(self, days: int, paths: int) -> Floats:
        return self._next("uniforms", days)

    def _next(self, kind: str, days: int) -> Floats:
        """Return the next ``days`` days of one kind of random number, and mark them as used.

        The result is days by paths.
        """
        self._days_used[kind] += days
        values = self._numbers[kind][self._days_used[kind] - days : self._days_used[kind]]
        return values if self._n_origins == 1 else np.tile(values, self._n_origins)


class DrawPool:
    """A reproducible supply of importance-sampled random numbers, in batches of paths.

    A batch depends only on its number, the horizon and the seed.
    """

    def __init__(self, horizon: int, seed: int) -> None:
        self._horizon = horizon
        self._seed = seed
        self._sobol = qmc.Sobol(5 + _N_BASIS, seed=np.random.default_rng(seed))
        angles = np.outer(np.arange(horizon) + 0.5, np.arange(min(_N_BASIS, horizon))) / horizon
        self._basis = np.cos(np.pi * angles) / np.linalg.norm(np.cos(np.pi * angles), axis=0)
        self._cached: list[SharedDraws] = []

    def batches(self, n_paths: int) -> Iterator[SharedDraws]:
        """Yield the random numbers of the first ``n_paths`` paths, one batch at a time."""
        cached_paths = min(_CACHED_PATHS, _CACHED_DAYS / self._horizon)
        for number, done in enumerate(range(0, n_paths, _BATCH)):
            draws = self._cached[number] if number < len(self._cached) else self._draw(number)
            if number == len(self._cached) and done < cached_paths:
                self._cached.append(draws)
            yield draws.first_paths(n_paths - done)

    def _draw(self, number: int) -> SharedDraws:
        """Draw the random numbers and the importance weights of the batch with this number."""
        horizon = self._horizon
        if self._sobol.num_generated != number * _BATCH:
            self._sobol.reset()
            if number:
                self._sobol.fast_forward(number * _BATCH)
        points = self._sobol.random(_BATCH).T.clip(1e-12)
        kind, drift, outlier, first_g, day, slope, curvature, shock_drift = points
        rng = np.random.default_rng([self._seed, number])
        scores = rng.standard_normal((horizon, _BATCH))
        shocks = np.roll(scores, 1, axis=1)  # only within a path must they be independent
        uniforms = np.vstack([first_g, rng.random((horizon, _BATCH))])
        has_drift = kind < 0.5
        coefficients = special.ndtri([drift, slope, curvature])[:horizon]
        coefficients[0, has_drift] *= _DRIFT_STD
        _set_components(scores, self._basis, coefficients)
        _set_components(shocks, self._basis[:, :1], special.ndtri([shock_drift]))
        outlier_days = (day[~has_drift] * horizon).astype(np.int64)
        scores[outlier_days, ~has_drift] = _OUTLIER_STD * special.ndtri(outlier[~has_drift])
        drift_ratio = _density_ratio(scores.sum(axis=0) / math.sqrt(horizon), _DRIFT_STD)
        weights = 2 / (drift_ratio + _density_ratio(scores, _OUTLIER_STD).mean(axis=0))
        scores = scores.clip(-_MAX_SCORE, _MAX_SCORE)
        return SharedDraws({"scores": scores, "shocks": shocks, "uniforms": uniforms}, weights)


def _set_components(normals: Floats, basis: Floats, coefficients: Floats) -> None:
    """Set each path's coefficients on the orthonormal columns of ``basis``, in place.

    ``normals`` is days by paths, and ``coefficients`` is basis vectors by paths.
    """
    normals += basis @ (coefficients - basis.T @ normals)


def _density_ratio(x: Floats, std: float) -> Floats:
    """Return the density at x of N(0, std**2), divided by the standard normal density."""
    return np.exp(x**2 * ((1 - std**-2) / 2)) / std
