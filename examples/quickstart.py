"""Forecast the S&P 500 with AutoSV, then fit the paper's three models and score them all."""

from arch.data import sp500
from sklearn.model_selection import GridSearchCV

from sksv import SV0, AutoSV, MissingDataSplit, OHLCReturns, SVsp, SVt, with_steps

rows = OHLCReturns().fit_transform(sp500.load())
train = rows["2003":"2010"]
test = rows["2011":]

model = AutoSV(measures=["range"]).fit(train)
print(model.summary())
print("\nThe summed return of the three days after the data")
print(model.forecast(test, horizon=3, cumulative=True))

# The other models see the returns alone. with_steps numbers the days, so that a model treats
# those which the search holds out as missing.
past = train["log_return"]
later = test["log_return"]
search = GridSearchCV(
    SVsp(),
    {"lam": [2**k for k in range(11, 20, 2)]},
    cv=MissingDataSplit(n_splits=10, test_size=0.1, random_state=0),
).fit(with_steps(past))
print(f"\nGridSearchCV chose lambda = {search.best_params_['lam']} for SVsp")

print("\nOut-of-sample log score, 2011 to 2018 (higher is better)")
for other in (SV0().fit(past), SVt().fit(past), search.best_estimator_, AutoSV().fit(past)):
    print(f"  {type(other).__name__:<16}{other.score(later, history=past):.1f}")
print(f"  {'AutoSV + range':<16}{model.score(test):.1f}")
