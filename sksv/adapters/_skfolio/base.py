"""The base class of ``SVCovariance`` and ``SVPrior``, and the state that it keeps between calls."""

import copy
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from sksv._checks.assets import has_enough_nonzero_returns
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._univariate.request import checked_horizon
from sksv._utils.saving import VersionedPickleMixin
from sksv._utils.typing import Floats
from sksv.adapters._skfolio.batches import Batch
from sksv.adapters._skfolio.live_model import LiveModel

# Returns whose standard deviation is below this fraction of their mean count as constant.
_CONSTANT = 1e-8


@dataclass(frozen=True)
class AdapterState:
    """An adapter's state: all the returns so far, and the model filtered up to the last of them.

    The returns are stored because the model is fitted again when a new asset has enough data.
    """

    rows: Batch
    model: LiveModel | None  # None until some asset has enough returns

    def saved(self) -> dict[str, Any]:
        # A stream is mutable, so even a shallow copy of an adapter must not share it.
        stream = None if self.model is None else copy.copy(self.model.stream)
        return {"training": {**self.rows.saved(), "stream": stream}}

    def means(self, horizon: int) -> Floats:
        """Return each asset's historical mean return over ``horizon`` periods, or NaN if inactive.

        Simple returns are compounded, and changes in prices or yields are summed.
        """
        means = np.where(self.rows.active, self.rows.means(), np.nan)
        if self.model is not None:
            means = means[self.model.fitted.members.asset_columns]
        is_sum = horizon == 1 or (self.model is not None and not self.model.compounds)
        return horizon * means if is_sum else (1 + means) ** horizon - 1

    def covariance(self, horizon: int) -> Floats:
        """Return the covariance of the next ``horizon``-period returns, or NaN without a model."""
        if self.model is None:
            return np.full((self.rows.active.size, self.rows.active.size), np.nan)
        return self.model.covariance(self.rows, horizon)

    def scenarios(self, horizon: int, count: int, rng: np.random.Generator) -> Floats:
        """Draw the next ``horizon``-period returns as (count, n_assets). NaN without a model."""
        if self.model is None:
            return np.full((count, self.rows.active.size), np.nan)
        return self.model.scenarios(self.rows, horizon, count, rng)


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
    _fitted: AdapterState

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
        return self._set_state(AdapterState(rows, LiveModel.fit(self._new_model(), rows)), X)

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
        rows = self._fitted.rows.followed_by(batch)
        model = self._fitted.model
        if model is None or model.needs_refit(rows):
            return self._set_state(self._fit_ready_assets(rows))
        with model.updated_with(batch):
            return self._set_state(AdapterState(rows, model))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @abstractmethod
    def _fitted_attributes(self, state: AdapterState, *, is_first_fit: bool) -> dict[str, Any]:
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

    def _fit_ready_assets(self, rows: Batch) -> AdapterState:
        """Fit the assets that have enough non-zero returns, and return the new state.

        The state has no model if there is no such asset, or if all of them are constant.
        """
        ready = has_enough_nonzero_returns(rows.matrix)
        stds = np.nanstd(rows.matrix[:, ready], axis=0)
        # Cash may have enough returns a few days before the first risky asset does.
        if not (stds > _CONSTANT * np.abs(rows.means()[ready])).any():
            return AdapterState(rows, None)
        return AdapterState(rows, LiveModel.fit(self._new_model(), rows.keep_columns(ready)))

    def _set_state(self, state: AdapterState, first_X: Any = None) -> Self:
        """Compute the fitted attributes from a new state, and store both only if nothing fails.

        ``first_X`` is the X of a first fit, whose column names and width are then recorded.
        """
        model = state.model
        if model is not None:
            model.warn_if_silent(state.rows)
        results = self._fitted_attributes(state, is_first_fit=first_X is not None)
        if first_X is not None:
            validate_data(self, first_X, skip_check_array=True)
        estimator = None if model is None else model.estimator
        self.__dict__.update(results, estimator_=estimator, _fitted=state)
        return self

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        state.setdefault("horizon", 1)

    def _reopen(self, saved: dict[str, Any]) -> AdapterState:
        training = saved["training"]
        model = None if self.estimator_ is None else LiveModel(self.estimator_, training["stream"])
        return AdapterState(Batch.from_saved(training), model)
