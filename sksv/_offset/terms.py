"""The terms of the offset, before they have coefficients.

    y[t] = mean + eps[t] * exp((offset[t] + g[t]) / 2)        offset[t] = coef . terms[t]

``terms[t]`` is known before row t: the slow level, three means of each measure up to the row
before, and the row's regressors. A timeline has the columns [return, measures, regressors].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sksv._core.terms import HALF_LIVES, MEANS, START_WEIGHT, run_terms
from sksv._typing import Floats

_NOT_KEPT = np.empty((0, 0))
_LEAST_VALUES = 10


class Recipe(NamedTuple):
    """Which terms a model has."""

    long_memory: bool = False
    measures: tuple[str, ...] = ()
    regressors: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        means = [f"{name}_{half_life}" for name in self.measures for half_life in HALF_LIVES]
        return (*["level"] * self.long_memory, *means, *self.regressors)

    @property
    def n_learned(self) -> int:
        """The number of terms that depend on earlier rows."""
        return len(self.names) - len(self.regressors)


class Terms(NamedTuple):
    """A recipe, with the constants that it took from the training rows."""

    recipe: Recipe
    centre: float  # the size of a return is its distance from this
    typical: float  # the root mean square of the sizes
    scalings: Floats  # for each measure: centre, 1 / spread, and slope on the level

    def start(self) -> Floats:
        """Return the memory before any row."""
        return np.append([1.0, START_WEIGHT], np.zeros(1 + 3 * len(self.scalings)))

    def padded(self, coef: Sequence[float] | Floats) -> Floats:
        """Give the level a coefficient of 0 if it has none, as the kernels expect."""
        return np.append([0.0] * (not self.recipe.long_memory), coef)

    def run(
        self,
        timeline: Floats,
        padded: Floats,
        memory: Floats,
        kept: Floats = _NOT_KEPT,
        simulate_from: float | None = None,
    ) -> Floats:
        """Move ``memory`` over the rows in place, and return their offsets.

        Given a mean to simulate from, the first column turns from eps * exp(g / 2) into returns.
        """
        offsets = np.empty(len(timeline))
        run_terms(
            timeline,
            self.centre,
            self.typical,
            self.scalings,
            padded,
            simulate_from or 0.0,
            simulate_from is not None,
            memory,
            offsets,
            kept,
        )
        return offsets

    def memories(self, timeline: Floats) -> Floats:
        """Return the memory before each row."""
        memory = self.start()
        kept = np.empty((len(timeline), memory.size))
        no_coef = self.padded(np.zeros(len(self.recipe.names)))
        self.run(np.ascontiguousarray(timeline), no_coef, memory, kept)
        return kept

    def slow_level(self, timeline: Floats) -> Floats:
        """Return the level before each row, as a size of returns."""
        return self.typical * np.sqrt(self.memories(timeline)[:, 0])

    def matrix(self, timeline: Floats) -> Floats:
        """Return a column for each term."""
        learned = self.memories(timeline)[:, MEANS - self.recipe.long_memory :]
        return np.hstack([learned, self.regressors(timeline)])

    def regressors(self, timeline: Floats) -> Floats:
        """Return the regressors' columns."""
        return timeline[:, 1 + len(self.scalings) :]

    def standardised(self, timeline: Floats) -> Floats:
        """Return the x of each measure, with NaN where it is missing."""
        logs = _logs(timeline[:, 1 : 1 + len(self.scalings)])
        return (logs - self.scalings[:, 0]) * self.scalings[:, 1]


def learn_terms(recipe: Recipe, timeline: Floats, has_mean: bool) -> Terms:
    """Take the constants from the training rows."""
    seen = timeline[~np.isnan(timeline[:, 0]), 0]
    centre = trimmed_mean(seen) if has_mean else 0.0
    sizes = np.sort(np.abs(seen - centre))
    # A bad print must not set the level at which every series starts.
    cap = sizes[-2 - sizes.size // 200] or np.inf
    typical = float(np.sqrt(np.mean(np.minimum(sizes, cap) ** 2)))
    if not recipe.measures:
        return Terms(recipe, centre, typical, np.empty((0, 3)))
    level = Terms(Recipe(True), centre, typical, np.empty((0, 3))).matrix(timeline[:, :1])[:, 0]
    logs = _logs(timeline[:, 1 : 1 + len(recipe.measures)]).T
    scalings = [_scaling(name, x, level) for name, x in zip(recipe.measures, logs, strict=True)]
    return Terms(recipe, centre, typical, np.array(scalings))


def trimmed_mean(seen: Floats) -> float:
    """Return a mean that no outlier moves."""
    return float(seen.clip(*np.quantile(seen, [0.1, 0.9])).mean())


def _logs(measures: Floats) -> Floats:
    return np.log(np.where(measures > 0, measures, np.nan))


def _scaling(name: str, logs: Floats, level: Floats) -> tuple[float, float, float]:
    """Standardise a log measure, which frees it of its unit and its power."""
    seen = ~np.isnan(logs)
    if seen.sum() < _LEAST_VALUES:
        raise ValueError(
            f"The measure {name!r} has {seen.sum()} values other than NaN and 0, and a fit needs "
            f"at least {_LEAST_VALUES}. Leave it out of measures, or fit on rows that have it."
        )
    x = logs[seen].clip(*np.quantile(logs[seen], [0.005, 0.995]))
    level = level[seen]
    spread = x.std()
    if spread < 1e-9:
        raise ValueError(
            f"The measure {name!r} is constant, so it says nothing about volatility. Leave it out."
        )
    # The ridge tames the slope where the level hardly moved.
    slope = max(np.mean((x - x.mean()) * level) / (level.var() + 0.01), 0.0)
    # The centre is the measure at a level of 0, even if it was seen only in calm years.
    return x.mean() - slope * level.mean(), 1 / spread, slope / spread
