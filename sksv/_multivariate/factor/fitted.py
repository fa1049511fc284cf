"""A fitted FactorSV, and the plain values that it is saved as."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from sksv._checks.new_rows import Checks
from sksv._checks.stale import ZeroPolicy
from sksv._checks.track_record import TrackRecord
from sksv._data.table import InputTable
from sksv._model.filtering.run import Run
from sksv._multivariate.base.fitted import FittedPanel
from sksv._multivariate.base.rows import PanelRows
from sksv._multivariate.factor.decomposition import Decomposition, DecompositionState
from sksv._multivariate.factor.model import FactorModel
from sksv._multivariate.factor.recipe import FactorRecipe
from sksv._multivariate.factor.run import FactorOnline, FactorRun, MultiPeriodFactorRun
from sksv._multivariate.factor.specific import SpecificModel, SpecificState
from sksv._multivariate.factor.twins import Twins
from sksv._univariate.fitted.base import FittedModel, TrainingData
from sksv._utils.findings import collect_warnings, warn, warn_by_asset
from sksv._utils.messages import Data
from sksv._utils.typing import Floats

# With this share of the assets left out, a portfolio's volatility is typically off by about 4%.
_MOST_LEFT_OUT = 1 / 3


class FactorConstants(NamedTuple):
    """The results of a FactorSV fit, other than its univariate models and public attributes."""

    decomposition: Decomposition
    specific_model: SpecificModel
    factor_volatility: float  # on the last training day
    measure_log_means: Floats  # the mean log of each volatility measure, assets by measures
    zeros: list[ZeroPolicy]  # for each asset, whether zero returns count as observed or as missing
    accepts_zeros: bool  # whether to skip the warning about zero returns that count as observed

    def saved(self) -> dict[str, Any]:
        decomposition = self.decomposition
        specifics = self.specific_model
        return {
            "recipe": decomposition.recipe._asdict(),
            "twins": tuple(decomposition.twins),
            "asset_sizes": decomposition.asset_scales,
            "sizes": decomposition.scales,
            "direction": decomposition.direction,
            "memory": decomposition.start._asdict(),
            "levels": specifics.start._asdict(),
            "typical": specifics.typical,
            "target": specifics.target,
            "shrinkage": specifics.shrinkage,
            "factor_volatility": self.factor_volatility,
            "measure_centres": self.measure_log_means,
            "zeros": [tuple(policy) for policy in self.zeros],
            "accepts_zeros": self.accepts_zeros,
        }

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> "FactorConstants":
        # A model that was saved before there were trends has no trend_gain.
        recipe = FactorRecipe(**{"trend_gain": 0.0, **saved["recipe"]})
        decomposition = Decomposition(
            recipe,
            Twins(*saved["twins"]),
            saved["asset_sizes"],
            saved["sizes"],
            saved["direction"],
            DecompositionState(**saved["memory"]),
        )
        start = SpecificState(**saved["levels"])
        specifics = SpecificModel(
            recipe, start, saved["typical"], saved["target"], saved["shrinkage"]
        )
        zeros = [ZeroPolicy(*policy) for policy in saved["zeros"]]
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
    """A fitted FactorSV. The inherited ``models`` are those of the specific returns."""

    constants: FactorConstants
    factor: FittedModel[Run]
    nu: float

    remedy = "Fit a univariate model, such as AutoSV, to the portfolio's own returns."

    def is_same(self, other: Self) -> bool:
        return self.nu == other.nu and self.factor.is_same(other.factor) and super().is_same(other)

    def run_rows(self, rows: PanelRows) -> FactorRun:
        run_class = FactorRun if rows.horizon.length == 1 else MultiPeriodFactorRun
        timelines = self._checked_timelines(rows)
        return run_class(self._model, rows, timelines, self.n_jobs, self.starting_state(rows))

    def reopen_online(self, saved: dict[str, Any]) -> FactorOnline:
        return FactorOnline.from_saved(self._model, saved)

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
        scale = self.constants.decomposition.asset_scales[member]
        offset = self.models[member].checks.offset
        if offset is not None:
            offset = replace(offset, terms=offset.terms._replace(return_rms=scale))
        minds_stale = (
            self.zero_policy(member).policy == "missing" or not self.constants.accepts_zeros
        )
        checks = TrainingData(InputTable(returns), None).checks(0.8 * scale, spread=1.0)
        return checks._replace(offset=offset, warns_if_stale=minds_stale)

    def zero_policy(self, member: int) -> ZeroPolicy:
        return self.constants.zeros[member]

    def past_variances(self, track_record: TrackRecord, weights: Floats) -> Floats:
        exposures = self.constants.decomposition.twins.exposures(weights)
        return track_record.variances(exposures, self.constants.specific_model.long_run_correlation)

    def warn_if_left_out(self, assets: Collection[int]) -> None:
        count = sum(asset in assets for asset in self.members.assets)
        if count > _MOST_LEFT_OUT * len(self.members):
            warn(Data.MANY_LEFT_OUT, count=count, total=len(self.members))

    def saved(self) -> dict[str, Any]:
        return {**super().saved(), "constants": self.constants.saved()}

    def _checked_timelines(self, rows: PanelRows) -> list[Floats]:
        """Check each asset's new data, and return its timeline with the zero policy applied."""
        timelines = []
        caught = {}
        for member, name in enumerate(self.members.names):
            with collect_warnings() as caught[name]:
                timeline, given = rows.member_data(member)
                timelines.append(self.zero_policy(member).blank_if_missing(timeline))
                if given:
                    self.checks_of(member).check_batch(timeline, given)
        warn_by_asset(caught)
        return timelines

    @cached_property
    def _model(self) -> FactorModel:
        constants = self.constants
        return FactorModel(
            constants.decomposition,
            self.factor,
            self.models,
            constants.specific_model,
            self.nu,
            constants.measure_log_means,
        )
