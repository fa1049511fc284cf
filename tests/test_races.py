"""compare with refits and losses, the confidence set, and arch's models as entrants."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.bootstrap import MCS
from numpy.testing import assert_allclose
from reference import given_model
from scipy import integrate
from sklearn.exceptions import ConvergenceWarning
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from sksv import SV0, MultiSV, SVt, compare, walk_forward, with_steps
from sksv._core.chain import Chain
from sksv.adapters import Garch


@pytest.mark.parametrize("side", ["long", "short"])
def test_losses_equal_a_hand_calculation(frame, side):
    train, test = frame["ret"][:1200], frame["ret"][1200:]
    result = compare({"a": SVt()}, train, test[::-1], alpha=0.05, side=side)
    model, y = result.models["a"], test if side == "long" else -test
    variance = model.predict(test, history=train) ** 2
    v, e = (
        -f(test, 0.05, side=side, history=train)
        for f in (model.value_at_risk, model.expected_shortfall)
    )
    expected = {
        "log_score": -model.score_samples(test, history=train),
        "qlike": test**2 / variance + np.log(variance),
        "pinball": (0.05 - (y < v)) * (y - v),
        "fz0": -1.0 * (y <= v) * (v - y) / (0.05 * e) + v / e + np.log(-e) - 1,
    }
    for name, losses in expected.items():
        assert_allclose(result.losses[name]["a"][::-1], losses, rtol=1e-9)
        assert result[name][0] == pytest.approx(
            -losses.sum() if name == "log_score" else losses.mean()
        )


def test_each_loss_is_lowest_for_the_true_model_which_alone_is_in_the_set():
    truth = given_model("student")
    models = {
        "calm": SVt.from_params(0.95, 0.25, 0.007, 6),
        "true": truth,
        "flat": SVt.from_params(0.0, 0.8, 0.01, 6),
    }
    y = truth.sample(12_000, random_state=0)
    result = compare({**models, "twin": truth}, y[:100], y[100:], alpha=0.05)
    for loss, matrix in result.losses.items():
        assert matrix.mean(axis=0).argmin() == 1 and result.mcs(loss, n_boot=100).included == [
            "true",
            "twin",
        ]
    assert max(map(len, str(result).splitlines())) <= 80


def test_the_set_is_archs(periods):
    result = compare([SV0(), SVt(), SVt(leverage=True)], *periods("MSFT"))
    arch = MCS(pd.DataFrame(result.losses["qlike"], columns=result["model"]), 0.1, 1000, seed=0)
    arch.compute()
    assert result.mcs("qlike").p_values == pytest.approx(arch.pvalues["Pvalue"].to_dict())


@pytest.mark.parametrize("form", ["frame", "steps", "array"])
def test_refits_equal_a_walk_and_each_model_gets_its_columns(frame, form):
    X = {"frame": frame, "steps": with_steps(frame), "array": frame.to_numpy(float)}[form]
    m, event = (1, 2) if form == "array" else ("m", "event")
    models = {"plain": SV0(), "m": SV0(measures=[m]), "event": SV0(regressors=[event])}
    options = {"refit_every": 200, "window": 1000}
    result = compare(models, X[:1200], X[1200:], **options)
    for i, (model, columns) in enumerate(
        [(SV0(), []), (SV0(measures=["m"]), ["m"]), (SV0(regressors=["event"]), ["event"])]
    ):
        walk = walk_forward(model, frame[["ret", *columns]], start=1200, **options)
        assert_allclose(np.asarray(result.losses["log_score"])[:, i], -walk["log_score"], rtol=1e-9)


def test_one_column_named_in_several_ways(frame):
    X = frame[["ret", "m"]]
    search = GridSearchCV(SV0(), {"measures": [["m"]]}, cv=TimeSeriesSplit(2))
    result = compare(
        [SV0(measures=[1]), SV0(measures=[-1]), SV0(measures="m"), search], X[:1200], X[1200:]
    )
    scores = [model.score(X[1200:], history=X[:1200]) for model in result.models.values()]
    assert_allclose([*scores, *result["log_score"]], scores[0])
    with pytest.warns(UserWarning, match="named 'other'"):
        compare([SV0()], X["ret"][:1200], X["ret"][1200:].rename("other"))


def test_given_and_frozen_models_keep_their_parameters(frame, auto):
    bad, train, test = SVt.from_params(0.5, 0.1, 0.05, 30), frame[:1300], frame[1300:]
    result = compare({"bad": bad, "frozen": FrozenEstimator(auto)}, train, test, refit_every=100)
    expected = [bad.score(test["ret"], history=train["ret"]), auto.score(test, history=train)]
    assert_allclose(result["log_score"], expected)
    walks = [
        walk_forward(bad, frame["ret"], start=1300),
        walk_forward(FrozenEstimator(auto), frame, start=1300),
    ]
    assert_allclose([walk["log_score"].sum() for walk in walks], expected)


def test_a_frozen_model_that_has_seen_the_future_warns(frame, auto):
    with pytest.warns(UserWarning, match="seen the future"):
        compare([FrozenEstimator(auto)], frame[:1100], frame[1100:])
    with pytest.warns(UserWarning, match="seen the future"):
        walk_forward(FrozenEstimator(auto), frame.to_numpy(float), start=1100, refit_every=None)


def test_tools_keep_the_category_of_a_warning(base):
    with pytest.warns(ConvergenceWarning, match="SV0.*max_iter"):
        compare([SV0(max_iter=1)], base[:1500], base[1500:])
    with pytest.warns(ConvergenceWarning, match="In 2 of 2 windows"):
        walk_forward(SV0(max_iter=1), base, start=1800, refit_every=100)
    with pytest.raises(TypeError, match="is a MultiSV"):
        walk_forward(MultiSV(), base, start=1800)


def test_a_walk_filters_each_block_once(base, monkeypatch):
    rows, advance = [], Chain.advance
    monkeypatch.setattr(
        Chain, "advance", lambda self, y, *rest: rows.append(y.size) or advance(self, y, *rest)
    )
    walk_forward(given_model("normal"), base, start=1800, refit_every=100)
    assert sum(rows) == 1900 + 2000


def test_another_packages_model_enters_by_its_methods(base):
    class Foreign:
        def fit(self, X):
            self.inner = SV0().fit(X)

        def __getattr__(self, name):
            if name in ("score", "score_samples", "pseudo_residuals", "value_at_risk"):
                return lambda *a, **k: getattr(self.inner, name)(*a, **k)
            raise AttributeError(name)

    result = compare({"ours": SV0(), "theirs": Foreign()}, base[:1500], base[1500:])
    assert result["pinball"][0] == pytest.approx(result["pinball"][1]) and np.isnan(
        result["fz0"][1]
    )
    assert result.mcs("fz0").included == ["ours"]


ARCH = [
    {},
    {"o": 1, "dist": "skewt"},
    {"vol": "EGARCH", "o": 1, "dist": "t"},
    {"mean": "AR", "lags": 2, "dist": "ged"},
    {"mean": "HAR", "lags": [1, 5], "vol": "HARCH", "p": [1, 5]},
    {"mean": "Zero", "vol": "APARCH", "o": 1},
]


@pytest.mark.parametrize("options", ARCH, ids=str)
def test_garch_equals_arch_and_is_causal(periods, options):
    train, test = periods("MSFT")
    model, theirs = Garch(**options).fit(train), arch_model(100 * train, **options).fit(disp="off")
    assert model.score(train) == pytest.approx(model.log_likelihood_, abs=1e-8)
    assert model.score(train) == pytest.approx(
        theirs.loglikelihood + theirs.nobs * np.log(100), abs=0.01
    )
    assert_allclose(100 * model.predict(train), theirs.conditional_volatility, rtol=2e-3)
    assert 1e4 * model.forecast(train)["volatility"][0] ** 2 == pytest.approx(
        theirs.forecast().variance.iloc[-1, 0], rel=2e-3
    )
    assert_allclose(
        model.value_at_risk(np.append(test[:20], 5 * test[20:99]))[:21],
        model.value_at_risk(test)[:21],
    )
    assert Garch(**options).fit(1e5 * train).params_ == pytest.approx(
        model.params_, rel=1e-2, abs=1e-4
    )


@pytest.mark.parametrize("dist", ["normal", "t", "skewt", "ged"])
def test_garch_risk_follows_its_law(periods, dist):
    y = periods("SP500")[0]
    model = Garch(dist=dist, resume=True).fit(y)
    for side, sign in (("long", -1), ("short", 1)):
        var, es = (
            f([np.nan], 0.025, side=side)[0]
            for f in (model.value_at_risk, model.expected_shortfall)
        )
        assert model.pseudo_residuals([sign * var])[0] == pytest.approx(sign * 1.959964, abs=1e-5)
        tail = integrate.fixed_quad(
            lambda u, side=side: (
                3 * u**2 * model.value_at_risk([np.nan], 0.025 * u**3, side=side)[0]
            ),
            0,
            1,
            n=12,
        )[0]
        assert es == pytest.approx(tail, rel=1e-3)


def test_garch_skips_missing_rows_and_walks(frame):
    y = frame["ret"]
    model = Garch(o=1).fit(y[:1200])
    assert (
        model.score(y) == pytest.approx(model.score(y.dropna())) and model.predict(y).notna().all()
    )
    walk = walk_forward(Garch(o=1), y, start=1200, refit_every=None)
    assert_allclose(walk["value_at_risk"], model.value_at_risk(y[1200:], history=y[:1200]))
    sums = walk_forward(Garch(o=1), y[:1203], start=1200, horizon=10)["volatility"].iloc[0]
    variances = (
        arch_model(100 * y[:1200].dropna(), o=1).fit(disp="off").forecast(horizon=10).variance
    )
    assert 100 * sums == pytest.approx(np.sqrt(variances.iloc[-1].sum()), rel=0.01)
