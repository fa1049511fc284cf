"""The roles of the columns of one series: the return, measures, the market and regressors."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from sksv._data.column_names import STEP_LABELS
from sksv._data.containers import describe_row, is_from
from sksv._data.steps import could_be_steps, starts_with_steps
from sksv._data.table import InputTable
from sksv._utils.typing import Floats

# The estimator arguments that name columns, in the order in which ``named_columns`` takes them.
COLUMN_ARGUMENTS = ("measures", "regressors", "market", "mean_regressors")
_ROLES = (
    "To use other columns, list volatility measures (such as realized variance) in measures=, and "
    "variables known in advance (such as an earnings-day dummy) in regressors=. The market's "
    "return goes in market=. For several assets use sksv.FactorSV or sksv.MultiSV, or pass one "
    "column at a time. For open, high, low and close prices use sksv.OHLCReturns."
)


class Columns(NamedTuple):
    """Which columns of a model's input are volatility measures, the market and regressors.

    A column is identified by a key: its label, or its position if it has none. The one remaining
    column is the return. Positions do not count a step column.
    """

    measures: tuple[Any, ...] = ()  # labels, or positions where there are none
    regressors: tuple[Any, ...] = ()
    positions: tuple[int, ...] = ()  # in the training data: of the return, then of ``extras``
    labelled: bool = False  # the training data had labels, and the keys are those labels
    market: tuple[Any, ...] = ()
    # ``regressors`` also has the mean's regressors. The ``n_mean_only`` that enter only the mean
    # come last.
    in_mean: tuple[int, ...] = ()  # the indices in ``regressors`` of the mean's regressors
    n_mean_only: int = 0

    @property
    def extras(self) -> tuple[Any, ...]:
        """The labels or positions of the volatility measures, the market, then the regressors."""
        return self.measures + self.market + self.regressors

    @property
    def n_measures_and_market(self) -> int:
        """The number of volatility-measure and market columns, which are not known in advance."""
        return len(self.measures) + len(self.market)

    @property
    def offset_names(self) -> list[str]:
        """The names of the regressors that enter the log variance, and not only the mean."""
        return self.names[self.n_measures_and_market : len(self.extras) - self.n_mean_only]

    def with_extras(self, keys: tuple[Any, ...]) -> "Columns":
        """Return a copy in which ``keys`` identify the volatility measures, market and regressors.

        ``keys`` are labels or positions, in that order. The positions that a fit recorded are
        dropped.
        """
        count = len(self.measures)
        end = self.n_measures_and_market
        roles = Columns(keys[:count], keys[end:], market=keys[count:end])
        return roles._replace(in_mean=self.in_mean, n_mean_only=self.n_mean_only)

    @property
    def by_name(self) -> bool:
        """Whether the measures, market and regressors are identified by label, not by position."""
        return self.labelled or not all(map(_is_position, self.extras))

    @property
    def names(self) -> list[str]:
        """The names of the measures, market and regressors: labels, or "x1" for position 1."""
        return [
            f"x{key}" if _is_position(key) and not self.labelled else str(key)
            for key in self.extras
        ]

    @property
    def unlabelled_positions(self) -> tuple[int, ...]:
        """The positions of the return, measures, market and regressors in a row without labels.

        Before a fit, columns that are named by label are assumed to come in that order.
        """
        if self.positions:
            return self.positions
        width = 1 + len(self.extras)
        if not all(isinstance(key, int) for key in self.extras):
            return tuple(range(width))
        places = [key % width for key in self.extras]
        return tuple(_with_return_first(places, width))

    def find(self, table: InputTable, name: str) -> tuple[InputTable, list[int]]:
        """Return the table without any period-number column, and where the model's columns are.

        The positions refer to the returned table, and are in the order: return, volatility
        measures, market, regressors. ``name`` is what messages call the table.
        """
        # After a fit, columns go by position unless both the fit and this table have labels.
        by_label = bool(table.labels) and (self.labelled or not self.positions)
        if by_label:
            for key in self.extras:
                self._check_label(key, table.labels, name)
        elif not self.positions and not all(map(_is_position, self.extras)):
            raise ValueError(
                f"{name} has no column names, so {list(self.extras)} cannot be found. Pass a "
                "DataFrame, or give measures and regressors by position."
            )
        table = self._without_steps(table, name, by_label)
        if self.positions and not by_label:
            return table, list(self.positions)
        return table, self._role_positions(table, name)

    def resolved(self, table: InputTable, places: list[int]) -> "Columns":
        """Return these roles with the labels and positions that the columns have in ``table``.

        ``places`` are the positions of the return and then of the other columns. A fit records
        both, so that later input may come with or without labels.
        """
        keys = tuple(table.labels[i] for i in places[1:]) if table.labels else tuple(places[1:])
        return self.with_extras(keys)._replace(positions=tuple(places), labelled=bool(table.labels))

    def _without_steps(self, table: InputTable, name: str, by_label: bool) -> InputTable:
        """Return the table with one surplus column, if any, split off as steps (period numbers).

        Raise if the table has any other wrong number of columns, or if the surplus column does not
        look like period numbers. ``by_label`` says that the model's columns are found by label.
        """
        labels = table.labels
        width = table.matrix.shape[1]
        n_needed = 1 + len(self.extras)
        unclaimed = [i for i in range(width) if not (by_label and labels[i] in self.extras)]
        step_columns = [i for i in unclaimed if labels and labels[i] in STEP_LABELS]
        if width == n_needed:
            # X lacks a column, and its step column would silently be read in place of that one.
            if width > 1 and step_columns == [0] and could_be_steps(table.matrix[:, 0]):
                raise self._width_error(table.split_steps(0, name), name, [])
            return table
        if width == n_needed + 1:
            step = (step_columns or unclaimed)[0]
            if step_columns:
                return table.split_steps(step, name)
            pair = table.matrix[:, unclaimed]
            if starts_with_steps(pair, labels[step] if labels else None, returns=True):
                return table.split_steps(step, name)
        candidates = [labels[i] for i in unclaimed] if by_label else []
        raise self._width_error(table, name, candidates)

    def _role_positions(self, table: InputTable, name: str) -> list[int]:
        """Return the positions in ``table`` of the return, measures, market and regressors.

        The return is the column that is not named as a volatility measure, market or regressor.
        """
        width = table.matrix.shape[1]
        places = [_column_position(key, table.labels, width, name) for key in self.extras]
        if len(set(places)) < len(places):
            raise ValueError(
                f"measures and regressors name one column of {name} twice: {list(self.extras)}. "
                "List each column only once."
            )
        return _with_return_first(places, width)

    def _check_label(self, key: Any, labels: tuple[Any, ...], name: str) -> None:
        """Raise if the column ``key`` is missing from a table's ``labels``, or occurs twice.

        An integer ``key`` may be missing if it is a position rather than a label.
        """
        if labels.count(key) > 1:
            raise ValueError(f"{name} has two columns called {key!r}. Drop or rename one.")
        if key not in labels and (self.labelled or not _is_position(key)):
            role = "one of the model's " + ("measures" if key in self.measures else "regressors")
            role = "the model's market" if key in self.market else role
            raise ValueError(
                f"{name} has no column {key!r}, which is {role}. Its columns "
                f"are {_label_list_text(labels)}. Pass a frame with the return and "
                f"{_label_list_text(self.extras)}."
            )

    def _width_error(self, table: InputTable, name: str, candidates: list[Any]) -> ValueError:
        """Return the error for a table with the wrong number of columns, with the likeliest fix.

        ``candidates`` are the labels of the columns that could be the return, if they are known.
        """
        shape = table.matrix.shape
        keys = self.extras
        if shape[1] <= len(keys):
            return ValueError(
                f"{name} has {shape[1]} column(s), and needs {len(keys) + 1}: the return, and "
                f"the measures and regressors {_label_list_text(keys)}."
            )
        if keys:
            left = _label_list_text(candidates) if candidates else f"{shape[1] - len(keys)} columns"
            return ValueError(
                f"{name} has more than one candidate for the return column: {left}. Keep only one "
                f"of them. {_ROLES}"
            )
        if shape[0] == 1 and shape[1] > 2 and not table.labels:
            return ValueError(
                f"{name} has shape {shape}: one row. Each period needs its own row, so reshape it "
                f"with {name}.reshape(-1, 1)."
            )
        if set(table.labels) == {"log_return", "range"}:
            return ValueError(
                f"{name} has the columns 'log_return' and 'range', and no model was told to use "
                f"the range. Pass measures=['range'] to the model, or {name}['log_return'] alone."
            )
        if shape[1] == 2:
            return ValueError(
                f"{name} has two columns, which looks like two assets, and this model takes one "
                "series of returns. (Period numbers must be distinct whole numbers in a column "
                f"called 'step', as from sksv.with_steps, and dates in one called 'date'.) {_ROLES}"
            )
        return ValueError(
            f"{name} has shape {shape}, which looks like several assets, and this model takes one "
            f"series of returns. {_ROLES}"
        )


NO_EXTRAS = Columns()


def named_columns(
    measures: Any, regressors: Any, market: Any = None, mean_regressors: Any = None
) -> Columns:
    """Validate the estimator arguments that name columns, and return the columns' roles."""
    offset_keys = _column_keys("regressors", regressors)
    mean_keys = _column_keys("mean_regressors", mean_regressors)
    if len(set(mean_keys)) < len(mean_keys):
        raise ValueError(f"mean_regressors names a column twice: {list(mean_keys)}. List it once.")
    all_regressors = (*offset_keys, *(key for key in mean_keys if key not in offset_keys))
    columns = Columns(
        _column_keys("measures", measures),
        all_regressors,
        market=_market_key(market),
        in_mean=tuple(map(all_regressors.index, mean_keys)),
        n_mean_only=len(all_regressors) - len(offset_keys),
    )
    if len(set(columns.extras)) < len(columns.extras):
        which = "measures and regressors"
        if columns.market or mean_keys:
            which = "measures, market, regressors and mean_regressors"
        raise ValueError(
            f"{which} name a column twice: {list(columns.extras)}. List each column only once."
        )
    return columns


