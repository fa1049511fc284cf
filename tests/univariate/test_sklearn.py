"""scikit-learn's conventions."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from sksv import (
    SV0,
    AutoSV,
    FactorSV,
    LogReturns,
    MultiSV,
    OHLCReturns,
    SVsp,
    SVspCV,
    SVt,
    VolatilityFeatures,
)
from sksv.adapters import Garch

IN_TIME = {
    "check_methods_sample_order_invariance": "a row's result depends on the rows before it",
    "check_methods_subset_invariance": "a row's result depends on the rows before it",
}


def first_column(X):
    if sparse.issparse(X):
        return X
    if hasattr(X, "iloc"):
        return X.iloc[:, :1]
    X = np.asarray(X)
    return X[:, :1] if X.ndim == 2 else X


class OneColumn:
    """Feeds the estimator one column where the checks feed several, and keeps the count."""

    def _one(self, X):
        shape = np.shape(X) if sparse.issparse(X) else np.asarray(X).shape
        expected = getattr(self, "n_features_in_", None)
        if len(shape) != 2:
            raise ValueError("Reshape your data")
        if expected not in (None, shape[1]):
            name = type(self).__name__
            raise ValueError(
                f"X has {shape[1]} features, but {name} is expecting {expected} features as input"
            )
        return first_column(X)

    def fit(self, X, y=None):
        self.__dict__.pop("n_features_in_", None)
        super().fit(self._one(X))
        self.n_features_in_ = np.asarray(X).shape[1]
        return self

    def transform(self, X):
        return super().transform(self._one(X))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array = False
        return tags


class OneSeries(OneColumn):
    def predict(self, X):
        return super().predict(self._one(X))

    def score(self, X, y=None):
        return super().score(self._one(X))

    def score_samples(self, X):
        return super().score_samples(self._one(X))


class CheckedSV0(OneSeries, SV0): ...


class CheckedAutoSV(OneSeries, AutoSV): ...


class CheckedGarch(OneSeries, Garch): ...


class CheckedSVt(OneSeries, SVt): ...


class CheckedSVsp(OneSeries, SVsp): ...


class CheckedSVspCV(OneSeries, SVspCV): ...


class CheckedFeatures(OneColumn, VolatilityFeatures): ...


def as_prices(X):
    return X if X.dtype == object else X**2 + 1


class CheckedLogReturns(OneColumn, LogReturns):
    def _one(self, X):
        X = super()._one(X)
        return X if sparse.issparse(X) else as_prices(np.asarray(X))


@pytest.mark.filterwarnings("ignore::UserWarning")  # the checks' data are short and not returns
@pytest.mark.parametrize(
    "estimator",
    [
        CheckedSV0(),
        CheckedSVt(),
        CheckedAutoSV(resume=False),
        CheckedGarch(),
        MultiSV(resume=False),
        FactorSV(resume=False),
        CheckedSVsp(n_basis=9),
        CheckedSVspCV([1e3], cv=1, n_basis=9),
        CheckedLogReturns(),
        CheckedFeatures(horizons=(1, 2)),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_estimator_checks(estimator):
    results = check_estimator(estimator, expected_failed_checks=IN_TIME, on_fail=None, on_skip=None)
    assert {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"} == {}
    failing = set(IN_TIME)
    if isinstance(estimator, VolatilityFeatures):  # it finds a subset among its training rows
        failing.remove("check_methods_subset_invariance")
    assert {r["check_name"] for r in results if r["status"] == "xfail"} == failing
    assert sum(r["status"] == "passed" for r in results) >= 38


def test_set_output_and_feature_names(base):
    prices = pd.DataFrame({"close": np.exp(base.cumsum())}, pd.date_range("2000", periods=2000))
    pipeline = make_pipeline(LogReturns(), SV0(), StandardScaler()).set_output(transform="pandas")
    result = pipeline.fit_transform(prices)
    assert result.index.equals(prices.index) and list(result) == ["volatility"]
    assert pipeline.get_feature_names_out().tolist() == ["volatility"]
    assert SV0().set_output(transform="polars").fit_transform(base).columns == ["volatility"]


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_many_tickers_have_text_names_and_reach_a_model(bars, output):
    X = pd.concat({"A": bars[-300:], 7203: bars[-600:-300].set_axis(bars.index[-300:])}, axis=1)
    closes = X.loc[:, (slice(None), "Close")]
    for transformer, model, given in (
        (OHLCReturns(), SV0(measures=["range"]), X),
        (LogReturns(), SV0(), closes),
    ):
        pipeline = make_pipeline(transformer.set_output(transform=output), MultiSV(model))
        assert pipeline.fit(given)[-1].assets_ == ["A", 7203]
        assert {type(name) for name in transformer.get_feature_names_out()} == {str}
        assert "7203" in "".join(pipeline.get_feature_names_out())
        assert type(transformer).__name__ in pipeline._repr_html_() + transformer._repr_html_()


def test_transformers_honour_input_features(base):
    prices = np.exp(base[:20].reshape(-1, 2))
    for X in (prices, pd.DataFrame(prices)):
        transformer = LogReturns().fit(X)
        assert transformer.get_feature_names_out().tolist() == ["x0", "x1"]
        assert transformer.get_feature_names_out(["A", "B"]).tolist() == ["A", "B"]
    with pytest.raises(ValueError, match="should have length equal"):
        transformer.get_feature_names_out(["A"])
    with pytest.raises(ValueError, match="not equal to feature_names_in_"):
        LogReturns().fit(pd.DataFrame(prices, columns=["A", "B"])).get_feature_names_out(["B", "A"])
    assert LogReturns().fit(prices[:, :1]).get_feature_names_out(["A"]).tolist() == ["log_return"]


@pytest.mark.parametrize("model", [SV0(), Garch(), MultiSV(SV0())], ids=repr)
def test_a_routed_history_reaches_fit_transform(base, model):
    X = base[:1200].reshape(-1, 2)[:, : 1 + isinstance(model, MultiSV)]
    expected = model.fit(X[100:]).transform(X[100:], history=X[:100])
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_transform_request(history=True)
        for steps in ([model], [model, "passthrough"]):
            result = make_pipeline(*steps).fit_transform(X[100:], history=X[:100])
            assert np.array_equal(result, expected)
