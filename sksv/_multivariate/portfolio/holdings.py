"""A portfolio's weights, and how they turn a table of assets' returns into one series."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from sksv._checks.assets import warn_if_held_while_silent
from sksv._checks.returns import warn_if_differenced_backwards
from sksv._data.columns import Columns
from sksv._data.containers import check_magnitude
from sksv._data.dates import Dates
from sksv._data.layout import Layout, find_layout, missing_columns_error
from sksv._data.reader import read_panel
from sksv._data.table import InputTable
from sksv._data.weights import check_complete, matching_rows, weight_table
from sksv._multivariate.base.book import check_fractions, unit_gains
from sksv._multivariate.base.moments import nanmean
from sksv._multivariate.base.rows import find_cash
from sksv._utils.findings import show_date
from sksv._utils.statistics import nan_median
from sksv._utils.typing import Flags, Floats, Ints

PORTFOLIO_LABEL = "portfolio"


class Holdings(NamedTuple):
    """A portfolio's weights on the assets of a layout: one fixed vector, or a row per date."""

    layout: Layout
    weights: Floats
    returns: str  # "log", "simple" or "changes"
    extras: tuple[Any, ...]  # the names of the measures and regressors
    dates: Dates | None = None  # increasing; None for fixed weights

    @classmethod
    def from_table(cls, table: InputTable, weights: Any, returns: str, columns: Columns) -> Self:
        """Find the assets of a table, and read the user's weights on them.

        ``returns`` is "log", "simple" or "changes". ``columns`` are the volatility measures and
        regressors that the model names, which are not assets.
        """
        layout = find_layout(table, columns, "FactorSV")  # the estimator that errors suggest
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
        magnitude = nan_median(nanmean(np.abs(holdings.held_returns(table).matrix)))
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
        """The indices of the assets that have a non-zero weight on any date."""
        return np.flatnonzero(np.atleast_2d(self.weights).any(axis=0))

    @property
    def names(self) -> list[Any]:
        """The names of the assets that have a non-zero weight on any date."""
        return [self.layout.assets[asset] for asset in self.ever_held]

    def by_name(self, weights: Floats) -> dict[Any, float]:
        return dict(zip(self.layout.assets, weights.tolist(), strict=True))

    def is_same_book(self, other: "Holdings") -> bool:
        """Return whether another portfolio has the same weights, dates and type of returns.

        Weights are compared by position, to within rounding. The assets' names are not compared.
        """
        if (self.returns, self.weights.shape) != (other.returns, other.weights.shape):
            return False
        if (
            self.dates
            and other.dates
            and not np.array_equal(*self.dates.comparable_times(other.dates))
        ):
            return False
        return np.allclose(self.weights, other.weights, rtol=1e-9, atol=0)

    def weights_on(self, table: InputTable, name: str) -> Floats:
        """Return the weights on each row of a table, with NaN before daily weights begin.

        The result is rows by assets. Raise if the table runs past the last daily weights. ``name``
        is the table's name in messages.
        """
        out = np.full((len(table), len(self.layout.assets)), np.nan)
        if self.dates is None or len(table) == 0:
            return np.broadcast_to(np.atleast_2d(self.weights)[0], out.shape)
        times, known = self._comparable_times(table, name)
        if times.max() > known[-1]:
            raise ValueError(
                f"{name} runs to {show_date(times.max())}, and the weights end at "
                f"{show_date(known[-1])}. Make them with sksv.daily_weights(targets, X), from an X "
                "that has all these rows."
            )
        begun = times >= known[0]
        daily = InputTable(self.weights, dates=self.dates)
        out[begun] = self.weights[matching_rows(daily, table.take(begun), name)]
        return out

    def weights_after(self, table: InputTable, may_be_last: bool = False) -> Floats:
        """Return the weights of the period after a table's last row, or raise if unknown.

        With ``may_be_last``, return the nearest known weights instead of raising.
        """
        if self.dates is None:
            return self.weights
        times, known = self._comparable_times(table, "X or its history")
        row = int(np.searchsorted(known, times.max(), "right"))
        if may_be_last or 0 < row < len(known):
            return self.weights[min(row, len(known) - 1)]
        raise ValueError(
            f"The weights have no row right after {show_date(times.max())}, so the next "
            "period's portfolio is not known. For tomorrow's, take "
            "w = sksv.daily_weights(targets, X, at='close').iloc[-1], and ask the model of the "
            "assets, as in portfolio.model_.forecast(X, weights=w)."
        )

    def read(self, X: Any, name: str, may_be_empty: bool = False) -> InputTable:
        """Read a table, with its columns in the layout's order. Raise if it lacks a held asset."""
        layout = self.layout
        table = read_panel(X, name, layout, may_be_empty=may_be_empty)
        table, present = layout.conform(table, name, "Portfolio", may_lack=True)
        held = np.flatnonzero(np.nan_to_num(self.weights_on(table, name)).any(axis=0))
        if absent := [layout.assets[i] for i in held if i not in present]:
            raise missing_columns_error(absent, name)
        warn_if_differenced_backwards(table)
        return table

    def is_all_cash(self, table: InputTable) -> bool:
        """Return whether the portfolio holds nothing but assets whose return is constant."""
        cash = find_cash(self.layout, table.matrix, self.extras)
        return set(self.ever_held) <= set(cash.assets)

    def held_returns(self, table: InputTable) -> InputTable:
        """Return a table with the returns of the assets that are ever held, and nothing else."""
        places = []
        for asset in self.ever_held.tolist():
            candidates = self.layout.return_places(asset, self.extras)
            if len(candidates) != 1:
                raise ValueError(
                    f"Asset {self.layout.assets[asset]!r} has {len(candidates)} columns that could "
                    "be its return. Keep one, beside those that the model names."
                )
            places += candidates
        return replace(table, matrix=table.matrix[:, places], labels=())

    def warn_if_silent(self, table: InputTable, is_cash: Flags | None, anywhere: bool) -> None:
        """Warn of long stretches in which an asset is held and has no price change.

        ``is_cash`` flags the held assets that are exempt: by default those whose returns are all
        zero. With ``anywhere``, a stretch of NaN counts even if it is old.
        """
        held = self.held_returns(table)
        if is_cash is None:
            is_cash = (held.matrix == 0).any(axis=0) & ~(np.abs(held.matrix) > 0).any(axis=0)
        has_weight = np.abs(self.weights_on(table, "X")[:, self.ever_held]) > 0
        returns = replace(held, matrix=np.where(has_weight, held.matrix, 1.0)).timeline()
        warn_if_held_while_silent(returns, self.names, is_cash, anywhere)

    def series(self, table: InputTable, name: str, with_extras: bool = False) -> InputTable:
        """Return the portfolio's return on each row of the assets' ``table``, as a table.

        An asset's missing return counts as 0, and the result is NaN if no held asset has a return.
        A row without positions gets 0, unless it is all NaN. With ``with_extras``, the volatility
        measures and regressors that all assets share are further columns, and under daily weights a
        row without positions gets NaN. ``name`` is the table's name in messages.
        """
        returns = self.held_returns(table).matrix
        check_magnitude(returns, name, table.index)
        weights = self.weights_on(table, name)[:, self.ever_held]
        gains = np.sum(np.nan_to_num(unit_gains(returns, self.returns)) * weights, axis=1)
        is_flat = ~weights.any(axis=1)
        has_return = (~np.isnan(returns) & (weights != 0)).any(axis=1)
        gains[np.where(is_flat, np.isnan(table.matrix).all(axis=1), ~has_return)] = np.nan
        if with_extras and self.is_daily:  # a model of the series would take these zeros for calm
            gains[is_flat] = np.nan
        extras = self.extras if with_extras else ()
        if per_asset := [key for key in extras if key not in self.layout.labels]:
            raise ValueError(
                f"The model names {per_asset}, which differ by asset, so a portfolio has no such "
                "column. Name only columns that all assets share, or pass the model inside a "
                "FactorSV."
            )
        shared = table.matrix[:, [self.layout.labels.index(key) for key in extras]]
        matrix = np.column_stack([gains, shared])
        return replace(
            table, matrix=matrix, labels=(PORTFOLIO_LABEL, *extras), columns=(), date_places=()
        )

    def _comparable_times(self, table: InputTable, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return a table's dates and the weights' dates, as arrays that can be compared."""
        if table.dates is None or self.dates is None:
            raise ValueError(
                f"{name} has no dates, and daily weights are matched by date. Pass the returns as "
                "a frame with their dates."
            )
        return table.dates.comparable_times(self.dates)
