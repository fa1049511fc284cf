"""Runs arch's optimiser from several starts. From its own alone, it can stop anywhere."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sksv._utils.typing import Floats
from sksv.adapters._arch.equations import ARCH_LOCK

# The alpha and beta of the restarts.
_RESTARTS = ((0.05, 0.9), (0.02, 0.97))
_FURTHER_RESTARTS = ((0.1, 0.8), (0.2, 0.5), (0.01, 0.01))
_MAX_CONTINUATIONS = 3
# Log-likelihoods this close are one optimum.
_SAME_OPTIMUM = 1e-3
_CONSTRAINT_SLACK = 1e-4


class Estimate(NamedTuple):
    """Where the optimiser stopped."""

    params: Floats
    log_likelihood: float
    converged: bool


def arch_fit(model: Any, start: Floats | None = None) -> Any:
    """Return arch's result, quietly, and with no filter on the process's warnings."""
    with ARCH_LOCK, np.errstate(all="ignore"):
        return model.fit(disp="off", show_warning=False, starting_values=start)


class MultiStartSearch:
    """``first`` is arch's result from its own start, and ``score`` the likelihood of parameters."""

    def __init__(self, model: Any, first: Any, score: Callable[[Floats], float]) -> None:
        self._model = model
        self._score = score
        self._names = list(first.params.index)
        self._residuals = model.resids(model.starting_values())
        self._estimates = [self._estimate(first)]

    def best(self) -> Estimate:
        """Search. arch also reports convergence where it is lost, so the likelihood decides."""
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
        """Of equals, take the first that converged, so that results agree with arch's own."""
        highest = max(estimate.log_likelihood for estimate in self._estimates)
        equals = [x for x in self._estimates if x.log_likelihood >= highest - _SAME_OPTIMUM]
        return max(equals, key=lambda estimate: estimate.converged)

    def _restart(self, pairs: tuple[tuple[float, float], ...]) -> None:
        if "alpha[1]" in self._names and "beta[1]" in self._names:
            for alpha, beta in pairs:
                self._optimize_from(self._starting_values(alpha, beta))

    def _starting_values(self, alpha: float, beta: float) -> Floats:
        """Take nothing from an earlier result, which may be lost."""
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
        if self._is_feasible(start, 0.0):  # arch would warn, and use its own start again
            self._estimates.append(self._estimate(arch_fit(self._model, start)))

    def _estimate(self, result: Any) -> Estimate:
        params = result.params.to_numpy()
        with np.errstate(all="ignore"):
            is_feasible = self._is_feasible(params, _CONSTRAINT_SLACK)
            score = self._score(params) if is_feasible else math.nan
        log_likelihood = score if math.isfinite(score) else -math.inf
        return Estimate(params, log_likelihood, not result.convergence_flag)

    def _is_feasible(self, params: Floats, slack: float) -> bool:
        """Tell parameters within arch's bounds and constraints."""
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
