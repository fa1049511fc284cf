"""A daily job: take in the new prices, and print tomorrow's risk of a book of 20 stocks.

    python examples/risk_report.py --until 2022-12-20    # fits, and writes risk_state.pkl
    python examples/risk_report.py                       # goes on from there

Running it twice on the same prices changes nothing. Delete the state to fit again.
"""

import argparse
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset

from sksv import FactorSV, LogReturns, Portfolio, backtest

CAPITAL = 10_000_000
YEAR = 250


def book_of(assets):
    weights = pd.Series(0.08, assets)
    weights[["AMD", "BBY", "GE", "RRC"]] = -0.07
    return weights


def first_state(returns):
    """Fit up to a year ago, so that there is a record of forecasts from the start."""
    model = FactorSV(verbose=False).fit(returns[-2000 - YEAR : -YEAR])
    return {"stream": model.stream(), "record": {}}


def catch_up(state, returns, weights):
    """Take in the rows that the stream has not seen, and keep each one's VaR and outcome."""
    stream = state["stream"]
    gains = Portfolio(weights).realized(returns)
    for day, row in returns[returns.index > stream.last_date].iterrows():
        var = stream.forecast(weights=weights)["value_at_risk"][1]
        stream.update(row)
        state["record"][day.to_pydatetime()] = float(gains[day]), float(var)


def save(state, path):
    """Write a new file, and only then put it in the old one's place: a kill leaves one whole."""
    new = path.with_name(f"{path.name}.{os.getpid()}.new")
    try:
        with new.open("wb") as file:
            pickle.dump(state, file)
            file.flush()
            os.fsync(file.fileno())
        new.replace(path)
    finally:
        new.unlink(missing_ok=True)


def print_report(state, weights):
    stream = state["stream"]
    print(f"Risk report after the close of {stream.last_date:%Y-%m-%d}, capital ${CAPITAL:,}\n")
    # A portfolio's figures are shares of capital already.
    risk = stream.forecast(horizon=10, alpha=0.01, cumulative=True, weights=weights)
    print("99% risk in dollars, by days held")
    print((CAPITAL * risk.loc[[1, 5, 10]]).map("{:,.0f}".format), end="\n\n")

    report = stream.report(weights)
    shortfall = report.attrs["expected_shortfall"]
    positions = {
        "weight": report["weight"],
        "annual volatility": report["volatility"] * 252**0.5,
        "marginal VaR": report["marginal_var"],
        "share of ES": report["es_contribution"] / shortfall,
    }
    print(f"Tomorrow's 97.5% ES is ${CAPITAL * shortfall:,.0f}")
    print(pd.DataFrame(positions).sort_values("share of ES", ascending=False).map("{:.1%}".format))

    paths = stream.simulate(1, 10_000, given={"JPM": np.log(0.9)}, random_state=0)
    loss = -CAPITAL * np.mean(np.expm1(paths[:, 0]) @ weights.to_numpy())
    print(f"\nIf JPM falls by 10% tomorrow, expect a loss of ${loss:,.0f}")

    gains, var = np.array(list(state["record"].values()))[-YEAR:].T
    print("\nThe last year's one-day 99% VaR")
    print(backtest(gains, var, alpha=0.01))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--state", type=Path, default=Path("risk_state.pkl"))
    parser.add_argument("--until", help="the last date of prices to use")
    options = parser.parse_args()
    returns = LogReturns().fit_transform(load_sp500_dataset()[: options.until])
    weights = book_of(returns.columns)
    is_first = not options.state.exists()
    state = first_state(returns) if is_first else pickle.loads(options.state.read_bytes())
    if returns.index[-1] < state["stream"].last_date:
        parser.error(f"The state is past {returns.index[-1]:%Y-%m-%d}. Pass another --state.")
    catch_up(state, returns, weights)
    save(state, options.state)
    print_report(state, weights)
