"""The simulation designs."""

import numpy as np
import pytest
from scipy import integrate, stats

from sksv.datasets import make_skewed, make_student, skewed_density


def test_the_simulation_designs():
    x = np.linspace(-2, 2, 400_001)
    mean, m2, m3 = (integrate.simpson(x**k * skewed_density(x), x=x) for k in (1, 2, 3))
    assert mean == pytest.approx(0, abs=1e-9) and m3 / m2**1.5 == pytest.approx(-0.22, abs=0.01)
    cdf = integrate.cumulative_trapezoid(skewed_density(x), x, initial=0)
    for make, distribution in (
        (make_skewed, lambda e: np.interp(e, x, cdf)),
        (make_student, stats.t(10, 0, 0.02).cdf),
    ):
        y, g = make(50_000, random_state=0, return_states=True)
        assert stats.kstest(y * np.exp(-g / 2), distribution).pvalue > 0.01
        assert stats.kstest(g[1:] - 0.98 * g[:-1], stats.norm(0, 0.1).cdf).pvalue > 0.01
