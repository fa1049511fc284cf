"""The terms of the offset (the observed part of the log variance), without their coefficients.

    y[t] = mean + eps[t] * exp((offset[t] + g[t]) / 2)        offset[t] = coef . terms[t]

``terms[t]`` is known before day t. It has the slow level (the log of a slow moving average of
squared returns), three moving averages of each log measure, the recent surprises (returns far
beyond recent volatility), the closed days just before, moving averages of the market's return and
of its absolute value, and the day's regressors. A timeline has the columns [return, measures,
market, regressors].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sksv._core.terms import (
    HALF_LIVES,
    MEANS,
    NOT_LISTED,
    START_WEIGHT,
    TYPICAL_MAGNITUDE,
    run_terms,
)
from sksv._utils.typing import Flags, Floats

_NO_STATES = np.empty((0, 0))
_LEAST_VALUES = 10
# Real returns hardly reach this multiple of the 90th percentile of their absolute values.
_FAR_BEYOND = 4.0
SURPRISE = "recent_surprise"
CLOSED = "closed_rows"
NONE_ABSENT = np.empty(0, bool)  # no period is absent, in a timeline of any length


class OffsetSpec(NamedTuple):
    """The specification of the log-variance offset: its terms, and the names of their columns."""

    long_memory: bool = False
    measures: tuple[str, ...] = ()
    regressors: tuple[str, ...] = ()
    surprise: bool = False
    market: tuple[str, ...] = ()  # at most one
    closed: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all the offset's terms, in the order of their coefficients."""
        means = [f"{name}_{half_life}" for name in self.measures for half_life in HALF_LIVES]
        levels = [*["level"] * self.long_memory, *means]
        return (*levels, *self.episodic, *self.market_names, *self.regressors)

    @property
    def episodic(self) -> tuple[str, ...]:
        """The names of the offset's terms that rest at 0 between events.

        One jumps after an unusually large return and then decays. The other marks the first day
        after a closed market.
        """
        return (SURPRISE,) * self.surprise + (CLOSED,) * self.closed

    @property
    def market_names(self) -> tuple[str, ...]:
        return tuple(f"{name}_{what}" for name in self.market for what in ("return", "size"))

    @property
    def n_levels(self) -> int:
        """The number of leading terms that average squared returns or a volatility measure."""
        return self.long_memory + len(HALF_LIVES) * len(self.measures)

    @property
    def n_recursive(self) -> int:
        """The number of terms that depend on earlier days: all but the regressors."""
        return len(self.names) - len(self.regressors)


