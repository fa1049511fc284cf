"""Check the default fit against the best of ten starts, on every series and 8-year window.

python examples/benchmarks/restarts.py [--every 1] [--leverage]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from skfolio.datasets import load_sp500_dataset, load_sp500_index
from sklearn.base import clone

from sksv import SV0, SVsp, SVt


def check(model, prices):
    returns = np.log(prices).diff()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Zero returns|The estimate of")
        fit = clone(model).fit(returns)
        best = clone(model).set_params(n_init=10, random_state=0).fit(returns)
    return {
        "series": prices.name,
        "from": prices.index[0].year,
        "converged": fit.converged_ and np.isfinite(fit.log_likelihood_),
        "shortfall": best.log_likelihood_ - fit.log_likelihood_,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="years between windows")
    parser.add_argument("--leverage", action="store_true", help="fit leverage and a mean")
    options = parser.parse_args()
    prices = load_sp500_dataset().join(load_sp500_index())
    years = range(1990, 2016, options.every)
    windows = [prices[name][str(year) : str(year + 7)] for name in prices for year in years]
    for model in (SV0(), SVt(), SVsp(), SVsp(penalty="log-ratio")):
        model.set_params(leverage=options.leverage, fit_mean=options.leverage)
        table = pd.DataFrame(Parallel(n_jobs=-1)(delayed(check)(model, w) for w in windows))
        bad = table[~table["converged"] | (table["shortfall"] > 0.05)]
        print(
            f"{model}: {table['converged'].sum()} of {len(table)} converged, "
            f"largest shortfall {table['shortfall'].max():.3f}",
            flush=True,
        )
        if len(bad):
            print(bad.to_string(index=False), flush=True)
