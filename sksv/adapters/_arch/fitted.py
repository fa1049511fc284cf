"""A fitted GARCH model, with its run over a series, its forecast origin and its online filter."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sksv._checks.garch import warn_if_absurd, warn_if_paths_explode
from sksv._checks.new_rows import Checks
from sksv._checks.returns import observed
from sksv._data.columns import SeriesTable
from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.online import BaseOnlineFilter
from sksv._model.filtering.origin import Origin, PathBlock
from sksv._model.filtering.run import NO_RETURNS, RowForecasts, Run, Wanted
from sksv._model.filtering.simulation import Draws, at_scores
from sksv._model.fitting.uncertainty import Uncertainty
from sksv._univariate.fitted.base import COLD_START, Criteria, FittedModel, RunStart
from sksv._utils.typing import Flags, Floats
from sksv.adapters._arch.equations import ARCH_LOCK, GarchConstants, GarchEquations, arch_model

_MAX_DRAWS = 50_000_000


class GarchRun(Run):
    """A fitted GARCH model applied to a timeline (one row per period, with the return first).

    Results are for the rows from ``first`` on. A missing return is skipped: its row gets the
    forecast of the next return. ``before`` has any returns that precede the timeline, divided by
    the model's scale.
    """

    def __init__(
        self, equations: GarchEquations, timeline: Floats, first: int, before: Floats
    ) -> None:
        self.equations = equations
        self.timeline = timeline
        self.first = first
        is_observed = ~np.isnan(timeline[:, 0])
        self._y = np.append(before, timeline[is_observed, 0] / equations.scale)
        # The number of returns before each row.
        self._n_before = before.size + is_observed.cumsum() - is_observed
        self._residuals = equations.residuals(self._y)
        self._means = self._by_row(equations.means(self._y))
        self._forecasts = equations.volatilities(self._residuals)
        self._volatilities = self._by_row(self._forecasts)
        self._n_history = before.size + int(is_observed[:first].sum())

    def warn_if_absurd(self) -> None:
        """Warn if a volatility forecast is implausible, from row ``first`` to the next period."""
        first = max(self._n_history - self.equations.skipped, 0)
        warn_if_absurd(self._forecasts, self._residuals, first)

    def presample_log_likelihood(self) -> float:
        """Return the log-likelihood of the first returns, for which the model has no forecast.

        They are scored with the sample mean as their mean.
        """
        equations = self.equations
        presample = self._y[self._n_history : equations.skipped]
        if presample.size == 0:
            return 0.0
        residuals = presample - self._y.mean()
        return equations.log_likelihood(residuals) - presample.size * math.log(equations.scale)

    def one_step(self, wanted: Wanted, of_history: bool = False) -> RowForecasts:
        equations = self.equations
        rows = slice(self.first) if of_history else slice(self.first, None)
        out = RowForecasts()
        out.mean = self._means[rows]
        out.volatility = self._volatilities[rows]
        eps = (self.timeline[rows, 0] - out.mean) / out.volatility
        is_observed = ~np.isnan(eps)
        if wanted.log_score:
            out.log_score = np.zeros(eps.size)
            if is_observed.any():
                out.log_score[is_observed] = equations.log_densities(
                    eps[is_observed], out.volatility[is_observed]
                )
        if wanted.pseudo_residual:
            out.pseudo_residual = eps.copy()
            if is_observed.any():
                out.pseudo_residual[is_observed] = equations.normal_scores(eps[is_observed])
        if wanted.scores.size:
            eps_quantiles = at_scores(equations.quantiles, wanted.scores)
            out.quantiles = out.mean[:, None] + np.outer(out.volatility, eps_quantiles)
        if wanted.tails:
            signed_means = np.outer(out.mean, [tail.side for tail in wanted.tails])
            var, es = np.array([equations.var_and_es(tail) for tail in wanted.tails]).T
            out.value_at_risk = np.outer(out.volatility, var) - signed_means
            out.expected_shortfall = np.outer(out.volatility, es) - signed_means
        return out

    def volatility(self, kind: str, quantile: float | None) -> Floats:
        # Earlier returns determine a GARCH variance, so all kinds and quantiles are equal.
        return self._volatilities[self.first :]

    def origins(self) -> Iterator[Origin | None]:
        for count in self._n_before[self.first :]:
            yield self._origin(count) if count > self.equations.skipped else None

    def anchor_after(self, shocks: Floats) -> tuple[Origin, Floats]:
        lags = np.zeros(self.equations.skipped)
        return _GarchOrigin(self.equations, lags, shocks), np.empty(0)

    def end(self) -> Origin:
        return self._origin(self._y.size)

    def online(self) -> BaseOnlineFilter:
        return _GarchOnline(self.equations, self._y)

    def _by_row(self, forecasts: Floats) -> Floats:
        """Return the forecast of each row of the timeline in the units of X, or NaN if it has none.

        ``forecasts`` are divided by the model's scale. There is one for each observed return, apart
        from the first ones that the model skips, and one for the next return.
        """
        blank = np.full(self.equations.skipped, np.nan)
        return self.equations.scale * np.append(blank, forecasts)[self._n_before]

    def _origin(self, count: int) -> Origin:
        """Return the state from which to forecast after the first ``count`` observed returns."""
        residuals = self._residuals[: max(count - self.equations.skipped, 0)]
        return _GarchOrigin(self.equations, self._y[:count], residuals)


class _GarchOrigin(Origin):
    """The forecast origin of a GARCH model: the returns so far and their residuals.

    Both are divided by the model's scale.
    """

    eps_mean = 0.0
    eps_variance = 1.0

    def __init__(self, equations: GarchEquations, y: Floats, residuals: Floats) -> None:
        self._equations = equations
        self._y = y
        self._residuals = residuals

    @property
    def eps_quantiles(self) -> Floats:
        return self._equations.quantiles

    def next_volatility(self, future: Floats) -> float:
        return self._next_moments[1]

    def next_quantiles(self, future: Floats, scores: Floats) -> Floats:
        mean, volatility = self._next_moments
        return mean + volatility * at_scores(self.eps_quantiles, scores)

    def exact_forecasts(self, future: Floats, tail: Tail) -> Floats:
        self._check_has_returns()
        mean, volatility = self._next_moments
        risk = [loss * volatility - tail.side * mean for loss in self._equations.var_and_es(tail)]
        return np.array([volatility, *risk])[:, None]

    def simulate(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[PathBlock]:
        self._check_has_returns()
        equations = self._equations
        horizon = len(future)
        if horizon * n_paths > _MAX_DRAWS:
            raise ValueError(
                f"arch keeps all paths in memory, so Garch simulates at most {_MAX_DRAWS:,} "
                "returns. Shorten the horizon."
            )
        eps = at_scores(equations.quantiles, draws.scores(horizon, n_paths))
        with np.errstate(over="ignore"):  # the next check warns of overflow more clearly
            scales = equations.simulated_volatilities(self._residuals, eps)
            warn_if_paths_explode(scales, draws.weights, equations.lacks_variance)
        shocks = scales * eps
        lags = equations.lag_coef.size
        known = np.tile(self._y[self._y.size - lags :, None], n_paths)
        returns = np.vstack([known, shocks + equations.constant])
        for day in range(horizon if lags else 0):
            returns[lags + day] += equations.lag_coef[::-1] @ returns[day : lags + day]
        means = returns[lags:] - shocks if lags else equations.constant
        yield PathBlock(*(equations.scale * x for x in (returns[lags:], scales, means)))

    def simulate_from_scores(
        self, future: Floats, n_paths: int, draws: Draws
    ) -> Iterator[PathBlock]:
        # GARCH has no latent state, so the normal scores of eps are the pseudo-residuals.
        return self.simulate(future, n_paths, draws)

    @cached_property
    def _next_moments(self) -> tuple[float, float]:
        """The next return's mean and volatility in the units of X, or NaN without enough lags."""
        equations = self._equations
        if self._y.size < equations.skipped:
            return np.nan, np.nan
        mean = equations.means(self._y)[-1]
        volatility = equations.volatilities(self._residuals)[-1]
        return equations.scale * mean, equations.scale * volatility

    def _check_has_returns(self) -> None:
        if self._residuals.size == 0:
            raise ValueError(
                f"This Garch needs at least {self._equations.skipped + 1} return(s) to forecast "
                "from."
            )


