"""The fitted offset: its terms, their coefficients, and the range in which regressors are used."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._core.terms import MEANS, simulate_terms
from sksv._model.offset.paths import N_RESIDUALS, MarketRegression, MeasureRegressions
from sksv._model.offset.terms import CLOSED, OffsetSpec, Terms
from sksv._utils.typing import Flags, Floats

# A regressor may leave its training range by as much as changes the log variance by 1, but by no
# fewer and no more than these multiples of the range's width.
_MARGINS = (0.5, 1.0)
_NO_PICKS = np.empty((0, 0), np.int64)


class Ranges(NamedTuple):
    """Each regressor's training range, and the wider range in which its effect is extrapolated.

    ``low`` and ``high`` are the ends of the first, and ``lowest`` and ``highest`` of the second.
    """

    low: Floats
    high: Floats
    lowest: Floats
    highest: Floats

    def is_outside(self, regressors: Floats) -> Flags:
        """Return a mask of the regressors' values that lie outside the range of extrapolation."""
        return (regressors < self.lowest) | (regressors > self.highest)

    def clip(self, regressors: Floats) -> Floats:
        """Return the regressors, with values too far out to extrapolate set to the training range.

        Such a value becomes the nearer end of that range. The other values are unchanged.
        """
        far = self.is_outside(regressors)
        if not far.any():
            return regressors
        return np.where(far, regressors.clip(self.low, self.high), regressors)


@dataclass(frozen=True)
class Offset:
    """A fitted offset: the part of the log variance set by past data and by regressors."""

    terms: Terms
    coefficients: Mapping[str, float]  # by the name of the term
    regressor_means: Floats
    regressor_extremes: Floats  # the lowest training values, then the highest
    measure_regressions: MeasureRegressions = field(default_factory=MeasureRegressions)
    market_regression: MarketRegression = field(default_factory=MarketRegression)

    @cached_property
    def coef(self) -> Floats:
        """The coefficients as an array for the kernels, with a 0 for the slow level if unused."""
        return self.terms.padded_coef([self.coefficients[name] for name in self.terms.spec.names])

    @property
    def is_known(self) -> bool:
        """Whether the log-variance offset depends on regressors alone, and so is known ahead."""
        return not self.coef[: self._first_regressor].any()

    @cached_property
    def ranges(self) -> Ranges:
        """Each regressor's training range and range of extrapolation.

        A regressor that was constant, or has no effect, can be extrapolated without limit.
        """
        low, high = self.regressor_extremes
        width = high - low
        effect = np.abs(self.coef[self._first_regressor :]) * width
        margin = width * np.clip(1 / np.maximum(effect, 1e-9), *_MARGINS)
        margin[effect == 0] = np.inf
        return Ranges(low, high, low - margin, high + margin)

    @cached_property
    def typical_value(self) -> float:
        """The log-variance offset of a typical day: regressors at their means, other terms at 0."""
        return float(self.regressor_part(self.regressor_means[None])[0])

    def run(self, timeline: Floats, absent: Flags, memory: Floats) -> Floats:
        """Return the offset (the observed part of the log variance) of each day of a timeline.

        ``memory`` is the state of the offset's recursions, and is advanced in place. ``absent``
        flags the periods that had no row.
        """
        return self.terms.run(timeline, absent, self.coef, memory)

    def regressor_part(self, regressors: Floats) -> Floats:
        """Return the part of each day's log variance that comes from its row of ``regressors``."""
        return np.einsum("tj,j->t", regressors, self.coef[self._first_regressor :])

    def known_scales(self, regressors: Floats, closed: Floats) -> Floats:
        """Return the factor by which regressors and a closed market scale each day's volatility.

        The factor is 1 on a typical day. ``closed`` has each day's value of the closed-market term.
        """
        closed_part = self.coefficients[CLOSED] * closed if self.terms.spec.closed else 0.0
        return np.exp((self.regressor_part(regressors) - self.typical_value + closed_part) / 2)

    def recursive_part(self, memory: Floats) -> float:
        """Return the part of the next day's log-variance offset that does not come from regressors.

        ``memory`` is the state of the offset's recursions.
        """
        count = self._first_regressor
        return float(memory[MEANS - 1 : MEANS - 1 + count] @ self.coef[:count])

    def simulate_returns(
        self,
        u: Floats,
        future: Floats,
        mean: float,
        memories: Floats,
        uniforms: Callable[[int, int], Floats],
    ) -> Floats:
        """Turn simulated ``u = eps * exp(g / 2)``, days by paths, into returns in place.

        Return exp(offset / 2), in the same shape. ``future`` has each day's regressors, and
        ``memories`` each path's state of the offset's recursions, which is advanced in place.
        ``uniforms`` draws the numbers that pick the residuals of the simulated volatility measures
        and market.
        """
        unit, regressions, residuals = self.measure_regressions
        picks = _NO_PICKS
        if len(regressions) or self.market_regression.residuals.size:
            picks = (uniforms(*u.shape) * (N_RESIDUALS - 1e-9)).astype(np.int64)
        scales = np.empty(u.shape)
        simulate_terms(
            u,
            self.regressor_part(future),
            self.terms.centre,
            self.terms.return_rms,
            len(self.terms.scalings),
            self.terms.spec.surprise,
            self.terms.spec.closed,
            self.coef,
            mean,
            unit,
            regressions,
            residuals,
            *self.market_regression,
            picks,
            memories,
            scales,
            np.empty(len(regressions)),
        )
        return scales

    def saved(self) -> dict[str, Any]:
        """Return the offset's state for saving, as plain values, without its coefficients."""
        return {
            "recipe": tuple(self.terms.spec),
            "centre": self.terms.centre,
            "typical": self.terms.return_rms,
            "gauges": self.terms.scalings,
            "market_size": self.terms.market_rms,
            "market_law": tuple(self.market_regression),
            "regressor_means": self.regressor_means,
            "regressor_extremes": self.regressor_extremes,
            **dict(zip(("unit", "laws", "residuals"), self.measure_regressions, strict=True)),
        }

    @classmethod
    def from_saved(cls, saved: dict[str, Any], coefficients: Mapping[str, float]) -> Self:
        """Rebuild an offset from its saved state and its coefficients."""
        terms = Terms(
            OffsetSpec(*saved["recipe"]), saved["centre"], saved["typical"], saved["gauges"]
        )
        terms = terms._replace(market_rms=saved.get("market_size", 0.0))  # format 2 has no market
        market_regression = MarketRegression(*saved.get("market_law", ()))
        regressions = MeasureRegressions(saved["unit"], saved["laws"], saved["residuals"])
        means = saved["regressor_means"]
        # Format 2 has none. Equal extremes set no limit.
        extremes = saved.get("regressor_extremes", np.array([means, means]))
        return cls(terms, dict(coefficients), means, extremes, regressions, market_regression)

    @property
    def _first_regressor(self) -> int:
        """The index in ``coef`` of the first regressor's coefficient."""
        return self.coef.size - len(self.terms.spec.regressors)
