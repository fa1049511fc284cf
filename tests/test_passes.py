"""No call filters the same rows more often than it must."""

import numpy as np
import pytest
from reference import given_model

from sksv import SV0, FactorSV, MultiSV, Portfolio, compare
from sksv._core.chain import Chain

WEIGHTS = [0.5, -0.3, 0.0]


@pytest.fixture
def filtered(monkeypatch):
    """The number of returns in each pass of the forward recursion."""
    counts = []
    advance = Chain.advance

    def counting(self, y, *rest, **options):
        counts.append(np.count_nonzero(~np.isnan(y)))
        return advance(self, y, *rest, **options)

    monkeypatch.setattr(Chain, "advance", counting)
    return counts


@pytest.fixture(scope="module", params=[MultiSV, FactorSV])
def three(request, base):
    X = base[:1500].reshape(3, 500).T
    return request.param(SV0(resume=True)).fit(X[:480]), X[480:]


@pytest.mark.parametrize(
    "call",
    [
        lambda model, X: model.score(X),
        lambda model, X: model.covariance(X),
        lambda model, X: model.covariances(X),
        lambda model, X: model.volatility(X, "predicted", weights=WEIGHTS),
        lambda model, X: model.value_at_risk(X, weights=WEIGHTS),
        lambda model, X: model.es_contributions(X, weights=WEIGHTS),
        lambda model, X: model.forecast(X, 2, weights=WEIGHTS),
        lambda model, X: model.simulate(X, 2, 10),
    ],
)
def test_a_joint_call_filters_each_assets_new_rows_once_and_no_others(three, filtered, call):
    call(*three)
    assert sum(filtered) == (3 + isinstance(three[0], FactorSV)) * 20


@pytest.mark.parametrize("kind", [MultiSV, FactorSV])
def test_not_even_the_first_calls_filter_the_training_rows(kind, base, filtered):
    X = base[:1500].reshape(3, 500).T
    model = kind().fit(X[:480])
    book = Portfolio(WEIGHTS, kind()).fit(X[:480])
    filtered.clear()
    model.covariance([])
    model.report([], WEIGHTS)
    model.stream()
    assert not filtered
    model.volatility(X[480:], "smoothed", history=X[:480])
    book.value_at_risk(X[480:])
    assert max(filtered) == 20


def test_compare_scores_the_training_rows_once(base, filtered):
    compare([given_model("normal")], base[:1500], base[1500:])
    assert sum(filtered) == 1500 + 2000  # in sample, and then as the history of the test rows