class Terms(NamedTuple):
    """The terms of the log-variance offset: their specification, and constants from training."""

    spec: OffsetSpec
    centre: float  # returns are demeaned by this
    return_rms: float  # the root mean square of the demeaned returns
    # A row for each log measure: its location, 1 / its standard deviation, its slope on the level.
    scalings: Floats = np.empty((0, 3))
    market_rms: float = 0.0  # the root mean square of the market's returns, if there are any

    @property
    def first_regressor(self) -> int:
        """The index of the first regressor's column in a timeline."""
        return 1 + len(self.scalings) + len(self.spec.market)

    def start(self) -> Floats:
        """Return the state of the offset's recursions before the first observation."""
        spec = self.spec
        terms = np.zeros(spec.n_recursive + (not spec.long_memory))
        helpers = [1.0] * spec.surprise + [NOT_LISTED] * spec.closed
        helpers += [1.0, START_WEIGHT, TYPICAL_MAGNITUDE] * len(spec.market)
        return np.concatenate([[1.0, START_WEIGHT], terms, helpers])

    def padded_coef(self, coef: Sequence[float] | Floats) -> Floats:
        """Return the offset's coefficients as the compiled kernels take them.

        The first is always for the slow level (the moving average of squared returns), so a 0 is
        prepended if there is no such term.
        """
        return np.append([0.0] * (not self.spec.long_memory), coef)

    def run(
        self,
        timeline: Floats,
        absent: Flags,
        coef: Floats,
        memory: Floats,
        states: Floats = _NO_STATES,
        simulate_from: float | None = None,
    ) -> Floats:
        """Return each day's offset (the observed part of the log variance), given ``coef``.

        ``memory`` is the state of the offset's recursions, and is advanced in place. If ``states``
        has rows, they get that state before each day. ``coef`` starts with the slow level's
        coefficient, even if that is 0. ``absent`` flags the periods that had no row in the data.

        If ``simulate_from`` is given, it is the mean of returns, and the timeline's first column
        turns in place from eps * exp(g / 2) into returns.
        """
        offsets = np.empty(len(timeline))
        run_terms(
            timeline,
            absent,
            self.centre,
            self.return_rms,
            self.scalings if self.scalings.size else None,
            self.spec.surprise,
            self.spec.closed,
            self.market_rms or None,
            coef,
            simulate_from or 0.0,
            simulate_from is not None,
            memory,
            offsets,
            states,
        )
        return offsets

    def states(
        self, timeline: Floats, absent: Flags = NONE_ABSENT, start: Floats | None = None
    ) -> Floats:
        """Return the state of the offset's recursions before each day of a timeline, a row each.

        ``start`` is the state before the first day. Only the closed-market term needs ``absent``.
        """
        memory = self.start() if start is None else start.copy()
        states = np.empty((len(timeline), memory.size))
        no_coef = self.padded_coef(np.zeros(len(self.spec.names)))
        self.run(np.ascontiguousarray(timeline), absent, no_coef, memory, states)
        return states

    def slow_level(self, timeline: Floats) -> Floats:
        """Return the slow moving average of volatility before each day, in the units of returns."""
        return self.return_rms * np.sqrt(self.states(timeline)[:, 0])

    def closed_term(self, memories: Floats) -> Floats:
        """Return the closed-market term from one or many states of the offset's recursions.

        It is the log of 1 plus the number of closed days just before, or 0 if there is no such
        term.
        """
        if not self.spec.closed:
            return np.zeros(memories.shape[:-1])
        return memories[..., MEANS + 3 * len(self.scalings) + self.spec.surprise]

    def matrix(self, timeline: Floats, absent: Flags = NONE_ABSENT) -> Floats:
        """Return the values of the offset's terms: a row for each day, a column for each term."""
        first = MEANS - self.spec.long_memory
        recursive = self.states(timeline, absent)[:, first : first + self.spec.n_recursive]
        return np.hstack([recursive, self.regressors(timeline)])

    def regressors(self, timeline: Floats) -> Floats:
        """Return the regressors' columns of a timeline."""
        return timeline[:, self.first_regressor :]

    def market(self, timeline: Floats) -> Floats:
        """Return the market's column of returns from a timeline."""
        return timeline[:, 1 + len(self.scalings)]

    def scaled_market(self, timeline: Floats) -> Floats:
        """Return the market's returns, each divided by the market's slow-moving volatility."""
        market = self.market(timeline)
        level = Terms(OffsetSpec(long_memory=True), 0.0, self.market_rms)
        return market / level.slow_level(market[:, None])

    def standardised_measures(self, timeline: Floats) -> Floats:
        """Return the standardised logs of a timeline's volatility measures, a column each.

        A measure that is missing or not positive gives NaN.
        """
        logs = _logs(timeline[:, 1 : 1 + len(self.scalings)])
        return (logs - self.scalings[:, 0]) * self.scalings[:, 1]


