"""The fitted models of ``Portfolio``: of its own return series, or of all its assets jointly."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksv._checks.assets import AssetChecks
from sksv._checks.thresholds import ENOUGH_RETURNS
from sksv._data.columns import SeriesTable
from sksv._data.reader import read_panel, read_series
from sksv._data.table import InputTable
from sksv._model.filtering.forecasting import ONE_ROW, Horizon, Tail
from sksv._model.filtering.origin import Origin, PathBlock
from sksv._model.filtering.run import NO_RETURNS, RowForecasts, Run, Wanted
from sksv._model.filtering.simulation import Draws
from sksv._multivariate.base import book_risk
from sksv._multivariate.base.book import Book
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.run import PanelOrigin, PanelRun
from sksv._multivariate.portfolio.holdings import PORTFOLIO_LABEL, Holdings
from sksv._univariate.fitted.base import Criteria, FittedModel, RunT
from sksv._univariate.request import ForecastRequest
from sksv._utils.findings import collect_warnings, warn
from sksv._utils.messages import Failure
from sksv._utils.typing import Flags, Floats


class JointOrigin(Origin):
    """The forecast origin of a portfolio with fixed weights, under a model of many assets.

    In its methods, ``future`` has the regressors of all modelled assets side by side.
    """

    eps_mean = 0.0
    eps_variance = 1.0

    def __init__(self, fitted: FittedPanel, origin: PanelOrigin, book: Book) -> None:
        self._fitted = fitted
        self._origin = origin
        self._book = book

    def exact_forecasts(self, future: Floats, tail: Tail) -> Floats:
        return self.forecast(future[:1], tail, False, np.random.default_rng(0))

    def forecast(
        self, future: Floats, tail: Tail, cumulative: bool, rng: np.random.Generator
    ) -> Floats:
        wanted = ForecastRequest(len(future), tail, cumulative, rng)
        rows = book_risk.forecast(self._origin, self._book, self._by_member(future), wanted)
        if cumulative:
            self._fitted.warn_if_sums_are_off(self._book, rows[0])
        return rows

    def simulate(self, future: Floats, n_paths: int, draws: Draws) -> Iterator[PathBlock]:
        book = self._book
        book.check_units()
        if book.held.size == 0:
            raise ValueError(
                "This portfolio is all cash, so it has no paths to draw. Use forecast."
            )
        gains = []
        variances = []
        means = []
        for paths in self._origin.book_paths(self._by_member(future), book, n_paths, draws.rng):
            gains.append(book.gains(paths.returns) @ book.weights[0, book.held])
            variances.append(paths.variances)
            if paths.means is not None:
                means.append(paths.means)
        scales = np.sqrt(np.vstack(variances).T)
        locations = np.vstack(means).T if means else 0.0
        if not means:
            self._fitted.warn_if_sums_are_off(book, np.sqrt(np.arange(1, len(future) + 1)))
        cash_gain = float(book.cash_losses(-1).sum())
        yield PathBlock(np.vstack(gains).T + cash_gain, scales, locations)

    def _by_member(self, future: Floats) -> list[Floats]:
        """Split side-by-side regressors into a matrix for each modelled asset."""
        return np.hsplit(future, self._book.weights.shape[1])


class JointRun(Run):
    """A model of many assets applied to data, presented as a model of one portfolio's returns.

    ``timeline`` has the portfolio's returns in the periods of X, without any history.
    """

    first = 0

    def __init__(
        self, fitted: FittedPanel, run: PanelRun, holdings: Holdings, timeline: Floats
    ) -> None:
        self.timeline = timeline
        self._fitted = fitted
        self._run = run
        self._holdings = holdings

    def one_step(self, wanted: Wanted, of_history: bool = False) -> RowForecasts:
        assert not of_history  # the timeline has no history
        return self.forecast_rows(wanted)

    def forecast_rows(
        self, wanted: Wanted, horizon: Horizon = ONE_ROW, realized: Floats = NO_RETURNS
    ) -> RowForecasts:
        run = self._run
        gains = self.timeline[:, 0]
        scores = np.array([np.zeros(gains.size), np.full(gains.size, np.nan)])
        if horizon.length > 1:
            run = self._fitted.run_rows(replace(run.rows, user_tables=[], horizon=horizon))
            gains = np.append(realized, np.full(gains.size - realized.size, np.nan))
            scores[0] = np.nan
        book, is_blank = self._daily_book(run)
        tails = wanted.tails
        losses = np.empty((2, gains.size, len(tails)))
        is_scored = wanted.log_score or wanted.pseudo_residual
        sides = {tail.side for tail in tails} | ({1} if is_scored else set())
        if tails:
            book_risk.check_alpha_and_units(book, min(tail.alpha for tail in tails))
        stds = np.full(gains.size, np.nan)
        for side in sides:
            columns = [i for i, tail in enumerate(tails) if tail.side == side]
            cash_losses = book.cash_losses(side).sum(axis=1)
            for step, distribution in enumerate(book_risk.distributions(run, book, side)):
                stds[step] = distribution.std
                cash_loss = cash_losses[step]
                if columns:
                    var, parts = distribution.risk([tails[i].alpha for i in columns])
                    losses[:, step, columns] = np.array([var, parts.sum(axis=1)]) + cash_loss
                gain = gains[step] + cash_loss
                if is_scored and side == 1 and not np.isnan(gain):
                    scores[:, step] = distribution.score(gain) or scores[:, step]
        losses[:, is_blank] = np.nan
        out = RowForecasts()
        out.log_score, out.pseudo_residual = scores
        out.value_at_risk, out.expected_shortfall = losses
        if wanted.mean:
            out.mean = np.where(is_blank, np.nan, book_risk.mean(run, book))
        if wanted.volatility:
            if np.isnan(stds).any():  # not every distribution provides one
                stds = book_risk.volatility(run, book, "predicted")
            out.volatility = np.where(is_blank, np.nan, stds)
        return out

    def volatility(self, kind: str, quantile: float | None) -> Floats:
        if quantile is not None:
            raise ValueError(
                f"{self._fitted.kind} gives no quantiles of a portfolio's volatility. Leave out "
                "quantile, or give the Portfolio a model of one series."
            )
        book, is_blank = self._daily_book(self._run)
        return np.where(is_blank, np.nan, book_risk.volatility(self._run, book, kind))

    def end(self) -> JointOrigin:
        holdings = self._holdings
        weights = holdings.by_name(holdings.weights_after(self._run.rows.last))
        return JointOrigin(self._fitted, self._run.end(), self._book(self._run, weights, True))

    def _daily_book(self, run: PanelRun) -> tuple[Book, Flags]:
        """Return the positions in the periods of X, and flags of the periods without a forecast.

        Those come before the first daily weights, or hold an asset that has no model.
        """
        holdings = self._holdings
        series = run.rows.series
        if not holdings.is_daily:
            book = self._book(run, holdings.by_name(holdings.weights), False)
            return book, np.zeros(series.span, bool)
        weights = holdings.weights_on(series, "X")
        is_blank = np.isnan(weights[:, 0])
        members = self._fitted.members
        modelled = {*members.names, *members.cash.named(members.layout)}
        for asset in holdings.ever_held.tolist():
            name = holdings.layout.assets[asset]
            if name not in modelled and (is_held := np.abs(weights[:, asset]) > 0).any():
                warn(Failure.HELD_WITHOUT_A_MODEL, assets=[name], count=ENOUGH_RETURNS)
                is_blank |= is_held
        weights[is_blank] = 0.0
        table = InputTable(weights, labels=holdings.layout.assets)
        by_step = InputTable(1.0 * is_blank[:, None], series.steps).timeline()[:, 0] > 0
        return self._book(run, table, False), by_step

    def _book(self, run: PanelRun, weights: Any, ahead: bool) -> Book:
        """Read and check weights, as a portfolio that is rebalanced every period.

        With ``ahead``, the weights are for the periods after X, and otherwise for those of X.
        """
        book = self._fitted.read_book(run.rows, weights, ahead=ahead)
        self._fitted.warn_if_risk_is_off(book)
        return replace(book, is_rebalanced=True)


def check_held_assets(holdings: Holdings, checks: AssetChecks | None, table: InputTable) -> None:
    """Warn of held assets' stale prices and bad prints, which the portfolio's return hides.

    Without ``checks``, as for daily weights, only stale prices are looked for.
    """
    if checks:
        checks.warn(holdings.held_returns(table))
    elif len(table):
        holdings.warn_if_silent(table, None, anywhere=False)


@dataclass(frozen=True)
class FittedPortfolio(FittedModel[RunT]):
    """The base class of a fitted ``Portfolio``. ``training`` has the portfolio's returns."""

    holdings: Holdings
    asset_checks: AssetChecks | None  # None for daily weights

    def read_series(self, X: Any) -> SeriesTable:
        return read_series(self.holdings.series(self.holdings.read(X, "X"), "X"))

    def saved(self) -> dict[str, Any]:
        assert self.training is not None
        checks = self.asset_checks and self.asset_checks.saved()
        constants = {"holdings": self.holdings.saved(), "checks": checks}
        return {"training": self.training.saved(), "constants": constants}


