"""What every fitted model of many assets is, and how it reads a user's rows and weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from sksv._checks.assets import warn_if_often_closed, warn_if_silent
from sksv._checks.new_rows import Checks
from sksv._checks.returns import warn_if_differenced_backwards
from sksv._checks.stale import Zeros
from sksv._checks.track_record import TrackRecord, warn_if_size_is_off, warn_if_sums_are_off
from sksv._data.containers import is_frame
from sksv._data.date_column import find_date_column
from sksv._data.history import continued, last_rows
from sksv._data.reader import read_panel
from sksv._data.table import InputTable
from sksv._data.weights import read_weights
from sksv._model.filtering.forecasting import ONE_ROW, Horizon
from sksv._model.filtering.online import Saved
from sksv._model.filtering.run import Run
from sksv._multivariate.base.book import Book
from sksv._multivariate.base.rows import Members, PanelRows
from sksv._multivariate.base.run import PanelOnline, PanelOrigin, PanelRun
from sksv._multivariate.base.training import PanelRecord
from sksv._univariate.fitted.base import FittedModel
from sksv._utils.findings import collected, name_assets, warn_by_asset
from sksv._utils.statistics import nan_median
from sksv._utils.typing import Flags, Floats

# Of the training rows before X, the checks look back on so many.
_RECENT = 1000


def read_futures(
    readers: Sequence[Callable[[Any], Floats]], members: Members, future: Any
) -> list[Floats]:
    """Hand each member's reader its own regressors from (asset, field) columns, or shared ones."""
    if not members.columns[0].regressors:
        return [readers[0](future)] * len(members)
    labels = _labels(future)
    by_asset = bool(labels) and all(isinstance(label, tuple) for label in labels)
    if by_asset and (dated := find_date_column(future, "future")):
        # Each asset's columns take the index along.
        future = future.set_index([labels[place] for place in dated.places])
    futures = []
    caught = {}
    for member, (reader, name) in enumerate(zip(readers, members.names, strict=True)):
        own = _own_columns(future, labels, members, member) if by_asset else future
        with collected() as caught[name]:
            futures.append(reader(own))
    warn_by_asset(caught)
    return futures


def _labels(future: Any) -> list[Any]:
    if is_frame(future):
        return list(future.columns)
    return list(future) if isinstance(future, Mapping) else []


