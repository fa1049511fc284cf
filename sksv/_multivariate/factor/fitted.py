"""A fitted FactorSV, and the plain values that it is saved as."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from sksv._checks.new_rows import Checks
from sksv._checks.stale import Zeros
from sksv._checks.track_record import TrackRecord
from sksv._data.table import InputTable
from sksv._model.filtering.run import Run
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.factor.decomposition import Decomposition, Memory
from sksv._multivariate.factor.model import FactorModel
from sksv._multivariate.factor.recipe import Recipe
from sksv._multivariate.factor.run import FactorOnline, FactorRun, FactorSums
from sksv._multivariate.factor.specific import Levels, SpecificModel
from sksv._multivariate.factor.twins import Twins
from sksv._univariate.fitted.base import FittedModel, Training
from sksv._utils.findings import collected, warn, warn_by_asset
from sksv._utils.messages import Data
from sksv._utils.typing import Floats

# Without this share of the members, a book's volatility is off by about 4% on a typical row.
_MOST_LEFT_OUT = 1 / 3


class Learned(NamedTuple):
    """What a fit finds beside its models of one series and its public attributes."""

    decomposition: Decomposition
    specific_model: SpecificModel
    factor_volatility: float  # on the last training row
    measure_centres: Floats
    zeros: list[Zeros]  # each member's way with stale returns
    accepts_zeros: bool  # the user has said that zeros are observed

    def saved(self) -> dict[str, Any]:
        decomposition = self.decomposition
        specifics = self.specific_model
        return {
            "recipe": decomposition.recipe._asdict(),
            "twins": tuple(decomposition.twins),
            "asset_sizes": decomposition.asset_sizes,
            "sizes": decomposition.sizes,
            "direction": decomposition.direction,
            "memory": decomposition.start._asdict(),
            "levels": specifics.start._asdict(),
            "typical": specifics.typical,
            "target": specifics.target,
            "shrinkage": specifics.shrinkage,
            "factor_volatility": self.factor_volatility,
            "measure_centres": self.measure_centres,
            "zeros": [tuple(own) for own in self.zeros],
            "accepts_zeros": self.accepts_zeros,
        }

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> "Learned":
        recipe = Recipe(**{"trend_gain": 0.0, **saved["recipe"]})  # it may be from before trends
        decomposition = Decomposition(
            recipe,
            Twins(*saved["twins"]),
            saved["asset_sizes"],
            saved["sizes"],
            saved["direction"],
            Memory(**saved["memory"]),
        )
        levels = Levels(**saved["levels"])
        specifics = SpecificModel(
            recipe, levels, saved["typical"], saved["target"], saved["shrinkage"]
        )
        zeros = [Zeros(*own) for own in saved["zeros"]]
        return cls(
            decomposition,
            specifics,
            saved["factor_volatility"],
            saved["measure_centres"],
            zeros,
            saved["accepts_zeros"],
        )


@dataclass(frozen=True)
class FittedFactorSV(FittedPanel):
    """``models`` are the specific returns'."""

    learned: Learned
    factor: FittedModel[Run]
    nu: float

    remedy = "Fit a model of one series, such as AutoSV, to the portfolio's own returns."

    def is_same(self, other: Self) -> bool:
        return self.nu == other.nu and self.factor.is_same(other.factor) and super().is_same(other)

    def run_rows(self, rows: PanelRows) -> FactorRun:
        kind = FactorRun if rows.horizon.length == 1 else FactorSums
        timelines = self._checked_timelines(rows)
        return kind(self._model, rows, timelines, self.n_jobs, self.start_of(rows))

    def reopen_online(self, saved: dict[str, Any]) -> FactorOnline:
        return FactorOnline.from_saved(self._model, saved)

    def checks_of(self, member: int) -> Checks:
        return self._checks[member]

    @cached_property
    def _checks(self) -> list[Checks]:
        return [self._new_checks(member) for member in range(len(self.members))]

    def _new_checks(self, member: int) -> Checks:
        """Expect the asset's own returns, and the measures and regressors of its specific model."""
        returns = self.training.matrix[:, self.members.return_columns[member], None]
        size = self.learned.decomposition.asset_sizes[member]
        offset = self.models[member].checks.offset
        if offset is not None:
            offset = replace(offset, terms=offset.terms._replace(typical=size))
        minds_stale = self.zeros_of(member).way == "missing" or not self.learned.accepts_zeros
        checks = Training(InputTable(returns), None).checks(0.8 * size, spread=1.0)
        return checks._replace(offset=offset, minds_stale=minds_stale)

    def zeros_of(self, member: int) -> Zeros:
        return self.learned.zeros[member]

    def past_variances(self, track_record: TrackRecord, weights: Floats) -> Floats:
        exposures = self.learned.decomposition.twins.exposures(weights)
        return track_record.variances(exposures, self.learned.specific_model.long_run_correlation)

    def warn_if_left_out(self, assets: Collection[int]) -> None:
        count = sum(asset in assets for asset in self.members.assets)
        if count > _MOST_LEFT_OUT * len(self.members):
            warn(Data.MANY_LEFT_OUT, count=count, total=len(self.members))

    def saved(self) -> dict[str, Any]:
        return {**super().saved(), "constants": self.learned.saved()}

    def _checked_timelines(self, rows: PanelRows) -> list[Floats]:
        """Return each member's timeline. Its returns are checked as the user passed them."""
        timelines = []
        caught = {}
        for member, name in enumerate(self.members.names):
            with collected() as caught[name]:
                timeline, given = rows.of_member(member)
                timelines.append(self.zeros_of(member).applied(timeline))
                if given:
                    self.checks_of(member).batch(timeline, given)
        warn_by_asset(caught)
        return timelines

    @cached_property
    def _model(self) -> FactorModel:
        learned = self.learned
        return FactorModel(
            learned.decomposition,
            self.factor,
            self.models,
            learned.specific_model,
            self.nu,
            learned.measure_centres,
        )