@dataclass(frozen=True)
class UnivariatePortfolio(FittedPortfolio[Run]):
    """A fitted ``Portfolio`` that passes its returns to a model of one series."""

    model: FittedModel[Run]

    @property
    def estimates(self) -> dict[str, float]:
        return self.model.estimates

    @property
    def n_parameters(self) -> float:
        return self.model.n_parameters

    def run(
        self, X: Any, history: Any, *, may_be_empty: bool = False, forecasting: bool = True
    ) -> tuple[SeriesTable, Run]:
        series, past = self._portfolio_tables(X, history, may_be_empty)
        return self.model.run(series, past, may_be_empty=may_be_empty, forecasting=forecasting)

    def run_to_end(
        self, X: Any, history: Any, may_be_empty: bool
    ) -> tuple[SeriesTable, Run, InputTable]:
        series, run, last = self.model.run_to_end(
            *self._portfolio_tables(X, history, may_be_empty), may_be_empty
        )
        self.holdings.weights_after(last)  # raises if the next period's weights are not known
        return series, run, last

    def future_regressors(self, last: InputTable, future: Any, count: int) -> Floats:
        return self.model.future_regressors(last, future, count)

    def criteria(self, X: Any) -> Criteria:
        return self.model.criteria(self._series(X, "X", may_be_empty=False))

    def _portfolio_tables(self, X: Any, history: Any, may_be_empty: bool) -> tuple[Any, Any]:
        """Return the portfolio's return series for X, and for the history if there is one."""
        past = None if history is None else self._series(history, "history", may_be_empty=True)
        return self._series(X, "X", may_be_empty), past

    def _series(self, X: Any, name: str, may_be_empty: bool) -> InputTable:
        """Read and check the assets' returns, and return the portfolio's, with shared columns."""
        table = self.holdings.read(X, name, may_be_empty)
        series = self.holdings.series(table, name, with_extras=True)
        check_held_assets(self.holdings, self.asset_checks, table)
        # A model that was fitted elsewhere may know the returns by another name.
        known = self.model.training.name if self.model.training else None
        return replace(series, labels=(known or PORTFOLIO_LABEL, *series.labels[1:]))


