"""Fitted stochastic volatility models, with a constant mean or a time-varying one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.new_rows import Checks
from sksv._data.columns import SeriesTable
from sksv._model.filtering.filter_run import make_run
from sksv._model.filtering.online import BaseOnlineFilter, OnlineFilter
from sksv._model.filtering.process import Process
from sksv._model.filtering.return_model import ReturnModel
from sksv._model.filtering.run import Run
from sksv._model.fitting import uncertainty
from sksv._model.fitting.fitter import Fitter, Settings
from sksv._model.mean.equation import MeanEquation
from sksv._model.mean.forecasts import MovingOnline, MovingRun
from sksv._univariate.fitted.base import COLD_START, FittedModel, RunStart
from sksv._univariate.fitted.parameters import Parameters, SplineDistribution, complete_offset
from sksv._utils.findings import Row, warn
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Floats

_HIGH_AUTOCORRELATION = 0.9
_JUMP_RATIO = 30.0


class FitOutcome(NamedTuple):
    """The results of a fit other than its parameters."""

    log_likelihood: float
    converged: bool
    n_redundant: int  # unidentified terms, such as one of a full set of dummies


@dataclass(frozen=True)
class FittedSV(FittedModel[Any]):
    """A stochastic volatility model with a constant mean, and fitted or given parameters.

    ``training`` and ``outcome`` are both None for a model from ``from_params`` or in a stream.
    """

    parameters: Parameters
    settings: Settings
    accepts_zeros: bool  # the user set ``zeros``, so observed zeros need no warning
    outcome: FitOutcome | None
    arguments: Mapping[str, Any]  # the constructor's arguments when this model was made

    @cached_property
    def model(self) -> ReturnModel:
        """The model of the returns, or of their residuals if the mean is time-varying."""
        dynamics, mean, offset, distribution, equation = self.parameters
        process = Process(dynamics, distribution.distribution(), self.settings.rule)
        return ReturnModel(process, 0.0 if equation else mean, offset)

    @property
    def estimates(self) -> dict[str, float]:
        """The parameter estimates by name, in the order of the optimiser's coordinates."""
        dynamics, mean, _, distribution, _ = self.parameters
        named = {"phi": dynamics.phi, "sigma": dynamics.sigma}
        if self.settings.leverage:
            named["rho"] = dynamics.rho
        if self.settings.fit_mean:
            named["mean"] = mean
        slopes = self.parameters.mean_coef
        terms = self.parameters.mean_terms
        named |= zip(terms.labels, [slopes[name] for name in terms.names], strict=True)
        return named | self.parameters.coef | distribution.estimates

    @property
    def n_parameters(self) -> float:
        n_redundant = self.outcome.n_redundant if self.outcome else 0
        return len(self.estimates) - n_redundant + self.parameters.distribution.n_unnamed_parameters

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments that specify the model, as the summary shows them."""
        recipe = self.settings.offset_spec
        options: dict[str, Any] = {
            "leverage": self.settings.leverage,
            "fit_mean": self.settings.fit_mean,
            "long_memory": recipe.long_memory,
        }
        if recipe.measures:
            options["measures"] = list(recipe.measures)
        if recipe.market:
            options["market"] = recipe.market[0]
        if recipe.regressors:
            options["regressors"] = list(recipe.regressors)
        terms = self.parameters.mean_terms
        if terms.lags:
            options["lags"] = list(terms.lags)
        if terms.regressors:
            options["mean_regressors"] = list(terms.regressors)
        distribution = self.parameters.distribution
        if self.outcome and isinstance(distribution, SplineDistribution):
            options["penalty"] = distribution.penalty
        return options | {"resume": self.resume}

    @cached_property
    def standard_errors(self) -> uncertainty.Uncertainty:
        """The estimates' standard errors and covariance, computed from the training data."""
        assert self.training is not None and self.outcome is not None
        offset = self.parameters.offset
        terms = offset.terms if offset else None
        fitter = Fitter(
            self.training_timeline(),
            self.settings,
            terms=terms,
            equation=self.parameters.equation,
            absent=self.training.rows.absent,
        )
        space, distribution = self.parameters.distribution.space_and_coordinates(fitter)
        point = self.parameters.to_point(fitter, space, distribution)
        return uncertainty.standard_errors(fitter, space, point)

    def training_timeline(self) -> Floats:
        """Return the training data, a row per period, with NaN for zeros that count as missing."""
        assert self.training is not None
        return self.zeros.blank_if_missing(self.training.rows.timeline())

    def without_training(self) -> Self:
        """Return a copy without the training data, whose size does not depend on the series."""
        return replace(self, training=None, outcome=None)

    def with_recomputed_offset(self) -> Self:
        """Return a copy whose offset has its constants recomputed from the training data.

        The offset is the observed part of the log variance, and its coefficients stay. A model
        without an offset or without training data is returned unchanged.
        """
        _, mean, offset, *_ = self.parameters
        if offset is None or self.training is None:
            return self
        timeline = self.training_timeline()
        absent = self.training.rows.absent
        saved = offset.measure_regressions
        offset = complete_offset(offset.terms, offset.coefficients, timeline, absent, mean, saved)
        return replace(self, parameters=self.parameters._replace(offset=offset))

    @property
    def attributes(self) -> dict[str, Any]:
        """The estimator's fitted attributes that define the model."""
        (phi, sigma, rho), mean, _, distribution, _ = self.parameters
        scalars = {"phi_": phi, "sigma_": sigma, "rho_": rho, "mean_": mean}
        coefficients = {"coef_": self.parameters.coef, "mean_coef_": self.parameters.mean_coef}
        return scalars | coefficients | distribution.attributes() | {"zeros_": self.zeros.policy}

    @cached_property
    def settable_attributes(self) -> dict[str, Any]:
        return {**super().settable_attributes, "zeros": self.accepts_zeros, **self.attributes}

    @property
    def constant_mean(self) -> float:
        return self.parameters.mean

    @property
    def checks(self) -> Checks:
        scale = self.model.typical_scale
        g_std = self.parameters.dynamics.stationary_std
        if self.training is None:
            checks = Checks.without_fit(self.parameters.mean, scale, g_std)
        else:
            checks = self.training.checks(scale, g_std)
        minds_stale = self.zeros.policy == "missing" or not self.accepts_zeros
        return checks._replace(offset=self.parameters.offset, warns_if_stale=minds_stale)

    def run_timeline(
        self,
        timeline: Floats,
        absent: Flags,
        first: int,
        given: Sequence[SeriesTable],
        start: RunStart = COLD_START,
    ) -> Run:
        self.zeros.blank_if_missing(timeline)
        clipped = self.clip_regressors(timeline)
        self.checks.check_batch(timeline, given)
        row, saved = start
        return make_run(self.model, clipped[row:], absent[row:], first - row, saved)

    def reopen_online(self, saved: dict[str, Any]) -> BaseOnlineFilter:
        return OnlineFilter.from_saved(self.model, saved)

    def clip_regressors(self, timeline: Floats) -> Floats:
        return self.model.clip_timeline(timeline)

    def check_future(self, regressors: Floats) -> None:
        self.model.clip_regressors(regressors)  # raises for implausible values, before any warning
        self.checks.check_future(regressors)

    def update_filter(self, online: Any, row: list[float]) -> float:
        """Check a stream's next row, update the online filter, and return the log density."""
        return online.update(row)

    def sample_after(
        self, run: Any, future: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Simulate one path, and return its returns as a column, and its log variances.

        The path continues ``run``, the model applied to any earlier rows. ``future`` has a row of
        regressors for each period of the path.
        """
        if len(run.timeline) == 0:
            return self.model.sample(future, None, self.model.initial_memory(), rng)
        return run.end().sample(future, rng)

    def with_simulated_returns(self, timeline: Floats, absent: Flags, seed: int) -> Floats:
        """Return the data with simulated returns, and the same gaps and other columns.

        ``timeline`` has one row per period, and ``absent`` flags the periods that had no row.
        """
        return self.model.resampled(timeline, absent, np.random.default_rng(seed))

    def slow_level(self, X: Any, history: Any) -> Floats:
        """Return the slow-moving root mean square of the returns before each row of X."""
        assert self.parameters.offset is not None
        series, run = self.run(X, history)
        timeline = run.residual.timeline if isinstance(run, MovingRun) else run.timeline
        return series.from_timeline(self.parameters.offset.terms.slow_level(timeline))

    def saved(self) -> dict[str, Any]:
        offset = self.parameters.offset
        equation = self.parameters.equation
        constants = {
            "columns": tuple(self.columns),
            "offset": offset.saved() if offset else None,
            "equation": equation.saved() if equation else None,
            "aliases": self.zeros.aliases,
            "grid": tuple(self.settings.rule),
            "leverage": self.settings.leverage,
            "fit_mean": self.settings.fit_mean,
            "arguments": self.arguments,
            "priors": self.settings.priors and self.settings.priors._asdict(),
        }
        if self.training is None or self.outcome is None:
            return {"training": None, "constants": constants}
        training = {
            **self.training.saved(),
            **self.parameters.distribution.saved(),
            "redundant": self.outcome.n_redundant,
            "attributes": {**self.attributes, "log_likelihood_": self.outcome.log_likelihood},
        }
        return {"training": training, "constants": constants}


@dataclass(frozen=True)
class FittedMovingSV(FittedSV):
    """A stochastic volatility model whose mean has lags or regressors.

    Its ``model`` describes the residuals of the mean equation.
    """

    @property
    def equation(self) -> MeanEquation:
        assert self.parameters.equation is not None
        return self.parameters.equation

    @property
    def checks(self) -> Checks:
        """The checks of new data, which allow for a series of levels rather than returns."""
        checks = super().checks._replace(may_be_level=True, may_vanish=True)
        if self.training is not None:
            sizes = self.training.sizes
            may_vanish = self.training.autocorrelation > _HIGH_AUTOCORRELATION
            return checks._replace(
                scale=math.hypot(sizes.median, sizes.robust_std), may_vanish=may_vanish
            )
        usual = self.equation.moments
        std = checks.scale * math.sqrt(usual.autocovariances.max(initial=1.0))
        wider = Checks.without_fit(usual.value, math.hypot(usual.value, std), checks.g_std)
        return checks._replace(sizes=wider.sizes, scale=wider.scale)

    def run_timeline(
        self,
        timeline: Floats,
        absent: Flags,
        first: int,
        given: Sequence[SeriesTable],
        start: RunStart = COLD_START,
    ) -> MovingRun:
        self.zeros.blank_if_missing(timeline)
        row, saved = start
        run = MovingRun(self.model, self.equation, timeline[row:], absent[row:], first - row, saved)
        self.checks.check_batch(timeline, given)
        if given and self.training is not None:
            residuals = np.append(np.zeros(row), run.residual.timeline[:, 0])
            self._warn_if_any_jump(residuals[-given[-1].span :], given[-1])
        return run

    def update_filter(self, online: MovingOnline, row: list[float]) -> float:
        return online.update(row, check=partial(self._warn_if_next_jumps, online, row))

    def check_next_row(self, online: MovingOnline, row: list[float]) -> None:
        self._warn_if_next_jumps(online, row, online.abs_residual(row))

    def _warn_if_next_jumps(self, online: MovingOnline, row: list[float], distance: float) -> None:
        """Warn if a stream's next value is implausibly far (``distance``) from its forecast mean.

        A stream has no training data, so the forecast volatility is the yardstick.
        """
        if not distance >= _JUMP_RATIO * self.model.typical_scale:  # also if the distance is NaN
            return
        regressors = np.array([row])[:, 1 + self.columns.n_measures_and_market :]
        if distance >= _JUMP_RATIO * online.origin.next_volatility(regressors):
            ratio = distance / self.model.typical_scale
            warn(Data.JUMP, Row(0, wording="this update"), ratio=ratio)

    def _warn_if_any_jump(self, residuals: Floats, rows: SeriesTable) -> None:
        """Warn if a residual of the mean far exceeds the typical scale and all training residuals.

        ``residuals`` has one for each period of the user's ``rows``. A value can be an ordinary
        level, and yet implausibly far from the one before.
        """
        distances = np.nan_to_num(np.abs(residuals))
        if distances.max() < _JUMP_RATIO * self.model.typical_scale:
            return
        training_residuals, _, _ = self.equation.residuals(self.training_timeline())
        if distances.max() > 3 * np.nanmax(np.abs(training_residuals[:, 0])):
            (row,) = rows.rows_at(distances.argmax(0, keepdims=True))
            warn(Data.JUMP, row, ratio=distances.max() / self.model.typical_scale)

    def reopen_online(self, saved: dict[str, Any]) -> MovingOnline:
        return MovingOnline.from_saved(self.model, self.equation, saved)

    def clip_regressors(self, timeline: Floats) -> Floats:
        """Refuse implausible regressors of the variance, and return the timeline unclipped.

        The mean uses its regressors as they are, and the filter of the residuals does the clipping.
        """
        super().clip_regressors(self.equation.terms.drop_mean_only(timeline))
        return timeline

    def check_future(self, regressors: Floats) -> None:
        super().check_future(self.equation.terms.drop_mean_only(regressors))

    def sample_after(
        self, run: MovingRun, future: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        regressors = self.equation.terms.drop_mean_only(future)
        path, states = super().sample_after(run.residual, regressors, rng)
        self.equation.values(path, future, run.end().lags)
        return path, states

    def with_simulated_returns(self, timeline: Floats, absent: Flags, seed: int) -> Floats:
        equation = self.equation
        for_residuals = equation.terms.drop_mean_only(timeline)
        path = super().with_simulated_returns(for_residuals, absent, seed)[:, :1].copy()
        equation.values(path, equation.terms.regressors_of(timeline), equation.start())
        return np.hstack([path, timeline[:, 1:]])
