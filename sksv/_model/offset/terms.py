"""The terms of the offset, before they have coefficients.

    y[t] = mean + eps[t] * exp((offset[t] + g[t]) / 2)        offset[t] = coef . terms[t]

``terms[t]`` is known before row t: the slow level, three means of each measure up to the row
before, the recent surprises, the closed rows just before, two means of the market's return, and the
row's regressors. A timeline has the columns [return, measures, market, regressors].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sksv._core.terms import HALF_LIVES, MEANS, NOT_LISTED, START_WEIGHT, USUAL_SIZE, run_terms
from sksv._utils.typing import Flags, Floats

_NOT_KEPT = np.empty((0, 0))
_LEAST_VALUES = 10
# Real returns hardly reach this many times the size that a tenth of them reach.
_FAR_BEYOND = 4.0
SURPRISE = "recent_surprise"
CLOSED = "closed_rows"
NONE_ABSENT = np.empty(0, bool)  # stands for a timeline of any length


class Recipe(NamedTuple):
    """Which terms a model has."""

    long_memory: bool = False
    measures: tuple[str, ...] = ()
    regressors: tuple[str, ...] = ()
    surprise: bool = False
    market: tuple[str, ...] = ()  # at most one
    closed: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        means = [f"{name}_{half_life}" for name in self.measures for half_life in HALF_LIVES]
        levels = [*["level"] * self.long_memory, *means]
        return (*levels, *self.episodic, *self.market_names, *self.regressors)

    @property
    def episodic(self) -> tuple[str, ...]:
        """The terms that are 0 on ordinary rows."""
        return (SURPRISE,) * self.surprise + (CLOSED,) * self.closed

    @property
    def market_names(self) -> tuple[str, ...]:
        return tuple(f"{name}_{what}" for name in self.market for what in ("return", "size"))

    @property
    def n_levels(self) -> int:
        """The number of terms that are a slow level or a measure's mean. They come first."""
        return self.long_memory + len(HALF_LIVES) * len(self.measures)

    @property
    def n_learned(self) -> int:
        """The number of terms that depend on earlier rows."""
        return len(self.names) - len(self.regressors)


class Terms(NamedTuple):
    """A recipe, with the constants that it took from the training rows."""

    recipe: Recipe
    centre: float  # the size of a return is its distance from this
    typical: float  # the root mean square of the sizes
    # A row for each log measure: its location, 1 / its standard deviation, its slope on the level.
    scalings: Floats = np.empty((0, 3))
    market_size: float = 0.0  # the root mean square of the market's returns, if there are any

    @property
    def first_regressor(self) -> int:
        """Its column in a timeline."""
        return 1 + len(self.scalings) + len(self.recipe.market)

    def start(self) -> Floats:
        """Return the memory before any row."""
        recipe = self.recipe
        terms = np.zeros(recipe.n_learned + (not recipe.long_memory))
        helpers = [1.0] * recipe.surprise + [NOT_LISTED] * recipe.closed
        helpers += [1.0, START_WEIGHT, USUAL_SIZE] * len(recipe.market)
        return np.concatenate([[1.0, START_WEIGHT], terms, helpers])

    def padded(self, coef: Sequence[float] | Floats) -> Floats:
        """Give the level a coefficient of 0 if it has none, as the kernels expect."""
        return np.append([0.0] * (not self.recipe.long_memory), coef)

    def run(
        self,
        timeline: Floats,
        absent: Flags,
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
            absent,
            self.centre,
            self.typical,
            self.scalings if self.scalings.size else None,
            self.recipe.surprise,
            self.recipe.closed,
            self.market_size or None,
            padded,
            simulate_from or 0.0,
            simulate_from is not None,
            memory,
            offsets,
            kept,
        )
        return offsets

    def memories(
        self, timeline: Floats, absent: Flags = NONE_ABSENT, start: Floats | None = None
    ) -> Floats:
        """Return the memory before each row. Only the term of closed rows needs ``absent``."""
        memory = self.start() if start is None else start.copy()
        kept = np.empty((len(timeline), memory.size))
        no_coef = self.padded(np.zeros(len(self.recipe.names)))
        self.run(np.ascontiguousarray(timeline), absent, no_coef, memory, kept)
        return kept

    def slow_level(self, timeline: Floats) -> Floats:
        """Return the level before each row, as a size of returns."""
        return self.typical * np.sqrt(self.memories(timeline)[:, 0])

    def closed(self, memories: Floats) -> Floats:
        """Read the term of closed rows off one memory or many. It is 0 if there is none."""
        if not self.recipe.closed:
            return np.zeros(memories.shape[:-1])
        return memories[..., MEANS + 3 * len(self.scalings) + self.recipe.surprise]

    def matrix(self, timeline: Floats, absent: Flags = NONE_ABSENT) -> Floats:
        """Return a column for each term."""
        first = MEANS - self.recipe.long_memory
        learned = self.memories(timeline, absent)[:, first : first + self.recipe.n_learned]
        return np.hstack([learned, self.regressors(timeline)])

    def regressors(self, timeline: Floats) -> Floats:
        """Return the regressors' columns."""
        return timeline[:, self.first_regressor :]

    def market(self, timeline: Floats) -> Floats:
        """Return the market's returns."""
        return timeline[:, 1 + len(self.scalings)]

    def scaled_market(self, timeline: Floats) -> Floats:
        """Return the market's returns over their own slow level."""
        market = self.market(timeline)
        level = Terms(Recipe(long_memory=True), 0.0, self.market_size)
        return market / level.slow_level(market[:, None])

    def standardised(self, timeline: Floats) -> Floats:
        """Return the x of each measure, with NaN where it is missing."""
        logs = _logs(timeline[:, 1 : 1 + len(self.scalings)])
        return (logs - self.scalings[:, 0]) * self.scalings[:, 1]


