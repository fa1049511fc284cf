"""Weighted random numbers that many origins share, so that their paths differ only as they do.

A sum is extreme if all its days lean one way, or if one of them is. So half the paths lean further
than they should, half have one wild day, and weights undo both. The numbers that matter most come
from a Sobol sequence. One such path is worth about ten plain ones at a 1% tail.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.stats import qmc

from sksv._model.filtering.simulation import Draws
from sksv._utils.typing import Floats

_BATCH = 1024
# The standard deviations of the lean and of the wild day's score.
_LEAN = 2.0
_WILD = 2.5
# Some models have no variance, and it is the scores beyond this that would show it.
_FARTHEST_SCORE = 5.0
_N_WAVES = 3  # the scores' lean, tilt and bend over the days
# Batches are kept for the next row up to so many paths, and so many days of all paths.
_KEPT_PATHS = 16_384
_KEPT_DAYS = 5_000_000


class SharedDraws(Draws):
    """Each kind of number, days by paths, is handed out day after day."""

    weights: Floats

    def __init__(self, numbers: dict[str, Floats], weights: Floats, n_origins: int = 1) -> None:
        self.weights = weights
        self._numbers = numbers
        self._n_origins = n_origins
        self._used = dict.fromkeys(numbers, 0)

    def again(self, n_origins: int = 1) -> "SharedDraws":
        """Start from the first day, for so many origins side by side."""
        return SharedDraws(self._numbers, self.weights, n_origins)

    def first(self, n_paths: int) -> "SharedDraws":
        """Keep only some paths."""
        numbers = {kind: values[:, :n_paths] for kind, values in self._numbers.items()}
        return SharedDraws(numbers, self.weights[:n_paths])

    def scores(self, days: int, paths: int) -> Floats:
        return self._next("scores", days)

    def shocks(self, days: int, paths: int) -> Floats:
        return self._next("shocks", days)

    def uniforms(self, days: int, paths: int) -> Floats:
        return self._next("uniforms", days)

    def _next(self, kind: str, days: int) -> Floats:
        self._used[kind] += days
        values = self._numbers[kind][self._used[kind] - days : self._used[kind]]
        return values if self._n_origins == 1 else np.tile(values, self._n_origins)


class Pool:
    """Paths, in batches. Each depends on its place, the horizon and the seed alone."""

    def __init__(self, horizon: int, seed: int) -> None:
        self._horizon = horizon
        self._seed = seed
        self._sobol = qmc.Sobol(5 + _N_WAVES, seed=np.random.default_rng(seed))
        angles = np.outer(np.arange(horizon) + 0.5, np.arange(min(_N_WAVES, horizon))) / horizon
        self._waves = np.cos(np.pi * angles) / np.linalg.norm(np.cos(np.pi * angles), axis=0)
        self._kept: list[SharedDraws] = []

    def first(self, n_paths: int) -> Iterator[SharedDraws]:
        """Yield the batches of so many paths."""
        for number, done in enumerate(range(0, n_paths, _BATCH)):
            draws = self._kept[number] if number < len(self._kept) else self._draw(number)
            if number == len(self._kept) and done < min(_KEPT_PATHS, _KEPT_DAYS / self._horizon):
                self._kept.append(draws)
            yield draws.first(n_paths - done)

    def _draw(self, number: int) -> SharedDraws:
        horizon = self._horizon
        if self._sobol.num_generated != number * _BATCH:
            self._sobol.reset()
            if number:
                self._sobol.fast_forward(number * _BATCH)
        points = self._sobol.random(_BATCH).T.clip(1e-12)
        kind, lean, wild, first_g, day, tilt, bend, of_shocks = points
        rng = np.random.default_rng([self._seed, number])
        scores = rng.standard_normal((horizon, _BATCH))
        shocks = np.roll(scores, 1, axis=1)  # only within a path must they be independent
        uniforms = np.vstack([first_g, rng.random((horizon, _BATCH))])
        leans = kind < 0.5
        sizes = special.ndtri([lean, tilt, bend])[:horizon]
        sizes[0, leans] *= _LEAN
        _set_waves(scores, self._waves, sizes)
        _set_waves(shocks, self._waves[:, :1], special.ndtri([of_shocks]))
        wild_days = (day[~leans] * horizon).astype(np.int64)
        scores[wild_days, ~leans] = _WILD * special.ndtri(wild[~leans])
        of_lean = _density_ratio(scores.sum(axis=0) / math.sqrt(horizon), _LEAN)
        weights = 2 / (of_lean + _density_ratio(scores, _WILD).mean(axis=0))
        scores = scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)
        return SharedDraws({"scores": scores, "shocks": shocks, "uniforms": uniforms}, weights)


def _set_waves(normals: Floats, waves: Floats, sizes: Floats) -> None:
    """Give each path these multiples of some orthonormal waves, in place."""
    normals += waves @ (sizes - waves.T @ normals)


def _density_ratio(x: Floats, deviation: float) -> Floats:
    """Return the density of a wider normal distribution over that of the standard one."""
    return np.exp(x**2 * ((1 - deviation**-2) / 2)) / deviation
