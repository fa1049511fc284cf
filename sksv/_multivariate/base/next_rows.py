"""Forecasts, reports and simulations of the periods after the data, for estimators and streams."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksv._checks.assets import warn_if_silent
from sksv._model.filtering.forecasting import MAX_HORIZON, Tail
from sksv._multivariate.base import book_risk, labels
from sksv._multivariate.base.book import Book
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelOnline, PanelOrigin
from sksv._multivariate.base.scenario import ScenarioSimulator, read_scenario, stress_table
from sksv._univariate import request
from sksv._utils import arguments
from sksv._utils.findings import deduplicate_warnings
from sksv._utils.tables import Table, table_or_frame
from sksv._utils.typing import ArrayOrFrame, DataFrame, Floats

# To measure its marginal VaR, an asset that is not held gets this tiny share of the total risk.
_PROBE_SHARE = 1e-9
_MAX_ASSET_PERIODS = 600_000  # the limit on the horizon times the number of assets


@dataclass(frozen=True)
class NextRows:
    """A model of many assets at the end of some data, which forecasts the periods that follow.

    The methods implement the public methods of the same names, and check the user's arguments.
    """

    fitted: FittedPanel
    rows: PanelRows
    get_origin: Callable[[], PanelOrigin]  # costly, so called only after the arguments are checked
    get_online: Callable[[], PanelOnline]  # the online filter there, which must not be updated
    read_future: Callable[[Any, int], Sequence[Floats]]  # takes ``future`` and a number of periods
    as_pandas: bool

    def covariance(self, horizon: Any, future: Any) -> ArrayOrFrame:
        rows = self.rows
        horizon = _check_horizon(horizon, len(rows.members))
        everyone = np.arange(len(rows.members))
        used = np.ones((1, everyone.size), bool)
        fix = "Leave it out of any portfolio."
        warn_if_silent(rows.returns, rows.members.names, used, len(rows.timeline), fix)
        if horizon > 1:
            self.fitted.warn_if_closed(rows, used, ahead=True)
        futures = self.read_future(future, horizon)
        matrix = rows.covariance_by_asset(self.get_origin().covariance(futures, everyone))
        if not self.as_pandas:
            return matrix
        import pandas as pd

        return pd.DataFrame(matrix, pd.Index(rows.names), pd.Index(rows.names))

    def forecast(
        self, wanted: request.ForecastRequest, future: Any, weights: Any
    ) -> Table | DataFrame:
        fitted = self.fitted
        futures = self.read_future(future, wanted.horizon)
        if weights is None:
            _check_horizon(wanted.horizon, len(self.rows.members))
            values = self.get_origin().asset_forecasts(futures, wanted)
            return labels.forecasts(self.rows, values, wanted, self.as_pandas)
        book = fitted.read_book(self.rows, weights, ahead=True)
        table = request.forecast_table(book_risk.forecast(self.get_origin(), book, futures, wanted))
        fitted.warn_if_risk_is_off(book)
        if wanted.cumulative:
            fitted.warn_if_sums_are_off(book, table["volatility"])
        return table_or_frame(table, wanted.steps if self.as_pandas else None)

    def report(
        self, weights: Any, alpha: Any, es_alpha: Any, side: Any, future: Any
    ) -> Table | DataFrame:
        tail = request.checked_tail(alpha, side)
        es_alpha = arguments.number("es_alpha", es_alpha, 0, 0.5, "(]")
        futures = self.read_future(future, 1)
        book = self.fitted.read_book(self.rows, weights, ahead=True)
        table = _report_table(self.get_origin(), self.rows, book, futures, tail, es_alpha)
        self.fitted.warn_if_risk_is_off(book)
        return labels.indexed_by_asset(table, self.as_pandas)

    def simulate(
        self,
        horizon: Any,
        n_paths: Any,
        future: Any,
        rng: np.random.Generator,
        return_volatility: Any,
        given: Any,
    ) -> Floats | tuple[Floats, Floats]:
        rows = self.rows
        return_volatility = arguments.flag("return_volatility", return_volatility)
        horizon, n_paths = request.checked_simulation_size(horizon, n_paths, len(rows.order))
        self.fitted.warn_if_closed(rows, np.ones((1, len(rows.members)), bool), ahead=True)
        scenario = read_scenario(given, self.fitted.record, "given")
        futures = self.read_future(future, horizon)
        if scenario is None:
            chunks = self.get_origin().paths(futures, n_paths, rng, return_volatility)
        elif len(scenario) > horizon:
            raise ValueError(
                f"given has {len(scenario)} rows, and horizon={horizon}. Pass a longer horizon, or "
                "fewer rows."
            )
        else:
            simulator = ScenarioSimulator(self.fitted, scenario, futures, rng)
            chunks = simulator.paths(self.get_online, self.get_origin, n_paths, return_volatility)
        out = np.empty((1 + return_volatility, n_paths, horizon, len(rows.order)))
        cash_values = np.zeros((len(out), 1, 1, len(rows.members.cash.assets)))
        cash_values[0] = rows.members.cash.returns
        done = 0
        with deduplicate_warnings():
            for chunk in chunks:
                out[:, done : done + chunk.shape[1]] = rows.by_asset(chunk, cash_values)
                done += chunk.shape[1]
        if scenario is not None:  # a scenario may also set cash, and assets without a model
            values = scenario[:, rows.members.asset_columns[list(rows.order)]]
            np.copyto(out[0, :, : len(values)], values, where=~np.isnan(values))
        return (out[0], out[1]) if return_volatility else out[0]

    def stress(
        self, scenario: Any, weights: Any, alpha: Any, future: Any, random_state: Any
    ) -> Table | DataFrame:
        rows = self.rows
        alpha = request.checked_tail(alpha, "long").alpha
        rng = arguments.generator(request.DEFAULT_SEED if random_state is None else random_state)
        given = read_scenario(scenario, self.fitted.record, "scenario")
        if given is None:
            raise ValueError("scenario gives no return. Pass at least one, as in {'SPY': -0.1}.")
        book = self.fitted.read_book(rows, weights, ahead=True)
        book_risk.check_alpha_and_units(book, alpha)
        simulator = ScenarioSimulator(
            self.fitted, given, self.read_future(future, len(given) + 1), rng
        )
        with deduplicate_warnings():
            table = stress_table(simulator, self.get_online(), rows, book, alpha)
        self.fitted.warn_if_risk_is_off(book)
        return labels.indexed_by_asset(table, self.as_pandas)


def _check_horizon(horizon: Any, n_assets: int) -> int:
    """Return ``horizon`` as an int, or raise if it is invalid or too long for so many assets."""
    horizon = arguments.whole("horizon", horizon, 1, MAX_HORIZON)
    if horizon * n_assets > _MAX_ASSET_PERIODS:
        limit = _MAX_ASSET_PERIODS // n_assets
        raise ValueError(
            f"With {n_assets:,} assets, the horizon can be at most {limit:,}; "
            f"got {horizon:,}. Shorten it, or fit on fewer assets or on weekly returns."
        )
    return horizon


def _report_table(
    origin: PanelOrigin,
    rows: PanelRows,
    book: Book,
    futures: Sequence[Floats],
    tail: Tail,
    es_alpha: float,
) -> Table:
    """Return a portfolio's risk report for the next period: a row per asset, in the order of X.

    ``futures`` has each asset's future regressors. ``tail`` has the side and the tail probability
    of the value at risk, and ``es_alpha`` is that probability for the expected shortfall.
    """
    alpha, side = tail
    book_risk.check_alpha_and_units(book, min(alpha, es_alpha))
    weights = book.weights[0]
    held = book.held
    covariance = origin.covariance(futures, np.arange(weights.size))
    volatilities = np.sqrt(covariance.diagonal())
    with_portfolio = covariance[:, held] @ weights[held]
    std = math.sqrt(weights[held] @ with_portfolio[held])
    distribution = book_risk.next_distribution(origin, futures, book, side)
    (var, _), (_, contributions) = distribution.risk([alpha, es_alpha])
    betas = marginal = np.full(weights.size, np.nan)  # undefined for a portfolio of cash
    if std > 0:
        betas = with_portfolio / std**2
        probes = np.nan_to_num(_PROBE_SHARE * std / volatilities)
        probed = np.where(weights == 0, probes, weights)
        if held.size < weights.size:
            distribution = origin.book_distribution(
                futures, replace(book, weights=probed[None]), side
            )
        marginal = distribution.losses_at_quantile(alpha) / np.where(probed == 0, np.nan, probed)
        # The value at risk is homogeneous in the weights, so weight times marginal must sum to it.
        marginal += betas * (var - weights[held] @ marginal[held])
    cash_losses = book.cash_losses(side)[0]
    columns = {
        "asset": labels.asset_column(rows),
        "weight": rows.by_asset(weights, book.cash_weights[0], failed=0.0),
        "volatility": rows.by_asset(volatilities),
        "beta": rows.by_asset(betas),
        "marginal_var": rows.by_asset(marginal, -side * book.gains(book.cash_returns)),
        "es_contribution": rows.by_asset(contributions, cash_losses, failed=0.0),
    }
    attrs = {
        "volatility": std,
        "value_at_risk": float(var + cash_losses.sum()),
        "expected_shortfall": float(contributions.sum() + cash_losses.sum()),
        "alpha": alpha,
        "es_alpha": es_alpha,
        "side": "long" if side > 0 else "short",
    }
    note = (
        "The portfolio: volatility {volatility:.4g}, value at risk {value_at_risk:.4g} at "
        "alpha={alpha:g}, expected shortfall {expected_shortfall:.4g} at alpha={es_alpha:g}."
    )
    return Table(columns, "", [note.format(**attrs)], **attrs)