def _own_columns(future: Any, labels: list[Any], members: Members, member: int) -> dict[Any, Any]:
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
    """A model of many assets with its parameters."""

    kind: str  # the estimator's name, for messages
    record: PanelRecord
    models: Sequence[FittedModel[Run]]  # of one series, for each member
    resume: bool
    returns: str
    n_jobs: int | None
    mean_moves: bool  # that of each member

    remedy: ClassVar[str]  # for a portfolio whose forecasts are far off

    @property
    def members(self) -> Members:
        return self.record.members

    @property
    def training(self) -> InputTable:
        return self.record.training

    @cached_property
    def training_end(self) -> tuple[Saved, PanelOrigin]:
        """The saved filter state and the forecast origin after the training data.

        All calls share them, so none may modify them.
        """
        with collected():  # the fit has said all there is to say of these rows
            online = self.run_rows(PanelRows.of_history(self.members, self.training)).online()
        return online.saved(), online.origin()

    def is_same(self, other: Self) -> bool:
        """Return whether another model of the same fit has the same settings and parameters."""
        return (
            self.resume == other.resume
            and self.returns == other.returns
            and self.n_jobs == other.n_jobs
            and self.mean_moves == other.mean_moves
            and all(map(FittedModel.is_same, self.models, other.models))
        )

    @abstractmethod
    def past_variances(self, track_record: TrackRecord, weights: Floats) -> Floats:
        """Return the forecast variance of a row of weights on each row of the track record."""

    @abstractmethod
    def run_rows(self, rows: PanelRows) -> PanelRun:
        """Apply the model to rows that have been read."""

    @abstractmethod
    def reopen_online(self, saved: Saved) -> PanelOnline:
        """Undo the ``saved`` of one of its filters. Updates leave ``saved`` as it is."""

    @abstractmethod
    def checks_of(self, member: int) -> Checks:
        """Return what it expects of a member's new rows."""

    @abstractmethod
    def zeros_of(self, member: int) -> Zeros:
        """Return a member's way with stale returns."""

    def timeline_of(self, member: int, matrix: Floats) -> Floats:
        """Return a member's columns of some rows, with any stale returns missing."""
        return self.zeros_of(member).applied(matrix.take(self.members.places[member], axis=1))

    def saved(self) -> dict[str, Any]:
        """Return, as plain values, all that the estimator's public attributes do not hold."""
        return {"training": self.record.saved()}

    def start_of(self, rows: PanelRows) -> Saved | None:
        """Return what a filter knows after the rows that are taken, if any are."""
        return self.training_end[0] if rows.n_taken else None

    def ending(
        self, rows: PanelRows
    ) -> tuple[Callable[[], PanelOrigin], Callable[[], PanelOnline]]:
        """Return what makes the origin after some rows, and what makes a filter there."""
        if rows.given or not 0 < rows.n_taken == len(rows.timeline):
            run = self.run_rows(rows)
            return run.end, run.online
        saved, origin = self.training_end
        return lambda: origin, partial(self.reopen_online, saved)

    def run(self, X: Any, history: Any, **options: Any) -> PanelRun:
        """Apply the model to what ``read`` gives."""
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
        """Read X, and find its history.

        With ``may_lack``, assets may be left out, and the caller must go on to read a ``book``.
        """
        everyone = set(range(len(self.members.layout.assets)))
        series, order = self._read(X, "X", may_be_empty, may_lack)
        lacking = {"X": everyone - set(order)}
        past = None
        if history is not None:
            past, of_past = self._read(history, "history", True, may_lack)
            lacking["history"] = everyone - set(of_past)
        parts = {"history": past, "X": series}
        given = {name: part for name, part in parts.items() if part is not None and len(part)}
        for name, part in given.items():
            self.warn_if_left_out(lacking[name])
            warn_if_differenced_backwards(part)
            self.members.cash.warn_if_moved(self.members.layout, part.matrix)
        whole = continued(series, past, self.training, self.resume, forecasting)
        last = last_rows(series, past, self.training, self.resume)
        rows = replace(
            PanelRows.of_history(self.members, whole),
            series=series,
            order=order,
            last=last,
            given=list(given.values()),
            lacking=lacking,
            horizon=horizon,
        )
        span = self.training.span
        if rows.first < span:
            return rows
        if past is None and len(whole) - len(series) == len(self.training):
            return replace(rows, n_taken=span).without_first(max(span - _RECENT, 0))
        repeats = self.record.is_start_of(rows.timeline, whole.absent)
        return replace(rows, n_taken=span) if repeats else rows

    def futures(self, last: InputTable, future: Any, count: int) -> list[Floats]:
        """Read and check each member's regressors on the steps after some rows."""
        readers = [partial(own.future_after, last, count=count) for own in self.models]
        return read_futures(readers, self.members, future)

    def book(self, rows: PanelRows, weights: Any, *, ahead: bool = False) -> Book:
        """Read the weights of the steps of X or, with ``ahead``, of the steps after it."""
        assets = self.members.layout.assets
        given = read_weights(weights, assets, rows.order, None if ahead else rows.series)
        held = np.flatnonzero(given.any(axis=0))
        rows.check_present(held)
        cash = self.members.cash
        if failed := sorted(set(held) - {*self.members.assets, *cash.assets}):
            raise ValueError(
                f"{name_assets([assets[i] for i in failed])} could not be fitted (see failures_), "
                "so the weight there must be 0."
            )
        by_member = given[:, self.members.assets]
        first = len(rows.timeline) if ahead else rows.first
        used = by_member != 0
        warn_if_silent(rows.returns, self.members.names, used, first, "Set the weight to 0.")
        length = rows.horizon.length
        self.warn_if_closed(rows, used, ahead=ahead or length > 1)
        size = nan_median(self.record.mean_sizes[by_member.any(axis=0)])
        of_cash = given[:, cash.assets]
        return Book(by_member, of_cash, np.array(cash.returns), self.returns, size, horizon=length)

    def warn_if_left_out(self, assets: Collection[int]) -> None:
        """Warn if the other assets' forecasts cannot do without these."""
        return

    def warn_if_sums_are_off(self, book: Book, volatilities: Floats) -> None:
        """Hold the forecast volatilities of the book's sums against its training returns."""
        returns = np.nan_to_num(self.record.returns) @ book.weights[-1]
        warn_if_sums_are_off(returns, volatilities if self.mean_moves else None, volatilities.size)

    def warn_if_off(self, book: Book) -> None:
        """Hold the forecasts for the book's last weights against its training returns."""
        if book.horizon > 1 and not self.mean_moves:
            self.warn_if_sums_are_off(book, np.ones(book.horizon))
        track_record = self.record.track_record
        if track_record is None:
            return
        returns = self.record.returns[track_record.steps]
        weights = np.where(np.abs(returns) > 0, book.weights[-1], 0.0)  # on the assets that moved
        if track_record.means is not None:
            returns = returns - track_record.means
        realized = np.nansum(weights * returns, axis=1)
        warn_if_size_is_off(realized, self.past_variances(track_record, weights), self.remedy)

    def warn_if_closed(self, rows: PanelRows, used: Flags, *, ahead: bool) -> None:
        """Warn of markets that are regularly closed on rows where they are ``used``.

        That is steps by members: for the steps of X or, with ``ahead``, for those after it.
        """
        returns = rows.returns
        if not ahead:
            missing = np.isnan(returns[rows.first :])
            used = used & missing & ~missing.all(axis=1, keepdims=True)
        warn_if_often_closed(self.record.often_closed, returns, self.members.names, used)

    def _read(
        self, X: Any, name: str, may_be_empty: bool, may_lack: bool
    ) -> tuple[InputTable, list[int]]:
        layout = self.members.layout
        table = read_panel(X, name, layout, may_be_empty=may_be_empty)
        return layout.conform(table, name, self.kind, may_lack)
