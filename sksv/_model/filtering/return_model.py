"""The full model of a return: a stochastic volatility process, a mean and an offset."""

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
    """The model ``y = mean + eps * exp((offset + g) / 2)``, with given parameters.

    In its methods, ``memory`` is the state of the offset's recursions, which sums up the earlier
    days. ``future`` has the regressors of each day to come.
    """

    process: Process
    mean: float
    offset: Offset | None = None

    @property
    def typical_scale(self) -> float:
        """The scale of a return on a typical day: with average regressors, and g = 0."""
        typical = self.offset.typical_value if self.offset else 0.0
        return self.process.distribution.scale * math.exp(typical / 2)

    @cached_property
    def quantiles(self) -> Floats:
        """The quantiles of the innovation eps at the normal scores ``simulation.EPS_SCORES``."""
        return simulation.quantile_table(self.process.distribution)

    @cached_property
    def _without_offset(self) -> LocationScale:
        return LocationScale(self.mean)

    def initial_memory(self) -> Floats:
        """Return the state of the offset's recursions before the first day."""
        return self.offset.terms.start() if self.offset else _NO_MEMORY

    def clip_regressors(self, regressors: Floats) -> Floats:
        """Return the regressors, clipped where they lie far outside their training range.

        Raise ValueError for values so extreme that they must be in the wrong unit.
        """
        if self.offset is None:
            return regressors
        clipped = self.offset.ranges.clip(regressors)
        if clipped is not regressors:
            _check_offsets(self.offset.regressor_part(regressors))
        return clipped

    def clip_timeline(self, timeline: Floats) -> Floats:
        """Return the timeline with its extreme regressors clipped, as a copy if any change."""
        if self.offset is None or not self.offset.terms.spec.regressors:
            return timeline
        regressors = self.offset.terms.regressors(timeline)
        clipped = self.clip_regressors(regressors)
        if clipped is regressors:
            return timeline
        return np.hstack([timeline[:, : -clipped.shape[1]], clipped])

    def location_scale(self, timeline: Floats, absent: Flags, memory: Floats) -> LocationScale:
        """Return the location and scale of each day's return.

        ``memory`` is the state of the log-variance offset's recursions, and is advanced in place.
        ``absent`` flags the periods that had no row in the data.
        """
        if self.offset is None:
            return self._without_offset
        return LocationScale(self.mean, _check_offsets(self.offset.run(timeline, absent, memory)))

    def row_location_scale(
        self, row: Floats, memory: Floats, absent: bool = False
    ) -> LocationScale:
        """Return the location and scale of one day's return, as floats, which are quicker.

        ``row`` is a timeline of one row. ``memory`` is the state of the log-variance offset's
        recursions, and is advanced in place. ``absent`` marks a period that had no row in the data.
        """
        if self.offset is None:
            return self._without_offset
        offsets = self.offset.run(row, _ONE_ABSENT if absent else NONE_ABSENT, memory)
        offset = offsets.item(0)
        if abs(offset) > _LARGEST_OFFSET and not math.isnan(row.item(0)):
            _check_offsets(offsets)
        return LocationScale(self.mean, offset)

    def future_location_scale(self, future: Floats, memory: Floats) -> LocationScale:
        """Return the location and scale of the future days on which they are already known.

        That is every day if the offset depends on regressors alone, and otherwise only the first.
        The result's offset has an entry for each such day. ``future`` has each day's regressors,
        and ``memory`` is the state of the offset's recursions.
        """
        if self.offset is None:
            return LocationScale(self.mean, np.zeros(len(future)))
        offsets = _check_offsets(
            self.offset.regressor_part(self.clip_regressors(future))
            + self.offset.recursive_part(memory)
        )
        return LocationScale(self.mean, offsets if self.offset.is_known else offsets[:1])

    def to_returns(
        self, u: Floats, future: Floats, memories: Floats, draws: simulation.Draws
    ) -> Floats:
        """Turn simulated standardized returns u, days by paths, into returns in place.

        Return the scales ``exp(offset / 2)``, where the offset is the observed part of the log
        variance. ``future`` has each day's regressors. ``memories`` has the state of the offset's
        recursions for each path, and is advanced in place. Any volatility measures are simulated
        too.
        """
        if self.offset is None:
            u += self.mean
            return np.ones((len(u), 1))
        future = self.clip_regressors(future)
        _check_offsets(self.offset.regressor_part(future))
        return self.offset.simulate_returns(u, future, self.mean, memories, draws.uniforms)

    def sample(
        self, future: Floats, first: float | None, memory: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Simulate one path. Return its returns as a column, and its log variance ``offset + g``.

        ``future`` has each day's regressors, and ``memory`` the starting state of the offset's
        recursions. The latent log-volatility g starts at ``first``, or with None at a draw from its
        stationary distribution.
        """
        u, g = simulation.one_path(self.process, len(future), first, rng)
        returns = u[:, None]
        scales = self.to_returns(returns, future, memory[None].copy(), simulation.Draws(rng))
        return returns, g + 2 * np.log(scales[:, 0])

    def resampled(self, timeline: Floats, absent: Flags, rng: np.random.Generator) -> Floats:
        """Return a copy of a timeline with simulated returns. Gaps and other columns stay."""
        u, _ = simulation.one_path(self.process, len(timeline), None, rng)
        out = timeline.copy()
        out[:, 0] = np.where(np.isnan(timeline[:, 0]), np.nan, u)
        if self.offset is None:
            out[:, 0] += self.mean
        else:
            self.offset.terms.run(
                out, absent, self.offset.coef, self.initial_memory(), simulate_from=self.mean
            )
        return out


def _check_offsets(offsets: Floats) -> Floats:
    """Return the log-variance offsets unchanged, after a check of their magnitude.

    Raise ValueError if one is so far from 0 that a regressor's unit must be wrong.
    """
    if (np.abs(offsets) > _LARGEST_OFFSET).any():
        largest = offsets[np.nanargmax(np.abs(offsets))]
        raise ValueError(
            f"The regressors multiply a row's variance by exp({largest:.3g}). Pass them in the "
            "units that the model was fitted on."
        )
    return offsets
