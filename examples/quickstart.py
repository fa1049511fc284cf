"""Fit the three models to the S&P 500, choose lambda by grid search, and score later years."""

import numpy as np
from skfolio.datasets import load_sp500_index
from sklearn.model_selection import GridSearchCV

from sksv import SV0, MissingDataSplit, SVsp, SVt, with_steps

returns = np.log(load_sp500_index()["SP500"]).diff()
train, test = returns["2000":"2007"], returns["2008":"2013-08-01"]

models = {"SV0": SV0().fit(train), "SVt": SVt().fit(train)}

# Rows carry their steps, so that the held-out days stay gaps in the series.
search = GridSearchCV(
    SVsp(),
    {"lam": [2**k for k in range(11, 20, 2)]},
    cv=MissingDataSplit(n_splits=20, test_size=0.1, random_state=0),
    n_jobs=-1,
)
models["SVsp"] = search.fit(with_steps(train)).best_estimator_
print(f"GridSearchCV chose lambda = {search.best_params_['lam']}\n")

# The setting for daily equity returns. It chooses lambda by itself.
recommended = SVsp(leverage=True, fit_mean=True, penalty="log-ratio")
models["SVsp with leverage"] = recommended.fit(train)

for model in models.values():
    print(model.summary(), end="\n\n")

print("Out-of-sample log score, 2008 to July 2013 (higher is better)")
for name, model in models.items():
    print(f"  {name:<20}{model.score(test, history=train):.2f}")

print("\nThe three days after that")
print(recommended.forecast(returns[:"2013-08-01"], horizon=3))
