"""The layer of the base class that reports on a fit: standard errors, intervals, the summary."""

import math
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from sksv._core.grid import GridRule
from sksv._estimators.fittable import FittableSV
from sksv._fitting import uncertainty
from sksv._fitting.fitter import Fitter, Settings
from sksv._input import arguments
from sksv._input.dates import show_date
from sksv._input.kept_rows import recall
from sksv._offset.terms import Recipe
from sksv._process.residual_tests import residual_tests
from sksv._process.run import FilterRun
from sksv._tables import Table, from_rows
from sksv._typing import Floats


class ReportingSV(FittableSV):
    """Everything here is worked out on request, from the training rows that the model keeps."""

    _cache: dict[str, Any]  # never saved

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
        rows, notes, estimates = [], [], self._estimates()
        for name, (error, reason) in self._uncertainty().items():
            estimate = estimates[name]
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
            The columns of :meth:`conf_int` at 95%, with the facts of the fit as notes. Each
            fact is also an attribute: ``options``, ``n_obs``, ``start``, ``end`` (None without
            dates), ``log_likelihood``, ``aic``, ``bic``, ``converged``, ``typical_volatility``
            (the median forecast), ``half_life`` (of a shock to g, in rows), and ``p_values``
            of three tests of the pseudo-residuals. A model from ``from_params`` has only
            estimates, ``options``, ``typical_volatility`` and ``half_life``.
        """
        model, options = self._model(), self._options()
        half_life = math.log(0.5) / math.log(abs(self.phi_)) if self.phi_ else 0.0
        facts: dict[str, Any] = {"options": options, "half_life": half_life}
        shown = ", ".join(f"{name}={value!r:.80}" for name, value in options.items())
        if self._training is None:
            estimates, law = self._estimates(), model.process.law
            table = Table({"parameter": list(estimates), "estimate": list(estimates.values())})
            facts["typical_volatility"] = math.sqrt(law.variance) * model.typical_scale / law.scale
            notes = ["Given parameters: nothing was estimated.", _size_note(facts, self.coef_)]
        else:
            table = self.conf_int()
            facts |= self._facts()
            notes = [
                *_fit_notes(facts, self.zeros_),
                _size_note(facts, self.coef_),
                *self._law_notes(),
                _test_note(facts["p_values"]),
            ]
        name = self._training and self._training["name"]
        table.title = type(self).__name__ + (f" of {name}" if name else "")
        table.notes[:0], table.attrs = [f"Options: {shown}.", *notes], facts
        return table

    def __dir__(self) -> list[str]:
        # scikit-learn's dir() and notebook display read every attribute that is listed.
        names = (name for name in object.__dir__(self) if name != "std_errors_")
        return [name for name in names if hasattr(self, name)]

    def _law_notes(self) -> list[str]:
        return []

    def _law_estimates(self) -> dict[str, float]:
        return {}

    def _estimates(self) -> dict[str, float]:
        """Return the named parameters, in the order of their coordinates."""
        used = self._options()
        names = ["phi", "sigma"] + ["rho"] * used["leverage"] + ["mean"] * used["fit_mean"]
        return (
            {name: getattr(self, name + "_") for name in names} | self.coef_ | self._law_estimates()
        )

    def _n_parameters(self) -> float:
        return len(self._estimates()) - (self._training["redundant"] if self._training else 0)

    def _options(self) -> dict[str, Any]:
        """Return what was fitted, whatever ``set_params`` has done since."""
        self._check_fitted()
        used = self._training or {
            "leverage": self.leverage or self.rho_,
            "fit_mean": self.fit_mean or self.mean_,
        }
        options: dict[str, Any] = {name: bool(used[name]) for name in ("leverage", "fit_mean")}
        recipe = self._recipe()
        columns = {
            name: list(getattr(recipe, name))
            for name in ("measures", "regressors")
            if getattr(recipe, name)
        }
        penalty = {"penalty": used["penalty"]} if "penalty" in used else {}
        return {
            **options,
            "long_memory": recipe.long_memory,
            **columns,
            **penalty,
            "resume": self.resume,
        }

    def _recipe(self) -> Recipe:
        offset = self._constants["offset"]
        return Recipe(*offset["recipe"]) if offset else Recipe()

    def _training_timeline(self) -> Floats:
        assert self._training is not None
        return self._zeros().applied(recall(self._training["rows"]).timeline())

    def _facts(self) -> dict[str, Any]:
        assert self._training is not None
        timeline, dates = self._training_timeline(), recall(self._training["rows"]).dates
        rows = FilterRun(self._model(), timeline).one_step(["volatility", "pseudo_residual"])
        seen, count = ~np.isnan(timeline[:, 0]), self._n_parameters()
        return {
            "n_obs": int(seen.sum()),
            "start": dates and dates.local[0],
            "end": dates and dates.local[-1],
            "log_likelihood": self.log_likelihood_,
            "aic": 2 * count - 2 * self.log_likelihood_,
            "bic": math.log(seen.sum()) * count - 2 * self.log_likelihood_,
            "converged": self.converged_,
            "typical_volatility": float(np.median(rows["volatility"][seen])),
            "p_values": residual_tests(rows["pseudo_residual"]),
        }

    def _uncertainty(self) -> dict[str, uncertainty.Uncertainty]:
        offset, used = self._model().offset, self._training
        if used is None:
            raise NotFittedError("A model from from_params has no standard errors: call fit.")
        if "errors" not in self._cache:
            settings = Settings(
                GridRule(*used["grid"]),
                used["leverage"],
                used["fit_mean"],
                recipe=self._recipe(),
                priors=self._priors,
            )
            fitter = Fitter(
                self._training_timeline(), settings, terms=offset.terms if offset else None
            )
            self._cache["errors"] = uncertainty.standard_errors(
                fitter, *self._locate(fitter), self.log_likelihood_
            )
        return self._cache["errors"]


def _fit_notes(facts: dict[str, Any], zeros: str) -> list[str]:
    dated = facts["start"] is not None
    span = f" from {show_date(facts['start'])} to {show_date(facts['end'])}" if dated else ""
    return [
        f"95% intervals. {facts['n_obs']:,} returns{span}, with zeros taken as {zeros}.",
        "Log-likelihood {log_likelihood:.2f}, AIC {aic:.2f}, BIC {bic:.2f}.".format(**facts),
        *([] if facts["converged"] else ["The fit did NOT converge."]),
    ]


def _size_note(facts: dict[str, Any], coef: dict[str, float]) -> str:
    slow = "; the slow level keeps part of it for longer" if coef.get("level", 0) > 0.1 else ""
    return (
        f"Typical volatility {facts['typical_volatility']:.4g} a row. "
        f"A shock to g has a half-life of {facts['half_life']:.1f} rows{slow}."
    )


def _test_note(p_values: dict[str, float]) -> str:
    return (
        "Residual p-values: normal {jarque_bera:.2g}, uncorrelated {ljung_box:.2g}, "
        "no clustering left {ljung_box_squares:.2g}."
    ).format(**p_values)
