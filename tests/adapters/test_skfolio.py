"""SVCovariance and SVPrior, alone and inside skfolio."""

import copy
import pickle
import pickletools
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from shared import NAMES
from skfolio import RiskMeasure
from skfolio.datasets import make_synthetic_characteristics
from skfolio.factor_exposure import GlobalFactor
from skfolio.model_selection import (
    WalkForward,
    cross_val_predict,
    online_covariance_forecast_evaluation,
    online_predict,
)
from skfolio.moments import EWMu
from skfolio.optimization import HierarchicalRiskParity, MeanRisk
from skfolio.pre_selection import SelectKExtremes
from skfolio.prior import (
    BasePrior,
    BlackLitterman,
    CharacteristicsFactorModel,
    EmpiricalPrior,
    EntropyPooling,
    OpinionPooling,
    TimeSeriesFactorModel,
)
from skfolio.uncertainty_set import (
    BootstrapCovarianceUncertaintySet,
    BootstrapMuUncertaintySet,
    EmpiricalCovarianceUncertaintySet,
    EmpiricalMuUncertaintySet,
)
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags
from sklearn.utils.parallel import Parallel, delayed

from sksv import SV0, AutoSV, FactorSV, MultiSV, SVt, with_steps
from sksv.adapters import Garch, SVCovariance, SVPrior
from sksv.exceptions import DataWarning, FailureWarning

ACCEPTING = SVt(zeros="missing")
RARELY_PRICED = pytest.mark.filterwarnings("ignore:.*most returns follow rows with a zero")


@pytest.fixture(scope="module")
def X(prices):
    """It ends with the crash of 2020-03-16."""
    return prices[["AAPL", "JPM", "XOM"]].pct_change()["2018":"2020-03-16"]


@pytest.fixture(params=[SVCovariance(), SVPrior(n_scenarios=200, random_state=0)], ids=repr)
def adapter(request):
    return clone(request.param)


@pytest.fixture(scope="module")
def crashed(X):
    return SVPrior(random_state=0).fit(X)


def covariance(adapter):
    if isinstance(adapter, SVPrior):
        return adapter.return_distribution_.covariance
    return adapter.covariance_


def held(adapter):
    return np.isfinite(np.diag(covariance(adapter))).tolist()


def batch_forecast(adapter, rows):
    return adapter.estimator_.covariance(rows, history=[])


def correlation(matrix):
    deviations = np.sqrt(np.diag(matrix))
    return matrix / np.outer(deviations, deviations)


def test_the_covariance_inside_skfolio(prices):
    X = prices[NAMES]["2019":].pct_change().dropna()
    optimiser = MeanRisk(
        prior_estimator=EmpiricalPrior(covariance_estimator=SVCovariance(SVt())), min_weights=-1
    )
    portfolios = cross_val_predict(optimiser, X, cv=WalkForward(train_size=700, test_size=150))
    weights = np.linalg.solve(MultiSV(SVt()).fit(X[150:850]).covariance(X[150:850]), np.ones(4))
    assert len(portfolios) == 2
    assert_allclose(portfolios[1].weights, weights / weights.sum(), atol=2e-3)


@pytest.mark.parametrize(
    "adapter, model",
    [
        (SVCovariance(), MultiSV()),
        (SVCovariance(Garch()), MultiSV(Garch())),
        (SVCovariance(FactorSV()), FactorSV()),
        (SVPrior(), FactorSV()),
        (SVPrior(SVt()), FactorSV(SVt())),
        (SVPrior(MultiSV(resume=False)), MultiSV()),
    ],
    ids=repr,
)
def test_each_forecasts_with_its_model_of_simple_returns(adapter, model, X):
    given = repr(adapter)
    assert_allclose(covariance(adapter.fit(X)), model.fit(X).covariance(X, history=[]), rtol=1e-10)
    assert type(adapter.estimator_) is type(model) and adapter.estimator_.returns == "simple"
    assert repr(adapter) == given and list(adapter.feature_names_in_) == list(X)


def test_measures_are_not_assets(X):
    sizes = X.abs().rolling(2, min_periods=1).mean() + 0.001
    rows = pd.concat({"size": sizes, "return": X}, axis=1).swaplevel(axis=1)
    adapter = SVCovariance(AutoSV(measures=["size"])).fit(rows[:-5]).partial_fit(rows[-5:])
    assert_allclose(adapter.covariance_, batch_forecast(adapter, rows), rtol=1e-8)
    assert_allclose(adapter.location_, X.mean())


