"""The step column, which holds each row's period number."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sksv import SV0, LogReturns, MissingDataSplit, MultiSV, with_steps
from sksv.exceptions import UsageWarning


def test_with_steps(base):
    series = pd.Series(
        base[:3], pd.to_datetime(["2020-01-03", "2020-01-01", "2020-01-02"]), name="A"
    )
    frame = with_steps(series)
    assert frame.index.equals(series.index) and with_steps(frame) is frame
    assert frame.to_dict("list") == {"step": [2, 0, 1], "A": base[:3].tolist()}


def test_history_with_steps(base):
    model = SV0.from_params(0.97, 0.2, 0.01)
    X = with_steps(base)
    scores = model.score_samples(np.where((X[:, 0] >= 100) & (X[:, 0] < 110), np.nan, base))
    assert model.score(X[110:], history=X[:100]) == pytest.approx(scores[110:].sum(), abs=1e-9)
    expected = model.score(base[100:], history=base[:100])
    assert model.score(with_steps(base[100:]), history=with_steps(base[:100])) == expected
    for later, past in ((X[50:], X[:100]), (X[:100], X[100:]), (X, X)):
        with pytest.raises(ValueError, match="steps of history overlap"):
            model.score(later, history=past)


YEN = pd.DataFrame({"A": [2510, 2534, 2498], "B": [13100, 13250, 13080]})


def test_whole_number_prices_are_not_steps(base):
    wandering = np.round(1e7 * np.exp(base[:120].reshape(-1, 2).cumsum(axis=0)))
    for X in (
        YEN,
        YEN[:2],
        YEN.set_axis(["T", "DAY"], axis=1),
        YEN.set_axis([7203, 6758], axis=1),
        YEN.assign(A=[100, 101, 102], B=[1.5, 1.6, 1.7]),
        pl.from_pandas(YEN),
        YEN.to_numpy(),
        YEN.assign(C=[300, 302, 301]).to_numpy(),
        wandering,
        wandering * [1, 1e-5],
    ):
        expected = np.diff(np.log(np.asarray(X)), axis=0)
        assert_allclose(np.asarray(LogReturns().fit_transform(X))[1:], expected)
        assert_allclose(np.asarray(LogReturns().fit_transform(with_steps(X)))[1:, 1:], expected)
    with pytest.raises(ValueError, match="zero or negative price"):
        LogReturns().fit(YEN.assign(A=[2510, 0, 2498]))
    with pytest.raises(ValueError, match="needs a step column"):
        MissingDataSplit().split(YEN)


def test_the_fit_says_whether_a_few_rows_have_steps():
    yen = YEN.to_numpy()
    later = np.array([[2500, 13000], [2505, 13010]])
    transformer = LogReturns(resume=True).fit(yen)
    assert_allclose(transformer.transform(later[:1]), np.log(later[:1] / yen[-1]))
    assert_allclose(transformer.transform(later)[1], np.log(later[1] / later[0]))
    assert LogReturns().fit(with_steps(yen[:, 1])).transform(later)[1, 0] == 2505
    with pytest.warns(UsageWarning, match="could be prices or period numbers"):
        LogReturns().transform(later)


@pytest.mark.filterwarnings("ignore:Most of these prices")
def test_selected_rows_keep_their_steps(base):
    shuffled = np.random.default_rng(0).permutation(2000)
    prices = 5000 * np.exp(base.cumsum())
    for values in (base, prices, prices.round()):
        X = with_steps(values)
        for rows in (slice(1500, 1520), slice(1500, None, 9), slice(None, None, -1), [3, 7, 20]):
            assert with_steps(X[rows]).shape[1] == 2
        for rows in (shuffled[:8], shuffled[shuffled > 1800][:40], [1500]):
            assert with_steps(X[rows]).shape[1] == 2
    stepped = with_steps(pd.concat({"Close": YEN}, axis=1))
    assert LogReturns().transform(stepped[1:])["step"].tolist() == [1, 2]


def test_a_model_takes_a_counter_for_steps_and_no_other_label(base):
    model = SV0.from_params(0.97, 0.2, 0.01)
    rows = np.delete(np.arange(500, 600), [10, 11, 50])
    for name in ("t", "obs"):
        X = pd.DataFrame({name: rows, "ret": base[rows]})
        assert model.score(X) == model.score(with_steps(base)[rows])
    points = pd.DataFrame({"A": [12, -30, 5], "B": [-8, 4, 9]})
    for X in (points, points.to_numpy(), YEN.assign(B=base[:3])):
        with pytest.raises(ValueError, match="two assets"):
            model.score(X)
    assert with_steps(points).shape == (3, 3)
    panel = pd.DataFrame({"t": range(300), "A": base[:300], "B": base[300:600]})
    assert MultiSV(SV0()).fit(panel).assets_ == ["A", "B"]


def test_a_regressor_may_be_called_step(base):
    X = pd.DataFrame({"t": range(40), "ret": base[:40], "step": np.arange(40) - 20})
    model = SV0.from_params(0.97, 0.2, 0.01, regressors=["step"], coef={"step": 0.01})
    assert model.score(X) == model.score(X[["ret", "step"]])
    assert model.stream().update({"ret": base[0], "step": -20}) == pytest.approx(model.score(X[:1]))
    by_position = SV0.from_params(0.97, 0.2, 0.01, regressors=[1], coef={"x1": 0.01})
    with pytest.raises(ValueError, match="and needs 2"):
        by_position.score(with_steps(X["ret"]))
