"""The checks of data that a model gets after its fit, shared by batch calls and streams."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sksv._checks.bad_prints import ReturnScale, warn_if_bad_print
from sksv._checks.returns import (
    largest_plausible_return,
    observed,
    warn_if_market_in_other_unit,
    warn_if_measures_in_other_unit,
    warn_if_returns_in_other_unit,
)
from sksv._checks.stale import warn_if_stale
from sksv._checks.thresholds import MIN_RETURNS
from sksv._data.columns import SeriesTable
from sksv._model.offset.offset import Offset
from sksv._utils.findings import Locate, Row, warn
from sksv._utils.messages import Data
from sksv._utils.typing import Floats

# Without training data, a tail return is taken as this many times the scale, at a log variance
# two standard deviations above its mean.
_TAIL_SCALES = 6.0
_FUTURE_ROW_WORDING = "step {} of future"


class Checks(NamedTuple):
    """What a model expects of new data, with methods that warn of data that do not match.

    A ``locate`` argument maps positions, counted from the first new period, to the user's rows.
    """

    sizes: ReturnScale
    scale: float  # the scale of a return on an average day
    g_std: float  # the stationary standard deviation of the log variance
    offset: Offset | None = None  # the observed part of the log variance
    warns_if_stale: bool = False  # whether to warn of many zero or repeated returns
    # Whether to check even a few values. With user-set parameters, one huge value is accepted,
    # since the user may be exploring the tails.
    checks_few_values: bool = True
    training: Floats = np.empty(0)  # the training returns
    # The series may be a level, such as a rate: always positive, drifting, and often unchanged.
    may_be_level: bool = False
    may_vanish: bool = False  # accept values near 0, to which a persistent rate can fall

    @classmethod
    def without_fit(cls, mean: float, scale: float, g_std: float) -> Self:
        """Return the checks for a model with user-set parameters and no training data.

        ``g_std`` is the stationary standard deviation of the log variance.
        """
        tail = _TAIL_SCALES * scale * math.exp(min(g_std, 200.0))
        return cls(ReturnScale(mean, scale, tail), scale, g_std, checks_few_values=False)

    @property
    def safe_interval(self) -> tuple[float, float]:
        """The lower and upper limit between which a single return never causes a warning."""
        largest = largest_plausible_return(self.scale, self.g_std)
        centre = self.sizes.median
        distance = self.sizes.safe_distance
        return max(centre - distance, -largest), min(centre + distance, largest)

    def check_batch(self, timeline: Floats, user_rows: Sequence[SeriesTable]) -> None:
        """Check the units, outliers, regressors and stale prices in the data of a batch call.

        The last of ``user_rows`` is X, which ends ``timeline``. Any other is the history that the
        user passed, which starts it.
        """
        y = timeline[:, 0]
        for part in user_rows:
            first = len(timeline) - part.span if part is user_rows[-1] else 0
            rows = timeline[first : first + part.span]
            if not self.check_units(part.matrix):
                self.check_outliers(y[: first + part.span], first, part.rows_at)
            if self.offset is not None:
                self.check_regressors(self.offset.terms.regressors(rows), part.rows_at)
        if user_rows:
            self.check_staleness(y[-sum(part.span for part in user_rows) :])

    def check_units(self, rows: Floats) -> bool:
        """Warn if the returns, measures or market in some timeline rows are in another unit.

        Return whether the returns got a warning.
        """
        in_other_unit = self._warn_if_other_unit(rows[:, 0], even_if_few=False)
        if self.offset is None:
            return in_other_unit
        terms = self.offset.terms
        if terms.spec.measures:
            magnitudes = np.abs(observed(rows[:, 0]) - terms.centre)
            ratio = 1.0
            if magnitudes.size >= MIN_RETURNS and not self.may_be_level:
                ratio = 1.3 * float(magnitudes.mean()) / terms.return_rms
            warn_if_measures_in_other_unit(
                terms.standardised_measures(rows),
                1 / terms.scalings[:, 1],
                terms.spec.measures,
                ratio,
            )
        if terms.spec.market:
            warn_if_market_in_other_unit(terms.market(rows), terms.market_rms, terms.spec.market[0])
        return in_other_unit

    def check_staleness(self, y: Floats) -> None:
        """Warn of many zero or repeated returns, if the model is sensitive to stale prices."""
        if self.warns_if_stale and not self.may_be_level:
            warn_if_stale(y)

    def check_outliers(self, y: Floats, first: int, locate: Locate) -> None:
        """Warn of single values in ``y[first:]`` that are too large to be returns."""
        if y.size == 1 and not self.checks_few_values:
            return
        has_bad_print = warn_if_bad_print(y, first, self.sizes, self.training, locate)
        if (
            self.checks_few_values
            and not has_bad_print
            and np.count_nonzero(np.abs(y[first:]) > 0) < MIN_RETURNS
        ):
            self._warn_if_other_unit(y[first:], even_if_few=True)

    def check_future(self, regressors: Floats) -> None:
        """Warn of future regressors (days ahead by regressors) far outside the training range."""
        self.check_regressors(
            regressors, lambda rows: [Row(row + 1, None, _FUTURE_ROW_WORDING) for row in rows]
        )

    def check_regressors(self, values: Floats, locate: Locate) -> None:
        """Warn of regressors far outside their training range."""
        if self.offset is None or values.size == 0:
            return
        ranges = self.offset.ranges
        values = values[:, : ranges.low.size]  # further columns are regressors of the mean
        far = ranges.is_outside(values)
        if not far.any():
            return
        row, column = np.argwhere(far)[0]
        rows = locate(np.flatnonzero(far.any(axis=1)))
        others = f", the first of {len(rows):,} such rows" if len(rows) > 1 else ""
        warn(
            Data.FAR_REGRESSOR,
            *rows,
            regressor=self.offset.terms.spec.regressors[column],
            value=values[row, column],
            others=others,
            low=ranges.low[column],
            high=ranges.high[column],
        )

    def _warn_if_other_unit(self, y: Floats, even_if_few: bool) -> bool:
        """Warn if ``y`` is far from the scale of this model's returns. Return True if so."""
        return warn_if_returns_in_other_unit(
            y, self.scale, self.g_std, even_if_few, self.may_be_level, self.may_vanish
        )