def test_scenarios_are_wild_after_a_crash_and_agree_with_the_moments(crashed, X):
    distribution = crashed.return_distribution_
    assert (
        distribution.returns.shape == (10_000, 3)
        and distribution.returns[:, 0].std() > 3 * X["AAPL"].std()
    )
    assert_allclose(np.cov(distribution.returns.T), distribution.covariance, rtol=0.08)
    assert_array_equal(distribution.mu, distribution.returns.mean(axis=0))
    assert_allclose(distribution.mu, X.mean(), atol=1e-5)


def test_mu_has_no_sampling_noise_and_a_seed_fixes_the_scenarios(X):
    first, again, other = (
        SVPrior(n_scenarios=50, random_state=seed).fit(X[:300]).return_distribution_
        for seed in (0, 0, 1)
    )
    assert_array_equal(first.returns, again.returns)
    assert not np.allclose(first.returns, other.returns)
    assert_allclose([first.mu, other.mu], [X[:300].mean()] * 2)


def test_no_scenario_loses_more_than_everything_unless_of_changes(X):
    distribution = SVPrior(random_state=0).fit(5 * X).return_distribution_
    assert distribution.returns.min() == -1 and np.array_equal(
        distribution.mu, distribution.returns.mean(axis=0)
    )
    with pytest.raises(ValueError, match=r"over 100%.*not percent"):
        SVPrior().fit(100 * X)
    changes = SVPrior(FactorSV(returns="changes"), random_state=0).fit(100 * X)
    assert changes.estimator_.returns == "changes"
    assert changes.return_distribution_.returns.min() < -10


def test_a_cvar_optimisation_follows_the_forecast(crashed, X):
    optimiser = MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=crashed).fit(X)
    report = crashed.estimator_.report([], optimiser.weights_, es_alpha=0.05)
    shortfall = report.attrs["expected_shortfall"]
    assert optimiser.problem_values_["risk"] == pytest.approx(shortfall, rel=0.05)


def test_the_prior_in_optimisers_pipelines_and_a_walk_forward(crashed, X):
    prior = SVPrior(n_scenarios=500, random_state=0)
    weights = np.linalg.solve(covariance(crashed), np.ones(3))
    calmest = MeanRisk(prior_estimator=prior, min_weights=None, max_weights=None).fit(X)
    assert_allclose(calmest.weights_, weights / weights.sum(), atol=2e-3)
    parity = HierarchicalRiskParity(risk_measure=RiskMeasure.CVAR, prior_estimator=prior).fit(X)
    assert parity.weights_.min() > 0.1 and parity.weights_.sum() == pytest.approx(1)
    with config_context(transform_output="pandas"):
        pipeline = make_pipeline(SelectKExtremes(k=2), MeanRisk(prior_estimator=prior))
        portfolios = cross_val_predict(pipeline, X, cv=WalkForward(train_size=300, test_size=120))
    assert [portfolio.n_assets for portfolio in portfolios] == [2, 2]


@pytest.mark.parametrize("kind", ["dated", "zoned", "array"])
def test_partial_fit_equals_the_batch_forecast_with_the_first_parameters(adapter, X, kind):
    X = X.copy()
    X.iloc[[-1, -9], 1] = np.nan
    rows = {"dated": X, "zoned": X.tz_localize("Asia/Tokyo"), "array": X.to_numpy()}[kind]
    model = adapter.partial_fit(rows[:-20]).estimator_
    adapter.partial_fit(rows[-20:-1]).partial_fit(rows[-1:])
    assert adapter.estimator_ is model and get_tags(adapter).input_tags.allow_nan
    assert_allclose(covariance(adapter), batch_forecast(adapter, rows), rtol=1e-8)


def test_partial_fit_continues_fit_and_fit_starts_afresh(X):
    whole = SVPrior(n_scenarios=100, random_state=0).fit(X[:-10]).partial_fit(X[-10:])
    parts = clone(whole).partial_fit(X[:-10]).partial_fit(X[-10:-4][::-1]).partial_fit(X[-4:])
    assert_array_equal(whole.return_distribution_.returns, parts.return_distribution_.returns)
    other = X[["XOM", "AAPL"]][:300]
    assert_array_equal(covariance(whole.fit(other)), covariance(clone(whole).fit(other)))


