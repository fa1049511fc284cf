"""The law of eps in the units of X, as a fit found it or a user gave it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sksv._model.distributions.base import Family, Law
from sksv._model.distributions.basis import Basis
from sksv._model.distributions.spline import Spline
from sksv._model.fitting import spline_fit
from sksv._model.fitting.fitter import Fitter
from sksv._model.fitting.space import Space, to_coordinate
from sksv._model.fitting.spline_fit import SplineRecord
from sksv._utils.typing import Floats


class FittedLaw(ABC):
    """What a model needs of its law, to forecast and to report."""

    @abstractmethod
    def law(self) -> Law:
        """Build the law itself."""

    @abstractmethod
    def attributes(self) -> dict[str, Any]:
        """Return the estimator's public attributes that describe it."""

    @abstractmethod
    def locate(self, fitter: Fitter, spline: SplineRecord | None) -> tuple[Space, Floats]:
        """Return the space that it was fitted in, and the law's own coordinates there."""

    @property
    def estimates(self) -> dict[str, float]:
        """The parameters that have names."""
        return {}

    @property
    def n_unnamed(self) -> float:
        """The effective number of the other parameters."""
        return 0

    def notes(self) -> list[str]:
        """Describe what ``estimates`` leaves out."""
        return []


@dataclass(frozen=True)
class ParametricLaw(FittedLaw):
    """A law with a few named parameters, in the order of its family and of its constructor."""

    family: Family
    build: Callable[..., Law]
    values: Mapping[str, float]

    def law(self) -> Law:
        return self.build(*self.values.values())

    def attributes(self) -> dict[str, Any]:
        return {f"{name}_": value for name, value in self.values.items()}

    def locate(self, fitter: Fitter, spline: SplineRecord | None) -> tuple[Space, Floats]:
        coordinates = [
            to_coordinate(name, x / fitter.unit(name)) for name, x in self.values.items()
        ]
        return fitter.space(self.family), np.array(coordinates)

    @property
    def estimates(self) -> dict[str, float]:
        return dict(self.values)


@dataclass(frozen=True)
class SplineLaw(FittedLaw):
    """A mixture of B-spline densities."""

    weights: Floats
    knots: Floats
    lam: float
    edf: float

    def law(self) -> Law:
        return Spline(Basis(self.knots), self.weights)

    def attributes(self) -> dict[str, Any]:
        return {"weights_": self.weights, "knots_": self.knots, "lam_": self.lam, "edf_": self.edf}

    def locate(self, fitter: Fitter, spline: SplineRecord | None) -> tuple[Space, Floats]:
        assert spline is not None
        space = spline.space(fitter, self.knots, self.lam)
        return space, spline_fit.family_of(space).point_of(self.weights)

    @property
    def n_unnamed(self) -> float:
        return self.edf

    def notes(self) -> list[str]:
        skewness, kurtosis = self.law().frozen().stats("sk")
        return [
            f"Density: {self.weights.size} splines, lambda {self.lam:g}, {self.edf:.1f} "
            f"effective parameters, skewness {skewness:.2f}, excess kurtosis {kurtosis:.2f}."
        ]
