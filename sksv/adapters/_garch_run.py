"""A fitted arch model applied to a timeline.

arch starts its recursion from the first returns of whatever sample it is given, and bounds each
variance by that whole sample's. Both see the future, so here both are constants of the fit.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from sksv._optional import require
from sksv._process.forecasting import Days, Origin, Tail
from sksv._process.run import Run
from sksv._process.simulation import SCORES, Draws, at_scores
from sksv._typing import Floats

_BOUNDS = (1e-10, 1e10)  # on the variance of returns whose own is 1
_MAX_DRAWS = 50_000_000


def arch_model(y: Any, options: dict[str, Any]) -> Any:
    """Build arch's model of returns that are rescaled already."""
    return require("arch", "Garch").arch_model(y, rescale=False, **options)


class Equations:
    """The mean, the variance and the law, for returns divided by ``scale``."""

    def __init__(self, saved: dict[str, Any], params: Floats, scale: float) -> None:
        model = arch_model(None, {**saved["options"], "mean": "Zero", "lags": 0, "hold_back": None})
        self.process, self.law, self.scale = model.volatility, model.distribution, scale
        self.backcast, self.skipped = saved["backcast"], saved["skipped"]
        n_mean = params.size - self.process.num_params - self.law.num_params
        mean, self.params, self.shape = np.split(
            params, [n_mean, params.size - self.law.num_params]
        )
        # The mean is linear in 1 and in past returns, latest first.
        weights = saved["mean_terms"] @ mean
        self.constant, self.lagged = weights[0], weights[1:]

    def centres(self, y: Floats) -> Floats:
        """Return the mean of each row from the first that has a forecast, and of the next."""
        past = np.convolve(np.append(0.0, y), self.lagged if self.lagged.size else [0.0])
        return self.constant + past[self.skipped : y.size + 1]

    def deviations(self, residuals: Floats) -> Floats:
        """Return the deviation of each of these rows, and of the next."""
        out = np.zeros(residuals.size + 1)
        bounds = np.tile(_BOUNDS, (out.size, 1))
        self.process.compute_variance(
            self.params, np.append(residuals, 0.0), out, self.backcast, bounds
        )
        return np.sqrt(out)

    def shape_for(self, side: int) -> Floats:
        """Return the law of ``side * eps``. Only the skewed t, with two parameters, changes."""
        return self.shape * [1, side] if self.shape.size == 2 else self.shape

    def losses(self, tails: Tail) -> tuple[float, float]:
        """Return the value at risk and the expected shortfall of eps."""
        shape = self.shape_for(tails.side)
        quantile = float(np.ravel(self.law.ppf(np.array([tails.alpha]), shape))[0])
        return -quantile, -self.law.partial_moment(1, quantile, shape) / tails.alpha

    def normal_scores(self, eps: Floats) -> Floats:
        below, above = (self.law.cdf(side * eps, self.shape_for(side)) for side in (1, -1))
        return np.where(below < above, 1, -1) * special.ndtri(
            np.maximum(np.minimum(below, above), 1e-300)
        )

    @cached_property
    def quantiles(self) -> Floats:
        tail = special.ndtr(-np.abs(SCORES))
        low, high = (side * self.law.ppf(tail, self.shape_for(side)) for side in (1, -1))
        return np.where(SCORES < 0, low, high)


