"""The grid of the log-volatility g, the rule that chooses it, and the numerical tolerances."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sksv._core.simd import LANES
from sksv._utils.typing import Floats

MAX_BOUND = 200.0
_MIN_SPACING = 2e-4
_MAX_AUTO_STATES = 50_000
# Allowance for how sharply one return pins down g: it keeps cells narrow when sigma is large.
_CURVATURE = 8.0
# A stationary probability below exp(-230) = 1e-100 of the largest is zero.
_LOWEST_EXPONENT = -230.0


class Dynamics(NamedTuple):
    """The log-volatility's parameters: persistence, standard deviation of shocks, and leverage."""

    phi: float
    sigma: float
    rho: float = 0.0

    @property
    def stationary_std(self) -> float:
        """The stationary standard deviation of g."""
        return self.sigma / math.sqrt(1 - self.phi**2)

    @property
    def conditional_std(self) -> float:
        """The standard deviation of tomorrow's g, given today's g and return."""
        return self.sigma * math.sqrt(1 - self.rho**2)

    @property
    def predicted_variance(self) -> float:
        """The rough variance of g given earlier returns, from a Kalman filter with unit noise."""
        variance = self.conditional_std**2
        half = (variance + self.phi**2 - 1) / 2
        return max(half + math.sqrt(half**2 + variance), variance)


class Accuracy(NamedTuple):
    """The numerical tolerances of the grid, the transition matrix and the density's table.

    A shock, as a unit, is the standard deviation of the next g given today's g and return.
    """

    cell: float  # cell width, in shocks
    n_stds: float  # the bound is this many stationary standard deviations of g ...
    margin: float  # ... plus this much room for a crisis
    band: float  # least half-width of the transition band, in shocks
    negligible: float  # states less probable than this leave the filter's window
    coarsen: float  # spacing of the density table, as a multiple of the distribution's table_step
    tiny: float  # a return below this multiple of the grid's lowest volatility counts as zero

    def reach(self, dynamics: Dynamics) -> float:
        """Return the transition band's half-width, in shocks: enough for g's jump in a crash.

        A shock is the standard deviation of the next g given today's g and return. The filter
        explains a surprising return by the shocks of many days, so the last day's shock needs to
        cover only its share of the variance of g.
        """
        share = dynamics.conditional_std**2 / dynamics.predicted_variance
        return max(self.band, 3.0 + math.sqrt(-2 * math.log(self.negligible) * share))


# Scores and forecasts of one series come from EXACT. FAST steers the optimiser and the checks of a
# fit, and gives the residuals from which a copula's parameters, such as correlation_, are fitted.
EXACT = Accuracy(
    cell=1.0, n_stds=8.0, margin=10.0, band=8.0, negligible=1e-80, coarsen=1.0, tiny=1e-8
)
# EXACT's results to rounding, in half the time, unless some returns are a great surprise.
TRIMMED = EXACT._replace(negligible=1e-20)
CAREFUL = Accuracy(
    cell=1.0, n_stds=7.0, margin=6.0, band=7.0, negligible=1e-30, coarsen=5.0, tiny=1e-5
)
# Finer than FAST in every tolerance, by enough to show where FAST is inaccurate.
CHECK = CAREFUL._replace(cell=1.15, band=6.0, negligible=1e-12, coarsen=8.0)
FAST = Accuracy(
    cell=1.4, n_stds=5.0, margin=2.0, band=5.0, negligible=1e-7, coarsen=15.0, tiny=1e-3
)


@dataclass(frozen=True)
class Grid:
    """The states of g: the midpoints of ``n_states`` equal cells on ``[-bound, bound]``."""

    n_states: int
    bound: float

    @property
    def spacing(self) -> float:
        return 2 * self.bound / self.n_states

    @property
    def size(self) -> int:
        """The number of states, padded to a multiple of ``LANES`` with states of probability 0."""
        return (self.n_states + LANES - 1) // LANES * LANES

    @cached_property
    def points(self) -> Floats:
        return (np.arange(self.size) - (self.n_states - 1) / 2) * self.spacing

    def stationary(self, dynamics: Dynamics) -> Floats:
        """Return the stationary distribution of g on the grid."""
        exponent = -0.5 * (self.points / dynamics.stationary_std) ** 2
        exponent -= exponent.max()
        weights = np.exp(np.maximum(exponent, _LOWEST_EXPONENT))
        weights[exponent < _LOWEST_EXPONENT] = 0.0
        weights[self.n_states :] = 0.0
        return weights / weights.sum()


class GridRule(NamedTuple):
    """The user's ``n_states`` and ``bound``, which choose a grid. None stands for automatic."""

    n_states: int | None = None
    bound: float | None = None

    def grid(self, dynamics: Dynamics, accuracy: Accuracy) -> Grid:
        """Return a grid chosen from the parameters alone, so that no forecast uses later data."""
        spacing = max(
            accuracy.cell / math.sqrt(dynamics.conditional_std**-2 + _CURVATURE), _MIN_SPACING
        )
        bound = self.bound
        if bound is None:
            bound = self._automatic_bound(dynamics.stationary_std, spacing, accuracy)
        if self.n_states is not None:
            return Grid(self.n_states, bound)
        n_states = 2 * math.ceil(bound / spacing) + 1
        if n_states > _MAX_AUTO_STATES:
            raise ValueError(
                f"phi={dynamics.phi:g}, sigma={dynamics.sigma:g} and rho={dynamics.rho:g} need a "
                f"log-volatility grid of {n_states:,} states, and the limit is "
                f"{_MAX_AUTO_STATES:,}. Move phi or rho further from 1 and -1, or set n_states and "
                "bound yourself."
            )
        return Grid(n_states, self.bound or n_states * spacing / 2)

    def _automatic_bound(self, std: float, spacing: float, accuracy: Accuracy) -> float:
        """Return the grid's half-width, for a g with the stationary standard deviation ``std``.

        ``spacing`` is the desired distance between states.
        """
        margin = min(accuracy.margin, 3 * accuracy.margin * std)
        bound = accuracy.n_stds * std + margin
        if self.n_states is not None:
            # With few states, give up range for fine cells, but keep the bulk of the distribution.
            bound = min(bound, max(self.n_states * spacing / 2, 4.5 * std))
        lowest = _MIN_SPACING * (self.n_states or 1) / 2
        return min(max(bound, lowest), MAX_BOUND)
