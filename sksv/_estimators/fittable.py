"""The half of the base class that sets parameters: arguments, fit, and uncertainty."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from sksv._core.grid import MAX_BOUND, Dynamics, GridRule
from sksv._fitting import uncertainty
from sksv._fitting.fit_checks import warn_about
from sksv._fitting.fitter import Fit, Fitter, Settings
from sksv._fitting.space import Space
from sksv._innovations.base import Law
from sksv._input import arguments
from sksv._input.rows import Rows, column_attributes, read
from sksv._input.screening import prepare_fit
from sksv._process.process import Process
from sksv._saving import Saved
from sksv._tables import Table, from_rows
from sksv._typing import Floats

_MAX_STATES = 5000


class FittableSV(Saved, BaseEstimator, ABC):
    """A subclass chooses a law of eps by filling in the abstract methods."""

    n_states: int | str
    bound: float | str
    leverage: bool
    fit_mean: bool
    zeros: str
    n_init: int
    max_iter: int
    tol: float
    warm_start: bool
    random_state: Any

    phi_: float
    sigma_: float
    rho_: float
    mean_: float
    zeros_: str
    log_likelihood_: float
    converged_: bool
    n_iter_: int
    n_features_in_: int
    feature_names_in_: np.ndarray
    # What standard errors need later, as plain values. None after from_params.
    _training: dict[str, Any] | None
    # Filled on first use, and never saved.
    _errors: dict[str, uncertainty.Uncertainty]

    def __init__(
        self,
        *,
        n_states: int | str = "auto",
        bound: float | str = "auto",
        leverage: bool = False,
        fit_mean: bool = False,
        zeros: str = "auto",
        n_init: int = 1,
        max_iter: int = 200,
        tol: float = 1e-6,
        warm_start: bool = False,
        random_state: Any = None,
    ) -> None:
        self._store(locals())

    def _store(self, given: dict[str, Any]) -> None:
        """Keep a constructor's arguments untouched, as scikit-learn asks."""
        self.__dict__.update({name: value for name, value in given.items() if name != "self"})

    @abstractmethod
    def _law(self) -> Law:
        """Build the law of eps from the fitted attributes."""

    @abstractmethod
    def _estimate(
        self, fitter: Fitter, series: Rows, zeros: str, warm: bool
    ) -> tuple[Fit, dict[str, Any]]:
        """Fit from one start. Also return any attributes that only this step knows."""

    @abstractmethod
    def _describe(self, fitter: Fitter, fit: Fit) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the law's fitted attributes, and what ``_locate`` needs in ``_training``."""

    @abstractmethod
    def _locate(self, fitter: Fitter) -> tuple[Space, Floats]:
        """Return the coordinates of the last fit, and its point in them."""

    def _check_law_arguments(self) -> None:
        """Check the arguments that a subclass adds."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the parameters by maximum likelihood.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model. If fit raises, the model is left as it was.
        """
        settings = self._settings()
        series = read(X)
        returns, zeros = prepare_fit(series.timeline(), self.zeros)
        fitter, warm = Fitter(returns, settings), self.warm_start and self.__sklearn_is_fitted__()
        fit, found = self._estimate(fitter, series, zeros, warm)
        if self.n_init > 1 and not warm:
            fit = fitter.restart(fit, self.n_init - 1, arguments.generator(self.random_state))
        warn_about(fitter, fit)
        law, needed = self._describe(fitter, fit)
        phi, sigma, rho = fit.process.dynamics
        training = {
            "returns": returns,
            "name": None if series.name is None else str(series.name),
            "grid": tuple(settings.rule),
            "leverage": settings.leverage,
            "fit_mean": settings.fit_mean,
            **needed,
        }
        self._replace_fit(
            phi_=phi,
            sigma_=sigma,
            rho_=rho,
            mean_=fitter.centre + fitter.scale * fit.process.mean,
            zeros_=zeros,
            log_likelihood_=fit.log_likelihood,
            converged_=fit.converged,
            n_iter_=fit.n_iter,
            _training=training,
            **column_attributes(series),
            **law,
            **found,
        )
        return self

    @property
    def innovation_(self) -> Any:
        """The law of eps, as a scipy distribution in the units of X."""
        return self._process().law.frozen()

    @property
    def std_errors_(self) -> dict[str, float]:
        """Standard errors by name. They are NaN where none exists; :meth:`summary` says why."""
        return {name: error.std_error for name, error in self._uncertainty().items()}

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
            Its notes say why any of them is NaN.
        """
        level = arguments.number("level", level, 0, 1)
        rows, notes = [], []
        for name, (error, reason) in self._uncertainty().items():
            estimate = getattr(self, name + "_")
            lower, upper = uncertainty.interval(name, estimate, error, level)
            row = {"parameter": name, "estimate": estimate, "std_error": error}
            rows.append({**row, "lower": lower, "upper": upper})
            notes += [f"No standard error for {name}: {reason}."] if reason else []
        return from_rows(rows, notes=notes)

    def summary(self) -> Table:
        """Describe the model for a terminal or a notebook.

        Returns
        -------
        table
            The columns of :meth:`conf_int` at 95%, with the facts of the fit as notes.
        """
        names, title = self._parameter_names(), type(self).__name__
        if self._training is None:
            columns = {"parameter": names, "estimate": [getattr(self, n + "_") for n in names]}
            return Table(columns, title, ["Given parameters: nothing was estimated."])
        table, count = self.conf_int(), self._n_parameters()
        n_seen = np.count_nonzero(~np.isnan(self._training["returns"]))
        aic, bic = (cost * count - 2 * self.log_likelihood_ for cost in (2, math.log(n_seen)))
        table.title = title + (f" of {self._training['name']}" if self._training["name"] else "")
        table.notes[:0] = [
            f"95% intervals. {n_seen:,} returns, with zeros taken as {self.zeros_}.",
            f"Log-likelihood {self.log_likelihood_:.2f}, AIC {aic:.2f}, BIC {bic:.2f}.",
            *self._law_notes(),
            *([] if self.converged_ else ["The fit did NOT converge."]),
        ]
        return table

    def __dir__(self) -> list[str]:
        # scikit-learn's dir() and notebook display read every attribute that is listed.
        names = (name for name in object.__dir__(self) if name != "std_errors_")
        return [name for name in names if hasattr(self, name)]

    def __sklearn_is_fitted__(self) -> bool:
        return "phi_" in vars(self)

    def _law_notes(self) -> list[str]:
        return []

    def _n_parameters(self) -> float:
        return len(self._parameter_names())

    def _parameter_names(self) -> tuple[str, ...]:
        self._check_fitted()
        used = self._training or {"leverage": self.leverage, "fit_mean": self.fit_mean}
        extras = ("rho",) * bool(used["leverage"]) + ("mean",) * bool(used["fit_mean"])
        return ("phi", "sigma", *extras)

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit, or use from_params."
            )

    def _process(self) -> Process:
        self._check_fitted()
        return Process(self._dynamics(), self._law(), self.mean_, self._grid_rule())

    def _dynamics(self) -> Dynamics:
        return Dynamics(self.phi_, self.sigma_, self.rho_)

    def _pack(self, fitter: Fitter, space: Space, law: Floats) -> Floats:
        """Return the fitted parameters as a point, given the law's coordinates."""
        return space.pack(self._dynamics(), (self.mean_ - fitter.centre) / fitter.scale, law)

    def _uncertainty(self) -> dict[str, uncertainty.Uncertainty]:
        self._check_fitted()
        if self._training is None:
            raise NotFittedError("A model from from_params has no standard errors: call fit.")
        used = self._training
        if not self._errors:
            settings = Settings(GridRule(*used["grid"]), used["leverage"], used["fit_mean"])
            fitter = Fitter(used["returns"], settings)
            self._errors.update(uncertainty.standard_errors(fitter, *self._locate(fitter)))
        return self._errors

    def _grid_rule(self) -> GridRule:
        n_states, bound = None, None
        if not arguments.is_word(self.n_states, "auto"):
            n_states = arguments.whole("n_states", self.n_states, 2, _MAX_STATES, "'auto'")
        if not arguments.is_word(self.bound, "auto"):
            least = 1e-4 * (n_states or 1)  # narrower cells would need an enormous table
            bound = arguments.number("bound", self.bound, least, MAX_BOUND, "[]", "'auto'")
        return GridRule(n_states, bound)

    def _settings(self) -> Settings:
        """Check every argument."""
        arguments.choice("zeros", self.zeros, ("auto", "observed", "missing"))
        arguments.whole("n_init", self.n_init, 1)
        arguments.flag("warm_start", self.warm_start)
        arguments.seed(self.random_state)
        self._check_law_arguments()
        return Settings(
            self._grid_rule(),
            arguments.flag("leverage", self.leverage),
            arguments.flag("fit_mean", self.fit_mean),
            arguments.whole("max_iter", self.max_iter, 1),
            arguments.number("tol", self.tol, 0, math.inf, "[)"),
        )

    def _replace_fit(self, **attributes: Any) -> None:
        """Swap all fitted attributes at once."""
        kept = {name: value for name, value in vars(self).items() if not name.endswith("_")}
        self.__dict__ = {**kept, **attributes, "_errors": {}}

    @classmethod
    def _from_values(
        cls, phi: Any, sigma: Any, rho: Any, mean: Any, law: dict[str, Any], options: dict[str, Any]
    ) -> Self:
        for value, name, switch in ((rho, "rho", "leverage"), (mean, "mean", "fit_mean")):
            if value is not None and not options.setdefault(switch, True) and value:
                raise ValueError(f"{name}={value!r} contradicts {switch}=False. Leave one out.")
        model = cls(**options)
        model._settings()
        model._replace_fit(
            phi_=arguments.number("phi", phi, -1, 1),
            sigma_=arguments.number("sigma", sigma, 1e-8, 10, "[]"),
            rho_=0.0 if rho is None else arguments.number("rho", rho, -1, 1),
            mean_=0.0 if mean is None else arguments.number("mean", mean, -1e100, 1e100),
            zeros_="missing" if model.zeros == "missing" else "observed",
            _training=None,
            **law,
        )
        model._process().grid()
        return model
