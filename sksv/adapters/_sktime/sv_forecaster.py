"""A model of one series as a forecaster of sktime."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sksv._data.calendar import (
    index_range,
    next_steps,
    no_frequency_error,
    skips_days,
    trading_steps,
)
from sksv._data.columns import columns_named_by
from sksv._univariate.auto_sv import AutoSV
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._univariate.sv0 import SV0
from sksv._univariate.wrappers import is_model_of_one_series
from sksv._utils import arguments
from sksv._utils.saving import VersionedPickleMixin
from sksv._utils.typing import Floats, Ints
from sksv.adapters._sktime.outlook import InSample, OutOfSample


class SVForecaster(VersionedPickleMixin, BaseForecaster):
    """A model of one series, as a forecaster of sktime.

    ``predict`` gives the mean, and ``predict_var``, ``predict_quantiles`` and ``predict_interval``
    describe the model's own distribution. ``predict_proba`` is sktime's normal distribution with
    that mean and variance, so it lacks the heavy tails. A step in the sample is forecast from the
    rows before it. What is simulated has a fixed seed.

    Each row of y is one step, and NaN is a missing value. ``update`` adds rows, and replaces the
    values of rows that it already has, also by NaN. The rows of an array are appended after the
    last row. Forecasts start after the last row of the latest ``fit`` or ``update``, which is
    sktime's ``cutoff``. ``update`` refits on all rows up to that one, unless
    ``update_params=False``. With daily periods, a day of the week on which y never has a row does
    not count as a step.

    Parameters
    ----------
    estimator : estimator of one series, optional
        The model, of which a clone is fitted. The default is ``AutoSV()``. Its ``regressors``,
        ``mean_regressors``, ``measures`` and ``market`` are labels of columns of sktime's X.
        **Columns that it does not name are ignored.** A forecast needs the two kinds of regressors
        on every step up to the last of ``fh``, and never reads future measures or market returns.

    Attributes
    ----------
    estimator_ : estimator of one series
        The model as it was last fitted.

    Examples
    --------
    >>> from arch.data import core_cpi
    >>> from sksv import AutoSV
    >>> from sksv.adapters import SVForecaster
    >>> y = 1200 * core_cpi.load()["CPILFESL"].to_period("M").pct_change()["1985":]
    >>> forecaster = SVForecaster(AutoSV(lags=3)).fit(y[:-12])
    >>> forecaster.update(y[-12:], update_params=False).predict_interval([1, 6, 12]).shape
    (3, 2)
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "sksv developers",
        "maintainers": "sksv developers",
        "y_inner_mtype": "pd.Series",
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:insample": True,
        "capability:missing_values": True,
        "capability:non_contiguous_X": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

    estimator_: Forecaster
    _rows: pd.DataFrame  # all data so far: y, and then the columns that the estimator names
    _name: Any  # the name of y
    _end: pd.Index  # the cutoff of the last fit or update that succeeded

    def __init__(self, estimator: Any = None) -> None:
        self.estimator = estimator
        super().__init__()

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Give the arguments with which sktime's ``check_estimator`` makes its forecasters.

        Parameters
        ----------
        parameter_set : str, default="default"
            Ignored.

        Returns
        -------
        list of dict
        """
        return [{}, {"estimator": SV0(fit_mean=True)}]

    def _fit(self, y: pd.Series, X: pd.DataFrame | None, fh: Any) -> Self:
        model = self._new_model()
        rows = _with_frequency(_model_input(y, X, columns_named_by(model).extras), self.cutoff)
        self.estimator_ = model.fit(rows)
        self._name = y.name
        self._store_rows(rows, rows)
        return self

    def _update(
        self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True
    ) -> Self:
        # sktime has moved the cutoff already, and a refused update must change nothing.
        self._set_cutoff(self._end)
        new = _model_input(y, X, list(self._rows.columns[1:]))
        if self._y_metadata["mtype"] == "np.ndarray":  # sktime has numbered it from 0
            new = _label_array_rows(self._rows.loc[: self.cutoff[0]], new)
        rows = _merge_rows(self._rows, new)
        known = rows.loc[: new.index[-1]]
        if update_params:
            self.estimator_ = self._new_model().fit(known)
        else:
            fitted_model(self.estimator_).read_series(known)  # refuse bad rows now, and not later
        self._store_rows(rows, known)
        return self

    def _predict(self, fh: ForecastingHorizon, X: pd.DataFrame | None) -> pd.Series:
        means = self._forecast_at(fh, X, lambda outlook: outlook.means())
        return means[0].rename(self._name)

    def _predict_var(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None = None, cov: bool = False
    ) -> pd.DataFrame:
        if cov:
            raise NotImplementedError(
                "SVForecaster gives no covariances between steps. Leave out cov=True, or compute "
                "them from the paths of estimator_.simulate."
            )
        variances = self._forecast_at(fh, X, lambda outlook: outlook.variances())
        return variances.set_axis(self._get_columns("predict_var"), axis=1)

    def _predict_quantiles(
        self, fh: ForecastingHorizon, X: pd.DataFrame | None, alpha: list[float]
    ) -> pd.DataFrame:
        distinct, positions = np.unique(alpha, return_inverse=True)
        levels = list(arguments.levels(distinct.tolist()))
        # Levels that nearly coincide could cross by the tolerance of their solver.
        quantiles = self._forecast_at(fh, X, lambda outlook: np.sort(outlook.quantiles(levels)))
        columns = self._get_columns("predict_quantiles", alpha=alpha)
        return quantiles.iloc[:, positions].set_axis(columns, axis=1)

    def _new_model(self) -> Forecaster:
        """Check ``estimator``, and return an unfitted clone of it or the default model."""
        if self.estimator is None:
            return AutoSV()
        if not is_model_of_one_series(self.estimator):
            raise TypeError(
                "estimator must be a model of one series from sksv, such as AutoSV(lags=1); got "
                f"{self.estimator!r:.60}. For several series, pass them as the columns of y."
            )
        return clone(self.estimator)

    def _store_rows(self, rows: pd.DataFrame, known: pd.DataFrame) -> None:
        """Store all ``rows``, and move sktime's cutoff to the last row of ``known``.

        ``known`` is the first part of ``rows``, up to the end of the latest fit or update.
        """
        # The cutoff needs a frequency, which a few new dates alone may not show.
        self._set_cutoff_from_y(known)
        self._end = self.cutoff
        self._rows = rows

    def _forecast_at(
        self,
        fh: ForecastingHorizon,
        X: pd.DataFrame | None,
        result: Callable[[InSample | OutOfSample], Floats],
    ) -> pd.DataFrame:
        """Return forecasts for the steps of ``fh``, which may be in sample or after it.

        ``result`` picks the means, variances or quantiles from the forecasts of either kind.
        """
        rows = self._rows.loc[: self.cutoff[0]]
        labels = _horizon_labels(fh, self.cutoff, rows.index)
        is_past = labels <= self.cutoff[0]
        parts = []
        if is_past.any():
            positions = _positions(labels[is_past], rows.index)
            parts.append(result(InSample(self.estimator_, rows))[positions])
        if not is_past.all():
            future_index = trading_steps(rows.index, labels.max())
            positions = _positions(labels[~is_past], future_index)
            future = _future_regressors(
                X, columns_named_by(self.estimator_).regressors, future_index
            )
            parts.append(result(OutOfSample(self.estimator_, rows, future))[positions])
        return pd.DataFrame(np.concatenate(parts), index=labels)


def _model_input(y: pd.Series, X: pd.DataFrame | None, keys: Sequence[Any]) -> pd.DataFrame:
    """Return one new frame for the model: y, followed by the columns ``keys`` of X."""
    name = "return"
    while name in keys:
        name += "_"
    rows = y.to_frame(name)
    if keys:
        rows = pd.concat([rows, _select_columns(X, keys).reindex(y.index)], axis=1)
    if not y.index.is_unique:
        twice = y.index[y.index.duplicated()][0]
        raise ValueError(f"y has more than one row for {twice}. Keep one row for each step.")
    return rows.set_axis(y.index).copy()


def _select_columns(X: pd.DataFrame | None, keys: Sequence[Any]) -> pd.DataFrame:
    """Return the columns ``keys`` of X, and raise ValueError if any is missing."""
    if X is None:
        raise ValueError(f"The estimator needs the columns {list(keys)}. Pass them in X=.")
    absent = [key for key in keys if key not in X.columns]
    if absent:
        raise ValueError(
            f"X lacks the columns {absent}, which the estimator names. Add them, or name some of "
            f"those that it has: {list(X.columns)!r:.200}."
        )
    return X[list(keys)]


def _label_array_rows(known: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the ``new`` rows, which came as an array, with index labels.

    They follow the ``known`` rows, unless they begin by repeating all of them.
    """
    repeats = np.array_equal(new.iloc[: len(known), 0], known.iloc[:, 0], equal_nan=True)
    n_more = len(new) - len(known) * repeats
    future_index = next_steps(known.index, n_more)
    return new.set_axis(known.index.append(future_index) if repeats else future_index)