def test_short_first_batches_give_nan_until_a_fit_is_possible(adapter, X):
    for start in range(0, 45, 9):
        adapter = pickle.loads(pickle.dumps(adapter.partial_fit(X[start : start + 9])))
        assert held(adapter) == [False] * 3 and adapter.estimator_ is None
    adapter.partial_fit(X[45:200])
    assert_allclose(covariance(adapter), covariance(clone(adapter).fit(X[:200])))


def test_a_refused_batch_changes_nothing(adapter, X):
    adapter.fit(X[:-10])
    before = dict(vars(adapter))
    new = X[-10:]
    last = (new.index == new.index[-1])[:, None].repeat(3, axis=1)
    for rows, mask, message in (
        (X[-11:], None, "taken already"),
        (new.mask(last, np.inf), None, "infinite"),
        (new[["JPM", "AAPL", "XOM"]], None, "same order"),
        (new, last[1:], "shape"),
        (new, np.where(last, np.nan, 1), "True and False"),
        (new[:0], None, "0 sample"),
    ):
        with pytest.raises(ValueError, match=message):
            adapter.partial_fit(rows, active_mask=mask)
    with pytest.raises(DataWarning):  # as an error, after nine good rows
        adapter.partial_fit(new.mask(last, 150.0))
    with pytest.raises(ValueError, match="too short"):
        adapter.fit(X[["JPM"]][:5])
    assert all(value is before[name] for name, value in vars(adapter).items())
    assert_allclose(covariance(adapter.partial_fit(new)), batch_forecast(adapter, X), rtol=1e-8)


@pytest.mark.filterwarnings("ignore::sksv.exceptions.DataWarning")
def test_a_batch_that_is_refused_after_its_last_row_is_given_back(X):
    prior = SVPrior(n_scenarios=50).fit(X[:-10])
    with pytest.raises(ValueError, match="over 100%"):
        prior.partial_fit(100 * X[-10:])
    assert_allclose(covariance(prior.partial_fit(X[-10:])), batch_forecast(prior, X), rtol=1e-8)


def test_columns_named_by_numbers_must_keep_their_order(X):
    rows = X.set_axis([11, 12, 13], axis=1)
    with pytest.raises(ValueError, match="another order"):
        SVCovariance().partial_fit(rows[:5]).partial_fit(rows[[12, 11, 13]][5:9])


def test_bad_arguments_leave_nothing_fitted(X):
    for adapter, rows, message in (
        (SVPrior(n_scenarios=0), X, "n_scenarios"),
        (SVPrior(random_state="a"), X, "random_state"),
        (SVPrior(FactorSV(returns="logs")), X, "returns"),
        (SVCovariance(), with_steps(X), "steps"),
    ):
        with pytest.raises(ValueError, match=message):
            adapter.fit(rows)
        assert vars(adapter).keys() == adapter.get_params(deep=False).keys()


def test_inactive_returns_are_ignored_and_an_asset_may_come_back(adapter, X):
    mask = np.ones(X.shape, dtype=bool)
    mask[:100, 0] = False
    mask[400:450, 2] = False
    rows = X.where(mask, 7.0)
    adapter.fit(rows[:430], active_mask=mask[:430])
    assert held(adapter) == [True, True, False] and (rows.iloc[:100, 0] == 7).all()
    assert np.isnan(covariance(adapter)[2]).all()
    adapter.partial_fit(rows[430:], active_mask=mask[430:])
    assert_allclose(covariance(adapter), batch_forecast(adapter, X.where(mask)), rtol=1e-8)


def test_an_active_asset_that_stops_moving_warns(adapter, X):
    with pytest.warns(DataWarning, match="'XOM'.*zero or missing.*active_mask"):
        adapter.fit(X[:400]).partial_fit(X[400:430].assign(XOM=np.nan))


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_a_new_asset_joins_once_it_has_enough_returns(adapter, X, filler):
    rows = X.copy()
    rows.iloc[:290, 1] = filler
    first = adapter.partial_fit(rows[:300]).estimator_
    assert held(adapter.partial_fit(rows[300:335])) == [True, False, True]
    assert adapter.estimator_ is first
    with pytest.warns(DataWarning) if filler == 0 else nullcontext():
        second = adapter.partial_fit(rows[335:345]).estimator_
    assert held(adapter.partial_fit(rows[345:400])) == [True] * 3
    assert adapter.estimator_ is second
    assert_allclose(covariance(adapter), batch_forecast(adapter, rows[:400]), rtol=1e-8)


