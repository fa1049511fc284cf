"""The half of the base class that applies parameters to a series."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import DensityMixin, TransformerMixin

from sksv._docstrings import documented
from sksv._estimators.fitting import Parameters
from sksv._estimators.stream import Stream, forecast_table
from sksv._input import arguments
from sksv._input.alignment import after_history, read_history
from sksv._input.diagnosis import observed, prepare_scoring, warn_if_foreign, without_zeros
from sksv._input.series import Series, read, series_tags
from sksv._process import filtering, risk, simulation
from sksv._process.process import Process
from sksv._tables import table_or_frame
from sksv._typing import Floats


class BaseSV(DensityMixin, TransformerMixin, Parameters):
    """A stochastic volatility model with any law of eps."""

    @documented
    def score(self, X: Any, y: Any = None, *, history: Any = None) -> float:
        """Compute the total log-likelihood, without any penalty.

        Parameters
        ----------
        {X}
        {y}
        {history}

        Returns
        -------
        float
        """
        return float(self._each_row(filtering.log_densities, X, history)[1].sum())

    @documented
    def score_samples(self, X: Any, *, history: Any = None) -> Any:
        """Compute the log density of each return, given the returns before it.

        Parameters
        ----------
        {X}
        {history}

        Returns
        -------
        ndarray or Series of shape (n,)
            0 where a return is missing. The sum is :meth:`score`.
        """
        return Series.vector(*self._each_row(filtering.log_densities, X, history), "log_score")

    @documented
    def volatility(
        self, X: Any, kind: str = "smoothed", *, quantile: float | None = None, history: Any = None
    ) -> Any:
        """Estimate the standard deviation of the return at each row.

        Parameters
        ----------
        {X}
        kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
            Use all rows, the rows up to each row, or only the rows before it.
        quantile : float, optional
            Give this quantile of the unknown volatility ``std(eps) * exp(g / 2)``.
            0.025 and 0.975 bound a 95% band.
        {history}

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        arguments.choice("kind", kind, ("smoothed", "filtered", "predicted"))
        if quantile is not None:
            quantile = arguments.number("quantile", quantile, 0, 1)
        rows = self._each_row(filtering.volatility, X, history, kind, quantile)
        return Series.vector(*rows, "volatility")

    @documented
    def predict(self, X: Any) -> Any:
        """Forecast each row's volatility from the rows before it.

        Parameters
        ----------
        {X}

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        return self.volatility(X, "predicted")

    @documented
    def transform(self, X: Any) -> Any:
        """Give the forecast of :meth:`predict` as a column, for a pipeline.

        Parameters
        ----------
        {X}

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

    @documented
    def decode(self, X: Any) -> Any:
        """Find the most probable path of the log-volatility g, by Viterbi's algorithm.

        Parameters
        ----------
        {X}

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        return Series.vector(*self._each_row(filtering.best_path, X, None), "log_volatility")

    @documented
    def pseudo_residuals(self, X: Any, *, history: Any = None) -> Any:
        """Compute forecast pseudo-residuals, which are standard normal if the model is right.

        Parameters
        ----------
        {X}
        {history}

        Returns
        -------
        ndarray or Series of shape (n,)
            NaN where a return is missing.
        """
        rows = self._each_row(filtering.pseudo_residuals, X, history)
        return Series.vector(*rows, "pseudo_residual")

    @documented
    def value_at_risk(self, X: Any, alpha: float = 0.01, *, history: Any = None) -> Any:
        """Forecast the loss that each row's return exceeds with probability alpha.

        Parameters
        ----------
        {X}
        {alpha}
        {history}

        Returns
        -------
        ndarray or Series of shape (n,)
            A positive loss from the rows before each row: compare it with ``-X``, unshifted.
        """
        rows = self._each_row(risk.one_step, X, history, arguments.tail_probability(alpha), False)
        return Series.vector(*rows, "value_at_risk")

    @documented
    def expected_shortfall(self, X: Any, alpha: float = 0.01, *, history: Any = None) -> Any:
        """Forecast each row's mean loss beyond its value at risk.

        Parameters
        ----------
        {X}
        {alpha}
        {history}

        Returns
        -------
        ndarray or Series of shape (n,)
            A positive loss from the rows before each row.
        """
        rows = self._each_row(risk.one_step, X, history, arguments.tail_probability(alpha), True)
        return Series.vector(*rows, "expected_shortfall")

    @documented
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
        {X}
        {forecast}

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

    @documented
    def aic(self, X: Any) -> float:
        """Compute Akaike's information criterion. A spline counts as ``edf_`` parameters.

        Parameters
        ----------
        {X}

        Returns
        -------
        float
            Lower is better.
        """
        return 2 * self._n_parameters() - 2 * self.score(X)

    @documented
    def bic(self, X: Any) -> float:
        """Compute the Bayesian information criterion. A spline counts as ``edf_`` parameters.

        Parameters
        ----------
        {X}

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
    ) -> tuple[Series, Floats]:
        """Apply a function of the process and the timeline, and return X's rows of its result."""
        process = self._process()
        series = read(X)
        return series, series.from_timeline(
            function(process, self._timeline(process, series, history), *options)
        )

    def _timeline(self, process: Process, series: Series, history: Any) -> Floats:
        past = read_history(history)
        for part in (past, series):
            warn_if_foreign(part.values, process.law.scale, process.dynamics.spread)
        return prepare_scoring(after_history(series, past), self.zeros_, self.zeros == "auto")
