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
    """The base of every warning that sksv gives."""


class DataWarning(SksvWarning):
    """The values look wrong: prices for returns, another unit, stale quotes, a bad print."""


class HistoryWarning(SksvWarning):
    """The rows before a forecast are missing or unclear: a cold start, or a gap in the dates."""


class FitWarning(SksvWarning):
    """The model was fitted, but it suits the data badly or an estimate means little."""


class ConvergenceWarning(FitWarning, _sklearn.ConvergenceWarning):
    """The optimiser did not converge. A filter on scikit-learn's category catches it too."""


class FailureWarning(SksvWarning):
    """A part of a larger job failed, such as one asset or one refit, and was left out."""


class UsageWarning(SksvWarning):
    """The arguments are valid, but probably do not say what was meant."""
