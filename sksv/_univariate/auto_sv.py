"""``AutoSV``, the recommended model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from sksv._checks.stale import ZeroPolicy
from sksv._core.grid import CHECK
from sksv._data.columns import SeriesTable
from sksv._model.fitting.fitter import Fit, Fitter, residuals_are_off_centre
from sksv._model.fitting.parametric_families import SKEWED, ZERO_SKEW
from sksv._model.fitting.priors import Priors
from sksv._model.offset.terms import CLOSED, SURPRISE
from sksv._univariate.fitted.parameters import Parameters, ParametricDistribution
from sksv._univariate.from_params import GivenParameters
from sksv._univariate.parametric import Parametric, check_beta, check_nu
from sksv._utils import arguments
from sksv._utils.saved_formats import upgrade_auto_sv

_MAX_GIVEN_CRASH_PROBABILITY = 0.05
_STRONG_SKEW = 0.2
# The probability of a crash is a base plus a weight divided by nu, up to a maximum.
_BASE_CRASH_PROBABILITY = 0.0002
_CRASH_TAIL_WEIGHT = 0.016
_MAX_CRASH_PROBABILITY = 0.0034
# Crashes tilt toward the sign of the skew and the leverage. At least a tenth go the other way.
_CRASH_SKEW_WEIGHT = 8.0
_CRASH_LEVERAGE_WEIGHT = 3.0
_MAX_CRASH_TILT = 0.8


class AutoSV(Parametric):
    """The recommended stochastic volatility model, which needs no tuning.

    The return is ``y = mean + eps * exp((offset + g) / 2)``. The log variance has two parts: g is
    a Gaussian AR(1) with leverage, and the offset follows a slow average of past squared returns
    and any measures and regressors. It also rises for a few periods after an unexpectedly large
    return of either sign, and in the period after a closed market, which rows of NaN stand for.
    The innovation eps is a skewed Student-t, with an allowance for a rare crash. Weak priors steady
    the estimates. This specification may improve in later releases, but a saved model stays as it
    was fitted.

    Parameters
    ----------
    fit_mean : bool, default=True
        Fit a constant mean. A prior pulls it toward 0, unless the data clearly disagree, the lags
        are persistent, or there are ``mean_regressors``. False fixes it at 0.
    measures : list of str or int, optional
        Columns of X that measure volatility and are known at the end of their period: the day's
        range, a realized variance, the VIX close. Each is positive, may be a volatility or a
        variance in any unit, and is NaN or 0 where it is missing. Do not shift them: a forecast
        uses only their earlier values.
    regressors : list of str or int, optional
        Columns of X that are known before their period starts: an earnings flag, hour-of-day
        dummies. Each multiplies that period's variance by ``exp(coef * value)``.
    market : str or int, optional
        The column of X with the market's return in the same period, in any unit, and NaN where it
        is missing. Market falls and large market returns of either sign then raise later
        volatility. It is known only at the end of its period: do not shift it, and give no future
        values.
    lags : int or list of int, default=0
        An autoregression in the mean: a number of lags, or a list such as ``[1, 12]``. A missing
        lag is replaced by its expected value, which widens the forecast.
    mean_regressors : list of str or int, optional
        Columns of X that are known before their period starts, and add to the mean of its return. A
        column may be in ``regressors`` too. Pass their future values in ``future``.
    resume : bool, default=True
        Continue from the training data: when a method gets no ``history=``, the training rows
        that come before X are used to find the volatility at its start.
    zeros : {"auto", "observed", "missing"}, default="auto"
        Whether returns of exactly zero are real, or stale prices to be treated as missing.
        "auto" treats them as missing, with a warning, when they are too many or too clustered
        to come from rounding. Any other heavily repeated value counts as a zero.
    random_state : int or NumPy generator, optional
        Seeds :meth:`sample` and :meth:`simulate` when they are given no seed. The fit needs none.

    Attributes
    ----------
    beta_, nu_, skew_ : float
        The scale of eps in the units of X, its degrees of freedom, and its skew, crashes aside.
    crash_down_, crash_up_ : float
        The probability in each period of a downward and of an upward crash of about four standard
        deviations. A fit derives them from ``nu_``, ``skew_`` and ``rho_``.
    phi_, sigma_ : float
        The autoregressive coefficient of the log variance g, and the standard deviation of
        its shocks.
    rho_, mean_ : float
        The leverage correlation, and the mean of returns (the intercept, if the mean has lags or
        regressors). Each is 0 unless it is fitted or given to ``from_params``.
    coef_ : dict
        The coefficients of the terms that add to the log variance, by name. "level" is the slow
        moving average of past squared returns. A measure such as "range" has "range_1", "range_5"
        and "range_50": its moving averages with those half-lives. A regressor has the name of its
        column. A market column "spy" has "spy_return" and "spy_size", for its recent returns and
        their magnitude. ``AutoSV`` also fits "recent_surprise", for recent returns that were
        unexpectedly large, and "closed_rows", for the period after a closed market.
    mean_coef_ : dict
        The coefficients of the mean's terms: "lag_1" and so on, and the names of
        ``mean_regressors``. ``mean_`` is then the intercept.
    innovation_ : frozen scipy distribution
        The distribution of the innovation eps, in the units of X.
    std_errors_ : dict
        The standard errors of the estimates, by name. They are computed on first use.
    parameter_covariance_ : table
        The covariance matrix of the estimates, with a row and a column for each.
    log_likelihood_ : float
        The log-likelihood of the training series, without any penalty.
    converged_ : bool
        Whether the optimiser converged.
    n_iter_ : int
        The number of Newton steps of the fit that was kept.
    zeros_ : {"observed", "missing"}
        How this model treats zero returns, in new data too.
    n_features_in_ : int
        The number of columns seen in fit. Later input may add or drop a step column.
    feature_names_in_ : ndarray of str
        The names of those columns, if X was a DataFrame whose column names are all strings.

    Examples
    --------
    >>> from sksv import AutoSV
    >>> from sksv.datasets import make_skewed
    >>> returns = make_skewed(3000, random_state=0)
    >>> model = AutoSV().fit(returns[:2000])
    >>> model.value_at_risk(returns[2000:]).shape, list(model.coef_), model.skew_ < 0
    ((1000,), ['level', 'recent_surprise', 'closed_rows'], True)
    """

    _family = SKEWED
    _priors = Priors()
    _adds_crashes = True
    _episodic_terms = (SURPRISE, CLOSED)
    nu_: float
    skew_: float
    crash_down_: float
    crash_up_: float

    # Settings that are fixed here, and that the other estimators take as arguments.
    leverage = long_memory = True
    n_states = bound = "auto"
    n_init = 1
    max_iter = 200
    tol = 3e-3  # one more Newton step follows, which leaves about a tenth of this
    warm_start = False

    def __init__(
        self,
        *,
        fit_mean: bool = True,
        measures: Any = None,
        regressors: Any = None,
        market: Any = None,
        lags: Any = 0,
        mean_regressors: Any = None,
        resume: bool = True,
        zeros: str = "auto",
        random_state: Any = None,
    ) -> None:
        self._store(locals())

    @classmethod
    def from_params(
        cls,
        phi: float,
        sigma: float,
        beta: float,
        nu: float,
        skew: float = 0.0,
        *,
        rho: float | None = None,
        mean: float | None = None,
        coef: Mapping[str, float] | None = None,
        mean_coef: Mapping[str, float] | None = None,
        reference: Any = None,
        crash_down: float = 0.0,
        crash_up: float = 0.0,
        **options: Any,
    ) -> Self:
        """Make a usable model without fitting.

        The model always has the term "level", with a coefficient of 0 unless ``coef`` gives one.

        Parameters
        ----------
        phi : float
            The autoregressive coefficient of the log variance g, strictly between -1 and 1.
        sigma : float
            The standard deviation of the shocks to g.
        beta : float
            The scale of the innovation eps, in the units of the returns.
        nu : float
            The degrees of freedom, above 2.
        skew : float, default=0.0
            Strictly between -1 and 1. A negative skew makes losses larger than gains.
        rho : float, optional
            The leverage correlation between today's innovation and the shock to tomorrow's log
            variance, strictly between -1 and 1. The default is 0.
        mean : float, optional
            The mean of returns, or the intercept of the mean with ``mean_coef``. The default is 0.
        coef : dict, optional
            The coefficients of the terms that add to the log variance, named as in ``coef_``:
            "level", "recent_surprise", all three terms of each measure, such as "range_1",
            "range_5" and "range_50", and both terms of a market. Any other name, apart from
            "closed_rows" in ``AutoSV``, is taken as a regressor.
        mean_coef : dict, optional
            The coefficients of a time-varying mean, named as in ``mean_coef_``. Their names set
            ``lags`` and ``mean_regressors``.
        reference : array-like or DataFrame, optional
            Data with the columns of X, from which the model learns the typical magnitude of the
            returns and of each measure. It is required with ``measures=`` or ``market=``. Forecasts
            do not continue from these rows: pass ``history=`` for that.
        crash_down, crash_up : float, default=0.0
            The probabilities of a crash, as in ``crash_down_`` and ``crash_up_``. At most 0.05.
        **options
            Passed to the constructor. ``fit_mean=False`` is refused beside a non-zero ``mean``.

        Returns
        -------
        AutoSV
        """
        distribution = cls._distribution_with(
            [check_beta(beta), check_nu(nu), arguments.number("skew", skew, -1, 1)]
        )
        down = arguments.number("crash_down", crash_down, 0, _MAX_GIVEN_CRASH_PROBABILITY, "[]")
        up = arguments.number("crash_up", crash_up, 0, _MAX_GIVEN_CRASH_PROBABILITY, "[]")
        distribution = replace(distribution, crashes={"crash_down": down, "crash_up": up})
        if coef is None or isinstance(coef, Mapping):
            coef = {"level": 0.0, **(coef or {})}
        given = GivenParameters(phi, sigma, rho, mean, coef, reference, mean_coef)
        return cls._from_parameters(given, distribution, options)

    @classmethod
    def _options_for(cls, given: GivenParameters, options: dict[str, Any]) -> dict[str, Any]:
        """Return the constructor's arguments: ``options``, plus the columns and lags implied.

        AutoSV always has leverage and the level term, and fits a mean by default, so the parameters
        imply no switches.
        """
        given.implied_switches(options)  # refuses a mean beside fit_mean=False
        if isinstance(given.coef, Mapping):  # CLOSED is a term of AutoSV, and not a regressor
            given = given._replace(coef={k: v for k, v in given.coef.items() if k != CLOSED})
        options = given.implied_columns(options) | options
        options.pop("long_memory", None)
        return options

    @classmethod
    def _distribution_with(cls, values: Sequence[float]) -> ParametricDistribution:
        distribution = super()._distribution_with(values)
        if distribution.estimates["skew"] == 0:  # it was fixed at 0, and has no standard error
            return replace(distribution, family=ZERO_SKEW)
        return distribution

    def _distribution_of_fit(self, fitter: Fitter, fit: Fit) -> ParametricDistribution:
        """Return the fitted skewed Student-t, with the probabilities of a crash down and up.

        A few years of returns have too few crashes to estimate those, so they are derived from nu,
        the skew and rho after the fit. If they were part of the likelihood, the Student-t would
        thin its tails by just as much. Negating the returns swaps the two probabilities.
        """
        skewed = super()._distribution_of_fit(fitter, fit)
        rho = fit.space.unpack(fit.point).dynamics.rho
        probability = _BASE_CRASH_PROBABILITY + _CRASH_TAIL_WEIGHT / skewed.estimates["nu"]
        probability = min(probability, _MAX_CRASH_PROBABILITY)
        asymmetry = _CRASH_SKEW_WEIGHT * skewed.estimates["skew"] + _CRASH_LEVERAGE_WEIGHT * rho
        tilt = _MAX_CRASH_TILT * math.tanh(asymmetry)
        down = probability * (1 - tilt) / 2
        up = probability * (1 + tilt) / 2
        return replace(skewed, crashes={"crash_down": down, "crash_up": up})

    def _distribution_from(self, state: Mapping[str, Any]) -> ParametricDistribution:
        crashes = {"crash_down": state["crash_down_"], "crash_up": state["crash_up_"]}
        return replace(super()._distribution_from(state), crashes=crashes)

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        super()._upgrade(state, version)
        upgrade_auto_sv(state, version)

    def _estimate(
        self, fitter: Fitter, series: SeriesTable, zeros: ZeroPolicy, previous: Parameters | None
    ) -> tuple[Fit, dict[str, Any]]:
        optimum = fitter.optimize_from_guess(fitter.space(self._family))
        skew = optimum.point[optimum.space.names.index("skew")]
        if abs(skew) > _STRONG_SKEW and residuals_are_off_centre(fitter, optimum):
            # A symmetric fit cannot invent a tail on one side.
            optimum = fitter.optimize_from_guess(fitter.space(ZERO_SKEW))
        # log_likelihood_ is recomputed with the crashes, so the fit's value need not be exact.
        return fitter.finish(optimum.after_last_step(), CHECK), {}
