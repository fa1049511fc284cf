"""The public methods that all estimators of one series share, and access to their fitted models."""

from abc import abstractmethod
from typing import Any

import numpy as np
from sklearn.base import DensityMixin, TransformerMixin
from sklearn.utils import Tags

from sksv._data.columns import SeriesTable
from sksv._data.history import history_kwargs
from sksv._data.marks import mark_horizon
from sksv._data.results import as_frame, as_vector, label_by_alpha, series_tags
from sksv._model.filtering.origin import Origin
from sksv._model.filtering.run import VOLATILITY_KINDS, RowForecasts, Run, Wanted
from sksv._model.filtering.simulation import Draws
from sksv._univariate import request
from sksv._univariate.fitted.base import FittedModel
from sksv._univariate.fitted.sv import FittedSV
from sksv._utils import arguments
from sksv._utils.estimator import Estimator
from sksv._utils.tables import Table, table_or_frame
from sksv._utils.typing import ArrayOrFrame, ArrayOrSeries, DataFrame, Floats


class Forecaster(DensityMixin, TransformerMixin, Estimator):
    """The base of estimators that forecast each return's distribution from earlier returns."""

    resume: bool

    log_likelihood_: float
    converged_: bool
    n_features_in_: int
    feature_names_in_: np.ndarray
    _fitted: FittedModel[Run]

    @abstractmethod
    def _fitted_model(self) -> FittedModel[Run]:
        """Return the stored fitted model, updated with attributes set since the fit.

        A user may set ``resume``, or a parameter such as ``phi_``.
        """

    def score(
        self, X: Any, y: Any = None, *, history: Any = None, sample_weight: Any = None
    ) -> float:
        """Compute the total log-likelihood, without any penalty.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        y : None
            Ignored.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.
        sample_weight : array-like of shape (n,), optional
            The weight of each row's log density in the sum.

        Returns
        -------
        float
        """
        series, forecasts = self._forecast_rows(X, history, Wanted(log_score=True))
        return float((forecasts.log_score * series.row_weights(sample_weight)).sum())

    def score_samples(self, X: Any, *, history: Any = None) -> ArrayOrSeries:
        """Compute the log density of each return, given the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray or Series of shape (n,)
            0 where a return is missing, and on any first rows for which a ``Garch`` has no
            forecast. The sum is :meth:`score`.
        """
        series, forecasts = self._forecast_rows(X, history, Wanted(log_score=True))
        return as_vector(series, forecasts.log_score, "log_score", blank=0.0)

    def volatility(
        self, X: Any, kind: str = "smoothed", *, quantile: float | None = None, history: Any = None
    ) -> ArrayOrSeries:
        """Estimate the standard deviation of the return at each row.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
            Condition on all returns, on those up to and including each row, or only on those
            before it. For a ``Garch``, all three are the same.
        quantile : float, optional
            Give this quantile of the volatility, which is itself uncertain. 0.025 and 0.975 bound
            a 95% band. The volatility of a ``Garch`` is certain, so all its quantiles are equal.
            A ``Portfolio`` with a model of many assets has none.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        arguments.choice("kind", kind, VOLATILITY_KINDS)
        if quantile is not None:
            quantile = arguments.number("quantile", quantile, 0, 1)
        series, run = self._fitted_model().run(X, history, forecasting=kind == "predicted")
        return as_vector(series, series.from_timeline(run.volatility(kind, quantile)), "volatility")

    def predict(self, X: Any, *, horizon: int = 1, history: Any = None) -> ArrayOrSeries:
        """Forecast each row's volatility from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        horizon : int, default=1
            Forecast the multi-period return: the sum of each row's return and the next
            ``horizon - 1``. Any regressors are read from those rows of X, so the last rows get NaN.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        series, forecasts = self._forecast_rows(X, history, Wanted(volatility=True), horizon)
        return mark_horizon(as_vector(series, forecasts.volatility, "volatility"), series, horizon)

    def transform(self, X: Any, *, history: Any = None) -> ArrayOrFrame:
        """Return the volatility forecast of :meth:`predict` as a column, for a pipeline.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray or DataFrame of shape (n, 1)
        """
        series, forecasts = self._forecast_rows(X, history, Wanted(volatility=True))
        return as_frame(series, forecasts.volatility[:, None], ["volatility"])

    def fit_transform(self, X: Any, y: Any = None, *, history: Any = None) -> ArrayOrFrame:
        """Fit, and forecast the volatility of each training row from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        y : None
            Ignored.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray or DataFrame of shape (n, 1)
        """
        return self.fit(X).transform(X, **history_kwargs(history))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the column of :meth:`transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            Ignored.

        Returns
        -------
        ndarray of str
        """
        self._check_fitted()
        return np.array(["volatility"], dtype=object)

    def pseudo_residuals(self, X: Any, *, history: Any = None) -> ArrayOrSeries:
        """Compute forecast pseudo-residuals, which are standard normal if the model is right.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray or Series of shape (n,)
            NaN where a return is missing or has no forecast.
        """
        series, forecasts = self._forecast_rows(X, history, Wanted(pseudo_residual=True))
        return as_vector(series, forecasts.pseudo_residual, "pseudo_residual")

    def conditional_mean(self, X: Any, *, history: Any = None) -> ArrayOrSeries:
        """Forecast the mean of each row's return from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        series, forecasts = self._forecast_rows(X, history, Wanted(mean=True))
        return as_vector(series, forecasts.mean, "mean")

    def value_at_risk(
        self,
        X: Any,
        alpha: Any = 0.01,
        *,
        side: str = "long",
        horizon: int = 1,
        history: Any = None,
    ) -> ArrayOrSeries | ArrayOrFrame:
        """Forecast each row's value at risk: the loss that is exceeded with probability alpha.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        alpha : float or list of float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
            A list gives a column for each, from one pass.
        side : {"long", "short"}, default="long"
            Whether the loss is that of a long or a short position. A short one loses when the
            return is positive.
        horizon : int, default=1
            Forecast the multi-period return: the sum of each row's return and the next
            ``horizon - 1``. Any regressors are read from those rows of X, so the last rows get NaN.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray, Series or DataFrame of shape (n,) or (n, n_alphas)
            A positive loss in the units of the returns, from the rows before each row:
            compare it with that row's return, unshifted.
        """
        wanted = Wanted(tails=request.checked_tails(alpha, side))
        series, forecasts = self._forecast_rows(X, history, wanted, horizon)
        out = label_by_alpha(series, forecasts.value_at_risk, alpha, "value_at_risk", side)
        return mark_horizon(out, series, horizon, alpha, side)

    def expected_shortfall(
        self,
        X: Any,
        alpha: Any = 0.01,
        *,
        side: str = "long",
        horizon: int = 1,
        history: Any = None,
    ) -> ArrayOrSeries | ArrayOrFrame:
        """Forecast each row's expected loss, given that the loss exceeds its value at risk.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        alpha : float or list of float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
            A list gives a column for each, from one pass.
        side : {"long", "short"}, default="long"
            Whether the loss is that of a long or a short position. A short one loses when the
            return is positive.
        horizon : int, default=1
            Forecast the multi-period return: the sum of each row's return and the next
            ``horizon - 1``. Any regressors are read from those rows of X, so the last rows get NaN.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray, Series or DataFrame of shape (n,) or (n, n_alphas)
            A positive loss in the units of the returns, from the rows before each row.
        """
        wanted = Wanted(tails=request.checked_tails(alpha, side), expected_shortfall=True)
        series, forecasts = self._forecast_rows(X, history, wanted, horizon)
        out = label_by_alpha(
            series, forecasts.expected_shortfall, alpha, "expected_shortfall", side
        )
        return mark_horizon(out, series, horizon, alpha, side)

    def quantiles(
        self, X: Any, levels: Any, *, horizon: int = 1, history: Any = None
    ) -> ArrayOrFrame:
        """Forecast quantiles of each row's return from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        levels : float or list of float
            The probabilities, strictly between 0 and 1.
        horizon : int, default=1
            Forecast the multi-period return: the sum of each row's return and the next
            ``horizon - 1``. Any regressors are read from those rows of X, so the last rows get NaN.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_levels)
        """
        levels = arguments.levels(levels)
        tails = request.tails_of_quantiles(levels)
        series, forecasts = self._forecast_rows(X, history, Wanted(tails=tails), horizon)
        out = as_frame(series, forecasts.value_at_risk * [-tail.side for tail in tails], levels)
        return mark_horizon(out, series, horizon)

    def forecast(
        self,
        X: Any,
        horizon: int = 1,
        *,
        alpha: float = 0.01,
        side: str = "long",
        cumulative: bool = False,
        future: Any = None,
        random_state: Any = None,
        history: Any = None,
    ) -> Table | DataFrame:
        """Forecast volatility and risk for the steps after X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        horizon : int, default=1
            The number of steps ahead, at most 100,000.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        side : {"long", "short"}, default="long"
            Whether the loss is that of a long or a short position. A short one loses when the
            return is positive.
        cumulative : bool, default=False
            Describe the cumulative return up to each step, not that step's return alone. Its value
            at risk and expected shortfall are simulated from step 2 on.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            The seed for the figures that need simulation. The default is a fixed seed.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        table or DataFrame
            Columns ``volatility``, ``value_at_risk`` and ``expected_shortfall``, with a row
            for each of the steps 1 to ``horizon``. A DataFrame is indexed by the step, from 1.
            A stochastic volatility model with ``lags`` or ``mean_regressors`` adds ``mean``.
        """
        request.refuse_horizon_as_data(X, "forecast")
        wanted = request.checked_forecast(horizon, alpha, side, cumulative, random_state)
        series, origin, regressors = self._origin_after(X, history, future, wanted.horizon)
        table = request.forecast_table(wanted.compute(origin, regressors))
        return table if series.index is None else table_or_frame(table, wanted.steps)

    def simulate(
        self,
        X: Any,
        horizon: int,
        n_paths: int,
        *,
        future: Any = None,
        random_state: Any = None,
        return_volatility: bool = False,
        history: Any = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Simulate many paths of the returns after X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.
        horizon : int
            The number of steps on each path.
        n_paths : int
            The number of independent paths.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            The seed. The default is the model's own ``random_state``: if that is a number,
            each call gives the same paths.
        return_volatility : bool, default=False
            Also return the volatility on each step of each path.
        history : array-like or DataFrame, optional
            The rows just before X, with the same columns. They tell the model the volatility at the
            start of X. Without them, a model with ``resume=True`` uses its training rows, and any
            other starts from its average volatility. ``[]`` always starts from there.

        Returns
        -------
        returns : ndarray of shape (n_paths, horizon)
        volatility : ndarray of shape (n_paths, horizon)
            Only with ``return_volatility``.
        """
        request.refuse_horizon_as_data(X, "simulate")
        horizon, n_paths = request.checked_simulation_size(horizon, n_paths)
        return_volatility = arguments.flag("return_volatility", return_volatility)
        _, origin, regressors = self._origin_after(X, history, future, horizon)
        draws = Draws(self._rng(random_state))
        paths = origin.paths(regressors, n_paths, draws, return_volatility)
        return (paths[0], paths[1]) if return_volatility else paths[0]

    def aic(self, X: Any) -> float:
        """Compute Akaike's information criterion. A spline counts as ``edf_`` parameters.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.

        Returns
        -------
        float
            Lower is better. NaN for a ``Portfolio`` with a model of many assets.
        """
        return self._fitted_model().criteria(X).aic

    def bic(self, X: Any) -> float:
        """Compute the Bayesian information criterion. A spline counts as ``edf_`` parameters.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, and the columns of any measures and regressors. Rows are oldest
            first, unless they have dates. NaN is a missing return. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`. A ``Portfolio`` takes the table
            of its assets' returns instead.

        Returns
        -------
        float
            Lower is better. NaN for a ``Portfolio`` with a model of many assets.
        """
        return self._fitted_model().criteria(X).bic

    def __dir__(self) -> list[str]:
        # Hide what is slow to compute: scikit-learn and notebooks read every listed attribute.
        costly = ("std_errors_", "parameter_covariance_")
        return [name for name in object.__dir__(self) if name not in costly and hasattr(self, name)]

    def __sklearn_tags__(self) -> Tags:
        return series_tags(super().__sklearn_tags__())

    def _edited_attributes(self) -> list[str]:
        changed = self._fitted_model().differing_attributes(self._fitted)
        return [name for name in changed if name.endswith("_")]

    def _origin_after(
        self, X: Any, history: Any, future: Any, count: int
    ) -> tuple[SeriesTable, Origin, Floats]:
        """Return X as read, the model's state after X (the forecast origin), and future regressors.

        The regressors are read from the user's ``future``, and have a row for each of the next
        ``count`` periods. ``history`` has any rows just before X.
        """
        fitted = self._fitted_model()
        series, run, last = fitted.run_to_end(X, history, fitted.resume or history is not None)
        return series, run.end(), fitted.future_regressors(last, future, count)

    def _forecast_rows(
        self, X: Any, history: Any, wanted: Wanted, horizon: Any = 1
    ) -> tuple[SeriesTable, RowForecasts]:
        """Return X as read, and the ``wanted`` forecasts in the order of the rows of X."""
        horizon = request.checked_horizon(horizon, wanted.tails)
        series, run = self._fitted_model().run(X, history)
        forecasts = run.forecast_rows(wanted, horizon)
        for name, values in vars(forecasts).items():
            setattr(forecasts, name, series.from_timeline(values))
        return series, forecasts


def fitted_model(estimator: Forecaster) -> FittedModel[Run]:
    """Return an estimator's fitted model, with any attributes that were set since the fit.

    Other modules call this instead of using the estimator's private attributes.
    """
    return estimator._fitted_model()


def edited_attributes(estimator: Forecaster) -> list[str]:
    """Name the fitted attributes, such as ``phi_``, that were set by hand after the fit."""
    return estimator._edited_attributes()


def fitted_sv(estimator: Any) -> FittedSV:
    """Return an estimator's fitted stochastic volatility model, or else raise TypeError."""
    fitted = fitted_model(estimator) if isinstance(estimator, Forecaster) else None
    if not isinstance(fitted, FittedSV):
        raise TypeError(
            "This needs a stochastic volatility model of sksv, such as AutoSV; got "
            f"{type(estimator).__name__}."
        )
    return fitted
