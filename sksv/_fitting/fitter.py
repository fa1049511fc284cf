"""Maximises the likelihood of one series, and checks the result on the exact grid."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sksv._core.chain import leading_gap
from sksv._core.grid import CAREFUL, EXACT, FAST, Accuracy, GridRule
from sksv._fitting.newton import Minimum, minimize
from sksv._fitting.objective import Objective
from sksv._fitting.space import Space
from sksv._fitting.start import guess_dynamics, typical_size
from sksv._innovations.base import Family
from sksv._process.filtering import log_densities
from sksv._process.process import Process
from sksv._typing import Floats


class Settings(NamedTuple):
    """The checked arguments of a fit."""

    rule: GridRule
    leverage: bool
    fit_mean: bool
    max_iter: int = 200
    tol: float = 1e-6


class Fit(NamedTuple):
    """An estimate. All but the log-likelihood are in standardised units."""

    space: Space
    point: Floats
    process: Process
    log_likelihood: float
    penalty: float
    converged: bool
    n_iter: int
    hessian: Callable[[], Floats]  # approximate


class Fitter:
    """Holds the series as ``(y - centre) / scale``, so that no result depends on its units."""

    def __init__(self, y: Floats, settings: Settings) -> None:
        self.settings = settings
        y = y[leading_gap(y) : y.size - leading_gap(y[::-1])]
        seen = y[~np.isnan(y)]
        self.n_seen, self.zero_share, self.centre = seen.size, float(np.mean(seen == 0)), 0.0
        if settings.fit_mean:
            self.centre = float(seen.clip(*np.quantile(seen, [0.1, 0.9])).mean())
        self.scale = typical_size(seen - self.centre)
        self.y = (y - self.centre) / self.scale
        self._objective: Objective | None = None

    def space(self, family: Family, shrink: bool = False) -> Space:
        return Space(family, self.settings.leverage, self.settings.fit_mean, shrink)

    def unit(self, name: str) -> float:
        """Return what one standardised unit of a parameter is in the units of X."""
        return self.scale if name in ("beta", "mean") else 1.0

    def score(self, process: Process, y: Floats) -> float:
        """Return the log-likelihood of validation returns, in the units of X."""
        standardised = float(log_densities(process, (y - self.centre) / self.scale, CAREFUL).sum())
        return standardised - np.count_nonzero(~np.isnan(y)) * math.log(self.scale)

    def search(
        self, space: Space, tol: float | None = None, max_iter: int | None = None
    ) -> Minimum:
        """Climb from a start that depends on the data alone."""
        start = space.pack(guess_dynamics(self.y), 0.0, space.family.start)
        return self.climb(space, start, tol, max_iter)

    def process(self, space: Space, point: Floats) -> Process:
        dynamics, mean, law = space.unpack(point)
        return Process(dynamics, space.family.member(law).law, mean, self.settings.rule)

    def climb(
        self, space: Space, start: Floats, tol: float | None = None, max_iter: int | None = None
    ) -> Minimum:
        """Optimise at the cheapest accuracy that converges."""
        tol = self.settings.tol if tol is None else tol
        max_iter = self.settings.max_iter if max_iter is None else max_iter
        if self._objective is None:
            self._objective = Objective(self.y, space, self.settings.rule, FAST)
        self._objective.use(space)
        found = minimize(self._objective, start, max_iter, tol, partial(self.runs_away, space))
        if found.converged or found.n_iter == max_iter or not self._refine(space, found):
            return found
        again = self.climb(space, found.point, tol, max_iter - found.n_iter)
        return again._replace(n_iter=found.n_iter + again.n_iter)

    def finish(self, space: Space, found: Minimum) -> Fit:
        """Work out the exact log-likelihood, and climb on more carefully if it differs."""
        while True:
            process, reached = self.process(space, found.point), found.evaluation
            exact = float(log_densities(process, self.y).sum())
            error = abs(exact + reached.value - reached.penalty)
            if error < 0.01 * max(self.n_seen / 2000, 1.0) or not self._refine(space, found):
                break
            again = self.climb(space, found.point, None, self.settings.max_iter - found.n_iter)
            found = again._replace(n_iter=found.n_iter + again.n_iter)
        exact -= self.n_seen * math.log(self.scale)
        converged = found.converged and math.isfinite(exact)
        return Fit(
            space,
            found.point,
            process,
            exact,
            reached.penalty,
            converged,
            found.n_iter,
            reached.hessian,
        )

    def restart(self, fit: Fit, count: int, rng: np.random.Generator) -> Fit:
        """Climb from random starts too, and keep the best penalized log-likelihood."""
        origin = fit.point
        for _ in range(count):
            other = self.finish(fit.space, self.climb(fit.space, fit.space.scatter(origin, rng)))
            gain = other.log_likelihood - other.penalty - (fit.log_likelihood - fit.penalty)
            # The same optimum, found again, does not displace one that converged.
            if gain > (1e-3 if fit.converged else -1e-3 if other.converged else 0.0):
                fit = other
        return fit

    def runs_away(self, space: Space, point: Floats) -> bool:
        """Tell a fit that chases the unbounded density of zeros, which no more steps can mend."""
        dynamics = space.unpack(point)[0]
        return self.zero_share * self.n_seen >= 5 and dynamics.sigma > 1 and dynamics.spread > 4

    def _refine(self, space: Space, found: Minimum) -> bool:
        assert self._objective is not None
        if self.runs_away(space, found.point):
            return False
        finer: Accuracy | None = {FAST: CAREFUL, CAREFUL: EXACT}.get(self._objective.accuracy)
        if finer is not None:
            self._objective = Objective(self.y, space, self.settings.rule, finer)
        return finer is not None
