"""Score one-step forecasts on skfolio's 20 stocks and the index, beside arch's models.

    python examples/benchmarks/panel.py [--train 2000 2007] [--until 2013-08-01]

Each figure is the out-of-sample log-likelihood less that of GARCH(1,1)-t. Parameters stay
fixed after the training years, and each forecast uses all earlier returns.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from peers import PEERS
from skfolio.datasets import load_sp500_dataset, load_sp500_index
from sklearn.base import clone

from sksv import SV0, AutoSV, SVsp, SVt

BOTH = {"leverage": True, "fit_mean": True}
MODELS = {
    **PEERS,
    "SV0": SV0(),
    "SVt": SVt(),
    "SVsp": SVsp(),
    "SVt leverage": SVt(**BOTH),
    "SVsp leverage": SVsp(penalty="log-ratio", **BOTH),
    "AutoSV": AutoSV(),
}


def scores(prices, first, last, until):
    returns = np.log(prices[first:until]).diff().iloc[1:]
    next_year = str(int(last) + 1)
    train = returns[:last].to_numpy()
    test = returns[next_year:].to_numpy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the zeros that leave a series out
        fitted = {name: clone(model).fit(train) for name, model in MODELS.items()}
        if fitted["SVt"].zeros_ == "missing":
            return {}  # arch would score other days than sksv does
        return {name: model.score(test, history=train) for name, model in fitted.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--train", nargs=2, default=["2000", "2007"], metavar="YEAR")
    parser.add_argument("--until", default="2013-08-01")
    options = parser.parse_args()
    prices = load_sp500_dataset().join(load_sp500_index())
    jobs = (delayed(scores)(prices[name], *options.train, options.until) for name in prices)
    table = pd.DataFrame(Parallel(n_jobs=-1)(jobs), index=prices.columns).dropna(how="all")
    print("Left out for their many zeros:", list(prices.columns.difference(table.index)))
    gains = table.sub(table.pop("GARCH-t"), axis=0)
    print(gains.round(1).to_string(), end="\n\n")
    summary = {
        "mean": gains.mean(),
        "median": gains.median(),
        "worst": gains.min(),
        "beats GARCH-t": (gains > 0).sum(),
        "beats GJR": gains.gt(gains["GJR skew-t"], axis=0).sum(),
        "beats EGARCH": gains.gt(gains["EGARCH skew-t"], axis=0).sum(),
    }
    print(f"Over {len(gains)} series", pd.DataFrame(summary).round(1).to_string(), sep="\n")
