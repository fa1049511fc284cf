"""The methods that every model of one series has, written once against a ``Run``."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, DensityMixin, TransformerMixin
from sklearn.exceptions import NotFittedError

from sksv._estimators import ahead
from sksv._input import arguments
from sksv._input.columns import Columns
from sksv._input.future import read_future
from sksv._input.history import timeline_of
from sksv._input.labels import as_frame, as_vector
from sksv._input.metadata import series_tags
from sksv._input.rows import Rows, read
from sksv._process.forecasting import Origin, Tail
from sksv._process.run import Run
from sksv._process.simulation import Draws
from sksv._saving.state import Saved
from sksv._tables import table_or_frame
from sksv._typing import Floats


class Forecaster(Saved, DensityMixin, TransformerMixin, BaseEstimator):
    """A model that forecasts the law of each return from the rows before it."""

    resume: bool
    random_state: Any

    log_likelihood_: float
    converged_: bool
    n_features_in_: int
    feature_names_in_: np.ndarray
    # The training rows and how they were fitted, as plain values. None after from_params.
    _training: dict[str, Any] | None

    @abstractmethod
    def _make_run(self, timeline: Floats, first: int, parts: Sequence[Rows]) -> Run:
        """Apply the model to a timeline. ``parts`` are the user's rows in it, to be screened."""

    @abstractmethod
    def _n_parameters(self) -> float:
        """Count the estimated parameters."""

    def _columns(self) -> Columns:
        """Return the roles of the fitted model's columns."""
        self._check_fitted()
        return Columns()

    def score(
        self, X: Any, y: Any = None, *, history: Any = None, sample_weight: Any = None
    ) -> float:
        """Compute the total log-likelihood, without any penalty.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        y : None
            Ignored.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.
        sample_weight : array-like of shape (n,), optional
            A factor on each row's log density.

        Returns
        -------
        float
        """
        series, scores = self._one_result("log_score", X, history)
        return float((scores * series.row_weights(sample_weight)).sum())

    def score_samples(self, X: Any, *, history: Any = None) -> Any:
        """Compute the log density of each return, given the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        ndarray or Series of shape (n,)
            0 where a return is missing. The sum is :meth:`score`.
        """
        return as_vector(*self._one_result("log_score", X, history), "log_score", blank=0.0)

    def volatility(
        self, X: Any, kind: str = "smoothed", *, quantile: float | None = None, history: Any = None
    ) -> Any:
        """Estimate the standard deviation of the return at each row.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
            Use all rows, the rows up to each row, or only the rows before it.
        quantile : float, optional
            Give this quantile of the unknown volatility ``std(eps) * exp((offset + g) / 2)``.
            0.025 and 0.975 bound a 95% band.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        arguments.choice("kind", kind, ("smoothed", "filtered", "predicted"))
        if quantile is not None:
            quantile = arguments.number("quantile", quantile, 0, 1)
        series, run = self._run(X, history, forecasting=kind == "predicted")
        return as_vector(series, series.from_timeline(run.volatility(kind, quantile)), "volatility")

    def predict(self, X: Any, *, history: Any = None) -> Any:
        """Forecast each row's volatility from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        return as_vector(*self._one_result("volatility", X, history), "volatility")

    def transform(self, X: Any, *, history: Any = None) -> Any:
        """Give the forecast of :meth:`predict` as a column, for a pipeline.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        ndarray or DataFrame of shape (n, 1)
        """
        series, values = self._one_result("volatility", X, history)
        return as_frame(series, values[:, None], ["volatility"])

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit, and give each training row's forecast from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        y : None
            Ignored.

        Returns
        -------
        ndarray or DataFrame of shape (n, 1)
        """
        return self.fit(X).transform(X)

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

    def pseudo_residuals(self, X: Any, *, history: Any = None) -> Any:
        """Compute forecast pseudo-residuals, which are standard normal if the model is right.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        ndarray or Series of shape (n,)
            NaN where a return is missing.
        """
        return as_vector(*self._one_result("pseudo_residual", X, history), "pseudo_residual")

    def value_at_risk(
        self, X: Any, alpha: Any = 0.01, *, side: str = "long", history: Any = None
    ) -> Any:
        """Forecast the loss that each row exceeds with probability alpha.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        alpha : float or list of float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
            A list gives a column for each, from one pass.
        side : {"long", "short"}, default="long"
            The position whose loss is meant. A short one loses when the return is positive.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        ndarray, Series or DataFrame of shape (n,) or (n, n_alphas)
            A positive loss in the units of the returns, from the rows before each row:
            compare it with that row's return, unshifted.
        """
        return self._risk("value_at_risk", X, alpha, side, history)

    def expected_shortfall(
        self, X: Any, alpha: Any = 0.01, *, side: str = "long", history: Any = None
    ) -> Any:
        """Forecast each row's mean loss beyond its value at risk.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        alpha : float or list of float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
            A list gives a column for each, from one pass.
        side : {"long", "short"}, default="long"
            The position whose loss is meant. A short one loses when the return is positive.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        ndarray, Series or DataFrame of shape (n,) or (n, n_alphas)
            A positive loss in the units of the returns, from the rows before each row.
        """
        return self._risk("expected_shortfall", X, alpha, side, history)

    def quantiles(self, X: Any, levels: Any, *, history: Any = None) -> Any:
        """Forecast quantiles of each row's return from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        levels : float or list of float
            The probabilities, strictly between 0 and 1.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_levels)
        """
        levels = arguments.levels(levels)
        tails = [Tail(level) if level <= 0.5 else Tail(1 - level, -1) for level in levels]
        series, losses = self._one_result("value_at_risk", X, history, tails)
        return as_frame(series, losses * [-side for _, side in tails], levels)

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
    ) -> Any:
        """Forecast volatility and risk for the steps after X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        horizon : int, default=1
            The number of steps ahead, at most 100,000.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        side : {"long", "short"}, default="long"
            The position whose loss is meant. A short one loses when the return is positive.
        cumulative : bool, default=False
            Describe the sum of the returns up to each step, not that step's return alone. Its
            value at risk and expected shortfall are simulated from step 2 on.
        future : DataFrame, dict or array-like, optional
            The regressors of the rows to come, a row for each step. Only a model with
            regressors takes it, and that model needs it.
        random_state : int or NumPy generator, optional
            Seeds what is simulated. The default is a fixed seed.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        table or DataFrame
            Columns ``volatility``, ``value_at_risk`` and ``expected_shortfall``, with a row
            for each of the steps 1 to ``horizon``. A DataFrame is indexed by the step, from 1.
        """
        ahead.refuse_horizon_as_data(X, "forecast")
        tails, (series, origin) = ahead.forecast_tail(alpha, side), self._origin(X, history)
        table = ahead.forecast_table(
            origin, self._columns(), horizon, tails, cumulative, future, random_state, series.dates
        )
        return table if series.index is None else table_or_frame(table, range(1, horizon + 1))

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
    ) -> Any:
        """Simulate many paths of the returns after X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.
        horizon : int
            The number of steps on each path.
        n_paths : int
            The number of independent paths.
        future : DataFrame, dict or array-like, optional
            The regressors of the rows to come, a row for each step. Only a model with
            regressors takes it, and that model needs it.
        random_state : int or NumPy generator, optional
            The seed. The default is the model's own ``random_state``: if that is a number,
            each call gives the same paths.
        return_volatility : bool, default=False
            Also return the standard deviation of each return, given its path's state.
        history : array-like or DataFrame, optional
            The rows that came just before X, with X's columns. Without it, a model with
            ``resume=True`` continues its training data, and any other starts cold.
            ``[]`` asks for a cold start.

        Returns
        -------
        returns : ndarray of shape (n_paths, horizon)
        volatility : ndarray of shape (n_paths, horizon)
            Only with ``return_volatility``.
        """
        ahead.refuse_horizon_as_data(X, "simulate")
        horizon, n_paths = ahead.simulation_size(horizon, n_paths)
        keep = arguments.flag("return_volatility", return_volatility)
        series, origin = self._origin(X, history)
        regressors = read_future(future, self._columns(), horizon, series.dates)
        paths = ahead.simulated_paths(
            origin, regressors, n_paths, Draws(self._rng(random_state)), keep
        )
        return tuple(paths) if keep else paths[0]

    def aic(self, X: Any) -> float:
        """Compute Akaike's information criterion. A spline counts as ``edf_`` parameters.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.

        Returns
        -------
        float
            Lower is better.
        """
        return 2 * self._n_parameters() - 2 * self.score(X)

    def bic(self, X: Any) -> float:
        """Compute the Bayesian information criterion. A spline counts as ``edf_`` parameters.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_columns)
            One series of returns, with the columns of any measures and regressors. Rows are
            oldest first unless the index holds dates. NaN is a missing return. One more column
            in front holds steps, as from :func:`with_steps`.

        Returns
        -------
        float
            Lower is better.
        """
        run = self._run(X, None)[1]
        n_seen = np.count_nonzero(~np.isnan(run.timeline[run.first :, 0]))
        if n_seen == 0:
            raise ValueError("Every value of X is missing (NaN), so it has no BIC.")
        return float(
            np.log(n_seen) * self._n_parameters()
            - 2 * run.one_step(["log_score"])["log_score"].sum()
        )

    def __sklearn_tags__(self) -> Any:
        return series_tags(super().__sklearn_tags__())

    def __sklearn_is_fitted__(self) -> bool:
        return "_training" in vars(self)

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            other = ", or use from_params" if hasattr(self, "from_params") else ""
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit{other}.")

    def _rng(self, random_state: Any) -> np.random.Generator:
        return arguments.generator(self.random_state if random_state is None else random_state)

    def _run(
        self, X: Any, history: Any, *, may_be_empty: bool = False, forecasting: bool = True
    ) -> tuple[Rows, Any]:
        """Read X, find its history, and apply the model to both."""
        columns, resume = self._columns(), arguments.flag("resume", self.resume)
        series = read(X, "X", columns, may_be_empty=may_be_empty)
        timeline, given = timeline_of(series, history, columns, self._training, resume, forecasting)
        return series, self._make_run(timeline, len(timeline) - series.span, given)

    def _origin(self, X: Any, history: Any) -> tuple[Rows, Origin]:
        series, run = self._run(X, history, may_be_empty=bool(self.resume) or history is not None)
        return series, run.end()

    def _one_result(
        self, name: str, X: Any, history: Any, tails: Sequence[Tail] = ()
    ) -> tuple[Rows, Floats]:
        series, run = self._run(X, history)
        return series, series.from_timeline(run.one_step([name], tails)[name])

    def _risk(self, name: str, X: Any, alpha: Any, side: Any, history: Any) -> Any:
        alphas, sign = arguments.tail_probabilities(alpha), arguments.side(side)
        series, losses = self._one_result(name, X, history, [Tail(a, sign) for a in alphas])
        return (
            as_frame(series, losses, alphas)
            if arguments.listed(alpha)
            else as_vector(series, losses[:, 0], name)
        )
