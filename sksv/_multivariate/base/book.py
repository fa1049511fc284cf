"""A portfolio's positions, and what they gain."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sksv._model.filtering.tabulated import TabulatedDistribution
from sksv._utils.typing import Floats, Ints

RETURN_TYPES = ("log", "simple", "changes")
# Log returns whose typical size is beyond this must be in percent.
_PERCENT = 0.15
# exp() of a Student-t has no mean, so a portfolio's distributions end at this normal score: 1 in 3
# million.
FARTHEST_SCORE = 5.0
# The losses at a quantile are averaged between these multiples of its alpha.
_AROUND = (0.75, 1.25)


class Risk(NamedTuple):
    """A portfolio's tail, for each of some alphas."""

    value_at_risk: Floats
    contributions: Floats  # with a last axis of members, over which they sum to their shortfall


class BookDistribution(ABC):
    """The distribution of a portfolio's gain on one row, without its cash."""

    deviation = math.nan  # to first order in the returns, if that costs nothing more

    @abstractmethod
    def risk(self, alphas: Sequence[float]) -> Risk:
        """Return its lower tail."""

    @abstractmethod
    def table(self) -> tuple[Floats, Floats]:
        """Return some rising gains and their normal scores, or none if it has no spread."""

    def score(self, gain: float) -> tuple[float, float] | None:
        """Return a gain's log density and its normal score, or None if there is no spread."""
        values, scores = self.table()
        return TabulatedDistribution(values, scores).score(gain) if values.size else None

    def losses_at_quantile(self, alpha: float) -> Floats:
        """Return each position's mean loss, given that the portfolio loses its value at risk."""
        low, high = alpha * np.array(_AROUND)
        inner, outer = self.risk([low, high]).contributions
        return (high * outer - low * inner) / (high - low)


@dataclass(frozen=True)
class Riskless(BookDistribution):
    """A portfolio that holds no member or, with a ``loss`` of NaN, one that has no forecast."""

    n_members: int
    loss: float = 0.0

    @property
    def deviation(self) -> float:  # type: ignore[override]
        return self.loss

    def risk(self, alphas: Sequence[float]) -> Risk:
        contributions = np.full((len(alphas), self.n_members), self.loss)
        return Risk(np.full(len(alphas), self.loss), contributions)

    def table(self) -> tuple[Floats, Floats]:
        return np.empty(0), np.empty(0)


def mean_sizes(returns: Floats) -> Floats:
    """Return each asset's mean absolute return, or NaN if it has none."""
    counts = np.count_nonzero(~np.isnan(returns), axis=0)
    return np.nansum(np.abs(returns), axis=0) / np.where(counts > 0, counts, np.nan)


def unit_gains(returns: Floats, return_type: str) -> Floats:
    """Return the P&L of a unit of weight: log returns become simple ones, and others stay."""
    return np.expm1(np.minimum(returns, 50.0)) if return_type == "log" else returns


def check_fractions(return_type: str, typical_magnitude: float, compounds: bool) -> None:
    """Raise if returns that will be exponentiated or compounded look like percent or prices.

    ``compounds`` says whether simple returns will be compounded. A magnitude of NaN passes.
    """
    is_nonlinear = return_type == "log" or (return_type == "simple" and compounds)
    if is_nonlinear and typical_magnitude > _PERCENT:
        why = "A portfolio sums exp(y) - 1" if return_type == "log" else "Simple returns compound"
        raise ValueError(
            f"{why}, which needs returns as fractions, and these are about "
            f"{typical_magnitude:.2g} in size, like percent or prices. For percent, fit on "
            "X / 100, and for prices see sksv.LogReturns. For changes in prices or yields, "
            "whose gains are plain sums, set returns='changes'."
        )


@dataclass(frozen=True)
class Book:
    """Weights are steps by members: a row for each step of X, or one for the steps after it."""

    weights: Floats
    cash_weights: Floats  # steps by the assets that are cash
    cash_returns: Floats
    returns: str  # what X holds: "log", "simple" or "changes"
    typical_magnitude: float  # of the held assets, in the training rows
    is_restored: bool = False  # to its weights on each row. Else it is bought once, and held
    horizon: int = 1  # the rows over which each step's gain is made

    @cached_property
    def held(self) -> Ints:
        """The members that have a weight on any step."""
        return np.flatnonzero(self.weights.any(axis=0))

    def gains(self, returns: Floats) -> Floats:
        """Return what a unit of weight gains: the simple return, or the change."""
        return unit_gains(returns, self.returns)

    def cash_losses(self, side: int) -> Floats:
        """Return steps by the assets that are cash."""
        if self.horizon == 1:
            return -side * self.cash_weights * self.gains(self.cash_returns)
        path = np.tile(self.cash_returns, (1, self.horizon, 1))
        return -side * self.cash_weights * self.gains_since(path)[0, -1]

    def gains_since(self, paths: Floats) -> Floats:
        """Return what a unit of weight has gained since now, along paths by days by assets."""
        if self.is_restored:
            return self.gains(paths).cumsum(axis=1)
        if self.returns != "simple":
            return self.gains(paths.cumsum(axis=1))
        check_fractions(self.returns, self.typical_magnitude, compounds=True)
        return np.maximum(1.0 + paths, 0.0).cumprod(axis=1) - 1.0

    def check_units(self) -> None:
        """Refuse returns whose ``gains`` would mean nothing."""
        compounds = self.horizon > 1 and not self.is_restored
        check_fractions(self.returns, self.typical_magnitude, compounds)
