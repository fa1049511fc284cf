"""What every fitted model of one series is, and how it is applied to a user's rows."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sksv._checks.new_rows import Checks
from sksv._checks.returns import warn_if_differenced_backwards, warn_if_renamed
from sksv._checks.stale import Zeros
from sksv._data.columns import Columns
from sksv._data.future import Undated, read_future
from sksv._data.history import continued, last_rows, warn_if_first_return_is_lost
from sksv._data.rows import Rows, read, read_history
from sksv._data.table import InputTable
from sksv._model.filtering.online import Online
from sksv._model.filtering.run import Run
from sksv._univariate.fitted.series import FittedSeries
from sksv._utils.typing import Flags, Floats

RunT = TypeVar("RunT", bound=Run, covariant=True)


@dataclass(frozen=True)
class FittedModel(FittedSeries[RunT]):
    """A model with its parameters."""

    columns: Columns
    zeros: Zeros

    @property
    @abstractmethod
    def estimates(self) -> dict[str, float]:
        """The named parameters."""

    @property
    def n_parameters(self) -> float:
        return len(self.estimates)

    @property
    @abstractmethod
    def constant_mean(self) -> float:
        """The part of the mean that does not depend on earlier rows."""

    @property
    @abstractmethod
    def checks(self) -> Checks:
        """What the model expects of new rows."""

    @abstractmethod
    def run_timeline(
        self, timeline: Floats, absent: Flags, first: int, given: Sequence[Rows]
    ) -> RunT:
        """Apply the model to a timeline, which it may change. Check the ``given`` rows in it.

        A missing return is a closed market, unless its step is ``absent``.
        """

    @abstractmethod
    def reopen_online(self, saved: dict[str, Any]) -> Online:
        """Undo the ``saved`` of one of its filters."""

    def held(self, timeline: Floats) -> Floats:
        """Hold a timeline's regressors within their range. A model that has none need not."""
        return timeline

    def series_of(self, X: Any) -> Rows:
        return read(X, "X", self.columns)

    def run(
        self, X: Any, history: Any, *, may_be_empty: bool = False, forecasting: bool = True
    ) -> tuple[Rows, RunT]:
        series, past = self._read(X, history, may_be_empty)
        return series, self._run_rows(series, past, forecasting)

    def run_to_end(self, X: Any, history: Any, may_be_empty: bool) -> tuple[Rows, RunT, InputTable]:
        series, past = self._read(X, history, may_be_empty)
        training = self.training.rows if self.training else None
        last = last_rows(series, past, training, self.resume)
        return series, self._run_rows(series, past, forecasting=True), last

    def future_after(self, last: InputTable, future: Any, count: int) -> Floats:
        undated = Undated(len(last) if last.dates is None else 0)
        regressors = read_future(future, self.columns, count, last.dates, undated)
        self.check_future(regressors)
        return regressors

    def check_future(self, regressors: Floats) -> None:
        """Warn of the regressors of steps to come. A model that has none need not."""
        return

    def _read(self, X: Any, history: Any, may_be_empty: bool) -> tuple[Rows, Rows | None]:
        series = read(X, "X", self.columns, may_be_empty=may_be_empty)
        return series, None if history is None else read_history(history, self.columns)

    def _run_rows(self, series: Rows, past: Rows | None, forecasting: bool) -> RunT:
        given = [part for part in (past, series) if part is not None and len(part)]
        for part in given:
            warn_if_differenced_backwards(part)
            warn_if_renamed(part, self.training.name if self.training else None)
        if self.resume and past is None:
            warn_if_first_return_is_lost(series)
        training = self.training.rows if self.training else None
        whole = continued(series, past, training, self.resume, forecasting, width=1)
        return self.run_timeline(whole.timeline(), whole.absent, whole.span - series.span, given)
