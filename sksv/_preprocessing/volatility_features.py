"""Forecasts of volatility as features, for a pipeline whose target is something else."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags

from sksv._data.column_names import as_text
from sksv._data.results import as_frame, check_input_features, column_attributes, series_tags
from sksv._model.filtering.forecasting import Horizon
from sksv._model.filtering.run import Wanted
from sksv._univariate.auto_sv import AutoSV
from sksv._univariate.fitted.base import TrainingData
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._univariate.request import checked_horizon
from sksv._univariate.wrappers import fitted_copy, is_model_of_one_series, unwrap_to_template
from sksv._utils import arguments
from sksv._utils.estimator import Estimator
from sksv._utils.findings import collect_warnings
from sksv._utils.typing import ArrayOrFrame


@dataclass(frozen=True)
class _FittedFeatures:
    """The fitted state of ``VolatilityFeatures``: its training rows and its horizons.

    The rows are stored here because a frozen estimator was not fitted on them.
    """

    training: TrainingData
    horizons: list[int]

    def saved(self) -> dict[str, Any]:
        return {"training": self.training.saved(), "constants": {"horizons": self.horizons}}


class VolatilityFeatures(TransformerMixin, Estimator):
    """A transformer from one series of returns to volatility forecasts made at each day's close.

    A row's features use its own return, so pair them with a target that lies after that row.
    New rows continue from the training rows before them, so a test fold needs no warm-up.

    Parameters
    ----------
    estimator : estimator of one series, optional
        The default is ``AutoSV()``. A copy is fitted, but a model from ``from_params`` or in a
        ``FrozenEstimator`` keeps its parameters.
    horizons : int or list of int, default=(1, 5, 21)
        Each gives a column, such as ``volatility_5``: the forecast standard deviation of the
        return over that many periods after the row. A last column, ``residual``, has the
        pseudo-residual of the row's return.

    Attributes
    ----------
    estimator_ : estimator
        The fitted model.
    n_features_in_ : int
        The number of columns seen in fit.
    feature_names_in_ : ndarray of str
        The names of those columns, if X was a DataFrame whose column names are all strings.

    Examples
    --------
    >>> from sksv import VolatilityFeatures
    >>> from sksv.datasets import make_student
    >>> returns = make_student(1000, random_state=0)
    >>> features = VolatilityFeatures(horizons=[1, 10]).fit(returns[:800])
    >>> features.transform(returns[800:]).shape
    (200, 3)
    >>> features.get_feature_names_out().tolist()
    ['volatility_1', 'volatility_10', 'residual']
    """

    estimator: Any
    horizons: Any
    estimator_: Forecaster
    _fitted: _FittedFeatures

    def __init__(self, estimator: Any = None, *, horizons: Any = (1, 5, 21)) -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the model to the returns.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        horizons = [horizon.length for horizon in _checked_horizons(self.horizons)]
        estimator = AutoSV() if self.estimator is None else self.estimator
        if isinstance(unwrap_to_template(estimator), Forecaster):
            estimator = fitted_copy(estimator, X)
        if not is_model_of_one_series(estimator):
            raise TypeError(
                "estimator must be one of sksv's models of one series, such as AutoSV(); got "
                f"{self.estimator!r}. For several assets, put a VolatilityFeatures for each in a "
                "ColumnTransformer. For a portfolio, pass Portfolio(weights).realized(X) as X."
            )
        with collect_warnings():  # silence warnings that the model's fit or transform gives anyway
            series = fitted_model(estimator).read_series(X)
        fitted = _FittedFeatures(TrainingData.from_series(series), horizons)
        self._replace_fit(fitted, estimator_=estimator, **column_attributes(series))
        return self

    def transform(self, X: Any, *, history: Any = None) -> ArrayOrFrame:
        """Give each row's features, from that row and the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`.
        history : array-like or DataFrame, optional
            The rows just before X, in place of the training rows.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_horizons + 1)
            ``residual`` is NaN where the return is missing. Regressors come from the later rows of
            X, and a forecast whose horizon runs past them is NaN.
        """
        self._check_fitted()
        model = replace(fitted_model(self.estimator_), training=self._fitted.training, resume=True)
        series, run = model.run(X, history)
        horizons = _checked_horizons(self._fitted.horizons)
        columns = [run.volatility_after(horizon) for horizon in horizons]
        residuals = run.one_step(Wanted(pseudo_residual=True)).pseudo_residual
        values = np.column_stack([*columns, residuals])
        return as_frame(series, series.from_timeline(values), self.get_feature_names_out().tolist())

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of :meth:`transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns of X. They must be those that fit saw, if it saw any.

        Returns
        -------
        ndarray of str
        """
        self._check_fitted()
        if input_features is not None:
            check_input_features(self, [as_text(name) for name in input_features])
        names = [f"volatility_{horizon}" for horizon in self._fitted.horizons]
        return np.array([*names, "residual"], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        return series_tags(super().__sklearn_tags__())

    def _reopen(self, saved: dict[str, Any]) -> _FittedFeatures:
        return _FittedFeatures(TrainingData.from_saved(saved["training"]), **saved["constants"])


def _checked_horizons(horizons: Any) -> list[Horizon]:
    """Check one horizon or a list of distinct horizons, and return them as a list."""
    given = arguments.listed(horizons)
    checked = [checked_horizon(horizon) for horizon in ([horizons] if given is None else given)]
    if len(set(checked)) < len(checked):
        raise ValueError(f"horizons names one horizon twice: {horizons!r}. Give each once.")
    return checked
