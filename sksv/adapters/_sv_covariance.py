"""MultiSV's forecast as a covariance estimator of skfolio."""

from typing import Any, Self

import numpy as np
from skfolio.moments import BaseCovariance
from sklearn.base import clone
from sklearn.utils.validation import validate_data

from sksv._multi.multi_sv import MultiSV
from sksv._saving.state import Saved


class SVCovariance(Saved, BaseCovariance):
    """The covariance of the day after X, from a :class:`~sksv.MultiSV` fitted to X.

    Parameters
    ----------
    estimator : MultiSV or estimator of one series, optional
        The model, or the one that each asset gets. The default is ``MultiSV()``.

    Attributes
    ----------
    covariance_ : ndarray of shape (n_assets, n_assets)
        In the units of X. An asset that could not be fitted has NaN in its row and column.
    location_ : ndarray of shape (n_assets,)
        The mean of each asset's returns.
    estimator_ : MultiSV
        The fitted model.
    """

    # MultiSV's forecast is positive definite as it is.
    assume_centered = False
    nearest = False
    higham = False
    higham_max_iteration = 100

    def __init__(self, estimator: Any = None) -> None:
        self.estimator = estimator

    def fit(self, X: Any, y: Any = None, **fit_params: Any) -> Self:
        """Fit the model, and forecast.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            Returns, as skfolio passes them.
        y : None
            Ignored.
        **fit_params
            Ignored.

        Returns
        -------
        self
        """
        given = self.estimator if isinstance(self.estimator, MultiSV) else MultiSV(self.estimator)
        model = clone(given).fit(X)
        covariance = np.array(model.covariance(X, history=[]))
        values = validate_data(self, X, ensure_all_finite="allow-nan")
        counts = np.sum(~np.isnan(values), axis=0)
        self.location_ = np.nansum(values, axis=0) / np.maximum(counts, 1)
        self.estimator_ = model
        self._set_covariance(covariance)
        return self
