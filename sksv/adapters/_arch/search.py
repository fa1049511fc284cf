"""Maximum likelihood for arch's models from several starts, because one start is unreliable."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sksv._utils.typing import Floats
from sksv.adapters._arch.equations import ARCH_LOCK

# The (alpha, beta) of the restarts. The further ones run if the first disagree or do not converge.
_RESTARTS = ((0.05, 0.9), (0.02, 0.97))
_FURTHER_RESTARTS = ((0.1, 0.8), (0.2, 0.5), (0.01, 0.01))
_MAX_CONTINUATIONS = 3
# Log-likelihoods this close count as the same optimum.
_SAME_OPTIMUM = 1e-3
_CONSTRAINT_SLACK = 1e-4


class Estimate(NamedTuple):
    """The result of one optimization by arch."""

    params: Floats
    log_likelihood: float
    converged: bool


def arch_fit(model: Any, start: Floats | None = None) -> Any:
    """Fit an arch model silently, without changing the warning filters, and return the result."""
    with ARCH_LOCK, np.errstate(all="ignore"):
        return model.fit(disp="off", show_warning=False, starting_values=start)


class MultiStartSearch:
    """A search for the most likely parameters of an arch model, from several starting points.

    ``first`` is arch's result from its default start, and ``score`` computes the log-likelihood of
    a parameter vector.
    """

    def __init__(self, model: Any, first: Any, score: Callable[[Floats], float]) -> None:
        self._model = model
        self._score = score
        self._names = list(first.params.index)
        self._residuals = model.resids(model.starting_values())
        self._estimates = [self._estimate(first)]

    def best(self) -> Estimate:
        """Run the restarts, and return the estimate with the highest log-likelihood.

        arch can report convergence far from the optimum, so its flag only breaks ties.
        """
        self._restart(_RESTARTS)
        scores = [estimate.log_likelihood for estimate in self._estimates]
        if not max(scores) - 1 < min(scores) or not self._best_so_far().converged:
            self._restart(_FURTHER_RESTARTS)
        for _ in range(_MAX_CONTINUATIONS):
            best = self._best_so_far()
            if best.converged:
                break
            self._optimize_from(best.params)
            if self._best_so_far() is best:
                break
        return self._best_so_far()

    def _best_so_far(self) -> Estimate:
        """Return the most likely estimate so far.

        Among near ties, take the first that converged, so that results agree with arch's default
        fit.
        """
        highest = max(estimate.log_likelihood for estimate in self._estimates)
        equals = [x for x in self._estimates if x.log_likelihood >= highest - _SAME_OPTIMUM]
        return max(equals, key=lambda estimate: estimate.converged)

    def _restart(self, pairs: tuple[tuple[float, float], ...]) -> None:
        """Optimize from each (alpha, beta) pair, if the model has both parameters."""
        if "alpha[1]" in self._names and "beta[1]" in self._names:
            for alpha, beta in pairs:
                self._optimize_from(self._starting_values(alpha, beta))

    def _starting_values(self, alpha: float, beta: float) -> Floats:
        """Return arch's default starting values, with this first-order alpha and beta.

        The other alphas, gammas and betas are 0, and omega gives a long-run variance of about 1.
        Nothing is taken from an earlier result, which may be far from the optimum.
        """
        model = self._model
        parts = [
            model.starting_values(),
            model.volatility.starting_values(self._residuals),
            model.distribution.starting_values(self._residuals / self._residuals.std()),
        ]
        start = dict(zip(self._names, np.concatenate(parts), strict=True))
        start |= {name: 0.0 for name in start if re.match(r"(alpha|gamma|beta)\[", name)}
        start["omega"] = 0.0 if model.volatility.name == "EGARCH" else 1 - alpha - beta
        start["alpha[1]"] = alpha
        start["beta[1]"] = beta
        return np.array(list(start.values()))

    def _optimize_from(self, start: Floats) -> None:
        """Optimize from ``start`` and record the estimate, unless ``start`` is infeasible."""
        if self._is_feasible(start, 0.0):  # else arch would warn, and use its default start
            self._estimates.append(self._estimate(arch_fit(self._model, start)))

    def _estimate(self, result: Any) -> Estimate:
        """Convert arch's result. Infeasible parameters get a log-likelihood of minus infinity."""
        params = result.params.to_numpy()
        with np.errstate(all="ignore"):
            is_feasible = self._is_feasible(params, _CONSTRAINT_SLACK)
            score = self._score(params) if is_feasible else math.nan
        log_likelihood = score if math.isfinite(score) else -math.inf
        return Estimate(params, log_likelihood, not result.convergence_flag)

    def _is_feasible(self, params: Floats, slack: float) -> bool:
        """Return whether parameters meet arch's bounds and constraints, to within ``slack``."""
        model = self._model
        first_of_distribution = params.size - model.distribution.num_params
        _, variance, distribution = np.split(params, [model.num_params, first_of_distribution])
        for part, values in ((model.volatility, variance), (model.distribution, distribution)):
            if values.size == 0:
                continue
            loadings, least = part.constraints()
            low, high = np.transpose(part.bounds(self._residuals))
            margins = np.concatenate([loadings @ values - least, values - low, high - values])
            if not (margins >= -slack).all():
                return False
        return True
