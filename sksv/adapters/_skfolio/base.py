"""What the two estimators for skfolio share: ``fit``, ``partial_fit``, and the state between."""

import copy
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import validate_data

from sksv._checks.assets import has_enough
from sksv._multivariate.base.forecaster import PanelForecaster
from sksv._univariate.ahead import checked_horizon
from sksv._utils.saving import Saved
from sksv._utils.typing import Floats
from sksv.adapters._skfolio.batches import Batch
from sksv.adapters._skfolio.live_model import LiveModel

# Returns whose spread is below this share of their mean are constant but for rounding.
_CONSTANT = 1e-8


@dataclass(frozen=True)
class Progress:
    """All the rows so far, which a fit for a new asset needs, and the model at their end."""

    rows: Batch
    model: LiveModel | None  # None until some asset has enough returns

    def saved(self) -> dict[str, Any]:
        # Even a shallow copy of an adapter must have a stream of its own.
        stream = None if self.model is None else copy.copy(self.model.stream)
        return {"training": {**self.rows.saved(), "stream": stream}}

    def means(self, horizon: int) -> Floats:
        means = np.where(self.rows.active, self.rows.means(), np.nan)
        if self.model is not None:
            means = means[self.model.fitted.members.asset_columns]
        is_sum = horizon == 1 or (self.model is not None and not self.model.compounds)
        return horizon * means if is_sum else (1 + means) ** horizon - 1

    def covariance(self, horizon: int) -> Floats:
        if self.model is None:
            return np.full((self.rows.active.size, self.rows.active.size), np.nan)
        return self.model.covariance(self.rows, horizon)

    def scenarios(self, horizon: int, count: int, rng: np.random.Generator) -> Floats:
        if self.model is None:
            return np.full((count, self.rows.active.size), np.nan)
        return self.model.scenarios(self.rows, horizon, count, rng)


class SkfolioAdapter(Saved, BaseEstimator):
    """A subclass names its default model, and turns the progress into skfolio's attributes."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"active_mask": True}
    __metadata_request__partial_fit: ClassVar[dict[str, bool]] = {"active_mask": True}

    _default_model: ClassVar[type[PanelForecaster]]
    estimator: Any
    horizon: int
    estimator_: Any
    _fitted: Progress

    def fit(self, X: Any, y: Any = None, *, active_mask: Any = None, **fit_params: Any) -> Self:
        """Forget any earlier rows, fit the model, and forecast the rows after X.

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
        return self._move_to(Progress(rows, LiveModel.fit(self._new_model(), rows)), X)

    def partial_fit(
        self, X: Any, y: Any = None, *, active_mask: Any = None, **fit_params: Any
    ) -> Self:
        """Take the next rows, and forecast those after them. An error changes nothing.

        The first call fits the model, unless ``fit`` has. Later calls keep its parameters, and
        only move its state. An asset's results are NaN until it has 50 returns other than zero.
        The call that brings those fits the model again, on all the rows so far.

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
            return self._move_to(self._started(batch), X)
        validate_data(self, X, reset=False, skip_check_array=True)
        rows = self._fitted.rows.followed_by(batch)
        model = self._fitted.model
        if model is None or model.lacks_a_newcomer(rows):
            return self._move_to(self._started(rows))
        with model.taking(batch):
            return self._move_to(Progress(rows, model))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @abstractmethod
    def _results(self, progress: Progress, *, afresh: bool) -> dict[str, Any]:
        """Return the subclass's fitted attributes."""

    def _read(self, X: Any, active_mask: Any) -> Batch:
        checked_horizon(self.horizon)
        return Batch.read(X, active_mask)

    def _new_model(self) -> PanelForecaster:
        given = self.estimator
        model = clone(given if isinstance(given, PanelForecaster) else self._default_model(given))
        # Any other value stays, for the model to accept or refuse.
        return model.set_params(returns="simple") if model.returns == "log" else model

    def _started(self, rows: Batch) -> Progress:
        """Fit the assets that have enough returns, if there are any."""
        ready = has_enough(rows.matrix)
        spreads = np.nanstd(rows.matrix[:, ready], axis=0)
        # Cash may be ready some rows before the first asset that has a risk.
        if not (spreads > _CONSTANT * np.abs(rows.means()[ready])).any():
            return Progress(rows, None)
        return Progress(rows, LiveModel.fit(self._new_model(), rows.only(ready)))

    def _move_to(self, progress: Progress, first: Any = None) -> Self:
        """Change nothing until all is known. ``first`` is an X that starts afresh."""
        model = progress.model
        if model is not None:
            model.warn_if_silent(progress.rows)
        results = self._results(progress, afresh=first is not None)
        if first is not None:
            validate_data(self, first, skip_check_array=True)
        estimator = None if model is None else model.estimator
        self.__dict__.update(results, estimator_=estimator, _fitted=progress)
        return self

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        state.setdefault("horizon", 1)

    def _reopen(self, saved: dict[str, Any]) -> Progress:
        training = saved["training"]
        model = None if self.estimator_ is None else LiveModel(self.estimator_, training["stream"])
        return Progress(Batch.from_saved(training), model)
