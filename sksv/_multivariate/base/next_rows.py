"""The calls about the rows to come, written once for a model's methods and for a stream's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sksv._model.filtering.forecasting import MAX_HORIZON
from sksv._multivariate.base import labels, portfolio
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.given import read_given
from sksv._multivariate.base.report import Levels, report
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelOrigin
from sksv._univariate import ahead
from sksv._utils import arguments
from sksv._utils.tables import table_or_frame
from sksv._utils.typing import Floats


@dataclass(frozen=True)
class Prospect:
    """A model at the end of some rows. Its methods take the user's arguments as they come."""

    fitted: FittedPanel
    rows: PanelRows
    origin: Callable[[], PanelOrigin]  # the costly part, left until the arguments are checked
    futures: Callable[[Any, int], Sequence[Floats]]  # reads ``future`` for so many steps
    as_pandas: bool

    def covariance(self, horizon: Any, future: Any) -> Any:
        horizon = arguments.whole("horizon", horizon, 1, MAX_HORIZON)
        rows = self.rows
        everyone = np.arange(len(rows.members))
        used = np.ones((1, everyone.size), bool)
        rows.warn_if_silent(used, len(rows.timeline), "Leave it out of any portfolio.")
        if horizon > 1:
            self.fitted.warn_if_closed(rows, used, ahead=True)
        futures = self.futures(future, horizon)
        return labels.square(rows, self.origin().covariance(futures, everyone), self.as_pandas)

    def forecast(self, wanted: ahead.Forecast, future: Any, weights: Any) -> Any:
        fitted = self.fitted
        futures = self.futures(future, wanted.horizon)
        if weights is None:
            values = self.origin().asset_forecasts(futures, wanted)
            return labels.forecasts(self.rows, values, wanted, self.as_pandas)
        book = fitted.book(self.rows, weights, ahead=True)
        table = ahead.forecast_table(portfolio.forecast(self.origin(), book, futures, wanted))
        fitted.warn_if_off(book)
        if wanted.cumulative:
            fitted.warn_if_sums_are_off(book, table["volatility"])
        return table_or_frame(table, wanted.steps if self.as_pandas else None)

    def report(self, weights: Any, alpha: Any, es_alpha: Any, side: Any, future: Any) -> Any:
        tail = ahead.checked_tail(alpha, side)
        levels = Levels(tail.alpha, arguments.number("es_alpha", es_alpha, 0, 0.5, "(]"), tail.side)
        futures = self.futures(future, 1)
        book = self.fitted.book(self.rows, weights, ahead=True)
        table = report(self.origin(), self.rows, book, futures, levels)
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
    ) -> Any:
        rows = self.rows
        return_volatility = arguments.flag("return_volatility", return_volatility)
        horizon, n_paths = ahead.simulation_size(horizon, n_paths, len(rows.order))
        self.fitted.warn_if_closed(rows, np.ones((1, len(rows.members)), bool), ahead=True)
        given = read_given(given, rows.members, rows.members.returns(self.fitted.training.matrix))
        futures = self.futures(future, horizon)
        out = np.empty((1 + return_volatility, n_paths, horizon, len(rows.order)))
        of_cash = np.zeros((len(out), 1, 1, len(rows.members.cash.assets)))
        of_cash[0] = rows.members.cash.returns
        done = 0
        for chunk in self.origin().paths(futures, n_paths, rng, return_volatility, given):
            if given is not None:  # the paths have these to a few digits
                chunk[0, :, 0] = np.where(np.isnan(given), chunk[0, :, 0], given)
            out[:, done : done + chunk.shape[1]] = rows.by_asset(chunk, of_cash)
            done += chunk.shape[1]
        return tuple(out) if return_volatility else out[0]