def columns_named_by(estimator: Any) -> Columns:
    """Return the column roles set by an estimator's arguments, such as ``measures``.

    An argument that the estimator does not have counts as None.
    """
    return named_columns(*(getattr(estimator, name, None) for name in COLUMN_ARGUMENTS))


def _market_key(market: Any) -> tuple[Any, ...]:
    """Validate the ``market`` argument, and return it as a tuple of one column key or none."""
    if isinstance(market, list) and len(market) == 1:
        market = market[0]
    if market is None:
        return ()
    key = market.item() if isinstance(market, np.generic) else market
    if not _can_name_a_column(key):
        raise ValueError(
            f"market must be None, or the name or the position of one column; got {market!r:.60}. "
            "Put the market's returns in a column of X, beside the returns, and name it in market=."
        )
    return (key,)


def _column_keys(name: str, value: Any) -> tuple[Any, ...]:
    """Validate ``value``, the argument ``name``, and return a tuple of its labels or positions."""
    if value is None:
        return ()
    if isinstance(value, str) or _is_position(value):
        value = [value]
    if _is_list_like(value):
        keys = tuple(key.item() if isinstance(key, np.generic) else key for key in value)
        if all(map(_can_name_a_column, keys)):
            return keys
    raise ValueError(
        f"{name} must be None or a list of column names or positions; got {value!r:.60}. Put the "
        f"data in columns of X, beside the returns, and list those columns in {name}=."
    )


