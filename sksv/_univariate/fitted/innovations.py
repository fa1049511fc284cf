"""The distribution of eps in the units of X, fitted or given, and AutoSV's crashes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sksv._model.distributions.base import Distribution, Family
from sksv._model.distributions.crash import WithCrash
from sksv._model.distributions.skewed import Skewed
from sksv._model.distributions.spline import Basis, Spline
from sksv._model.fitting import spline_fit
from sksv._model.fitting.fitter import Fitter
from sksv._model.fitting.space import Space, to_coordinate
from sksv._utils.typing import Floats

SPLINE_SETTINGS = ("shape", "penalty", "order", "centred")
# The probability of a crash is the first plus the second over nu, up to the third.
_LEAST = 0.0002
_BY_TAIL = 0.016
_MOST = 0.0034
# Crashes go the way of the skew and the leverage, by these weights. A tenth may go the other way.
_BY_SKEW = 8.0
_BY_LEVERAGE = 3.0
_ONE_SIDED = 0.8


class FittedDistribution(ABC):
    """What a model needs of its distribution, to forecast and to report."""

    @abstractmethod
    def distribution(self) -> Distribution:
        """Build the distribution itself."""

    @abstractmethod
    def attributes(self) -> dict[str, Any]:
        """Return the estimator's public attributes that describe it."""

    @abstractmethod
    def locate(self, fitter: Fitter) -> tuple[Space, Floats]:
        """Return the space that it was fitted in, and the distribution's own coordinates there."""

    @property
    def estimates(self) -> dict[str, float]:
        """The parameters that have names."""
        return {}

    @property
    def n_unnamed(self) -> float:
        """The effective number of the other parameters."""
        return 0

    def saved(self) -> dict[str, Any]:
        """Return, as plain values, what a fit knows of it beyond the public attributes."""
        return {}

    def notes(self) -> list[str]:
        """Describe what ``estimates`` leaves out."""
        return []


@dataclass(frozen=True)
class ParametricDistribution(FittedDistribution):
    """A distribution with a few named parameters, in its family's and its constructor's order."""

    family: Family
    build: Callable[..., Distribution]
    values: Mapping[str, float]

    def distribution(self) -> Distribution:
        return self.build(*self.values.values())

    def attributes(self) -> dict[str, Any]:
        return {f"{name}_": value for name, value in self.values.items()}

    def locate(self, fitter: Fitter) -> tuple[Space, Floats]:
        coordinates = [
            to_coordinate(name, x / fitter.unit(name)) for name, x in self.values.items()
        ]
        return fitter.space(self.family), np.array(coordinates)

    @property
    def estimates(self) -> dict[str, float]:
        return dict(self.values)


@dataclass(frozen=True)
class SplineDistribution(FittedDistribution):
    """A mixture of B-spline densities, and the penalty that it was fitted with."""

    weights: Floats
    knots: Floats
    lam: float
    edf: float
    shape: Floats | None = None  # the weights that the penalty draws toward. None without a fit
    penalty: str = "weights"
    order: int = 2
    centred: bool = False  # its mean was fixed at zero

    def distribution(self) -> Distribution:
        return Spline(Basis(self.knots), self.weights)

    def attributes(self) -> dict[str, Any]:
        arrays = {
            "weights_": self.weights.copy(),
            "knots_": self.knots.copy(),
        }  # users may edit them
        return {**arrays, "lam_": self.lam, "edf_": self.edf}

    def locate(self, fitter: Fitter) -> tuple[Space, Floats]:
        assert self.shape is not None
        basis = Basis(self.knots / fitter.scale)
        space = spline_fit.spline_space(
            fitter, basis, self.shape, self.penalty, self.order, self.lam
        )
        if not self.centred:
            space = spline_fit.off_centre(space)
        return space, spline_fit.family_of(space).point_of(self.weights)

    def saved(self) -> dict[str, Any]:
        return {} if self.shape is None else {name: getattr(self, name) for name in SPLINE_SETTINGS}

    @property
    def n_unnamed(self) -> float:
        return self.edf

    def notes(self) -> list[str]:
        skewness, kurtosis = self.distribution().frozen().stats("sk")
        return [
            f"Density: {self.weights.size} splines, lambda {self.lam:g}, {self.edf:.1f} "
            f"effective parameters, skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f}."
        ]


@dataclass(frozen=True)
class CrashDistribution(ParametricDistribution):
    """A skewed Student-t, and the probabilities of a crash on each side, which may be 0.

    A few years of returns hold too few crashes to estimate, so they are added after the fit. Inside
    the likelihood the Student-t would give up just as much of its own tail.
    """

    down: float
    up: float

    @classmethod
    def around(cls, fitted: ParametricDistribution, down: float, up: float) -> Self:
        return cls(fitted.family, fitted.build, fitted.values, down, up)

    @classmethod
    def recommended(cls, fitted: ParametricDistribution, rho: float) -> Self:
        """Choose the probabilities. Those for minus a series are the mirror image."""
        chance = min(_LEAST + _BY_TAIL / fitted.values["nu"], _MOST)
        side = _ONE_SIDED * math.tanh(_BY_SKEW * fitted.values["skew"] + _BY_LEVERAGE * rho)
        return cls.around(fitted, chance * (1 - side) / 2, chance * (1 + side) / 2)

    def distribution(self) -> Distribution:
        usual = Skewed(*self.values.values())
        return WithCrash(usual, self.down, self.up) if self.down or self.up else usual

    def attributes(self) -> dict[str, Any]:
        return {**super().attributes(), "crash_down_": self.down, "crash_up_": self.up}

    def notes(self) -> list[str]:
        if not (self.down or self.up):
            return []
        return [f"Allowance for a crash: {self.down:.3%} of rows down, and {self.up:.3%} up."]
