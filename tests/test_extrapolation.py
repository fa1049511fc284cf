"""Regressors beyond their training range, and measures along simulated paths."""

import numpy as np
import pytest
from arch.data import nasdaq

from sksv import AutoSV, OHLCReturns, SVt


@pytest.fixture(scope="module")
def gappy_measures():
    X = OHLCReturns().transform(nasdaq.load())["2005":"2012"]
    y = X["log_return"]
    rows = np.arange(len(X))
    return X.assign(
        down=y.clip(upper=0) ** 2,
        jump=(y**2).where(y.abs() > 0.025, 0),
        weekly=X["range"].where(rows % 5 == 0),
        stopped=X["range"].where(rows < 800),
    )


def settled_size(model):
    return np.abs(model.simulate([], 600, 200, random_state=0)[:, 400:]).mean()


@pytest.mark.parametrize("kind", [AutoSV, SVt])
@pytest.mark.parametrize("names", ["down", "down range", "jump", "weekly", "stopped"])
def test_simulated_volatility_settles_at_the_training_level(gappy_measures, kind, names):
    X = gappy_measures[["log_return", *names.split()]]
    model = kind(measures=names.split(), resume=True).fit(X)
    assert settled_size(model) == pytest.approx(X["log_return"].abs().mean(), rel=0.2)