def test_a_constant_column_is_left_out_and_causes_no_refit(adapter, X):
    rows = X.assign(cash=1e-4)
    with pytest.warns(FailureWarning, match="'cash': constant"):
        model = adapter.fit(rows[:300]).estimator_
    assert held(adapter.partial_fit(rows[300:360])) == [True, True, True, False]
    assert adapter.estimator_ is model


def test_cash_alone_does_not_start_the_first_fit(adapter, X):
    rows = X.assign(cash=1e-4)
    rows.iloc[0, :3] = np.nan
    assert adapter.partial_fit(rows[:50]).estimator_ is None


def test_the_online_tools_route_the_mask(X):
    mask = np.ones(X.shape, dtype=bool)
    mask[-4:, 2] = False
    options = {"warmup_size": len(X) - 6, "params": {"active_mask": mask}}
    with config_context(enable_metadata_routing=True):
        mu = EWMu().set_partial_fit_request(active_mask=True)
        for prior in (SVPrior(n_scenarios=200), EmpiricalPrior(mu, SVCovariance())):
            optimiser = MeanRisk(prior_estimator=prior, min_weights=0.1)
            portfolios = online_predict(optimiser, X, **options)
            assert [own.weights[2] > 0 for own in portfolios] == [True] * 3 + [False] * 3
        found = online_covariance_forecast_evaluation(SVCovariance(), X, **options)
    assert found.n_valid_assets.tolist() == [3, 3, 3, 2, 2, 2]


def forward_filled(prices, share):
    """The first asset is priced on its own days, and the next two on days that they share."""
    is_priced = np.ones(prices.shape, dtype=bool)
    draws = np.random.default_rng(0).random((len(prices) - 1, 2))
    is_priced[1:, :3] = draws[:, [0, 1, 1]] < share
    return prices.where(is_priced).ffill().pct_change()[1:]


@RARELY_PRICED
@pytest.mark.filterwarnings("ignore::sksv.exceptions.FitWarning")
@pytest.mark.parametrize("model", [MultiSV, FactorSV])
def test_stale_prices_in_a_simulation_give_the_distribution_of_every_day(model):
    rng = np.random.default_rng(1)
    shocks = rng.standard_normal((2000, 10)) + rng.standard_normal((2000, 1))
    X = forward_filled(pd.DataFrame(np.exp(0.007 * shocks.cumsum(axis=0))), 0.3)
    prior = SVPrior(model(SV0(zeros="missing")), n_scenarios=40_000, random_state=0).fit(X)
    distribution = prior.return_distribution_
    sample = X.cov().to_numpy()
    assert_allclose(np.diag(distribution.covariance) ** 0.5, X.std(), rtol=0.15)
    assert_allclose(correlation(distribution.covariance), correlation(sample), atol=0.12)
    assert_allclose(
        distribution.returns.std(axis=0), np.diag(distribution.covariance) ** 0.5, rtol=0.03
    )
    assert_allclose(
        np.corrcoef(distribution.returns.T), correlation(distribution.covariance), atol=0.04
    )
    assert_allclose((distribution.returns == 0).mean(axis=0), (X[-500:] == 0).mean(), atol=0.02)
    assert_allclose(distribution.mu, X.mean())


@RARELY_PRICED
@pytest.mark.filterwarnings("ignore:.*zero or missing.*, as before")
def test_stale_real_prices_give_the_covariance_of_every_day(prices):
    X = forward_filled(prices[["KO", "XOM", "CVX", "PEP", "JPM"]]["2012":"2019"], 0.4)
    adapter = SVCovariance(ACCEPTING).fit(X[:1000])
    starts = range(1000, len(X), 25)
    mean = np.mean([adapter.partial_fit(X[i : i + 25]).covariance_ for i in starts], axis=0)
    assert_allclose(np.diag(mean) ** 0.5, X[1000:].std(), rtol=0.15)
    assert_allclose(correlation(mean), X[1000:].corr(), atol=0.1)


def test_a_halt_does_not_make_an_asset_look_safe(X):
    rows = X.copy()
    rows.iloc[200:400, 0] = 0.0
    with pytest.warns(DataWarning, match="treated as missing"):
        adapter = SVCovariance().fit(rows)
    assert_allclose(adapter.covariance_, batch_forecast(adapter, rows), rtol=0.01)


