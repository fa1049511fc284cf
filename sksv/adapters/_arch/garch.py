"""``Garch``, which wraps the models of the arch package as an sksv estimator."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from sksv._checks.garch import warn_if_absurd, warn_if_bad_fit
from sksv._checks.returns import (
    observed,
    prepare_fit,
    warn_if_dates_were_lost,
    warn_if_y_is_ignored,
)
from sksv._checks.stale import ZeroPolicy
from sksv._data.columns import Columns
from sksv._data.reader import read_series
from sksv._data.results import column_attributes
from sksv._model.fitting.uncertainty import Uncertainty
from sksv._univariate.fitted.base import TrainingData
from sksv._univariate.fitted.reports import (
    covariance_table,
    estimates_table,
    notes_on_edits,
    notes_on_missing_errors,
)
from sksv._univariate.forecaster import Forecaster, edited_attributes
from sksv._utils import arguments
from sksv._utils.findings import warn
from sksv._utils.messages import Convergence
from sksv._utils.tables import Table
from sksv._utils.typing import Floats
from sksv.adapters._arch.equations import GarchConstants, GarchEquations, arch_model
from sksv.adapters._arch.fitted import FittedGarch
from sksv.adapters._arch.search import Estimate, MultiStartSearch, arch_fit

_OPTIONS = ("mean", "lags", "vol", "p", "o", "q", "power", "dist", "hold_back")

_ZEROS = ZeroPolicy("observed")


class Garch(Forecaster):
    """A model of the arch package as an estimator, for fair comparisons in :func:`sksv.compare`.

    Returns may be in any unit. The fit is the most likely of several starts, and each forecast uses
    only earlier returns. An implausible fit or forecast gives a warning. A missing return is
    skipped, and zeros count as observed. Earlier returns determine a GARCH variance, so the three
    kinds of :meth:`volatility` are the same. Without earlier returns, the variance recursion starts
    from arch's backcast for the training data.

    Parameters
    ----------
    mean, lags, vol, p, o, q, power, dist, hold_back : optional
        As for ``arch.arch_model``, with its defaults: a constant mean, GARCH(1,1), normal
        errors. ``o=1`` gives GJR. The first rows, which ``lags`` or ``hold_back`` use up, have
        no forecast, and :meth:`score` leaves them out. So that models compare in any unit,
        :meth:`aic` and :meth:`bic` do score them, with the sample mean of X as their mean.
    rescale : bool, optional
        Ignored: returns are always rescaled for the fit, and results are in the units of X.
    resume : bool, default=False
        Continue from the training data: when a method gets no ``history=``, the training rows
        that come before X are used to find the volatility at its start.
    random_state : int or NumPy generator, optional
        Seeds :meth:`simulate` when that is given no seed.

    Attributes
    ----------
    params_ : dict
        arch's parameters, by its names, for the returns divided by ``scale_``.
    scale_ : float
        The standard deviation of the training returns.
    std_errors_ : dict
        The standard errors of the estimates, by name. They are computed on first use.
    parameter_covariance_ : table
        The covariance matrix of the estimates, with a row and a column for each.
    log_likelihood_ : float
        The log-likelihood of the training series, in the units of X.
    converged_ : bool
        Whether the optimiser converged.
    n_features_in_ : int
        The number of columns seen in fit. Later input may add or drop a step column.
    feature_names_in_ : ndarray of str
        The names of those columns, if X was a DataFrame whose column names are all strings.

    Examples
    --------
    >>> from sksv.adapters import Garch
    >>> from sksv.datasets import make_student
    >>> returns = make_student(2000, random_state=0)
    >>> list(Garch(o=1, dist="t").fit(returns).params_)
    ['mu', 'omega', 'alpha[1]', 'gamma[1]', 'beta[1]', 'nu']
    """

    params_: dict[str, float]
    scale_: float
    _fitted: FittedGarch

    def __init__(
        self,
        mean: str = "Constant",
        lags: Any = 0,
        vol: str = "GARCH",
        p: Any = 1,
        o: int = 0,
        q: int = 1,
        power: float = 2.0,
        dist: str = "normal",
        hold_back: int | None = None,
        rescale: bool | None = None,
        *,
        resume: bool = False,
        random_state: Any = None,
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the parameters with arch.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, with or without a step column: see :func:`sksv.with_steps`.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        arguments.flag("resume", self.resume)
        arguments.seed(self.random_state)
        series = read_series(X)
        options = {name: getattr(self, name) for name in _OPTIONS}
        warn_if_y_is_ignored(series, y)
        warn_if_dates_were_lost(X, series)
        timeline, _, _ = prepare_fit(series, "observed", bool(np.any(self.lags)))
        returns = observed(timeline[:, 0])
        scale = float(returns.std())
        y = returns / scale
        model = arch_model(y, options)
        first = arch_fit(model)
        skipped = returns.size - first.nobs
        backcast = model.volatility.backcast(model.resids(model.starting_values()))
        constants = GarchConstants(options, skipped, backcast, _mean_terms(options, skipped))
        best = MultiStartSearch(model, first, partial(_log_likelihood, constants, y)).best()
        _warn_about_fit(best, GarchEquations(constants, best.params, scale), y)
        params = dict(zip(first.params.index, best.params.tolist(), strict=True))
        training = TrainingData.from_series(series)
        fitted = FittedGarch(training, self.resume, Columns(), _ZEROS, params, scale, constants)
        self._replace_fit(
            fitted,
            **fitted.attributes,
            log_likelihood_=best.log_likelihood - first.nobs * math.log(scale),
            converged_=best.converged,
            **column_attributes(series),
        )
        return self

    @property
    def std_errors_(self) -> dict[str, float]:
        """The standard errors of ``params_`` by name, robust to a wrong distribution as in arch."""
        return self._standard_errors().std_errors

    @property
    def parameter_covariance_(self) -> Table:
        """The estimates' covariance matrix, with a row and a column for each of ``std_errors_``."""
        return covariance_table(self._standard_errors())

    def summary(self) -> Table:
        """Describe the model for a terminal or a notebook.

        Returns
        -------
        table
            Columns ``parameter``, ``estimate`` and ``std_error``.
        """
        errors = self._standard_errors()
        table = estimates_table(self._fitted.estimates, repr(self))
        table["std_error"] = np.array(list(errors.std_errors.values()))
        table.notes.append(
            f"For the returns divided by {self._fitted.scale:.6g}. Log-likelihood "
            f"{self.log_likelihood_:.2f}."
        )
        table.notes += notes_on_missing_errors(errors) + notes_on_edits(edited_attributes(self))
        return table

    def _standard_errors(self) -> Uncertainty:
        self._check_fitted()
        return self._fitted.standard_errors

    def _fitted_model(self) -> FittedGarch:
        self._check_fitted()
        resume = arguments.flag("resume", self.resume)
        return replace(self._fitted, resume=resume, params=dict(self.params_), scale=self.scale_)

    def _reopen(self, saved: dict[str, Any]) -> FittedGarch:
        training = TrainingData.from_saved(saved["training"])
        constants = GarchConstants(**saved["constants"])
        # Prefer the fit's attributes, saved since format 5, to any that were set by hand.
        state = saved["training"].get("attributes", vars(self))
        params = dict(state["params_"])
        scale = state["scale_"]
        return FittedGarch(training, self.resume, Columns(), _ZEROS, params, scale, constants)


