"""Routers, which read X once and give each model the columns that it needs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from sksv._checks.returns import (
    warn_if_dates_were_lost,
    warn_if_differenced_backwards,
    warn_if_renamed,
)
from sksv._data.columns import COLUMN_ARGUMENTS, Columns, SeriesTable, named_columns
from sksv._data.reader import read_panel, read_series, read_table
from sksv._data.table import InputTable
from sksv._evaluation.models import fitted_columns
from sksv._multivariate.base.estimator import PanelEstimator
from sksv._multivariate.portfolio.holdings import PORTFOLIO_LABEL
from sksv._multivariate.portfolio.portfolio import Portfolio, columns_of, holdings_in
from sksv._multivariate.portfolio.universe import add_refits_for_new_assets
from sksv._univariate.forecaster import Forecaster
from sksv._univariate.wrappers import has_fixed_parameters, unwrap_fitted, unwrap_to_template
from sksv._utils.typing import Floats


def router_for(models: Collection[Any], X: Any, name: str) -> "Router":
    """Read X, and return a router: an object that gives each model the columns that it needs.

    The models must all be of one series, or all be portfolios. Messages call X by ``name``.
    """
    are_portfolios = [isinstance(unwrap_to_template(model), Portfolio) for model in models]
    if not any(are_portfolios):
        return ColumnRouter(models, X, name)
    if not all(are_portfolios):
        raise TypeError(
            "Some models are portfolios and some are not. Wrap each of the others too, as in "
            "Portfolio(weights, model)."
        )
    return PortfolioRouter(models, X, name)


class ColumnRouter:
    """A reader of X for several models of one series, which selects each model's columns.

    The return is the one column that no model names. ``rows`` is X as it was read, with all
    columns.
    """

    def __init__(self, models: Collection[Any], X: Any, name: str) -> None:
        named = [key for model in models for key in _columns_of(model).extras]
        table = read_table(X, name, known=named)
        self._labelled = bool(table.labels)
        self._keys = _keys_of(table, name)
        each = [self._columns_in_x(model) for model in models]
        # A column with several roles counts as a measure first, then as the market.
        measures = _union([columns.measures for columns in each], ())
        market = _union([columns.market for columns in each], measures)
        regressors = _union([columns.regressors for columns in each], measures + market)
        self._all = Columns(measures, regressors, market=market)
        self.rows = read_series(table, name, self._all)
        warn_if_differenced_backwards(self.rows)
        warn_if_dates_were_lost(X, self.rows, 1)

    def read(self, X: Any, name: str) -> SeriesTable:
        """Read later rows, such as a test set, that have the same columns as X."""
        rows = read_series(X, name, self.rows.roles)
        warn_if_differenced_backwards(rows)
        warn_if_renamed(rows, None if self.rows.name is None else str(self.rows.name))
        return rows

    def data(self, model: Any, rows: SeriesTable) -> Any:
        """Return the columns of ``rows`` that a model uses, in a form that its ``fit`` takes.

        That is an array for a model of returns alone. For one that names columns it is a labelled
        table, unless X had no labels and the model uses all of it.
        """
        keys = self._columns_in_x(model).extras
        if not keys:
            return rows.matrix_with_steps()[:, :2] if rows.has_steps else rows.values.copy()
        places = np.array([0, *(1 + self._all.extras.index(key) for key in keys)])
        takes_all = places.size == rows.matrix.shape[1]
        named = _columns_of(model)
        if not takes_all and not named.positions:
            # A position would point elsewhere once columns are dropped, so it becomes a label.
            keys = named.extras
        labels = [self.rows.name or "return", *keys]
        as_in_x = np.argsort([self.rows.roles.positions[place] for place in places])
        labels = [labels[i] for i in as_in_x]
        matrix, labels = _with_steps(rows, rows.matrix[:, places[as_in_x]], labels)
        return matrix if takes_all and not self._labelled else _labelled_table(matrix, labels)

    def _columns_in_x(self, model: Any) -> Columns:
        """Return a model's column roles, keyed by the labels of X or by non-negative positions."""
        columns = _columns_of(model)
        by_position = columns.positions and not (columns.labelled and self._labelled)
        keys = tuple(map(self._key, columns.positions[1:] if by_position else columns.extras))
        return columns.with_extras(keys)

    def _key(self, key: Any) -> Any:
        """Return the label in X of a column position, or without labels the position from 0.

        Any other ``key``, such as a label, is returned unchanged.
        """
        count = len(self._keys)
        is_position = isinstance(key, int) and key not in self._keys and -count <= key < count
        return self._keys[key] if is_position else key


