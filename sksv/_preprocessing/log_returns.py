"""Prices to returns."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from sksv._input.rows import Rows, column_attributes, read, series_tags
from sksv._input.values import describe_row
from sksv._saving import Saved
from sksv._warnings import warn


class LogReturns(Saved, TransformerMixin, BaseEstimator):
    """Turn one series of prices into log returns, row for row.

    The oldest price and any missing price give NaN. The next price carries the whole move
    across a gap. The transformer learns nothing, so it also works unfitted.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen in fit.

    Examples
    --------
    >>> from sksv import LogReturns
    >>> LogReturns().fit_transform([100.0, 110.0, None, 99.0]).round(3).ravel().tolist()
    [nan, 0.095, nan, -0.105]
    """

    n_features_in_: int
    feature_names_in_: np.ndarray

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the prices.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            Positive prices, oldest first unless the index holds dates, with or without steps.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        attributes = column_attributes(_read_prices(X))
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.update(attributes)
        return self

    def transform(self, X: Any) -> Any:
        """Compute the returns.

        Parameters
        ----------
        X : array-like of shape (n,), (n, 1) or (n, 2)
            Prices, as for :meth:`fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n, 1)
            The column ``log_return``, after the steps if X has them.
        """
        series = _read_prices(X)
        quoted = series.order[~np.isnan(series.values[series.order])]
        returns = np.full(series.values.size, np.nan)
        returns[quoted[1:]] = np.diff(np.log(series.values[quoted]))
        if (
            series.has_steps
            and quoted.size > 10
            and np.mean(np.diff(series.all_steps[quoted]) > 1) > 0.5
        ):
            warn(
                "Most of these prices are several steps apart, so their returns span several "
                "periods. In a cross-validation, compute the returns before holding out rows: "
                "put the search last in the pipeline."
            )
        steps = {"step": series.steps} if series.has_steps else {}
        return series.frame({**steps, "log_return": returns})

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of :meth:`transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            Ignored.

        Returns
        -------
        ndarray of str
        """
        steps = ["step"] if getattr(self, "n_features_in_", 1) == 2 else []
        return np.array([*steps, "log_return"], dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = series_tags(super().__sklearn_tags__())
        tags.requires_fit = False
        return tags


def _read_prices(X: Any) -> Rows:
    series = read(X)
    if np.isnan(series.values).all():
        raise ValueError("Every price in X is missing (NaN). Check that it is the right column.")
    if (series.values <= 0).any():
        row = int((series.values <= 0).argmax())
        raise ValueError(
            f"A zero or negative price has no log return: X has the price "
            f"{series.values[row]:g} at {describe_row(row, series.index)}. Set it to NaN or use "
            "price differences; if X already holds returns, leave out LogReturns."
        )
    return series
