"""The base class of fitted models of many assets, which reads the user's data and weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from sksv._checks.assets import warn_if_often_closed, warn_if_silent
from sksv._checks.new_rows import Checks
from sksv._checks.returns import warn_if_differenced_backwards
from sksv._checks.stale import ZeroPolicy
from sksv._checks.track_record import (
    TrackRecord,
    warn_if_multi_day_risk_is_off,
    warn_if_volatility_is_off,
)
from sksv._data.containers import is_frame
from sksv._data.date_column import find_date_column
from sksv._data.history import last_rows, with_earlier_rows
from sksv._data.reader import read_panel
from sksv._data.table import InputTable
from sksv._data.weights import read_weights
from sksv._model.filtering.forecasting import ONE_ROW, Horizon
from sksv._model.filtering.online import FilterState
from sksv._model.filtering.run import Run
from sksv._multivariate.base.book import Book
from sksv._multivariate.base.rows import Members, PanelRows
from sksv._multivariate.base.run import PanelOnline, PanelOrigin, PanelRun
from sksv._multivariate.base.training import PanelRecord
from sksv._univariate.fitted.base import FittedModel
from sksv._utils.findings import collect_warnings, name_assets
from sksv._utils.statistics import nan_median
from sksv._utils.typing import Flags, Floats

# The checks of X look back on this many of the training periods before it.
_N_RECENT = 1000


def read_futures(
    readers: Sequence[Callable[[Any], Floats]], members: Members, future: Any
) -> list[Floats]:
    """Return each modelled asset's regressors, read from ``future`` by that asset's reader.

    With (asset, field) columns, each asset gets its own. Otherwise all assets share the columns.
    """
    if not members.columns[0].regressors:
        return [readers[0](future)] * len(members)
    labels = _labels(future)
    if not (labels and all(isinstance(label, tuple) for label in labels)):
        return members.map(lambda i: readers[i](future))
    if dated := find_date_column(future, "future"):
        # As the index, the dates stay with each asset's columns.
        future = future.set_index([labels[place] for place in dated.places])
    return members.map(lambda i: readers[i](_member_regressors(future, labels, members, i)))


def _labels(future: Any) -> list[Any]:
    """Return the column labels of a frame or the keys of a mapping, and otherwise no labels."""
    if is_frame(future):
        return list(future.columns)
    return list(future) if isinstance(future, Mapping) else []


def _member_regressors(
    future: Any, labels: list[Any], members: Members, member: int
) -> dict[Any, Any]:
    """Return one modelled asset's regressors from (asset, field) columns, keyed by field."""
    layout = members.layout
    asset = members.assets[member]
    own_labels = [layout.labels[place] for place in layout.places[asset]]
    label_of = dict(zip(layout.fields[asset], own_labels, strict=True))
    regressors = members.columns[member].regressors
    if absent := [label_of[key] for key in regressors if label_of[key] not in labels]:
        raise ValueError(f"future lacks the regressors {absent}. Add a column for each.")
    return {key: future[label_of[key]] for key in regressors}


