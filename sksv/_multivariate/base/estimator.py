"""The base class that holds the arguments and the fitted model of an estimator of many assets."""

from abc import abstractmethod
from typing import Any

import numpy as np

from sksv._multivariate.base.book import RETURN_TYPES
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.training import PanelRecord
from sksv._univariate.auto_sv import AutoSV
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._univariate.wrappers import has_given_parameters, has_moving_mean, is_model_of_one_series
from sksv._utils import arguments
from sksv._utils.estimator import Estimator
from sksv._utils.findings import name_assets
from sksv._utils.saved_formats import upgrade_panel


class PanelEstimator(Estimator):
    """The base class of estimators of many assets: their arguments and fitted attributes.

    A subclass implements ``fit``, and builds its ``FittedPanel`` from its attributes.
    """

    estimator: Any
    n_jobs: int | None
    verbose: bool | None
    resume: bool | None
    returns: str

    assets_: list[Any]
    estimators_: list[Any]
    cash_: dict[Any, float]
    failures_: dict[Any, str]
    warnings_: dict[Any, list[str]]
    n_features_in_: int
    feature_names_in_: np.ndarray
    _fitted: FittedPanel

    def __init__(
        self,
        estimator: Any = None,
        *,
        n_jobs: int | None = None,
        verbose: bool | None = None,
        resume: bool | None = None,
        returns: str = "log",
        random_state: Any = None,
    ) -> None:
        self._store(locals())

    @abstractmethod
    def _from_attributes(self, record: PanelRecord) -> FittedPanel:
        """Build a fitted model from the training record and the current public attributes."""

    def _fitted_panel(self) -> FittedPanel:
        """Return the fitted model, rebuilt and stored if a setting or parameter has changed."""
        self._check_fitted()
        self._template()
        current = self._from_attributes(self._fitted.record)
        if not self._fitted.is_same(current):  # else keep the stored model, with its caches
            self._fitted = current
        return self._fitted

    def _replace_fit(self, fitted: FittedPanel, **attributes: Any) -> None:
        if fitted.resume:
            _ = fitted.training_end  # cache it now, so that no forecast filters the training data
        super()._replace_fit(fitted, **attributes)

    @property
    def named_estimators_(self) -> dict[Any, Forecaster]:
        """The fitted model of each asset, by name, without cash and failed fits."""
        self._check_fitted()
        pairs = zip(self.assets_, self.estimators_, strict=True)
        return {asset: estimator for asset, estimator in pairs if estimator is not None}

    def _template(self) -> Forecaster:
        """Check the arguments, and return the estimator that is cloned for each asset."""
        arguments.choice("returns", self.returns, RETURN_TYPES)
        arguments.seed(self.random_state)
        template = AutoSV() if self.estimator is None else self.estimator
        if not is_model_of_one_series(template):
            raise TypeError(
                "estimator must be a model of one series, such as AutoSV() or adapters.Garch(); "
                f"got {template!r:.60}."
            )
        if has_given_parameters(template):
            raise ValueError(
                "estimator has given parameters (from from_params), but each asset needs its own "
                "fit. Pass sklearn.base.clone(estimator)."
            )
        arguments.flag("resume", template.resume if self.resume is None else self.resume)
        return template

    def _shared_fields(self, record: PanelRecord, estimators: list[Any]) -> dict[str, Any]:
        """Return the constructor arguments that every ``FittedPanel`` takes."""
        resume = getattr(self.estimator, "resume", True) if self.resume is None else self.resume
        return {
            "kind": type(self).__name__,
            "record": record,
            "models": [fitted_model(estimators[i]) for i in record.members.assets],
            "resume": bool(resume),
            "returns": self.returns,
            "n_jobs": self.n_jobs,
            "has_time_varying_mean": has_moving_mean(self.estimator),
        }

    def _notes_on_assets(self) -> list[str]:
        """Return a summary's notes on the assets that are cash, failed or had warnings."""
        notes = []
        if self.cash_:
            notes.append(f"{name_assets(list(self.cash_))}: constant, and taken as cash.")
        for asset, error in list(self.failures_.items())[:10]:
            notes.append(f"Left out: {asset}. {error}")
        if len(self.failures_) > 10:
            notes.append(f"{len(self.failures_) - 10:,} more were left out: see failures_.")
        if self.warnings_:
            notes.append(f"{name_assets(list(self.warnings_))} had warnings: see warnings_.")
        return notes

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        upgrade_panel(state, version)


def fitted_panel(estimator: PanelEstimator) -> FittedPanel:
    """Return an estimator's fitted model. Other modules use this, and no private attribute."""
    return estimator._fitted_panel()
