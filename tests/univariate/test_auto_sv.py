"""The recommended model, on series of many kinds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from shared import ROW_METHODS

from sksv import SV0, AutoSV, FactorSV, SVt, Table, bootstrap


@pytest.mark.parametrize("truth", [None, (0.98, 0.1), (0.95, 0.25), (0.8, 0.5)], ids=str)
def test_the_priors_do_no_harm(truth):
    model = SV0.from_params(*(truth or (0.0, 1e-3)), 0.01)
    losses = []
    for seed in range(12):
        y = model.sample(6000, random_state=seed)
        losses.append(
            model.score(y[2000:], history=y[:2000]) - AutoSV().fit(y[:2000]).score(y[2000:])
        )
    assert 0 < np.mean(losses) / 4 < 4  # only a look ahead beats the truth


@pytest.mark.parametrize("period, rows", [("W", None), ("ME", None), ("B", 100)])
@pytest.mark.parametrize("name", ["SP500", "KO", "AMD"])
def test_weekly_monthly_and_short_series(prices, name, period, rows):
    y = np.log(prices[name].resample(period).last().dropna()).diff().iloc[-(rows or 9999) :]
    model = AutoSV().fit(y)
    assert model.converged_ and (y / model.predict(y)).std() == pytest.approx(1, abs=0.15)
    assert np.isfinite([x for name, x in model.std_errors_.items() if name != "nu"]).all()
    assert np.mean(-y > model.value_at_risk(y, 0.1)) == pytest.approx(0.1, abs=0.04)


def test_units_and_signs_do_not_matter(periods):
    y = periods("SP500")[0]
    model = AutoSV().fit(y)
    other = AutoSV().fit(-1e3 * y)
    assert_allclose(
        other.value_at_risk(-1e3 * y), 1e3 * model.value_at_risk(y, side="short"), rtol=1e-5
    )


def test_it_forecasts_the_crisis_better_than_the_papers_model_with_leverage(periods):
    gains = []
    for name in ("SP500", "BAC", "XOM", "MSFT"):
        train, test = periods(name)
        rival = SVt(leverage=True, fit_mean=True).fit(train).score(test, history=train)
        gains.append(AutoSV().fit(train).score(test) - rival)
    assert np.mean(gains) > 5


@pytest.mark.parametrize(
    "method, options",
    [
        *((name, {}) for name in [*ROW_METHODS, "score"]),
        ("quantiles", {"levels": [0.01, 0.7]}),
        ("forecast", {"horizon": 2, "cumulative": True}),
        ("simulate", {"horizon": 3, "n_paths": 5, "random_state": 0}),
    ],
)
def test_without_skew_each_method_gives_what_svt_gives(base, method, options):
    given = {"phi": 0.95, "sigma": 0.25, "beta": 0.01, "nu": 6, "rho": -0.5, "mean": 4e-4}
    models = [AutoSV.from_params(**given, skew=0.0), SVt.from_params(**given)]
    found, expected = (
        pd.DataFrame(result).to_numpy() if isinstance(result, Table) else result
        for result in (getattr(model, method)(base[:100], **options) for model in models)
    )
    assert np.isfinite(expected).all()
    assert_allclose(found, expected, rtol=1e-6)


def test_the_estimate_is_the_mode_under_the_documented_priors(periods):
    y = periods("SP500")[0][:300]
    model = AutoSV().fit(y)
    point = [np.arctanh(model.phi_), np.log(model.sigma_), 1 / model.nu_, model.skew_]
    point = np.array(
        [*point, model.coef_["level"], model.coef_["recent_surprise"], np.arctanh(model.rho_)]
    )
    centres = [1.9, -1.7, 0.125, 0.0, 0.68, 0.5]
    widths = [0.25, 0.35, 0.06, 0.1, 0.1, 0.12]
    student_below = np.array([True, False, True, False, True, False])

    def log_posterior(x):
        rho = np.tanh(x[6])
        other = AutoSV.from_params(
            phi=np.tanh(x[0]),
            sigma=np.exp(x[1]),
            beta=model.beta_,
            nu=1 / x[2],
            skew=x[3],
            rho=rho,
            mean=model.mean_,
            coef={"level": x[4], "recent_surprise": x[5]},
            reference=y,
        )
        # The second factor takes the density of rho to its coordinate.
        of_rho = stats.beta.pdf((1 + rho) / 2, 4, 4) * (1 - rho**2)
        z = (x[:6] - centres) / widths
        student = stats.t.logpdf(z, 3) - stats.t.logpdf(0, 3)
        of_others = np.where(student_below & (z < 0), student, -(z**2) / 2)
        return other.score(y) + of_others.sum() + np.log(of_rho)

    here = log_posterior(point)
    for step in 0.1 * np.diag([*widths, 0.3]):
        down, up = (log_posterior(point + side * step) for side in (-1, 1))
        # The top of the parabola through the three lies within a tenth of a step.
        assert abs(up - down) / 2 < 0.1 * (2 * here - up - down)


@pytest.mark.filterwarnings("ignore::sksv.exceptions.FitWarning")
@pytest.mark.parametrize("n_rows", [60, 250, 1000])
def test_the_interval_of_the_mean_holds_a_true_zero(n_rows):
    truth = SVt.from_params(0.97, 0.2, 0.01, nu=8)
    misses = []
    for seed in range(45):
        model = AutoSV().fit(truth.sample(n_rows, random_state=seed))
        misses.append(not abs(model.mean_) < 1.96 * model.std_errors_["mean"])
    assert np.mean(misses) <= 0.07


@pytest.mark.parametrize("lags", [0, 2])
def test_a_lucky_quarter_is_no_drift(returns, lags):
    y = returns["AMD"]["2016-04-01":][:60]
    model = AutoSV(lags=lags).fit(y)
    assert y.mean() > 0.008 and abs(model.mean_) < model.std_errors_["mean"]
    assert model.forecast([], 252, cumulative=True)["value_at_risk"][-1] > 0.5


@pytest.mark.parametrize("n_rows, mean", [(60, 1.0), (60, -5.0), (250, 0.5), (2000, 0.2)])
def test_a_true_mean_is_found(n_rows, mean):
    noise = np.random.default_rng(0).normal(size=n_rows)
    model = AutoSV().fit(mean + noise - noise.mean())
    assert model.mean_ == pytest.approx(mean, rel=0.2)


@pytest.mark.parametrize("persistence", [0.0, 0.3, 0.95])
def test_a_true_level_is_found_with_lags(persistence):
    shocks = np.random.default_rng(0).normal(size=400)
    y = signal.lfilter([1], [1, -persistence], shocks)
    model = AutoSV(lags=1).fit(y - y.mean() + 3 * y.std())
    level = model.mean_ / (1 - model.mean_coef_["lag_1"])
    assert level == pytest.approx(3 * y.std(), rel=0.25)


def test_a_book_believes_no_drift_either():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 1)) + rng.normal(size=(80, 4))
    X = 0.01 * (X - X.mean(axis=0) + [0.4, 0.1, 0.3, 0.0])
    model = FactorSV().fit(X)
    for part in (model.factor_estimator_, *model.estimators_):
        assert abs(part.mean_) < 0.05 * part.innovation_.std()


def test_the_mean_can_be_fixed_at_zero(base, panel):
    y = base + 0.002
    model = AutoSV(fit_mean=False).fit(y)
    assert model.mean_ == 0 and "mean" not in model.std_errors_
    assert model.innovation_.mean() == pytest.approx(0, abs=1e-9)
    assert model.log_likelihood_ == pytest.approx(model.score(y))
    assert AutoSV().fit(y).log_likelihood_ > model.log_likelihood_ + 10
    assert "mean" not in list(bootstrap(model, y, n_boot=2, random_state=0)["parameter"])
    book = FactorSV(AutoSV(fit_mean=False)).fit(panel)
    assert not any(part.mean_ for part in (book.factor_estimator_, *book.estimators_))
    with pytest.raises(ValueError, match="contradicts fit_mean=False"):
        AutoSV.from_params(0.9, 0.2, 0.01, 8, mean=0.001, fit_mean=False)
