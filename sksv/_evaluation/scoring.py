"""The losses and tests by which ``compare`` judges forecasts, and the Diebold-Mariano test."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import stats

from sksv._evaluation.backtest import backtest
from sksv._evaluation.backtest_input import multi_period_returns
from sksv._model.filtering.forecasting import Tail
from sksv._model.filtering.residual_tests import jarque_bera
from sksv._utils.typing import Floats


def _losses_of_model(
    y: Floats, realized: Floats | None, forecasts: dict[str, Floats], tail: Tail
) -> dict[str, Floats]:
    """Return one model's loss in each period, by the name of the scoring rule.

    ``y`` has the returns and ``realized`` any realized variances. ``forecasts`` are keyed by the
    names of ``walk_forward``'s columns.
    """
    alpha = tail.alpha
    loss = -tail.side * y
    variance = np.where(np.isnan(y), np.nan, forecasts["volatility"] ** 2)
    var = forecasts["value_at_risk"]
    # Fissler and Ziegel's loss of degree zero is defined where the shortfall is a loss.
    es = np.where(forecasts["expected_shortfall"] > 0, forecasts["expected_shortfall"], np.nan)
    excess = np.maximum(loss - var, 0.0)
    squares = (y - np.nan_to_num(forecasts["mean"])) ** 2 if realized is None else realized
    return {
        "log_score": -forecasts["log_score"],
        "qlike": squares / variance + np.log(variance),
        **({} if realized is None else {"mse": (realized - variance) ** 2}),
        "pinball": excess - alpha * (loss - var),
        "fz0": (excess / alpha + var) / es + np.log(es) - 1,
    }


class Scores:
    """The out-of-sample losses and tests of several models, on the periods that all score.

    ``returns`` and the ``realized`` variances are for single periods. ``forecasts`` has each
    model's columns for the same periods. Of the ``n_given`` returns over the horizon, ``n_scored``
    are scored. Of those, ``n_tested`` do not overlap, and ``n_measured`` enter qlike.
    """

    def __init__(
        self,
        returns: Floats,
        forecasts: Mapping[str, dict[str, Floats]],
        tail: Tail,
        horizon: int,
        realized: Floats | None,
    ) -> None:
        returns = multi_period_returns(returns, horizon)
        realized = None if realized is None else multi_period_returns(realized, horizon)
        self._horizon = horizon
        self._forecasts = forecasts
        self._tail = tail
        # Scores are comparable only on the rows that every model scores.
        has_score = [
            ~np.isnan(returns + columns.get("known", columns["pseudo_residual"]))
            for columns in forecasts.values()
        ]
        self._scored = np.all(has_score, axis=0)
        self.n_scored = int(self._scored.sum())
        self.n_given = int(np.count_nonzero(~np.isnan(returns)))
        if self.n_scored < 2:
            raise ValueError(
                f"X_test has fewer than two {'' if horizon == 1 else 'multi-period '}returns that "
                "every model scores. Pass more."
            )
        steps = np.arange(returns.size) - self._scored.argmax()
        self._tested = self._scored & (steps % horizon == 0)  # these do not overlap
        self.n_tested = int(self._tested.sum())
        self._y = np.where(self._scored, returns, np.nan)
        self._log_scores = {
            name: columns["log_score"][self._scored] for name, columns in forecasts.items()
        }
        self._losses = {
            name: _losses_of_model(self._y, realized, columns, tail)
            for name, columns in forecasts.items()
        }
        self.names = list(next(iter(self._losses.values())))  # of the losses
        self._rows: dict[str, Any] = dict.fromkeys(self.names, self._scored)
        if realized is not None:
            self._rows["qlike"] = self._rows["mse"] = self._scored & ~np.isnan(realized)
        self.n_measured = int(self._rows["qlike"].sum())
        if self.n_measured < 2:
            raise ValueError(
                "realized covers fewer than two of the scored returns. Check its dates."
            )
        totals = {name: x.sum() for name, x in self._log_scores.items() if not np.isnan(x.sum())}
        self.best = max(totals, key=totals.__getitem__, default=None)

    def row(self, name: str) -> dict[str, Any]:
        """Return one model's total log score, p-values and mean losses, by column name."""
        scores = self._log_scores[name]
        p_value = math.nan
        if self.best is not None and name != self.best and not np.isnan(scores).any():
            _, p_value = diebold_mariano(self._log_scores[self.best] - scores, self._horizon)
        means = {loss: self._losses[name][loss][rows].mean() for loss, rows in self._rows.items()}
        del means["log_score"]
        tests = self._tests(self._forecasts[name])
        return {"log_score": scores.sum(), "dm_p": p_value, **tests, **means}

    def by_row(self, loss: str) -> Floats:
        """Return a loss of shape (periods, models), with NaN in periods that are not scored."""
        columns = [
            np.where(self._rows[loss], losses[loss], np.nan) for losses in self._losses.values()
        ]
        return np.column_stack(columns)

    def _tests(self, forecasts: dict[str, Floats]) -> dict[str, float]:
        """Return one model's exceedances, and the p-values of its residual, VaR and ES tests."""
        alpha, side = self._tail
        residuals = forecasts["pseudo_residual"][self._tested]
        tests = {"jarque_bera_p": math.nan if np.isnan(residuals).all() else jarque_bera(residuals)}
        var = forecasts["value_at_risk"]
        if np.isnan(var).all():
            return tests | dict.fromkeys(
                ("exceedances", "kupiec_p", "independence_p", "es_p"), math.nan
            )
        # Subtracting the mean changes no test. It keeps the value at risk of a level, such as a
        # yield, a positive loss.
        shift = side * np.nan_to_num(forecasts["mean"])
        es = forecasts["expected_shortfall"]
        shifted_es = None if np.isnan(es).all() else es + shift
        outcomes = side * self._y - shift
        horizon = self._horizon
        risk = backtest(
            outcomes, var + shift, alpha, shifted_es, horizon=horizon, summed=horizon > 1
        )
        return tests | {
            "exceedances": risk.exceedances,
            "kupiec_p": risk.p_values["kupiec"],
            "independence_p": risk.p_values["independence"],
            "es_p": risk.p_values.get("expected_shortfall", math.nan),
        }


