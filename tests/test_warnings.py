"""The categories of warnings, and filters on them."""

import pytest
from sklearn.exceptions import ConvergenceWarning

from sksv import SV0, MultiSV, compare, walk_forward


def test_tools_keep_the_category_of_a_warning(base):
    with pytest.warns(ConvergenceWarning, match="SV0.*max_iter"):
        compare([SV0(max_iter=1)], base[:1500], base[1500:])
    with pytest.warns(ConvergenceWarning, match="In 2 of 2 windows"):
        walk_forward(SV0(max_iter=1), base, start=1800, refit_every=100)
    with pytest.raises(TypeError, match="is a MultiSV"):
        walk_forward(MultiSV(), base, start=1800)
