"""The half of the base class that applies parameters to a series."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import DensityMixin, TransformerMixin

from sksv._estimators.fittable import FittableSV
from sksv._estimators.stream import Stream, forecast_table
from sksv._input import arguments
from sksv._input.alignment import after_history, read_history
from sksv._input.rows import Rows, read, series_tags
from sksv._input.screening import observed, prepare_scoring, warn_if_foreign, without_zeros
from sksv._process import filtering, risk, simulation
from sksv._process.process import Process
from sksv._tables import table_or_frame
from sksv._typing import Floats


class BaseSV(DensityMixin, TransformerMixin, FittableSV):
    """A stochastic volatility model with any law of eps."""

    def score(self, X: Any, y: Any = None, *, history: Any = None) -> float:
        """Compute the total log-likelihood, without any penalty.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.
        y : None
            Ignored.
        history : array-like, optional
            The returns that came just before X. Without it, g starts from its stationary law.

        Returns
        -------
        float
        """
        return float(self._each_row(filtering.log_densities, X, history)[1].sum())

    def score_samples(self, X: Any, *, history: Any = None) -> Any:
        """Compute the log density of each return, given the returns before it.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.
        history : array-like, optional
            The returns that came just before X. Without it, g starts from its stationary law.

        Returns
        -------
        ndarray or Series of shape (n,)
            0 where a return is missing. The sum is :meth:`score`.
        """
        return Rows.vector(*self._each_row(filtering.log_densities, X, history), "log_score")

    def volatility(
        self, X: Any, kind: str = "smoothed", *, quantile: float | None = None, history: Any = None
    ) -> Any:
        """Estimate the standard deviation of the return at each row.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.
        kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
            Use all rows, the rows up to each row, or only the rows before it.
        quantile : float, optional
            Give this quantile of the unknown volatility ``std(eps) * exp(g / 2)``.
            0.025 and 0.975 bound a 95% band.
        history : array-like, optional
            The returns that came just before X. Without it, g starts from its stationary law.

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        arguments.choice("kind", kind, ("smoothed", "filtered", "predicted"))
        if quantile is not None:
            quantile = arguments.number("quantile", quantile, 0, 1)
        rows = self._each_row(filtering.volatility, X, history, kind, quantile)
        return Rows.vector(*rows, "volatility")

    def predict(self, X: Any) -> Any:
        """Forecast each row's volatility from the rows before it.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        return self.volatility(X, "predicted")

    def transform(self, X: Any) -> Any:
        """Give the forecast of :meth:`predict` as a column, for a pipeline.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.

        Returns
        -------
        ndarray or DataFrame of shape (n, 1)
        """
        series, values = self._each_row(filtering.volatility, X, None, "predicted", None)
        return series.frame({"volatility": values})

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

    def decode(self, X: Any) -> Any:
        """Find the most probable path of the log-volatility g, by Viterbi's algorithm.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        return Rows.vector(*self._each_row(filtering.best_path, X, None), "log_volatility")

    def pseudo_residuals(self, X: Any, *, history: Any = None) -> Any:
        """Compute forecast pseudo-residuals, which are standard normal if the model is right.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.
        history : array-like, optional
            The returns that came just before X. Without it, g starts from its stationary law.

        Returns
        -------
        ndarray or Series of shape (n,)
            NaN where a return is missing.
        """
        rows = self._each_row(filtering.pseudo_residuals, X, history)
        return Rows.vector(*rows, "pseudo_residual")

    def value_at_risk(self, X: Any, alpha: float = 0.01, *, history: Any = None) -> Any:
        """Forecast the loss that each row's return exceeds with probability alpha.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        history : array-like, optional
            The returns that came just before X. Without it, g starts from its stationary law.

        Returns
        -------
        ndarray or Series of shape (n,)
            A positive loss from the rows before each row: compare it with ``-X``, unshifted.
        """
        rows = self._each_row(risk.one_step, X, history, arguments.tail_probability(alpha), False)
        return Rows.vector(*rows, "value_at_risk")

    def expected_shortfall(self, X: Any, alpha: float = 0.01, *, history: Any = None) -> Any:
        """Forecast each row's mean loss beyond its value at risk.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        history : array-like, optional
            The returns that came just before X. Without it, g starts from its stationary law.

        Returns
        -------
        ndarray or Series of shape (n,)
            A positive loss from the rows before each row.
        """
        rows = self._each_row(risk.one_step, X, history, arguments.tail_probability(alpha), True)
        return Rows.vector(*rows, "expected_shortfall")

    def forecast(
        self,
        X: Any,
        horizon: int = 1,
        *,
        alpha: float = 0.01,
        cumulative: bool = False,
        random_state: Any = None,
    ) -> Any:
        """Forecast volatility and risk for the steps after X.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.
        horizon : int, default=1
            The number of steps ahead, at most 100,000.
        alpha : float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
        cumulative : bool, default=False
            Describe the sum of the returns up to each step, not that step's return alone. Its
            value at risk and expected shortfall are simulated from step 2 on.
        random_state : int or NumPy generator, optional
            Seeds that simulation. The default is a fixed seed.

        Returns
        -------
        table or DataFrame
            Columns ``volatility``, ``value_at_risk`` and ``expected_shortfall``, with a row
            for each of the steps 1 to ``horizon``.
        """
        process, series = self._process(), read(X)
        grid, state = filtering.state_after(process, self._timeline(process, series, None))
        table = forecast_table(process, grid, state, horizon, alpha, cumulative, random_state)
        return table if series.index is None else table_or_frame(table, range(1, horizon + 1))

    def stream(self, history: Any = None) -> Stream:
        """Start a filter that takes one return at a time.

        Parameters
        ----------
        history : array-like, optional
            The returns so far. Without it, g starts from its stationary law.

        Returns
        -------
        Stream
            It keeps today's parameters, whatever becomes of this model.
        """
        process = self._process()
        past = self._timeline(process, read_history(history), None)
        grid, state = filtering.state_after(process, past)
        snapshot = copy.copy(self)
        snapshot._training = None  # a stream's size must not depend on any series
        return Stream._start(snapshot, grid, state, observed(past).size > 0)

    def sample(
        self,
        n_samples: int = 1,
        random_state: Any = None,
        *,
        history: Any = None,
        return_states: bool = False,
    ) -> Any:
        """Simulate one path.

        Parameters
        ----------
        n_samples : int, default=1
            Its length, at most 20 million.
        random_state : int or NumPy generator, optional
            The default is the model's own ``random_state``.
        history : array-like, optional
            Returns that the path continues. Without it, g starts from its stationary law.
        return_states : bool, default=False
            Also return g.

        Returns
        -------
        returns : ndarray of shape (n_samples, 1)
        g : ndarray of shape (n_samples,)
            Only with ``return_states``.
        """
        process = self._process()
        past = self._timeline(process, read_history(history), None)
        size = arguments.whole("n_samples", n_samples, 1, simulation.MAX_SAMPLES)
        return_states = arguments.flag("return_states", return_states)
        rng = arguments.generator(self.random_state if random_state is None else random_state)
        if past.size:
            first = simulation.draw_states(*filtering.state_after(process, past), 1, rng)[0]
        else:
            first = rng.normal(0.0, process.dynamics.spread)
        returns, g = simulation.path(process, size, first, rng)
        return (returns[:, None], g) if return_states else returns[:, None]

    def aic(self, X: Any) -> float:
        """Compute Akaike's information criterion. A spline counts as ``edf_`` parameters.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.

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
        X : array-like of shape (n,), (n, 1) or (n, 2)
            One series of returns, oldest first unless its index holds dates. NaN is a missing
            return. Two columns are ``[step, return]``, as from :func:`with_steps`.

        Returns
        -------
        float
            Lower is better.
        """
        count = self._n_parameters()
        n_seen = observed(without_zeros(read(X).values, self.zeros_)).size
        if n_seen == 0:
            raise ValueError("Every value of X is missing (NaN), so it has no BIC.")
        return math.log(n_seen) * count - 2 * self.score(X)

    def __sklearn_tags__(self) -> Any:
        return series_tags(super().__sklearn_tags__())

    def _each_row(
        self, function: Callable[..., Floats], X: Any, history: Any, *options: Any
    ) -> tuple[Rows, Floats]:
        """Apply a function of the process and the timeline, and return X's rows of its result."""
        process = self._process()
        series = read(X)
        return series, series.from_timeline(
            function(process, self._timeline(process, series, history), *options)
        )

    def _timeline(self, process: Process, series: Rows, history: Any) -> Floats:
        past = read_history(history)
        for part in (past, series):
            warn_if_foreign(part.values, process.law.scale, process.dynamics.spread)
        return prepare_scoring(after_history(series, past), self.zeros_, self.zeros == "auto")
