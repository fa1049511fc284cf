"""The categories of warnings, and filters on them."""

import warnings
from itertools import permutations

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn.exceptions
from shared import DATES, MODEL

from sksv import SV0, MultiSV, backtest, compare, exceptions, walk_forward
from sksv.exceptions import (
    ConvergenceWarning,
    DataWarning,
    FailureWarning,
    FitWarning,
    HistoryWarning,
    SksvWarning,
    UsageWarning,
)


def with_an_empty_asset(y):
    return MultiSV(SV0()).fit(np.column_stack([y, np.full(y.size, np.nan)]))


def after_a_long_gap(y):
    series = pd.Series(y, DATES)
    return MODEL.predict(series[500:], history=series[:300])


def stale(y):
    return np.where(np.arange(y.size) % 3, y, 0.0)


CASES = {
    DataWarning: lambda y: SV0().fit(stale(y)),
    HistoryWarning: after_a_long_gap,
    FitWarning: lambda y: SV0(bound=0.8).fit(y),
    ConvergenceWarning: lambda y: SV0(max_iter=1).fit(y),
    FailureWarning: with_an_empty_asset,
    UsageWarning: lambda y: backtest(y, -0.02, 0.01),
}


def categories(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return {warning.category for warning in caught}


@pytest.mark.parametrize("category", CASES)
def test_each_category_has_a_real_case(base, category):
    assert categories(CASES[category], base) == {category}


def test_every_category_is_a_user_warning_and_has_a_case():
    public = {getattr(exceptions, name) for name in exceptions.__all__}
    assert public == {*CASES, SksvWarning}
    assert all(issubclass(category, SksvWarning) for category in public)
    assert all(issubclass(category, UserWarning) for category in public)


@pytest.mark.parametrize("category", [sklearn.exceptions.ConvergenceWarning, FitWarning])
def test_wider_categories_catch_a_failure_to_converge(base, category):
    with warnings.catch_warnings(action="ignore"):
        warnings.simplefilter("error", category)
        with pytest.raises(ConvergenceWarning):
            SV0(max_iter=1).fit(base)


@pytest.mark.parametrize("silenced, fatal", list(permutations([DataWarning, ConvergenceWarning])))
def test_a_filter_silences_one_category_while_another_raises(base, silenced, fatal):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("error", fatal)
        warnings.simplefilter("ignore", silenced)
        CASES[silenced](base)
        with pytest.raises(fatal):
            SV0(max_iter=1).fit(stale(base))  # gives both
    assert caught == []


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_categories_survive_being_gathered_from_assets_and_windows(base, n_jobs):
    model = SV0(max_iter=1)
    y = stale(base)
    both = {DataWarning, ConvergenceWarning}
    with joblib.parallel_config(backend="threading"):
        assert categories(MultiSV(model, n_jobs=n_jobs).fit, np.column_stack([y, base])) == both
        assert (
            categories(walk_forward, model, y, start=1800, refit_every=100, n_jobs=n_jobs) == both
        )


def test_tools_keep_the_category_of_a_warning(base):
    with pytest.warns(ConvergenceWarning, match="SV0.*max_iter"):
        compare([SV0(max_iter=1)], base[:1500], base[1500:])
    with pytest.warns(ConvergenceWarning, match="In 2 of 2 windows"):
        walk_forward(SV0(max_iter=1), base, start=1800, refit_every=100)
    with pytest.raises(TypeError, match="is a MultiSV"):
        walk_forward(MultiSV(), base, start=1800)
