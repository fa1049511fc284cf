"""A portfolio's positions, their profit and loss (P&L), and the interface of its distribution."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sksv._model.filtering.tabulated import TabulatedDistribution
from sksv._utils.typing import Floats, Ints

RETURN_TYPES = ("log", "simple", "changes")
# Returns whose mean absolute value exceeds this are taken for percent or prices.
_MAX_AS_FRACTION = 0.15
# exp() of a Student-t has no mean, so a portfolio's distributions end at this normal score: 1 in 3
# million.
MAX_NORMAL_SCORE = 5.0
# Losses at the value at risk are averaged over the quantiles between these multiples of alpha.
_ALPHA_BAND = (0.75, 1.25)


class BookDistribution(ABC):
    """The forecast distribution of a portfolio's P&L in one period, without its cash."""

    std = math.nan  # the standard deviation to first order, or NaN if it is not at hand

    @abstractmethod
    def risk(self, alphas: Sequence[float]) -> tuple[Floats, Floats]:
        """Return the value at risk and the shortfall contributions at each tail probability.

        The contributions are alphas by modelled assets. Each row sums to the expected shortfall.
        """

    @abstractmethod
    def quantile_table(self) -> tuple[Floats, Floats]:
        """Return increasing quantiles of the P&L, and their standard normal quantiles.

        Both arrays are empty if the portfolio is riskless or has no forecast.
        """

    def score(self, gain: float) -> tuple[float, float] | None:
        """Return the log density and the pseudo-residual of a realized P&L, or None.

        The result is None if the portfolio is riskless or has no forecast. The pseudo-residual is
        the standard normal quantile of the CDF at ``gain``.
        """
        values, scores = self.quantile_table()
        return TabulatedDistribution(values, scores).score(gain) if values.size else None

    def losses_at_quantile(self, alpha: float) -> Floats:
        """Return each position's mean loss, given that the portfolio loses its value at risk.

        ``alpha`` is the tail probability. The result has an entry for each modelled asset.
        """
        low, high = alpha * np.array(_ALPHA_BAND)
        _, (inner, outer) = self.risk([low, high])
        return (high * outer - low * inner) / (high - low)


@dataclass(frozen=True)
class Riskless(BookDistribution):
    """The degenerate P&L distribution of a portfolio that holds only cash.

    With a ``loss`` of NaN, it stands for a portfolio that has no forecast.
    """

    n_members: int
    loss: float = 0.0

    @property
    def std(self) -> float:  # type: ignore[override]
        return self.loss

    def risk(self, alphas: Sequence[float]) -> tuple[Floats, Floats]:
        contributions = np.full((len(alphas), self.n_members), self.loss)
        return np.full(len(alphas), self.loss), contributions

    def quantile_table(self) -> tuple[Floats, Floats]:
        return np.empty(0), np.empty(0)


def unit_gains(returns: Floats, return_type: str) -> Floats:
    """Return the P&L of a unit of weight: log returns become simple ones, and others stay."""
    return np.expm1(np.minimum(returns, 50.0)) if return_type == "log" else returns


def check_fractions(return_type: str, typical_magnitude: float, compounds: bool) -> None:
    """Raise if returns that will be exponentiated or compounded look like percent or prices.

    ``compounds`` says whether simple returns will be compounded. A magnitude of NaN passes.
    """
    is_nonlinear = return_type == "log" or (return_type == "simple" and compounds)
    if is_nonlinear and typical_magnitude > _MAX_AS_FRACTION:
        why = "A portfolio sums exp(y) - 1" if return_type == "log" else "Simple returns compound"
        raise ValueError(
            f"{why}, which needs returns as fractions, and these are about "
            f"{typical_magnitude:.2g} in size, like percent or prices. For percent, fit on "
            "X / 100, and for prices see sksv.LogReturns. For changes in prices or yields, "
            "whose P&L is a plain sum, set returns='changes'."
        )


@dataclass(frozen=True)
class Book:
    """A portfolio's weights on modelled assets and on cash, and how returns become P&L.

    The weights have a row for each period of X, or a single row for the periods after X.
    """

    weights: Floats  # periods by modelled assets
    cash_weights: Floats  # periods by cash assets
    cash_returns: Floats
    returns: str  # what X holds: "log", "simple" or "changes"
    typical_magnitude: float  # the median of the held assets' mean absolute training returns
    is_rebalanced: bool = False  # True if rebalanced every period, False if bought and held
    horizon: int = 1  # the number of periods that each P&L covers

    @cached_property
    def held(self) -> Ints:
        """The indices of the modelled assets that have a non-zero weight in any period."""
        return np.flatnonzero(self.weights.any(axis=0))

    def gains(self, returns: Floats) -> Floats:
        """Return the P&L of a unit of weight: the simple return, or the change in price."""
        return unit_gains(returns, self.returns)

    def cash_losses(self, side: int) -> Floats:
        """Return the loss on each cash position over the horizon, periods by cash assets.

        ``side`` is 1 for a long portfolio, and -1 for a short one.
        """
        if self.horizon == 1:
            return -side * self.cash_weights * self.gains(self.cash_returns)
        path = np.tile(self.cash_returns, (1, self.horizon, 1))
        return -side * self.cash_weights * self.cumulative_gains(path)[0, -1]

    def cumulative_gains(self, paths: Floats) -> Floats:
        """Return the cumulative P&L of a unit of weight along paths of returns.

        ``paths`` and the result are paths by days by assets.
        """
        if self.is_rebalanced:
            return self.gains(paths).cumsum(axis=1)
        if self.returns != "simple":
            return self.gains(paths.cumsum(axis=1))
        check_fractions(self.returns, self.typical_magnitude, compounds=True)
        return np.maximum(1.0 + paths, 0.0).cumprod(axis=1) - 1.0

    def check_units(self) -> None:
        """Raise if the P&L needs returns as fractions, and they look like percent or prices."""
        compounds = self.horizon > 1 and not self.is_rebalanced
        check_fractions(self.returns, self.typical_magnitude, compounds)
