"""Forecast means, variances and quantiles of one series, in sample and out of sample."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sksv._model.filtering.forecasting import path_count
from sksv._model.filtering.simulation import Draws
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._univariate.request import DEFAULT_SEED
from sksv._univariate.wrappers import has_moving_mean
from sksv._utils import arguments
from sksv._utils.findings import collect_warnings
from sksv._utils.typing import Floats


@dataclass(frozen=True)
class InSample:
    """The one-step-ahead forecasts of each of ``rows``, from the rows before it."""

    model: Forecaster
    rows: pd.DataFrame

    def means(self) -> Floats:
        return np.asarray(self.model.conditional_mean(self.rows, history=[]))

    def variances(self) -> Floats:
        return np.asarray(self.model.predict(self.rows, history=[])) ** 2

    def quantiles(self, levels: list[float]) -> Floats:
        return np.asarray(self.model.quantiles(self.rows, levels, history=[]))


@dataclass(frozen=True)
class OutOfSample:
    """The forecasts of each period after ``rows``.

    ``future`` has a row for each of those periods, and a column for each regressor.
    """

    model: Forecaster
    rows: pd.DataFrame
    future: pd.DataFrame

    def means(self) -> Floats:
        if not has_moving_mean(self.model):
            return self._means_after(self.rows, self.future)
        table = self._forecast()
        return np.asarray(table["mean"]) if "mean" in table else self._means_step_by_step()

    def variances(self) -> Floats:
        return np.asarray(self._forecast()["volatility"]) ** 2

    def quantiles(self, levels: list[float]) -> Floats:
        if len(self.future) == 1 or not np.any(getattr(self.model, "lags", 0)):
            return np.column_stack([self._quantile(level) for level in levels])
        # One set of paths serves all levels. The first period needs no simulation.
        values = self._simulated_quantiles(levels)
        values[:1] = OutOfSample(self.model, self.rows, self.future.iloc[:1]).quantiles(levels)
        return values

    @property
    def _regressors(self) -> Floats | None:
        return self.future.to_numpy() if self.future.shape[1] else None

    def _forecast(self, **tail: Any) -> Any:
        horizon = len(self.future)
        return self.model.forecast(self.rows, horizon, future=self._regressors, history=[], **tail)

    def _quantile(self, level: float) -> Floats:
        if level <= 0.5:
            return -np.asarray(self._forecast(alpha=level)["value_at_risk"])
        return np.asarray(self._forecast(alpha=1 - level, side="short")["value_at_risk"])

    def _simulated_quantiles(self, levels: list[float]) -> Floats:
        """Return quantiles of simulated returns, periods by levels.

        They are computed a few periods at a time, because the whole paths of a long horizon would
        fill the memory.
        """
        horizon = len(self.future)
        n_paths = path_count(horizon, min(min(levels), 1 - max(levels)))
        fitted = fitted_model(self.model)
        _, run, last = fitted.run_to_end(self.rows, [], False)
        regressors = fitted.future_regressors(last, self._regressors, horizon)
        draws = Draws(arguments.generator(DEFAULT_SEED))  # the same paths as in ``forecast``
        walk = run.end().simulate(regressors, n_paths, draws)
        parts = [np.quantile(days.returns, levels, axis=1, method="hazen").T for days in walk]
        return np.vstack(parts)

    def _means_after(self, rows: pd.DataFrame, future: pd.DataFrame) -> Floats:
        """Return the means of the ``future`` periods, by appending them as missing returns."""
        longer = pd.concat([rows, future.reindex(columns=rows.columns)], ignore_index=True)
        return InSample(self.model, longer).means()[len(rows) :]

    def _means_step_by_step(self) -> Floats:
        """Return the future means, by feeding each mean back as the next observation.

        This is exact for the linear mean of a ``Garch``.
        """
        rows = self.rows.reset_index(drop=True)
        with collect_warnings():  # the appended means are not data, so ignore warnings about them
            for _ in range(len(self.future)):
                rows.loc[len(rows)] = self._means_after(rows, self.future.iloc[:1])
        return rows.to_numpy()[len(self.rows) :, 0]
