"""Forecast the sums of 5, 22 and 63 days, beside arch's models and a HAR regression.

    python examples/benchmarks/horizons.py

The series are skfolio's 20 stocks, two indices and oil. Each fit takes 2,000 rows and forecasts
the next 1,000, from 2007 on.

qlike    1,000 times the mean QLIKE loss of the variance against the days' summed squares, less
         GARCH-t's; lower is better
pinball  the loss of the 5% VaR over GARCH-t's; lower is better
hits     exceedances of that VaR, in percent
won      the series on which AutoSV has the lower QLIKE loss
"""

import warnings

import numpy as np
import pandas as pd
from arch.data import nasdaq, wti
from joblib import Parallel, delayed
from peers import PEERS
from skfolio.datasets import load_sp500_dataset, load_sp500_index
from sklearn.base import clone
from sklearn.linear_model import GammaRegressor

from sksv import AutoSV

HORIZONS = (5, 22, 63)
ALPHA = 0.05
N_TRAIN = 2000
N_TEST = 1000
MODELS = {**PEERS, "AutoSV": AutoSV(zeros="observed")}


def ahead(y, horizon):
    """Sum each row and the next ones."""
    return y.rolling(horizon).sum().shift(1 - horizon)


def har(y, horizon):
    """Regress the coming variance on that of the last day, week, month and quarter.

    Without intraday data these are squared returns. The regression is in logs and by the QLIKE
    loss, which does far better here than least squares. Its VaR is filtered historical simulation.
    """
    squares = y**2 / np.mean(y[:N_TRAIN] ** 2)
    past = np.column_stack([squares.rolling(n).mean().shift() for n in (1, 5, 22, 66)])
    past = np.log(past + 0.05)
    known = slice(66, N_TRAIN - horizon + 1)
    target = ahead(y**2, horizon)[known].clip(lower=1e-8)
    fit = GammaRegressor(alpha=0).fit(past[known], target)
    residuals = ahead(y, horizon)[known] / np.sqrt(fit.predict(past[known]))
    volatility = np.sqrt(fit.predict(past[N_TRAIN:]))
    return volatility, -residuals.quantile(ALPHA) * volatility


def window_losses(y):
    """Yield each model's losses on the rows of one window."""
    train = y[:N_TRAIN]
    test = y[N_TRAIN:]
    fitted = {name: clone(model).fit(train) for name, model in MODELS.items()}
    for horizon in HORIZONS:
        options = {"horizon": horizon, "history": train}
        forecasts = {
            name: (model.predict(test, **options), model.value_at_risk(test, ALPHA, **options))
            for name, model in fitted.items()
        }
        for name, (volatility, var) in {**forecasts, "HAR": har(y, horizon)}.items():
            excess = -ahead(test, horizon) - var
            losses = {
                "qlike": 1000 * (ahead(test**2, horizon) / volatility**2 + 2 * np.log(volatility)),
                "pinball": excess.clip(lower=0) - ALPHA * excess,
                "hits": 100.0 * (excess > 0),
            }
            yield pd.DataFrame(losses)[:N_TEST].dropna().assign(days=horizon, model=name)


def judge(prices):
    y = np.log(prices.dropna()["1999":]).diff().iloc[1:].reset_index(drop=True)
    starts = range(0, len(y) - N_TRAIN - N_TEST + 1, N_TEST)
    # A window runs on to the end of its last sum.
    windows = [y[start : start + N_TRAIN + N_TEST + max(HORIZONS)] for start in starts]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that EGARCH's sums have no variance under a Student-t
        rows = pd.concat(losses for window in windows for losses in window_losses(window))
    table = rows.groupby(["days", "model"], sort=False).mean()
    baseline = table.xs("GARCH-t", level="model")
    table["qlike"] -= baseline["qlike"]
    table["pinball"] /= baseline["pinball"]
    table["won"] = table["qlike"].gt(table["qlike"].xs("AutoSV", level="model"), level="days")
    return table


if __name__ == "__main__":
    groups = {
        "stocks": [prices for _, prices in load_sp500_dataset().items()],
        "S&P 500 and Nasdaq": [load_sp500_index()["SP500"], nasdaq.load()["Adj Close"]],
        "oil": [wti.load().iloc[:, 0]],
    }
    summary = {"qlike": "mean", "pinball": "mean", "hits": "mean", "won": "sum"}
    for name, series in groups.items():
        tables = pd.concat(Parallel(n_jobs=-1)(map(delayed(judge), series)))
        table = tables.groupby(["days", "model"], sort=False).agg(summary)
        print(f"{name}: {len(series)} series")
        print(table.round({"qlike": 0, "pinball": 3, "hits": 1}), end="\n\n", flush=True)