def learn_terms(spec: OffsetSpec, timeline: Floats, has_mean: bool) -> Terms:
    """Return the log-variance offset's terms, with locations and scales from the training data.

    Returns are demeaned only if ``has_mean``.
    """
    observed = timeline[~np.isnan(timeline[:, 0]), 0]
    centre = trimmed_mean(observed) if has_mean else 0.0
    typical = _capped_rms(observed - centre)
    terms = Terms(spec, centre, typical)
    if spec.market:
        market = timeline[:, 1 + len(spec.measures)]
        terms = terms._replace(market_rms=_market_rms(spec.market[0], market))
    if not spec.measures:
        return terms
    level = Terms(OffsetSpec(long_memory=True), centre, typical).matrix(timeline[:, :1])[:, 0]
    logs = _logs(timeline[:, 1 : 1 + len(spec.measures)]).T
    scalings = [_scaling(name, x, level) for name, x in zip(spec.measures, logs, strict=True)]
    return terms._replace(scalings=np.array(scalings))


def trimmed_mean(observed: Floats) -> float:
    """Return the mean of the values after clipping them to their 10th and 90th percentiles."""
    places = np.multiply([0.1, 0.9], observed.size - 1)  # np.quantile takes four times as long
    return float(
        observed.clip(*np.interp(places, np.arange(observed.size), np.sort(observed))).mean()
    )


def _capped_rms(values: Floats) -> float:
    """Return the root mean square of the values, with the most extreme ones capped.

    It sets the level at which the offset's recursions start, which a few outliers must not move.
    """
    magnitudes = np.sort(np.abs(values))
    caps = (
        magnitudes[-2 - magnitudes.size // 200],
        _FAR_BEYOND * magnitudes[-1 - magnitudes.size // 10],
    )
    cap = min((cap for cap in caps if cap), default=np.inf)
    return float(np.sqrt(np.mean(np.minimum(magnitudes, cap) ** 2)))


def _market_rms(name: str, market: Floats) -> float:
    """Return the capped root mean square of the market's returns.

    Raise a ValueError if the column has too few values, is constant, or looks like prices.
    """
    observed = market[~np.isnan(market)]
    if observed.size < _LEAST_VALUES:
        raise ValueError(
            f"The market column {name!r} has {observed.size} values, and a fit needs at least "
            f"{_LEAST_VALUES}. Join it to the returns on their dates, or leave market out."
        )
    if np.ptp(observed) <= 1e-10 * np.abs(observed).max():
        raise ValueError(
            f"The market column {name!r} is constant, so it says nothing about volatility. Pass "
            "the market's returns, or leave market out."
        )
    if observed.size >= 30 and np.mean(observed > 0) > 0.98:
        raise ValueError(
            f"The market column {name!r} is almost always positive, like prices or gross returns. "
            "Pass the market's returns: see sksv.LogReturns. The VIX belongs in measures."
        )
    return _capped_rms(observed)


def _logs(measures: Floats) -> Floats:
    """Return the logs of the volatility measures, with NaN where one is missing or not positive."""
    return np.log(np.where(measures > 0, measures, np.nan))


def _scaling(name: str, logs: Floats, level: Floats) -> tuple[float, float, float]:
    """Return a log volatility measure's location, 1 / its standard deviation, and its slope.

    The first two standardise it, which frees it of its unit and its power. The slope is the
    standardised measure's on ``level``, the log of a slow moving average of squared returns. Raise
    a ValueError if the measure is constant or has too few values.
    """
    observed = ~np.isnan(logs)
    if observed.sum() < _LEAST_VALUES:
        raise ValueError(
            f"The measure {name!r} has {observed.sum()} values other than NaN and 0, and a fit "
            f"needs at least {_LEAST_VALUES}. Leave it out of measures, or fit on rows that have "
            "it."
        )
    x = logs[observed].clip(*np.quantile(logs[observed], [0.005, 0.995]))
    level = level[observed]
    std = x.std()
    if std < 1e-9:
        raise ValueError(
            f"The measure {name!r} is constant, so it says nothing about volatility. Leave it out."
        )
    # The ridge tames the slope where the level hardly moved.
    slope = max(np.mean((x - x.mean()) * level) / (level.var() + 0.01), 0.0)
    # The location is the measure at a level of 0, even if it was observed only in calm years.
    return x.mean() - slope * level.mean(), 1 / std, slope / std
