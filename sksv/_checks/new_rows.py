"""The checks of new rows. Batch calls and streams make the same ones, from here."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sksv._checks.bad_prints import Sizes, warn_if_bad_print
from sksv._checks.returns import (
    largest_plausible,
    observed,
    warn_if_foreign,
    warn_if_market_moved,
    warn_if_measures_moved,
)
from sksv._checks.stale import warn_if_stale
from sksv._checks.thresholds import MIN_RETURNS
from sksv._data.columns import Rows
from sksv._model.offset.offset import Offset
from sksv._utils.findings import Locate, Row, warn
from sksv._utils.messages import Data
from sksv._utils.typing import Floats

# Without training rows, a rare return is this many scales, at a high log variance.
_RARE_SCALES = 6.0
_OF_FUTURE = "step {} of future"


class Checks(NamedTuple):
    """What a model expects of new rows. ``locate`` counts from the first of them."""

    sizes: Sizes
    scale: float  # of a return on an average row
    spread: float  # of the log variance
    offset: Offset | None = None
    minds_stale: bool = False
    # With given parameters, a lone huge value is a question about the tails.
    judges_few: bool = True
    training: Floats = np.empty(0)  # the returns of the fit
    may_be_level: bool = False  # always positive, or far from where it was, and often unchanged
    may_vanish: bool = False  # as a persistent rate can fall to next to nothing

    @classmethod
    def without_fit(cls, mean: float, scale: float, spread: float) -> Self:
        """Expect rows like those that given parameters make."""
        rare = _RARE_SCALES * scale * math.exp(min(spread, 200.0))
        return cls(Sizes(mean, scale, rare), scale, spread, judges_few=False)

    @property
    def ordinary_returns(self) -> tuple[float, float]:
        """The interval within which ``returns`` has nothing to say of a value."""
        largest = largest_plausible(self.scale, self.spread)
        centre = self.sizes.centre
        reach = self.sizes.least_suspect
        return max(centre - reach, -largest), min(centre + reach, largest)

    def batch(self, timeline: Floats, given: Sequence[Rows]) -> None:
        """Check what the user passed: rows that end the timeline, and any that start it."""
        y = timeline[:, 0]
        for part in given:
            first = len(timeline) - part.span if part is given[-1] else 0
            rows = timeline[first : first + part.span]
            if not self.units(part.matrix):
                self.returns(y[: first + part.span], first, part.rows_at)
            if self.offset is not None:
                self.regressors(self.offset.terms.regressors(rows), part.rows_at)
        if given:
            self.staleness(y[-sum(part.span for part in given) :])

    def units(self, rows: Floats) -> bool:
        """Warn of columns of a foreign size throughout. Say whether the returns are."""
        foreign = self._warn_if_foreign(rows[:, 0], few=False)
        if self.offset is None:
            return foreign
        terms = self.offset.terms
        if terms.recipe.measures:
            sizes = np.abs(observed(rows[:, 0]) - terms.centre)
            ratio = 1.0
            if sizes.size >= MIN_RETURNS and not self.may_be_level:
                ratio = 1.3 * float(sizes.mean()) / terms.typical
            warn_if_measures_moved(
                terms.standardised(rows), 1 / terms.scalings[:, 1], terms.recipe.measures, ratio
            )
        if terms.recipe.market:
            warn_if_market_moved(terms.market(rows), terms.market_size, terms.recipe.market[0])
        return foreign

    def staleness(self, y: Floats) -> None:
        """Warn of returns that stand for a price that did not move."""
        if self.minds_stale and not self.may_be_level:
            warn_if_stale(y)

    def returns(self, y: Floats, first: int, locate: Locate) -> None:
        """Warn of single values that cannot be returns, from row ``first`` on."""
        if y.size == 1 and not self.judges_few:
            return
        named = warn_if_bad_print(y, first, self.sizes, self.training, locate)
        if self.judges_few and not named and np.count_nonzero(np.abs(y[first:]) > 0) < MIN_RETURNS:
            self._warn_if_foreign(y[first:], few=True)

    def future(self, regressors: Floats) -> None:
        """Check the regressors of the steps to come."""
        self.regressors(regressors, lambda rows: [Row(row + 1, None, _OF_FUTURE) for row in rows])

    def regressors(self, values: Floats, locate: Locate) -> None:
        """Warn of regressors far outside their training range."""
        if self.offset is None or values.size == 0:
            return
        ranges = self.offset.ranges
        values = values[:, : ranges.low.size]  # any others are the mean's
        far = ranges.far(values)
        if not far.any():
            return
        row, column = np.argwhere(far)[0]
        rows = locate(np.flatnonzero(far.any(axis=1)))
        others = f", the first of {len(rows):,} such rows" if len(rows) > 1 else ""
        warn(
            Data.FAR_REGRESSOR,
            *rows,
            regressor=self.offset.terms.recipe.regressors[column],
            value=values[row, column],
            others=others,
            low=ranges.low[column],
            high=ranges.high[column],
        )

    def _warn_if_foreign(self, y: Floats, few: bool) -> bool:
        return warn_if_foreign(y, self.scale, self.spread, few, self.may_be_level, self.may_vanish)
