"""Maximises the likelihood of one series, and checks the result on the exact grid."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sksv._core.chain import leading_gap
from sksv._core.grid import CAREFUL, CHECK, EXACT, FAST, TRIMMED, Accuracy, GridRule
from sksv._model.distributions.base import Family
from sksv._model.filtering.filtering import log_likelihood, volatility
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.process import Process
from sksv._model.fitting.mean_design import MeanDesign, first_estimate
from sksv._model.fitting.newton import Minimum, minimize
from sksv._model.fitting.objective import Evaluation, Objective
from sksv._model.fitting.offset_design import TermMatrix, typical_size
from sksv._model.fitting.priors import Priors
from sksv._model.fitting.space import Space, Values
from sksv._model.fitting.start import first_guess
from sksv._model.mean.equation import MeanEquation, MeanTerms
from sksv._model.offset.terms import NONE_ABSENT, Recipe, Terms, learn_terms, trimmed_mean
from sksv._utils.typing import Flags, Floats, Ints

_MEAN_ERRORS = 3.0
_VALIDATION = CHECK._replace(negligible=1e-20)  # a held-out return can be a great surprise


class Settings(NamedTuple):
    """The checked arguments of a fit."""

    rule: GridRule
    leverage: bool
    fit_mean: bool
    max_iter: int = 200
    tol: float = 1e-6
    recipe: Recipe = Recipe()
    priors: Priors | None = None
    mean_terms: MeanTerms = MeanTerms()


class Fit(NamedTuple):
    """An estimate. All but the log-likelihood are in standardised units."""

    space: Space
    point: Floats
    log_likelihood: float
    deviations: Floats  # each row's forecast
    penalty: float
    converged: bool
    n_iter: int
    hessian: Callable[[], Floats]  # approximate


class Fitter:
    """Holds the series as ``(y - centre) / scale``, so that no result depends on its units."""

    def __init__(
        self,
        timeline: Floats,
        settings: Settings,
        stale: Flags | None = None,
        terms: Terms | None = None,
        equation: MeanEquation | None = None,
        absent: Flags = NONE_ABSENT,
    ) -> None:
        """``stale`` flags the values that count as zeros. Any terms and equation are a fit's."""
        self.settings = settings
        self.absent = absent
        y = timeline[:, 0]
        self.rows = slice(leading_gap(y), y.size - leading_gap(y[::-1]))
        seen = y[~np.isnan(y)]
        self.n_seen = seen.size
        self.zero_share = int(np.count_nonzero(y == 0 if stale is None else stale)) / seen.size
        if settings.mean_terms.lags:  # an unchanged value is then what can be forecast exactly
            self.zero_share = max(self.zero_share, np.count_nonzero(np.diff(y) == 0) / seen.size)
        self.mean_design: MeanDesign | None = None
        if settings.mean_terms.names:
            first = equation or first_estimate(settings.mean_terms, timeline, settings.fit_mean)
            self.mean_design = MeanDesign(first, timeline, self.rows)
            timeline = self.mean_design.residuals
            self.centre = first.constant
            self.scale = self.mean_design.scale
            self.y = timeline[self.rows, 0] / self.scale
        else:
            self.centre = trimmed_mean(seen) if settings.fit_mean else 0.0
            self.scale = typical_size(seen - self.centre)
            self.y = (y[self.rows] - self.centre) / self.scale
        self.design: TermMatrix | None = None
        if settings.recipe.names:
            terms = terms or learn_terms(settings.recipe, timeline, settings.fit_mean)
            matrix = terms.matrix(timeline, absent)[self.rows]
            largest_surprise = (settings.priors or Priors()).largest_surprise
            self.design = TermMatrix(terms, matrix, ~np.isnan(self.y), largest_surprise)
        self._objective: Objective | None = None

    def without(self, rows: Ints) -> "Fitter":
        """Return a fitter in the same units, to which some rows are missing."""
        other = copy.copy(self)
        other._objective = None
        other.y = self.y.copy()
        other.y[rows] = np.nan
        return other

    def space(self, family: Family, rho_prior: bool = False) -> Space:
        settings = self.settings
        prior_on = None
        if settings.priors and self.design:
            zero_mean = -self.centre / self.scale
            prior_on = partial(settings.priors.on, self.design, self.mean_design, zero_mean)
        return Space(
            family,
            settings.leverage,
            settings.fit_mean,
            self.design,
            rho_prior,
            prior_on,
            self.mean_design,
        )

    def unit(self, name: str) -> float:
        """Return what one standardised unit of a parameter is in the units of X."""
        if self.mean_design is not None and name in self.mean_design.names:
            return float(self.mean_design.units[self.mean_design.names.index(name)])
        if self.design is not None and name in self.design.names:
            return float(self.design.units[self.design.names.index(name)])
        return self.scale if name in ("beta", "mean") else 1.0

    def process(self, space: Space, point: Floats) -> Process:
        values = space.unpack(point)
        distribution = space.family.member(values.distribution).distribution
        return Process(values.dynamics, distribution, self.settings.rule)

    def mean(self, values: Values) -> float:
        """Return the mean in the units of X."""
        return self.centre + self.scale * values.mean

    def equation(self, values: Values) -> MeanEquation | None:
        """Return that of a mean that moves, in the units of X."""
        if self.mean_design is None:
            return None
        return self.mean_design.equation(self.mean(values), values.slopes)

    def forecasts(
        self, space: Space, point: Floats, rule: GridRule | None = None, accuracy: Accuracy = EXACT
    ) -> tuple[float, Floats]:
        """Return the log-likelihood and each row's forecast deviation, in standardised units."""
        location_scale = space.location_scale(space.unpack(point))
        process = self.process(space, point)
        if rule is not None:
            process = replace(process, rule=rule)
        return log_likelihood(process, location_scale, self.y, accuracy)

    def score(self, space: Space, point: Floats, timeline: Floats, first: int) -> float:
        """Return the log-likelihood of validation rows from ``first`` on, in the units of X."""
        values = space.unpack(point)
        # The distribution is in standardised units, so their scale joins the offset.
        offsets = np.full(len(timeline), 2 * math.log(self.scale))
        mean = self.mean(values)
        equation = self.equation(values)
        y = timeline[:, 0]
        if equation is not None:
            timeline, (mean, log_widening), _ = equation.residuals(timeline)
            offsets += log_widening
        if self.design is not None:
            terms = self.design.terms
            coef = terms.padded(values.terms * self.design.units)
            offsets += terms.run(timeline, NONE_ABSENT, coef, terms.start())
        process = self.process(space, point)
        return log_likelihood(process, LocationScale(mean, offsets), y, _VALIDATION, first)[0]

    def search(
        self, space: Space, tol: float | None = None, max_iter: int | None = None
    ) -> Minimum:
        """Climb from a start that depends on the data alone."""
        return self.climb(space, space.pack(first_guess(self.y, space)), tol, max_iter)

    def climb(
        self,
        space: Space,
        start: Floats,
        tol: float | None = None,
        max_iter: int | None = None,
        here: Evaluation | None = None,
    ) -> Minimum:
        """Optimise at the cheapest accuracy that converges."""
        tol = self.settings.tol if tol is None else tol
        max_iter = self.settings.max_iter if max_iter is None else max_iter
        if self._objective is None:
            self._objective = Objective(self.y, space, self.settings.rule, FAST)
        self._objective.space = space
        hopeless = partial(self.runs_away, space)
        found = minimize(self._objective, start, max_iter, tol, hopeless, here)
        if found.converged or found.n_iter == max_iter or not self._refine(space, found):
            return found
        again = self.climb(space, found.point, tol, max_iter - found.n_iter)
        return again._replace(n_iter=found.n_iter + again.n_iter)

    def finish(self, space: Space, found: Minimum, first: Accuracy = TRIMMED) -> Fit:
        """Work out the exact log-likelihood, and climb on more carefully if it differs.

        If that at the accuracy ``first`` agrees with the climb's, it is taken as exact.
        """
        allowed = 0.01 * max(self.n_seen / 2000, 1.0)
        while True:
            reached = found.evaluation
            fast = self._objective is not None and self._objective.accuracy == FAST
            for accuracy in (first, EXACT) if fast else (EXACT,):
                exact, deviations = self.forecasts(space, found.point, accuracy=accuracy)
                error = abs(exact + reached.value - reached.penalty)
                if error < allowed:
                    break
            if error < allowed or not self._refine(space, found):
                break
            again = self.climb(space, found.point, None, self.settings.max_iter - found.n_iter)
            found = again._replace(n_iter=found.n_iter + again.n_iter)
        exact -= self.n_seen * math.log(self.scale)
        converged = found.converged and math.isfinite(exact)
        return Fit(
            space,
            found.point,
            exact,
            deviations,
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
            preference = 1e-3 if fit.converged else -1e-3 * other.converged
            if gain > preference:
                fit = other
        return fit

    def runs_away(self, space: Space, point: Floats) -> bool:
        """Tell a fit that chases the unbounded density of zeros, which no more steps can mend."""
        dynamics = space.unpack(point).dynamics
        return self.zero_share * self.n_seen >= 5 and dynamics.sigma > 1 and dynamics.spread > 4

    def _refine(self, space: Space, found: Minimum) -> bool:
        assert self._objective is not None
        if self.runs_away(space, found.point):
            return False
        finer: Accuracy | None = {FAST: CAREFUL, CAREFUL: EXACT}.get(self._objective.accuracy)
        if finer is not None:
            self._objective = Objective(self.y, space, self.settings.rule, finer)
        return finer is not None


def after_last_step(space: Space, found: Minimum) -> Minimum:
    """Take the step at which a climb stopped. It is too small to need checking."""
    step = found.next_step
    if step is None:
        return found
    point = np.clip(found.point + step.change, space.lower, space.upper)
    value = found.evaluation.value - step.promise
    reached = found.evaluation._replace(value=value, penalty=space.penalty_at(point).value)
    return Minimum(point, reached, True, found.n_iter + 1)


def smoothed_residuals(fitter: Fitter, space: Space, point: Floats) -> Floats:
    """Estimate the eps of each row where it is not zero."""
    process = fitter.process(space, point)
    u = space.location_scale(space.unpack(point)).standardise(fitter.y)
    smoothed = volatility(process, u, "smoothed", None, FAST)
    scales = smoothed / math.sqrt(process.distribution.variance)
    return (u / scales)[np.abs(u) > 0]


def residuals_are_off_centre(fitter: Fitter, space: Space, point: Floats) -> bool:
    """Tell a fit whose eps must have mean zero, when its residuals clearly do not.

    Where returns rise with their volatility, as inflation does, such a fit moves the bulk of its
    distribution aside, and restores the mean with a far tail that the data do not have.
    """
    residuals = smoothed_residuals(fitter, space, point)
    return bool(abs(residuals.mean()) > _MEAN_ERRORS * residuals.std() / math.sqrt(residuals.size))
