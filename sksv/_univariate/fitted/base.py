"""The base class of fitted models of one series, which applies a model to a user's data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from sksv._checks.bad_prints import ReturnScale
from sksv._checks.new_rows import Checks
from sksv._checks.returns import (
    autocorrelation,
    observed,
    warn_if_differenced_backwards,
    warn_if_renamed,
)
from sksv._checks.stale import ZeroPolicy
from sksv._data.columns import Columns, SeriesTable
from sksv._data.future import Undated, read_future
from sksv._data.history import last_rows, warn_if_first_return_is_lost, with_earlier_rows
from sksv._data.reader import read_history, read_series
from sksv._data.table import InputTable, calendar_of, open_rows, rows_to_store, saved_rows
from sksv._model.filtering.online import BaseOnlineFilter, FilterState
from sksv._model.filtering.run import Run
from sksv._utils.typing import Flags, Floats

RunT = TypeVar("RunT", bound=Run, covariant=True)


@dataclass(frozen=True)
class TrainingData:
    """The rows that a model was fitted on, oldest first, and the name of their return column."""

    rows: InputTable
    name: str | None

    @classmethod
    def from_series(cls, series: SeriesTable) -> Self:
        """Return the training data to store for a series that was read."""
        return cls(rows_to_store(series), None if series.name is None else str(series.name))

    @property
    def n_returns(self) -> int:
        """The number of returns that are not missing."""
        return int(np.count_nonzero(~np.isnan(self.rows.matrix[:, 0])))

    @cached_property
    def sizes(self) -> ReturnScale:
        return ReturnScale.from_returns(observed(self.rows.matrix[:, 0]))

    @cached_property
    def autocorrelation(self) -> float:
        return autocorrelation(observed(self.rows.matrix[:, 0]))

    def checks(self, scale: float, spread: float) -> Checks:
        """Return the checks that compare new data with the training returns.

        ``scale`` is the model's typical scale of returns, and ``spread`` is the stationary standard
        deviation of its latent log-volatility.
        """
        return Checks(self.sizes, scale, spread, training=self.rows.matrix[:, 0])

    def saved(self) -> dict[str, Any]:
        return {"rows": saved_rows(self.rows), "name": self.name}

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        return cls(open_rows(saved["rows"]), saved["name"])


class Criteria(NamedTuple):
    """A log-likelihood, and the information criteria that follow from it."""

    log_likelihood: float
    n_parameters: float
    n_returns: int

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        if self.n_returns == 0:
            raise ValueError("Every value of X is missing (NaN), so it has no BIC.")
        return math.log(self.n_returns) * self.n_parameters - 2 * self.log_likelihood


class RunStart(NamedTuple):
    """The row of the data at which filtering starts, and any saved filter state before that row."""

    row: int = 0
    saved: FilterState | None = None


COLD_START = RunStart()


def _equal(first: Any, second: Any) -> bool:
    return np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second


@dataclass(frozen=True)
class FittedModel(ABC, Generic[RunT]):
    """A fitted model of one series, which reads a user's data and forecasts its returns.

    A fitted portfolio reads its data differently, and is never part of another model. It leaves out
    the methods that raise ``NotImplementedError``.
    """

    training: TrainingData | None  # None for a model from ``from_params``
    resume: bool
    columns: Columns
    zeros: ZeroPolicy

    @property
    @abstractmethod
    def estimates(self) -> dict[str, float]:
        """The parameter estimates, by name."""

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """Return the state to pickle, as plain values, apart from the estimator's attributes."""

    @property
    def training_rows(self) -> InputTable | None:
        return self.training.rows if self.training else None

    @property
    def n_parameters(self) -> float:
        """The number of parameters that information criteria count."""
        return len(self.estimates)

    @property
    def settable_attributes(self) -> dict[str, Any]:
        """This model's values of the estimator's attributes that a user may set after a fit."""
        return {"resume": self.resume}

    def differing_attributes(self, other: "FittedModel[Any]") -> list[str]:
        """Name the user-settable attributes in which another model of the same fit differs."""
        values = self.settable_attributes
        others = other.settable_attributes
        return [name for name in values if not _equal(values[name], others[name])]

    def is_same(self, other: "FittedModel[Any]") -> bool:
        """Return whether another model has the same fit and the same user-settable attributes.

        The fit counts as the same if both share one ``training`` object, or neither has one.
        """
        return self.training is other.training and not self.differing_attributes(other)

    @property
    def constant_mean(self) -> float:
        """The part of the mean return that does not depend on earlier observations."""
        raise NotImplementedError

    @property
    def checks(self) -> Checks:
        """The checks that warn when new data are unlike what the model expects."""
        raise NotImplementedError

    def run_timeline(
        self,
        timeline: Floats,
        absent: Flags,
        first: int,
        given: Sequence[SeriesTable],
        start: RunStart = COLD_START,
    ) -> RunT:
        """Apply the model to a timeline (one row per period), which may be changed in place.

        Return a run: an object that gives the results for the rows from ``first`` on. ``given`` are
        the user's tables within the timeline, which are checked. A missing return is a closed
        market, unless ``absent`` flags its period as one without a row. Rows before ``start`` serve
        only the checks, and are not part of the run.
        """
        raise NotImplementedError

    def reopen_online(self, saved: FilterState) -> BaseOnlineFilter:
        """Rebuild an online filter of this model from the state that its ``saved`` returned."""
        raise NotImplementedError

    def criteria(self, X: Any) -> Criteria:
        """Return the log-likelihood of X, with the counts that AIC and BIC need."""
        _, run = self.run(X, None)
        return Criteria(run.log_likelihood(), self.n_parameters, run.count_returns())

    def check_next_row(self, online: Any, row: list[float]) -> None:
        """Warn about a stream's next row, in any check that needs the online filter's state."""
        return

    def clip_regressors(self, timeline: Floats) -> Floats:
        """Return the timeline with regressors far outside their training range clipped to it.

        By default a model has no regressors, and the timeline is returned unchanged.
        """
        return timeline

    def read_series(self, X: Any) -> SeriesTable:
        """Read from X the series that the model forecasts."""
        return read_series(X, "X", self.columns)

    def run(
        self, X: Any, history: Any, *, may_be_empty: bool = False, forecasting: bool = True
    ) -> tuple[SeriesTable, RunT]:
        """Read X, and apply the model to X after its history.

        Return X as read, and the run, which gives the model's results for the rows of X.
        ``forecasting`` is False where those are estimates within X, and not forecasts.
        """
        series, past = self._read(X, history, may_be_empty)
        return series, self._run_rows(series, past, forecasting)

    def run_to_end(
        self, X: Any, history: Any, may_be_empty: bool
    ) -> tuple[SeriesTable, RunT, InputTable]:
        """Apply the model to X after its history, in order to forecast beyond X.

        Return X as read, the run (the model applied to those rows), and the last rows before the
        forecast, which come from the history or the training data if X is empty.
        """
        series, past = self._read(X, history, may_be_empty)
        last = last_rows(series, past, self.training_rows, self.resume)
        return series, self._run_rows(series, past, forecasting=len(series) > 0), last

    def future_regressors(self, last: InputTable, future: Any, count: int) -> Floats:
        """Check the user's ``future`` regressors, and return them as ``count`` periods by columns.

        ``last`` has the observed rows that those periods follow.
        """
        undated = Undated(len(last) if last.dates is None else 0)
        calendar = calendar_of(self.training_rows, last)
        regressors = read_future(future, self.columns, count, last.dates, undated, calendar)
        self.check_future(regressors)
        return regressors

    def check_future(self, regressors: Floats) -> None:
        """Warn about implausible future values of the regressors. By default there are none."""
        return

    def _read(
        self, X: Any, history: Any, may_be_empty: bool
    ) -> tuple[SeriesTable, SeriesTable | None]:
        """Read X and any history, and return both."""
        series = read_series(X, "X", self.columns, may_be_empty=may_be_empty)
        return series, None if history is None else read_history(history, self.columns)

    def _run_rows(self, series: SeriesTable, past: SeriesTable | None, forecasting: bool) -> RunT:
        """Check a series and its history ``past``, join them in time, and apply the model.

        ``forecasting`` is False where the results are estimates within the series, not forecasts.
        """
        given = [part for part in (past, series) if part is not None and len(part)]
        for part in given:
            warn_if_differenced_backwards(part)
            warn_if_renamed(part, self.training.name if self.training else None)
        if self.resume and past is None:
            warn_if_first_return_is_lost(series)
        whole = with_earlier_rows(
            series, past, self.training_rows, self.resume, forecasting, width=1
        )
        return self.run_timeline(whole.timeline(), whole.absent, whole.span - series.span, given)
