"""The base class of sksv's estimators, and a cheap copy of a fitted estimator."""

import copy
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from sksv._utils import arguments
from sksv._utils.saving import VersionedPickleMixin


class Estimator(VersionedPickleMixin, BaseEstimator):
    """The base class of sksv's estimators.

    A fit stores one immutable object in ``_fitted``, and exposes parts of it as public attributes.
    """

    random_state: Any
    _how_to_fit = "Call fit."

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self)

    def _store(self, given: dict[str, Any]) -> None:
        """Store a constructor's arguments as attributes, unchanged, as scikit-learn requires.

        ``given`` is the constructor's ``locals()``.
        """
        self.__dict__.update({name: value for name, value in given.items() if name != "self"})

    def _replace_fit(self, fitted: Any, **attributes: Any) -> None:
        """Replace the fitted object and all fitted attributes at once, so no fit is half stored."""
        unfitted = {name: value for name, value in vars(self).items() if not name.endswith("_")}
        self.__dict__ = {**unfitted, **attributes, "_fitted": fitted}

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. {self._how_to_fit}"
            )

    def _rng(self, random_state: Any) -> np.random.Generator:
        """Return a generator from a call's ``random_state``, or if None from the estimator's."""
        return arguments.generator(self.random_state if random_state is None else random_state)


def snapshot(value: Any) -> Any:
    """Return a deep copy in which estimators share their fitted objects, which are immutable."""
    if type(value) is list:
        return [snapshot(item) for item in value]
    if not isinstance(value, Estimator):
        return copy.deepcopy(value)
    duplicate: Estimator = object.__new__(type(value))
    for name, item in vars(value).items():
        duplicate.__dict__[name] = item if name == "_fitted" else snapshot(item)
    return duplicate
