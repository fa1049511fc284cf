"""A portfolio's report for the next row."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from shared import HEDGED

from sksv import SV0, FactorSV, MultiSV, Table

COLUMNS = ["weight", "volatility", "beta", "marginal_var", "es_contribution"]
QUICK = SV0(resume=True)


def test_it_agrees_with_the_other_methods(joint, panel):
    later = panel[1000:].iloc[:, ::-1]
    report = joint.report(later, HEDGED)
    assert list(report) == COLUMNS and list(report.index) == list(later)
    weights = report["weight"]
    assert weights.to_dict() == {**HEDGED, "XOM": 0.0}
    covariance = joint.covariance(later)
    assert_allclose(report["volatility"] ** 2, np.diag(covariance))
    assert_allclose(report["beta"], covariance @ weights / (weights @ covariance @ weights))
    for name, alpha in (
        ("volatility", 0.01),
        ("value_at_risk", 0.01),
        ("expected_shortfall", 0.025),
    ):
        expected = joint.forecast(later, weights=HEDGED, alpha=alpha)[name][1]
        assert report.attrs[name] == pytest.approx(expected)
    assert report["es_contribution"].sum() == pytest.approx(report.attrs["expected_shortfall"])
    assert weights @ report["marginal_var"] == pytest.approx(report.attrs["value_at_risk"])


@pytest.mark.parametrize("side", ["long", "short"])
def test_marginal_var_matches_finite_differences(joint, panel, side):
    weights = pd.Series({**HEDGED, "XOM": 0.0})
    options = {"X": panel[1000:], "side": side, "alpha": 0.02}
    marginal = joint.report(weights=weights, **options)["marginal_var"]
    tolerance = (0.012 if isinstance(joint, FactorSV) else 0.04) * marginal.abs().max()
    for asset in weights.index:
        step = 0.04 * (weights.index == asset)
        up, down = (
            joint.forecast(weights=x, **options)["value_at_risk"][1]
            for x in (weights + step, weights - step)
        )
        assert marginal[asset] == pytest.approx((up - down) / 0.08, abs=tolerance)


@pytest.mark.filterwarnings("ignore::sksv.exceptions.FailureWarning")
@pytest.mark.parametrize("kind", [FactorSV, MultiSV])
def test_arrays_with_cash_and_a_failed_asset(kind, base):
    X = np.column_stack([base[:900].reshape(2, -1).T, np.full(450, 1e-4), np.full(450, np.nan)])
    model = kind(QUICK).fit(X)
    report = model.report(X, [0.5, 0.2, 0.3, 0])
    assert isinstance(report, Table) and "value at risk" in str(report)
    assert report["asset"].tolist() == [0, 1, 2, 3]
    cash = -np.expm1(1e-4)
    assert_allclose([report[name][2] for name in COLUMNS], [0.3, 0, 0, cash, 0.3 * cash])
    assert_allclose([report[name][3] for name in COLUMNS], [0, np.nan, np.nan, np.nan, 0])
    assert report["es_contribution"].sum() == pytest.approx(report.expected_shortfall)
    assert model.report(X, [0, 0, 1, 0]).value_at_risk == pytest.approx(cash)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"es_alpha": 0.975}, "es_alpha"),
        ({"es_alpha": 1e-6}, "at least 0.0001"),
        ({"alpha": [0.01, 0.05]}, "one number"),
        ({"weights": np.ones((3, 4))}, "one portfolio"),
        ({"weights": {"IBM": 1}}, "IBM"),
    ],
)
def test_bad_arguments(joint, options, message):
    with pytest.raises(ValueError, match=message):
        joint.report([], **{"weights": HEDGED, **options})