def test_stale_excess_returns_stand_still_at_their_own_value(prices):
    X = forward_filled(prices[["KO", "XOM", "CVX", "PEP"]]["2017":"2019"], 0.6) - 1e-4
    with pytest.warns(DataWarning, match="Repeated returns"):
        distribution = SVPrior(MultiSV(), random_state=0).fit(X).return_distribution_
    assert np.mean(distribution.returns[:, 0] == -1e-4) == pytest.approx(0.4, abs=0.06)


def test_a_pickle_names_nothing_private_and_goes_on(adapter, X):
    saved = pickle.dumps(adapter.fit(X[:-20]).partial_fit(X[-20:-10]), protocol=2)
    names = {argument for code, argument, _ in pickletools.genops(saved) if code.name == "GLOBAL"}
    assert {name.split()[0] for name in names if name.startswith("sk")} == {"sksv"}
    twins = [pickle.loads(saved), copy.copy(adapter), adapter]
    for twin in twins:
        with pytest.raises(ValueError, match="taken already"):
            twin.partial_fit(X[-11:])
        assert_allclose(covariance(twin.partial_fit(X[-10:])), batch_forecast(twin, X), rtol=1e-8)


def test_a_covariance_of_format_2_goes_on(X):
    model = MultiSV().fit(X[:-10])
    state = {
        "format_version": 2,
        "estimator": None,
        "estimator_": model,
        "covariance_": np.array(model.covariance([])),
        "location_": X[:-10].mean().to_numpy(),
        "n_features_in_": 3,
        "feature_names_in_": np.array(X.columns, dtype=object),
    }
    old = SVCovariance()
    old.__setstate__(state)
    assert old.covariance_ is state["covariance_"]
    assert_allclose(old.partial_fit(X[-10:]).covariance_, model.covariance(X[-10:]), rtol=1e-8)
    assert_allclose(old.location_, X.mean())


@pytest.mark.parametrize(
    "kind",
    [EmpiricalMuUncertaintySet, EmpiricalCovarianceUncertaintySet, BootstrapMuUncertaintySet],
)
def test_an_uncertainty_set_has_the_size_of_the_sample(X, kind):
    fitted = kind(prior_estimator=SVPrior(SVt(), n_scenarios=5000)).fit(X[:200])
    assert len(fitted.prior_estimator_.return_distribution_.returns) == 200


class UsersPrior(BasePrior):
    """Takes its distribution from a function, and keeps no inner prior under a known name."""

    def __init__(self, function):
        self.function = function

    def fit(self, X, y=None):
        self.return_distribution_ = self.function(X).return_distribution_
        return self


class UsersBlackLitterman(BlackLitterman):
    def fit(self, X, y=None):
        return super().fit(X, y)


def with_views(prior, kind=BlackLitterman):
    return kind(["AAPL == 0.0005"], prior_estimator=prior)


def pooled(prior):
    experts = [(name, EntropyPooling(mean_views=[f"{name} == 0"])) for name in ("JPM", "XOM")]
    return OpinionPooling(experts, prior_estimator=prior)


def in_a_search(prior):
    search = GridSearchCV(with_views(prior), {"tau": [0.05]}, scoring=lambda *_: 0.0)
    search.set_params(cv=TimeSeriesSplit(2))
    return UsersPrior(lambda X: search.fit(X).best_estimator_)


WRAPPERS = {
    "views": with_views,
    "subclass": lambda prior: with_views(prior, UsersBlackLitterman),
    "entropy": lambda prior: EntropyPooling(mean_views=["JPM == 0"], prior_estimator=prior),
    "opinions": pooled,
    "nested": lambda prior: with_views(pooled(with_views(prior))),
}
USERS_WRAPPERS = {
    "pipeline": lambda prior: UsersPrior(lambda X: make_pipeline(prior).fit(X)[-1]),
    "search": in_a_search,
}
SETS = {
    "empirical mu": EmpiricalMuUncertaintySet(),
    "empirical covariance": EmpiricalCovarianceUncertaintySet(),
    "bootstrap mu": BootstrapMuUncertaintySet(block_size=1, seed=0),
    "bootstrap covariance": BootstrapCovarianceUncertaintySet(block_size=1, seed=0),
}