def learn_terms(recipe: Recipe, timeline: Floats, has_mean: bool) -> Terms:
    """Take the constants from the training rows."""
    seen = timeline[~np.isnan(timeline[:, 0]), 0]
    centre = trimmed_mean(seen) if has_mean else 0.0
    typical = _typical(seen - centre)
    terms = Terms(recipe, centre, typical)
    if recipe.market:
        market = timeline[:, 1 + len(recipe.measures)]
        terms = terms._replace(market_size=_market_size(recipe.market[0], market))
    if not recipe.measures:
        return terms
    level = Terms(Recipe(long_memory=True), centre, typical).matrix(timeline[:, :1])[:, 0]
    logs = _logs(timeline[:, 1 : 1 + len(recipe.measures)]).T
    scalings = [_scaling(name, x, level) for name, x in zip(recipe.measures, logs, strict=True)]
    return terms._replace(scalings=np.array(scalings))


def trimmed_mean(seen: Floats) -> float:
    """Return a mean that no outlier moves."""
    places = np.multiply([0.1, 0.9], seen.size - 1)  # np.quantile takes four times as long
    return float(seen.clip(*np.interp(places, np.arange(seen.size), np.sort(seen))).mean())


def _typical(values: Floats) -> float:
    """Return a root mean square. No few extreme rows may set the level at which runs start."""
    sizes = np.sort(np.abs(values))
    caps = sizes[-2 - sizes.size // 200], _FAR_BEYOND * sizes[-1 - sizes.size // 10]
    cap = min((cap for cap in caps if cap), default=np.inf)
    return float(np.sqrt(np.mean(np.minimum(sizes, cap) ** 2)))


def _market_size(name: str, market: Floats) -> float:
    seen = market[~np.isnan(market)]
    if seen.size < _LEAST_VALUES:
        raise ValueError(
            f"The market column {name!r} has {seen.size} values, and a fit needs at least "
            f"{_LEAST_VALUES}. Join it to the returns on their dates, or leave market out."
        )
    if np.ptp(seen) <= 1e-10 * np.abs(seen).max():
        raise ValueError(
            f"The market column {name!r} is constant, so it says nothing about volatility. Pass "
            "the market's returns, or leave market out."
        )
    if seen.size >= 30 and np.mean(seen > 0) > 0.98:
        raise ValueError(
            f"The market column {name!r} is almost always positive, like prices or gross returns. "
            "Pass the market's returns: see sksv.LogReturns. The VIX belongs in measures."
        )
    return _typical(seen)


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
