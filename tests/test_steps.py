"""The column of steps, which keeps a row's place in time."""

import numpy as np
import pandas as pd
import pytest

from sksv import SV0, with_steps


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