@pytest.fixture(scope="module")
def steady():
    """Returns whose volatility ends at its average, so the forecast is near the sample's."""
    shocks = np.random.default_rng(0).standard_normal((600, 4))
    volatility = np.repeat([0.004, 0.009, 0.004, 0.009, 0.007], [100, 100, 100, 100, 200])
    returns = volatility[:, None] * (shocks[:, :3] + shocks[:, 3:])
    return pd.DataFrame(returns, columns=["AAPL", "JPM", "XOM"])


def quick_prior():
    return SVPrior(MultiSV(SV0()), random_state=0)


def n_scenarios_of(owner):
    return len(owner.prior_estimator_.return_distribution_.returns)


def assert_set_is_as_on_past_returns(name, wrap, X, **params):
    ours, empirical = (
        clone(SETS[name]).set_params(prior_estimator=wrap(prior)).fit(X, **params)
        for prior in (quick_prior(), EmpiricalPrior())
    )
    assert n_scenarios_of(ours) == n_scenarios_of(empirical)
    sizes = [np.linalg.norm(fitted.uncertainty_set_.geometry) for fitted in (ours, empirical)]
    assert sizes[0] == pytest.approx(sizes[1], rel=0.2)  # 10,000 scenarios would give a quarter


@pytest.mark.parametrize("name", SETS)
def test_every_uncertainty_set_has_its_right_size_through_black_litterman(steady, name):
    assert_set_is_as_on_past_returns(name, with_views, steady)


@pytest.mark.parametrize("name", WRAPPERS | USERS_WRAPPERS)
def test_an_uncertainty_set_has_its_right_size_through_every_wrapper(steady, name):
    assert_set_is_as_on_past_returns("empirical mu", (WRAPPERS | USERS_WRAPPERS)[name], steady)


def test_an_uncertainty_set_has_its_right_size_through_factor_models(steady):
    def time_series(prior):
        return TimeSeriesFactorModel(factor_prior_estimator=prior)

    def cross_section(prior):
        return CharacteristicsFactorModel(
            factors=[("market", GlobalFactor())], factor_prior_estimator=prior
        )

    panel = make_synthetic_characteristics(n_assets=40, n_observations=300, random_state=0)
    with config_context(enable_metadata_routing=True):
        factors = steady[["JPM", "XOM"]]
        assert_set_is_as_on_past_returns("empirical mu", time_series, steady, factors=factors)
        fitted = EmpiricalMuUncertaintySet(cross_section(quick_prior()))
        model = fitted.fit(None, characteristics=panel).prior_estimator_
    scenarios = model.factor_prior_estimator_.return_distribution_.returns
    assert len(scenarios) == len(model.factor_model_.factor_returns)


def test_an_uncertainty_set_counts_all_batches_in_periods_of_the_horizon(steady):
    class Online:
        def partial_fit(self, X):
            self.prior_estimator_.partial_fit(X)
            return self

    class OnlineSet(Online, EmpiricalMuUncertaintySet): ...

    class OnlineViews(Online, BlackLitterman): ...

    prior = with_views(quick_prior().set_params(horizon=5), OnlineViews)
    fitted = OnlineSet(prior).fit(steady[:500])
    assert fitted.n_eff_ == 100
    assert n_scenarios_of(fitted.partial_fit(steady[500:]).prior_estimator_) == 120


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_optimisers_prior_keeps_its_scenarios_beside_uncertainty_sets(steady, n_jobs):
    prior = with_views(quick_prior())
    optimiser = MeanRisk(
        prior_estimator=prior,
        mu_uncertainty_set_estimator=EmpiricalMuUncertaintySet(prior),
        covariance_uncertainty_set_estimator=EmpiricalCovarianceUncertaintySet(prior),
    )
    (fitted,) = Parallel(n_jobs=n_jobs)([delayed(optimiser.fit)(steady)])
    assert n_scenarios_of(fitted) == 10_000
    assert fitted.mu_uncertainty_set_estimator_.n_eff_ == len(steady)
    assert fitted.covariance_uncertainty_set_estimator_.n_eff_ == len(steady)


def test_a_prior_that_is_not_the_sets_keeps_its_scenarios_while_the_set_is_fitted(steady):
    optimiser = MeanRisk(prior_estimator=quick_prior())
    other = quick_prior()

    def optimise_first(X):
        optimiser.fit(X)
        return EmpiricalPrior().fit(X)

    class BusySet(EmpiricalMuUncertaintySet):
        def fit(self, X):
            super().fit(X)
            other.fit(X)

    BusySet(UsersPrior(optimise_first)).fit(steady)
    assert n_scenarios_of(optimiser) == len(other.return_distribution_.returns) == 10_000