def _is_list_like(value: Any) -> bool:
    """Return whether ``value`` is an ordered collection that can be iterated more than once.

    A pandas Series or DataFrame does not count: it holds data, not column names.
    """
    if not isinstance(value, Iterable) or isinstance(value, Mapping | set | bytes):
        return False
    return not is_from("pandas", value) and iter(value) is not value


def _can_name_a_column(key: Any) -> bool:
    return isinstance(key, Hashable) and not isinstance(key, bool | float | None)


def _is_position(key: Any) -> bool:
    return isinstance(key, Integral) and not isinstance(key, bool)


def _column_position(key: Any, labels: tuple[Any, ...], width: int, name: str) -> int:
    """Return the non-negative position of the column ``key``, which is a label or a position.

    ``labels`` and ``width`` are those of the table, and ``name`` is what messages call it.
    """
    if key in labels:
        return labels.index(key)
    if not -width <= key < width:
        raise ValueError(
            f"measures or regressors name column {key}, but {name} has only {width} columns. "
            "Positions start at 0, and do not count a step column from sksv.with_steps."
        )
    return key % width


def _with_return_first(places: list[int], width: int) -> list[int]:
    """Prepend the position of the return, which is the first column that is not in ``places``."""
    return [next(i for i in range(width) if i not in places), *places]


def _label_list_text(labels: Any) -> str:
    """Return a list of labels as text for a message, cut off after the first eight."""
    return str([*labels[:8], "..."] if len(labels) > 8 else list(labels))


@dataclass(frozen=True)
class SeriesTable(InputTable):
    """The table of one series, with columns in the order: return, measures, market, regressors."""

    roles: Columns = NO_EXTRAS

    @property
    def values(self) -> Floats:
        """The returns."""
        return self.matrix[:, 0]

    @property
    def name(self) -> Any:
        """The label of the return column, or None."""
        return self.labels[0] if self.labels else None

    def minutes_of_day(self) -> Floats | None:
        """Return the minute of the day of each period, oldest first, or None unless intraday.

        A period that has no row gets NaN.
        """
        if self.dates is None:
            return None
        days = self.dates.local.astype("M8[D]")
        new_days = np.count_nonzero(np.diff(days[self.order]))
        if new_days > len(self) / 1.5:
            return None
        minutes = (self.dates.local - days) // np.timedelta64(1, "m")
        return replace(self, matrix=minutes[:, None].astype(float)).timeline()[:, 0]


def check_extras(matrix: Floats, columns: Columns, name: str, index: Any) -> None:
    """Raise if a volatility measure is negative, or a regressor is NaN where the return is not.

    The columns of ``matrix`` are the return, measures, market and regressors. ``name`` and
    ``index`` name the table and its rows in messages.
    """
    n_measures = len(columns.measures)
    measures = matrix[:, 1 : 1 + n_measures]
    regressors = matrix[:, 1 + columns.n_measures_and_market :]
    negative = measures < 0
    if negative.any():
        row, column = np.argwhere(negative)[0]
        raise ValueError(
            f"The measure {columns.names[column]!r} of {name} is {measures[row, column]:g} at "
            f"{describe_row(row, index)}, but a measure must be positive. Pass a volatility or a "
            "variance, not its log or its change, and NaN where it is unknown."
        )
    unknown = np.isnan(regressors) & ~np.isnan(matrix[:, :1])
    if unknown.any():
        row, column = np.argwhere(unknown)[0]
        regressor = columns.names[columns.n_measures_and_market + column]
        raise ValueError(
            f"The regressor {regressor!r} of {name} is missing (NaN) at "
            f"{describe_row(row, index)}. Fill it in (0 for no event), or set that return to NaN."
        )
