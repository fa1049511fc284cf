"""What the transformers of prices share: the prices before X, and returns across gaps."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils import Tags

from sksv._checks.prices import warn_if_far_apart
from sksv._data.alignment import after_history
from sksv._data.calendar import rows_are_skipped
from sksv._data.column_names import as_text
from sksv._data.containers import describe_row
from sksv._data.history import rows_before
from sksv._data.results import carried_names, check_input_features, column_attributes, series_tags
from sksv._data.table import InputTable, keep_rows, open_rows, saved_rows
from sksv._utils import arguments
from sksv._utils.estimator import Estimator
from sksv._utils.findings import warn
from sksv._utils.messages import Data, History
from sksv._utils.typing import ArrayOrFrame, Flags, Floats, Ints

if TYPE_CHECKING:
    from polars import DataFrame as PolarsFrame
else:  # polars is optional
    PolarsFrame = Any

# What a transformer returns: an array, or a frame from the library that X came from.
Transformed: TypeAlias = ArrayOrFrame | PolarsFrame


@dataclass(frozen=True)
class FittedPrices:
    """What a transformer keeps of its fit."""

    names: list[Any]  # of the output's columns
    labels: tuple[Any, ...]  # of the prices
    rows: InputTable | None  # the prices themselves, with ``resume``

    def saved(self) -> dict[str, Any]:
        rows = None if self.rows is None else saved_rows(self.rows)
        return {"training": {"names": self.names, "rows": rows, "labels": self.labels}}


class PriceTransformer(TransformerMixin, Estimator):
    """It learns nothing but, with ``resume``, the prices that it was fitted on."""

    _width: ClassVar[int] = 1  # an asset's number of columns. The last gives its returns
    resume: bool
    n_features_in_: int
    feature_names_in_: np.ndarray
    _fitted: FittedPrices

    @abstractmethod
    def _names_out(self, given: list[str] | None) -> list[Any]:
        """Label the output's columns, fitted or not. ``given`` may name those of the input."""

    @abstractmethod
    def _factor(self, known: Floats, new: Floats) -> tuple[float, bool]:
        """Return the adjustment that a new version of an asset's last row shows, and if surely."""

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of :meth:`transform`.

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
        given = None if input_features is None else [as_text(name) for name in input_features]
        if given is not None and self.__sklearn_is_fitted__():
            check_input_features(self, given)
        return np.array([as_text(name) for name in self._names_out(given)], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = series_tags(super().__sklearn_tags__())
        tags.requires_fit = False
        return tags

    def _keep(self, prices: InputTable, names: list[Any], attributes: dict[str, Any]) -> None:
        rows = keep_rows(prices) if arguments.flag("resume", self.resume) else None
        names = [*carried_names(prices), *names]
        self._replace_fit(FittedPrices(names, prices.labels, rows), **attributes)

    def _reopen(self, saved: dict[str, Any]) -> FittedPrices:
        training = saved["training"]
        rows = None if training["rows"] is None else open_rows(training["rows"])
        return FittedPrices(training["names"], training["labels"], rows)

    def _expects_steps(self, table: InputTable) -> bool | None:
        """Say whether fit saw steps, if this table has the same columns as it saw."""
        if not self.__sklearn_is_fitted__():
            return None
        had_steps = self._fitted.names[0] == "step"
        same_labels = not table.labels or table.labels[had_steps:] == self._fitted.labels
        same_width = column_attributes(table)["n_features_in_"] == self.n_features_in_
        return had_steps if same_labels and same_width else None

    def _as_fitted(self, prices: InputTable) -> InputTable:
        """Put many columns in the order of fit, by which ``set_output`` will name them."""
        labels = self._fitted.labels if self.__sklearn_is_fitted__() else ()
        if len(labels) < 2 or not prices.labels or prices.labels == labels:
            return prices
        if set(prices.labels) != set(labels) or len(prices.labels) != len(labels):
            odd = [x for x in (*prices.labels, *labels) if (x in labels) != (x in prices.labels)]
            raise ValueError(
                f"X has other columns than fit saw: {odd!r:.200}. Pass the same, or fit again."
            )
        columns = [prices.labels.index(label) for label in labels]
        return replace(prices, matrix=prices.matrix[:, columns], labels=labels)

    def _timeline(self, prices: InputTable) -> Floats:
        """Return the prices in time order, after those that ``resume`` knows."""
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
        return self._joined(known, prices)

    def _joined(self, known: InputTable, prices: InputTable) -> Floats:
        """Put the known prices before new ones, unless no return lies between them."""
        past = rows_before(known, prices)
        if len(past) == 0 or rows_are_skipped(past.dates, prices.dates):
            return prices.timeline()
        timeline = after_history(prices, past, ("the training data", "X")).timeline()
        first = len(timeline) - prices.span
        if len(past) < len(known):
            factors = self._factors(known, prices, by_steps=past.has_steps)
            timeline[:first] *= np.repeat(factors, self._width)
        closes = timeline[: first + 1, self._width - 1 :: self._width]
        warn_if_far_apart(log_returns(closes[-250:]))
        return timeline

    def _factors(self, known: InputTable, prices: InputTable, by_steps: bool) -> Floats:
        """Say how each asset has been adjusted since the fit, for splits and dividends."""
        rows, own = _shared_rows(known, prices, by_steps)
        old = known.matrix.reshape(len(known), -1, self._width)
        new = prices.matrix.reshape(len(prices), -1, self._width)[own]
        factors = np.ones(old.shape[1])
        doubtful = False
        for asset in range(factors.size):
            ratios = new[:, asset, -1] / old[rows, asset, -1]
            shared = np.flatnonzero(~np.isnan(ratios))
            if shared.size == 0:
                continue
            first = shared[0]
            quoted = np.flatnonzero(~np.isnan(old[:, asset, -1]))
            factors[asset] = ratios[first]
            if rows[first] == quoted[-1]:
                factors[asset], sure = self._factor(old[quoted, asset], new[first, asset])
                doubtful = doubtful or not sure
        if doubtful:
            warn(Data.LAST_PRICE_DIFFERS)
        return factors


def _shared_rows(known: InputTable, prices: InputTable, by_steps: bool) -> tuple[Ints, Ints]:
    """Return the rows of each that have the same dates or else steps, oldest first."""
    times: tuple[np.ndarray, np.ndarray] = (np.empty(0), np.empty(0))
    if known.dates is not None and prices.dates is not None:
        times = known.dates.beside(prices.dates)
    elif by_steps:
        times = (known.all_steps, prices.all_steps)
    _, rows, own = np.intersect1d(*times, return_indices=True)
    return rows, own


def latest_rows(flags: Flags) -> Ints:
    """Return, by column, the latest flagged row up to each row, or 0 if there is none."""
    rows = np.arange(len(flags))[:, None]
    return np.maximum.accumulate(np.where(flags, rows, 0), axis=0)


def log_returns(prices: Floats) -> Floats:
    """Difference each column's logs. A price after a gap carries the whole move across it."""
    logs = np.log(prices)
    latest = latest_rows(~np.isnan(logs))
    out = np.full(prices.shape, np.nan)
    out[1:] = logs[1:] - np.take_along_axis(logs, latest[:-1], axis=0)
    return out


def check_prices(
    table: InputTable, prices: Floats, labels: tuple[Any, ...], transformer: str
) -> None:
    """Refuse prices that have no logarithm."""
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
