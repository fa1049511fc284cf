"""The fitter, which maximises one series' likelihood and checks the result on the exact grid."""

import copy
import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sksv._core.chain import leading_gap
from sksv._core.grid import CAREFUL, CHECK, EXACT, FAST, TRIMMED, Accuracy, GridRule
from sksv._model.distributions.base import Family
from sksv._model.filtering.location_scale import LocationScale
from sksv._model.filtering.process import Process
from sksv._model.fitting.designs import MeanDesign, OffsetDesign, first_estimate, typical_std
from sksv._model.fitting.newton import Minimum, minimize
from sksv._model.fitting.objective import Evaluation, Objective
from sksv._model.fitting.priors import Priors
from sksv._model.fitting.space import Space, Values
from sksv._model.fitting.start import starting_values
from sksv._model.mean.equation import MeanEquation, MeanTerms
from sksv._model.offset.terms import NONE_ABSENT, OffsetSpec, Terms, learn_terms, trimmed_mean
from sksv._utils.typing import Flags, Floats, Ints

_OFF_CENTRE_Z = 3.0
_VALIDATION = CHECK._replace(negligible=1e-20)  # a held-out return can be a great surprise


class Settings(NamedTuple):
    """The validated arguments of a fit: the grid, the model's terms, and the optimiser's limits."""

    rule: GridRule
    leverage: bool
    fit_mean: bool
    max_iter: int = 200
    tol: float = 1e-6
    offset_spec: OffsetSpec = OffsetSpec()
    priors: Priors | None = None
    mean_terms: MeanTerms = MeanTerms()


class Fit(NamedTuple):
    """The result of a fit. All but the log-likelihood are in standardised units."""

    space: Space
    point: Floats
    log_likelihood: float
    root_mean_squares: Floats  # each day's forecast of the root mean square of its residual
    evaluation: Evaluation  # the optimiser's last, with the penalty and an approximate Hessian
    converged: bool
    n_iter: int


