"""Measure what the range and other columns add to forecasts, beside arch's models.

    python examples/benchmarks/columns.py [--horizon 10]
    python examples/benchmarks/columns.py --file my.csv [--measures vix] [--regressors earnings]

Without a file: arch's S&P 500 and Nasdaq, which have ranges, and its oil price, which has none.
A file has dates in its first column, and then open, high, low and close as downloaded, or one
column of prices beside any measures and regressors.

Each fit takes 2,000 rows (half of a shorter file) and forecasts the next 1,000.

gain   the log score over GARCH-t, for each 1,000 rows; higher is better
qlike  1,000 times the mean QLIKE loss of the variance, less GARCH-t's; lower is better
hits   exceedances of the 1% VaR, or beyond one day of the 5% VaR, in percent
"""

import argparse

import numpy as np
import pandas as pd
from arch.data import nasdaq, sp500, wti
from peers import PEERS

from sksv import AutoSV, LogReturns, OHLCReturns, walk_forward


def read(table, extras):
    prices = table.drop(columns=extras)
    transformer = LogReturns() if prices.shape[1] == 1 else OHLCReturns()
    return transformer.fit_transform(prices).join(table[extras]).dropna(subset="log_return")


def judge(model, rows, horizon):
    measures = getattr(model, "measures", None) or []
    regressors = getattr(model, "regressors", None) or []
    window = min(2000, len(rows) // 2)
    walk = walk_forward(
        model,
        rows[["log_return", *measures, *regressors]].reset_index(drop=True),
        start=window,
        window=window,
        refit_every=1000,
        alpha=0.01 if horizon == 1 else 0.05,
        horizon=horizon,
        n_jobs=-1,
        verbose=False,
    )
    walk["y"] = walk["realized"] if horizon > 1 else rows["log_return"].to_numpy()[window:]
    walk = walk.dropna()
    qlike = (walk["y"] / walk["volatility"]) ** 2 + 2 * np.log(walk["volatility"])
    return {
        "gain": 1000 * walk["log_score"].mean(),
        "qlike": 1000 * np.mean(qlike),
        "hits": 100 * np.mean(walk["y"] < -walk["value_at_risk"]),
    }


def race(rows, measures, regressors, horizon):
    models = {**PEERS, "AutoSV": AutoSV(zeros="observed")}
    ranges = []
    if "range" in rows and "range" not in measures:
        ranges = ["range"]
        models["AutoSV + range"] = AutoSV(measures=ranges, zeros="observed")
    if measures or regressors:
        models["AutoSV + all"] = AutoSV(
            measures=ranges + measures, regressors=regressors, zeros="observed"
        )
    table = pd.DataFrame({name: judge(model, rows, horizon) for name, model in models.items()}).T
    table[["gain", "qlike"]] -= table.loc["GARCH-t", ["gain", "qlike"]]
    return table.round({"gain": 1, "qlike": 0, "hits": 2})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--file")
    parser.add_argument("--measures", nargs="*", default=[])
    parser.add_argument("--regressors", nargs="*", default=[])
    parser.add_argument("--horizon", type=int, default=1)
    given = parser.parse_args()
    if given.file:
        tables = {given.file: pd.read_csv(given.file, index_col=0)}
    else:
        tables = {
            "S&P 500": sp500.load(),
            "Nasdaq": nasdaq.load(),
            "Oil": wti.load()["1999":"2018"],
        }
    for name, table in tables.items():
        rows = read(table, given.measures + given.regressors)
        print(name)
        print(race(rows, given.measures, given.regressors, given.horizon), end="\n\n")
