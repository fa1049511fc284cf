"""What every estimator of sksv does alike: keep its arguments, and hold one fitted object."""

import copy
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from sksv._utils import arguments
from sksv._utils.saving import Saved


class Estimator(Saved, BaseEstimator):
    """A fit leaves an immutable object in ``_fitted``, and shows some of it as attributes."""

    random_state: Any
    _how_to_fit = "Call fit."

    def __sklearn_is_fitted__(self) -> bool:
        return "_fitted" in vars(self)

    def _store(self, given: dict[str, Any]) -> None:
        """Keep a constructor's arguments untouched, as scikit-learn asks."""
        self.__dict__.update({name: value for name, value in given.items() if name != "self"})

    def _replace_fit(self, fitted: Any, **attributes: Any) -> None:
        """Swap all that is fitted at once, so that a failed fit leaves nothing half done."""
        kept = {name: value for name, value in vars(self).items() if not name.endswith("_")}
        self.__dict__ = {**kept, **attributes, "_fitted": fitted}

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. {self._how_to_fit}"
            )

    def _rng(self, random_state: Any) -> np.random.Generator:
        """Seed a simulation from a call's ``random_state``, or else from the estimator's."""
        return arguments.generator(self.random_state if random_state is None else random_state)


def snapshot(value: Any) -> Any:
    """Do as ``deepcopy``, but let estimators share their fitted objects, which never change."""
    if type(value) is list:
        return [snapshot(item) for item in value]
    if not isinstance(value, Estimator):
        return copy.deepcopy(value)
    twin: Estimator = object.__new__(type(value))
    for name, item in vars(value).items():
        twin.__dict__[name] = item if name == "_fitted" else snapshot(item)
    return twin
