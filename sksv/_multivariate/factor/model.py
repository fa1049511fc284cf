"""The parameters of a factor model, and how they make one row's distribution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sksv._data.columns import Columns
from sksv._model.filtering.run import Run
from sksv._multivariate.factor import inputs
from sksv._multivariate.factor.decomposition import Decomposition, Memory
from sksv._multivariate.factor.distribution import FactorDistribution, RowDistribution
from sksv._multivariate.factor.specific import Levels, SpecificCovariance, SpecificModel
from sksv._univariate.fitted.base import FittedModel
from sksv._utils.typing import Floats


class State(NamedTuple):
    """What is known of earlier rows, beside what the models of one series know."""

    memory: Memory
    levels: Levels
    products: Floats


@dataclass(frozen=True)
class FactorModel:
    """Its members have their twins separated. A ``RowDistribution`` has them joined again."""

    decomposition: Decomposition
    factor: FittedModel[Run]
    specifics: Sequence[FittedModel[Run]]
    specific_model: SpecificModel
    nu: float
    measure_centres: Floats

    @property
    def columns(self) -> Columns:
        """The roles of any member's columns."""
        return self.specifics[0].columns

    @cached_property
    def specific_means(self) -> Floats:
        return specific_means(self.specifics)

    @cached_property
    def _factor_mean(self) -> float:
        return self.factor.constant_mean

    def factor_timeline(self, factor: Floats, timelines: Sequence[Floats]) -> Floats:
        return inputs.factor_timeline(factor, timelines, self.columns, self.measure_centres)

    def widened(self, values: Floats, by: Any) -> Floats:
        """Multiply the distance of the factor's values from its mean."""
        return values + (by - 1) * (values - self._factor_mean)

    def row_distribution(
        self,
        factor: FactorDistribution,
        contagion: float,
        betas: Floats,
        products: Floats,
        present: Floats,
        long_run: Floats,
    ) -> RowDistribution:
        """``factor`` is what the factor's own model forecasts."""
        factor = FactorDistribution(
            contagion * factor.deviation, self.widened(factor.quantiles, contagion)
        )
        twins = self.decomposition.twins
        specifics = SpecificCovariance(self.specific_model, twins, products, present, long_run)
        return RowDistribution(
            twins.joined(self.specific_means), twins.joined(betas), factor, specifics, self.nu
        )


def specific_means(models: Sequence[FittedModel[Run]]) -> Floats:
    """Return each specific return's constant mean."""
    return np.array([model.constant_mean for model in models])
