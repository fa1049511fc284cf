"""Reproduce the paper's application: Tables 1 to 3, and its three figures.

    python examples/paper/application.py [--sony prices.csv] [--out figures]

Sony is not in skfolio's data. Its CSV needs dates in the first column, and adjusted closes
in a column named "Adj Close" or else in the last one.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats
from skfolio.datasets import load_sp500_dataset, load_sp500_index

from sksv import SV0, LogReturns, SVsp, SVspCV, SVt, plot

PERIODS = (("2000-01-03", "2007-12-31"), ("2008-01-02", "2013-08-01"))


def load(sony):
    """Return each series in sample and out of sample. Each part starts from its own prices."""
    stocks = load_sp500_dataset()
    prices = {}
    if sony:
        table = pd.read_csv(sony, index_col=0, parse_dates=True).sort_index()
        prices["Sony"] = table.get("Adj Close", table.iloc[:, -1])
    prices |= {"Merck": stocks["MRK"], "Microsoft": stocks["MSFT"]}
    prices["S&P 500"] = load_sp500_index()["SP500"]
    data = {}
    for name, series in prices.items():
        data[name] = [log_returns(series[first:last]).rename(name) for first, last in PERIODS]
    return data


def log_returns(prices):
    return LogReturns().transform(prices)["log_return"].iloc[1:]


def print_tables(data, fits):
    rows = {}
    for (name, label), model in fits.items():
        test = data[name][1]
        rows[name, label] = {
            **{p: getattr(model, p + "_", None) for p in ("phi", "sigma", "beta", "nu", "lam")},
            "skewness": float(model.innovation_.stats("s")),
            "Jarque-Bera": stats.jarque_bera(model.pseudo_residuals(test)).pvalue,
            "score": model.score(test),
        }
    table = pd.DataFrame.from_dict(rows, orient="index")
    print("Table 1: estimates", table.iloc[:, :6].round(3).to_string(na_rep=""), sep="\n")
    print("\nTable 2: Jarque-Bera p-values", table["Jarque-Bera"].unstack(0).round(3), sep="\n")
    print("\nTable 3: out-of-sample log-likelihood", table["score"].unstack(0).round(2), sep="\n")


def draw_figures(data, fits, out):
    count = len(data)
    returns, left = plt.subplots(count, figsize=(9, 2 * count), sharex=True, layout="constrained")
    densities, middle = plt.subplots(2, count, figsize=(4 * count, 6.5), layout="constrained")
    quantiles, right = plt.subplots(3, count, figsize=(3.3 * count, 9.5), layout="constrained")
    for i, (name, (train, test)) in enumerate(data.items()):
        left[i].plot(train, color="black", lw=0.5)
        left[i].plot(test, color="0.6", lw=0.5)
        left[i].set(title=name, ylabel="log return")
        for row, log in enumerate((False, True)):
            plot.density(fits[name, "SVspCV"], log=log, ax=middle[row, i]).ax.set_title(name)
        for row, label in enumerate(("SV0", "SVt", "SVspCV")):
            plot.qq(fits[name, label], test, ax=right[row, i]).ax.set_title(f"{name}, {label}")
    out.mkdir(parents=True, exist_ok=True)
    for name, figure in {"returns": returns, "densities": densities, "qq": quantiles}.items():
        figure.savefig(out / f"{name}.png", dpi=110)
    print(f"\nFigures are in {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sony", type=Path, help="a CSV of Sony's prices")
    parser.add_argument("--out", type=Path, default=Path("figures"))
    parser.add_argument("--splits", type=int, default=40, help="cross-validation splits")
    options = parser.parse_args()
    data = load(options.sony)
    fits = {}
    for name, (train, _) in data.items():
        for model in (SV0(), SVt(), SVsp(), SVspCV(cv=options.splits, n_jobs=-1, verbose=True)):
            fits[name, type(model).__name__] = model.fit(train)
    print_tables(data, fits)
    draw_figures(data, fits, options.out)
