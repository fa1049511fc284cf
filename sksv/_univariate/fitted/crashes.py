"""AutoSV's allowance for crashes, which it adds to the law that it has fitted.

A few years of returns hold too few crashes to estimate. Inside the likelihood the allowance would
be undone: the Student-t would give up just as much of its own tail.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

from sksv._model.distributions.base import Law
from sksv._model.distributions.crash import WithCrash
from sksv._model.distributions.skewed import Skewed
from sksv._univariate.fitted.innovations import ParametricLaw

# The probability of a crash is the first plus the second over nu, up to the third.
_LEAST = 0.0002
_BY_TAIL = 0.016
_MOST = 0.0034
# Crashes go the way of the skew and the leverage, by these weights. A tenth may go the other way.
_BY_SKEW = 8.0
_BY_LEVERAGE = 3.0
_ONE_SIDED = 0.8


@dataclass(frozen=True)
class CrashLaw(ParametricLaw):
    """A skewed Student-t, and the probabilities of a crash on each side, which may be 0."""

    down: float
    up: float

    @classmethod
    def around(cls, fitted: ParametricLaw, down: float, up: float) -> Self:
        return cls(fitted.family, fitted.build, fitted.values, down, up)

    @classmethod
    def recommended(cls, fitted: ParametricLaw, rho: float) -> Self:
        """Choose the probabilities. Those for minus a series are the mirror image."""
        chance = min(_LEAST + _BY_TAIL / fitted.values["nu"], _MOST)
        side = _ONE_SIDED * math.tanh(_BY_SKEW * fitted.values["skew"] + _BY_LEVERAGE * rho)
        return cls.around(fitted, chance * (1 - side) / 2, chance * (1 + side) / 2)

    def law(self) -> Law:
        usual = Skewed(*self.values.values())
        return WithCrash(usual, self.down, self.up) if self.down or self.up else usual

    def attributes(self) -> dict[str, Any]:
        return {**super().attributes(), "crash_down_": self.down, "crash_up_": self.up}

    def notes(self) -> list[str]:
        if not (self.down or self.up):
            return []
        return [f"Allowance for a crash: {self.down:.3%} of rows down, and {self.up:.3%} up."]