def _merge_rows(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the old and new rows together. A new row replaces an old one of the same label.

    Periods of a regular index that the new rows skip become rows of NaN.
    """
    if _index_kind(new.index) != _index_kind(old.index):
        raise ValueError(
            f"The new rows have an index of {new.index.dtype}, and the earlier ones of "
            f"{old.index.dtype}. Give both the same kind of index."
        )
    rows = pd.concat([old[~old.index.isin(new.index)], new]).sort_index()
    if isinstance(old.index, pd.DatetimeIndex) and old.index.freq is None:
        return rows
    if not index_range(old.index, old.index[0], old.index[-1]).equals(old.index):
        return rows
    regular = index_range(old.index, rows.index[0], rows.index[-1])
    return rows.reindex(regular) if rows.index.isin(regular).all() else rows


def _index_kind(index: pd.Index) -> Any:
    """Return a key that is equal for indexes that can be joined.

    The time unit of dates and the width of integers may differ.
    """
    if isinstance(index, pd.DatetimeIndex):
        return "dates", index.tz is None
    return index.dtype if isinstance(index, pd.PeriodIndex) else "numbers"


def _with_frequency(rows: pd.DataFrame, cutoff: pd.Index) -> pd.DataFrame:
    """Return the rows with the cutoff's frequency on their dates, if all dates keep to it."""
    index = rows.index
    if not isinstance(index, pd.DatetimeIndex) or cutoff.freq is None:
        return rows
    regular = pd.date_range(index[0], index[-1], freq=cutoff.freq, name=index.name, unit=index.unit)
    return rows.set_axis(regular) if regular.equals(index) else rows


def _horizon_labels(fh: ForecastingHorizon, cutoff: pd.Index, known: pd.Index) -> pd.Index:
    """Return the index labels of the steps of ``fh``.

    Weekends and other days that the index ``known`` skips are not counted, unlike in sktime.
    """
    if isinstance(cutoff, pd.DatetimeIndex) and fh.is_relative and fh.freq is None:
        raise no_frequency_error()
    counts = fh.to_pandas()
    if (
        fh.is_relative
        and counts.dtype.kind == "i"
        and skips_days(known)
        and counts.min() > -len(known)
    ):
        steps = known.append(next_steps(known, max(counts.max(), 0)))
        return steps[len(known) - 1 + counts.to_numpy()]
    return fh.to_absolute_index(cutoff)


def _positions(labels: pd.Index, steps: pd.Index) -> Ints:
    """Return the position of each label in ``steps``, and raise ValueError if one is not there."""
    positions = steps.get_indexer(labels)
    if (positions < 0).any():
        raise ValueError(
            f"fh asks for {labels[positions < 0][0]}, which is neither a row of y nor a whole "
            "number of steps after its last row. Leave it out."
        )
    return positions


def _future_regressors(
    X: pd.DataFrame | None, keys: Sequence[Any], future_index: pd.Index
) -> pd.DataFrame:
    """Return the regressors ``keys`` from X for each future period, and refuse missing values."""
    if not keys:
        return pd.DataFrame(index=future_index)
    future = _select_columns(X, keys).reindex(future_index)
    lacking = future_index[future.isna().any(axis=1)]
    if len(lacking):
        raise ValueError(
            f"X lacks a value of the regressors {list(keys)} for {lacking[0]}. Give them for every "
            f"step from {future_index[0]} to {future_index[-1]}, also for those that fh skips."
        )
    return future.astype(float)
