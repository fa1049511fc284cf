"""The mean, variance and distribution of a fitted arch model.

arch starts its variance recursion from the first returns of whatever sample it is given, and bounds
each variance by the variance of that whole sample. Both look ahead, so here the start and the
bounds are constants of the fit.
"""

import threading
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.simulation import EPS_SCORES
from sksv._utils.optional import require
from sksv._utils.typing import Floats

_VARIANCE_BOUNDS = (1e-10, 1e10)  # for returns that are rescaled to unit variance
# arch swaps the process's warning filters as it builds or fits a model. Two threads that did so at
# once would each put back the other's.
ARCH_LOCK = threading.Lock()
_PERTURBATION = 1e-6
_MAX_AMPLIFICATION = 3.0


class GarchConstants(NamedTuple):
    """The constants of a GARCH fit that its recursions need, beside the parameters."""

    options: dict[str, Any]  # the arguments of arch_model
    skipped: int  # the number of first returns, which have no forecast
    backcast: Any  # the start of the variance recursion
    mean_terms: Floats  # maps the mean's parameters to an intercept and lag coefficients


def arch_model(y: Any, options: dict[str, Any]) -> Any:
    """Build arch's model for returns ``y`` that are already rescaled."""
    with ARCH_LOCK:
        return require("arch", "Garch").arch_model(y, rescale=False, **options)


class GarchEquations:
    """The mean, variance and distribution of a GARCH model, for returns divided by ``scale``."""

    def __init__(self, constants: GarchConstants, params: Floats, scale: float) -> None:
        options = {**constants.options, "mean": "Zero", "lags": 0, "hold_back": None}
        model = arch_model(None, options)
        self.process = model.volatility
        self.distribution = model.distribution
        self.scale = scale
        self.backcast = constants.backcast
        self.skipped = constants.skipped
        first_of_distribution = params.size - self.distribution.num_params
        n_mean = first_of_distribution - self.process.num_params
        mean, self.params, self.shape = np.split(params, [n_mean, first_of_distribution])
        # The intercept, and then the coefficients of past returns, latest first.
        weights = constants.mean_terms @ mean
        self.constant = weights[0]
        self.lag_coef = weights[1:]

    def means(self, y: Floats) -> Floats:
        """Return the conditional mean of each return in ``y[self.skipped :]``, and of the next."""
        past = np.convolve(np.append(0.0, y), self.lag_coef if self.lag_coef.size else [0.0])
        return self.constant + past[self.skipped : y.size + 1]

    def volatilities(self, residuals: Floats, backcast: Any = None) -> Floats:
        """Return the conditional standard deviation of each residual, and of the next one.

        ``backcast`` replaces the fitted start of the variance recursion.
        """
        start = self.backcast if backcast is None else backcast
        out = np.zeros(residuals.size + 1)
        bounds = np.tile(_VARIANCE_BOUNDS, (out.size, 1))
        self.process.compute_variance(self.params, np.append(residuals, 0.0), out, start, bounds)
        return np.sqrt(out)

    def amplifies_start(self, residuals: Floats) -> bool:
        """Return whether the variance recursion is unstable.

        It is if a small change in its start has grown by the second half of the sample.
        """
        perturbed = self.volatilities(residuals, self.backcast + _PERTURBATION)
        change = np.abs(np.log(perturbed / self.volatilities(residuals)))
        late_change = np.median(change[change.size // 2 :])
        return bool(late_change > _MAX_AMPLIFICATION * max(change[0], _PERTURBATION))

    @property
    def lacks_variance(self) -> bool:
        """Whether the variance of multi-period returns is infinite.

        It is for an EGARCH whose innovations have heavier than exponential tails, if a large shock
        can raise the variance: ``alpha + abs(gamma) > 0`` at some lag.
        """
        if self.process.name != "EGARCH":
            return False
        name = self.distribution.name
        heavy = "Student" in name or (name.startswith("Generalized") and self.shape[0] < 1)
        coef = dict(zip(self.process.parameter_names(), self.params, strict=True))
        lags = range(1, len(coef))
        rises = (coef.get(f"alpha[{i}]", 0) + abs(coef.get(f"gamma[{i}]", 0)) > 0 for i in lags)
        return bool(heavy and any(rises))

    def simulated_volatilities(self, residuals: Floats, eps: Floats) -> Floats:
        """Return the simulated volatility of each day after the past ``residuals``, on each path.

        The standardized innovations ``eps`` and the result are both days by paths.
        """
        horizon, n_paths = eps.shape
        forecast = self.process.forecast(
            self.params,
            residuals,
            self.backcast,
            np.tile(_VARIANCE_BOUNDS, (residuals.size, 1)),
            start=residuals.size - 1,
            horizon=horizon,
            method="simulation",
            simulations=n_paths,
            rng=lambda _: eps.T,
        )
        return np.sqrt(forecast.forecast_paths[-1].T)

    def log_densities(self, eps: Floats, volatilities: Floats) -> Floats:
        """Return the log density of each return, from its standardized residual and volatility."""
        logs = self.distribution.loglikelihood(self.shape, eps, np.ones(eps.size), individual=True)
        return logs - np.log(volatilities)

    def residuals(self, y: Floats) -> Floats:
        """Return each return in ``y[self.skipped :]`` less its conditional mean."""
        return y[self.skipped :] - self.means(y)[:-1]

    def log_likelihood(self, residuals: Floats) -> float:
        volatilities = self.volatilities(residuals)[:-1]
        return float(self.log_densities(residuals / volatilities, volatilities).sum())

    def shape_for(self, side: int) -> Floats:
        """Return the shape parameters of ``side * eps``, where ``side`` is 1 or -1.

        Only the skewed t, which has two shape parameters, is not symmetric.
        """
        return self.shape * [1, side] if self.shape.size == 2 else self.shape

    def var_and_es(self, tail: Tail) -> tuple[float, float]:
        """Return the value at risk and the expected shortfall of the innovation eps."""
        shape = self.shape_for(tail.side)
        quantile = float(np.ravel(self.distribution.ppf(np.array([tail.alpha]), shape))[0])
        return -quantile, -self.distribution.partial_moment(1, quantile, shape) / tail.alpha

    def normal_scores(self, eps: Floats) -> Floats:
        """Return the standard normal quantile at the cumulative probability of each innovation."""
        below, above = (self.distribution.cdf(side * eps, self.shape_for(side)) for side in (1, -1))
        smaller = np.maximum(np.minimum(below, above), 1e-300)
        return np.where(below < above, 1, -1) * special.ndtri(smaller)

    @cached_property
    def quantiles(self) -> Floats:
        """The quantiles of the innovation eps at the normal scores ``EPS_SCORES``."""
        tail = special.ndtr(-np.abs(EPS_SCORES))
        low, high = (side * self.distribution.ppf(tail, self.shape_for(side)) for side in (1, -1))
        return np.where(EPS_SCORES < 0, low, high)