def _union(groups: list[tuple[Any, ...]], taken: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return the distinct keys of all groups in order, without the keys in ``taken``."""
    return tuple(dict.fromkeys(key for keys in groups for key in keys if key not in taken))


def _keys_of(table: InputTable, name: str) -> Sequence[Any]:
    """Return the labels or else the positions of a table's columns, without any step column."""
    if labels := [label for label in table.labels if label != "step"]:
        return labels
    width = table.matrix.shape[1]
    has_steps = width > 2 and table.split_any_steps(name).has_steps
    return range(width - has_steps)


def _columns_of(model: Any) -> Columns:
    """Return the volatility measures, market and regressors that a model uses, fitted or not."""
    if has_fixed_parameters(model):
        return fitted_columns(unwrap_fitted(model))
    inner = getattr(model, "estimator", model)
    if not isinstance(inner, Forecaster):
        return Columns()
    grid = getattr(model, "param_grid", None)

    def argument(name: str) -> Any:
        if isinstance(grid, Mapping) and name in grid:
            return grid[name][0]  # all candidates get the same columns
        return getattr(inner, name, None)

    return named_columns(*map(argument, COLUMN_ARGUMENTS))


def _with_steps(rows: SeriesTable, matrix: Floats, labels: list[Any]) -> tuple[Floats, list[Any]]:
    """Return the matrix and labels, with a first column of period numbers if ``rows`` has one."""
    if not rows.has_steps:
        return matrix, labels
    return np.column_stack([rows.all_steps, matrix]), ["step", *labels]


def _labelled_table(matrix: Floats, labels: list[Any]) -> Any:
    """Return a DataFrame or, if pandas is not installed, a table that sksv's models take."""
    if find_spec("pandas") is None:
        return InputTable(matrix, labels=tuple(labels))
    import pandas as pd

    return pd.DataFrame(matrix, columns=pd.Index(labels, tupleize_cols=False))


class PortfolioRouter:
    """A reader of X for several ``Portfolio`` models with the same weights.

    It selects each model's columns. ``rows`` has the portfolio's return, and then all columns of X.
    """

    def __init__(self, models: Collection[Any], X: Any, name: str) -> None:
        table = read_panel(X, name)
        portfolios = [unwrap_to_template(model) for model in models]
        self._labels = table.labels
        self._refits_assets = any(map(_refits_assets, models))
        self._named = {key for each in portfolios for key in columns_of(each).extras}
        everything = Columns(tuple(self._named))
        self._holdings = holdings_in(portfolios[0], table, everything)
        self.rows = self.read(table, name)
        warn_if_dates_were_lost(X, self.rows, 1)
        for each in portfolios[1:]:
            if not holdings_in(each, table, everything).is_same_book(self._holdings):
                raise ValueError(
                    "The portfolios differ in their weights or in returns=, so their scores are of "
                    "different series. Compare models of one portfolio at a time."
                )

    def read(self, X: Any, name: str) -> SeriesTable:
        """Read rows with the columns of X, and put the portfolio's return before those columns."""
        table = self._holdings.read(X, name)
        series = self._holdings.series(table, name)
        matrix = np.hstack([series.matrix, table.matrix])
        return SeriesTable(**vars(replace(series, matrix=matrix, labels=(PORTFOLIO_LABEL,))))

    def data(self, model: Any, rows: SeriesTable) -> Any:
        """Return the asset returns in ``rows``, and the measures and regressors of this model."""
        matrix = rows.matrix[:, 1:]
        is_daily = self._holdings.is_daily
        if not (self._labels or rows.has_steps or is_daily):
            return matrix.copy()
        others = self._named - set(columns_of(unwrap_to_template(model)).extras)
        labels = self._labels or range(matrix.shape[1])
        places = [i for i, label in enumerate(labels) if not others & _label_and_levels(label)]
        model_labels = [labels[i] for i in places]
        matrix = matrix[:, places]
        if is_daily and isinstance(unwrap_fitted(model), Portfolio):
            named = tuple(model_labels) if self._labels else ()
            return InputTable(matrix, rows.steps, rows.has_steps, rows.dates, labels=named)
        frame = _labelled_table(*_with_steps(rows, matrix, model_labels))
        # A search slices its input, and daily weights need each slice to keep its dates.
        return frame.set_axis(rows.dates.local) if is_daily and rows.dates else frame

    def with_entries(
        self, rows: SeriesTable, firsts: Sequence[int], start_of: Callable[[int], int]
    ) -> Sequence[int]:
        """Return the refit rows ``firsts``, and those on which a newly listed asset needs a fit.

        ``start_of`` maps a refit's row to the first row of its training window.
        """
        if not (self._holdings.is_daily and self._refits_assets):
            return firsts
        return add_refits_for_new_assets(
            self._holdings, replace(rows, matrix=rows.matrix[:, 1:]), firsts, start_of
        )


Router = ColumnRouter | PortfolioRouter


def _refits_assets(model: Any) -> bool:
    """Return whether fitting this portfolio also fits a model of many assets.

    It does if the portfolio is not frozen, and its ``model`` is an unfrozen model of many assets,
    or None, which stands for such a model when the weights are daily.
    """
    inner = unwrap_to_template(model).model
    return not has_fixed_parameters(model) and (inner is None or isinstance(inner, PanelEstimator))


def _label_and_levels(label: Any) -> set[Any]:
    """Return a set of a column label and, if the label is a tuple, each of its levels."""
    return {label, *label} if isinstance(label, tuple) else {label}
