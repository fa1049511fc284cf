"""Forecast the covariance and the portfolio risk of skfolio's 20 stocks, beside other estimators.

    python examples/benchmarks/covariance.py [--windows 4]

Each window fits 2,000 rows and forecasts the next 1,000, one step ahead; the last ends in 2022.
The parameters of sksv's and multiarch's models stay fixed, and the others take in each new row.

loss          the mean of log det S + r' inv(S) r, with returns in percent; lower is better
min variance  the annual volatility of the minimum-variance portfolio, in percent
equal, hedged how often the 1% VaR of the equal-weight portfolio, and of ten stocks long against
              ten short, is exceeded, in percent
"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from peers import check_peer
from skfolio.datasets import load_sp500_dataset
from skfolio.moments import EWCovariance, LedoitWolf, RegimeAdjustedEWCovariance

from sksv import FactorSV, MultiSV
from sksv.adapters import Garch

TRAIN = 2000
TEST = 1000
BOOKS = {"equal": np.full(20, 0.05), "hedged": np.resize([0.1, -0.1], 20)}
MODELS = {
    "FactorSV": FactorSV(verbose=False),
    "MultiSV": MultiSV(verbose=False),
    "MultiSV(GJR)": MultiSV(Garch(o=1, dist="skewt"), resume=True, verbose=False),
}


def online(estimator, rows):
    estimator.fit(rows[:TRAIN])
    for row in rows[TRAIN:]:
        yield estimator.covariance_.copy()
        estimator.partial_fit(row[None])


def squeeze_kernel(rows):
    from squeeze_kernel import SqueezeKernel

    estimator = SqueezeKernel()
    for t, row in enumerate(rows):
        if t >= TRAIN:
            yield estimator.covariance().copy()
        estimator.update(row)


def multiarch(rows):
    """Return GJR-DCC-t's covariances, and its VaR of each book."""
    from multiarch import DCC

    fit = DCC(rows[:TRAIN], vol="gjr", dist="t").fit(se=None)
    whole = fit.apply(rows)
    paths = {book: whole.value_at_risk_path(weights) for book, weights in BOOKS.items()}
    var = {book: path["VaR"].to_numpy()[TRAIN:] for book, path in paths.items()}
    return whole.conditional_covariance[TRAIN:], var


def ledoit_wolf(rows):
    for t in range(TRAIN, len(rows)):
        yield LedoitWolf(nearest=False).fit(rows[t - 500 : t]).covariance_


def peers(rows, with_kernel):
    adjusted = RegimeAdjustedEWCovariance(half_life=125, corr_half_life=250, nearest=False)
    found = {"squeeze-kernel": squeeze_kernel(rows)} if with_kernel else {}
    found["regime-adjusted"] = online(adjusted, rows)
    found["exponential"] = online(EWCovariance(nearest=False), rows)
    found["Ledoit-Wolf, 500 rows"] = ledoit_wolf(rows)
    return found


def judge(covariances, test):
    matrices = np.array(list(covariances))
    solved = np.linalg.solve(matrices, np.stack([test, np.ones_like(test)], axis=2))
    losses = np.linalg.slogdet(1e4 * matrices)[1] + (solved[..., 0] * test).sum(axis=1)
    calmest = (solved[..., 1] * np.expm1(test)).sum(axis=1) / solved[..., 1].sum(axis=1)
    return {"loss": losses.mean(), "min variance": 252e4 * calmest.var()}


def exceedances(var, test):
    return {book: 100 * np.mean(np.expm1(test) @ BOOKS[book] < -var[book]) for book in var}


def one_window(rows, with_kernel, with_multiarch):
    test = rows[TRAIN:]
    results = {}
    for name, model in MODELS.items():
        model.fit(rows[:TRAIN])
        var = {book: model.value_at_risk(test, weights=weights) for book, weights in BOOKS.items()}
        results[name] = judge(model.covariances(test), test) | exceedances(var, test)
    if with_multiarch:
        covariances, var = multiarch(rows)
        results["multiarch's GJR-DCC-t"] = judge(covariances, test) | exceedances(var, test)
    for name, covariances in peers(rows, with_kernel).items():
        results[name] = judge(covariances, test)
    return pd.DataFrame(results).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--windows", type=int, default=4)
    returns = np.log(load_sp500_dataset()).diff().to_numpy()
    ends = len(returns) - TEST * np.arange(parser.parse_args().windows)
    installed = check_peer("squeeze-kernel"), check_peer("multiarch")
    windows = [returns[end - TRAIN - TEST : end] for end in ends]
    tables = Parallel(n_jobs=-1)(delayed(one_window)(rows, *installed) for rows in windows)
    table = sum(tables) / len(tables)
    table["min variance"] **= 0.5
    print(table.round(2).to_string(na_rep=""))
