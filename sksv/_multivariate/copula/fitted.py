"""A fitted MultiSV."""

from dataclasses import astuple, dataclass
from typing import Any, Self

import numpy as np

from sksv._checks.new_rows import Checks
from sksv._checks.stale import Zeros
from sksv._checks.track_record import TrackRecord
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.copula.copula import Copula
from sksv._multivariate.copula.run import CopulaOnline, CopulaRun
from sksv._multivariate.copula.sums import CopulaSums
from sksv._utils.typing import Floats


@dataclass(frozen=True)
class FittedMultiSV(FittedPanel):
    """A model for each member, and the copula that joins them."""

    copula: Copula

    remedy = (
        "MultiSV is often wrong for a hedged portfolio. Use FactorSV, or fit a model of one "
        "series to the portfolio's own returns."
    )

    def is_same(self, other: Self) -> bool:
        same_copula = all(map(np.array_equal, astuple(self.copula), astuple(other.copula)))
        return same_copula and super().is_same(other)

    def past_variances(self, track_record: TrackRecord, weights: Floats) -> Floats:
        return track_record.variances(weights, self.copula.target)

    def run_rows(self, rows: PanelRows) -> CopulaRun:
        kind = CopulaRun if rows.horizon.length == 1 else CopulaSums
        return kind(self.models, self.copula, rows, self.n_jobs, self.start_of(rows))

    def reopen_online(self, saved: dict[str, Any]) -> CopulaOnline:
        return CopulaOnline.from_saved(self.models, self.copula, saved)

    def checks_of(self, member: int) -> Checks:
        return self.models[member].checks

    def zeros_of(self, member: int) -> Zeros:
        return self.models[member].zeros
