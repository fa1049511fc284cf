"""``SVPrior``, a skfolio prior whose scenarios and covariance come from a model of many assets."""

from typing import Any

import numpy as np
from skfolio.prior import BasePrior, ReturnDistribution

from sksv._multivariate.factor.factor_sv import FactorSV
from sksv._utils import arguments
from sksv.adapters._skfolio.base import SkfolioAdapter
from sksv.adapters._skfolio.batches import Batch
from sksv.adapters._skfolio.live_model import LiveModel
from sksv.adapters._skfolio.owner import has_tracking_error_limit, is_in_uncertainty_set


class SVPrior(SkfolioAdapter, BasePrior):
    """A skfolio prior with simulated scenarios and a covariance forecast for the returns after X.

    Each scenario is an independent draw of the assets' returns over the next ``horizon`` periods.
    The scenarios suit CVaR and other measures of one period's risk. They are not a path, so
    drawdowns along them mean nothing.

    Parameters
    ----------
    estimator : FactorSV, MultiSV or estimator of one series, optional
        The model of many assets. An estimator of one series is used for the factor and for each
        specific return in a :class:`~sksv.FactorSV`. The default is ``FactorSV()``.
    n_scenarios : int, default=10_000
        The number of scenarios. An uncertainty set of skfolio takes that number for the size of
        the sample. So inside an uncertainty set, at any depth, there are instead as many scenarios
        as X has rows, divided by ``horizon``.
    horizon : int, default=1
        Forecast the compounded simple return over this many periods, or the sum of the changes if
        the model has ``returns="changes"``. Use this, and not skfolio's ``investment_horizon``,
        which assumes that today's volatility lasts.
    random_state : int or NumPy generator, optional
        Seeds the scenarios. The default is the model's own ``random_state``.

    Attributes
    ----------
    return_distribution_ : skfolio.prior.ReturnDistribution
        ``returns`` are the scenarios, and ``covariance`` is the model's own forecast. Both
        include the days on which a price is stale. ``mu`` is the mean of the scenarios, which
        are centred on each asset's mean return so far. A loss of over 100% is then clipped to
        100%, unless the model has ``returns="changes"``. An asset that is inactive, constant or
        without a model has NaN in all three.
    estimator_ : FactorSV or MultiSV
        The model as it was last fitted, with ``returns="simple"`` unless it had "changes". It is
        None while ``partial_fit`` has too few rows.
    seed_ : int
        Drawn from ``random_state`` in the first fit. Every ``partial_fit`` uses it again, so that
        portfolio weights do not change merely because of new random draws.
    n_features_in_ : int
        The number of columns seen in fit.

    Examples
    --------
    >>> from skfolio import RiskMeasure
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from skfolio.optimization import MeanRisk
    >>> from sksv.adapters import SVPrior
    >>> X = load_sp500_dataset()[["KO", "PEP", "XOM"]].pct_change()["2019":]
    >>> prior = SVPrior(n_scenarios=2000, random_state=0)
    >>> MeanRisk(risk_measure=RiskMeasure.CVAR, prior_estimator=prior).fit(X).weights_.shape
    (3,)
    """

    _default_model = FactorSV
    return_distribution_: ReturnDistribution
    seed_: int

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_scenarios: int = 10_000,
        horizon: int = 1,
        random_state: Any = None,
    ) -> None:
        self.estimator = estimator
        self.n_scenarios = n_scenarios
        self.horizon = horizon
        self.random_state = random_state

    def _read(self, X: Any, active_mask: Any) -> Batch:
        arguments.whole("n_scenarios", self.n_scenarios, 2)
        arguments.seed(self.random_state)
        if has_tracking_error_limit(self):
            raise ValueError(
                "max_tracking_error pairs each row of y with a past row of X, and SVPrior gives "
                "simulated future returns. Use "
                "EmpiricalPrior(covariance_estimator=SVCovariance()), or state the benchmark by "
                "its weights with skfolio's target_weights."
            )
        return super()._read(X, active_mask)

    def _fitted_attributes(self, state: LiveModel, *, is_first_fit: bool) -> dict[str, Any]:
        state.check_units()
        seed = self._new_seed() if is_first_fit else self.seed_
        rng = np.random.default_rng(seed)
        n_scenarios = int(self.n_scenarios)
        if is_in_uncertainty_set(self):  # a set takes n_scenarios for the size of the sample
            n_scenarios = max(len(state.rows.matrix) // self.horizon, 2)
        scenarios = state.scenarios(self.horizon, n_scenarios, rng)
        covariance = state.covariance(self.horizon)
        distribution = ReturnDistribution(
            mu=scenarios.mean(axis=0), covariance=covariance, returns=scenarios
        )
        return {"return_distribution_": distribution, "seed_": seed}

    def _new_seed(self) -> int:
        """Draw an integer seed from ``random_state``, or from the model's if that is None."""
        random_state = self.random_state
        if random_state is None:
            random_state = getattr(self.estimator, "random_state", None)
        return int(arguments.generator(random_state).integers(2**63))

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        # Save a dict: a pickle would refer to ReturnDistribution by a private module of skfolio.
        if (distribution := state.get("return_distribution_")) is not None:
            fields = ("mu", "covariance", "returns")
            state["return_distribution_"] = {name: getattr(distribution, name) for name in fields}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "return_distribution_" in state:
            self.return_distribution_ = ReturnDistribution(**state["return_distribution_"])
