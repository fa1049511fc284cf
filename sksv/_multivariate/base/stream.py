"""``PanelStream``, the online filter of a model of many assets, and the checks of its new rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from sksv._checks.stream import WINDOW, Monitor, StreamPosition
from sksv._data.columns import check_extras
from sksv._data.stream_row import PanelRow, read_panel_row
from sksv._data.table import InputTable
from sksv._multivariate.base.estimator import PanelEstimator, fitted_panel
from sksv._multivariate.base.fitted import FittedPanel, read_futures
from sksv._multivariate.base.next_rows import NextRows
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.run import PanelOnline
from sksv._univariate import request
from sksv._utils import arguments
from sksv._utils.estimator import snapshot
from sksv._utils.findings import collect_warnings, warn_by_asset
from sksv._utils.saving import PickledByPublicName, split_format_version, with_format_version
from sksv._utils.tables import Table
from sksv._utils.typing import ArrayOrFrame, DataFrame, Floats


@dataclass(frozen=True)
class PanelMonitor:
    """The latest observations of a stream of many assets, against which new rows are checked.

    It is immutable, so a row that is refused changes nothing.
    """

    fitted: FittedPanel
    monitors: Sequence[Monitor]  # one for each modelled asset
    recent: Floats  # the last rows, with the columns of fit
    lacking: frozenset[int] = frozenset()  # the assets that the last row left out

    @classmethod
    def at_end_of(cls, fitted: FittedPanel, rows: PanelRows, has_history: bool) -> Self:
        """Return the monitor of a stream that starts after ``rows``."""
        place = StreamPosition.at_end_of(rows.last, fitted.training, has_history)
        recent = rows.timeline[-WINDOW:].copy()
        monitors = [
            Monitor.at_end_of(
                fitted.checks_of(member), fitted.member_timeline(member, recent), place
            )
            for member in range(len(fitted.members))
        ]
        return cls(fitted, monitors, recent)

    @classmethod
    def from_saved(cls, fitted: FittedPanel, saved: dict[str, Any]) -> Self:
        monitors = [
            Monitor.from_saved(fitted.checks_of(member), state["rows"].shape[1], state)
            for member, state in enumerate(saved["members"])
        ]
        return cls(fitted, monitors, saved["recent"], frozenset(saved["lacking"]))

    def saved(self) -> dict[str, Any]:
        members = [monitor.saved() for monitor in self.monitors]
        return {"members": members, "recent": self.recent, "lacking": sorted(self.lacking)}

    @cached_property
    def rows(self) -> PanelRows:
        """The latest observations, as the history of an empty X."""
        rows = PanelRows.from_history(self.fitted.members, InputTable(self.recent))
        return replace(rows, left_out=self.lacking)

    def futures(self, future: Any, count: int) -> list[Floats]:
        """Read and check each modelled asset's regressors for the next ``count`` periods."""
        members = self.fitted.members
        pairs = zip(self.monitors, members.columns, strict=True)
        readers = [
            partial(each.future_regressors, columns=columns, count=count) for each, columns in pairs
        ]
        return read_futures(readers, members, future)

    def with_row(self, row: PanelRow) -> tuple[Self, list[Floats], int]:
        """Check a new row, and return what the stream needs to take it.

        That is the updated monitor, each modelled asset's one-row timeline, and the number of
        periods that were skipped before this row.
        """
        fitted = self.fitted
        members = fitted.members
        matrix = row.values[None]
        n_absent = self.monitors[0].check_place(row.date, row.step)
        timelines = [fitted.member_timeline(member, matrix) for member in range(len(members))]
        monitors = []
        caught = {}
        for member, name in enumerate(members.names):
            with collect_warnings() as caught[name]:
                monitors.append(self._next_member_monitor(member, timelines[member], row, n_absent))
        warn_by_asset(caught)
        members.cash.warn_if_changed(members.layout, matrix)
        fitted.warn_if_left_out(row.lacking)
        absent = np.full((min(n_absent, WINDOW), matrix.shape[1]), np.nan)
        recent = np.vstack([self.recent, absent, matrix])[-WINDOW:]
        updated = replace(self, monitors=monitors, recent=recent, lacking=row.lacking)
        return updated, timelines, n_absent

    def _next_member_monitor(
        self, member: int, timeline: Floats, panel_row: PanelRow, n_absent: int
    ) -> Monitor:
        """Check one modelled asset's new row, and return an updated copy of its monitor."""
        members = self.fitted.members
        columns = members.columns[member]
        if columns.extras:
            check_extras(timeline, columns, f"asset {members.names[member]!r}", None)
            self.fitted.models[member].clip_regressors(timeline)  # refuses an absurd regressor
        monitor = self.monitors[member].copy()
        row = timeline[0].tolist()
        for _ in range(n_absent):
            monitor.record([np.nan] * len(row), None)
        if monitor.needs_check(row):
            monitor.check(row, panel_row.date)
        monitor.record(row, panel_row.date, panel_row.step)
        return monitor


