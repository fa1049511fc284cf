"""Fit and compare models on a whole panel of assets, on local cores or on Dask.

python examples/scale_out.py                     # all local cores
python examples/scale_out.py --dask              # a local Dask cluster
python examples/scale_out.py --dask tcp://...    # your own scheduler
"""

import argparse

import joblib
import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset

import sksv

MODELS = {
    "SV0": sksv.SV0(),
    "SVt": sksv.SVt(),
    "recommended": sksv.SVsp(leverage=True, fit_mean=True, penalty="log-ratio"),
}


def one_asset(returns):
    table = sksv.compare(MODELS, returns["2008":"2015"], returns["2016":"2021"], verbose=False)
    return pd.DataFrame(table).set_index("model")


def whole_panel(returns):
    jobs = (joblib.delayed(one_asset)(returns[name]) for name in returns)
    tables = joblib.Parallel(n_jobs=-1, verbose=5)(jobs)
    return pd.concat(tables, keys=returns.columns, names=["asset"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dask", nargs="?", const="", metavar="ADDRESS")
    parser.add_argument("--assets", type=int, default=20, help="how many assets to take")
    options = parser.parse_args()
    returns = np.log(load_sp500_dataset().iloc[:, : options.assets]).diff()
    if options.dask is None:
        results = whole_panel(returns)
    else:
        from distributed import Client

        local = {} if options.dask else {"host": "127.0.0.1", "dashboard_address": None}
        with Client(options.dask or None, **local), joblib.parallel_config(backend="dask"):
            results = whole_panel(returns)
    scores = results["log_score"].unstack()[list(MODELS)]
    print("Out-of-sample log score, less the best on each asset")
    print(scores.sub(scores.max(axis=1), axis=0).round(1))
