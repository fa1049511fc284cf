"""The calls about the rows to come, written once for a model's methods and for a stream's."""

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
from sksv._multivariate.base.scenario import Replay, read_given, stress_table
from sksv._univariate import ahead
from sksv._utils import arguments
from sksv._utils.findings import once_each
from sksv._utils.tables import Table, table_or_frame
from sksv._utils.typing import ArrayOrFrame, DataFrame, Floats

# An asset that is not held gets this share of the book's risk, which measures it and moves nothing.
_TRACE = 1e-9
_MOST_STEPS = 600_000  # of all assets together


@dataclass(frozen=True)
class NextRows:
    """A model at the end of some rows. Its methods take the user's arguments as they come."""

    fitted: FittedPanel
    rows: PanelRows
    origin: Callable[[], PanelOrigin]  # the costly part, left until the arguments are checked
    online: Callable[[], PanelOnline]  # at the same place. It must not be moved
    futures: Callable[[Any, int], Sequence[Floats]]  # reads ``future`` for so many steps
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
        futures = self.futures(future, horizon)
        return labels.square(rows, self.origin().covariance(futures, everyone), self.as_pandas)

    def forecast(self, wanted: ahead.Forecast, future: Any, weights: Any) -> Table | DataFrame:
        fitted = self.fitted
        futures = self.futures(future, wanted.horizon)
        if weights is None:
            _check_horizon(wanted.horizon, len(self.rows.members))
            values = self.origin().asset_forecasts(futures, wanted)
            return labels.forecasts(self.rows, values, wanted, self.as_pandas)
        book = fitted.book(self.rows, weights, ahead=True)
        table = ahead.forecast_table(book_risk.forecast(self.origin(), book, futures, wanted))
        fitted.warn_if_off(book)
        if wanted.cumulative:
            fitted.warn_if_sums_are_off(book, table["volatility"])
        return table_or_frame(table, wanted.steps if self.as_pandas else None)

    def report(
        self, weights: Any, alpha: Any, es_alpha: Any, side: Any, future: Any
    ) -> Table | DataFrame:
        tail = ahead.checked_tail(alpha, side)
        es_alpha = arguments.number("es_alpha", es_alpha, 0, 0.5, "(]")
        futures = self.futures(future, 1)
        book = self.fitted.book(self.rows, weights, ahead=True)
        table = _report_table(self.origin(), self.rows, book, futures, tail, es_alpha)
        self.fitted.warn_if_off(book)
        return labels.lines_of_assets(table, self.as_pandas)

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
        horizon, n_paths = ahead.simulation_size(horizon, n_paths, len(rows.order))
        self.fitted.warn_if_closed(rows, np.ones((1, len(rows.members)), bool), ahead=True)
        scenario = read_given(given, self.fitted.record, "given")
        futures = self.futures(future, horizon)
        if scenario is None:
            chunks = self.origin().paths(futures, n_paths, rng, return_volatility)
        elif len(scenario) > horizon:
            raise ValueError(
                f"given has {len(scenario)} rows, and horizon={horizon}. Pass a longer horizon, or "
                "fewer rows."
            )
        else:
            replay = Replay(self.fitted, scenario, futures, rng)
            chunks = replay.paths(self.online, self.origin, n_paths, return_volatility)
        out = np.empty((1 + return_volatility, n_paths, horizon, len(rows.order)))
        of_cash = np.zeros((len(out), 1, 1, len(rows.members.cash.assets)))
        of_cash[0] = rows.members.cash.returns
        done = 0
        with once_each():
            for chunk in chunks:
                out[:, done : done + chunk.shape[1]] = rows.by_asset(chunk, of_cash)
                done += chunk.shape[1]
        if scenario is not None:  # it may have the returns of cash, and of assets without a model
            values = scenario[:, rows.members.asset_columns[list(rows.order)]]
            np.copyto(out[0, :, : len(values)], values, where=~np.isnan(values))
        return (out[0], out[1]) if return_volatility else out[0]

    def stress(
        self, scenario: Any, weights: Any, alpha: Any, future: Any, random_state: Any
    ) -> Table | DataFrame:
        rows = self.rows
        alpha = ahead.checked_tail(alpha, "long").alpha
        rng = arguments.generator(ahead.DEFAULT_SEED if random_state is None else random_state)
        given = read_given(scenario, self.fitted.record, "scenario")
        if given is None:
            raise ValueError("scenario gives no return. Pass at least one, as in {'SPY': -0.1}.")
        book = self.fitted.book(rows, weights, ahead=True)
        book_risk.check(book, alpha)
        replay = Replay(self.fitted, given, self.futures(future, len(given) + 1), rng)
        with once_each():
            table = stress_table(replay, self.online(), rows, book, alpha)
        self.fitted.warn_if_off(book)
        return labels.lines_of_assets(table, self.as_pandas)


def _check_horizon(horizon: Any, n_assets: int) -> int:
    """Check the horizon of a forecast for which every asset is simulated."""
    horizon = arguments.whole("horizon", horizon, 1, MAX_HORIZON)
    if horizon * n_assets > _MOST_STEPS:
        raise ValueError(
            f"With {n_assets:,} assets, the horizon can be at most {_MOST_STEPS // n_assets:,}; "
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
    """Return a line for each asset, in the order of X."""
    alpha, side = tail
    book_risk.check(book, min(alpha, es_alpha))
    weights = book.weights[0]
    held = book.held
    covariance = origin.covariance(futures, np.arange(weights.size))
    volatilities = np.sqrt(covariance.diagonal())
    with_book = covariance[:, held] @ weights[held]
    deviation = math.sqrt(weights[held] @ with_book[held])
    distribution = book_risk.next_distribution(origin, futures, book, side)
    (var, _), (_, contributions) = distribution.risk([alpha, es_alpha])
    betas = marginal = np.full(weights.size, np.nan)  # cash alone has neither
    if deviation > 0:
        betas = with_book / deviation**2
        traces = np.nan_to_num(_TRACE * deviation / volatilities)
        probed = np.where(weights == 0, traces, weights)
        if held.size < weights.size:
            distribution = origin.book_distribution(
                futures, replace(book, weights=probed[None]), side
            )
        marginal = distribution.losses_at_quantile(alpha) / np.where(probed == 0, np.nan, probed)
        # The value at risk is homogeneous in the weights, so their parts must sum to it.
        marginal += betas * (var - weights[held] @ marginal[held])
    of_cash = book.cash_losses(side)[0]
    columns = {
        "asset": labels.names(rows),
        "weight": rows.by_asset(weights, book.cash_weights[0], failed=0.0),
        "volatility": rows.by_asset(volatilities),
        "beta": rows.by_asset(betas),
        "marginal_var": rows.by_asset(marginal, -side * book.gains(book.cash_returns)),
        "es_contribution": rows.by_asset(contributions, of_cash, failed=0.0),
    }
    facts = {
        "volatility": deviation,
        "value_at_risk": float(var + of_cash.sum()),
        "expected_shortfall": float(contributions.sum() + of_cash.sum()),
        "alpha": alpha,
        "es_alpha": es_alpha,
        "side": "long" if side > 0 else "short",
    }
    note = (
        "The portfolio: volatility {volatility:.4g}, value at risk {value_at_risk:.4g} at "
        "alpha={alpha:g}, expected shortfall {expected_shortfall:.4g} at alpha={es_alpha:g}."
    )
    return Table(columns, "", [note.format(**facts)], **facts)
