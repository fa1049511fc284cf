"""The summary of a fit, with its information criteria."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import sksv
from sksv import SV0, SVsp, SVt


def test_information_criteria(base):
    y = np.where(np.arange(2000) % 10, base, np.nan)
    spline = SVsp().fit(y)
    for model, count in (
        (SV0().fit(y), 3),
        (SVt(leverage=True).fit(y), 5),
        (spline, 2 + spline.edf_),
    ):
        assert model.aic(y) == pytest.approx(2 * count - 2 * model.score(y))
        assert model.bic(y) == pytest.approx(np.log(1800) * count - 2 * model.score(y))
        assert f"AIC {model.aic(y):.2f}, BIC {model.bic(y):.2f}" in str(model.summary())


def test_a_name_stays_text_in_the_summary(base):
    summary = SV0().fit(pd.Series(base, name="<b>$x_{$")).summary()
    assert "<b>$x_{$" in str(summary)
    assert "&lt;b&gt;$x_{$" in summary._repr_html_() and "<b>" not in summary._repr_html_()


def test_the_summary_can_be_read_by_code(returns):
    y = returns["KO"]["2010":"2015"]
    model = SVt(leverage=True).fit(y)
    summary = model.summary()
    z = model.pseudo_residuals(y)
    assert (summary.start, summary.end, summary.n_obs) == (y.index[0], y.index[-1], len(y))
    assert "from 2010-01-04 to 2015-12-31" in str(summary) and "leverage=True" in str(summary)
    assert model.phi_**summary.half_life == pytest.approx(0.5) and summary.options["leverage"]
    assert summary.typical_volatility == pytest.approx(model.predict(y).median())
    boxes = [acorr_ljungbox(x, [10])["lb_pvalue"].iloc[0] for x in (z, z**2)]
    assert_allclose(list(summary.p_values.values()), [stats.jarque_bera(z).pvalue, *boxes])


def test_a_summary_says_when_its_intervals_include_priors(base):
    assert "include priors" in str(sksv.AutoSV().fit(base).summary())
    assert "priors" not in str(sksv.SVt().fit(base).summary())
