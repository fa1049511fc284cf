"""The model with Student-t innovations."""

from collections.abc import Mapping
from typing import Any, Self

from sksv._model.fitting.parametric_families import STUDENT
from sksv._univariate.from_params import GivenParameters
from sksv._univariate.parametric import Parametric, check_beta, check_nu


class SVt(Parametric):
    """Stochastic volatility with Student-t innovations.

    The return is ``y = eps * exp(g / 2)``. The log variance g is a Gaussian AR(1), and the
    innovation eps is ``beta`` times a plain Student-t, which is not rescaled to unit variance.

    Parameters
    ----------
    n_states : int or "auto", default="auto"
        The number of grid points for the log variance g, from 2 to 5,000.
    bound : float or "auto", default="auto"
        The grid for the log variance g covers ``[-bound, bound]``. The paper's grid has 100 states
        and a bound of 5. "auto" keeps the log-likelihood within 0.01 of the exact integral.
    leverage : bool, default=False
        Let volatility respond differently to falls and rises: today's innovation is
        correlated with the shock to tomorrow's log variance.
    fit_mean : bool, default=False
        Fit a constant mean of returns.
    long_memory : bool, default=False
        Let the variance follow a slow moving average of past squared returns.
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
    resume : bool, default=False
        Continue from the training data: when a method gets no ``history=``, the training rows
        that come before X are used to find the volatility at its start.
    zeros : {"auto", "observed", "missing"}, default="auto"
        Whether returns of exactly zero are real, or stale prices to be treated as missing.
        "auto" treats them as missing, with a warning, when they are too many or too clustered
        to come from rounding. Any other heavily repeated value counts as a zero.
    n_init : int, default=1
        The number of starting points of the optimiser. All but the first are random.
    max_iter : int, default=200
        The maximum number of Newton steps from each starting point.
    tol : float, default=1e-6
        Stop when another step is expected to raise the log-likelihood by less than this.
    warm_start : bool, default=False
        Start the optimiser from the previous fit, if there is one, and then ignore ``n_init``.
    random_state : int or NumPy generator, optional
        Seeds the restarts, and :meth:`sample` and :meth:`simulate` when they are given no seed.

    Attributes
    ----------
    beta_ : float
        The scale of eps, in the units of X.
    nu_ : float
        The degrees of freedom. A fit keeps them between 2.05 and 500.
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
    >>> from sksv import SVt
    >>> truth = SVt.from_params(phi=0.98, sigma=0.15, beta=0.01, nu=6)
    >>> returns = truth.sample(5000, random_state=0)
    >>> model = SVt().fit(returns[:4000])
    >>> model.value_at_risk(returns[4000:], alpha=0.01, history=returns[:4000]).shape
    (1000,)
    """

    _family = STUDENT
    nu_: float

    @classmethod
    def from_params(
        cls,
        phi: float,
        sigma: float,
        beta: float,
        nu: float,
        *,
        rho: float | None = None,
        mean: float | None = None,
        coef: Mapping[str, float] | None = None,
        mean_coef: Mapping[str, float] | None = None,
        reference: Any = None,
        **options: Any,
    ) -> Self:
        """Make a usable model without fitting.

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
        **options
            Passed to the constructor. Giving ``rho`` sets ``leverage=True``, giving ``mean`` sets
            ``fit_mean=True``, and "level" in ``coef`` sets ``long_memory=True``.

        Returns
        -------
        SVt
        """
        given = GivenParameters(phi, sigma, rho, mean, coef, reference, mean_coef)
        return cls._from_parameters(
            given, cls._distribution_with([check_beta(beta), check_nu(nu)]), options
        )