class GarchRun(Run):
    """A missing return is skipped: its row has the forecast of the next."""

    def __init__(self, equations: Equations, timeline: Floats, first: int) -> None:
        self.equations, self.timeline, self.first = equations, timeline, first
        seen = ~np.isnan(timeline[:, 0])
        self._y = timeline[seen, 0] / equations.scale
        self._before = np.append(0, seen.cumsum())[first:]  # returns before each row, and the next
        centres = equations.centres(self._y)
        self._residuals = self._y[equations.skipped :] - centres[:-1]
        blank = np.full(equations.skipped, np.nan)
        both = (centres, equations.deviations(self._residuals))
        self._centres, self._deviations = (
            equations.scale * np.append(blank, x)[self._before[:-1]] for x in both
        )

    def one_step(self, wanted: Collection[str], tails: Sequence[Tail] = ()) -> dict[str, Floats]:
        equations, deviations = self.equations, self._deviations
        eps = (self.timeline[self.first :, 0] - self._centres) / deviations
        seen = ~np.isnan(eps)
        out = {
            "volatility": deviations,
            "log_score": np.zeros(eps.size),
            "pseudo_residual": eps.copy(),
        }
        if seen.any():
            logs = equations.law.loglikelihood(
                equations.shape, eps[seen], np.ones(seen.sum()), individual=True
            )
            out["log_score"][seen] = logs - np.log(deviations[seen])
            if "pseudo_residual" in wanted:
                out["pseudo_residual"][seen] = equations.normal_scores(eps[seen])
        if tails:
            means = np.outer(self._centres, [side for _, side in tails])
            var, es = np.array([equations.losses(pair) for pair in tails]).T
            out["value_at_risk"] = np.outer(deviations, var) - means
            out["expected_shortfall"] = np.outer(deviations, es) - means
        return {name: out[name] for name in wanted}

    def volatility(self, kind: str, quantile: float | None) -> Floats:
        # The earlier rows fix a GARCH variance, so all kinds and quantiles are one.
        return self._deviations

    def quantiles_at(self, scores: Floats) -> Floats:
        return self._centres[:, None] + np.outer(
            self._deviations, at_scores(self.equations.quantiles, scores)
        )

    def origins(self) -> Iterator[Origin | None]:
        for count in self._before[:-1]:
            yield self._origin(count) if count > self.equations.skipped else None

    def end(self) -> Origin:
        if self._y.size <= self.equations.skipped:
            raise ValueError(
                f"This Garch needs at least {self.equations.skipped + 1} return(s) to forecast "
                "from."
            )
        return self._origin(self._y.size)

    def _origin(self, count: int) -> Origin:
        return _GarchOrigin(
            self.equations, self._y[:count], self._residuals[: count - self.equations.skipped]
        )


class _GarchOrigin(Origin):
    eps_mean, eps_variance = 0.0, 1.0

    def __init__(self, equations: Equations, y: Floats, residuals: Floats) -> None:
        self._equations, self._y, self._residuals = equations, y, residuals

    @property
    def quantiles(self) -> Floats:
        return self._equations.quantiles

    def exact_days(self, future: Floats, tails: Tail) -> Floats:
        equations = self._equations
        deviation, centre = (
            equations.deviations(self._residuals)[-1],
            equations.centres(self._y)[-1],
        )
        risk = [loss * deviation - tails.side * centre for loss in equations.losses(tails)]
        return equations.scale * np.array([deviation, *risk])[:, None]

    def walk(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[Days]:
        equations, horizon, count = self._equations, len(future), self._residuals.size
        if horizon * n_paths > _MAX_DRAWS:
            raise ValueError(
                f"arch holds all paths at once, so Garch simulates at most {_MAX_DRAWS:,} returns. "
                "Shorten the horizon."
            )
        eps = at_scores(equations.quantiles, draws.scores(horizon, n_paths))
        variances = equations.process.forecast(
            equations.params,
            self._residuals,
            equations.backcast,
            np.tile(_BOUNDS, (count, 1)),
            start=count - 1,
            horizon=horizon,
            method="simulation",
            simulations=n_paths,
            rng=lambda _: eps.T,
        ).forecast_paths[-1]
        scales, lags = np.sqrt(variances.T), equations.lagged.size
        shocks = scales * eps
        returns = np.vstack(
            [np.tile(self._y[self._y.size - lags :, None], n_paths), shocks + equations.constant]
        )
        for day in range(horizon if lags else 0):
            returns[lags + day] += equations.lagged[::-1] @ returns[day : lags + day]
        centres = returns[lags:] - shocks if lags else equations.constant
        yield Days(*(equations.scale * x for x in (returns[lags:], scales, centres)))
