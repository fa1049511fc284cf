"""``SVCovariance``, a skfolio covariance estimator that forecasts with a model of many assets."""

from typing import Any

import numpy as np
from skfolio.moments import BaseCovariance

from sksv._multivariate.base.estimator import fitted_panel
from sksv._multivariate.copula.multi_sv import MultiSV
from sksv._utils.findings import collect_warnings
from sksv._utils.typing import Floats
from sksv.adapters._skfolio.base import SkfolioAdapter
from sksv.adapters._skfolio.batches import Batch
from sksv.adapters._skfolio.live_model import LiveModel


class SVCovariance(SkfolioAdapter, BaseCovariance):
    """A skfolio covariance estimator that forecasts the covariance of the returns after X.

    Risk measures that skfolio computes from scenarios, such as CVaR, do not use the covariance. For
    such measures, use :class:`SVPrior`.

    Parameters
    ----------
    estimator : FactorSV, MultiSV or estimator of one series, optional
        The model of many assets. An estimator of one series is used for each asset in a
        :class:`~sksv.MultiSV`. The default is ``MultiSV()``.
    horizon : int, default=1
        Forecast the compounded simple return over this many periods, or the sum of the changes if
        the model has ``returns="changes"``. Use this, and not skfolio's ``investment_horizon``,
        which assumes that today's volatility lasts.

    Attributes
    ----------
    covariance_ : ndarray of shape (n_assets, n_assets)
        The forecast, in the units of X. It includes the days on which a price is stale. An
        asset that is inactive, constant or without a model has NaN in its row and column.
    location_ : ndarray of shape (n_assets,)
        The mean of each asset's returns so far, compounded over the horizon, or NaN if it is
        inactive.
    estimator_ : FactorSV or MultiSV
        The model as it was last fitted, with ``returns="simple"`` unless it had "changes". It is
        None while ``partial_fit`` has too few rows.
    n_features_in_ : int
        The number of columns seen in fit.

    Examples
    --------
    >>> from skfolio.datasets import load_sp500_dataset
    >>> from sksv.adapters import SVCovariance
    >>> X = load_sp500_dataset()[["KO", "PEP", "XOM"]].pct_change()
    >>> SVCovariance().fit(X["2019":"2021"]).partial_fit(X["2022":]).covariance_.shape
    (3, 3)
    """

    # BaseCovariance reads these options. The forecast is positive definite, and needs no repair.
    assume_centered = False
    nearest = False
    higham = False
    higham_max_iteration = 100

    _default_model = MultiSV
    covariance_: Floats
    location_: Floats

    def __init__(self, estimator: Any = None, *, horizon: int = 1) -> None:
        self.estimator = estimator
        self.horizon = horizon

    def _fitted_attributes(self, state: LiveModel, *, is_first_fit: bool) -> dict[str, Any]:
        horizon = self.horizon
        if horizon > 1:
            state.check_units()
        return {"covariance_": state.covariance(horizon), "location_": state.means(horizon)}

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        """Convert an older saved state. For format 2, start a stream from the training rows."""
        super()._upgrade(state, version)
        if "estimator_" not in state or "training" in state:
            return
        estimator = state["estimator_"]
        fitted = fitted_panel(estimator)
        layout = fitted.members.layout
        training = fitted.training
        rows = Batch(training.matrix, training.dates, layout.labels, np.ones(layout.width, bool))
        with collect_warnings():  # the fit has warned of these rows already
            model = LiveModel(rows, estimator, estimator.stream(rows.frame()))
        state.update(model.saved())
