"""The categories of sksv's warnings, so that a job can silence one kind and fail on another.

Examples
--------
>>> import warnings
>>> from sksv.exceptions import DataWarning, FitWarning
>>> with warnings.catch_warnings():
...     warnings.simplefilter("error", DataWarning)
...     warnings.simplefilter("ignore", FitWarning)
"""

from sklearn import exceptions as _sklearn

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FailureWarning",
    "FitWarning",
    "HistoryWarning",
    "SksvWarning",
    "UsageWarning",
]


class SksvWarning(UserWarning):
    """The base class of every warning that sksv gives."""


class DataWarning(SksvWarning):
    """A warning that the data look wrong: prices for returns, another unit, stale or bad quotes."""


class HistoryWarning(SksvWarning):
    """A warning that the data before a forecast are missing or unclear, as with a gap in dates."""


class FitWarning(SksvWarning):
    """A warning that a fitted model suits the data badly, or that an estimate means little."""


class ConvergenceWarning(FitWarning, _sklearn.ConvergenceWarning):
    """A warning that the optimiser did not converge.

    A filter on scikit-learn's ``ConvergenceWarning`` catches it too.
    """


class FailureWarning(SksvWarning):
    """A warning that part of a job, such as one asset or one refit, failed and was left out."""


class UsageWarning(SksvWarning):
    """A warning that the arguments are valid, but probably not what was intended."""
