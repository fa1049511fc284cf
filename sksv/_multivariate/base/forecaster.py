"""The public methods that all estimators of many assets share."""

from functools import partial
from typing import Any

import numpy as np
from sklearn.base import DensityMixin, TransformerMixin
from sklearn.utils import Tags

from sksv._data.containers import is_from
from sksv._data.history import history_kwargs
from sksv._data.marks import mark_horizon
from sksv._data.reader import read_panel
from sksv._data.results import as_frame, as_vector, label_by_alpha
from sksv._data.weights import as_weights
from sksv._model.filtering.forecasting import ONE_ROW, Horizon
from sksv._model.filtering.run import VOLATILITY_KINDS, Wanted
from sksv._model.filtering.simulation import MAX_SAMPLES
from sksv._multivariate.base import book_risk, labels
from sksv._multivariate.base.estimator import PanelEstimator
from sksv._multivariate.base.next_rows import NextRows
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.base.stream import PanelStream, start_stream
from sksv._univariate import request
from sksv._utils import arguments
from sksv._utils.tables import Table
from sksv._utils.typing import ArrayOrFrame, ArrayOrSeries, DataFrame, Floats

_MAX_COVARIANCE_ENTRIES = 1_000_000_000


class PanelForecaster(DensityMixin, TransformerMixin, PanelEstimator):
    """The base class of estimators that forecast the joint distribution of many assets' returns."""

    def score(
        self, X: Any, y: Any = None, *, history: Any = None, sample_weight: Any = None
    ) -> float:
        """Compute the joint log-likelihood of the returns in X, summed over the rows.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        y : None
            Ignored.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.
        sample_weight : array-like of shape (n,), optional
            A factor on each row's log density.

        Returns
        -------
        float
        """
        run = self._fitted_panel().run(X, history)
        series = run.rows.series
        scores = series.from_timeline(run.log_densities())
        return float((scores * series.row_weights(sample_weight)).sum())

    def score_samples(self, X: Any, *, history: Any = None) -> ArrayOrSeries:
        """Compute the joint log density of the returns on each row, given the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        run = self._fitted_panel().run(X, history)
        series = run.rows.series
        return as_vector(series, series.from_timeline(run.log_densities()), "log_score", blank=0.0)

    def volatility(
        self, X: Any, kind: str = "smoothed", *, weights: Any = None, history: Any = None
    ) -> ArrayOrFrame | ArrayOrSeries:
        """Estimate the standard deviation of the returns at each row.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
            Use all rows, the rows up to each row, or only the rows before it. A portfolio's
            correlations always come from the rows before.
        weights : dict, Series, array-like or DataFrame, optional
            Give the result for this portfolio, not for each asset. Weights are shares of capital,
            negative for shorts: by name (an absent name has weight 0) or in the order of X. A
            matrix gives different weights for each row of X.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray, DataFrame or Series of shape (n, n_assets), or with weights (n,)
        """
        arguments.choice("kind", kind, VOLATILITY_KINDS)
        return self._volatility(X, kind, weights, ONE_ROW, history)

    def predict(
        self, X: Any, *, weights: Any = None, horizon: int = 1, history: Any = None
    ) -> ArrayOrFrame | ArrayOrSeries:
        """Forecast each asset's or a portfolio's volatility on each row, from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        weights : dict, Series, array-like or DataFrame, optional
            Give the result for this portfolio, not for each asset. Weights are shares of capital,
            negative for shorts: by name (an absent name has weight 0) or in the order of X. A
            matrix gives different weights for each row of X.
        horizon : int, default=1
            Forecast the multi-period return: the sum of each row's return and the next
            ``horizon - 1``. Any regressors are read from those rows of X, so the last rows get NaN.
            A portfolio is bought just before the row, and held.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray, DataFrame or Series of shape (n, n_assets), or with weights (n,)
        """
        return self._volatility(X, "predicted", weights, request.checked_horizon(horizon), history)

    def transform(self, X: Any, *, history: Any = None) -> ArrayOrFrame:
        """Return one-step volatility forecasts as features, with the assets in the order of fit.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets)
        """
        run = self._fitted_panel().run(X, history)
        rows = run.rows
        values = rows.by_asset(run.asset_volatility("predicted"))[:, np.argsort(rows.order)]
        names = self.get_feature_names_out().tolist()
        return as_frame(rows.series, rows.series.from_timeline(values), names)

    def fit_transform(self, X: Any, y: Any = None, *, history: Any = None) -> ArrayOrFrame:
        """Fit, and return the one-step volatility forecasts of the training rows.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        y : None
            Ignored.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets)
        """
        return self.fit(X).transform(X, **history_kwargs(history))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of :meth:`transform` after their assets.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns, if fit saw none.

        Returns
        -------
        ndarray of str
        """
        self._check_fitted()
        layout = self._fitted.members.layout
        if layout.labels:
            names = [str(asset) for asset in layout.assets]
        elif input_features is not None and len(input_features) == len(layout.assets):
            names = list(input_features)
        else:
            names = [f"x{i}" for i in layout.assets]
        return np.array(names, dtype=object)

    def pseudo_residuals(self, X: Any, *, history: Any = None) -> ArrayOrFrame:
        """Compute each asset's forecast pseudo-residuals.

        A pseudo-residual is the standard normal quantile of a return's forecast cumulative
        probability. If the model is right, it is standard normal. Cash gets NaN.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets)
        """
        run = self._fitted_panel().run(X, history)
        residuals = run.forecast_rows(Wanted(pseudo_residual=True)).pseudo_residual
        return labels.by_asset(run.rows, residuals, cash=np.nan)

    def covariance(
        self, X: Any, horizon: int = 1, *, future: Any = None, history: Any = None
    ) -> ArrayOrFrame:
        """Forecast the covariance matrix of the returns over the next period or periods after X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        horizon : int, default=1
            The number of rows whose returns are summed.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray or DataFrame of shape (n_assets, n_assets)
            In the units of X. An asset without a model has NaN in its row and column.
        """
        request.refuse_horizon_as_data(X, "covariance")
        return self._next_rows(X, history).covariance(horizon, future)

    def covariances(self, X: Any, *, history: Any = None) -> Floats:
        """Forecast the covariance matrix of each row of X from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray of shape (n, n_assets, n_assets)
            Rows and assets are in the order of X. An asset without a model has NaN.
        """
        fitted = self._fitted_panel()
        table = read_panel(X, "X", fitted.members.layout)
        size = len(table) * len(self.assets_) ** 2
        if size > _MAX_COVARIANCE_ENTRIES:
            raise ValueError(
                f"covariances would return {size:,} numbers, and the limit is "
                f"{_MAX_COVARIANCE_ENTRIES:,}. Pass some of the rows at a time, with the earlier "
                "ones as history=. For a portfolio, use volatility(X, 'predicted', weights=...)."
            )
        run = fitted.run(table, history)
        everyone = np.arange(len(run.rows.members))
        return labels.covariance_stack(run.rows, run.covariances("predicted", everyone))

    def betas(self, X: Any, against: Any, *, history: Any = None) -> ArrayOrFrame:
        """Forecast each asset's beta to one asset or to a portfolio, from earlier rows.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        against : label, dict, Series, array-like or DataFrame
            The name of an asset, or its position if the assets have no names. Or else a
            portfolio's weights, as for :meth:`value_at_risk`.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets)
            Each asset's covariance with ``against``, divided by the variance of ``against``.
        """
        fitted = self._fitted_panel()
        run = fitted.run(X, history, may_lack=True)
        book = fitted.read_book(run.rows, as_weights(against, self.assets_))
        if book.held.size == 0:
            raise ValueError("against is cash, which has no variance, so there is no beta to it.")
        return labels.by_asset(run.rows, book_risk.betas(run, book))

    def value_at_risk(
        self,
        X: Any,
        alpha: Any = 0.01,
        *,
        side: str = "long",
        weights: Any = None,
        horizon: int = 1,
        history: Any = None,
    ) -> ArrayOrFrame | ArrayOrSeries:
        """Forecast each row's value at risk: the loss that is exceeded with probability alpha.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        alpha : float or list of float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
            A list gives a column for each, from one pass.
        side : {"long", "short"}, default="long"
            Whether the loss is that of a long or a short position. A short one loses when the
            return is positive.
        weights : dict, Series, array-like or DataFrame, optional
            Give the result for this portfolio, not for each asset. Weights are shares of capital,
            negative for shorts: by name (an absent name has weight 0) or in the order of X. A
            matrix gives different weights for each row of X.
        horizon : int, default=1
            Forecast the multi-period return: the sum of each row's return and the next
            ``horizon - 1``. Any regressors are read from those rows of X, so the last rows get NaN.
            A portfolio is bought just before the row, and held.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray, DataFrame or Series of shape (n, n_assets), or with weights (n,)
            A positive loss: in the units of X, or for a portfolio in those of its weights.
            A list of alphas adds an axis, or a level of columns, before the assets. With weights,
            it gives a column for each alpha.
        """
        return self._risk(X, alpha, side, weights, horizon, history, shortfall=False)

    def expected_shortfall(
        self,
        X: Any,
        alpha: Any = 0.01,
        *,
        side: str = "long",
        weights: Any = None,
        horizon: int = 1,
        history: Any = None,
    ) -> ArrayOrFrame | ArrayOrSeries:
        """Forecast each row's expected shortfall: the mean loss beyond the value at risk.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        alpha : float or list of float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
            A list gives a column for each, from one pass.
        side : {"long", "short"}, default="long"
            Whether the loss is that of a long or a short position. A short one loses when the
            return is positive.
        weights : dict, Series, array-like or DataFrame, optional
            Give the result for this portfolio, not for each asset. Weights are shares of capital,
            negative for shorts: by name (an absent name has weight 0) or in the order of X. A
            matrix gives different weights for each row of X.
        horizon : int, default=1
            Forecast the multi-period return: the sum of each row's return and the next
            ``horizon - 1``. Any regressors are read from those rows of X, so the last rows get NaN.
            A portfolio is bought just before the row, and held.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray, DataFrame or Series of shape (n, n_assets), or with weights (n,)
            A positive loss, with the units and the layout of :meth:`value_at_risk`.
        """
        return self._risk(X, alpha, side, weights, horizon, history, shortfall=True)

    def es_contributions(
        self,
        X: Any,
        alpha: Any = 0.01,
        *,
        weights: Any,
        side: str = "long",
        horizon: int = 1,
        history: Any = None,
    ) -> ArrayOrFrame:
        """Split a portfolio's expected shortfall into each position's mean loss in that tail.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        alpha : float or list of float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
            A list gives a column for each, from one pass.
        weights : dict, Series, array-like or DataFrame
            The portfolio, as for :meth:`expected_shortfall`.
        side : {"long", "short"}, default="long"
            Whether the loss is that of a long or a short position. A short one loses when the
            return is positive.
        horizon : int, default=1
            Forecast the multi-period return: the sum of each row's return and the next
            ``horizon - 1``. Any regressors are read from those rows of X, so the last rows get NaN.
            A portfolio is bought just before the row, and held.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets)
            Each row sums to the expected shortfall. A hedge contributes a negative amount.
            A list of alphas adds an axis, or a level of columns, before the assets.
        """
        tails = request.checked_tails(alpha, side)
        days = request.checked_horizon(horizon, tails)
        fitted = self._fitted_panel()
        run = fitted.run(X, history, may_lack=weights is not None, horizon=days)
        book = fitted.read_book(run.rows, weights)
        *_, parts = book_risk.risk(run, book, [tail.alpha for tail in tails], tails[0].side)
        fitted.warn_if_risk_is_off(book)
        cash_parts = book.cash_losses(tails[0].side)[:, None]
        out = labels.by_alpha_and_asset(run.rows, parts, alpha, cash_parts, failed=0.0)
        return mark_horizon(out, run.rows.series, horizon, alpha, side)

    def quantiles(
        self, X: Any, levels: Any, *, weights: Any = None, horizon: int = 1, history: Any = None
    ) -> ArrayOrFrame:
        """Forecast quantiles of each row's returns from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        levels : float or list of float
            The probabilities, strictly between 0 and 1.
        weights : dict, Series, array-like or DataFrame, optional
            Give the result for this portfolio, not for each asset. Weights are shares of capital,
            negative for shorts: by name (an absent name has weight 0) or in the order of X. A
            matrix gives different weights for each row of X.
        horizon : int, default=1
            Forecast the multi-period return: the sum of each row's return and the next
            ``horizon - 1``. Any regressors are read from those rows of X, so the last rows get NaN.
            A portfolio is bought just before the row, and held.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_levels, n_assets), or with weights (n, n_levels)
            Without weights, a frame has two levels of columns: (level, asset).
        """
        levels = arguments.levels(levels)
        tails = request.tails_of_quantiles(levels)
        rows, losses = self._losses(X, Wanted(tails=tails), weights, horizon, history)
        signs = np.array([-tail.side for tail in tails])
        if weights is None:
            out = labels.by_alpha_and_asset(
                rows, losses * signs[:, None], levels, rows.cash_horizon_returns
            )
        else:
            out = as_frame(rows.series, rows.series.from_timeline(losses * signs), levels)
        return mark_horizon(out, rows.series, horizon)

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
        weights: Any = None,
        history: Any = None,
    ) -> Table | DataFrame:
        """Forecast volatility and risk for the periods after X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        horizon : int, default=1
            The number of periods ahead, at most 100,000. Without weights, it is also at most
            600,000 divided by the number of assets.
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
        weights : dict, Series or array-like, optional
            Forecast this portfolio, not each asset. With ``cumulative``, it is bought and held.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        table or DataFrame
            ``volatility``, ``value_at_risk`` and ``expected_shortfall``, with one row per period.
            Without weights, each has a column for each asset.
        """
        request.refuse_horizon_as_data(X, "forecast")
        wanted = request.checked_forecast(horizon, alpha, side, cumulative, random_state)
        next_rows = self._next_rows(X, history, may_lack=weights is not None)
        return next_rows.forecast(wanted, future, weights)

    def report(
        self,
        X: Any,
        weights: Any,
        *,
        alpha: float = 0.01,
        es_alpha: float = 0.025,
        side: str = "long",
        future: Any = None,
        history: Any = None,
    ) -> Table | DataFrame:
        """Forecast a portfolio's risk in the period after X, and each asset's contribution to it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        weights : dict, Series or array-like
            Shares of capital, negative for shorts: by name (an absent name has weight 0) or in
            the order of X.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        es_alpha : float, default=0.025
            The probability of the tail for the expected shortfall, at most 0.5.
        side : {"long", "short"}, default="long"
            Whether the loss is that of a long or a short position. A short one loses when the
            return is positive.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        table or DataFrame
            A row for each asset: its ``weight``; its ``volatility``; its ``beta`` to the portfolio;
            ``marginal_var``, the rise in the portfolio's value at risk per unit of its weight;
            and ``es_contribution``, which sums to the expected shortfall. ``attrs`` has the
            portfolio's ``volatility``, ``value_at_risk`` and ``expected_shortfall``, and
            ``alpha``, ``es_alpha`` and ``side``.
        """
        next_rows = self._next_rows(X, history, may_lack=True)
        return next_rows.report(weights, alpha, es_alpha, side, future)

    def simulate(
        self,
        X: Any,
        horizon: int,
        n_paths: int,
        *,
        future: Any = None,
        random_state: Any = None,
        return_volatility: bool = False,
        given: Any = None,
        history: Any = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Simulate many paths of the returns after X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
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
            Also return the volatility in each period of each path.
        given : dict, Series or DataFrame, optional
            A stress test: the returns of some assets in the first period, by name and in the units
            of the data. A frame has a row for each of the first periods, and its dates are ignored.
            Returns that are NaN or left out are drawn conditional on these, and later periods
            continue from there.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        returns : ndarray of shape (n_paths, horizon, n_assets)
        volatility : ndarray of shape (n_paths, horizon, n_assets)
            Only with ``return_volatility``.
        """
        request.refuse_horizon_as_data(X, "simulate")
        rng = self._rng(random_state)
        next_rows = self._next_rows(X, history)
        return next_rows.simulate(horizon, n_paths, future, rng, return_volatility, given)

    def stress(
        self,
        X: Any,
        scenario: Any,
        weights: Any,
        *,
        alpha: float = 0.01,
        future: Any = None,
        random_state: Any = None,
        history: Any = None,
    ) -> Table | DataFrame:
        """Estimate a portfolio's profit and loss in a scenario, such as a week of a past crisis.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. To give each asset its
            own measures and regressors, use two levels of columns: (asset, field).
        scenario : dict, Series or DataFrame
            The returns of some assets in the next periods, as for ``given`` of :meth:`simulate`.
        weights : dict, Series or array-like
            Shares of capital, negative for shorts: by name (an absent name has weight 0) or in
            the order of X. The portfolio is bought before the scenario, and held.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.
        random_state : int or NumPy generator, optional
            The seed for the figures that need simulation. The default is a fixed seed.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows just before X. Without them, the training rows are used if ``resume`` is on.
            ``[]`` starts from the average volatility and correlation.

        Returns
        -------
        table or DataFrame
            A row for each asset: its ``weight``; its simple ``return`` (or change) over the
            scenario, as given or else expected; and their product, ``contribution``. ``attrs`` has
            the portfolio's expected profit ``gain``, its 5% and 95% quantiles ``lower`` and
            ``upper``, ``alpha``, and the ``value_at_risk`` of the same weights in the period after
            the scenario. ``future`` must cover that period too.
        """
        next_rows = self._next_rows(X, history, may_lack=True)
        return next_rows.stress(scenario, weights, alpha, future, random_state)

    def stream(self, history: Any = None) -> PanelStream:
        """Start an online filter, which takes one row at a time.

        Parameters
        ----------
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that the stream continues. Without them, the training rows are used if
            ``resume`` is on.

        Returns
        -------
        PanelStream
        """
        return start_stream(self, history)

    def sample(
        self,
        n_samples: int = 1,
        random_state: Any = None,
        *,
        history: Any = None,
        future: Any = None,
    ) -> Floats:
        """Simulate one path of returns, whose volatility reverts to its long-run average.

        For scenarios of the next period use :meth:`simulate`, or in skfolio ``adapters.SVPrior``.

        Parameters
        ----------
        n_samples : int, default=1
            The number of periods on the path.
        random_state : int or NumPy generator, optional
            The default is the model's own ``random_state``. If that is a number, every call
            gives the same path.
        history : array-like or DataFrame, optional
            The rows that the path continues. Without them, the training rows are used if
            ``resume`` is on.
        future : DataFrame, dict or array-like, optional
            The values of the regressors in each period ahead. It is required if the model has
            regressors, and refused if it has none.

        Returns
        -------
        ndarray of shape (n_samples, n_assets)
            The assets are in the order of fit.
        """
        fitted = self._fitted_panel()
        rows = fitted.read([], history, may_be_empty=True, forecasting=False)
        origin, _ = fitted.end_factories(rows)
        size = arguments.whole("n_samples", n_samples, 1, MAX_SAMPLES // len(rows.order))
        futures = fitted.read_future(rows.last, future, size)
        path = origin().long_path(futures, self._rng(random_state))
        return rows.by_asset(path, rows.members.cash.returns)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _next_rows(self, X: Any, history: Any, may_lack: bool = False) -> NextRows:
        """Read X, and return the object that forecasts the periods after it.

        With ``may_lack``, X and the history may leave out some assets.
        """
        fitted = self._fitted_panel()
        rows = fitted.read(X, history, may_be_empty=True, may_lack=may_lack)
        futures = partial(fitted.read_future, rows.last)
        # For X=[], the training data decide whether the results are pandas objects.
        is_blank = len(rows.series) == 0 and not is_from("polars", X)
        as_pandas = is_from("pandas", X) or (is_blank and rows.members.layout.from_pandas)
        return NextRows(fitted, rows, *fitted.end_factories(rows), futures, as_pandas)

    def _volatility(
        self, X: Any, kind: str, weights: Any, horizon: Horizon, history: Any
    ) -> ArrayOrFrame | ArrayOrSeries:
        """Return the labelled volatilities of each asset or, with weights, of the portfolio."""
        fitted = self._fitted_panel()
        may_lack = weights is not None
        run = fitted.run(
            X, history, forecasting=kind == "predicted", may_lack=may_lack, horizon=horizon
        )
        series = run.rows.series
        if weights is None:
            out = labels.by_asset(run.rows, run.asset_volatility(kind))
        else:
            book = fitted.read_book(run.rows, weights)
            values = book_risk.volatility(run, book, kind)
            fitted.warn_if_risk_is_off(book)
            out = as_vector(series, series.from_timeline(values), "volatility")
        return mark_horizon(out, series, horizon.length)

    def _risk(
        self,
        X: Any,
        alpha: Any,
        side: Any,
        weights: Any,
        horizon: Any,
        history: Any,
        *,
        shortfall: bool,
    ) -> ArrayOrFrame | ArrayOrSeries:
        """Return the labelled values at risk or, with ``shortfall``, expected shortfalls."""
        tails = request.checked_tails(alpha, side)
        wanted = Wanted(tails=tails, expected_shortfall=shortfall)
        rows, losses = self._losses(X, wanted, weights, horizon, history)
        if weights is None:
            out = labels.by_alpha_and_asset(
                rows, losses, alpha, -tails[0].side * rows.cash_horizon_returns
            )
        else:
            name = "expected_shortfall" if shortfall else "value_at_risk"
            out = label_by_alpha(rows.series, rows.series.from_timeline(losses), alpha, name, side)
        return mark_horizon(out, rows.series, horizon, alpha, side)

    def _losses(
        self, X: Any, wanted: Wanted, weights: Any, horizon: Any, history: Any
    ) -> tuple[PanelRows, Floats]:
        """Return the data as read, and the values at risk or expected shortfalls that are wanted.

        The losses are periods by tails, and without weights have a last axis of modelled assets.
        """
        tails = wanted.tails
        shortfall = wanted.expected_shortfall
        days = request.checked_horizon(horizon, tails)
        fitted = self._fitted_panel()
        run = fitted.run(X, history, may_lack=weights is not None, horizon=days)
        if weights is None:
            forecasts = run.forecast_rows(wanted)
            return run.rows, forecasts.expected_shortfall if shortfall else forecasts.value_at_risk
        book = fitted.read_book(run.rows, weights)
        losses = np.empty((len(book.weights), len(tails)))
        for side in {tail.side for tail in tails}:
            columns = [i for i, tail in enumerate(tails) if tail.side == side]
            var, es, _ = book_risk.risk(run, book, [tails[i].alpha for i in columns], side)
            losses[:, columns] = es if shortfall else var
        fitted.warn_if_risk_is_off(book)
        return run.rows, losses
