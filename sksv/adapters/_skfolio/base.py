"""The base class of ``SVCovariance`` and ``SVPrior``, with ``fit`` and ``partial_fit``."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from sksv._checks.assets import has_enough_nonzero_returns
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._univariate.request import checked_horizon
from sksv._utils.saving import VersionedPickleMixin
from sksv.adapters._skfolio.batches import Batch
from sksv.adapters._skfolio.live_model import LiveModel

# Returns whose standard deviation is below this fraction of their mean count as constant.
_CONSTANT = 1e-8


class SkfolioAdapter(VersionedPickleMixin, BaseEstimator):
    """The base class of the skfolio adapters, with ``fit`` and ``partial_fit``.

    A subclass names its default model, and computes skfolio's fitted attributes from the state.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"active_mask": True}
    __metadata_request__partial_fit: ClassVar[dict[str, bool]] = {"active_mask": True}

    _default_model: ClassVar[type[PanelForecaster]]
    estimator: Any
    horizon: int
    estimator_: Any
    _fitted: LiveModel

    def fit(self, X: Any, y: Any = None, *, active_mask: Any = None, **fit_params: Any) -> Self:
        """Fit the model on X alone, forgetting any earlier data, and forecast the returns after X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            Simple returns, as skfolio passes them, with NaN where an asset has none.
        y : None
            Ignored.
        active_mask : array-like of bool of shape (n, n_assets), optional
            False where an asset is not listed. Its returns there are ignored, and if that is so
            on the last row, its results are NaN.
        **fit_params
            Ignored.

        Returns
        -------
        self
        """
        rows = self._read(X, active_mask)
        return self._set_state(LiveModel.fit(self._new_model(), rows), X)

    def partial_fit(
        self, X: Any, y: Any = None, *, active_mask: Any = None, **fit_params: Any
    ) -> Self:
        """Add later returns, and update the forecast. After an error the estimator is unchanged.

        The first call fits the model, unless ``fit`` was called before. Later calls keep the
        parameters, and only update the filtered state. An asset's results are NaN until it has 50
        non-zero returns. The call in which it reaches 50 fits the model again, on all the returns
        so far.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n, n_assets)
            Simple returns, with the same columns in every call. If the rows have dates, these
            must be later than any before.
        y : None
            Ignored.
        active_mask : array-like of bool of shape (n, n_assets), optional
            False where an asset is not listed. Its returns there are ignored, and if that is so
            on the last row, its results are NaN.
        **fit_params
            Ignored.

        Returns
        -------
        self
        """
        batch = self._read(X, active_mask)
        if "_fitted" not in vars(self):
            return self._set_state(self._fit_ready_assets(batch), X)
        validate_data(self, X, reset=False, skip_check_array=True)
        model = replace(self._fitted, rows=self._fitted.rows.followed_by(batch))
        if model.needs_refit():
            return self._set_state(self._fit_ready_assets(model.rows))
        with model.updated_with(batch):
            return self._set_state(model)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @abstractmethod
    def _fitted_attributes(self, state: LiveModel, *, is_first_fit: bool) -> dict[str, Any]:
        """Return the subclass's fitted attributes, by name, computed from ``state``."""

    def _read(self, X: Any, active_mask: Any) -> Batch:
        """Validate the estimator's arguments, and return X as a batch with inactive returns NaN."""
        checked_horizon(self.horizon)
        return Batch.read(X, active_mask)

    def _new_model(self) -> PanelForecaster:
        """Return an unfitted model of many assets, set for simple rather than log returns."""
        model = self.estimator
        model = clone(model if isinstance(model, PanelForecaster) else self._default_model(model))
        # Any other value of returns stays, for the model to accept or refuse.
        return model.set_params(returns="simple") if model.returns == "log" else model

    def _fit_ready_assets(self, rows: Batch) -> LiveModel:
        """Fit the assets that have enough non-zero returns, and return the new state.

        The state has no estimator if there is no such asset, or if all of them are constant.
        """
        ready = has_enough_nonzero_returns(rows.matrix)
        stds = np.nanstd(rows.matrix[:, ready], axis=0)
        # Cash may have enough returns a few days before the first risky asset does.
        if not (stds > _CONSTANT * np.abs(rows.means()[ready])).any():
            return LiveModel(rows)
        return replace(LiveModel.fit(self._new_model(), rows.keep_columns(ready)), rows=rows)

    def _set_state(self, state: LiveModel, first_X: Any = None) -> Self:
        """Compute the fitted attributes from a new state, and store both only if nothing fails.

        ``first_X`` is the X of a first fit, whose column names and width are then recorded.
        """
        state.warn_if_silent()
        results = self._fitted_attributes(state, is_first_fit=first_X is not None)
        if first_X is not None:
            validate_data(self, first_X, skip_check_array=True)
        self.__dict__.update(results, estimator_=state.estimator, _fitted=state)
        return self

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        state.setdefault("horizon", 1)

    def _reopen(self, saved: dict[str, Any]) -> LiveModel:
        training = saved["training"]
        return LiveModel(Batch.from_saved(training), self.estimator_, training["stream"])
