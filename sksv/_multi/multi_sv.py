"""The model of many assets."""

import sys
from typing import Any

import numpy as np

from sksv._estimators import ahead
from sksv._input import arguments
from sksv._input.labels import as_frame, as_vector
from sksv._input.values import is_from
from sksv._multi import paths
from sksv._multi.base import BaseMulti
from sksv._multi.book import Book
from sksv._multi.copula import unit_diagonal
from sksv._multi.future import read_futures
from sksv._multi.joint_run import JointRun
from sksv._process.forecasting import MAX_HORIZON, Tail
from sksv._tables import Table, table_or_frame
from sksv._typing import Floats


class MultiSV(BaseMulti):
    """A model for each asset, joined by a moving correlation and a Student-t copula.

    Each asset keeps the forecast law of its own model. The copula joins their pseudo-residuals,
    with Engle's DCC recursion for its correlation, and lets assets crash together. A portfolio's
    return is the weighted sum of its assets' simple returns, so its risk is a share of capital.

    Parameters
    ----------
    estimator : estimator, optional
        The model of one series that each asset gets a copy of. The default is ``AutoSV()``.
    n_jobs : int, optional
        The number of joblib workers; -1 uses all cores. It does not change the result.
    verbose : bool, optional
        Whether to show a progress bar. None shows one once the work has taken two seconds.
    resume : bool, optional
        Without ``history=``, take the training rows that come before X as its history.
        The default is the estimator's own setting.
    returns : {"log", "simple"}, default="log"
        What X holds. Only a portfolio's risk depends on it.
    random_state : int or NumPy generator, optional
        Seeds :meth:`sample` and :meth:`simulate` when they are given no seed. The fit needs none.

    Attributes
    ----------
    assets_ : list
        The names of the assets, or their positions.
    estimators_ : list
        Each asset's fitted model, or None where it failed.
    named_estimators_ : dict
        The fitted models by asset.
    failures_, warnings_ : dict
        By asset: why its fit failed, and all that it warned of.
    correlation_ : ndarray of shape (n_assets, n_assets)
        The correlation to which the copula's reverts.
    dcc_a_, dcc_b_ : float
        The weights of the last row and of the last correlation in the next one.
    common_a_, common_b_ : float
        The same for the strength of the common factor, which moves all correlations quickly.
    nu_ : float
        The copula's degrees of freedom. Few mean that assets crash together.
    downside_ : float
        How much stronger the common factor is when it falls. Scenarios and a portfolio's tail
        use the correlations of such days, but never to lower the risk of a hedged portfolio.
    n_features_in_ : int
        The number of columns seen in fit.

    Examples
    --------
    >>> import numpy as np
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from sksv import MultiSV
    >>> returns = np.log(load_sp500_dataset()[["KO", "PEP", "XOM"]]).diff()
    >>> model, later = MultiSV().fit(returns["2015":"2021"]), returns["2022":]
    >>> model.covariance(later).shape
    (3, 3)
    >>> model.value_at_risk(later, weights={"KO": 1.0, "PEP": -1.0}).shape
    (249,)
    """

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_jobs: int | None = None,
        verbose: bool | None = None,
        resume: bool | None = None,
        returns: str = "log",
        random_state: Any = None,
    ) -> None:
        self._store(locals())

    def score(
        self, X: Any, y: Any = None, *, history: Any = None, sample_weight: Any = None
    ) -> float:
        """Compute the total joint log-likelihood.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        y : None
            Ignored.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.
        sample_weight : array-like of shape (n,), optional
            A factor on each row's log density.

        Returns
        -------
        float
        """
        run = self._run(X, history)
        return float((_log_densities(run) * run.series.row_weights(sample_weight)).sum())

    def score_samples(self, X: Any, *, history: Any = None) -> Any:
        """Compute the joint log density of the returns on each row, given the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        ndarray or Series of shape (n,)
        """
        run = self._run(X, history)
        return as_vector(run.series, _log_densities(run), "log_score", blank=0.0)

    def volatility(
        self, X: Any, kind: str = "smoothed", *, weights: Any = None, history: Any = None
    ) -> Any:
        """Estimate the standard deviation of the returns at each row.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        kind : {"smoothed", "filtered", "predicted"}, default="smoothed"
            Use all rows, the rows up to each row, or only the rows before it. A portfolio's
            correlations always come from the rows before.
        weights : dict, Series, array-like or DataFrame, optional
            Give the figure of this portfolio. Weights are shares of capital, negative for shorts,
            by name (absent names have none) or in X's order. A matrix has a row for each row of X.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets), or with weights (n,)
        """
        arguments.choice("kind", kind, ("smoothed", "filtered", "predicted"))
        run = self._run(X, history, forecasting=kind == "predicted")
        if weights is None:
            return _by_asset(run, run.each(lambda own: own.volatility(kind, None)))
        return as_vector(
            run.series,
            run.series.from_timeline(self._book(run, weights).volatility(kind)),
            "volatility",
        )

    def predict(self, X: Any, *, history: Any = None) -> Any:
        """Forecast each asset's volatility on each row from the rows before it.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets)
        """
        return self.volatility(X, "predicted", history=history)

    def transform(self, X: Any, *, history: Any = None) -> Any:
        """Give the forecasts of :meth:`predict` as features, with the assets in the order of fit.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets)
        """
        run = self._run(X, history)
        values = run.by_asset(
            np.column_stack(run.each(lambda own: own.volatility("predicted", None)))
        )
        return as_frame(
            run.series,
            run.series.from_timeline(values[:, np.argsort(run.order)]),
            self.get_feature_names_out().tolist(),
        )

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
        names: Any = map(str, self.assets_)
        if not self._training["layout"][0]:
            unnamed = input_features is None or len(input_features) != len(self.assets_)
            names = (f"x{i}" for i in self.assets_) if unnamed else input_features
        return np.array(list(names), dtype=object)

    def pseudo_residuals(self, X: Any, *, history: Any = None) -> Any:
        """Compute each asset's forecast pseudo-residuals.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets)
        """
        run = self._run(X, history)
        return _by_asset(run, list(run.residuals.T))

    def covariance(self, X: Any, *, future: Any = None, history: Any = None) -> Any:
        """Forecast the covariance matrix of the row after X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        future : DataFrame, dict or array-like, optional
            The regressors of the rows to come, a row for each step. Only a model with
            regressors takes it, and that model needs it.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        ndarray or DataFrame of shape (n_assets, n_assets)
            In the units of X. An asset without a model has NaN in its row and column.
        """
        run = self._run(X, history, may_be_empty=True)
        run.warn_if_silent(
            np.ones((1, len(run.members)), bool), True, "Leave it out of any portfolio."
        )
        blank = [own[0] for own in read_futures(run, future, 1)]
        residuals, deviations = run.with_next_row(blank).whole("pseudo_residual", "volatility")
        matrix = unit_diagonal(run.copula.after(residuals[:-1]).r) * np.outer(
            deviations[-1], deviations[-1]
        )
        matrix = run.by_asset(run.by_asset(matrix), axis=0)
        if not _wants_pandas(run, X):
            return matrix
        import pandas as pd

        return pd.DataFrame(matrix, pd.Index(run.names), pd.Index(run.names))

    def value_at_risk(
        self,
        X: Any,
        alpha: Any = 0.01,
        *,
        side: str = "long",
        weights: Any = None,
        history: Any = None,
    ) -> Any:
        """Forecast the loss that each row exceeds with probability alpha.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        alpha : float or list of float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
            A list gives a column for each, from one pass.
        side : {"long", "short"}, default="long"
            The position whose loss is meant. A short one loses when the return is positive.
        weights : dict, Series, array-like or DataFrame, optional
            Give the figure of this portfolio. Weights are shares of capital, negative for shorts,
            by name (absent names have none) or in X's order. A matrix has a row for each row of X.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets), or with weights (n,)
            A positive loss: by asset in the units of X, and for a portfolio as a share of capital.
            A list of alphas adds an axis, or a level of columns, before the assets.
        """
        return self._risk("value_at_risk", X, alpha, side, weights, history)

    def expected_shortfall(
        self,
        X: Any,
        alpha: Any = 0.01,
        *,
        side: str = "long",
        weights: Any = None,
        history: Any = None,
    ) -> Any:
        """Forecast each row's mean loss beyond its value at risk.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        alpha : float or list of float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
            A list gives a column for each, from one pass.
        side : {"long", "short"}, default="long"
            The position whose loss is meant. A short one loses when the return is positive.
        weights : dict, Series, array-like or DataFrame, optional
            Give the figure of this portfolio. Weights are shares of capital, negative for shorts,
            by name (absent names have none) or in X's order. A matrix has a row for each row of X.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets), or with weights (n,)
            As for :meth:`value_at_risk`.
        """
        return self._risk("expected_shortfall", X, alpha, side, weights, history)

    def es_contributions(
        self, X: Any, alpha: Any = 0.01, *, weights: Any, side: str = "long", history: Any = None
    ) -> Any:
        """Split a portfolio's expected shortfall into each position's mean loss in that tail.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
        alpha : float or list of float, default=0.01
            The probability of the tail, at most 0.5: 0.01 gives the 99% value at risk.
            A list gives a column for each, from one pass.
        weights : dict, Series, array-like or DataFrame
            The portfolio, as for :meth:`expected_shortfall`.
        side : {"long", "short"}, default="long"
            The position whose loss is meant. A short one loses when the return is positive.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets)
            Each row sums to the expected shortfall. A hedge contributes a negative amount.
        """
        alphas, run = arguments.tail_probabilities(alpha), self._run(X, history)
        parts = self._book(run, weights).risk(alphas, arguments.side(side)).contributions
        return _by_alpha_and_asset(run, parts, alpha, blank=0.0)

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
    ) -> Any:
        """Forecast volatility and risk for the steps after X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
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
        weights : dict, Series or array-like, optional
            Give the figures of this portfolio. With ``cumulative``, it is bought now and held.
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        table or DataFrame
            ``volatility``, ``value_at_risk`` and ``expected_shortfall``, with a row for each step.
            Without weights, each has a column for each asset.
        """
        ahead.refuse_horizon_as_data(X, "forecast")
        run, tails = self._run(X, history, may_be_empty=True), ahead.forecast_tail(alpha, side)
        futures = read_futures(run, future, arguments.whole("horizon", horizon, 1, MAX_HORIZON))
        cumulative, seed = (
            arguments.flag("cumulative", cumulative),
            0 if random_state is None else random_state,
        )
        steps = range(1, horizon + 1) if _wants_pandas(run, X) else None
        if weights is not None:
            rows = self._book(run, weights, after=True).forecast(
                futures, tails, cumulative, arguments.generator(seed)
            )
            return table_or_frame(
                Table(dict(zip(ahead.FORECAST_COLUMNS, rows, strict=True))), steps
            )
        each = [
            (origin.sums if cumulative else origin.single_days)(
                own, tails, arguments.generator(seed)
            )
            for origin, own in zip(run.each(lambda own: own.end()), futures, strict=True)
        ]
        rows = run.by_asset(np.stack(each, axis=-1))
        if steps is None:
            return Table(dict(zip(ahead.FORECAST_COLUMNS, rows, strict=True)))
        import pandas as pd

        return pd.DataFrame(
            np.hstack(list(rows)),
            steps,
            pd.MultiIndex.from_product([ahead.FORECAST_COLUMNS, run.names]),
        )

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
        """Simulate many paths of the returns after X. They share the expected correlations.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            A column of returns for each asset, with NaN where it has none. Two levels of columns,
            (asset, field), carry each asset's measures and regressors.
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
        history : array-like or DataFrame of shape (n_before, n_assets), optional
            The rows that came just before X. Without it, ``resume`` decides. ``[]`` starts cold.

        Returns
        -------
        returns : ndarray of shape (n_paths, horizon, n_assets)
        volatility : ndarray of shape (n_paths, horizon, n_assets)
            Only with ``return_volatility``.
        """
        ahead.refuse_horizon_as_data(X, "simulate")
        run, keep = (
            self._run(X, history, may_be_empty=True),
            arguments.flag("return_volatility", return_volatility),
        )
        horizon, n_paths = ahead.simulation_size(horizon, n_paths, len(run.order))
        futures, rng = read_futures(run, future, horizon), self._rng(random_state)
        state, origins = (
            run.copula.after(run.residuals),
            run.each(lambda own: own.end(), screen=False),
        )
        out, done = np.empty((1 + keep, n_paths, horizon, len(run.order))), 0

        def correlation(day: int) -> Floats:
            return run.copula.in_a_fall(run.copula.expected(state, day))

        for chunk in paths.chunks(run.copula, correlation, origins, futures, n_paths, rng, keep):
            out[:, done : done + chunk.shape[1]] = run.by_asset(chunk)
            done += chunk.shape[1]
        return tuple(out) if keep else out[0]

    def sample(
        self,
        n_samples: int = 1,
        random_state: Any = None,
        *,
        history: Any = None,
        future: Any = None,
    ) -> Floats:
        """Simulate one path, along which the correlation moves. For many use :meth:`simulate`.

        Parameters
        ----------
        n_samples : int, default=1
            Its length.
        random_state : int or NumPy generator, optional
            The default is the model's own ``random_state``. If that is a number, every call
            gives the same path.
        history : array-like or DataFrame, optional
            The rows that the path continues. Without it, ``resume`` decides.
        future : DataFrame, dict or array-like, optional
            The regressors of the rows to come, a row for each step. Only a model with
            regressors takes it, and that model needs it.

        Returns
        -------
        ndarray of shape (n_samples, n_assets)
            The assets are in the order of fit.
        """
        run, rng = self._run([], history, may_be_empty=True), self._rng(random_state)
        size = arguments.whole("n_samples", n_samples, 1, 20_000_000 // len(run.order))
        futures, state = read_futures(run, future, size), run.copula.after(run.residuals)
        joint = paths.JointDraws(run.copula.path(state, size, rng)[:, None], run.copula.target, rng)
        origins = run.each(lambda own: own.end(), screen=False)
        return run.by_asset(paths.walk_together(origins, futures, joint, keep=False)[0, 0])

    def _rng(self, random_state: Any) -> np.random.Generator:
        return arguments.generator(self.random_state if random_state is None else random_state)

    def _book(self, run: JointRun, weights: Any, after: bool = False) -> Book:
        return Book(run, weights, self.returns == "log", after)

    def _risk(self, name: str, X: Any, alpha: Any, side: Any, weights: Any, history: Any) -> Any:
        alphas, sign, run = (
            arguments.tail_probabilities(alpha),
            arguments.side(side),
            self._run(X, history),
        )
        if weights is None:
            tails = [Tail(a, sign) for a in alphas]
            each = run.each(lambda own: own.one_step([name], tails)[name])
            return _by_alpha_and_asset(run, np.stack(each, axis=-1), alpha)
        var, parts = self._book(run, weights).risk(alphas, sign)
        losses = run.series.from_timeline(var if name == "value_at_risk" else parts.sum(axis=2))
        return (
            as_frame(run.series, losses, alphas)
            if arguments.listed(alpha)
            else as_vector(run.series, losses[:, 0], name)
        )


def _log_densities(run: JointRun) -> Floats:
    residuals, scores = run.whole("pseudo_residual", "log_score")
    joint = scores[run.first :].sum(axis=1) + run.copula.log_densities(residuals, run.first)
    return run.series.from_timeline(joint)


def _by_asset(run: JointRun, columns: list[Floats]) -> Any:
    return as_frame(
        run.series, run.series.from_timeline(run.by_asset(np.column_stack(columns))), run.names
    )


def _by_alpha_and_asset(run: JointRun, values: Floats, alpha: Any, blank: float = np.nan) -> Any:
    """Label steps by alphas by members."""
    values, alphas = (
        run.series.from_timeline(run.by_asset(values, blank=blank)),
        arguments.listed(alpha),
    )
    if not alphas:
        return as_frame(run.series, values[:, 0], run.names)
    if run.series.index is None:
        return values
    return as_frame(
        run.series,
        values.reshape(len(values), -1),
        [(a, name) for a in alphas for name in run.names],
    )


def _wants_pandas(run: JointRun, X: Any) -> bool:
    """An empty X has no kind of its own, so it takes that of the training rows."""
    return is_from("pandas", X) or (
        len(run.series) == 0 and bool(run.layout.labels) and "pandas" in sys.modules
    )