def diebold_mariano(differences: Floats, horizon: int) -> tuple[float, float]:
    """Return the Diebold-Mariano statistic and two-sided p-value of loss differences.

    The variance is Newey and West's, with enough lags for overlapping ``horizon``-period returns.
    """
    n = differences.size
    centred = differences - differences.mean()
    # The weights fall with the lag, so the lags must reach well past the returns' overlap.
    lags = min(int(4 * (n / 100) ** (2 / 9)) + 3 * (horizon - 1), n - 1)
    variance = np.sum(centred**2) + 2 * sum(
        (1 - lag / (lags + 1)) * np.sum(centred[lag:] * centred[:-lag])
        for lag in range(1, lags + 1)
    )
    total = float(differences.sum())
    if variance <= 0:
        return (math.copysign(math.inf, total), 0.0) if differences.any() else (0.0, 1.0)
    freedom = n - 1.0
    if horizon > 1:
        # With so many lags that variance is noisy, and biased low: the weights discount the
        # autocovariances of the overlap, and subtracting the sample mean removes some variance.
        bandwidth = (lags + 1) / n
        steps = np.arange(1, horizon)
        weights = np.maximum(1 - steps / (lags + 1), 0.0)
        variance /= (1 + 2 * weights @ (1 - steps / horizon)) / horizon
        variance /= 1 - bandwidth + bandwidth**2 / 3
        freedom = 1.5 / bandwidth
    statistic = total / math.sqrt(variance)
    return statistic, float(2 * stats.t.sf(abs(statistic), freedom))
