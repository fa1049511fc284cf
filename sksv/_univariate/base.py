"""The base of the stochastic volatility estimators: fitting, inference, streams and sampling."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.stats.distributions import rv_frozen
from sklearn.exceptions import NotFittedError

from sksv._checks.fit import warn_about_estimates, warn_if_grossly_off, warn_if_leaked
from sksv._checks.returns import (
    prepare_fit,
    warn_if_dates_were_lost,
    warn_if_periods_are_absent,
    warn_if_y_is_ignored,
)
from sksv._checks.stale import ZeroPolicy
from sksv._checks.stream import Monitor, StreamPosition
from sksv._core.grid import EXACT, MAX_BOUND, Dynamics, GridRule
from sksv._data.columns import Columns, SeriesTable, columns_named_by
from sksv._data.reader import read_series
from sksv._data.results import as_vector, column_attributes
from sksv._model.filtering.simulation import MAX_SAMPLES
from sksv._model.fitting.fitter import Fit, Fitter, Settings
from sksv._model.fitting.priors import Priors
from sksv._model.fitting.uncertainty import Uncertainty
from sksv._model.mean.equation import MeanEquation
from sksv._model.offset.offset import Offset
from sksv._univariate.fitted import reports
from sksv._univariate.fitted.base import TrainingData
from sksv._univariate.fitted.parameters import FittedDistribution, Parameters
from sksv._univariate.fitted.sv import FitOutcome, FittedMovingSV, FittedSV
from sksv._univariate.forecaster import Forecaster, edited_attributes
from sksv._univariate.from_params import GivenParameters
from sksv._univariate.stream import Stream, start_stream
from sksv._univariate.terms import checked_lags, checked_mean_terms, checked_recipe
from sksv._utils import arguments
from sksv._utils.estimator import snapshot
from sksv._utils.saved_formats import upgrade_sv
from sksv._utils.tables import Table
from sksv._utils.typing import ArrayOrSeries, Floats

_MAX_STATES = 5000


class BaseSV(Forecaster):
    """The base of the stochastic volatility estimators.

    A subclass chooses the distribution of the innovation eps by implementing the abstract methods.
    """

    n_states: int | str
    bound: float | str
    leverage: bool
    fit_mean: bool
    long_memory: bool
    measures: Any
    regressors: Any
    market: Any
    lags: Any
    mean_regressors: Any
    zeros: str
    n_init: int
    max_iter: int
    tol: float
    warm_start: bool
    _priors: ClassVar[Priors | None] = None
    _adds_crashes: ClassVar[bool] = False  # whether crashes join the distribution after the fit
    _episodic_terms: ClassVar[tuple[str, ...]] = ()  # log variance terms that are 0 on most days

    phi_: float
    sigma_: float
    rho_: float
    mean_: float
    coef_: dict[str, float]
    mean_coef_: dict[str, float]
    zeros_: str
    n_iter_: int
    _fitted: FittedSV

    def __init__(
        self,
        *,
        n_states: int | str = "auto",
        bound: float | str = "auto",
        leverage: bool = False,
        fit_mean: bool = False,
        long_memory: bool = False,
        measures: Any = None,
        regressors: Any = None,
        market: Any = None,
        lags: Any = 0,
        mean_regressors: Any = None,
        resume: bool = False,
        zeros: str = "auto",
        n_init: int = 1,
        max_iter: int = 200,
        tol: float = 1e-6,
        warm_start: bool = False,
        random_state: Any = None,
    ) -> None:
        self._store(locals())

    @abstractmethod
    def _estimate(
        self, fitter: Fitter, series: SeriesTable, zeros: ZeroPolicy, previous: Parameters | None
    ) -> tuple[Fit, dict[str, Any]]:
        """Maximize the likelihood from one starting point: the ``previous`` parameters, if any.

        Return the fit, and a dict of further fitted attributes for the estimator. ``fitter`` has
        the data and the settings. ``series`` is X as read, and ``zeros`` says whether its zero
        returns count as observed or missing.
        """

    @abstractmethod
    def _distribution_of_fit(self, fitter: Fitter, fit: Fit) -> FittedDistribution:
        """Return the innovation distribution that a fit estimated, in the units of X."""

    @abstractmethod
    def _distribution_from(self, state: Mapping[str, Any]) -> FittedDistribution:
        """Build the innovation distribution from a mapping of fitted attributes.

        ``state`` also has the entries that the distribution's ``saved`` returned.
        """

    def _check_distribution_arguments(self) -> None:
        """Check any constructor arguments that a subclass adds for its distribution."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the parameters, and warn if the fitted model forecasts X badly.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model. If fit raises, the model is left as it was.
        """
        settings = self._settings()
        series = read_series(X, "X", columns_named_by(self))
        recipe = checked_recipe(bool(self.long_memory), series.roles, self._episodic_terms)
        settings = settings._replace(
            offset_spec=recipe, mean_terms=checked_mean_terms(self.lags, series.roles, recipe)
        )
        warn_if_y_is_ignored(series, y)
        warn_if_dates_were_lost(X, series, 1)
        timeline, zeros, plausible = prepare_fit(
            series, self.zeros, bool(settings.mean_terms.names)
        )
        if settings.mean_terms.lags:
            warn_if_periods_are_absent(series)
        fitter = Fitter(timeline, settings, zeros.flag(timeline[:, 0]), absent=series.absent)
        warm = self.warm_start and self.__sklearn_is_fitted__()
        previous = self._fitted_model().parameters if warm else None
        fit, attributes = self._estimate(fitter, series, zeros, previous)
        if self.n_init > 1 and not warm:
            fit = fitter.restart(fit, self.n_init - 1, arguments.generator(self.random_state))
        warn_about_estimates(fitter, fit)
        warn_if_leaked(timeline, settings.offset_spec.measures)
        if fit.converged and plausible:
            warn_if_grossly_off(fitter, fit, series.minutes_of_day(), series.rows_at)
        n_redundant = fitter.design.n_redundant if fitter.design else 0
        distribution = self._distribution_of_fit(fitter, fit)
        parameters = Parameters.from_fit(fitter, fit, distribution, timeline)
        fitted = self._new_fitted(series.roles, parameters, settings, zeros)
        log_likelihood = fit.log_likelihood
        if self._adds_crashes or parameters.equation:
            # The optimiser maximized the likelihood of a slightly different model.
            run = fitted.run_timeline(timeline, series.absent, 0, [])
            log_likelihood = run.log_likelihood()
        outcome = FitOutcome(log_likelihood, fit.converged, n_redundant)
        fitted = replace(fitted, training=TrainingData.from_series(series), outcome=outcome)
        self._replace_fit(
            fitted,
            **fitted.attributes,
            log_likelihood_=log_likelihood,
            converged_=fit.converged,
            n_iter_=fit.n_iter,
            **column_attributes(series),
            **attributes,
        )
        return self

    @property
    def innovation_(self) -> rv_frozen:
        """The distribution of the innovation eps in the units of X, frozen as in scipy.stats."""
        return self._fitted_model().parameters.distribution.distribution().frozen()

    @property
    def std_errors_(self) -> dict[str, float]:
        """Standard errors by name. They are NaN where none exists; :meth:`summary` says why."""
        return self._standard_errors().std_errors

    @property
    def parameter_covariance_(self) -> Table:
        """The estimates' covariance matrix, with a row and a column for each of ``std_errors_``."""
        return reports.covariance_table(self._standard_errors())

    def conf_int(self, level: float = 0.95) -> Table:
        """Give confidence intervals that stay within each parameter's range.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        table
            Columns ``parameter``, ``estimate``, ``std_error``, ``lower`` and ``upper``.
            Its notes say why any of them is NaN. It describes the fit, also after a fitted
            attribute has been set by hand.
        """
        level = arguments.number("level", level, 0, 1)
        errors = self._standard_errors()
        table = reports.intervals_table(self._fitted.estimates, errors, level)
        table.notes += reports.notes_on_edits(edited_attributes(self))
        return table

    def summary(self) -> Table:
        """Describe the model for a terminal or a notebook.

        Returns
        -------
        table
            The columns of :meth:`conf_int` at 95%, with the facts of the fit as notes. Each
            fact is also an attribute: ``options``, ``n_obs``, ``start``, ``end`` (None without
            dates), ``log_likelihood``, ``aic``, ``bic``, ``converged``, ``typical_volatility``
            (the median forecast), ``half_life`` (of a volatility shock, in periods), and
            ``p_values`` of three tests of the pseudo-residuals. A model from ``from_params`` has
            only estimates, ``options``, ``typical_volatility`` and ``half_life``.
        """
        fitted = self._fitted_model()
        if fitted.training is None:
            table = reports.estimates_table(fitted.estimates)
        else:
            table = self.conf_int()
            fitted = replace(self._fitted, resume=fitted.resume)
        return reports.summary_table(table, fitted, type(self).__name__)

    def decode(self, X: Any, *, history: Any = None) -> ArrayOrSeries:
        """Find the most probable path of the log-volatility, by Viterbi's algorithm.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray or Series of shape (n,)
            The log variance, terms of ``coef_`` included: a row's return is its conditional mean
            plus ``eps * exp(value / 2)``.
        """
        series, run = self._fitted_model().run(X, history, forecasting=False)
        return as_vector(series, series.from_timeline(run.best_path()), "log_volatility")

    def stream(self, history: Any = None) -> Stream:
        """Start an online filter that takes one observation at a time.

        Parameters
        ----------
        history : array-like or DataFrame, optional
            All the rows so far. Without them, a model with ``resume=True`` starts at the end of
            its training data, and any other starts from its average volatility.

        Returns
        -------
        Stream
            It keeps the current parameters, even if this model is refitted or changed.
        """
        fitted = self._fitted_model()
        _, run, last = fitted.run_to_end([], history, may_be_empty=True)
        place = StreamPosition.at_end_of(last, fitted.training_rows, history is not None)
        online = run.online()
        monitor = Monitor.at_end_of(fitted.checks, run.timeline, place)
        # A stream is saved with an estimator, whose size must not depend on any series.
        model = snapshot(self)
        model._fitted = fitted.without_training()
        return start_stream(model, online, monitor)

    def sample(
        self,
        n_samples: int = 1,
        random_state: Any = None,
        *,
        history: Any = None,
        future: Any = None,
        return_states: bool = False,
    ) -> Floats | tuple[Floats, Floats]:
        """Simulate one path. For many paths use :meth:`simulate`, and not a loop.

        Parameters
        ----------
        n_samples : int, default=1
            The length of the path, at most 20 million.
        random_state : int or NumPy generator, optional
            The default is the model's own ``random_state``. If that is a number, every call
            gives the same path.
        history : array-like or DataFrame, optional
            The rows that the path continues. Without them, a model with ``resume=True`` continues
            its training data, and any other starts from a random volatility.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.
        return_states : bool, default=False
            Also return the log-volatility.

        Returns
        -------
        returns : ndarray of shape (n_samples, 1)
        log_volatility : ndarray of shape (n_samples,)
            The log variance, as for :meth:`decode`. Only with ``return_states``.
        """
        fitted = self._fitted_model()
        size = arguments.whole("n_samples", n_samples, 1, MAX_SAMPLES)
        return_states = arguments.flag("return_states", return_states)
        rng = self._rng(random_state)
        _, run, last = fitted.run_to_end([], history, may_be_empty=True)
        regressors = fitted.future_regressors(last, future, size)
        returns, states = fitted.sample_after(run, regressors, rng)
        return (returns, states) if return_states else returns

    def _new_fitted(
        self, columns: Columns, parameters: Parameters, settings: Settings, zeros: ZeroPolicy
    ) -> FittedSV:
        """Return a fitted model with these parameters, as yet without training data."""
        # Refits use these arguments, and need neither the seed nor the splits.
        constructor_arguments = {
            name: value.copy() if isinstance(value, list | dict | np.ndarray) else value
            for name, value in vars(self).items()
            if name == name.strip("_") and name not in ("random_state", "cv")
        }
        kind = FittedSV if parameters.equation is None else FittedMovingSV
        return kind(
            columns=columns,
            training=None,
            resume=bool(self.resume),
            parameters=parameters,
            settings=settings,
            zeros=zeros,
            accepts_zeros=self.zeros != "auto",
            outcome=None,
            arguments=constructor_arguments,
        )

    def _grid_rule(self) -> GridRule:
        """Check ``n_states`` and ``bound``, and return them with None in place of "auto"."""
        n_states = None
        bound = None
        if not arguments.is_word(self.n_states, "auto"):
            n_states = arguments.whole("n_states", self.n_states, 2, _MAX_STATES, "'auto'")
        if not arguments.is_word(self.bound, "auto"):
            least = 1e-4 * (n_states or 1)  # narrower cells would need a huge density table
            bound = arguments.number("bound", self.bound, least, MAX_BOUND, "[]", "'auto'")
        return GridRule(n_states, bound)

    def _settings(self) -> Settings:
        """Check the constructor's arguments, and return the settings of a fit."""
        arguments.choice("zeros", self.zeros, ("auto", "observed", "missing"))
        arguments.whole("n_init", self.n_init, 1)
        for name in ("long_memory", "resume", "warm_start"):
            arguments.flag(name, getattr(self, name))
        arguments.seed(self.random_state)
        checked_lags(self.lags)
        self._check_distribution_arguments()
        return Settings(
            self._grid_rule(),
            arguments.flag("leverage", self.leverage),
            arguments.flag("fit_mean", self.fit_mean),
            arguments.whole("max_iter", self.max_iter, 1),
            arguments.number("tol", self.tol, 0, math.inf, "[)"),
            priors=self._priors,
        )

    def _fitted_model(self) -> FittedSV:
        self._check_fitted()
        stored = self._fitted
        fit = stored.parameters
        state = {**vars(self), **fit.distribution.saved()}
        parameters = self._parameters_from(state, fit.offset, fit.equation)
        settings = stored.settings
        if stored.training is None:
            settings = _with_implied_settings(settings, parameters)
        return replace(
            stored,
            resume=arguments.flag("resume", self.resume),
            parameters=parameters,
            settings=settings,
            zeros=ZeroPolicy(self.zeros_, stored.zeros.aliases),
            accepts_zeros=self.zeros != "auto",
        )

    def _parameters_from(
        self, state: Mapping[str, Any], offset: Offset | None, equation: MeanEquation | None
    ) -> Parameters:
        """Build the model's parameters from the fitted attributes in ``state``.

        ``offset`` and ``equation`` supply the terms of the log variance and of the mean, and get
        their coefficients from ``state``.
        """
        return Parameters(
            Dynamics(state["phi_"], state["sigma_"], state["rho_"]),
            state["mean_"],
            offset and replace(offset, coefficients=dict(state["coef_"])),
            self._distribution_from(state),
            equation and equation.with_coefficients(state["mean_"], state["mean_coef_"]),
        )

    def _standard_errors(self) -> Uncertainty:
        self._check_fitted()
        if self._fitted.training is None:
            raise NotFittedError("A model from from_params has no standard errors: call fit.")
        return self._fitted.standard_errors

    @classmethod
    def _from_parameters(
        cls, given: GivenParameters, distribution: FittedDistribution, options: dict[str, Any]
    ) -> Self:
        """Return a ready-to-use estimator with the parameters given to ``from_params``.

        ``options`` are further arguments for the constructor.
        """
        model = cls(**cls._options_for(given, options))
        settings = model._settings()
        zeros = ZeroPolicy("missing" if model.zeros == "missing" else "observed")
        named = columns_named_by(model)
        parameters, columns = given.to_parameters(
            distribution, bool(model.long_memory), model.lags, named, zeros
        )
        settings.rule.grid(parameters.dynamics, EXACT)  # raises if the grid needs too many states
        settings = _with_implied_settings(settings, parameters)
        fitted = model._new_fitted(columns, parameters, settings, zeros)
        model._replace_fit(fitted, **fitted.attributes)
        return model

    @classmethod
    def _options_for(cls, given: GivenParameters, options: dict[str, Any]) -> dict[str, Any]:
        """Return the constructor's arguments: ``options``, plus those the parameters imply."""
        return given.implied_columns(options) | given.implied_switches(options) | options

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        upgrade_sv(state, version)

    def _reopen(self, saved: dict[str, Any]) -> FittedSV:
        constants = saved["constants"]
        saved_training = saved["training"]
        state: Mapping[str, Any] = vars(self)
        if saved_training is not None:
            # Prefer the fit's attributes, saved since format 5, to any that were set by hand.
            state = {**state, **saved_training, **saved_training.get("attributes", {})}
        offset = constants["offset"] and Offset.from_saved(constants["offset"], state["coef_"])
        equation = constants["equation"] and MeanEquation.from_saved(constants["equation"])
        parameters = self._parameters_from(state, offset, equation)
        settings = Settings(
            GridRule(*constants["grid"]),
            constants["leverage"],
            constants["fit_mean"],
            offset_spec=parameters.offset_spec,
            priors=constants["priors"] and Priors(**constants["priors"]),
            mean_terms=parameters.mean_terms,
        )
        zeros = ZeroPolicy(state["zeros_"], constants["aliases"])
        fitted = self._new_fitted(Columns(*constants["columns"]), parameters, settings, zeros)
        if at_fit := constants.get("arguments"):  # not saved before format 5
            # Reuse the estimator's key strings, so that the next pickle stores each name once.
            at_fit = {name: at_fit[name] for name in fitted.arguments if name in at_fit}
            fitted = replace(fitted, arguments=at_fit)
        if saved_training is not None:
            outcome = FitOutcome(
                state["log_likelihood_"], self.converged_, saved_training["redundant"]
            )
            fitted = replace(
                fitted, training=TrainingData.from_saved(saved_training), outcome=outcome
            )
        return fitted.with_recomputed_offset() if constants.get("relearn") else fitted


def _with_implied_settings(settings: Settings, parameters: Parameters) -> Settings:
    """Return the settings with the leverage, mean and terms that the parameters imply.

    This is for a model from ``from_params``, which has no fit to set them.
    """
    return settings._replace(
        leverage=bool(settings.leverage or parameters.dynamics.rho),
        fit_mean=bool(settings.fit_mean or parameters.mean),
        offset_spec=parameters.offset_spec,
        mean_terms=parameters.mean_terms,
    )