def _log_likelihood(constants: GarchConstants, y: Floats, params: Floats) -> float:
    """Return the log-likelihood of arch's parameters ``params`` for the rescaled returns ``y``."""
    equations = GarchEquations(constants, params, 1.0)
    return equations.log_likelihood(equations.residuals(y))


def _warn_about_fit(best: Estimate, equations: GarchEquations, y: Floats) -> None:
    """Warn if a GARCH fit did not converge, fits badly, or has implausible volatilities.

    ``best`` is the fit, ``equations`` has its parameters, and ``y`` the rescaled training returns.
    """
    if not best.converged:
        warn(Convergence.GARCH_UNFINISHED)
    residuals = equations.residuals(y)
    warn_if_bad_fit(residuals, best.log_likelihood, equations.amplifies_start(residuals))
    warn_if_absurd(equations.volatilities(residuals), residuals, 0)


def _mean_terms(options: dict[str, Any], skipped: int) -> Floats:
    """Return the matrix that maps arch's mean parameters to an intercept and lag coefficients.

    It has a row for the intercept and one for each lag, and a column for each parameter.
    ``skipped`` is the number of first returns that have no forecast.
    """
    impulse = np.zeros(2 * skipped + 2)
    impulse[skipped] = 1.0
    regressors = np.asarray(arch_model(impulse, options).regressors)
    terms = np.vstack([regressors[-1], regressors[skipped + 1 : -1] - regressors[-1]])
    return terms if terms[1:].any() else terms[:1]
