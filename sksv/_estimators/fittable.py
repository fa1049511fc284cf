"""The layer of the base class that sets parameters: arguments, ``fit`` and ``from_params``."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from sksv._core.grid import MAX_BOUND, Dynamics, GridRule
from sksv._estimators.forecaster import Forecaster
from sksv._estimators.given_offset import given_offset, options_for, recipe_of
from sksv._fitting.fit_checks import warn_about
from sksv._fitting.fitter import Fit, Fitter, Settings
from sksv._fitting.forecast_checks import warn_if_grossly_off
from sksv._fitting.space import Space, Values
from sksv._innovations.base import Law
from sksv._input import arguments
from sksv._input.columns import Columns, named_columns
from sksv._input.kept_rows import remember
from sksv._input.metadata import column_attributes
from sksv._input.rows import Rows, read
from sksv._input.screening import prepare_fit, warn_if_supervised
from sksv._input.stale import Zeros
from sksv._offset.offset import Offset, describe
from sksv._offset.terms import Recipe
from sksv._process.model import ReturnModel
from sksv._process.process import Process
from sksv._typing import Floats

_MAX_STATES = 5000
_ADDED_IN_FORMAT_2 = {"long_memory": False, "measures": None, "regressors": None, "resume": False}


class FittableSV(Forecaster):
    """A subclass chooses a law of eps by filling in the abstract methods."""

    n_states: int | str
    bound: float | str
    leverage: bool
    fit_mean: bool
    long_memory: bool
    measures: Any
    regressors: Any
    zeros: str
    n_init: int
    max_iter: int
    tol: float
    warm_start: bool
    _priors: ClassVar[bool] = False

    phi_: float
    sigma_: float
    rho_: float
    mean_: float
    coef_: dict[str, float]
    zeros_: str
    n_iter_: int
    # What applying the model needs beside its public attributes: columns, offset and aliases.
    _constants: dict[str, Any]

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
    def _law(self) -> Law:
        """Build the law of eps from the fitted attributes."""

    @abstractmethod
    def _estimate(
        self, fitter: Fitter, series: Rows, zeros: Zeros, warm: bool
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
        """Estimate the parameters, and warn if the fitted model forecasts X badly.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted model. If fit raises, the model is left as it was.
        """
        settings = self._settings()
        series = read(X, "X", named_columns(self.measures, self.regressors))
        settings = settings._replace(recipe=recipe_of(bool(self.long_memory), series.roles))
        warn_if_supervised(series, y)
        timeline, zeros, plausible = prepare_fit(series, self.zeros)
        fitter = Fitter(timeline, settings, zeros.flag(timeline[:, 0]))
        warm = self.warm_start and self.__sklearn_is_fitted__()
        fit, found = self._estimate(fitter, series, zeros, warm)
        if self.n_init > 1 and not warm:
            fit = fitter.restart(fit, self.n_init - 1, arguments.generator(self.random_state))
        warn_about(fitter, fit)
        if fit.converged and plausible:
            warn_if_grossly_off(fitter, fit, series.clock(), series.describe_step)
        law, needed = self._describe(fitter, fit)
        values, design = fit.space.unpack(fit.point), fitter.design
        mean, offset = fitter.centre + fitter.scale * values.mean, None
        coef = (
            values.terms
            if design is None
            else np.where(design.constant, 0.0, values.terms * design.units)
        )
        if design is not None:
            offset = describe(design.terms, coef, timeline, mean)
        training = {
            "rows": remember(series),
            "name": None if series.name is None else str(series.name),
            "grid": tuple(settings.rule),
            "leverage": settings.leverage,
            "fit_mean": settings.fit_mean,
            "redundant": 0 if design is None else coef.size - design.rank,
            **needed,
        }
        self._replace_fit(
            phi_=values.dynamics.phi,
            sigma_=values.dynamics.sigma,
            rho_=values.dynamics.rho,
            mean_=mean,
            coef_=dict(zip(settings.recipe.names, coef.tolist(), strict=True)),
            zeros_=zeros.way,
            log_likelihood_=fit.log_likelihood,
            converged_=fit.converged,
            n_iter_=fit.n_iter,
            _training=training,
            _constants={"columns": tuple(series.roles), "offset": offset, "aliases": zeros.aliases},
            **column_attributes(series),
            **law,
            **found,
        )
        return self

    @property
    def innovation_(self) -> Any:
        """The law of eps, as a scipy distribution in the units of X."""
        self._check_fitted()
        return self._law().frozen()

    def _columns(self) -> Columns:
        self._check_fitted()
        return Columns(*self._constants["columns"])

    def _zeros(self) -> Zeros:
        return Zeros(self.zeros_, self._constants["aliases"])

    def _model(self) -> ReturnModel:
        self._check_fitted()
        saved, offset = self._constants["offset"], None
        if saved is not None:
            offset = Offset(
                saved, np.array([self.coef_[name] for name in Recipe(*saved["recipe"]).names])
            )
        return ReturnModel(
            Process(self._dynamics(), self._law(), self._grid_rule()), self.mean_, offset
        )

    def _dynamics(self) -> Dynamics:
        return Dynamics(self.phi_, self.sigma_, self.rho_)

    def _pack(self, fitter: Fitter, space: Space, law: Floats) -> Floats:
        """Return the fitted parameters as a point, given the law's coordinates."""
        terms = [
            self.coef_.get(name, 0.0) / fitter.unit(name) for name in fitter.settings.recipe.names
        ]
        mean = (self.mean_ - fitter.centre) / fitter.scale
        return space.pack(Values(self._dynamics(), mean, np.array(terms), law))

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
        for name in ("long_memory", "resume", "warm_start"):
            arguments.flag(name, getattr(self, name))
        arguments.seed(self.random_state)
        self._check_law_arguments()
        return Settings(
            self._grid_rule(),
            arguments.flag("leverage", self.leverage),
            arguments.flag("fit_mean", self.fit_mean),
            arguments.whole("max_iter", self.max_iter, 1),
            arguments.number("tol", self.tol, 0, math.inf, "[)"),
            priors=self._priors,
        )

    def _from_format_1(self, state: dict[str, Any]) -> None:
        state.update(_ADDED_IN_FORMAT_2)
        if "training" in state:
            state.update(coef_={}, constants={"columns": (), "offset": None, "aliases": ()})
        if state.get("training"):
            used = state["training"] = {**state["training"], "redundant": 0}
            used["rows"] = {"matrix": used.pop("returns")[:, None], "steps": None, "dates": None}
            if "shape" in used:
                used["centred"] = used["fit_mean"]

    @classmethod
    def _from_values(cls, given: dict[str, Any], law: dict[str, Any]) -> Self:
        """Make a model from the arguments of ``from_params``, and its law's attributes."""
        rho, mean, options = (
            given["rho"],
            given["mean"],
            options_for(given["coef"], given["options"]),
        )
        if cls._priors:
            options.pop("long_memory", None)
        for value, name, switch in ((rho, "rho", "leverage"), (mean, "mean", "fit_mean")):
            if (
                value is not None
                and not cls._priors
                and not options.setdefault(switch, True)
                and value
            ):
                raise ValueError(f"{name}={value!r} contradicts {switch}=False. Leave one out.")
        model = cls(**options)
        model._settings()
        model._replace_fit(
            phi_=arguments.number("phi", given["phi"], -1, 1),
            sigma_=arguments.number("sigma", given["sigma"], 1e-8, 10, "[]"),
            rho_=0.0 if rho is None else arguments.number("rho", rho, -1, 1),
            mean_=0.0 if mean is None else arguments.number("mean", mean, -1e100, 1e100),
            zeros_="missing" if model.zeros == "missing" else "observed",
            _training=None,
            _constants={"offset": None},
            **law,
        )
        plain, columns = model._model(), named_columns(model.measures, model.regressors)
        plain.process.grid()
        model.coef_, constants = given_offset(
            plain,
            bool(model.long_memory),
            columns,
            given["coef"] or {},
            given["reference"],
            Zeros(model.zeros_),
        )
        model._constants = {**constants, "aliases": ()}
        return model