@dataclass(frozen=True)
class JointPortfolio(FittedPortfolio[JointRun]):
    """A fitted ``Portfolio`` that is forecast from a joint model of all its assets."""

    model: FittedPanel

    @property
    def estimates(self) -> dict[str, float]:
        return {}

    @property
    def n_parameters(self) -> float:
        return math.nan  # the parameters were not fitted to the portfolio's returns

    def run(
        self, X: Any, history: Any, *, may_be_empty: bool = False, forecasting: bool = True
    ) -> tuple[SeriesTable, JointRun]:
        return self.run_to_end(X, history, may_be_empty, forecasting)[:2]

    def future_regressors(self, last: InputTable, future: Any, count: int) -> Floats:
        return np.hstack(self.model.read_future(last, future, count))

    def run_to_end(
        self, X: Any, history: Any, may_be_empty: bool, forecasting: bool = True
    ) -> tuple[SeriesTable, JointRun, InputTable]:
        """Return the portfolio's returns on X, the model applied to X, and the latest data.

        The latest data are X or, if X is empty, the history or the training data.
        """
        table = read_panel(X, "X", self.model.members.layout, may_be_empty=may_be_empty)
        run = self.model.run(
            table, history, may_be_empty=may_be_empty, forecasting=forecasting, may_lack=True
        )
        with collect_warnings():  # the model has warned of these rows
            portfolio = self.holdings.series(self.holdings.read(table, "X"), "X")
        # The assets' regressors follow the returns, as in the timeline of one series.
        members = self.model.members
        first_regressor = 1 + members.columns[0].n_measures_and_market
        places = [place for each in members.places for place in each[first_regressor:]]
        matrix = np.hstack([portfolio.matrix, run.rows.series.matrix[:, places]])
        series = SeriesTable(**vars(replace(portfolio, matrix=matrix)))
        joint = JointRun(self.model, run, self.holdings, series.timeline())
        return series, joint, run.rows.last
