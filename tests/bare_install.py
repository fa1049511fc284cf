"""Run by .ci/run where only the wheel and its own dependencies are installed."""

from importlib.resources import files
from importlib.util import find_spec

import numpy as np
from sklearn.model_selection import GridSearchCV

import sksv

if __name__ == "__main__":
    extras = ["pandas", "polars", "matplotlib", "arch", "skfolio", "sktime"]
    assert not any(map(find_spec, extras))
    assert "site-packages" in sksv.__file__ and (files("sksv") / "py.typed").is_file()
    returns = sksv.datasets.make_skewed(2000, random_state=0)
    cv = sksv.MissingDataSplit(n_splits=4, random_state=0)
    search = GridSearchCV(
        sksv.SVsp(), {"lam": [2**14, 2**26]}, cv=cv, n_jobs=2, error_score="raise"
    )
    model = search.fit(sksv.with_steps(returns)).best_estimator_
    assert model.lam_ == 2**14 and np.isfinite(model.forecast(returns, 5)["value_at_risk"]).all()
    bars = np.column_stack([returns, np.abs(returns) + 0.01])
    auto = sksv.AutoSV(measures=[1]).fit(bars[:1500])
    assert np.isfinite(auto.value_at_risk(bars[1500:])).all()
    race = sksv.compare([auto, sksv.AutoSV()], bars[:1500], bars[1500:])
    assert np.isfinite(race["fz0"]).all()
    print(auto.summary())
    for package, call in (
        ("matplotlib", lambda: sksv.plot.density(model)),
        ("arch", lambda: sksv.adapters.Garch().fit(returns)),
        ("skfolio", lambda: sksv.adapters.SVCovariance),
        ("skfolio", lambda: sksv.adapters.SVPrior),
        ("sktime", lambda: sksv.adapters.SVForecaster),
    ):
        try:
            call()
        except ImportError as error:
            assert f"pip install {package}" in str(error)
        else:
            raise AssertionError(f"ran without {package}")
