"""The model with Student-t innovations."""

from collections.abc import Mapping
from typing import Any, Self

from sksv._estimators.given import Given
from sksv._estimators.parametric import Parametric, check_beta, check_nu
from sksv._innovations.student import Student, StudentFamily


class SVt(Parametric):
    """Stochastic volatility with Student-t innovations.

    ``y = eps * exp(g / 2)``, where g is a Gaussian AR(1) and eps is ``beta`` times a plain
    Student-t, which is not rescaled to unit variance.

    Parameters
    ----------
    n_states : int or "auto", default="auto"
        The number of cells in the grid of g, from 2 to 5,000.
    bound : float or "auto", default="auto"
        The grid covers ``[-bound, bound]``. The paper's has 100 states and a bound of 5.
        "auto" keeps the log-likelihood within 0.01 of the exact integral.
    leverage : bool, default=False
        Correlate today's eps with the shock to tomorrow's g.
    fit_mean : bool, default=False
        Fit a constant mean of returns.
    long_memory : bool, default=False
        Let the variance follow a slow average of the size of past returns.
    measures : list of str or int, optional
        Columns of X that gauge volatility and are known once their row is over: the day's
        range, a realized variance, the VIX close. They are positive, in any unit and power,
        and NaN or 0 is missing. The model lags and averages them: shift nothing.
    regressors : list of str or int, optional
        Columns of X that are known before their row: an earnings flag, hour-of-day dummies.
        Each multiplies that row's variance by ``exp(coef * value)``.
    resume : bool, default=False
        Without ``history=``, take the training rows that come before X as its history.
    zeros : {"auto", "observed", "missing"}, default="auto"
        What a zero return is, or another heavily repeated one. "auto" takes them as missing,
        with a warning, when they are too many or too clustered to come from rounded prices.
    n_init : int, default=1
        The number of starts. The first is deterministic, the others random.
    max_iter : int, default=200
        The most Newton steps from each start.
    tol : float, default=1e-6
        Stop when another step promises less total log-likelihood than this.
    warm_start : bool, default=False
        Start from the last fit, and ignore ``n_init`` when there is one.
    random_state : int or NumPy generator, optional
        Seeds the restarts, and :meth:`sample` when that is given no seed.

    Attributes
    ----------
    beta_ : float
        The scale of eps, in the units of X.
    nu_ : float
        The degrees of freedom. A fit keeps them between 2.05 and 500.
    phi_, sigma_ : float
        The persistence of g, and the standard deviation of its shocks.
    rho_, mean_ : float
        The leverage and the mean of returns; 0 unless fitted.
    coef_ : dict
        The coefficient of each term of the offset, by name: "level"; for a measure such as
        "range", "range_1", "range_5" and "range_50", after their half-lives; each regressor.
    innovation_ : scipy distribution
        The law of eps, in the units of X.
    std_errors_ : dict
        Standard errors by the name of a parameter or term, worked out on first use.
    log_likelihood_ : float
        The log-likelihood of the training series, without any penalty.
    converged_ : bool
        Whether the optimiser converged.
    n_iter_ : int
        The number of Newton steps of the fit that was kept.
    zeros_ : {"observed", "missing"}
        How this model takes zero returns, in any series.
    n_features_in_ : int
        The number of columns seen in fit. X may come with or without steps afterwards.
    feature_names_in_ : ndarray of str
        Their names, if X was a frame whose names are all text.

    Examples
    --------
    >>> from sksv import SVt
    >>> truth = SVt.from_params(phi=0.98, sigma=0.15, beta=0.01, nu=6)
    >>> returns = truth.sample(5000, random_state=0)
    >>> model = SVt().fit(returns[:4000])
    >>> model.value_at_risk(returns[4000:], alpha=0.01, history=returns[:4000]).shape
    (1000,)
    """

    _family = StudentFamily()
    _law_class = Student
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
        reference: Any = None,
        **options: Any,
    ) -> Self:
        """Make a usable model without fitting.

        Parameters
        ----------
        phi : float
            The persistence of g, strictly between -1 and 1.
        sigma : float
            The standard deviation of the shocks to g.
        beta : float
            The scale of eps.
        nu : float
            The degrees of freedom, above 2.
        rho : float, optional
            The leverage, strictly between -1 and 1. Giving it sets ``leverage=True``.
        mean : float, optional
            The mean of returns. Giving it sets ``fit_mean=True``.
        coef : dict, optional
            The coefficient of each term of the offset, named as in ``coef_``. "level" sets
            ``long_memory=True``, and any name that is no measure's mean is a regressor.
        reference : array-like or DataFrame, optional
            Rows like X, from which the level and the measures take their scales, as they would
            from the training rows. A model with ``measures=`` needs it. They are no history:
            the model starts cold unless a call passes ``history=``.
        **options
            Passed to the constructor.

        Returns
        -------
        SVt
        """
        given = Given(phi, sigma, rho, mean, coef, reference)
        return cls._from_given(given, cls._law_with([check_beta(beta), check_nu(nu)]), options)
