"""The forecast of a model of many assets, as a covariance estimator of skfolio."""

from typing import Any

import numpy as np
from skfolio.moments import BaseCovariance

from sksv._multivariate.base.estimator import fitted_panel
from sksv._multivariate.copula.multi_sv import MultiSV
from sksv._utils.findings import collected
from sksv._utils.typing import Floats
from sksv.adapters._skfolio.base import Progress, SkfolioAdapter
from sksv.adapters._skfolio.batches import Batch
from sksv.adapters._skfolio.live_model import LiveModel


class SVCovariance(SkfolioAdapter, BaseCovariance):
    """The covariance of the row after X, or of several together, for skfolio.

    Measures of risk that skfolio takes from scenarios, such as CVaR, do not use it. For those,
    use :class:`SVPrior`.

    Parameters
    ----------
    estimator : FactorSV, MultiSV or estimator of one series, optional
        The model, or the one that each asset gets in a :class:`~sksv.MultiSV`. The default is
        ``MultiSV()``.
    horizon : int, default=1
        Describe the compounded simple return of the next ``horizon`` rows, or the sum of
        changes. Use this, and not skfolio's ``investment_horizon``, which takes today's
        volatility to last.

    Attributes
    ----------
    covariance_ : ndarray of shape (n_assets, n_assets)
        In the units of X. With stale prices it is that of every day, with a move or without. An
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

    # The forecast is positive definite as it is.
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

    def _results(self, progress: Progress, *, afresh: bool) -> dict[str, Any]:
        horizon = self.horizon
        if horizon > 1 and progress.model is not None:
            progress.model.check_units(progress.rows)
        return {"covariance_": progress.covariance(horizon), "location_": progress.means(horizon)}

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        """Format 2 had no stream. Its model has the rows from which to start one."""
        super()._upgrade(state, version)
        if "estimator_" not in state or "training" in state:
            return
        estimator = state["estimator_"]
        fitted = fitted_panel(estimator)
        layout = fitted.members.layout
        training = fitted.training
        rows = Batch(training.matrix, training.dates, layout.labels, np.ones(layout.width, bool))
        with collected():  # the fit has said all there is to say of these rows
            model = LiveModel(estimator, estimator.stream(rows.frame()))
        state.update(Progress(rows, model).saved())
