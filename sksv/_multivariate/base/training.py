"""The training data of a model of many assets: as read for the fit, and as stored after it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sksv._checks.assets import often_closed, warn_of_calendars
from sksv._checks.returns import warn_if_dates_were_lost
from sksv._checks.track_record import TrackRecord
from sksv._data.columns import Columns, columns_named_by
from sksv._data.layout import Layout, find_layout
from sksv._data.reader import read_panel
from sksv._data.results import column_attributes
from sksv._data.table import InputTable, open_rows, rows_to_store, saved_rows
from sksv._multivariate.base.each_asset import AssetFit
from sksv._multivariate.base.moments import nanmean
from sksv._multivariate.base.rows import Cash, Members, find_cash
from sksv._univariate.forecaster import Forecaster, fitted_model
from sksv._utils.findings import warn, warn_by_asset
from sksv._utils.messages import Failure
from sksv._utils.typing import Flags, Floats


@dataclass(frozen=True)
class PanelRecord:
    """The stored training data of a model of many assets, with cached statistics of them.

    The last axis of each statistic runs over the modelled assets.
    """

    members: Members
    training: InputTable
    track_record: TrackRecord | None  # None in a model from an older saved format

    @cached_property
    def returns(self) -> Floats:
        """The training returns, periods by modelled assets."""
        return self.members.returns(self.training.timeline())

    @cached_property
    def mean_abs_returns(self) -> Floats:
        return nanmean(np.abs(self.returns))

    @cached_property
    def often_closed(self) -> Flags:
        return often_closed(self.returns)

    def is_start_of(self, timeline: Floats, absent: Flags) -> bool:
        """Return whether ``timeline`` begins with all the training data, with the same gaps.

        ``timeline`` has a row per period, and ``absent`` flags the periods that had no row of data.
        """
        span = self.training.span
        if not np.array_equal(absent[:span], self.training.absent):
            return False
        return np.array_equal(timeline[:span], self.training.timeline(), equal_nan=True)

    def saved(self) -> dict[str, Any]:
        """Return the record as plain values, less the column roles that the assets' models save."""
        return {
            "rows": saved_rows(self.training),
            "track_record": self.track_record and tuple(self.track_record),
            "layout": tuple(self.members.layout),
            "members": self.members.assets,
            "cash": tuple(self.members.cash),
        }

    @classmethod
    def from_saved(cls, saved: dict[str, Any], estimators: list[Any]) -> Self:
        """Rebuild a record from its saved values and each asset's fitted estimator."""
        columns = [fitted_model(estimators[i]).columns for i in saved["members"]]
        members = Members(Layout(*saved["layout"]), saved["members"], columns, Cash(*saved["cash"]))
        track_record = saved["track_record"] and TrackRecord(*saved["track_record"])
        return cls(members, open_rows(saved["rows"]), track_record)


@dataclass(frozen=True)
class PanelTraining:
    """The training data of many assets during a fit, split into cash and assets to be modelled.

    Assets are numbered by their position in the layout.
    """

    table: InputTable
    layout: Layout
    columns: Columns  # the measures and regressors that each asset's estimator names
    cash: Cash

    @classmethod
    def read(cls, X: Any, template: Forecaster, kind: str) -> Self:
        """Read X and find its cash assets. ``kind`` is the estimator's name, for messages."""
        table = read_panel(X)
        warn_if_dates_were_lost(X, table)
        columns = columns_named_by(template)
        layout = find_layout(table, columns, kind)
        cash = find_cash(layout, table.matrix, columns.extras)
        if len(cash.assets) == len(layout.assets):
            raise ValueError(
                "Every column of X is constant, so there is no volatility to model. Check that X "
                "holds returns."
            )
        return cls(table, layout, columns, cash)

    def asset_tables(self) -> dict[int, InputTable]:
        """Return a table for each asset that is not cash, keyed by the asset's number."""
        risky = sorted(set(range(len(self.layout.assets))) - set(self.cash.assets))
        return {asset: self.layout.asset_table(self.table, asset) for asset in risky}

    def warn_of_fits(self, fits: Mapping[int, AssetFit]) -> None:
        """Warn of failed fits, and pass on the other fits' warnings. Raise if all failed."""
        named = self._by_name(fits)
        failed = [name for name, fit in named.items() if fit.estimator is None]
        if failed:
            first = f"{failed[0]!r}: {named[failed[0]].error}"
            if len(failed) == len(fits):
                raise ValueError(f"No asset could be fitted. The first, {first}")
            warn(Failure.ASSETS_FAILED, assets=failed, first=first)
        warn_by_asset({name: fit.warnings for name, fit in named.items()})

    def estimators(self, fits: Mapping[int, AssetFit]) -> list[Any]:
        """Return each asset's fitted estimator, with None for cash and for failed fits."""
        return [fits[i].estimator if i in fits else None for i in range(len(self.layout.assets))]

    def record(
        self, members: list[int], fits: Mapping[int, AssetFit], track_record: TrackRecord
    ) -> PanelRecord:
        """Return the record to be stored, and warn of assets that trade on different days.

        ``members`` are the numbers of the modelled assets, in the model's order.
        """
        estimators = self.estimators(fits)
        columns = [fitted_model(estimators[i]).columns for i in members]
        modelled = Members(self.layout, members, columns, self.cash)
        rows = rows_to_store(self.table)
        warn_of_calendars(modelled.returns(rows.matrix), modelled.names)
        return PanelRecord(modelled, rows, track_record)

    def attributes(self, fits: Mapping[int, AssetFit]) -> dict[str, Any]:
        """Return the public fitted attributes that every model of many assets has, by name."""
        named = self._by_name(fits)
        return {
            "assets_": list(self.layout.assets),
            "estimators_": self.estimators(fits),
            "cash_": self.cash.named(self.layout),
            "failures_": {name: fit.error for name, fit in named.items() if fit.estimator is None},
            "warnings_": {
                name: list(map(str, fit.warnings)) for name, fit in named.items() if fit.warnings
            },
            **column_attributes(self.table),
        }

    def _by_name(self, fits: Mapping[int, AssetFit]) -> dict[Any, AssetFit]:
        return {self.layout.assets[asset]: fits[asset] for asset in sorted(fits)}