class PanelStream(metaclass=PickledByPublicName):
    """An online filter of many assets, which takes one row at a time at a constant cost.

    Get one from the ``stream`` method of :class:`FactorSV` or :class:`MultiSV`. It can be pickled.
    Give each thread its own. Results have the assets in the order of fit. Except for simulated
    paths, they are pandas objects if the training data were.

    Examples
    --------
    >>> import numpy as np
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from sksv import FactorSV
    >>> returns = np.log(load_sp500_dataset()[["KO", "PEP", "XOM"]]).diff()
    >>> live = FactorSV().fit(returns["2018":"2021"]).stream()
    >>> log_density = live.update(returns.loc["2022-01-03"])
    >>> live.report({"KO": 0.5, "XOM": 0.5}).shape
    (3, 5)
    """

    def __init__(self) -> None:
        raise TypeError("Get a PanelStream from a fitted model: model.stream(history).")

    def _start(
        self,
        estimator: PanelEstimator,
        fitted: FittedPanel,
        online: PanelOnline,
        monitor: PanelMonitor,
    ) -> None:
        self._estimator = estimator
        self._fitted = fitted
        self._online = online
        self._monitor = monitor
        self._is_interrupted = False

    @property
    def assets(self) -> list[Any]:
        """The names of the assets, or their positions, in the order of the stream's results."""
        return list(self._fitted.members.layout.assets)

    @property
    def last_date(self) -> datetime | None:
        """The date of the last row that had one, in an update or in the history."""
        return self._monitor.monitors[0].place.last_datetime

    def update(self, row: Any) -> float:
        """Update the filter with the next row. A bad value raises an error and changes nothing.

        Parameters
        ----------
        row : mapping, Series, sequence or frame of one row
            One period's values, by column name or in the order of fit. NaN is a closed market, and
            an asset that no portfolio holds may be left out. A row may have a date, as its pandas
            label or as an entry. It is then refused unless it is after ``last_date``, so that a
            job that runs twice takes no row twice.

        Returns
        -------
        float
            The joint log density of the row's returns, given the earlier rows.
        """
        self._check_not_interrupted()
        read = read_panel_row(row, self._fitted.members.layout, self._fitted.kind)
        monitor, timelines, n_absent = self._monitor.with_row(read)
        if self._fitted.has_time_varying_mean and not n_absent:
            self._online.check(timelines, self._fitted.members.names)
        self._is_interrupted = True  # if Ctrl-C comes now, only some assets are updated
        for _ in range(n_absent):
            self._online.update([np.full_like(each, np.nan) for each in timelines], absent=True)
        log_density = self._online.update(timelines)
        self._monitor = monitor
        self._is_interrupted = False
        return log_density

    def covariance(self, horizon: int = 1, *, future: Any = None) -> ArrayOrFrame:
        """Forecast the covariance matrix of the next period's returns, or of multi-period ones.

        Parameters
        ----------
        horizon : int, default=1
            The number of rows whose returns are summed.
        future : DataFrame, dict or array-like, optional
            The values of the regressors on each step ahead. It is required if the model has
            regressors, and refused if it has none.

        Returns
        -------
        ndarray or DataFrame of shape (n_assets, n_assets)
            In the units of the rows. An asset without a model has NaN in its row and column.
        """
        return self._next_rows().covariance(horizon, future)

    def forecast(
        self,
        horizon: int = 1,
        *,
        alpha: float = 0.01,
        side: str = "long",
        cumulative: bool = False,
        future: Any = None,
        random_state: Any = None,
        weights: Any = None,
    ) -> Table | DataFrame:
        """Forecast volatility and risk for the periods after the last update.

        Parameters
        ----------
        horizon : int, default=1
            The number of periods ahead, at most 100,000. Without weights, it is also at most
            600,000 divided by the number of assets.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        side : {"long", "short"}, default="long"
            The position whose loss is meant. A short one loses when the return is positive.
        cumulative : bool, default=False
            Describe the sum of the returns up to each step, not that step's return alone. Its
            value at risk and expected shortfall are simulated from step 2 on.
        future : DataFrame, dict or array-like, optional
            The values of the regressors on each step ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            Seeds what is simulated. The default is a fixed seed.
        weights : dict, Series or array-like, optional
            Forecast this portfolio, not each asset. With ``cumulative``, it is bought and held.

        Returns
        -------
        table or DataFrame
            ``volatility``, ``value_at_risk`` and ``expected_shortfall``, with one row per period.
            Without weights, each has a column for each asset.
        """
        wanted = request.checked_forecast(horizon, alpha, side, cumulative, random_state)
        return self._next_rows().forecast(wanted, future, weights)

    def report(
        self,
        weights: Any,
        *,
        alpha: float = 0.01,
        es_alpha: float = 0.025,
        side: str = "long",
        future: Any = None,
    ) -> Table | DataFrame:
        """Forecast a portfolio's risk in the next period, and each asset's contribution to it.

        Parameters
        ----------
        weights : dict, Series or array-like
            Shares of capital, negative for shorts: by name (an absent name has weight 0) or in
            the order of fit.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        es_alpha : float, default=0.025
            The probability of the tail for the expected shortfall, at most 0.5.
        side : {"long", "short"}, default="long"
            The position whose loss is meant. A short one loses when the return is positive.
        future : DataFrame, dict or array-like, optional
            The values of the regressors on each step ahead. It is required if the model has
            regressors, and refused if it has none.

        Returns
        -------
        table or DataFrame
            A row for each asset: its ``weight``; its ``volatility``; its ``beta`` to the portfolio;
            ``marginal_var``, the rise in the portfolio's value at risk per unit of its weight;
            and ``es_contribution``, which sums to the expected shortfall. ``attrs`` has the
            portfolio's ``volatility``, ``value_at_risk`` and ``expected_shortfall``, and
            ``alpha``, ``es_alpha`` and ``side``.
        """
        return self._next_rows().report(weights, alpha, es_alpha, side, future)

    def simulate(
        self,
        horizon: int,
        n_paths: int,
        *,
        future: Any = None,
        random_state: Any = None,
        return_volatility: bool = False,
        given: Any = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Simulate many paths of the returns after the last update.

        Parameters
        ----------
        horizon : int
            The number of steps on each path.
        n_paths : int
            The number of independent paths.
        future : DataFrame, dict or array-like, optional
            The values of the regressors on each step ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            The seed. The default is the model's own ``random_state``: if that is a number,
            each call gives the same paths.
        return_volatility : bool, default=False
            Also return the volatility in each period of each path.
        given : dict, Series or DataFrame, optional
            A stress test: the returns of some assets in the first period, by name and in the units
            of the data. A frame has a row for each of the first periods, and its dates are ignored.
            Returns that are NaN or left out are drawn conditional on these, and later periods
            continue from there.

        Returns
        -------
        returns : ndarray of shape (n_paths, horizon, n_assets)
        volatility : ndarray of shape (n_paths, horizon, n_assets)
            Only with ``return_volatility``.
        """
        seed = self._estimator.random_state if random_state is None else random_state
        rng = arguments.generator(seed)
        return self._next_rows().simulate(horizon, n_paths, future, rng, return_volatility, given)

    def stress(
        self,
        scenario: Any,
        weights: Any,
        *,
        alpha: float = 0.01,
        future: Any = None,
        random_state: Any = None,
    ) -> Table | DataFrame:
        """Estimate a portfolio's profit and loss in a scenario, such as a week of a past crisis.

        Parameters
        ----------
        scenario : dict, Series or DataFrame
            The returns of some assets in the next periods, as for ``given`` of :meth:`simulate`.
        weights : dict, Series or array-like
            Shares of capital, negative for shorts: by name (an absent name has weight 0) or in
            the order of fit. The portfolio is bought before the scenario, and held.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        future : DataFrame, dict or array-like, optional
            The values of the regressors on each step ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            Seeds what is simulated. The default is a fixed seed.

        Returns
        -------
        table or DataFrame
            A row for each asset: its ``weight``; its simple ``return`` (or change) over the
            scenario, as given or else expected; and their product, ``contribution``. ``attrs`` has
            the portfolio's expected profit ``gain``, its 5% and 95% quantiles ``lower`` and
            ``upper``, ``alpha``, and the ``value_at_risk`` of the same weights in the period after
            the scenario. ``future`` must cover that period too.
        """
        return self._next_rows().stress(scenario, weights, alpha, future, random_state)

    def _next_rows(self) -> NextRows:
        self._check_not_interrupted()
        monitor = self._monitor
        as_pandas = self._fitted.members.layout.from_pandas
        online = self._online
        return NextRows(
            self._fitted, monitor.rows, online.origin, lambda: online, monitor.futures, as_pandas
        )

    def _check_not_interrupted(self) -> None:
        if self._is_interrupted:
            raise RuntimeError(
                "An update of this stream was interrupted, so only some assets took that row. "
                "Load it again from its last saved copy, or start a new one."
            )

    def __getstate__(self) -> dict[str, Any]:
        self._check_not_interrupted()
        online = self._online.saved()
        return with_format_version(
            {"model": self._estimator, "online": online, "monitor": self._monitor.saved()}
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, _ = split_format_version(state)
        fitted = fitted_panel(state["model"])
        monitor = PanelMonitor.from_saved(fitted, state["monitor"])
        self._start(state["model"], fitted, fitted.reopen_online(state["online"]), monitor)


def start_stream(estimator: PanelEstimator, history: Any) -> PanelStream:
    """Return a stream that continues ``history``, with its own copy of the estimator."""
    fitted = fitted_panel(estimator)
    rows = fitted.read([], history, may_be_empty=True, forecasting=False)
    _, online = fitted.end_factories(rows)
    stream = PanelStream.__new__(PanelStream)
    monitor = PanelMonitor.at_end_of(fitted, rows, history is not None)
    stream._start(snapshot(estimator), fitted, online(), monitor)
    return stream
