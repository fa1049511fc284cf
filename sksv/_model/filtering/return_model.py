"""The whole model of a return: a process, and what sets each row's location and scale."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sksv._model.filtering import simulation
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.process import Process
from sksv._model.offset.offset import Offset
from sksv._model.offset.terms import NONE_ABSENT
from sksv._utils.typing import Flags, Floats

_NO_MEMORY = np.empty(0)
_ONE_ABSENT = np.ones(1, bool)
# Beyond this, a scale squared would overflow.
_LARGEST_OFFSET = 300.0


@dataclass(frozen=True)
class ReturnModel:
    """``y = mean + eps * exp((offset + g) / 2)``.

    ``memory`` is all that the location and the scale know of earlier rows.
    """

    process: Process
    mean: float
    offset: Offset | None = None

    @property
    def typical_scale(self) -> float:
        """The scale of a return on an average row."""
        usual = self.offset.usual if self.offset else 0.0
        return self.process.distribution.scale * math.exp(usual / 2)

    @cached_property
    def quantiles(self) -> Floats:
        """The quantiles of eps at ``simulation.SCORES``."""
        return simulation.quantile_table(self.process.distribution)

    @cached_property
    def _mean_alone(self) -> LocationScale:
        return LocationScale(self.mean)

    def start(self) -> Floats:
        """Return the memory before any row."""
        return self.offset.terms.start() if self.offset else _NO_MEMORY

    def held(self, regressors: Floats) -> Floats:
        """Hold regressors far outside their training range at its edge. Refuse absurd ones."""
        if self.offset is None:
            return regressors
        held = self.offset.ranges.held(regressors)
        if held is not regressors:
            _checked(self.offset.known(regressors))
        return held

    def held_timeline(self, timeline: Floats) -> Floats:
        """Do as ``held`` to the regressors of a timeline, in a copy if any change."""
        if self.offset is None or not self.offset.terms.recipe.regressors:
            return timeline
        regressors = self.offset.terms.regressors(timeline)
        held = self.held(regressors)
        if held is regressors:
            return timeline
        return np.hstack([timeline[:, : -held.shape[1]], held])

    def memories(self, timeline: Floats, absent: Flags, start: Floats) -> Floats:
        """Return the memory before each row."""
        if self.offset is None:
            return np.empty((len(timeline), 0))
        return self.offset.terms.memories(timeline, absent, start)

    def known_scales(self, timeline: Floats, absent: Flags, start: Floats) -> Floats:
        """Return what regressors and closed rows do to each row's volatility: 1 on a usual row."""
        if self.offset is None:
            return np.ones(len(timeline))
        terms = self.offset.terms
        closed = terms.closed(terms.memories(timeline, absent, start))
        return self.offset.known_scales(terms.regressors(timeline), closed)

    def known_scales_ahead(self, future: Floats, memory: Floats) -> Floats:
        """Do as ``known_scales`` for the steps to come, on which the market is open."""
        if self.offset is None:
            return np.ones(len(future))
        closed = np.zeros(len(future))
        closed[0] = self.offset.terms.closed(memory)
        return self.offset.known_scales(self.held(future), closed)

    def over(self, timeline: Floats, absent: Flags, memory: Floats) -> LocationScale:
        """Return each row's location and scale, and move ``memory`` over the rows in place."""
        if self.offset is None:
            return self._mean_alone
        return LocationScale(self.mean, _checked(self.offset.run(timeline, absent, memory)))

    def over_row(self, row: Floats, memory: Floats, absent: bool = False) -> LocationScale:
        """Do as ``over`` for a timeline of one row, in plain numbers, which are quicker."""
        if self.offset is None:
            return self._mean_alone
        offsets = self.offset.run(row, _ONE_ABSENT if absent else NONE_ABSENT, memory)
        offset = offsets.item(0)
        if abs(offset) > _LARGEST_OFFSET and not math.isnan(row.item(0)):
            _checked(offsets)
        return LocationScale(self.mean, offset)

    def ahead(self, future: Floats, memory: Floats) -> LocationScale:
        """Return the location and scale of as many steps as do not depend on the path.

        That is at least the first. The offset has an entry for each such step.
        """
        if self.offset is None:
            return LocationScale(self.mean, np.zeros(len(future)))
        offsets = _checked(self.offset.known(self.held(future)) + self.offset.learned(memory))
        return LocationScale(self.mean, offsets if self.offset.is_known else offsets[:1])

    def walk(self, u: Floats, future: Floats, memories: Floats, draws: simulation.Draws) -> Floats:
        """Turn simulated u, days by paths, into returns in place, and return their scales.

        Each path has a row of ``memories``, which moves in place. Measures are simulated too.
        """
        if self.offset is None:
            u += self.mean
            return np.ones((len(u), 1))
        future = self.held(future)
        _checked(self.offset.known(future))
        return self.offset.walk(u, future, self.mean, memories, draws.uniforms)

    def sample(
        self, future: Floats, first: float | None, memory: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Simulate one path from g = ``first``. Return it as a column, and ``offset + g``."""
        u, g = simulation.one_path(self.process, len(future), first, rng)
        returns = u[:, None]
        scales = self.walk(returns, future, memory[None].copy(), simulation.Draws(rng))
        return returns, g + 2 * np.log(scales[:, 0])

    def resampled(self, timeline: Floats, absent: Flags, rng: np.random.Generator) -> Floats:
        """Replace a timeline's returns by simulated ones. Its gaps and other columns stay."""
        u, _ = simulation.one_path(self.process, len(timeline), None, rng)
        out = timeline.copy()
        out[:, 0] = np.where(np.isnan(timeline[:, 0]), np.nan, u)
        if self.offset is None:
            out[:, 0] += self.mean
        else:
            self.offset.terms.run(
                out, absent, self.offset.coef, self.start(), simulate_from=self.mean
            )
        return out


def _checked(offsets: Floats) -> Floats:
    """Refuse offsets that only a regressor in the wrong unit gives."""
    if (np.abs(offsets) > _LARGEST_OFFSET).any():
        largest = offsets[np.nanargmax(np.abs(offsets))]
        raise ValueError(
            f"The regressors multiply a row's variance by exp({largest:.3g}). Pass them in the "
            "units that the model was fitted on."
        )
    return offsets
