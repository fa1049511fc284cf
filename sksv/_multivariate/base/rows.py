"""The modelled assets and the cash of a model of many assets, and the data of one call."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sksv._checks.returns import observed
from sksv._data.columns import Columns, SeriesTable
from sksv._data.layout import Layout, missing_columns_error
from sksv._data.reader import read_series
from sksv._data.table import InputTable
from sksv._model.filtering.forecasting import ONE_ROW, Horizon
from sksv._utils.findings import collect_warnings, warn, warn_by_asset
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Floats, Ints

_MIN_CASH_RETURNS = 10
# Returns from prices that accrue at a fixed rate differ by this relative rounding error.
_ROUNDING = 1e-8


class Cash(NamedTuple):
    """The assets whose training return is constant. Each field has one entry per asset."""

    assets: tuple[int, ...] = ()  # positions among the layout's assets
    columns: tuple[int, ...] = ()  # the table columns of their returns
    returns: tuple[float, ...] = ()

    def named(self, layout: Layout) -> dict[Any, float]:
        """Return each cash asset's constant return, keyed by the asset's name."""
        return {layout.assets[i]: x for i, x in zip(self.assets, self.returns, strict=True)}

    def warn_if_changed(self, layout: Layout, matrix: Floats) -> None:
        """Warn if a cash asset's return in the new rows ``matrix`` differs from its constant."""
        gaps = np.abs(matrix[:, self.columns] - self.returns)
        changed = (gaps > 2 * _ROUNDING * np.abs(self.returns)).any(axis=0)
        if changed.any():
            names = [layout.assets[self.assets[i]] for i in np.flatnonzero(changed)]
            warn(Data.CASH_MOVED, assets=names)


def find_cash(layout: Layout, matrix: Floats, extras: tuple[Any, ...]) -> Cash:
    """Return the assets whose return in ``matrix`` is constant, over at least 10 observations.

    ``extras`` names the columns that are volatility measures or regressors, and not returns.
    """
    found = []
    for asset in range(len(layout.assets)):
        places = layout.return_places(asset, extras)
        if len(places) != 1:
            continue
        returns = observed(matrix[:, places[0]])
        if returns.size >= _MIN_CASH_RETURNS and np.ptp(returns) <= _ROUNDING * abs(returns[0]) < 1:
            found.append((asset, places[0], float(np.median(returns))))
    return Cash(*zip(*found, strict=True))


@dataclass(frozen=True)
class Members:
    """The assets that have a fitted model, in the model's order. The rest are cash or failed."""

    layout: Layout
    assets: Sequence[int]  # positions among the layout's assets
    columns: Sequence[Columns]  # the roles of each asset's columns
    cash: Cash

    def __len__(self) -> int:
        return len(self.assets)

    @cached_property
    def names(self) -> list[Any]:
        return [self.layout.assets[i] for i in self.assets]

    @cached_property
    def places(self) -> list[list[int]]:
        """Each modelled asset's table columns: its return, volatility measures and regressors."""
        return [
            [self.layout.places[asset][i] for i in columns.positions or (0,)]
            for asset, columns in zip(self.assets, self.columns, strict=True)
        ]

    @cached_property
    def return_columns(self) -> list[int]:
        return [places[0] for places in self.places]

    @cached_property
    def asset_columns(self) -> Ints:
        """The table column of every asset's return, cash and failed assets included."""
        return self.layout.asset_columns(self.columns[0].extras)

    def map(self, function: Callable[[int], Any]) -> list[Any]:
        """Return ``function(index)`` for each modelled asset, and merge the calls' warnings."""
        results = []
        caught = {}
        for member, name in enumerate(self.names):
            with collect_warnings() as caught[name]:
                results.append(function(member))
        warn_by_asset(caught)
        return results

    def returns(self, matrix: Floats) -> Floats:
        return matrix[:, self.return_columns]

    def by_asset(self, values: Floats, cash: Any = 0.0, failed: float = np.nan) -> Floats:
        """Expand a last axis of modelled assets to all assets, in the order of fit.

        Cash assets get the value ``cash``, and assets whose fit failed get ``failed``.
        """
        out = np.full((*values.shape[:-1], len(self.layout.assets)), failed)
        out[..., self.assets] = values
        out[..., list(self.cash.assets)] = cash
        return out