@pytest.mark.parametrize("name", [None, *WRAPPERS])
def test_a_tracking_error_is_refused_in_words(X, name):
    prior = SVPrior(n_scenarios=len(X))
    prior = WRAPPERS[name](prior) if name else prior
    optimiser = MeanRisk(prior_estimator=prior, max_tracking_error=0.01)
    with pytest.raises(ValueError, match="max_tracking_error pairs each row"):
        optimiser.fit(X, X.mean(axis=1))


def test_a_tracking_error_is_allowed_if_the_optimiser_gets_past_returns(steady):
    def with_past_returns(X):
        prior = quick_prior().fit(X)
        prior.return_distribution_ = replace(prior.return_distribution_, returns=np.asarray(X))
        return prior

    optimiser = MeanRisk(
        prior_estimator=with_views(UsersPrior(with_past_returns)),
        mu_uncertainty_set_estimator=EmpiricalMuUncertaintySet(with_views(quick_prior())),
        max_tracking_error=0.01,
    )
    assert optimiser.fit(steady, steady.mean(axis=1)).weights_.sum() == pytest.approx(1)


@pytest.mark.parametrize("kind", [FactorSV, MultiSV])
def test_a_horizon_gives_the_compounded_returns_of_the_models_paths(X, kind):
    prior = SVPrior(kind(), n_scenarios=40_000, horizon=21, random_state=0).fit(X)
    found = prior.return_distribution_
    paths = prior.estimator_.simulate([], 21, 40_000, random_state=1)
    paths += X.mean().to_numpy() - paths.mean(axis=(0, 1))
    expected = np.maximum(1 + paths, 0).prod(axis=1) - 1
    assert_allclose(found.mu, (1 + X.mean()) ** 21 - 1)
    levels = [0.01, 0.1, 0.9]
    assert_allclose(*(np.quantile(x, levels, axis=0) for x in (found.returns, expected)), rtol=0.05)
    assert_allclose(found.covariance.diagonal() ** 0.5, expected.std(axis=0), rtol=0.03)
    assert_allclose(found.covariance, np.cov(expected.T), rtol=0.12)
    moments = SVCovariance(kind(), horizon=21).fit(X)
    assert_allclose(moments.covariance_, found.covariance)
    assert_allclose(moments.location_, found.mu)


def test_a_year_after_a_crash_is_far_calmer_than_its_next_day(X):
    day, year = (SVCovariance(FactorSV(), horizon=n).fit(X).covariance_[0, 0] for n in (1, 252))
    assert 0.3**2 < year < 0.25 * 252 * day


def test_a_horizon_sums_changes(X):
    model = FactorSV(returns="changes")
    prior = SVPrior(model, horizon=5, random_state=0).fit(100 * X)
    found = prior.return_distribution_
    assert_allclose(found.mu, 500 * X.mean())
    assert_allclose(found.covariance, prior.estimator_.covariance([], 5))
    assert_allclose(found.returns.std(axis=0), found.covariance.diagonal() ** 0.5, rtol=0.06)
    assert_allclose(SVCovariance(model, horizon=5).fit(100 * X).location_, found.mu)


def test_a_horizon_counts_the_days_without_a_move(X):
    X = X["2019":"2019"].copy()
    X.loc[np.random.default_rng(0).random(len(X)) < 0.3, "XOM"] = 0.0
    prior = SVPrior(MultiSV(ACCEPTING), n_scenarios=20_000, horizon=10, random_state=0).fit(X)
    found = prior.return_distribution_
    assert_allclose(found.returns.std(axis=0), found.covariance.diagonal() ** 0.5, rtol=0.03)
    assert found.covariance[2, 2] < 0.85 * prior.estimator_.covariance(X, 10).iloc[2, 2]


def test_a_bad_horizon_and_percent_over_a_horizon_are_refused(adapter, X):
    with pytest.raises(ValueError, match="horizon must be"):
        adapter.set_params(horizon=0).fit(X)
    with pytest.raises(ValueError, match="not percent"):
        adapter.set_params(horizon=5).fit(100 * X)
    assert not hasattr(adapter, "estimator_")