class Fitter:
    """The maximum likelihood fitter of one series.

    It stores the series as ``(y - centre) / scale``, so that no result depends on its units.
    """

    def __init__(
        self,
        timeline: Floats,
        settings: Settings,
        stale: Flags | None = None,
        terms: Terms | None = None,
        equation: MeanEquation | None = None,
        absent: Flags = NONE_ABSENT,
    ) -> None:
        """Standardise the timeline's returns, and build the designs of the mean and the offset.

        ``stale`` flags the values that count as zeros, and ``absent`` the periods that had no row.
        ``terms`` and ``equation`` are an earlier fit's offset terms and mean equation. If they are
        not given, they are estimated from the timeline.
        """
        self.settings = settings
        self.absent = absent
        y = timeline[:, 0]
        self.rows = slice(leading_gap(y), y.size - leading_gap(y[::-1]))
        observed = y[~np.isnan(y)]
        self.n_observed = observed.size
        self.zero_share = int(np.count_nonzero(y == 0 if stale is None else stale)) / observed.size
        if settings.mean_terms.lags:  # an unchanged value is then what can be forecast exactly
            self.zero_share = max(
                self.zero_share, np.count_nonzero(np.diff(y) == 0) / observed.size
            )
        self.mean_design: MeanDesign | None = None
        if settings.mean_terms.names:
            first = equation or first_estimate(settings.mean_terms, timeline, settings.fit_mean)
            self.mean_design = MeanDesign(first, timeline, self.rows)
            timeline = self.mean_design.residuals
            self.centre = first.constant
            self.scale = self.mean_design.scale
            self.y = timeline[self.rows, 0] / self.scale
        else:
            self.centre = trimmed_mean(observed) if settings.fit_mean else 0.0
            self.scale = typical_std(observed - self.centre)
            self.y = (y[self.rows] - self.centre) / self.scale
        self.design: OffsetDesign | None = None
        if settings.offset_spec.names:
            terms = terms or learn_terms(settings.offset_spec, timeline, settings.fit_mean)
            matrix = terms.matrix(timeline, absent)[self.rows]
            largest_surprise = (settings.priors or Priors()).largest_surprise
            self.design = OffsetDesign(terms, matrix, ~np.isnan(self.y), largest_surprise)
        self._objective: Objective | None = None

    def with_missing(self, rows: Ints) -> "Fitter":
        """Return a copy of the fitter, in the same units, with the returns at ``rows`` missing.

        ``rows`` counts from the first observed return.
        """
        other = copy.copy(self)
        other._objective = None
        other.y = self.y.copy()
        other.y[rows] = np.nan
        return other

    def space(self, family: Family, rho_prior: bool = False) -> Space:
        """Return the parameter space of this fit, with eps from the given family.

        ``rho_prior`` adds a prior that keeps the leverage correlation away from -1 and 1. A fit
        with priors in its settings always has that one too.
        """
        settings = self.settings
        design = self.design
        space = Space(family, settings.leverage, settings.fit_mean, design, self.mean_design)
        if settings.priors and design:
            zero_mean = -self.centre / self.scale
            space.prior = settings.priors.joint_prior(
                design, self.mean_design, zero_mean, space.names
            )
        space.rho_prior = settings.leverage and (rho_prior or space.prior is not None)
        return space

    def unit(self, name: str) -> float:
        """Return the factor that converts the named parameter from standardised to data units."""
        if self.mean_design is not None and name in self.mean_design.names:
            return float(self.mean_design.units[self.mean_design.names.index(name)])
        if self.design is not None and name in self.design.names:
            return float(self.design.units[self.design.names.index(name)])
        return self.scale if name in ("beta", "mean") else 1.0

    def process(self, space: Space, point: Floats) -> Process:
        """Return the volatility process at the optimiser's coordinates, in standardised units."""
        values = space.unpack(point)
        distribution = space.family.evaluate(values.distribution).distribution
        return Process(values.dynamics, distribution, self.settings.rule)

    def mean(self, values: Values) -> float:
        """Return the mean (or a mean equation's constant) at these parameters, in data units."""
        return self.centre + self.scale * values.mean

    def equation(self, values: Values) -> MeanEquation | None:
        """Return the mean equation at these parameters, in data units, or None for a constant."""
        if self.mean_design is None:
            return None
        return self.mean_design.equation(self.mean(values), values.slopes)

    def run_filter(
        self, space: Space, point: Floats, rule: GridRule | None = None, accuracy: Accuracy = EXACT
    ) -> tuple[float, Floats]:
        """Return the training log-likelihood, and each day's forecast root mean square.

        Both are in standardised units, at the optimiser's coordinates ``point``. ``rule`` replaces
        the fit's grid.
        """
        location_scale = space.location_scale(space.unpack(point))
        process = self.process(space, point)
        if rule is not None:
            process = replace(process, rule=rule)
        return process.log_likelihood(location_scale, self.y, accuracy)

    def score(self, space: Space, point: Floats, timeline: Floats, first: int) -> float:
        """Return the log-likelihood of a timeline's rows from ``first`` on, in the units of X.

        ``point`` has the parameters, as the optimiser's coordinates. Earlier rows serve as history.
        """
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
            coef = terms.padded_coef(values.terms * self.design.units)
            offsets += terms.run(timeline, NONE_ABSENT, coef, terms.start())
        process = self.process(space, point)
        return process.log_likelihood(LocationScale(mean, offsets), y, _VALIDATION, first)[0]

    def optimize_from_guess(
        self, space: Space, tol: float | None = None, max_iter: int | None = None
    ) -> Minimum:
        """Maximise the penalized likelihood, from starting values that depend only on the data."""
        return self.optimize(space, space.pack(starting_values(self.y, space)), tol, max_iter)

    def optimize(
        self,
        space: Space,
        start: Floats,
        tol: float | None = None,
        max_iter: int | None = None,
        at_start: Evaluation | None = None,
    ) -> Minimum:
        """Maximise the penalized likelihood from ``start``, on the coarsest grid that converges.

        ``at_start`` is the objective's evaluation at ``start``, if that is known already.
        """
        tol = self.settings.tol if tol is None else tol
        max_iter = self.settings.max_iter if max_iter is None else max_iter
        if self._objective is None:
            self._objective = Objective(self.y, space, self.settings.rule, FAST)
        self._objective.space = space
        diverges = partial(self.diverges, space)
        minimum = minimize(self._objective, start, max_iter, tol, diverges, at_start)
        if minimum.converged or minimum.n_iter == max_iter or not self._refine(minimum):
            return minimum
        return self._optimize_further(minimum, tol, max_iter)

    def finish(self, minimum: Minimum, first: Accuracy = TRIMMED) -> Fit:
        """Return the ``Fit`` at an optimum, with its exact log-likelihood.

        If that differs from the optimiser's approximation, the optimization goes on at a finer
        accuracy. A log-likelihood at the cheaper accuracy ``first`` that agrees with the
        optimiser's is taken as exact.
        """
        space = minimum.space
        allowed = 0.01 * max(self.n_observed / 2000, 1.0)
        while True:
            evaluation = minimum.evaluation
            fast = self._objective is not None and self._objective.accuracy == FAST
            for accuracy in (first, EXACT) if fast else (EXACT,):
                exact, root_mean_squares = self.run_filter(space, minimum.point, accuracy=accuracy)
                error = abs(exact + evaluation.value - evaluation.penalty)
                if error < allowed:
                    break
            if error < allowed or not self._refine(minimum):
                break
            minimum = self._optimize_further(minimum, self.settings.tol, self.settings.max_iter)
        exact -= self.n_observed * math.log(self.scale)
        converged = minimum.converged and math.isfinite(exact)
        n_iter = minimum.n_iter
        return Fit(space, minimum.point, exact, root_mean_squares, evaluation, converged, n_iter)

    def restart(self, fit: Fit, count: int, rng: np.random.Generator) -> Fit:
        """Refit from ``count`` random starts, and return the best fit, which may be ``fit``.

        Fits are ranked by their penalized log-likelihood.
        """
        first_point = fit.point
        for _ in range(count):
            other = self.finish(self.optimize(fit.space, fit.space.random_start(first_point, rng)))
            old, new = (each.log_likelihood - each.evaluation.penalty for each in (fit, other))
            # The same optimum, found again, does not displace one that converged.
            preference = 1e-3 if fit.converged else -1e-3 * other.converged
            if new - old > preference:
                fit = other
        return fit

    def diverges(self, space: Space, point: Floats) -> bool:
        """Return whether the fit is diverging, because zero returns make the likelihood unbounded.

        That is so if there are at least five zeros and, at the optimiser's coordinates ``point``,
        sigma exceeds 1 and g's stationary standard deviation exceeds 4. More iterations cannot mend
        such a fit.
        """
        dynamics = space.unpack(point).dynamics
        return (
            self.zero_share * self.n_observed >= 5
            and dynamics.sigma > 1
            and dynamics.stationary_std > 4
        )

    def _optimize_further(self, minimum: Minimum, tol: float, max_iter: int) -> Minimum:
        """Continue an optimization. ``max_iter`` and the result count its earlier iterations."""
        further = self.optimize(minimum.space, minimum.point, tol, max_iter - minimum.n_iter)
        return further._replace(n_iter=minimum.n_iter + further.n_iter)

    def _refine(self, minimum: Minimum) -> bool:
        """Switch the objective to the next finer accuracy, and return whether that was done.

        It is not done if the accuracy is exact already, or the fit is diverging.
        """
        assert self._objective is not None
        if self.diverges(minimum.space, minimum.point):
            return False
        finer: Accuracy | None = {FAST: CAREFUL, CAREFUL: EXACT}.get(self._objective.accuracy)
        if finer is not None:
            self._objective = Objective(self.y, minimum.space, self.settings.rule, finer)
        return finer is not None


def smoothed_residuals(fitter: Fitter, minimum: Minimum) -> Floats:
    """Return estimates of eps for the non-zero returns, by dividing out the smoothed volatility."""
    space = minimum.space
    process = fitter.process(space, minimum.point)
    u = space.location_scale(space.unpack(minimum.point)).standardise(fitter.y)
    smoothed = process.volatility(u, "smoothed", None, FAST)
    scales = smoothed / math.sqrt(process.distribution.variance)
    return (u / scales)[np.abs(u) > 0]


def residuals_are_off_centre(fitter: Fitter, minimum: Minimum) -> bool:
    """Return whether the mean of a fit's residuals is over three standard errors from zero.

    This matters to a fit whose eps must have mean zero. Where returns rise with their volatility,
    as inflation does, such a fit moves the bulk of its distribution aside, and restores the mean
    with a far tail that the data do not have.
    """
    residuals = smoothed_residuals(fitter, minimum)
    return bool(abs(residuals.mean()) > _OFF_CENTRE_Z * residuals.std() / math.sqrt(residuals.size))
