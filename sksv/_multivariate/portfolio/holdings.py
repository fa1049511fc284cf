"""Turns a table of assets into the one series of a book."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.returns import warn_if_differenced_backwards
from sksv._data.columns import Columns
from sksv._data.containers import check_size
from sksv._data.layout import Layout, find_layout, lack_of_columns
from sksv._data.reader import read_panel
from sksv._data.table import InputTable
from sksv._data.weights import is_daily, read_weights
from sksv._multivariate.base.book import Book, typical_return
from sksv._multivariate.base.rows import find_cash
from sksv._utils.typing import Floats

NAME = "portfolio"


class Holdings(NamedTuple):
    """Fixed weights on the assets of a layout."""

    layout: Layout
    weights: Floats
    returns: str  # what the table holds
    extras: tuple[Any, ...]  # the fields that are no return

    @classmethod
    def of(cls, table: InputTable, weights: Any, returns: str, columns: Columns) -> Self:
        """Find the assets of a table. ``columns`` are those that the model names."""
        layout = find_layout(table, columns, "FactorSV")  # the model to put inside
        if is_daily(weights, layout.assets):
            raise ValueError(
                "A Portfolio has fixed weights: pass one for each asset. For weights that change, "
                "use value_at_risk(X, weights=...) of FactorSV."
            )
        order = range(len(layout.assets))
        fixed = read_weights(weights, layout.assets, order, None)[0]
        holdings = cls(layout, fixed.copy(), returns, columns.extras)
        holdings._book(typical_return(holdings.held(table).matrix)).check_units()
        return holdings

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        return cls(**{**saved, "layout": Layout(*saved["layout"])})

    def saved(self) -> dict[str, Any]:
        return {**self._asdict(), "layout": tuple(self.layout)}

    @property
    def by_name(self) -> dict[Any, float]:
        return dict(zip(self.layout.assets, self.weights.tolist(), strict=True))

    @property
    def names(self) -> list[Any]:
        """The assets that are held."""
        return [asset for asset, weight in self.by_name.items() if weight]

    def read(self, X: Any, name: str, may_be_empty: bool = False) -> InputTable:
        """Read a table, and put its columns in the layout's order."""
        layout = self.layout
        table = read_panel(X, name, layout, may_be_empty=may_be_empty)
        table, present = layout.conform(table, name, "Portfolio", may_lack=True)
        if absent := [layout.assets[i] for i in np.flatnonzero(self.weights) if i not in present]:
            raise lack_of_columns(absent, name)
        warn_if_differenced_backwards(table)
        return table

    def is_all_cash(self, table: InputTable) -> bool:
        """Tell a book that holds nothing, or only assets whose return never changes."""
        cash = find_cash(self.layout, table.matrix, self.extras)
        return set(np.flatnonzero(self.weights)) <= set(cash.assets)

    def held(self, table: InputTable) -> InputTable:
        """Return the held assets' returns."""
        return replace(table, matrix=table.matrix[:, self._return_places()], labels=())

    def series(self, table: InputTable, name: str, with_extras: bool = False) -> InputTable:
        """Return the book's return on each row, and if asked the columns that all assets share.

        An asset without a return gains nothing. The row is missing if no held asset has one.
        """
        returns = self.held(table).matrix
        check_size(returns, name, table.index)
        gains = np.nansum(self._book().gains(returns) * self.weights[self.weights != 0], axis=1)
        gains[np.isnan(returns if returns.size else table.matrix).all(axis=1)] = np.nan
        extras = self.extras if with_extras else ()
        if own := [key for key in extras if key not in self.layout.labels]:
            raise ValueError(
                f"The model names {own}, which each asset has for itself, and a portfolio has not. "
                "Name only columns that all assets share, or pass it inside a FactorSV."
            )
        shared = table.matrix[:, [self.layout.labels.index(key) for key in extras]]
        matrix = np.column_stack([gains, shared])
        return replace(table, matrix=matrix, labels=(NAME, *extras), columns=(), date_places=())

    def _return_places(self) -> list[int]:
        """Return where the held assets' returns are in a table."""
        places = []
        for asset in np.flatnonzero(self.weights).tolist():
            own = self.layout.return_places(asset, self.extras)
            if len(own) != 1:
                raise ValueError(
                    f"Asset {self.layout.assets[asset]!r} has {len(own)} columns that could be its "
                    "return. Keep one, beside those that the model names."
                )
            places += own
        return places

    def _book(self, typical: float = 0.0) -> Book:
        return Book(self.weights[None], np.empty((1, 0)), np.empty(0), self.returns, typical)
