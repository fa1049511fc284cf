"""Streams of many assets."""

import pickle
import warnings
from contextlib import nullcontext

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from shared import HEDGED

from sksv import SV0, AutoSV, FactorSV, MultiSV
from sksv._model.filtering.online import OnlineFilter
from sksv.adapters import Garch
from sksv.exceptions import DataWarning, HistoryWarning

KINDS = pytest.mark.parametrize("kind", [FactorSV, MultiSV])


def reopened(stream):
    return pickle.loads(pickle.dumps(stream))


def fed(stream, rows):
    """Update with a pickle on the way, and return the stream and the log densities."""
    scores = []
    for i, (_, row) in enumerate(rows.iterrows()):
        stream = reopened(stream) if i % 7 == 3 else stream
        scores.append(stream.update(row))
    return stream, scores


def test_it_equals_the_batch_result_through_a_crash(joint, panel):
    later = panel[1000:].copy()
    later.iloc[5] = np.nan
    stream, scores = fed(joint.stream(), later)
    assert_allclose(scores, joint.score_samples(later), rtol=1e-6, atol=1e-6)
    paths = {"horizon": 3, "n_paths": 20, "random_state": 0, "given": {"KO": -0.05}}
    for name, options in [
        ("covariance", {}),
        ("covariance", {"horizon": 3}),
        ("forecast", {"side": "short"}),
        ("forecast", {"horizon": 3, "cumulative": True, "weights": HEDGED}),
        ("report", {"weights": HEDGED}),
        ("simulate", paths),
    ]:
        found = getattr(stream, name)(**options)
        expected = getattr(joint, name)(later, **options)
        assert type(found) is type(expected)
        assert_allclose(found, expected, rtol=1e-6)
    assert len(pickle.dumps(stream)) < 1.02 * len(pickle.dumps(joint.stream()))


@KINDS
def test_measures_regressors_stale_prices_and_a_dated_future(kind, frame):
    other = frame[::-1].set_axis(frame.index).assign(event=frame["event"])
    other.loc[other.index[::3], "ret"] = 0.0
    third = frame.shift(300).assign(event=frame["event"])
    X = pd.concat({"A": frame, "B": other, "C": third}, axis=1)[600:1230].astype(float)
    model = kind(AutoSV(measures=["m"], regressors=["event"], zeros="missing")).fit(X[:600])
    X.loc[X.index[605], "A"] = np.nan
    stream, scores = fed(model.stream(), X[600:620])
    assert_allclose(scores, model.score_samples(X[600:620]), rtol=1e-6)
    future = frame[["event"]]
    expected = model.forecast(X[600:620], 6, future=future)
    assert_allclose(stream.forecast(6, future=future), expected, rtol=1e-6)
    calm, eventful = (stream.report({"A": 1}, future={"event": x}) for x in (0, 1))
    assert calm.attrs["volatility"] != eventful.attrs["volatility"]
    bad = X.iloc[620].copy()
    bad["C", "m"] = -1
    with pytest.raises(ValueError, match="measure 'm' of asset 'C'"):
        stream.update(bad)


@KINDS
@pytest.mark.parametrize("estimator", [SV0(), Garch()], ids=repr)
def test_arrays_cash_and_a_cold_start(kind, estimator, base):
    X = np.column_stack([base[:1200].reshape(3, -1).T, np.zeros(400)])
    model = kind(estimator).fit(X)
    X[:4, 1] = np.nan
    stream = model.stream(X[:2])
    scores = [stream.update(row) for row in X[2:12]]
    assert_allclose(scores, model.score_samples(X[:12], history=[])[2:], rtol=1e-6)
    assert_allclose(reopened(stream).covariance(), model.covariance(X[:12], history=[]), rtol=1e-6)
    with pytest.warns(DataWarning, match="are left out") if kind is FactorSV else nullcontext():
        assert model.stream().update({0: 0.01}) == model.stream().update([0.01, None, None, None])
    with pytest.warns(DataWarning, match="taken as cash"):
        stream.update([0.01, 0.01, 0.01, 0.01])


