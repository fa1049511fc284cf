"""Print one day's risk report for a book of 20 stocks: python examples/risk_report.py."""

import pandas as pd
from skfolio.datasets import load_sp500_dataset

from sksv import LogReturns, MultiSV, backtest

CAPITAL = 10_000_000
prices = load_sp500_dataset()
returns = LogReturns().fit_transform(prices)
train = returns["2014":"2021"]
this_year = returns["2022":]
weights = pd.Series(0.08, returns.columns)
weights[["AMD", "BBY", "GE", "RRC"]] = -0.07

model = MultiSV(verbose=False).fit(train)
print(f"Risk report after the close of {this_year.index[-1]:%Y-%m-%d}, capital ${CAPITAL:,}\n")

# A portfolio's figures are shares of capital already.
risk = model.forecast(this_year, horizon=10, alpha=0.01, cumulative=True, weights=weights)
print("99% risk in dollars, by days held")
print((CAPITAL * risk.loc[[1, 5, 10]]).map("{:,.0f}".format), end="\n\n")

# Tomorrow is a row whose returns are not known yet.
tomorrow = this_year.reindex([this_year.index[-1] + pd.offsets.BDay()])
history = pd.concat([train, this_year])
parts = model.es_contributions(tomorrow, 0.025, weights=weights, history=history).iloc[0]
positions = {
    "weight": weights,
    "annual volatility": model.predict(tomorrow, history=history).iloc[0] * 252**0.5,
    "share of 97.5% ES": parts / parts.sum(),
}
table = pd.DataFrame(positions).sort_values("share of 97.5% ES", ascending=False)
print(table.map("{:.1%}".format))

gains = prices.pct_change().loc[this_year.index] @ weights
print("\nThis year's one-day 99% VaR")
print(backtest(gains, model.value_at_risk(this_year, weights=weights), alpha=0.01))