class _GarchOnline(BaseOnlineFilter):
    """The online filter of a GARCH model.

    It stores all returns, divided by the model's scale, because arch's recursions always start from
    the first.
    """

    def __init__(self, equations: GarchEquations, y: Floats) -> None:
        self._equations = equations
        self._set_returns(y)

    def update(self, row: list[float], absent: bool = False) -> float:
        log_density = self._run_over(row).log_likelihood()
        if not math.isnan(row[0]):
            self._set_returns(np.append(self._y, row[0] / self._equations.scale))
        return log_density

    def pseudo_residual(self, row: list[float]) -> float:
        return self._run_over(row).one_step(Wanted(pseudo_residual=True)).pseudo_residual.item()

    def saved(self) -> dict[str, Any]:
        return {"returns": self._y}

    def _set_returns(self, y: Floats) -> None:
        self._y = y
        self.origin = _GarchOrigin(self._equations, y, self._equations.residuals(y))

    def _run_over(self, row: list[float]) -> GarchRun:
        return GarchRun(self._equations, np.array([row[:1]]), 0, self._y)


@dataclass(frozen=True)
class FittedGarch(FittedModel[GarchRun]):
    """A fitted GARCH model. ``params`` are arch's, for the returns divided by ``scale``."""

    params: dict[str, float]
    scale: float
    constants: GarchConstants

    @property
    def estimates(self) -> dict[str, float]:
        return dict(self.params)

    @property
    def attributes(self) -> dict[str, Any]:
        """The estimator's fitted attributes that define the model."""
        return {"params_": self.estimates, "scale_": self.scale}

    @property
    def settable_attributes(self) -> dict[str, Any]:
        return {**super().settable_attributes, **self.attributes}

    @property
    def constant_mean(self) -> float:
        terms = self.constants.mean_terms[0]
        return self.scale * float(terms @ list(self.params.values())[: terms.size])

    @property
    def checks(self) -> Checks:
        assert self.training is not None
        return self.training.checks(scale=0.8 * self.scale, spread=1.0)

    @cached_property
    def standard_errors(self) -> Uncertainty:
        """The robust standard errors and covariance of arch, computed from the training data."""
        assert self.training is not None
        model = arch_model(
            observed(self.training.rows.matrix[:, 0]) / self.scale, self.constants.options
        )
        params = np.array(list(self.params.values()))
        with ARCH_LOCK, np.errstate(all="ignore"):
            model.fix(params)  # sets the sample that compute_param_cov uses
            try:
                covariance = model.compute_param_cov(params)
            except np.linalg.LinAlgError:
                covariance = np.full((params.size, params.size), np.nan)
        return Uncertainty.from_covariance(list(self.params), (covariance + covariance.T) / 2, {})

    def run_timeline(
        self,
        timeline: Floats,
        absent: Flags,
        first: int,
        given: Sequence[SeriesTable],
        start: RunStart = COLD_START,
    ) -> GarchRun:
        self.checks.check_batch(timeline, given)
        row, saved = start
        before = saved["returns"] if saved else NO_RETURNS
        run = GarchRun(self._equations(), timeline[row:], first - row, before)
        run.warn_if_absurd()
        return run

    def reopen_online(self, saved: dict[str, Any]) -> BaseOnlineFilter:
        return _GarchOnline(self._equations(), saved["returns"])

    def criteria(self, X: Any) -> Criteria:
        """Return the log-likelihood of all returns of X, with the counts that AIC and BIC need.

        The first returns count although they have no forecast. Otherwise the ranking of models with
        different lags would depend on the unit of the returns.
        """
        _, run = self.run(X, None)
        log_likelihood = run.log_likelihood() + run.presample_log_likelihood()
        return Criteria(log_likelihood, self.n_parameters, run.count_returns())

    def saved(self) -> dict[str, Any]:
        assert self.training is not None
        training = {**self.training.saved(), "attributes": self.attributes}
        return {"training": training, "constants": self.constants._asdict()}

    def _equations(self) -> GarchEquations:
        return GarchEquations(self.constants, np.array(list(self.params.values())), self.scale)