def test_every_form_of_a_row(joint, panel):
    row = panel.iloc[1000]
    day = row.name
    start = pickle.dumps(joint.stream())
    expected = pickle.loads(start).update(row)
    dated = [
        row[::-1],
        panel[1000:1001],
        {"date": day, **row},
        (day, *row),
        pl.DataFrame({"Date": [day], **{name: [x] for name, x in row.items()}}),
    ]
    plain = [row.to_dict(), row.tolist(), row.to_numpy(), row.to_numpy()[None], pl.Series(row)]
    for i, form in enumerate([*dated, *plain, pd.Series(row.tolist())]):
        stream = pickle.loads(start)
        assert stream.update(form) == expected
        assert (stream.last_date == day) == (i < len(dated))


def test_a_refused_row_changes_nothing(joint, panel):
    stream = joint.stream()
    row = panel.iloc[1000]
    before = pickle.dumps(stream)
    for bad, message in [
        (panel.iloc[999], "already seen"),
        ({**row, "IBM": 0.01}, "did not see"),
        ({**row, "AMD": np.inf}, "inf for 'AMD'"),
        ({**row, "AMD": "high"}, "text 'high'"),
        ([0.01] * 3, "4 numbers"),
        (0.01, "4 numbers"),
        (panel[1000:1002], "one row at a time"),
        (panel[1000:1002].to_numpy(), "one row"),
        ({}, "is empty"),
    ]:
        with pytest.raises(ValueError, match=message):
            stream.update(bad)
    for _ in range(2):  # a warning that stops the job must stop it again
        with warnings.catch_warnings(action="error"), pytest.raises(DataWarning, match="'PEP'"):
            stream.update({**row, "PEP": -1.4})
    assert pickle.dumps(stream) == before


def test_it_warns_as_batch_calls_do(joint, panel):
    with pytest.warns(HistoryWarning, match="long gap"):
        joint.stream().update(panel.iloc[1040])
    stream = joint.stream()
    with pytest.warns(DataWarning, match="Asset 'KO': These returns have many zeros"):
        fed(stream, panel[1000:1030].assign(KO=0.0))


def test_an_asset_without_a_weight_may_be_left_out(joint, panel):
    rows = panel[1000:1003]
    stream, _ = fed(joint.stream(), rows.drop(columns="XOM"))
    assert_allclose(stream.report(HEDGED), joint.report(rows.assign(XOM=np.nan), HEDGED), 1e-6)
    with pytest.warns(DataWarning, match="'XOM': held, but left out"):
        reopened(stream).report({"XOM": 1})


@pytest.mark.parametrize(
    "call",
    [
        lambda model, rows, pair: model.value_at_risk(rows[list(pair)], weights=pair),
        lambda model, rows, pair: model.report(rows[2:], pair, history=rows[list(pair)][:2]),
        lambda model, rows, pair: model.stream().update(rows[list(pair)].iloc[0]),
    ],
)
def test_a_factor_cannot_do_without_many_of_its_assets(factor, multi, panel, call):
    pair = {"KO": 1, "PEP": -1}
    with pytest.warns(DataWarning, match="2 of the 4 assets are left out"):
        call(factor, panel[1000:1005], pair)
    with warnings.catch_warnings(action="error"):
        call(multi, panel[1000:1005], pair)


def test_an_interrupted_update_cannot_be_used_or_saved(joint, panel, monkeypatch):
    stream = joint.stream()

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(OnlineFilter, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        stream.update(panel.iloc[1000])
    for call in (stream.covariance, lambda: pickle.dumps(stream)):
        with pytest.raises(RuntimeError, match="interrupted"):
            call()


def test_a_refit_leaves_the_stream_alone(base):
    X = base[:600].reshape(2, -1).T
    model = FactorSV(SV0(resume=True)).fit(X)
    stream = model.stream()
    expected = stream.covariance()
    model.fit(3 * X)
    assert_allclose(reopened(stream).covariance(), expected)
