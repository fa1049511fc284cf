"""Checks of the parameters given to ``from_params``, and the constructor arguments they imply."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sksv._checks.returns import check_enough, observed
from sksv._checks.stale import ZeroPolicy
from sksv._core.grid import Dynamics
from sksv._core.terms import HALF_LIVES
from sksv._data.columns import Columns, SeriesTable, named_columns
from sksv._data.reader import read_series
from sksv._model.distributions.base import Distribution
from sksv._model.mean.equation import MeanEquation
from sksv._model.offset.terms import SURPRISE, Terms, learn_terms
from sksv._univariate.fitted.parameters import FittedDistribution, Parameters, complete_offset
from sksv._univariate.terms import checked_mean_terms, checked_recipe
from sksv._utils import arguments
from sksv._utils.typing import Floats


class GivenParameters(NamedTuple):
    """The arguments that every ``from_params`` has, unchecked."""

    phi: Any
    sigma: Any
    rho: Any
    mean: Any
    coef: Any
    reference: Any
    mean_coef: Any

    def implied_switches(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return the ``leverage``, ``fit_mean`` and ``long_memory`` that the parameters imply.

        Raise ValueError if the constructor's ``options`` contradict a non-zero ``rho`` or ``mean``.
        """
        switches = {}
        if isinstance(self.coef, Mapping):
            switches["long_memory"] = "level" in self.coef
        for name, value, switch in (("rho", self.rho, "leverage"), ("mean", self.mean, "fit_mean")):
            if value is None:
                continue
            if value and not options.get(switch, True):
                raise ValueError(f"{name}={value!r} contradicts {switch}=False. Leave one out.")
            switches[switch] = True
        return switches

    def implied_columns(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return the ``regressors``, ``lags`` and ``mean_regressors`` that the coefficients imply.

        They follow from the keys of ``coef`` and ``mean_coef``. ``options`` are the user's other
        arguments for the constructor.
        """
        implied = self._implied_regressors(options)
        if self.mean_coef is None:
            return implied
        if not isinstance(self.mean_coef, Mapping):
            raise ValueError(
                f"mean_coef must be a dict such as {{'lag_1': 0.5}}; got {self.mean_coef!r:.60}."
            )
        matches = {name: re.fullmatch(r"lag_(\d+)", str(name)) for name in self.mean_coef}
        lags = [int(match[1]) for match in matches.values() if match]
        others = [name for name, match in matches.items() if not match]
        return implied | {"lags": lags or 0, "mean_regressors": others or None}

    def _implied_regressors(self, options: dict[str, Any]) -> dict[str, Any]:
        """Return a dict with the ``regressors`` argument, or an empty one if ``coef`` is None.

        The regressors are the names in ``coef``, apart from built-in terms and the terms of the
        volatility measures and the market in the constructor's ``options``.
        """
        if self.coef is None:
            return {}
        if not isinstance(self.coef, Mapping):
            raise ValueError(
                "coef must be a dict from the name of a term to its coefficient; got "
                f"{self.coef!r:.60}."
            )
        others = [name for name in self.coef if name not in ("level", SURPRISE)]
        if options.get("market") is not None:
            market = named_columns(None, None, options["market"])
            if market.by_name:
                others = [x for x in others if x not in checked_recipe(False, market).names]
            else:
                others = [x for x in others if not str(x).endswith(("_return", "_size"))]
        if "measures" in options:  # go by the suffix: a measure given by position has no name yet
            suffix = "|".join(map(str, HALF_LIVES))
            others = [name for name in others if not re.search(rf"_({suffix})$", str(name))]
        return {"regressors": others or None}

    def to_parameters(
        self,
        distribution: FittedDistribution,
        long_memory: bool,
        lags: Any,
        columns: Columns,
        zeros: ZeroPolicy,
    ) -> tuple[Parameters, Columns]:
        """Check the values. Return the model's parameters, and the roles of the columns.

        The roles are resolved against the reference data, if there are any.
        """
        dynamics = Dynamics(
            arguments.number("phi", self.phi, -1, 1),
            arguments.number("sigma", self.sigma, 1e-8, 10, "[]"),
            0.0 if self.rho is None else arguments.number("rho", self.rho, -1, 1),
        )
        mean = 0.0 if self.mean is None else arguments.number("mean", self.mean, -1e100, 1e100)
        # A name such as "closed_rows" is a built-in term only if no regressor has it.
        episodic = set(self.coef or {}) - set(columns.regressors)
        reference, timeline = self._read_reference(columns, zeros)
        columns = reference.roles
        recipe = checked_recipe(long_memory, columns, episodic)
        coefficients = _checked_coef("coef", self.coef or {}, recipe.names)
        if recipe.long_memory:
            arguments.number("coef['level']", coefficients["level"], -1, 1, "[)")
        mean_terms = checked_mean_terms(lags, columns, recipe)
        slopes = _checked_coef("mean_coef", self.mean_coef or {}, mean_terms.names)
        equation = MeanEquation.without_data(mean_terms, mean, slopes) if slopes else None
        residual_mean = mean
        if equation is not None:
            equation = equation if self.reference is None else equation.with_moments_from(timeline)
            timeline = equation.residuals(timeline)[0]
            residual_mean = 0.0
        if not coefficients:
            return Parameters(dynamics, mean, None, distribution, equation), columns
        if self.reference is None:
            std = _unconditional_std(distribution.distribution(), dynamics)
            terms = Terms(recipe, residual_mean, std)
        else:
            terms = learn_terms(recipe, timeline, mean != 0)
        offset = complete_offset(terms, coefficients, timeline, reference.absent, residual_mean)
        return Parameters(dynamics, mean, offset, distribution, equation), columns

    def _read_reference(self, columns: Columns, zeros: ZeroPolicy) -> tuple[SeriesTable, Floats]:
        """Return the reference data as read, and its timeline. The default is one row of zeros."""
        if self.reference is not None:
            series = read_series(self.reference, "reference", columns)
            timeline = zeros.blank_if_missing(series.timeline())
            check_enough(observed(timeline[:, 0]), "")
            return series, timeline
        if columns.n_measures_and_market:
            raise ValueError(
                "A model with measures or a market needs data, to learn their typical magnitude. "
                "Pass reference=: rows like X, such as those that the coefficients came from."
            )
        row = np.zeros((1, 1 + len(columns.extras)))
        return SeriesTable(row, roles=columns), row


def _checked_coef(what: str, coef: Mapping[Any, Any], names: tuple[str, ...]) -> dict[str, float]:
    """Check that the argument called ``what`` has a number for each of ``names`` and no more.

    Return the coefficients in the order of ``names``.
    """
    if sorted(map(str, coef)) != sorted(names):
        raise ValueError(f"{what} must have the keys {list(names)}; got {list(coef)}.")
    named = {str(name): value for name, value in coef.items()}
    return {
        name: arguments.number(f"{what}[{name!r}]", named[name], -1e100, 1e100) for name in names
    }


def _unconditional_std(distribution: Distribution, dynamics: Dynamics) -> float:
    """Return the unconditional standard deviation of the return ``eps * exp(g / 2)``.

    eps has this ``distribution``, and the latent log-volatility g these ``dynamics``. The "level"
    term of the log variance is 0 when past returns have this standard deviation.
    """
    return math.sqrt(distribution.variance) * math.exp(min(dynamics.stationary_std**2 / 4, 100.0))
