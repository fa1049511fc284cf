"""The members of a model of many assets, its cash, and the rows that one call is about."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sksv._checks.returns import observed
from sksv._data.columns import Columns, Rows
from sksv._data.layout import Layout, lack_of_columns
from sksv._data.reader import read
from sksv._data.table import InputTable
from sksv._model.filtering.forecasting import ONE_ROW, Horizon
from sksv._utils.findings import warn
from sksv._utils.messages import Data
from sksv._utils.typing import Flags, Floats, Ints

_ENOUGH_RETURNS = 10
# Returns from prices that accrue at a fixed rate differ by this share, through rounding.
_ROUNDING = 1e-8


class Cash(NamedTuple):
    """Each field has an entry for each such asset."""

    assets: tuple[int, ...] = ()  # its place among the layout's assets
    columns: tuple[int, ...] = ()  # where its returns are in a table
    returns: tuple[float, ...] = ()

    def named(self, layout: Layout) -> dict[Any, float]:
        return {layout.assets[i]: x for i, x in zip(self.assets, self.returns, strict=True)}

    def warn_if_moved(self, layout: Layout, matrix: Floats) -> None:
        """Warn of new rows on which cash has another return."""
        gaps = np.abs(matrix[:, self.columns] - self.returns)
        moved = (gaps > 2 * _ROUNDING * np.abs(self.returns)).any(axis=0)
        if moved.any():
            names = [layout.assets[self.assets[i]] for i in np.flatnonzero(moved)]
            warn(Data.CASH_MOVED, assets=names)


def find_cash(layout: Layout, matrix: Floats, extras: tuple[Any, ...]) -> Cash:
    """Find the assets with constant returns. ``extras`` are the fields that are no return."""
    found = []
    for asset in range(len(layout.assets)):
        own = layout.return_places(asset, extras)
        if len(own) != 1:
            continue
        seen = observed(matrix[:, own[0]])
        if seen.size >= _ENOUGH_RETURNS and np.ptp(seen) <= _ROUNDING * abs(seen[0]) < 1:
            found.append((asset, own[0], float(np.median(seen))))
    return Cash(*zip(*found, strict=True))


@dataclass(frozen=True)
class Members:
    """The assets that have a model, in the model's own order. Others are cash, or have failed."""

    layout: Layout
    assets: Sequence[int]  # each one's place among the layout's assets
    columns: Sequence[Columns]  # the roles of each one's columns
    cash: Cash

    def __len__(self) -> int:
        return len(self.assets)

    @cached_property
    def names(self) -> list[Any]:
        return [self.layout.assets[i] for i in self.assets]

    def saved(self) -> dict[str, Any]:
        """Return all but the columns, which the members' own models have, as plain values."""
        return {"layout": tuple(self.layout), "members": self.assets, "cash": tuple(self.cash)}

    @classmethod
    def from_saved(cls, saved: dict[str, Any], columns: Sequence[Columns]) -> "Members":
        return cls(Layout(*saved["layout"]), saved["members"], columns, Cash(*saved["cash"]))

    @cached_property
    def places(self) -> list[list[int]]:
        """Where each one's return, measures and regressors are in a table."""
        return [
            [self.layout.places[asset][i] for i in columns.positions or (0,)]
            for asset, columns in zip(self.assets, self.columns, strict=True)
        ]

    @cached_property
    def return_columns(self) -> list[int]:
        return [own[0] for own in self.places]

    @cached_property
    def asset_columns(self) -> Ints:
        """Where the returns of all assets are."""
        return self.layout.asset_columns(self.columns[0].extras)

    def returns(self, matrix: Floats) -> Floats:
        return matrix[:, self.return_columns]

    def by_asset(self, values: Floats, cash: Any = 0.0, failed: float = np.nan) -> Floats:
        """Turn a last axis of members into one of all assets, with these values for the others."""
        out = np.full((*values.shape[:-1], len(self.layout.assets)), failed)
        out[..., self.assets] = values
        out[..., list(self.cash.assets)] = cash
        return out


@dataclass(frozen=True)
class PanelRows:
    """X after its history. Columns are in the order of fit."""

    members: Members
    timeline: Floats
    absent: Flags  # steps by members: missing, but not for a closed market
    series: InputTable  # X, whose rows end the timeline
    order: Sequence[int]  # the assets as X has them
    last: InputTable  # whatever ends the timeline: X, or else the history or the training rows
    given: Sequence[InputTable]  # the parts that the user passed, to be checked
    lacking: Mapping[str, Collection[int]] = field(default_factory=dict)  # assets, by such a part
    left_out: Collection[int] = ()  # the assets that a stream's last row lacked
    horizon: Horizon = ONE_ROW  # of each row's forecast
    # So many of its first rows are training rows, which the model's kept state has taken in.
    n_taken: int = 0

    @classmethod
    def of_history(cls, members: Members, table: InputTable) -> "PanelRows":
        """Take some rows as the history of an empty X."""
        empty = InputTable(table.matrix[:0])
        order = range(len(members.layout.assets))
        absent = np.broadcast_to(table.absent[:, None], (table.span, len(members)))
        return cls(members, table.timeline(), absent, empty, order, empty, [])

    @property
    def first(self) -> int:
        """The row of the timeline at which X starts."""
        return len(self.timeline) - self.series.span

    def without_first(self, count: int) -> "PanelRows":
        """Drop some of the rows that are taken."""
        timeline = self.timeline[count:]
        absent = self.absent[count:]
        return replace(self, timeline=timeline, absent=absent, n_taken=self.n_taken - count)

    @cached_property
    def returns(self) -> Floats:
        """Steps by members."""
        return self.members.returns(self.timeline)

    @property
    def cash_sums(self) -> Floats:
        """The sum over the horizon of each asset that is cash."""
        return self.horizon.length * np.array(self.members.cash.returns)

    def check_present(self, held: Ints) -> None:
        """Refuse a weight on an asset that has no column in what the user passed."""
        for name, assets in self.lacking.items():
            if needed := [self.members.layout.assets[i] for i in held if i in assets]:
                raise lack_of_columns(needed, name)
        if needed := [self.members.layout.assets[i] for i in held if i in self.left_out]:
            warn(Data.LEFT_OUT_OF_UPDATE, assets=needed)

    @property
    def names(self) -> list[Any]:
        """The assets, as X has them."""
        return [self.members.layout.assets[i] for i in self.order]

    def by_asset(self, values: Floats, cash: Any = 0.0, failed: float = np.nan) -> Floats:
        """Do as the members' own, with the assets as X has them."""
        return self.members.by_asset(values, cash, failed)[..., self.order]

    def by_assets(self, covariance: Floats) -> Floats:
        """Turn members by members into X's assets by X's assets."""
        places = np.argsort(self.order)[self.members.assets]
        known = self.by_asset(np.zeros(len(self.members)))
        out = np.add.outer(known, known)
        out[np.ix_(places, places)] = covariance
        return out

    def of_member(self, member: int) -> tuple[Floats, list[Rows]]:
        """Return a new timeline of one member, and its columns of what the user passed."""
        members = self.members
        name = f"asset {members.names[member]!r}"
        columns = members.columns[member]
        asset = members.assets[member]
        given = [read(members.layout.part(table, asset), name, columns) for table in self.given]
        whole = members.layout.part(InputTable(self.timeline), asset)
        return read(whole, name, columns, may_be_empty=True).timeline(), given
