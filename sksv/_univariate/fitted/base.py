"""What every fitted model of one series is, and how it is applied to a user's rows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from sksv._checks.bad_prints import Sizes
from sksv._checks.new_rows import Checks
from sksv._checks.returns import (
    observed,
    persistence,
    warn_if_differenced_backwards,
    warn_if_renamed,
)
from sksv._checks.stale import Zeros
from sksv._data.columns import Columns, Rows
from sksv._data.future import Undated, read_future
from sksv._data.history import continued, last_rows, warn_if_first_return_is_lost
from sksv._data.reader import read, read_history
from sksv._data.table import InputTable, calendar_of, keep_rows, open_rows, saved_rows
from sksv._model.filtering.online import Online, Saved
from sksv._model.filtering.run import Run
from sksv._utils.typing import Flags, Floats

RunT = TypeVar("RunT", bound=Run, covariant=True)


@dataclass(frozen=True)
class Training:
    """The rows that a model was fitted on, oldest first, and the name of their returns."""

    rows: InputTable
    name: str | None

    @classmethod
    def of(cls, series: Rows) -> Self:
        return cls(keep_rows(series), None if series.name is None else str(series.name))

    @property
    def n_returns(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.rows.matrix[:, 0])))

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes.of(observed(self.rows.matrix[:, 0]))

    @cached_property
    def persistence(self) -> float:
        return persistence(observed(self.rows.matrix[:, 0]))

    def checks(self, scale: float, spread: float) -> Checks:
        """Expect new rows like these."""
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


class Start(NamedTuple):
    """The row of a timeline at which a run starts, and what a filter saved just before it."""

    row: int = 0
    saved: Saved | None = None


COLD = Start()


def _equal(first: Any, second: Any) -> bool:
    return np.array_equal(first, second) if isinstance(first, np.ndarray) else first == second


@dataclass(frozen=True)
class FittedModel(ABC, Generic[RunT]):
    """A model of one series with its parameters, which reads a user's rows and forecasts them.

    A portfolio reads its rows in its own way, and is never part of another model. It leaves out
    the methods that raise ``NotImplementedError``.
    """

    training: Training | None  # None if the parameters were given
    resume: bool
    columns: Columns
    zeros: Zeros

    @property
    @abstractmethod
    def estimates(self) -> dict[str, float]:
        """The named parameters."""

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """Return, as plain values, all that the estimator's public attributes do not hold."""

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
        """Name the ``settable`` attributes in which another model of the same fit differs."""
        values = self.settable_attributes
        others = other.settable_attributes
        return [name for name in values if not _equal(values[name], others[name])]

    def is_same(self, other: "FittedModel[Any]") -> bool:
        """Return whether another model comes from the same fit, with the same values set since."""
        return self.training is other.training and not self.differing_attributes(other)

    @property
    def constant_mean(self) -> float:
        """The part of the mean that does not depend on earlier rows."""
        raise NotImplementedError

    @property
    def checks(self) -> Checks:
        """What the model expects of new rows."""
        raise NotImplementedError

    def run_timeline(
        self,
        timeline: Floats,
        absent: Flags,
        first: int,
        given: Sequence[Rows],
        start: Start = COLD,
    ) -> RunT:
        """Apply the model to a timeline, which it may change. Check the ``given`` rows in it.

        A missing return is a closed market, unless its step is ``absent``. The rows before
        ``start`` serve only the checks, and are not part of the run.
        """
        raise NotImplementedError

    def reopen_online(self, saved: Saved) -> Online:
        """Undo the ``saved`` of one of its filters."""
        raise NotImplementedError

    def criteria(self, X: Any) -> Criteria:
        """Score X in one pass."""
        _, run = self.run(X, None)
        return Criteria(run.log_likelihood(), self.n_parameters, run.count_returns())

    def check_next(self, online: Any, row: list[float]) -> None:
        """Make any check of a stream's next row for which it takes the filter."""
        return

    def held(self, timeline: Floats) -> Floats:
        """Hold a timeline's regressors within their range. A model that has none need not."""
        return timeline

    def series_of(self, X: Any) -> Rows:
        """Read from X the series that the model forecasts."""
        return read(X, "X", self.columns)

    def run(
        self, X: Any, history: Any, *, may_be_empty: bool = False, forecasting: bool = True
    ) -> tuple[Rows, RunT]:
        """Read X, find its history, and apply the model to both."""
        series, past = self._read(X, history, may_be_empty)
        return series, self._run_rows(series, past, forecasting)

    def run_to_end(self, X: Any, history: Any, may_be_empty: bool) -> tuple[Rows, RunT, InputTable]:
        """Do as ``run``, for a forecast. Also return the rows that the forecast follows."""
        series, past = self._read(X, history, may_be_empty)
        last = last_rows(series, past, self.training_rows, self.resume)
        return series, self._run_rows(series, past, forecasting=len(series) > 0), last

    def future_after(self, last: InputTable, future: Any, count: int) -> Floats:
        """Read and check the regressors of the ``count`` steps after some rows."""
        undated = Undated(len(last) if last.dates is None else 0)
        calendar = calendar_of(self.training_rows, last)
        regressors = read_future(future, self.columns, count, last.dates, undated, calendar)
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
        whole = continued(series, past, self.training_rows, self.resume, forecasting, width=1)
        return self.run_timeline(whole.timeline(), whole.absent, whole.span - series.span, given)
