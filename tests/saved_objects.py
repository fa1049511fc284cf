"""The rows and the results that go with the saved objects of formats 2 and later."""

import numpy as np
import pandas as pd
import pytest

from sksv import bootstrap
from sksv.exceptions import UsageWarning


def inputs(columns):
    X = pd.DataFrame(columns, pd.bdate_range("2020-01-01", periods=400))
    X["close"] = np.exp(X["ret"].cumsum())
    X["open"] = X["close"] * np.exp(-0.8 * X["ret"])
    ends = X[["open", "close"]]
    return X.assign(high=ends.max(axis=1) * (1 + X["m"]), low=ends.min(axis=1) / (1 + X["m"]))


def results(name, saved, later):
    """Use every part of a saved object on the rows after its training rows."""
    if name == "Stream":
        return [saved.update(row) for row in later[["ret", "m", "event"]].to_dict("records")[:5]]
    if name == "Comparison":
        return [*saved["qlike"], *saved.losses["fz0"][0], saved.models["SVt"].nu_]
    if name == "innovation":
        return saved.ppf([0.01, 0.99])
    X = later[list(saved.feature_names_in_)]
    if name.endswith("Returns"):
        return saved.transform(X).iloc[0]
    if name == "MultiSV":
        var = saved.value_at_risk(X[:2], weights=[0.5, 0.5])
        return [saved.score(X), *saved.covariance(X).iloc[0], *var]
    future = {"event": 0} if "event" in X else None
    ahead = saved.forecast(X, 10, future=future)["volatility"][10]
    return [
        saved.score(X),
        saved.value_at_risk(X).iloc[0],
        ahead,
        *({} if name == "Garch" else getattr(saved, "std_errors_", {})).values(),
    ]


def results_of_format_3(name, saved, later):
    """Do as ``results``. These objects were fitted on the first 300 rows of the same columns."""
    book = {"ret": 0.6, "other": -0.4}
    assets = later[["ret", "other", "third"]]
    if name.startswith("PanelStream"):
        scores = [saved.update(row) for _, row in assets[:5].iterrows()]
        return [*scores, *saved.report(book)["es_contribution"]]
    if name in ("FactorSV", "MultiSV"):
        var = saved.value_at_risk(assets[:2], weights=book)
        return [saved.score(assets), *saved.covariance(assets).iloc[0], *var]
    if name == "SVCovariance":
        return saved.partial_fit(assets[:5]).covariance_[0]
    if name == "SVForecaster":
        saved.update(later["ret"][:5], later[["event", "m"]][:5], update_params=False)
        coming = later[["event"]][5:]
        quantiles = saved.predict_quantiles([1, 2], coming, alpha=[0.01])
        return [*saved.predict([1, 2], coming), *quantiles.iloc[:, 0]]
    if name == "DailyPortfolio":
        return saved.value_at_risk(assets[:5])
    if name == "VolatilityFeatures":
        return saved.transform(later[["ret"]][:2]).iloc[1]
    if name == "SVPrior":
        return saved.partial_fit(assets[:5]).return_distribution_.covariance[0]
    if name == "Stream":
        return [
            saved.update(row) for _, row in later[["ret", "m", "other", "event"]][:5].iterrows()
        ]
    return results(name, saved, later)


def inputs_of_format_4(columns):
    """Close the market of "ret" now and then, and on the rows around the end of training."""
    X = inputs(columns)
    X.loc[X.index[[50, 51, 120, 200, 201, 202, 298, 299, 300]], "ret"] = np.nan
    return X


def results_of_format_5(name, saved, X):
    """Use a model that was fitted on the first 300 rows, and then had values set by hand."""
    summary = saved.summary()
    found = [saved.score(X["ret"][300:]), *summary["estimate"], *summary["std_error"]]
    if name == "Garch":
        return found
    with pytest.warns(UsageWarning, match="Set by hand after the fit"):
        refits = bootstrap(saved, X["ret"][:300], n_boot=3, random_state=0)
    return [*found, *refits.samples["sigma"]]
