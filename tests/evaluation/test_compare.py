"""Comparisons of models: losses, tests and the confidence set."""

import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import MCS
from numpy.testing import assert_allclose
from reference import given_model
from scipy import stats
from shared import DATES, MODEL
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from statsmodels.api import OLS

from sksv import (
    SV0,
    AutoSV,
    FactorSV,
    MultiSV,
    Portfolio,
    SVt,
    backtest,
    compare,
    walk_forward,
    with_steps,
)
from sksv._evaluation.scoring import diebold_mariano
from sksv.adapters import Garch


def test_compare_reports_what_the_models_do(periods):
    train, test = periods("MRK")
    result = compare([SV0(), SVt()], train, test, alpha=0.05)
    row = pd.DataFrame(result).set_index("model").loc["SV0"]
    normal = SV0().fit(train)
    student = SVt().fit(train)
    gains = student.score_samples(test, history=train) - normal.score_samples(test, history=train)
    regression = OLS(gains, np.ones(gains.size)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 7}, use_t=True
    )
    risk = backtest(test, normal.value_at_risk(test, 0.05, history=train), 0.05)
    expected = {
        "log_likelihood": normal.log_likelihood_,
        "bic": normal.bic(train),
        "log_score": normal.score(test, history=train),
        "dm_p": regression.pvalues[0],
        "jarque_bera_p": stats.jarque_bera(normal.pseudo_residuals(test, history=train)).pvalue,
        "exceedances": risk.exceedances,
        "kupiec_p": risk.p_values["kupiec"],
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert result.best == "SVt" and result.models["SVt"].nu_ == student.nu_


def test_compare_scores_all_models_on_the_same_rows(base):
    test = np.where(np.arange(500) % 20, base[1500:], 0.0)
    result = compare({"<i>": SV0(), "b": SV0(zeros="missing")}, base[:1500], test)
    assert result["log_score"][0] == pytest.approx(result["log_score"][1], abs=3)
    assert "25 test returns" in str(result) and "<i>" not in result._repr_html_()


def test_compare_refuses_overlap_and_non_models(base):
    returns = pd.Series(base, DATES)
    with pytest.raises(ValueError, match="dates of X_train overlap"):
        compare([SV0()], returns[:1500], returns[1400:])
    with pytest.raises(TypeError, match="lacks the methods"):
        compare([object()], base[:1500], base[1500:])
    with pytest.raises(TypeError, match=r"SV0\(\)"):
        compare({"a": SV0}, base[:1500], base[1500:])


@pytest.mark.parametrize("side", ["long", "short"])
def test_losses_equal_a_hand_calculation(frame, side):
    train = frame["ret"][:1200]
    test = frame["ret"][1200:]
    result = compare({"a": SVt()}, train, test[::-1], alpha=0.05, side=side)
    model = result.models["a"]
    y = test if side == "long" else -test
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
    arch.size = max(p for p in arch.pvalues["Pvalue"] if p < 1)  # a model just on the edge
    edge = result.mcs("qlike", size=arch.size)
    assert (sorted(edge.included), sorted(edge.excluded)) == (arch.included, arch.excluded)
    assert edge["included"].sum() == len(arch.included)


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
    bad = SVt.from_params(0.5, 0.1, 0.05, 30)
    train = frame[:1300]
    test = frame[1300:]
    result = compare({"bad": bad, "frozen": FrozenEstimator(auto)}, train, test, refit_every=100)
    expected = [bad.score(test["ret"], history=train["ret"]), auto.score(test, history=train)]
    assert_allclose(result["log_score"], expected)
    walks = [
        walk_forward(bad, frame["ret"], start=1300),
        walk_forward(FrozenEstimator(auto), frame, start=1300),
    ]
    assert_allclose([walk["log_score"].sum() for walk in walks], expected)


def test_a_frozen_model_is_reported_as_it_was_edited(base):
    train, test = base[:1300], base[1300:]
    model = SV0().fit(train)
    model.phi_ = 0.5
    result = compare({"edited": FrozenEstimator(model)}, train, test)
    figures = [result[name][0] for name in ("log_likelihood", "aic", "bic", "log_score")]
    in_sample = [model.score(train), model.aic(train), model.bic(train)]
    assert_allclose(figures, [*in_sample, model.score(test, history=train)])
    assert figures[0] < model.log_likelihood_
    estimates = result.estimates()
    assert estimates["parameter"][0] == "phi" and estimates["edited"][0] == 0.5
    assert np.isnan(estimates["edited std_error"]).all()


def test_a_frozen_model_that_has_seen_the_future_warns(frame, auto):
    with pytest.warns(UserWarning, match="seen the future"):
        compare([FrozenEstimator(auto)], frame[:1100], frame[1100:])
    with pytest.warns(UserWarning, match="seen the future"):
        walk_forward(FrozenEstimator(auto), frame.to_numpy(float), start=1100, refit_every=None)


@pytest.mark.parametrize("side", ["long", "short"])
def test_another_packages_model_enters_by_its_methods(base, side):
    class Foreign:
        def fit(self, X):
            self.inner = SV0(fit_mean=True).fit(X)

        def __getattr__(self, name):
            if name in ("score", "score_samples", "pseudo_residuals", "value_at_risk"):
                return lambda *a, **k: getattr(self.inner, name)(*a, **k)
            raise AttributeError(name)

    models = {"ours": SV0(fit_mean=True), "theirs": Foreign()}  # a mean makes the sides differ
    result = compare(models, base[:1500], base[1500:], side=side)
    assert result["pinball"][0] == pytest.approx(result["pinball"][1]) and np.isnan(
        result["fz0"][1]
    )
    assert result.mcs("fz0").included == ["ours"]


@pytest.mark.parametrize("side", ["long", "short"])
def test_the_columns_on_risk_are_the_backtest_of_that_side(base, side):
    train, test = np.split(base, [1000])
    result = compare([MODEL], train, test, alpha=0.05, side=side)
    options = {"side": side, "history": train}
    var = MODEL.value_at_risk(test, 0.05, **options)
    risk = backtest(test, var, 0.05, MODEL.expected_shortfall(test, 0.05, **options), side=side)
    assert result["exceedances"][0] == np.sum((test if side == "short" else -test) > var)
    assert_allclose(
        [result[name][0] for name in ("kupiec_p", "independence_p", "es_p")],
        [risk.p_values[name] for name in ("kupiec", "independence", "expected_shortfall")],
    )


def test_a_horizon_judges_the_sums_of_a_walk(base):
    y = base[:1130].copy()
    y[1050] = np.nan
    models = {"true": SV0.from_params(0.97, 0.2, 0.01), "calm": SV0.from_params(0.5, 0.1, 0.003)}
    race = compare(models, y[:1000], y[1000:], alpha=0.05, horizon=5, verbose=False)
    assert race.best == "true" and race.horizon == 5 and "121 test returns over 5" in str(race)
    for row, model in enumerate(models.values()):
        walk = walk_forward(model, y, start=1000, alpha=0.05, horizon=5, verbose=False)
        assert race["log_score"][row] == pytest.approx(np.nansum(walk["log_score"]))
        tests = backtest(y[1000:], walk["value_at_risk"], 0.05, summed=False)
        assert race["exceedances"][row] == tests.exceedances
        assert race["kupiec_p"][row] == pytest.approx(tests.p_values["kupiec"])
    assert race.mcs(n_boot=200, size=0.2).included == ["true"]
    with pytest.raises(ValueError, match="fewer than two multi-period returns"):
        compare(models, y[:1000], y[1000:1005], horizon=5)


def test_the_diebold_mariano_test_allows_for_overlap():
    noise = np.random.default_rng(0).normal(size=(400, 1009))
    sums = np.lib.stride_tricks.sliding_window_view(noise, 10, axis=1).sum(axis=2)
    rejected = [np.mean([diebold_mariano(x, h)[1] < 0.05 for x in sums]) for h in (1, 10)]
    assert rejected[0] > 0.12 and 0.03 < rejected[1] < 0.095


@pytest.mark.filterwarnings("ignore::sksv.exceptions.SksvWarning")
@pytest.mark.parametrize("model", [Garch(mean="AR", lags=3), SVt(fit_mean=True)], ids=repr)
def test_a_loss_is_about_the_models_own_mean_whatever_its_rivals(model):
    from arch.data import core_cpi

    y = 100 * core_cpi.load()["CPILFESL"].pct_change()["1983":]
    train, test = y[:300], y[300:]
    alone = compare({"a": model}, train, test)
    fitted = alone.models["a"]
    variance = fitted.predict(test, history=train) ** 2
    errors = test - fitted.conditional_mean(test, history=train)
    assert alone["qlike"][0] == pytest.approx(np.mean(errors**2 / variance + np.log(variance)))
    beside = compare({"a": model, "b": SVt(lags=1, fit_mean=True)}, train, test)
    assert beside["qlike"][0] == alone["qlike"][0]


@pytest.mark.filterwarnings("ignore::sksv.exceptions.SksvWarning")
def test_a_book_of_yields_has_the_mean_of_its_assets():
    from arch.data import default

    X = default.load()[["AAA", "BAA"]]["1980":]
    book = Portfolio([0.5, 0.5], MultiSV(AutoSV(lags=2)), returns="changes")
    race = compare({"joint": book}, X[:400], X[400:])
    fitted = race.models["joint"]
    each = [
        own.conditional_mean(X[name][400:]) for name, own in fitted.model_.named_estimators_.items()
    ]
    assert_allclose(fitted.conditional_mean(X[400:]), np.mean(each, axis=0))
    assert race["qlike"][0] < 0


def test_the_mean_of_a_factor_models_book_is_that_of_its_paths(panel):
    X = panel.iloc[-500:, :3] + 0.005
    book = Portfolio([0.5, 0.3, 0.2], FactorSV(), returns="changes").fit(X[:-60])
    paths = book.simulate([], 1, 100_000, random_state=0)
    assert book.conditional_mean(X[-60:]).iloc[0] == pytest.approx(paths.mean(), rel=0.05)


@pytest.mark.parametrize(("n", "horizon"), [(250, 1), (250, 22), (1000, 5), (1000, 63)])
def test_the_pairwise_test_has_its_size(n, horizon):
    noise = np.random.default_rng(0).standard_t(5, size=(1000, n + horizon - 1))
    sums = np.lib.stride_tricks.sliding_window_view(noise, horizon, axis=1).sum(axis=2)
    assert 0.03 < np.mean([diebold_mariano(x, horizon)[1] < 0.05 for x in sums]) < 0.075


def test_any_pair_is_tested_on_any_loss_and_estimates_stand_side_by_side(r):
    models = {"t": SVt(), "garch": Garch(dist="t"), "given": given_model("normal")}
    race = compare(models, r[:500], r[500:][::-1])
    losses = race.losses["qlike"].sort_index()
    gaps = losses["garch"] - losses["given"]
    expected = OLS(gaps, np.ones(gaps.size)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 6}, use_t=True
    )
    found = race.test("garch", "given", loss="qlike")
    assert (found.mean_difference, found.statistic, found.p_value) == pytest.approx(
        (expected.params.iloc[0], expected.tvalues.iloc[0], expected.pvalues.iloc[0])
    )
    assert race.test("given", race.best).p_value == pytest.approx(race["dm_p"][2])
    for cause, given in {"b must be": ("t", "GARCH"), "realized=": ("t", "garch", "mse")}.items():
        with pytest.raises(ValueError, match=cause):
            race.test(*given)
    table = race.estimates().to_frame()
    expected = {**race.models["garch"].params_, "returns divided by": r[:500].std(ddof=0)}
    assert table["garch"].dropna().to_dict() == pytest.approx(expected)
    assert table["t std_error"].dropna().to_dict() == SVt().fit(r[:500]).std_errors_
    assert table.loc["phi", "given"] == 0.95 and table["given std_error"].isna().all()