@dataclass(frozen=True)
class PanelRows:
    """The data of one call on a model of many assets: X, joined to the history before it.

    The columns are in the order of fit.
    """

    members: Members
    timeline: Floats
    absent: Flags  # periods by modelled assets: no row, as opposed to a closed market
    series: InputTable  # X, whose rows end the timeline
    order: Sequence[int]  # the assets' numbers, in the column order of X
    last: InputTable  # the latest data: X, or else the history or the training data
    user_tables: Sequence[InputTable]  # the user's history and X, which are yet to be checked
    # The assets that "X" and "history" have no columns for.
    lacking: Mapping[str, Collection[int]] = field(default_factory=dict)
    left_out: Collection[int] = ()  # the assets that a stream's last row lacked
    horizon: Horizon = ONE_ROW  # of each row's forecast
    # The number of leading periods that are training data, which the cached state has filtered.
    n_filtered: int = 0

    @classmethod
    def from_history(cls, members: Members, table: InputTable) -> "PanelRows":
        """Return the data of a call whose history is ``table``, and whose X is empty."""
        empty = InputTable(table.matrix[:0])
        order = range(len(members.layout.assets))
        absent = np.broadcast_to(table.absent[:, None], (table.span, len(members)))
        return cls(members, table.timeline(), absent, empty, order, empty, [])

    @property
    def first(self) -> int:
        """The index of X's first period in the timeline, which has the history and then X."""
        return len(self.timeline) - self.series.span

    def without_first(self, count: int) -> "PanelRows":
        """Return a copy without the first ``count`` periods, which must be already filtered."""
        timeline = self.timeline[count:]
        absent = self.absent[count:]
        return replace(self, timeline=timeline, absent=absent, n_filtered=self.n_filtered - count)

    @cached_property
    def returns(self) -> Floats:
        """The returns of the history and of X, oldest first, as periods by modelled assets."""
        return self.members.returns(self.timeline)

    @property
    def cash_horizon_returns(self) -> Floats:
        """Each cash asset's return, summed over the horizon."""
        return self.horizon.length * np.array(self.members.cash.returns)

    def check_present(self, held: Ints) -> None:
        """Raise if X or the history lacks a held asset. Warn if a stream's last row lacked one.

        ``held`` has the positions, among all assets, of those that the portfolio holds.
        """
        for name, assets in self.lacking.items():
            if needed := [self.members.layout.assets[i] for i in held if i in assets]:
                raise missing_columns_error(needed, name)
        if needed := [self.members.layout.assets[i] for i in held if i in self.left_out]:
            warn(Data.LEFT_OUT_OF_UPDATE, assets=needed)

    @property
    def names(self) -> list[Any]:
        """The names of the assets, in the column order of X."""
        return [self.members.layout.assets[i] for i in self.order]

    def by_asset(self, values: Floats, cash: Any = 0.0, failed: float = np.nan) -> Floats:
        """Expand a last axis of modelled assets to the assets of X, in the order of X.

        Cash assets get the value ``cash``, and assets whose fit failed get ``failed``.
        """
        return self.members.by_asset(values, cash, failed)[..., self.order]

    def covariance_by_asset(self, covariance: Floats) -> Floats:
        """Expand the modelled assets' covariance matrix to the assets of X, in the order of X.

        Cash assets get 0, and assets whose fit failed get NaN.
        """
        places = np.argsort(self.order)[self.members.assets]
        known = self.by_asset(np.zeros(len(self.members)))
        out = np.add.outer(known, known)
        out[np.ix_(places, places)] = covariance
        return out

    def member_data(self, member: int) -> tuple[Floats, list[SeriesTable]]:
        """Return a copy of one modelled asset's timeline, and its columns of the user's tables.

        The timeline has a row per period of the history and X: the return, any volatility measures,
        and regressors.
        """
        members = self.members
        name = f"asset {members.names[member]!r}"
        columns = members.columns[member]
        asset = members.assets[member]
        given = [
            read_series(members.layout.asset_table(table, asset), name, columns)
            for table in self.user_tables
        ]
        whole = members.layout.asset_table(InputTable(self.timeline), asset)
        return read_series(whole, name, columns, may_be_empty=True).timeline(), given
