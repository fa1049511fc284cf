"""The ``LogReturns`` transformer, from prices to log returns."""

from typing import Any, Self

from sksv._checks.prices import warn_if_held_out
from sksv._data.reader import read_table
from sksv._data.results import as_transformed, column_attributes
from sksv._data.table import InputTable
from sksv._preprocessing.base import PriceTransformer, check_prices, log_returns
from sksv._utils.saved_formats import upgrade_log_returns
from sksv._utils.typing import Transformed


class LogReturns(PriceTransformer):
    """Turn prices into log returns, for one asset or for many, keeping the number of rows.

    The oldest price and any missing price give NaN. The return after a gap is the whole price
    change across the gap. ``transform`` also works without ``fit``.

    Parameters
    ----------
    resume : bool, default=False
        Keep the training prices, so that the first row of later data has a return too.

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

    def __init__(self, *, resume: bool = False) -> None:
        self.resume = resume

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the prices, and store their column names and, with ``resume``, their values.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_assets)
            Positive prices, oldest first unless they have dates. An optional first column
            numbers the rows in time: see :func:`sksv.with_steps`.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        prices = read_table(X).split_any_steps()
        check_prices(prices, prices.matrix, prices.labels, "LogReturns")
        self._store_fit(prices, _output_names(prices), column_attributes(prices))
        return self

    def transform(self, X: Any) -> Transformed:
        """Compute the log returns of the prices.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n,) or (n, n_assets)
            Prices, as for :meth:`fit`.

        Returns
        -------
        ndarray or DataFrame of shape (n, n_assets)
            One asset's column is named ``log_return``, and many assets keep their names. Any step
            column and any column of dates come first. A pandas X gives a pandas frame. A polars X
            gives a polars frame if it has several assets or a column of dates.
        """
        table = read_table(X)
        table = table.split_any_steps(expected=self._expects_steps(table))
        check_prices(table, table.matrix, table.labels, "LogReturns")
        prices = self._in_fitted_order(table)
        warn_if_held_out(prices)
        returns = prices.from_timeline(log_returns(self._price_timeline(prices)))
        return as_transformed(prices, returns, _output_names(prices), X)

    def _names_out(self, input_names: list[str] | None) -> list[Any]:
        if not self.__sklearn_is_fitted__():
            return input_names if input_names and len(input_names) > 1 else ["log_return"]
        names = self._fitted.names
        labels = self._fitted.labels
        if len(labels) == 1 or names[-1] == "log_return" or hasattr(self, "feature_names_in_"):
            return names
        if input_names is not None and (not labels or len(labels) == len(names)):
            return ["step", *input_names[1:]] if names[0] == "step" else input_names
        return names if labels else [f"x{x}" if isinstance(x, int) else x for x in names]

    def _upgrade(self, state: dict[str, Any], version: int) -> None:
        upgrade_log_returns(state, version)


def _output_names(prices: InputTable) -> list[Any]:
    """Return the labels of the return columns: "log_return" for one asset, or else the assets'."""
    width = prices.matrix.shape[1]
    if width == 1:
        return ["log_return"]
    if prices.labels:
        return list(prices.labels)
    if not prices.columns:
        return [f"x{i}" for i in range(width)]
    price_labels = [label for i, label in enumerate(prices.columns) if i not in prices.date_places]
    return price_labels if prices.date_places and len(price_labels) == width else list(range(width))
