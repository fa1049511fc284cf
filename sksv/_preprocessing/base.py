"""The base class of the transformers from prices to returns, and log returns across gaps."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags

from sksv._checks.prices import warn_if_jump_at_join
from sksv._data.alignment import prepend_history
from sksv._data.calendar import rows_are_skipped
from sksv._data.column_names import as_text
from sksv._data.containers import describe_row
from sksv._data.history import rows_before
from sksv._data.results import (
    check_input_features,
    column_attributes,
    passthrough_names,
    series_tags,
)
from sksv._data.table import InputTable, open_rows, rows_to_store, saved_rows
from sksv._preprocessing.adjustment import adjustment_factors
from sksv._utils import arguments
from sksv._utils.estimator import Estimator
from sksv._utils.findings import warn
from sksv._utils.messages import History
from sksv._utils.typing import Flags, Floats, Ints


@dataclass(frozen=True)
class FittedPrices:
    """The fitted state of a price transformer: column labels, and any stored training prices."""

    names: list[Any]  # the labels of the output's columns
    labels: tuple[Any, ...]  # the labels of the input's price columns
    rows: InputTable | None  # the training prices, stored only with ``resume``

    def saved(self) -> dict[str, Any]:
        """Return the state as plain values, for pickling."""
        rows = None if self.rows is None else saved_rows(self.rows)
        return {"training": {"names": self.names, "rows": rows, "labels": self.labels}}


class PriceTransformer(TransformerMixin, Estimator):
    """The base class of ``LogReturns`` and ``OHLCReturns``.

    A fit estimates nothing. It stores the column labels and, with ``resume``, the prices.
    """

    _columns_per_asset: ClassVar[int] = 1  # of prices. Returns are computed from the last
    resume: bool
    n_features_in_: int
    feature_names_in_: np.ndarray
    _fitted: FittedPrices

    @abstractmethod
    def _names_out(self, input_names: list[str] | None) -> list[Any]:
        """Return the output's column labels, before or after a fit, given any input names."""

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns that :meth:`transform` gives.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns of X. They must be those that fit saw, if it saw any.

        Returns
        -------
        ndarray of str
            An (asset, field) pair is written as ``"('AAPL', 'range')"``, which sksv's models read
            as that pair again.
        """
        input_names = None if input_features is None else [as_text(name) for name in input_features]
        if input_names is not None and self.__sklearn_is_fitted__():
            check_input_features(self, input_names)
        return np.array([as_text(name) for name in self._names_out(input_names)], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = series_tags(super().__sklearn_tags__())
        tags.requires_fit = False
        return tags

    def _store_fit(self, prices: InputTable, names: list[Any], attributes: dict[str, Any]) -> None:
        """Store the output's column ``names``, the public fitted attributes and the price labels.

        With ``resume`` (later data continue from the training data), the prices are stored too.
        """
        rows = rows_to_store(prices) if arguments.flag("resume", self.resume) else None
        names = [*passthrough_names(prices), *names]
        self._replace_fit(FittedPrices(names, prices.labels, rows), **attributes)

    def _reopen(self, saved: dict[str, Any]) -> FittedPrices:
        training = saved["training"]
        rows = None if training["rows"] is None else open_rows(training["rows"])
        return FittedPrices(training["names"], training["labels"], rows)

    def _expects_steps(self, table: InputTable) -> bool | None:
        """Return whether fit saw a column of period numbers.

        Return None if there was no fit, or if ``table`` has other columns than the training data.
        """
        if not self.__sklearn_is_fitted__():
            return None
        had_steps = self._fitted.names[0] == "step"
        same_labels = not table.labels or table.labels[had_steps:] == self._fitted.labels
        same_width = column_attributes(table)["n_features_in_"] == self.n_features_in_
        return had_steps if same_labels and same_width else None

    def _in_fitted_order(self, prices: InputTable) -> InputTable:
        """Return the prices with their columns in the order of fit, which ``set_output`` assumes.

        Raise ValueError if the labels of several columns differ from those at fit.
        """
        labels = self._fitted.labels if self.__sklearn_is_fitted__() else ()
        if len(labels) < 2 or not prices.labels or prices.labels == labels:
            return prices
        if set(prices.labels) != set(labels) or len(prices.labels) != len(labels):
            odd = [x for x in (*prices.labels, *labels) if (x in labels) != (x in prices.labels)]
            raise ValueError(
                f"X has other columns than fit saw: {odd!r:.200}. Pass the same columns, or fit "
                "again."
            )
        columns = [prices.labels.index(label) for label in labels]
        return replace(prices, matrix=prices.matrix[:, columns], labels=labels)

    def _price_timeline(self, prices: InputTable) -> Floats:
        """Return one row of prices per period, oldest first.

        If the transformer is fitted and has ``resume=True``, the training prices that precede
        ``prices`` come first.
        """
        if not arguments.flag("resume", self.resume) or not self.__sklearn_is_fitted__():
            return prices.timeline()
        known = self._fitted.rows
        if known is None:
            raise ValueError("resume was switched on after fit, so no prices were kept. Fit again.")
        labels = self._fitted.labels
        if labels and prices.labels and labels != prices.labels:
            warn(History.OTHER_PRICES, name=prices.labels[0], fitted=labels[0])
            return prices.timeline()
        if known.matrix.shape[1] != prices.matrix.shape[1]:
            raise ValueError(
                f"X has {prices.matrix.shape[1]} columns of prices, and fit saw "
                f"{known.matrix.shape[1]}. Pass the same columns."
            )
        return self._after_training_prices(known, prices)

    def _after_training_prices(self, known: InputTable, prices: InputTable) -> Floats:
        """Return the new ``prices`` in time order, preceded by the earlier ``known`` prices.

        The known prices are rescaled for any split or dividend since the fit. They are left out if
        periods are skipped between them and the new ones.
        """
        past = rows_before(known, prices)
        if len(past) == 0 or rows_are_skipped(past.dates, prices.dates):
            return prices.timeline()
        timeline = prepend_history(prices, past, ("the training data", "X")).timeline()
        first = len(timeline) - prices.span
        width = self._columns_per_asset
        if len(past) < len(known):
            factors = adjustment_factors(known, prices, width, by_steps=past.has_steps)
            timeline[:first] *= np.repeat(factors, width)
        closes = timeline[: first + 1, width - 1 :: width]
        warn_if_jump_at_join(log_returns(closes[-250:]))
        return timeline


def latest_rows(flags: Flags) -> Ints:
    """Return, for each cell, the number of the latest flagged row so far in its column, or 0."""
    rows = np.arange(len(flags))[:, None]
    return np.maximum.accumulate(np.where(flags, rows, 0), axis=0)


def log_returns(prices: Floats) -> Floats:
    """Return each column's log returns, with NaN in the first row and for missing prices.

    The return after a gap is the whole price change across the gap.
    """
    logs = np.log(prices)
    latest = latest_rows(~np.isnan(logs))
    out = np.full(prices.shape, np.nan)
    out[1:] = logs[1:] - np.take_along_axis(logs, latest[:-1], axis=0)
    return out


def check_prices(
    table: InputTable, prices: Floats, labels: tuple[Any, ...], transformer: str
) -> None:
    """Raise ValueError if all prices are missing, or any is zero or negative.

    ``table``, ``labels`` and ``transformer`` name the row, the column and the class in the message.
    """
    if np.isnan(prices).all():
        raise ValueError("Every price in X is missing (NaN). Check that it is the right column.")
    if (prices <= 0).any():
        row, column = np.argwhere(prices <= 0)[0]
        label = labels[column] if labels else int(column)
        where = f" of column {label!r}" if prices.shape[1] > 1 else ""
        raise ValueError(
            f"A zero or negative price has no log return: X has the price "
            f"{prices[row, column]:g} at {describe_row(row, table.index)}{where}. Set it to NaN or "
            f"use price differences; if X already holds returns, leave out {transformer}."
        )
