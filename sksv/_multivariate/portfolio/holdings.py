"""Turns a table of assets into the one series of a book."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.assets import warn_if_held_while_silent
from sksv._checks.returns import warn_if_differenced_backwards
from sksv._data.columns import Columns
from sksv._data.containers import check_size
from sksv._data.dates import Dates
from sksv._data.layout import Layout, find_layout, lack_of_columns
from sksv._data.reader import read_panel
from sksv._data.table import InputTable
from sksv._data.weights import check_complete, matching_rows, weight_table
from sksv._multivariate.base.book import check_fractions, mean_sizes, unit_gains
from sksv._multivariate.base.rows import find_cash
from sksv._utils.findings import show_date
from sksv._utils.statistics import nan_median
from sksv._utils.typing import Flags, Floats, Ints

NAME = "portfolio"


class Holdings(NamedTuple):
    """Weights on the assets of a layout: fixed, or a row for each of some dates."""

    layout: Layout
    weights: Floats
    returns: str  # what the table holds
    extras: tuple[Any, ...]  # the fields that are no return
    dates: Dates | None = None  # rising

    @classmethod
    def of(cls, table: InputTable, weights: Any, returns: str, columns: Columns) -> Self:
        """Find the assets of a table. ``columns`` are those that the model names."""
        layout = find_layout(table, columns, "FactorSV")  # the model to put inside
        given, _ = weight_table(weights, layout.assets, range(len(layout.assets)))
        check_complete(given.matrix)
        if len(given) == 1:
            holdings = cls(layout, given.matrix[0], returns, columns.extras)
        elif given.dates is None:
            raise ValueError(
                "weights has several rows and no dates, by which a Portfolio matches them to X. "
                "Pass one weight for each asset, or what sksv.daily_weights gives."
            )
        else:
            given = given.in_order()
            holdings = cls(layout, given.matrix, returns, columns.extras, given.dates)
        magnitude = nan_median(mean_sizes(holdings.held(table).matrix))
        check_fractions(returns, magnitude, compounds=False)
        return holdings

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        dates = saved.get("dates") and Dates(*saved["dates"])
        return cls(**{**saved, "layout": Layout(*saved["layout"]), "dates": dates})

    def saved(self) -> dict[str, Any]:
        dates = self.dates and tuple(self.dates)
        return {**self._asdict(), "layout": tuple(self.layout), "dates": dates}

    @property
    def is_daily(self) -> bool:
        return self.dates is not None

    @property
    def ever_held(self) -> Ints:
        return np.flatnonzero(np.atleast_2d(self.weights).any(axis=0))

    @property
    def names(self) -> list[Any]:
        """The assets that are ever held."""
        return [self.layout.assets[asset] for asset in self.ever_held]

    def by_name(self, weights: Floats) -> dict[Any, float]:
        return dict(zip(self.layout.assets, weights.tolist(), strict=True))

    def is_same_book(self, other: "Holdings") -> bool:
        if (self.returns, self.weights.shape) != (other.returns, other.weights.shape):
            return False
        if self.dates and other.dates and not np.array_equal(*self.dates.beside(other.dates)):
            return False
        return np.allclose(self.weights, other.weights, rtol=1e-9, atol=0)

    def on(self, table: InputTable, name: str) -> Floats:
        """Return each row's weights. They are NaN before the first of daily weights."""
        out = np.full((len(table), len(self.layout.assets)), np.nan)
        if self.dates is None or len(table) == 0:
            return np.broadcast_to(np.atleast_2d(self.weights)[0], out.shape)
        times, known = self._beside(table, name)
        if times.max() > known[-1]:
            raise ValueError(
                f"{name} runs to {show_date(times.max())}, and the weights end at "
                f"{show_date(known[-1])}. Make them with sksv.daily_weights(targets, X), from an X "
                "that has all these rows."
            )
        begun = times >= known[0]
        own = InputTable(self.weights, dates=self.dates)
        out[begun] = self.weights[matching_rows(own, table.take(begun), name)]
        return out

    def after(self, table: InputTable, may_be_last: bool = False) -> Floats:
        """Return the weights of the row after a table, or ``may_be_last`` those of its last."""
        if self.dates is None:
            return self.weights
        times, known = self._beside(table, "X or its history")
        row = int(np.searchsorted(known, times.max(), "right"))
        if may_be_last or 0 < row < len(known):
            return self.weights[min(row, len(known) - 1)]
        raise ValueError(
            f"The weights have no row right after {show_date(times.max())}, so that book is not "
            "known. For tomorrow's, take w = sksv.daily_weights(targets, X, at='close').iloc[-1], "
            "and ask the model of the assets, as in portfolio.model_.forecast(X, weights=w)."
        )

    def read(self, X: Any, name: str, may_be_empty: bool = False) -> InputTable:
        """Read a table, and put its columns in the layout's order."""
        layout = self.layout
        table = read_panel(X, name, layout, may_be_empty=may_be_empty)
        table, present = layout.conform(table, name, "Portfolio", may_lack=True)
        held = np.flatnonzero(np.nan_to_num(self.on(table, name)).any(axis=0))
        if absent := [layout.assets[i] for i in held if i not in present]:
            raise lack_of_columns(absent, name)
        warn_if_differenced_backwards(table)
        return table

    def is_all_cash(self, table: InputTable) -> bool:
        """Tell a book that holds nothing, or only assets whose return never changes."""
        cash = find_cash(self.layout, table.matrix, self.extras)
        return set(self.ever_held) <= set(cash.assets)

    def held(self, table: InputTable) -> InputTable:
        """Return the held assets' returns."""
        places = []
        for asset in self.ever_held.tolist():
            own = self.layout.return_places(asset, self.extras)
            if len(own) != 1:
                raise ValueError(
                    f"Asset {self.layout.assets[asset]!r} has {len(own)} columns that could be its "
                    "return. Keep one, beside those that the model names."
                )
            places += own
        return replace(table, matrix=table.matrix[:, places], labels=())

    def warn_if_silent(self, table: InputTable, is_cash: Flags | None, anywhere: bool) -> None:
        """Warn of long stretches on which an asset is held and does not move."""
        held = self.held(table)
        if is_cash is None:
            is_cash = (held.matrix == 0).any(axis=0) & ~(np.abs(held.matrix) > 0).any(axis=0)
        has_weight = np.abs(self.on(table, "X")[:, self.ever_held]) > 0
        returns = replace(held, matrix=np.where(has_weight, held.matrix, 1.0)).timeline()
        warn_if_held_while_silent(returns, self.names, is_cash, anywhere)

    def series(self, table: InputTable, name: str, with_extras: bool = False) -> InputTable:
        """Return the book's return on each row, and if asked the columns that all assets share.

        An asset without a return gains nothing. The row is missing if no held asset has one.
        """
        returns = self.held(table).matrix
        check_size(returns, name, table.index)
        weights = self.on(table, name)[:, self.ever_held]
        gains = np.sum(np.nan_to_num(unit_gains(returns, self.returns)) * weights, axis=1)
        is_flat = ~weights.any(axis=1)
        has_return = (~np.isnan(returns) & (weights != 0)).any(axis=1)
        gains[np.where(is_flat, np.isnan(table.matrix).all(axis=1), ~has_return)] = np.nan
        if with_extras and self.is_daily:  # to the book's own model, such zeros would mean calm
            gains[is_flat] = np.nan
        extras = self.extras if with_extras else ()
        if own := [key for key in extras if key not in self.layout.labels]:
            raise ValueError(
                f"The model names {own}, which each asset has for itself, and a portfolio has not. "
                "Name only columns that all assets share, or pass it inside a FactorSV."
            )
        shared = table.matrix[:, [self.layout.labels.index(key) for key in extras]]
        matrix = np.column_stack([gains, shared])
        return replace(table, matrix=matrix, labels=(NAME, *extras), columns=(), date_places=())

    def _beside(self, table: InputTable, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return a table's dates and those of the weights, on one clock."""
        if table.dates is None or self.dates is None:
            raise ValueError(
                f"{name} has no dates, and daily weights are matched by date. Pass the returns as "
                "a frame with their dates."
            )
        return table.dates.beside(self.dates)
