"""What the public methods and the tools need of any fitted forecaster of one series."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from sksv._data.rows import Rows
from sksv._data.table import InputTable
from sksv._model.filtering.run import SeriesRun
from sksv._univariate.fitted.training import Training
from sksv._utils.typing import Floats

SeriesRunT = TypeVar("SeriesRunT", bound=SeriesRun, covariant=True)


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


@dataclass(frozen=True)
class FittedSeries(ABC, Generic[SeriesRunT]):
    """A model of one series, or a portfolio, whose series is made from many."""

    training: Training | None  # None if the parameters were given
    resume: bool

    @property
    @abstractmethod
    def n_parameters(self) -> float:
        """The number that information criteria count."""

    @abstractmethod
    def series_of(self, X: Any) -> Rows:
        """Read the series that it forecasts."""

    @abstractmethod
    def run(
        self, X: Any, history: Any, *, may_be_empty: bool = False, forecasting: bool = True
    ) -> tuple[Rows, SeriesRunT]:
        """Read X, find its history, and apply the model to both."""

    @abstractmethod
    def run_to_end(
        self, X: Any, history: Any, may_be_empty: bool
    ) -> tuple[Rows, SeriesRunT, InputTable]:
        """Do as ``run``, for a forecast. Also return the rows that the forecast follows."""

    @abstractmethod
    def future_after(self, last: InputTable, future: Any, count: int) -> Floats:
        """Read and check the regressors of the ``count`` steps after some rows."""

    @abstractmethod
    def saved(self) -> dict[str, Any]:
        """Return, as plain values, all that the estimator's public attributes do not hold."""

    def criteria(self, X: Any) -> Criteria:
        """Score X in one pass."""
        _, run = self.run(X, None)
        log_likelihood = float(run.result("log_score").sum())
        return Criteria(log_likelihood, self.n_parameters, run.count_returns())
