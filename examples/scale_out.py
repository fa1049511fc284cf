"""Fit a FactorSV to a book of assets, on local cores or on Dask.

python examples/scale_out.py                     # all local cores
python examples/scale_out.py --dask              # a local Dask cluster
python examples/scale_out.py --dask tcp://...    # your own scheduler
"""

import argparse

import joblib
from skfolio.datasets import load_sp500_dataset

from sksv import FactorSV, LogReturns

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dask", nargs="?", const="", metavar="ADDRESS")
    parser.add_argument("--assets", type=int, default=20, help="how many assets to take")
    options = parser.parse_args()
    prices = load_sp500_dataset()["2015":].iloc[:, : options.assets]
    returns = LogReturns().fit_transform(prices)
    model = FactorSV(n_jobs=-1, verbose=True)
    if options.dask is None:
        model.fit(returns)
    else:
        from distributed import Client

        if options.dask:
            client = Client(options.dask)
        else:
            client = Client(host="127.0.0.1", dashboard_address=None)
        with client, joblib.parallel_config(backend="dask"):
            model.fit(returns)
    print(model.summary())
