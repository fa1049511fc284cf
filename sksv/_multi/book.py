"""A weighted portfolio of the assets in a run: its volatility, risk and forecasts."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sksv._core.correlation import Recursion
from sksv._multi import paths
from sksv._multi.joint_run import JointRun, name_assets
from sksv._multi.portfolio import SMALLEST_ALPHA, PortfolioTail, Risk, exposures_of, gains
from sksv._multi.weights import read_weights
from sksv._process.forecasting import Tail, path_count, sample_risk
from sksv._typing import Floats, Ints

# Log returns whose typical size is beyond this must be in percent.
_PERCENT = 0.15
_MAX_CELLS = 4_000_000  # rows times assets, each with a table of quantiles
_PATHS, _MAX_DRAWS = 20_000, 1_000_000_000


class Book:
    """Weights are by member, with a row for each step of X, or one row for the step after."""

    def __init__(self, run: JointRun, weights: Any, are_logs: bool, after: bool = False) -> None:
        given = read_weights(weights, run.layout.assets, run.order, None if after else run.series)
        if failed := [
            a
            for a, w, m in zip(run.layout.assets, given.T, run.models, strict=True)
            if m is None and w.any()
        ]:
            raise ValueError(
                f"{name_assets(failed)} could not be fitted (see failures_), so the weight there "
                "must be 0."
            )
        self.run, self.are_logs, self.weights = run, are_logs, given[:, run.members]
        self.held = np.flatnonzero(self.weights.any(axis=0))
        run.warn_if_silent(self.weights != 0, after, "Set the weight to 0.")

    def volatility(self, kind: str) -> Floats:
        """Return sqrt(w' S w) on each step, which is right to first order in the returns."""
        deviations = self.run.each(
            lambda run: run.volatility(kind, None), among=self.held, screen=False
        )
        exposures = np.where(
            self.weights[:, self.held] == 0,
            0.0,
            self.weights[:, self.held] * np.column_stack(deviations),
        )
        pairs = zip(exposures, self.run.correlations(), strict=True)
        return np.array([math.sqrt(x @ r[np.ix_(self.held, self.held)] @ x) for x, r in pairs])

    def risk(self, alphas: Sequence[float], side: int) -> Risk:
        """Return steps by alphas, and steps by alphas by members."""
        self._check(min(alphas))
        tail, shape = PortfolioTail(self.run.copula.nu, self.held), (len(self.weights), len(alphas))
        scores = tail.scores
        quantiles = self.run.each(
            lambda run: run.quantiles_at(scores), among=self.held, screen=False
        )
        var, parts = np.zeros(shape), np.zeros((*shape, self.weights.shape[1]))
        for step, correlation in enumerate(self.run.correlations()):
            now = np.flatnonzero(self.weights[step, self.held])
            if now.size == 0:
                continue
            held, rows = self.held[now], np.array([quantiles[i][step] for i in now], dtype=float)
            tables = side * self.weights[step, held, None] * gains(rows, self.are_logs)
            if np.isnan(tables).any():
                var[step] = parts[step] = np.nan
                continue
            worse = self._worse(correlation, held, exposures_of(tables))
            var[step], parts[step][:, held] = tail.risk(worse, tables, held, alphas)
        return Risk(var, parts)

    def forecast(
        self, futures: Sequence[Floats], tails: Tail, cumulative: bool, rng: np.random.Generator
    ) -> Floats:
        """Return rows of volatility, VaR and ES. The first step is as for a row of X."""
        horizon = len(futures[0])
        n_paths = path_count(horizon, tails.alpha, _PATHS) if horizon > 1 else 0
        if n_paths * horizon * self.held.size > _MAX_DRAWS:
            raise ValueError(
                f"This forecast would simulate {n_paths * horizon * self.held.size:,} returns, "
                f"and the limit is {_MAX_DRAWS:,}. Shorten the horizon."
            )
        out, first = np.empty((3, horizon)), copy.copy(self)
        first.run = self.run.with_next_row([own[0] for own in futures])
        var, parts = first.risk([tails.alpha], tails.side)
        out[:, 0] = first.volatility("predicted")[0], var[0, 0], parts.sum()
        if horizon > 1:
            state = self.run.copula.after(first.run.residuals[:-1])
            variances, totals = self._simulated(state, futures, n_paths, cumulative, rng)
            variances[0] = out[0, 0] ** 2
            out[0] = np.sqrt(variances.cumsum() if cumulative else variances)
            out[1:, 1:] = np.array([sample_risk(day, tails) for day in totals.T[1:]]).T
        return out

    def _simulated(
        self,
        state: Recursion,
        futures: Sequence[Floats],
        n_paths: int,
        cumulative: bool,
        rng: np.random.Generator,
    ) -> tuple[Floats, Floats]:
        """Return each day's variance, and the portfolio's gain on each path and day."""
        copula, held, weights = self.run.copula, self.held, self.weights[0, self.held]
        origins, own = (
            self.run.each(lambda run: run.end(), among=held, screen=False),
            [futures[i] for i in held.tolist()],
        )
        sizes = [
            origin.exact_days(x[:1], Tail(0.5))[0, 0]
            for origin, x in zip(origins, own, strict=True)
        ]

        def correlation(day: int) -> Floats:
            return self._worse(copula.expected(state, day), held, weights * sizes)

        variances, totals = np.zeros(len(own[0])), []
        for returns, deviations in paths.chunks(
            copula, correlation, origins, own, n_paths, rng, keep=True
        ):
            for day, exposures in enumerate(np.swapaxes(deviations, 0, 1) * weights):
                variances[day] += np.sum(
                    exposures @ copula.expected(state, day)[np.ix_(held, held)] * exposures
                )
            if cumulative:  # bought now, and held
                returns = returns.cumsum(axis=1) if self.are_logs else self._compounded(returns)
            totals.append(gains(returns, self.are_logs) @ weights)
        return variances / n_paths, np.concatenate(totals)

    def _worse(self, correlation: Floats, held: Ints, exposures: Floats) -> Floats:
        """Take the correlation of a falling market, unless that would flatter a hedge."""
        both = (correlation, self.run.copula.in_a_fall(correlation))
        return max((x[np.ix_(held, held)] for x in both), key=lambda x: exposures @ x @ exposures)

    def _compounded(self, returns: Floats) -> Floats:
        self._check_fractions("Simple returns compound")
        return np.maximum(1.0 + returns, 0.0).cumprod(axis=1) - 1.0

    def _check(self, alpha: float) -> None:
        if alpha < SMALLEST_ALPHA:
            raise ValueError(
                f"A portfolio's alpha must be at least {SMALLEST_ALPHA:g}; got {alpha:g}."
            )
        if len(self.weights) * self.held.size > _MAX_CELLS:
            raise ValueError(
                f"Rows times held assets must be at most {_MAX_CELLS:,}. Pass X in parts, with "
                "history=."
            )
        if self.are_logs:
            self._check_fractions("A portfolio sums exp(y) - 1")

    def _check_fractions(self, why: str) -> None:
        models = [self.run.models[self.run.members[i]] for i in self.held.tolist()]
        size = np.median(
            [np.nanmean(np.abs(model._training["rows"]["matrix"][:, 0])) for model in models]
        )
        if size > _PERCENT:
            raise ValueError(
                f"{why}, which needs returns as fractions, and these are about {size:.2g} in size, "
                "like percent. Fit on X / 100. For returns that add up as they are, set "
                "returns='simple'."
            )
