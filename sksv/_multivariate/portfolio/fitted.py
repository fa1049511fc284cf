"""A fitted Portfolio: its holdings, and a model of its own series or of all its assets."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sksv._checks.assets import AssetChecks
from sksv._data.columns import Rows
from sksv._data.reader import read, read_panel
from sksv._data.table import InputTable
from sksv._model.filtering.run import Run
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.portfolio.holdings import NAME, Holdings
from sksv._multivariate.portfolio.joint import JointRun
from sksv._univariate.fitted.base import Criteria, FittedModel, RunT
from sksv._utils.findings import collected
from sksv._utils.typing import Floats


def warn_of_assets(holdings: Holdings, checks: AssetChecks | None, table: InputTable) -> None:
    """Check the held assets, which a model of the book's own returns does not see."""
    if checks:
        checks.warn(holdings.held(table))
    elif len(table):
        holdings.warn_if_silent(table, None, anywhere=False)


@dataclass(frozen=True)
class FittedPortfolio(FittedModel[RunT]):
    """``training`` has the book's own returns."""

    holdings: Holdings
    asset_checks: AssetChecks | None  # None for daily weights

    def series_of(self, X: Any) -> Rows:
        return read(self.holdings.series(self.holdings.read(X, "X"), "X"))

    def saved(self) -> dict[str, Any]:
        assert self.training is not None
        checks = self.asset_checks and self.asset_checks.saved()
        constants = {"holdings": self.holdings.saved(), "checks": checks}
        return {"training": self.training.saved(), "constants": constants}


@dataclass(frozen=True)
class OwnPortfolio(FittedPortfolio[Run]):
    """It hands the book's returns to a model of one series."""

    model: FittedModel[Run]

    @property
    def estimates(self) -> dict[str, float]:
        return self.model.estimates

    @property
    def n_parameters(self) -> float:
        return self.model.n_parameters

    def run(
        self, X: Any, history: Any, *, may_be_empty: bool = False, forecasting: bool = True
    ) -> tuple[Rows, Run]:
        series, past = self._converted(X, history, may_be_empty)
        return self.model.run(series, past, may_be_empty=may_be_empty, forecasting=forecasting)

    def run_to_end(self, X: Any, history: Any, may_be_empty: bool) -> tuple[Rows, Run, InputTable]:
        series, run, last = self.model.run_to_end(
            *self._converted(X, history, may_be_empty), may_be_empty
        )
        self.holdings.after(last)  # refuses a book that is not known
        return series, run, last

    def future_after(self, last: InputTable, future: Any, count: int) -> Floats:
        return self.model.future_after(last, future, count)

    def criteria(self, X: Any) -> Criteria:
        return self.model.criteria(self._series(X, "X", may_be_empty=False))

    def _converted(self, X: Any, history: Any, may_be_empty: bool) -> tuple[Any, Any]:
        past = None if history is None else self._series(history, "history", may_be_empty=True)
        return self._series(X, "X", may_be_empty), past

    def _series(self, X: Any, name: str, may_be_empty: bool) -> InputTable:
        table = self.holdings.read(X, name, may_be_empty)
        series = self.holdings.series(table, name, with_extras=True)
        warn_of_assets(self.holdings, self.asset_checks, table)
        # A model that was fitted elsewhere may know the returns by another name.
        known = self.model.training.name if self.model.training else None
        return replace(series, labels=(known or NAME, *series.labels[1:]))


@dataclass(frozen=True)
class JointPortfolio(FittedPortfolio[JointRun]):
    """It asks a model of many assets about its weights."""

    model: FittedPanel

    @property
    def estimates(self) -> dict[str, float]:
        return {}

    @property
    def n_parameters(self) -> float:
        return math.nan  # they were not fitted to the book's returns

    def run(
        self, X: Any, history: Any, *, may_be_empty: bool = False, forecasting: bool = True
    ) -> tuple[Rows, JointRun]:
        return self._run(X, history, may_be_empty, forecasting)[:2]

    def run_to_end(
        self, X: Any, history: Any, may_be_empty: bool
    ) -> tuple[Rows, JointRun, InputTable]:
        return self._run(X, history, may_be_empty, forecasting=True)

    def future_after(self, last: InputTable, future: Any, count: int) -> Floats:
        return np.hstack(self.model.futures(last, future, count))

    def _run(
        self, X: Any, history: Any, may_be_empty: bool, forecasting: bool
    ) -> tuple[Rows, JointRun, InputTable]:
        table = read_panel(X, "X", self.model.members.layout, may_be_empty=may_be_empty)
        run = self.model.run(
            table, history, may_be_empty=may_be_empty, forecasting=forecasting, may_lack=True
        )
        with collected():  # the model has warned of these rows
            own = self.holdings.series(self.holdings.read(table, "X"), "X")
        # The members' regressors stand beside the returns, as those of one series do.
        members = self.model.members
        first_regressor = 1 + members.columns[0].n_past
        places = [place for each in members.places for place in each[first_regressor:]]
        matrix = np.hstack([own.matrix, run.rows.series.matrix[:, places]])
        series = Rows(**vars(replace(own, matrix=matrix)))
        joint = JointRun(self.model, run, self.holdings, series.timeline())
        return series, joint, run.rows.last
