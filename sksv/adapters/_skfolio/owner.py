"""The search of the call stack for the skfolio estimator that will use an ``SVPrior``'s scenarios.

skfolio assumes in two places that a prior's scenarios are the past returns. An uncertainty set
takes their number for the size of the sample, and ``max_tracking_error`` pairs them with the
benchmark's past returns. skfolio tells a prior nothing of how it is used, so only the call stack
shows these two cases. Programs rely on that, so it must stay, but only in this module.

The stack ends at the start of a thread or process. An owner beyond that is not found.
"""

import inspect

from skfolio.prior import (
    BasePrior,
    BlackLitterman,
    CharacteristicsFactorModel,
    EntropyPooling,
    OpinionPooling,
    TimeSeriesFactorModel,
)
from skfolio.uncertainty_set import BaseCovarianceUncertaintySet, BaseMuUncertaintySet
from sklearn.base import BaseEstimator

# These priors make their scenarios from the scenarios of the prior that they wrap.
_SCENARIO_WRAPPERS = (
    BlackLitterman,
    CharacteristicsFactorModel,
    EntropyPooling,
    OpinionPooling,
    TimeSeriesFactorModel,
)


def is_in_uncertainty_set(prior: BasePrior) -> bool:
    """Return whether ``prior`` is being fitted for an uncertainty set, at any depth of nesting."""
    owner, _ = _find_owner(prior)
    return isinstance(owner, BaseMuUncertaintySet | BaseCovarianceUncertaintySet)


def has_tracking_error_limit(prior: BasePrior) -> bool:
    """Return whether the scenarios of ``prior`` reach an optimizer with ``max_tracking_error``."""
    owner, wrappers = _find_owner(prior)
    # A user's wrapper may take only the covariance, and give the optimizer the past returns.
    passes_scenarios = all(isinstance(wrapper, _SCENARIO_WRAPPERS) for wrapper in wrappers)
    return passes_scenarios and getattr(owner, "max_tracking_error", None) is not None


def _find_owner(prior: BasePrior) -> tuple[BaseEstimator | None, list[BaseEstimator]]:
    """Return the estimator for which ``prior`` is being fitted, and the estimators between the two.

    The owner is the nearest caller that is not a prior itself, and whose ``prior_estimator_`` is
    ``prior`` or one of the callers in between. It is None if there is no such caller.
    """
    chain = {id(prior): prior}
    frame = inspect.currentframe()
    while frame is not None:
        caller = frame.f_locals.get("self")
        if isinstance(caller, BaseEstimator):
            owns_chain = id(vars(caller).get("prior_estimator_")) in chain
            if owns_chain and not isinstance(caller, BasePrior):
                return caller, list(chain.values())[1:]
            chain[id(caller)] = caller
        frame = frame.f_back
    return None, []