@dataclass(frozen=True)
class FittedPanel(ABC):
    """A fitted model of many assets: its training data, settings and parameters."""

    kind: str  # the estimator's name, for messages
    record: PanelRecord
    models: Sequence[FittedModel[Run]]  # a model of one series for each modelled asset
    resume: bool
    returns: str
    n_jobs: int | None
    has_time_varying_mean: bool  # whether the assets' means vary over time

    remedy: ClassVar[str]  # the advice in a warning that a portfolio's forecasts are far off

    @property
    def members(self) -> Members:
        return self.record.members

    @property
    def training(self) -> InputTable:
        return self.record.training

    @cached_property
    def training_end(self) -> tuple[FilterState, PanelOrigin]:
        """The saved filter state and the forecast origin after the training data.

        All calls share them, so none may modify them.
        """
        with collect_warnings():  # the fit has already warned about these rows
            online = self.run_rows(PanelRows.from_history(self.members, self.training)).online()
        return online.saved(), online.origin()

    def is_same(self, other: Self) -> bool:
        """Return whether another model of the same fit has the same settings and parameters."""
        return (
            self.resume == other.resume
            and self.returns == other.returns
            and self.n_jobs == other.n_jobs
            and self.has_time_varying_mean == other.has_time_varying_mean
            and all(map(FittedModel.is_same, self.models, other.models))
        )

    @abstractmethod
    def past_variances(self, track_record: TrackRecord, weights: Floats) -> Floats:
        """Return a portfolio's forecast variance on each training day of the track record.

        ``track_record`` has the stored in-sample forecasts, and ``weights`` are the portfolio's
        weights, as those days by modelled assets.
        """

    @abstractmethod
    def run_rows(self, rows: PanelRows) -> PanelRun:
        """Apply this model to data that ``read`` has prepared, and return the resulting run."""

    @abstractmethod
    def reopen_online(self, saved: FilterState) -> PanelOnline:
        """Rebuild an online filter from its saved state. Updates leave ``saved`` unchanged."""

    @abstractmethod
    def checks_of(self, member: int) -> Checks:
        """Return the checks that a modelled asset's new observations must pass."""

    @abstractmethod
    def zero_policy(self, member: int) -> ZeroPolicy:
        """Return a modelled asset's policy: whether zero returns count as observed or missing."""

    def member_timelines(self, matrix: Floats) -> list[Floats]:
        """Return each modelled asset's columns of ``matrix``, with its zero policy applied."""
        return [
            self.zero_policy(member).blank_if_missing(matrix.take(places, axis=1))
            for member, places in enumerate(self.members.places)
        ]

    def saved(self) -> dict[str, Any]:
        """Return, as plain values, the state that the estimator's public attributes lack."""
        return {"training": self.record.saved()}

    def starting_state(self, rows: PanelRows) -> FilterState | None:
        """Return the saved filter state after the training data if ``rows`` continue them.

        The result is None if the filter must start from the beginning of ``rows``.
        """
        return self.training_end[0] if rows.n_filtered else None

    def end_factories(
        self, rows: PanelRows
    ) -> tuple[Callable[[], PanelOrigin], Callable[[], PanelOnline]]:
        """Return two factories: for the forecast origin after ``rows``, and for an online filter.

        The online filter starts at that origin.
        """
        if rows.user_tables or not 0 < rows.n_filtered == len(rows.timeline):
            run = self.run_rows(rows)
            return run.end, run.online
        saved, origin = self.training_end
        return lambda: origin, partial(self.reopen_online, saved)

    def run(self, X: Any, history: Any, **options: Any) -> PanelRun:
        """Read X and its history, and return the model applied to them. Options go to ``read``."""
        return self.run_rows(self.read(X, history, **options))

    def read(
        self,
        X: Any,
        history: Any,
        *,
        may_be_empty: bool = False,
        forecasting: bool = True,
        may_lack: bool = False,
        horizon: Horizon = ONE_ROW,
    ) -> PanelRows:
        """Read and check X, and join it to the history or the training data that precede it.

        With ``may_lack``, assets may be left out, and the caller must then call ``read_book``,
        which checks that none of them is held. With ``forecasting``, warn if a short X has no
        history. ``horizon`` is the number of periods that each row's forecast covers.
        """
        everyone = set(range(len(self.members.layout.assets)))
        series, order = self._read(X, "X", may_be_empty, may_lack)
        lacking = {"X": everyone - set(order)}
        past = None
        if history is not None:
            past, past_order = self._read(history, "history", True, may_lack)
            lacking["history"] = everyone - set(past_order)
        parts = {"history": past, "X": series}
        given = {name: part for name, part in parts.items() if part is not None and len(part)}
        for name, part in given.items():
            self.warn_if_left_out(lacking[name])
            warn_if_differenced_backwards(part)
            self.members.cash.warn_if_changed(self.members.layout, part.matrix)
        whole = with_earlier_rows(series, past, self.training, self.resume, forecasting)
        last = last_rows(series, past, self.training, self.resume)
        rows = replace(
            PanelRows.from_history(self.members, whole),
            series=series,
            order=order,
            last=last,
            user_tables=list(given.values()),
            lacking=lacking,
            horizon=horizon,
        )
        span = self.training.span
        if rows.first < span:
            return rows
        if past is None and len(whole) - len(series) == len(self.training):
            return replace(rows, n_filtered=span).without_first(max(span - _N_RECENT, 0))
        repeats = self.record.is_start_of(rows.timeline, whole.absent)
        return replace(rows, n_filtered=span) if repeats else rows

    def read_future(self, last: InputTable, future: Any, count: int) -> list[Floats]:
        """Read and check each modelled asset's regressors for ``count`` periods after ``last``."""
        readers = [partial(model.future_regressors, last, count=count) for model in self.models]
        return read_futures(readers, self.members, future)

    def read_book(self, rows: PanelRows, weights: Any, *, ahead: bool = False) -> Book:
        """Read and check the user's portfolio weights for the periods of X.

        With ``ahead``, they are one row of weights for the periods after X.
        """
        assets = self.members.layout.assets
        given = read_weights(weights, assets, rows.order, None if ahead else rows.series)
        held = np.flatnonzero(given.any(axis=0))
        rows.check_present(held)
        cash = self.members.cash
        if failed := sorted(set(held) - {*self.members.assets, *cash.assets}):
            raise ValueError(
                f"{name_assets([assets[i] for i in failed])} could not be fitted (see failures_), "
                "so the weight must be 0."
            )
        by_member = given[:, self.members.assets]
        first = len(rows.timeline) if ahead else rows.first
        used = by_member != 0
        warn_if_silent(rows.returns, self.members.names, used, first, "Set the weight to 0.")
        length = rows.horizon.length
        self.warn_if_closed(rows, used, ahead=ahead or length > 1)
        magnitude = nan_median(self.record.mean_abs_returns[by_member.any(axis=0)])
        cash_weights = given[:, cash.assets]
        return Book(
            by_member, cash_weights, np.array(cash.returns), self.returns, magnitude, horizon=length
        )

    def warn_if_left_out(self, assets: Collection[int]) -> None:
        """Warn if leaving these assets out of the data harms the forecasts of the others."""
        return

    def warn_if_sums_are_off(self, book: Book, volatilities: Floats) -> None:
        """Warn if a portfolio's multi-day volatility is at odds with its training returns.

        ``volatilities`` are the forecasts for its 1-day, 2-day, ... returns. Only their number
        matters unless the assets' means vary over time.
        """
        returns = np.nan_to_num(self.record.returns) @ book.weights[-1]
        warn_if_multi_day_risk_is_off(
            returns, volatilities if self.has_time_varying_mean else None, volatilities.size
        )

    def warn_if_risk_is_off(self, book: Book) -> None:
        """Warn if the model misjudges a portfolio's volatility in the training data.

        The portfolio is taken to hold the last row of ``book.weights`` throughout.
        """
        if book.horizon > 1 and not self.has_time_varying_mean:
            self.warn_if_sums_are_off(book, np.ones(book.horizon))
        track_record = self.record.track_record
        if track_record is None:
            return
        returns = self.record.returns[track_record.steps]
        weights = np.where(np.abs(returns) > 0, book.weights[-1], 0.0)  # only non-zero returns
        if track_record.means is not None:
            returns = returns - track_record.means
        realized = np.nansum(weights * returns, axis=1)
        warn_if_volatility_is_off(realized, self.past_variances(track_record, weights), self.remedy)

    def warn_if_closed(self, rows: PanelRows, used: Flags, *, ahead: bool) -> None:
        """Warn of assets in use whose market is regularly closed while the others trade.

        ``used`` (periods by modelled assets) flags where a forecast uses an asset: in the periods
        of X or, with ``ahead``, after X.
        """
        returns = rows.returns
        if not ahead:
            missing = np.isnan(returns[rows.first :])
            used = used & missing & ~missing.all(axis=1, keepdims=True)
        warn_if_often_closed(self.record.often_closed, returns, self.members.names, used)

    def _read(
        self, X: Any, name: str, may_be_empty: bool, may_lack: bool
    ) -> tuple[InputTable, list[int]]:
        """Return a table with its columns in the order of fit, and the order its assets had.

        ``name`` is the argument's name, for messages. With ``may_lack``, assets may be left out.
        """
        layout = self.members.layout
        table = read_panel(X, name, layout, may_be_empty=may_be_empty)
        return layout.conform(table, name, self.kind, may_lack)
