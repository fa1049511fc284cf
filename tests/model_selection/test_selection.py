"""Cross-validation and the choice of lambda."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import model_selection as selection
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sksv import SV0, LogReturns, MissingDataSplit, SVsp, SVspCV, with_steps
from sksv.datasets import make_skewed

LAMS = [2**6, 2**14, 2**22]
CV = MissingDataSplit(n_splits=3, random_state=0)


def only(y, rows):
    out = np.full(y.size, np.nan)
    out[rows] = y[rows]
    return out


@pytest.fixture(scope="module")
def skewed():
    return make_skewed(2000, random_state=0)


@pytest.fixture(scope="module")
def search(skewed):
    return selection.GridSearchCV(SVsp(), {"lam": LAMS}, cv=CV, n_jobs=2).fit(with_steps(skewed))


def test_grid_search_scores_equal_those_by_hand(skewed, search):
    for i, (train, test) in enumerate(CV.split(with_steps(skewed))):
        by_hand = [SVsp(lam).fit(only(skewed, train)).score(only(skewed, test)) for lam in LAMS]
        assert_allclose(search.cv_results_[f"split{i}_test_score"], by_hand, rtol=1e-12)


@pytest.mark.filterwarnings("ignore:The best lambda")
def test_svspcv_agrees_with_grid_search_for_any_n_jobs(skewed, search, capsys):
    one, two = (SVspCV(LAMS, cv=CV, n_jobs=n, verbose=n == 2).fit(skewed) for n in (1, 2))
    for key in ("split0_test_score", "split2_test_score", "mean_test_score", "rank_test_score"):
        assert_allclose(one.cv_results_[key], search.cv_results_[key], atol=0.01)
        assert np.array_equal(one.cv_results_[key], two.cv_results_[key])
    assert one.lam_ == search.best_params_["lam"]
    assert np.array_equal(one.weights_, search.best_estimator_.weights_)
    assert capsys.readouterr().err.count("3/3") == 1


@pytest.mark.filterwarnings("ignore:The best lambda")
def test_svspcv_with_leverage_agrees_with_grid_search(skewed):
    options = {"penalty": "log-ratio", "leverage": True, "fit_mean": True}
    cv = list(CV.split(with_steps(skewed)))[:1]
    scores = selection.cross_val_score(SVsp(64, **options), with_steps(skewed), cv=cv)
    model = SVspCV([0.01, 64, 1e6], cv=cv, **options).fit(skewed)
    assert model.cv_results_["mean_test_score"][1] == pytest.approx(scores[0], abs=0.01)


def test_svspcv_defaults_score_as_well_as_the_paper_on_merck(periods):
    train, test = periods("MRK")
    model = SVspCV(n_jobs=2).fit(train)
    assert model.score(test) > 3914.65 - 3
    assert pd.DataFrame(model.cv_results_).shape == (10, 45)


def test_svspcv_warns_at_an_end_of_the_grid(skewed):
    with pytest.warns(UserWarning, match="end of the grid. Add smaller .* noise alone"):
        SVspCV([2**20, 2**24], cv=2).fit(skewed)


def test_other_sklearn_tools(skewed, search):
    X = with_steps(skewed)
    expected = search.cv_results_["mean_test_score"]
    curve = selection.validation_curve(
        SVsp(), X, None, param_name="lam", param_range=LAMS, cv=CV, n_jobs=2
    )
    assert_allclose(curve[1].mean(axis=1), expected)
    random = selection.RandomizedSearchCV(SVsp(), {"lam": LAMS}, n_iter=3, cv=CV, n_jobs=2).fit(X)
    assert random.best_score_ == pytest.approx(expected.max())
    scores = selection.cross_val_score(
        SV0(), skewed, cv=selection.TimeSeriesSplit(2, test_size=400)
    )
    assert scores[1] == SV0().fit(skewed[:1600]).score(skewed[1600:])
    model = SVspCV([2**14], cv=selection.TimeSeriesSplit(2, test_size=400)).fit(skewed)
    expected = SVsp(2**14).fit(skewed[:1600]).score(skewed[1600:])
    assert model.cv_results_["split1_test_score"][0] == pytest.approx(expected, abs=0.01)


def test_a_pipeline_from_prices_to_a_search(skewed):
    prices = pd.Series(
        100 * np.exp(np.append(0, skewed.cumsum())), pd.date_range("2000", periods=2001)
    )
    search = selection.GridSearchCV(SVsp(), {"lam": [2**14]}, cv=CV)
    pipeline = make_pipeline(LogReturns(), FunctionTransformer(with_steps), search).fit(
        prices[::-1]
    )
    assert pipeline.score(prices) == pytest.approx(
        SVsp(2**14).fit(skewed).log_likelihood_, abs=1e-4
    )
    assert pipeline.predict(prices).index.equals(prices.index)


def test_the_splitter(base):
    X = with_steps(np.where(np.arange(2000) % 5, base, np.nan))
    splits = list(MissingDataSplit(5, 0.1, random_state=0).split(X))
    for train, test in splits:
        assert test.size == 160 and not np.isnan(X[test, 1]).any()
        assert np.all(np.diff(test) > 0) and np.array_equal(train, np.setdiff1d(range(2000), test))
    assert len({tuple(test) for _, test in splits}) == 5
    with pytest.raises(ValueError, match=r"with_steps\(X\)"):
        selection.GridSearchCV(SVsp(), {"lam": [1]}, cv=CV).fit(base)


@pytest.mark.parametrize(
    "options", [{"n_splits": 0}, {"test_size": 1.0}, {"test_size": 2000}, {"random_state": "a"}]
)
def test_the_splitter_refuses_bad_arguments(base, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MissingDataSplit(**options).split(with_steps(base))


def test_svspcv_frees_an_off_centre_distribution_as_svsp_does():
    from arch.data import core_cpi

    inflation = np.diff(np.log(core_cpi.load().to_numpy()[:, 0]))
    options = {"fit_mean": True, "zeros": "observed"}
    cv = MissingDataSplit(2, random_state=0)
    lams = [2**15, 2**18]
    with pytest.warns(UserWarning, match="best lambda|autocorrelated"):
        own = SVspCV(lams, cv=cv, **options).fit(inflation)
        search = selection.GridSearchCV(SVsp(**options), {"lam": lams}, cv=cv, refit=False)
        search.fit(with_steps(inflation))
    assert_allclose(*(x.cv_results_["mean_test_score"] for x in (own, search)), atol=0.01)


@pytest.mark.filterwarnings("ignore:The best lambda")
@pytest.mark.parametrize("name", ["AMD", "JNJ"])
def test_the_path_over_all_lambdas_ends_where_a_fit_of_its_own_does(name, returns):
    y = returns[name]["2000":"2007"].to_numpy()[1:2001]
    cv = MissingDataSplit(4, random_state=0)
    results = SVspCV(cv=cv).fit(y).cv_results_
    for i, (train, test) in enumerate(cv.split(with_steps(y))):
        alone = SVsp(results["param_lam"][0]).fit(only(y, train)).score(only(y, test))
        assert results[f"split{i}_test_score"][0] == pytest.approx(alone, abs=0.02)
