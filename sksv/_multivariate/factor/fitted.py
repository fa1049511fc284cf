"""A fitted FactorSV, with the checks of its new data."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

from sksv._checks.new_rows import Checks
from sksv._checks.stale import ZeroPolicy
from sksv._checks.track_record import TrackRecord
from sksv._data.table import InputTable
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.factor.model import FactorModel
from sksv._multivariate.factor.run import FactorOnline, FactorRun, MultiPeriodFactorRun
from sksv._univariate.fitted.base import TrainingData
from sksv._utils.findings import warn
from sksv._utils.messages import Data
from sksv._utils.typing import Floats

# With this share of the assets left out, a portfolio's volatility is typically off by about 4%.
_MOST_LEFT_OUT = 1 / 3


@dataclass(frozen=True)
class FittedFactorSV(FittedPanel):
    """A fitted FactorSV. The inherited ``models`` are those of the specific returns."""

    model: FactorModel

    remedy = "Fit a univariate model, such as AutoSV, to the portfolio's own returns."

    def is_same(self, other: Self) -> bool:
        same_factor = self.model.factor.is_same(other.model.factor)
        return self.model.nu == other.model.nu and same_factor and super().is_same(other)

    def run_rows(self, rows: PanelRows) -> FactorRun:
        run_class = FactorRun if rows.horizon.length == 1 else MultiPeriodFactorRun
        timelines = self.members.map(partial(self._checked_timeline, rows))
        return run_class(self.model, rows, timelines, self.n_jobs, self.starting_state(rows))

    def reopen_online(self, saved: dict[str, Any]) -> FactorOnline:
        return FactorOnline.from_saved(self.model, saved)

    def checks_of(self, member: int) -> Checks:
        return self._checks[member]

    @cached_property
    def _checks(self) -> list[Checks]:
        return [self._new_checks(member) for member in range(len(self.members))]

    def _new_checks(self, member: int) -> Checks:
        """Return the checks on an asset's new data.

        Returns are compared with the asset's total returns in training. Measures and regressors are
        checked as by the model of its specific return.
        """
        returns = self.training.matrix[:, self.members.return_columns[member], None]
        scale = self.model.decomposition.asset_scales[member]
        offset = self.models[member].checks.offset
        if offset is not None:
            offset = replace(offset, terms=offset.terms._replace(return_rms=scale))
        minds_stale = self.zero_policy(member).policy == "missing" or not self.model.accepts_zeros
        checks = TrainingData(InputTable(returns), None).checks(0.8 * scale, spread=1.0)
        return checks._replace(offset=offset, warns_if_stale=minds_stale)

    def zero_policy(self, member: int) -> ZeroPolicy:
        return self.model.zeros[member]

    def past_variances(self, track_record: TrackRecord, weights: Floats) -> Floats:
        exposures = self.model.decomposition.twins.exposures(weights)
        return track_record.variances(exposures, self.model.specific_model.long_run_correlation)

    def warn_if_left_out(self, assets: Collection[int]) -> None:
        count = sum(asset in assets for asset in self.members.assets)
        if count > _MOST_LEFT_OUT * len(self.members):
            warn(Data.MANY_LEFT_OUT, count=count, total=len(self.members))

    def saved(self) -> dict[str, Any]:
        return {**super().saved(), "constants": self.model.saved()}

    def _checked_timeline(self, rows: PanelRows, member: int) -> Floats:
        """Check an asset's new data, and return its timeline with the zero policy applied."""
        timeline, given = rows.member_data(member)
        blanked = self.zero_policy(member).blank_if_missing(timeline)
        if given:
            self.checks_of(member).check_batch(timeline, given)
        return blanked
