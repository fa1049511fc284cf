"""The checks of data that a model gets after its fit, shared by batch calls and streams."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sksv._checks.bad_prints import ReturnScale, warn_if_bad_print
from sksv._checks.returns import observed, warn_if_not_returns
from sksv._checks.stale import warn_if_stale
from sksv._checks.thresholds import MIN_RETURNS
from sksv._data.columns import SeriesTable
from sksv._model.offset.offset import Offset
from sksv._model.offset.terms import Terms
from sksv._utils.findings import Locate, Row, warn
from sksv._utils.messages import Data
from sksv._utils.statistics import nan_median
from sksv._utils.typing import Floats

# Without training data, a tail return is taken as this many times the scale, at a log variance
# two standard deviations above its mean.
_TAIL_SCALES = 6.0
# The median absolute innovation, in units of the innovation's scale parameter.
_MEDIAN_ABS_INNOVATION = 0.7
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

        ``mean`` and ``scale`` are the returns' location and their scale on an average day.
        ``g_std`` is the stationary standard deviation of the log variance.
        """
        tail = _TAIL_SCALES * scale * math.exp(min(g_std, 200.0))
        return cls(ReturnScale(mean, scale, tail), scale, g_std, checks_few_values=False)

    @property
    def largest_return(self) -> float:
        """The magnitude beyond which a single value is more likely a price than a return."""
        return 50 * self.scale * math.exp(min(self.g_std / 2, 200.0))

    @property
    def safe_interval(self) -> tuple[float, float]:
        """The lower and upper limit between which a single return never causes a warning."""
        largest = self.largest_return
        centre = self.sizes.median
        distance = self.sizes.safe_distance
        return max(centre - distance, -largest), min(centre + distance, largest)

    def check_batch(self, timeline: Floats, user_rows: Sequence[SeriesTable]) -> None:
        """Check the units, outliers, regressors and stale prices in the data of a batch call.

        ``timeline`` has one row per period, oldest first, with the return in column 0. The last of
        the tables ``user_rows`` is X, which ends ``timeline``. Any other is the history that the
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
        """Warn if returns, volatility measures or market returns are in other units than at fit.

        ``rows`` has one row per period: return, measures, market, regressors. Return whether the
        returns got a warning.
        """
        in_other_unit = self._warn_if_other_unit(rows[:, 0], even_if_few=False)
        if self.offset is None:
            return in_other_unit
        terms = self.offset.terms
        if terms.spec.measures:
            self._warn_if_measures_in_other_unit(rows, terms)
        if terms.spec.market:
            _warn_if_market_in_other_unit(rows, terms)
        return in_other_unit

    def check_staleness(self, y: Floats) -> None:
        """Warn of many zero or repeated returns, if the model is sensitive to stale prices."""
        if self.warns_if_stale and not self.may_be_level:
            warn_if_stale(y)

    def check_outliers(self, y: Floats, first: int, locate: Locate) -> None:
        """Warn of single values in ``y[first:]`` that are too large to be returns.

        Earlier returns only show the recent volatility. ``locate`` maps positions, counted from
        ``first``, to the user's rows.
        """
        if y.size == 1 and not self.checks_few_values:
            return
        has_bad_print = warn_if_bad_print(y, first, self.sizes, self.training, locate)
        are_few = np.count_nonzero(np.abs(y[first:]) > 0) < MIN_RETURNS
        if self.checks_few_values and are_few and not has_bad_print:
            self._warn_if_other_unit(y[first:], even_if_few=True)

    def check_future(self, regressors: Floats) -> None:
        """Warn of future regressors (days ahead by regressors) far outside the training range."""
        self.check_regressors(
            regressors, lambda rows: [Row(row + 1, None, _FUTURE_ROW_WORDING) for row in rows]
        )

    def check_regressors(self, values: Floats, locate: Locate) -> None:
        """Warn of regressors (``values``, periods by regressors) far outside their training range.

        ``locate`` maps row positions in ``values`` to the user's rows.
        """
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
        """Warn if ``y`` is far too large or small for this model's returns. Return True if so.

        Fewer than ``MIN_RETURNS`` values are checked only with ``even_if_few``.
        """
        known = observed(y)
        magnitudes = np.abs(known[known != 0])
        if not self.may_be_level and warn_if_not_returns(known):
            return True
        if magnitudes.size == 0 or (magnitudes.size < MIN_RETURNS and not even_if_few):
            return False
        ratio = max(nan_median(magnitudes) / (_MEDIAN_ABS_INNOVATION * self.scale), 1e-300)
        if magnitudes.size < MIN_RETURNS:
            is_implausible = magnitudes.min() > self.largest_return
        else:
            distance = math.log(ratio) if self.may_vanish else abs(math.log(ratio))
            is_implausible = distance > max(math.log(40), 2 * self.g_std)
        if is_implausible:
            warn(Data.OTHER_UNIT, ratio=ratio)
        return bool(is_implausible)

    def _warn_if_measures_in_other_unit(self, rows: Floats, terms: Terms) -> None:
        """Warn of volatility measures far from their training level, if returns are not.

        ``rows`` has one row per period: return, measures, market, regressors. ``terms`` has the
        training levels.
        """
        magnitudes = np.abs(observed(rows[:, 0]) - terms.centre)
        returns_ratio = 1.0  # the magnitude of these returns over that of the training returns
        if magnitudes.size >= MIN_RETURNS and not self.may_be_level:
            returns_ratio = 1.3 * float(magnitudes.mean()) / terms.return_rms
        standardised = terms.standardised_measures(rows)
        stds = 1 / terms.scalings[:, 1]  # of the log measures in the training data
        for column, std, name in zip(standardised.T, stds, terms.spec.measures, strict=True):
            values = observed(column)
            shift = nan_median(values)
            factor = _largest_plausible_factor(values.size, std)
            far = abs(shift) > 3 and abs(shift) * std > math.log(factor)
            returns_moved_too = returns_ratio > 3 if shift > 0 else returns_ratio < 1 / 3
            if far and not returns_moved_too:
                warn(Data.MEASURE_IN_OTHER_UNIT, name=name, ratio=math.exp(min(shift * std, 700)))


def _largest_plausible_factor(n_values: int, log_std: float) -> float:
    """Return by what factor a volatility measure's median may differ from its training level.

    The median is over ``n_values`` periods. ``log_std`` is the log measure's standard deviation.
    """
    if n_values >= MIN_RETURNS:
        return 20
    # One day of a noisy measure, such as the range, can be a thousand times its typical value.
    return 3000 if log_std > 0.6 else 40


def _warn_if_market_in_other_unit(rows: Floats, terms: Terms) -> None:
    """Warn if the market's returns seem to be in another unit than in training, or to be prices.

    ``rows`` has one row per period: return, volatility measures, market, regressors. ``terms`` has
    the market's scale in training.
    """
    values = terms.market(rows)
    magnitudes = np.abs(values[np.abs(values) > 0])
    if magnitudes.size == 0:
        return
    ratio = nan_median(magnitudes) / (_MEDIAN_ABS_INNOVATION * terms.market_rms)
    # A few days can be very calm, so only longer stretches have a lower limit.
    low, high = (1 / 20, 20) if magnitudes.size >= MIN_RETURNS else (0, 60)
    if not low < ratio < high:
        warn(Data.MARKET_IN_OTHER_UNIT, name=terms.spec.market[0], ratio=ratio)
