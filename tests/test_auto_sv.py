"""The recommended model: its law, its priors, and series of many kinds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import given_model, law_of
from scipy import integrate, stats

from sksv import SV0, AutoSV, SVsp, SVt


def test_the_law_against_archs_skewed_t():
    model = given_model("skewed")
    law, reference = model.innovation_, law_of(model)
    x, q = np.linspace(-0.2, 0.2, 4001), np.array([1e-9, 0.01, 0.45, 0.55, 0.7, 0.999])
    assert_allclose(law.logpdf(x), reference.logpdf(x), rtol=1e-7, atol=1e-7)
    assert_allclose(reference.cdf(law.ppf(q)), q, rtol=1e-6)
    assert_allclose(reference.sf(law.isf(q)), q, rtol=1e-6)
    moments = [
        integrate.quad(lambda e, k=k: e**k * law.pdf(e / 100) / 100, -np.inf, np.inf)[0] / 100**k
        for k in (1, 2, 3, 4)
    ]
    assert_allclose([law.moment(k) for k in (1, 2, 3, 4)], moments, rtol=1e-5, atol=1e-10)
    assert stats.kstest(law.rvs(20_000, random_state=0), reference.cdf).pvalue > 0.01


@pytest.mark.parametrize("truth", [None, (0.98, 0.1), (0.95, 0.25), (0.8, 0.5)], ids=str)
def test_the_priors_do_no_harm(truth):
    model, losses = SV0.from_params(*(truth or (0.0, 1e-3)), 0.01), []
    for seed in range(12):
        y = model.sample(6000, random_state=seed)
        losses.append(
            model.score(y[2000:], history=y[:2000]) - AutoSV().fit(y[:2000]).score(y[2000:])
        )
    assert np.mean(losses) / 4 < 4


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
    model, other = AutoSV().fit(y), AutoSV().fit(-1e3 * y)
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


def test_it_has_every_method_of_svsp():
    assert {
        name for name in dir(SVsp()) if callable(getattr(SVsp(), name)) and name[0] != "_"
    } <= set(dir(AutoSV()))
