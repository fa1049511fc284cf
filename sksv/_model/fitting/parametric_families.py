"""The normal, Student-t and skewed Student-t families of distributions of eps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sksv._model.distributions.base import Family, FamilyPoint, FittableDistribution
from sksv._model.distributions.parametric import Normal, Skewed, Student
from sksv._model.fitting.space import from_coordinate
from sksv._utils.typing import Floats

_LONGEST_STEPS = {"beta": 1.0, "nu": 0.1, "skew": 0.2}
_RANDOM_START_STDS = {"beta": 0.3, "skew": 0.1}


class ParametricFamily(Family):
    """A family of distributions of eps with the coordinates log(beta), and any of 1 / nu and skew.

    ``build`` makes a distribution from its parameters. ``ranges`` has, in the same order, the start
    and the lower and upper bound of each parameter, in those coordinates of the optimiser. In 1 /
    nu, the limit of a normal distribution is an ordinary lower bound.
    """

    def __init__(
        self, build: Callable[..., FittableDistribution], **ranges: tuple[float, float, float]
    ) -> None:
        self.build = build
        self.names = tuple(ranges)
        self.start, self.lower, self.upper = np.column_stack(list(ranges.values()))

    def evaluate(self, point: Floats) -> FamilyPoint:
        parameters = map(from_coordinate, self.names, point)
        return FamilyPoint(self.build(*parameters), np.eye(point.size))

    def step_limits(self, point: Floats) -> tuple[Floats, Floats]:
        up = np.array([_LONGEST_STEPS[name] for name in self.names])
        is_nu = [name == "nu" for name in self.names]
        return np.where(is_nu, -0.02 - point / 2, -up), up

    def random_start(self, rng: Any) -> Floats:
        draws = [
            rng.uniform(0.02, 0.3) if name == "nu" else rng.normal(0.0, _RANDOM_START_STDS[name])
            for name in self.names
        ]
        return np.array(draws)


_STUDENT_BETA = (-0.06, -60.0, 60.0)
# The variance, and so each forecast of volatility, grows without limit as nu falls to 2.
_SKEWED_NU = (1 / 8, 1 / 500, 1 / 2.5)

NORMAL = ParametricFamily(Normal, beta=(0.0, -60.0, 60.0))
STUDENT = ParametricFamily(Student, beta=_STUDENT_BETA, nu=(1 / 8, 1 / 500, 1 / 2.05))
SKEWED = ParametricFamily(Skewed, beta=_STUDENT_BETA, nu=_SKEWED_NU, skew=(0.0, -0.9, 0.9))
ZERO_SKEW = ParametricFamily(Skewed, beta=_STUDENT_BETA, nu=_SKEWED_NU, skew=(0.0, -0.0, 0.0))
