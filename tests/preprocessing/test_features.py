"""VolatilityFeatures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import given_model
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit, cross_validate
from sklearn.pipeline import make_pipeline

from sksv import SV0, AutoSV, FactorSV, MultiSV, Portfolio, SVt, VolatilityFeatures
from sksv.adapters import Garch


@pytest.mark.parametrize(
    "estimator",
    [
        None,
        SVt(lags=1, fit_mean=True),
        Garch(),
        given_model("normal"),
        GridSearchCV(SV0(), {"leverage": [True]}, cv=2),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_a_row_has_the_forecasts_from_its_close_and_is_warm(r, estimator):
    features = VolatilityFeatures(estimator).fit(r[:1290])
    found = features.transform(r[1290:1310])
    model = features.estimator_
    assert list(found) == ["volatility_1", "volatility_5", "volatility_21", "residual"]
    assert_allclose(
        found["residual"], model.pseudo_residuals(r[:1310], history=[])[1290:], atol=1e-6
    )
    for row in (1290, 1309):
        ahead = model.forecast(r[: row + 1], 21, cumulative=True, history=[])["volatility"]
        assert found.iloc[row - 1290, 0] == pytest.approx(ahead[1], rel=1e-6)
        assert_allclose(found.iloc[row - 1290, 1:3], ahead[[5, 21]], rtol=0.02)
    assert_allclose(features.transform(r[1290:1291]), found[:1], rtol=1e-6)


def test_regressors_come_from_later_rows(auto, frame):
    X = frame[1200:1220]
    found = (
        VolatilityFeatures(FrozenEstimator(auto), horizons=[1, 3]).fit(frame[:1200]).transform(X)
    )
    for horizon in (1, 3):
        expected = auto.predict(X, horizon=horizon).shift(-1)
        assert_allclose(found[f"volatility_{horizon}"], expected, rtol=1e-6)
    assert found.isna().sum().tolist() == [1, 3, 0]


def test_each_fold_of_a_pipeline_goes_on_from_its_training_rows(r):
    X = r.to_numpy()[:-1, None]
    pipeline = make_pipeline(VolatilityFeatures(horizons=5), Ridge(1e-6))
    folds = TimeSeriesSplit(2, test_size=300)
    results = cross_validate(pipeline, X, r[1:].abs(), cv=folds, return_estimator=True)
    assert results["test_score"].min() > 0
    features = results["estimator"][-1][0]
    assert_allclose(features.transform(X[-300:]), features.transform(X)[-300:], atol=1e-6)


@pytest.mark.parametrize("output", ["pandas", "polars"])
def test_several_assets_get_named_columns(returns, output):
    X = returns[["KO", "JPM"]]["2018":"2019"]
    parts = [(name, VolatilityFeatures(horizons=[1]), [name]) for name in X]
    found = ColumnTransformer(parts).set_output(transform=output).fit_transform(X)
    assert list(found.columns) == [
        "KO__volatility_1",
        "KO__residual",
        "JPM__volatility_1",
        "JPM__residual",
    ]
    assert_allclose(found["JPM__residual"], AutoSV().fit(X["JPM"]).pseudo_residuals(X["JPM"]))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"horizons": [1, 0]}, "horizon must be"),
        ({"horizons": [5, 5]}, "twice"),
        ({"estimator": Ridge()}, "one series"),
        ({"estimator": FactorSV()}, "ColumnTransformer"),
        ({"estimator": MultiSV(SV0())}, "ColumnTransformer"),
        ({"estimator": Portfolio([1.0])}, "realized"),
    ],
)
def test_bad_arguments_are_refused_and_leave_no_fit(base, options, cause):
    features = VolatilityFeatures(**options)
    with pytest.raises((TypeError, ValueError), match=cause):
        features.fit(pd.DataFrame({"a": np.array(base[:300])}))
    assert not hasattr(features, "estimator_")
