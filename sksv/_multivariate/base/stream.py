"""``PanelStream``, the online filter of a model of many assets, and the checks of its new rows."""

from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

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
from sksv._utils.saving import PickledByPublicName, split_format_version, with_format_version
from sksv._utils.tables import Table
from sksv._utils.typing import ArrayOrFrame, DataFrame, Floats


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
        monitors: list[Monitor],
        recent: Floats,
    ) -> None:
        self._estimator = estimator
        self._fitted = fitted
        self._online = online
        self._monitors = monitors  # for each modelled asset, the checker of its new rows
        self._recent = recent  # the last rows, with the columns of fit
        self._lacking: frozenset[int] = frozenset()  # the assets that the last row left out
        self._is_interrupted = False

    @property
    def assets(self) -> list[Any]:
        """The names of the assets, or their positions, in the order of the stream's results."""
        return list(self._fitted.members.layout.assets)

    @property
    def last_date(self) -> datetime | None:
        """The date of the last row that had one, in an update or in the history."""
        return self._monitors[0].place.last_datetime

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
        fitted = self._fitted
        members = fitted.members
        read = read_panel_row(row, members.layout, fitted.kind)
        matrix = read.values[None]
        n_absent = self._monitors[0].check_place(read.date, read.step)
        timelines = fitted.member_timelines(matrix)
        monitors = members.map(partial(self._next_monitor, timelines, read, n_absent))
        members.cash.warn_if_changed(members.layout, matrix)
        fitted.warn_if_left_out(read.lacking)
        if fitted.has_time_varying_mean and not n_absent:
            members.map(partial(self._online.check, timelines))
        self._is_interrupted = True  # if Ctrl-C comes now, only some assets are updated
        for _ in range(n_absent):
            self._online.update([np.full_like(each, np.nan) for each in timelines], absent=True)
        log_density = self._online.update(timelines)
        absent = np.full((min(n_absent, WINDOW), matrix.shape[1]), np.nan)
        self._recent = np.vstack([self._recent, absent, matrix])[-WINDOW:]
        self._monitors = monitors
        self._lacking = read.lacking
        self._is_interrupted = False
        return log_density

    def covariance(self, horizon: int = 1, *, future: Any = None) -> ArrayOrFrame:
        """Forecast the covariance matrix of the next period's returns, or of multi-period ones.

        Parameters
        ----------
        horizon : int, default=1
            The number of rows whose returns are summed.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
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
            Whether the loss is that of a long or a short position. A short one loses when the
            return is positive.
        cumulative : bool, default=False
            Describe the cumulative return up to each step, not that step's return alone. Its value
            at risk and expected shortfall are simulated from step 2 on.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            The seed for the figures that need simulation. The default is a fixed seed.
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
            Whether the loss is that of a long or a short position. A short one loses when the
            return is positive.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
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
            The values of the regressors in each period ahead. It is required if the model has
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
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            The seed for the figures that need simulation. The default is a fixed seed.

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
        members = self._fitted.members
        rows = PanelRows.from_history(members, InputTable(self._recent))
        rows = replace(rows, left_out=self._lacking)
        online = self._online
        as_pandas = members.layout.from_pandas
        return NextRows(self._fitted, rows, online.origin, lambda: online, self._futures, as_pandas)

    def _futures(self, future: Any, count: int) -> list[Floats]:
        """Read and check each modelled asset's regressors for the next ``count`` periods."""
        members = self._fitted.members
        readers = [
            partial(monitor.future_regressors, columns=columns, count=count)
            for monitor, columns in zip(self._monitors, members.columns, strict=True)
        ]
        return read_futures(readers, members, future)

    def _next_monitor(
        self, timelines: list[Floats], panel_row: PanelRow, n_absent: int, member: int
    ) -> Monitor:
        """Check one modelled asset's new row, and return an updated copy of its monitor.

        ``timelines`` has each asset's new row, and ``member`` is the one to check. ``n_absent`` is
        the number of periods that were skipped before that row.
        """
        members = self._fitted.members
        columns = members.columns[member]
        timeline = timelines[member]
        if columns.extras:
            check_extras(timeline, columns, f"asset {members.names[member]!r}", None)
            self._fitted.models[member].clip_regressors(timeline)  # refuses an absurd regressor
        monitor = self._monitors[member].copy()
        row = timeline[0].tolist()
        for _ in range(n_absent):
            monitor.record([np.nan] * len(row), None)
        if monitor.needs_check(row):
            monitor.check(row, panel_row.date)
        monitor.record(row, panel_row.date, panel_row.step)
        return monitor

    def _check_not_interrupted(self) -> None:
        if self._is_interrupted:
            raise RuntimeError(
                "An update of this stream was interrupted, so only some assets took that row. "
                "Load it again from its last saved copy, or start a new one."
            )

    def __getstate__(self) -> dict[str, Any]:
        self._check_not_interrupted()
        members = [monitor.saved() for monitor in self._monitors]
        monitor = {"members": members, "recent": self._recent, "lacking": sorted(self._lacking)}
        state = {"model": self._estimator, "online": self._online.saved(), "monitor": monitor}
        return with_format_version(state)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state, _ = split_format_version(state)
        fitted = fitted_panel(state["model"])
        monitors = [
            Monitor.from_saved(fitted.checks_of(member), saved["rows"].shape[1], saved)
            for member, saved in enumerate(state["monitor"]["members"])
        ]
        online = fitted.reopen_online(state["online"])
        self._start(state["model"], fitted, online, monitors, state["monitor"]["recent"])
        self._lacking = frozenset(state["monitor"]["lacking"])


def start_stream(estimator: PanelEstimator, history: Any) -> PanelStream:
    """Return a stream that continues ``history``, with its own copy of the estimator."""
    fitted = fitted_panel(estimator)
    rows = fitted.read([], history, may_be_empty=True, forecasting=False)
    _, online = fitted.end_factories(rows)
    place = StreamPosition.at_end_of(rows.last, fitted.training, history is not None)
    recent = rows.timeline[-WINDOW:].copy()
    monitors = [
        Monitor.at_end_of(fitted.checks_of(member), timeline, place)
        for member, timeline in enumerate(fitted.member_timelines(recent))
    ]
    stream = PanelStream.__new__(PanelStream)
    stream._start(snapshot(estimator), fitted, online(), monitors, recent)
    return stream
